"""Shared by the tests of both parts of IEC 61982."""

from unittest.mock import patch

from instruments.executor import Command, End, execute
from instruments.safety import limits_for
from instruments.simulator import SimulationOptions
from instruments.simulator.host import MemoryHost
from instruments.simulator.rig import SimulatedRig
from procedures.recording import STEP_COUNT, STEP_TIME, Recording
from tests.procedures.builders import Builder

NO_STEP_COLUMNS = (STEP_COUNT, STEP_TIME)


def charged(builder=None, *, rest_h=2, **rest):
    """A full charge and a rest, on six lead-acid cells."""
    return (builder or Builder(cells=6)).charge(5, hours=3, period_s=900).rest(hours=rest_h, period_s=900, **rest)


def violated(evaluation):
    return [check.clause for check in evaluation.checks if check.status == "violated"]


def check_named(evaluation, words):
    (check,) = [check for check in evaluation.checks if words in check.text]
    return check


def cut_at(recording, time_s):
    """The recording as it stood at that moment."""
    return Recording.from_samples(recording.rows(0, recording.row_after(time_s)), recording.labels)


class PausingHost(MemoryHost):
    """Pauses the first steps that have this role after so many seconds each, for ten minutes."""

    def __init__(self, role, after_s):
        super().__init__()
        self._role, self._after_s = role, list(after_s)
        self.pause_at_s = self.resume_at_s = None

    def step_started(self, start, checkpoint):
        super().step_started(start, checkpoint)
        if start.label.role == self._role and self._after_s and not start.resumed:
            self.pause_at_s = start.time_s + self._after_s.pop(0)
            self.resume_at_s = self.pause_at_s + 600

    def command(self):
        now_s = self.clock.now_s()
        if self.pause_at_s is None or now_s < self.pause_at_s:
            return None
        return Command.PAUSE if now_s < self.resume_at_s else Command.RESUME


def run_on_simulator(procedure, settings=None, *, host=None, **options):
    """The recording and the parameters of a simulated run, with example values for what is not set."""
    p = procedure.parameters.parse({**procedure.example(settings or {}), **(settings or {})})
    # A host is polled four times a wall second, so one that pauses needs a paced rig, though not its waiting.
    simulation = SimulationOptions(**{"sim_formed": True, **options})
    rig, host = SimulatedRig(p.ratings(), simulation, speedup=host and 148), host or MemoryHost()
    host.clock = rig.clock
    with patch("time.sleep", lambda seconds: None):
        ending = execute(procedure.plan(p), rig, limits_for(p.ratings()), host)
    assert ending.end is End.FINISHED, ending.reason
    return host.recording(), p
