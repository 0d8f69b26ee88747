"""A throwaway lab on loopback. This process shares its database, and starts its workers as they are needed."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from benchmarks.browser import Browser
from tests.support.servers import Postgres, Redis, free_port, listening, postgres_programs, wait_until

Process = subprocess.Popen[bytes]


class DurablePostgres(Postgres):
    """With PostgreSQL's default settings: a commit waits for the disk."""

    def start(self) -> None:
        self._run("pg_ctl", "-D", "data", "-l", "log", "-o", f"-p {self.port} -h 127.0.0.1 -k ''", "--wait", "start")


class Lab:
    def __init__(self, folder: Path, port: int, web: Process) -> None:
        from django.test import Client

        from tests.support import factories

        self.folder, self.port, self.web = folder, port, web
        client = Client()
        client.force_login(factories.user("engineer"))
        self._cookie = f"sessionid={client.cookies['sessionid'].value}"

    def browser(self) -> Browser:
        wait_until(lambda: listening(self.port), what="the web server")
        return Browser(self.port, self._cookie)

    @contextmanager
    def workers(self, *commands: str) -> Iterator[list[Process]]:
        """Each command is what follows `labsys`. All of them are at work when the block begins."""
        from labsys.worker.models import Heartbeat

        with ExitStack() as stack:
            processes = [stack.enter_context(running("labsys", *command.split())) for command in commands]
            beating = Heartbeat.objects.filter(pid__in=[process.pid for process in processes])
            wait_until(lambda: beating.count() == len(processes), what="the workers")
            yield processes
            for process in processes:
                process.terminate()


@contextmanager
def open_lab(embedded: bool) -> Iterator[Lab]:
    """Once in a process, for Django cannot be set up twice."""
    for name in [name for name in os.environ if name.startswith(("LABSYS_", "DATABASE_URL", "REDIS_URL"))]:
        del os.environ[name]  # never a real lab's
    with ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="labsys-benchmark-"))), free_port()
        os.environ.update(LABSYS_HOME=str(folder), DJANGO_SETTINGS_MODULE="benchmarks.settings")
        if not embedded:
            if not (postgres_programs() and shutil.which("redis-server")):
                sys.exit("This benchmark starts PostgreSQL and Redis. Install them, or add --embedded.")
            stack.callback((postgres := DurablePostgres()).remove)
            stack.callback((redis := Redis()).stop)
            os.environ.update(DATABASE_URL=postgres.new_database(), REDIS_URL=redis.url)
        web = stack.enter_context(running("labsys", "web", "--port", str(port)))
        import django
        from django.core.management import call_command

        django.setup()
        call_command("migrate", verbosity=0)
        yield Lab(folder, port, web)


@contextmanager
def running(module: str, *words: str, **streams: Any) -> Iterator[Process]:
    """It ends with the block. If this process is killed, it ends when its standard input closes."""
    process = subprocess.Popen(
        [sys.executable, "-m", module, *words],
        cwd=Path(__file__).parents[1],
        env={**os.environ, "LABSYS_SUPERVISED": "1"},
        **{"stdin": subprocess.PIPE, "stdout": sys.stderr, **streams},
    )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def memory_mb(process: Process, *, peak: bool = False) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(rf"{'VmHWM' if peak else 'VmRSS'}:\s*(\d+)", status)[0]) * 1024 / 1e6


def cpu_s(process: Process) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
