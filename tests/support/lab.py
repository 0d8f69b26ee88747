"""A real lab: `labsys serve` with its workers, in a folder of its own."""

import json
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

from tests.support.servers import free_port, wait_until

ROOT = Path(__file__).parents[2]


class RunningLab:
    def __init__(self, home, **environment):
        self.home = Path(home)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        dropped = ("DJANGO_SETTINGS_MODULE", "DJANGO_ALLOW_ASYNC_UNSAFE", "DATABASE_URL")
        inherited = {name: value for name, value in os.environ.items() if name not in dropped}
        self.environment = {**inherited, "LABSYS_HOME": str(self.home / "data"), "LABSYS_URL": self.url, **environment}
        self.process = None

    def start(self, *options):
        with (self.home / "log").open("w") as log:
            command = [sys.executable, "-m", "labsys", "serve", "--port", str(self.port), *options]
            self.process = subprocess.Popen(command, env=self.environment, cwd=self.home, stdout=log, stderr=log)
        wait_until(lambda: "Ctrl-C" in self.log or self.process.poll() is not None, 180, "the lab to start")
        assert self.process.poll() is None, self.log
        return self

    def stop(self):
        """Press Ctrl-C, and return the exit code."""
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(60)

    @property
    def log(self):
        return (self.home / "log").read_text()

    def python(self, code):
        """Run code against the lab's database, with `factories` imported. Returns what it leaves in `result`."""
        head = "import django, json\ndjango.setup()\nfrom tests.support import factories\nresult = None\n"
        program = f"{head}{textwrap.dedent(code)}\nprint(json.dumps(result))"
        environment = {**self.environment, "DJANGO_SETTINGS_MODULE": "labsys.settings"}
        done = subprocess.run(
            [sys.executable, "-c", program], env=environment, cwd=ROOT, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])
