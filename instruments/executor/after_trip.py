"""Keeps reading and recording a battery after its run has tripped, until a person decides what happens next."""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any

from instruments.executor.guarded_rig import POLL_WALL_S, READING_PERIOD_S, Leave, is_a_sample
from instruments.executor.host import End, History, Host, Level
from instruments.executor.run import PAUSE_LABEL, Execution, secure_chamber
from instruments.rig import Hazard, Rig, RigError, SafetyLimits
from instruments.safety.resuming import unwatched_doubt
from instruments.safety.worsening import WorseningWatch
from procedures.steps import Plan

_SECURE_AGAIN_S = 10.0


def watch_tripped(
    plan: Plan[Any],
    rig: Rig,
    limits: SafetyLimits,
    host: Host,
    history: History,
    each_reading: Callable[[], None] = lambda: None,
) -> End:
    """Record every second, and raise an alarm whenever things get worse. Never switches an output.

    It returns when the host says anything but pause. The plan is only needed to journal a step that a lost worker left.
    """
    run = Execution(rig, limits, host, history)
    guarded, ledger = run.guarded, run.ledger
    if doubt := unwatched_doubt(limits, run.recover(plan)):
        ledger.tell(Level.ALARM, "worse", doubt)
    ledger.voltage_at_s = ledger.time_s if ledger.voltage_at_s is None else ledger.voltage_at_s
    guarded.paused = True
    guarded.begin(None)
    ledger.open("Tripped, with the output off.", PAUSE_LABEL, None, guarded.now_s())
    watch, end = _Watch(run), End.HANDED_OVER
    try:
        while guarded.paused:
            due_s = guarded.now_s() + READING_PERIOD_S
            watch.look()
            each_reading()
            guarded.poll()
            while guarded.paused and (left_s := due_s - guarded.now_s()) > 1e-3:
                rig.clock.sleep_until(rig.clock.now_s() + min(left_s, POLL_WALL_S))
                guarded.poll()
    except Leave as leave:
        end = leave.end
    if end is not End.ABANDONED:
        ledger.close()
    return end


class _Watch:
    def __init__(self, run: Execution) -> None:
        self._guarded, self._ledger = run.guarded, run.ledger
        self._worsening = WorseningWatch(run.guarded.guard, run.ledger.reported_k)
        self._secured: Hazard | None = None
        self._secure_at_s = -inf

    def look(self) -> None:
        guarded, ledger = self._guarded, self._ledger
        reading, now_s = guarded.rig.observe(), guarded.now_s()
        interval_s, ledger.time_s = now_s - ledger.time_s, now_s
        if is_a_sample(reading):
            ledger.keep(now_s, reading)
        for text, hazard in self._worsening.news(reading, interval_s):
            if hazard:
                self._secured, text = None, f"{text} {secure_chamber(guarded.rig, hazard)}".strip()
            ledger.tell(Level.ALARM, "temperature" if hazard else "worse", text)
        self._keep_chamber_safe(now_s)

    def _keep_chamber_safe(self, now_s: float) -> None:
        """The chamber may not have answered at the trip, or another run may have set it in that very moment."""
        hazard, rig = self._worsening.hazard, self._guarded.rig
        if hazard not in (None, self._secured) and rig.capabilities.chamber_range_c and now_s >= self._secure_at_s:
            assert hazard
            self._secure_at_s = now_s + _SECURE_AGAIN_S
            with suppress(RigError):
                rig.secure_chamber(hazard)
                self._secured = hazard
