"""Throwaway PostgreSQL and Redis servers on free loopback ports."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, timeout_s=60, what="the condition"):
    """Return the condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(0.1)
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def postgres_programs():
    """The folder with initdb and pg_ctl, or None."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else None


class Postgres:
    def __init__(self):
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="labsys-postgres-"))
        self._user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        self._numbers = itertools.count(1)
        if self._user:
            shutil.chown(self.folder, self._user)
        self._run("initdb", "-D", "data", "--auth=trust", "--username=labsys", "--encoding=UTF8", "--no-sync")
        self.start()

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k '' -c fsync=off"
        self._run("pg_ctl", "-D", "data", "-l", "log", "-o", options, "--wait", "start")

    def stop(self, check=True):
        self._run("pg_ctl", "-D", "data", "--mode=immediate", "--wait", "stop", check=check)

    def new_database(self, template_url=None):
        """The address of a new database, empty or a copy of another."""
        name = f"lab{next(self._numbers)}"
        template = ["--template", template_url.rpartition("/")[2]] if template_url else []
        self._run("createdb", "-h", "127.0.0.1", "-p", str(self.port), "-U", "labsys", *template, name)
        return f"postgresql://labsys@127.0.0.1:{self.port}/{name}"

    def remove(self):
        self.stop(check=False)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _run(self, program, *words, check=True):
        command = [postgres_programs() / program, *words]
        subprocess.run(command, cwd=self.folder, user=self._user, check=check, capture_output=True)


class Redis:
    """It keeps nothing on disk, so stopping it empties it."""

    def __init__(self):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.start()

    def start(self):
        command = ["redis-server", "--port", str(self.port), "--bind", "127.0.0.1", "--save", ""]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=tempfile.gettempdir())
        wait_until(lambda: listening(self.port), what="Redis")

    def stop(self):
        self._process.kill()
        self._process.wait()
