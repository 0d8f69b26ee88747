"""The lab of docker-compose.yml as plain processes, with throwaway servers and emulated rigs."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from itertools import pairwise
from types import SimpleNamespace

import yaml

from instruments.emulators import EmulatedBench
from instruments.simulator import SimulationOptions
from procedures.ratings import Ratings
from tests.support.factories import LITHIUM
from tests.support.fast_forward import take_over
from tests.support.lab import ROOT
from tests.support.mail_server import MailServer
from tests.support.relay import Relay
from tests.support.servers import Postgres, Redis, free_port, wait_until

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
LEASE_S = 12
REFUSE_CHUNKS = """
CREATE OR REPLACE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF NEW.series_id IN (SELECT series_id FROM campaigns_run WHERE {}) THEN
        RAISE disk_full USING MESSAGE = 'could not extend file: No space left on device';
    END IF;
    RETURN NEW;
END $$;
CREATE TRIGGER refuse BEFORE INSERT ON series_chunk FOR EACH ROW EXECUTE FUNCTION refuse()
"""


class ComposeLab:
    def __init__(self, folder, lease_s):
        self.folder, self.port = folder, free_port()
        self.postgres, self.redis = Postgres(), Redis()
        self.environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith(("LABSYS_", "DJANGO_"))},
            "PYTHONPATH": str(ROOT),
            "DJANGO_SETTINGS_MODULE": "tests.faults.settings",
            "DATABASE_URL": self.postgres.new_database(),
            "REDIS_URL": self.redis.url,
            "LABSYS_HOME": str(folder / "data"),
            "LABSYS_LEASE_S": str(lease_s),
            "LABSYS_SWEEP_S": "1",
            "LABSYS_SUPERVISED": "1",
        }
        self.mail, self.relay = MailServer(), Relay(self.postgres.port)
        self.environment |= self.mail.environment
        self.processes, self.drills = [], []
        self._lock = threading.Lock()
        self._console = None

    def open(self):
        assert self.run("upgrade").wait() == 0, self.log
        command = [sys.executable, "-m", "tests.faults.console"]
        pipes = {"stdout": subprocess.PIPE, "text": True}
        self._console = self._spawn(command, self.environment, **pipes)
        self.call("give_staff_an_address")
        self.environment["DATABASE_URL"] = self.environment["DATABASE_URL"].replace(
            f":{self.postgres.port}/", f":{self.relay.port}/"
        )
        self.compute, self.beat = self.run("compute"), self.run("beat")

    def local(self, words, bench="local"):
        """The words with this lab's own port and bench, on loopback."""
        swaps = {"0.0.0.0": "127.0.0.1", "local": bench}
        return [swaps.get(word, word).replace("8000", str(self.port)) for word in words]

    def run(self, service, *more, bench="local", computer=None):
        """Another `computer` has a data folder of its own."""
        home = {"LABSYS_HOME": str(self.folder / computer)} if computer else {}
        command = [sys.executable, "-m", *self.local(SERVICES[service]["command"], bench), *more]
        return self._spawn(command, self.environment | home)

    def worker(self, service="bench", **where):
        process = self.run(service, **where)
        wait_until(lambda: process.pid in self.call("workers"), what=f"the {service} worker")
        return process

    def _spawn(self, command, environment, **pipes):
        with (self.folder / "log").open("a") as log:
            # As under `labsys serve`: a session of its own, and an input whose end tells it that we have died.
            streams = {"stdin": subprocess.PIPE, "stdout": log, "stderr": log, "start_new_session": True} | pipes
            self.processes.append(subprocess.Popen(command, env=environment, cwd=self.folder, **streams))
        return self.processes[-1]

    def call(self, name, *arguments):
        with self._lock:
            print(json.dumps([name, *arguments]), file=self._console.stdin, flush=True)
            reply = json.loads(self._console.stdout.readline())
        assert "error" not in reply, reply["error"]
        return reply["result"]

    def drill(self, bench="local", *, rig=None, text=None, **settings):
        """Start the drill, or a written procedure's `text`, on a new emulated rig; `rig` holds options for it."""
        emulated = EmulatedBench(Ratings.parse(LITHIUM), **{"soc_pct": 50} | (rig or {}))
        setups = [vars(setup) for setup in emulated.setups(watchdog_s=5)]
        run_id = self.call("start_written" if text else "start_drill", setups, bench, text or settings)
        self.drills.append(watched := Watched(self, run_id, emulated))
        return watched

    def procedure(self, procedure_id, role, settings, *, simulation=None, limits=(), **rig):
        """Start a procedure of the standards on a new emulated rig, at its first step with this role."""
        simulation = {"sim_cell_voltages": True, **(simulation or {})}
        ratings, state = self.call("simulate", procedure_id, role, settings, simulation)
        rig |= {"options": SimulationOptions.parse(simulation), "factory_settings": True}  # the run was the last user
        emulated = EmulatedBench(Ratings.parse(ratings), **rig)
        take_over(emulated, state)
        setups = [vars(setup) for setup in emulated.setups(watchdog_s=5)]
        self.drills.append(Watched(self, self.call("go_on_from_simulation", setups, limits), emulated))
        return self.drills[-1]

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def close(self):
        for process in self.processes:
            process.kill()
            process.communicate()
        for drill in self.drills:
            drill.rig.close()
        for server in (self.redis, self.mail, self.relay):
            server.stop()
        self.postgres.remove()


