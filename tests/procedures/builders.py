"""Closed-form recordings, whose results can be worked out by hand, and a way to walk a plan without a rig.

    recording = (
        Builder(cells=6, temperature_c=30)
        .charge(10, hours=12)
        .rest(hours=2)
        .discharge(20, hours=5, volts=(2.05, 1.70), role="capacity")  # 100 Ah
        .build()
    )

Currents are magnitudes, except in `hold` and `pulses`. Voltages are per cell. A level is a number, a
(start, end) pair for a straight line, or a function of the seconds since the start of the step.
"""

import numpy as np

from procedures.recording import (
    AMBIENT,
    CURRENT,
    STAGE_TAG,
    STEP_COUNT,
    STEP_TIME,
    TIME,
    VOLTAGE,
    Chunk,
    Label,
    Recording,
    Samples,
    probe_channel,
)
from procedures.steps import EndedBy, Mode, Outcome


def _level(level, step_time_s, duration_s):
    if callable(level):
        return np.zeros(len(step_time_s)) + level(step_time_s)
    start, end = level if isinstance(level, tuple) else (level, level)
    return start + (end - start) * step_time_s / duration_s


class Builder:
    def __init__(self, *, cells=1, temperature_c=25.0, probes=1, period_s=60.0, rest_volts=2.1):
        self.cells, self.temperature_c, self.probes = cells, temperature_c, probes
        self.period_s, self.rest_volts = period_s, rest_volts
        self.now_s = 0.0
        self._blocks, self._labels = [], {}

    def hold(
        self,
        amps=0.0,
        *,
        hours=0.0,
        seconds=0.0,
        volts=None,
        watts=None,
        probe_c=None,
        ambient_c=None,
        period_s=None,
        role="prepare",
        tags=None,
        interrupted=False,
        void=False,
        same_step=False,
    ):
        """One step, sampled each period and at its end. `probe_c` may be a list with a level for each probe."""
        duration_s, period_s = hours * 3600 + seconds, period_s or self.period_s
        step_time_s = np.append(np.arange(period_s, duration_s - 1e-9, period_s), duration_s)

        def column(level, default=None):
            return _level(default if level is None else level, step_time_s, duration_s)

        if not same_step:
            self._labels[len(self._labels) + 1] = Label(role, tags or {}, interrupted or void, void)
            self._step_start_s = self.now_s
        voltage_v = column(volts, self.rest_volts) * self.cells
        probes = probe_c if isinstance(probe_c, list) else [probe_c] * self.probes
        columns = {
            TIME: self.now_s + step_time_s,
            VOLTAGE: voltage_v,
            CURRENT: column(amps) if watts is None else column(watts) / voltage_v,
            STEP_COUNT: column(len(self._labels)),
            STEP_TIME: self.now_s - self._step_start_s + step_time_s,
            AMBIENT: column(ambient_c, self.temperature_c),
            **{probe_channel(n): column(level, self.temperature_c) for n, level in enumerate(probes, 1)},
        }
        self._blocks.append(Samples(columns))
        self.now_s += duration_s
        return self

    def rest(self, *, role="rest", **step):
        return self.hold(0.0, role=role, **step)

    def charge(self, amps, *, volts=2.6, role="charge", tags=None, **step):
        """At a level voltage by default, so that two hours of it are a full charge."""
        return self.hold(amps, volts=volts, role=role, tags={STAGE_TAG: 1, **(tags or {})}, **step)

    def discharge(self, amps, **step):
        if callable(amps):
            return self.hold(lambda seconds: -amps(seconds), **step)
        return self.hold(tuple(-a for a in amps) if isinstance(amps, tuple) else -amps, **step)

    def pulses(self, pulses, *, repeats=1, volts=None, period_s=1.0, **step):
        """A profile of `Pulse`s as one step. `volts` may be a function of the repeat (from 0) and the pulse."""
        for repeat in range(repeats):
            for index, pulse in enumerate(pulses):
                setpoint, level = pulse.setpoint, volts(repeat, pulse) if callable(volts) else volts
                if isinstance(level, float | int) and not callable(volts) and not setpoint.value:
                    level += 0.001  # a voltage that ignored the load would be a frozen reading
                self.hold(
                    setpoint.value,
                    watts=setpoint.value if setpoint.mode is Mode.POWER else None,
                    seconds=pulse.duration_s,
                    volts=level,
                    period_s=period_s,
                    same_step=bool(repeat or index),
                    **step,
                )
        return self

    def gap(self, *, hours=0.0, seconds=0.0):
        """Time passes without samples."""
        self.now_s += hours * 3600 + seconds
        return self

    def samples(self, *, without=()):
        joined = Samples.join(self._blocks)
        return Samples({name: column for name, column in joined.columns.items() if name not in without})

    def build(self, *, labelled=False, without=(), chunk_rows=16_384):
        """A cycler's file, or with `labelled` a driven run. `without` names channels to leave out."""
        samples = self.samples(without=without)
        chunks = [Chunk.holding(samples[row : row + chunk_rows]) for row in range(0, len(samples), chunk_rows)]
        return Recording(chunks, self._labels if labelled else None)


def walk(plan, answer=lambda step: None, limit=20_000):
    """The steps of a plan. `answer(step)` gives a dict of `Outcome` fields; by default a step runs its full time."""
    steps, outcome = [], None
    while len(steps) < limit:
        try:
            steps.append(step := plan.send(outcome))
        except StopIteration:
            return steps
        outcome = Outcome(**{"ended_by": EndedBy.TIME, "duration_s": step.duration_s, **(answer(step) or {})})
    raise AssertionError("The plan does not end.")


def checks_with(evaluation, status):
    """The (clause, text) of each check with this status."""
    return [(check.clause, check.text) for check in evaluation.checks if check.status == status]