class Watched:
    def __init__(self, lab, run_id, rig=None):
        self.lab, self.id, self.rig = lab, run_id, rig
        self.kept = []  # samples that were once readable

    @property
    def now(self):
        return SimpleNamespace(**self.lab.call("state", self.id))

    @property
    def story(self):
        return SimpleNamespace(**self.lab.call("story", self.id))

    def wait(self, timeout_s=90, **wanted):
        try:
            wait_until(lambda: wanted.items() <= vars(self.now).items(), timeout_s)
        except TimeoutError:
            told = self.story.interruptions, self.story.alarms
            raise AssertionError(f"never {wanted}: {self.now}\n{told}\n{self.lab.log[-2000:]}") from None
        return self

    def mailed(self, text=""):
        return wait_until(lambda: self.lab.mail.saying(f"/runs/{self.id}/", text), 30, f"a mail saying {text!r}")

    def keep_samples(self):
        self.kept = self.lab.call("samples", self.id)
        return self.kept

    def tell(self, verb):
        """Returns the moment at which the command was in the database."""
        self.lab.call("tell", verb, self.id)
        return time.monotonic()

    def switched_s(self, word, after_s=0.0):
        """When the instrument was next told to go "ON" or "OFF"."""

        def times_s():
            return [c.time_s for c in self.rig.log if c.time_s > after_s and c.text.lstrip(":") == f"OUTP {word}"]

        return wait_until(times_s, what=f"OUTP {word}")[0]

    def readings(self):
        return sum(command.text.lstrip(":") == "MEAS:ARR?" for command in self.rig.log)

    def attempts(self, role):
        return [entry for entry in self.story.journal if entry["label"]["role"] == role]

    def assert_sound(self, verdict="pass", status="finished"):
        """What must hold after any fault."""
        self.wait(status=status, verdict=verdict)
        before, rows, story = self.kept, self.keep_samples(), self.story
        assert rows[: len(before)] == before, "a stored sample was lost or changed"
        assert all(first[0] < second[0] for first, second in pairwise(rows)), "a sample was doubled"
        assert len(rows) == self.now.rows and story.open_chunks == 0
        if self.rig:
            driven = {entry["step_count"] for entry in story.journal if entry["index"] is not None}
            gaps_s = [b[0] - a[0] for a, b in pairwise(rows) if a[1] == b[1] and a[1] in driven]
            assert max(gaps_s, default=0) < 2.9, "samples are missing inside a step"
            assert not self.rig.output_on and not self.rig.sample.both_were_on
            assert self.rig.overlapping_commands() == []
        return story


def kill(process):
    process.send_signal(signal.SIGKILL)
    process.wait()
