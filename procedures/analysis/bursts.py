"""A run laid against its profile burst by burst, a burst being the pulses between two rests.

That way a cycler's small timing errors do not add up over hours.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from procedures.analysis.tolerances import SETTLING_S
from procedures.checks import Check
from procedures.history import REST, Stretch
from procedures.history.readings import Flags, Ints
from procedures.history.segments import Segments, spells_of
from procedures.judging import SLACK, condition, within
from procedures.recording import Floats
from procedures.steps import Mode, Pulse

AT_LIMIT = 0.003  # a voltage this close to a pulse's floor or ceiling is being held there


@dataclass(frozen=True)
class _Bursts:
    first_row: Ints
    stop_row: Ints
    start_s: Floats
    end_s: Floats
    expected: Ints  # which of the profile's bursts each should be


class _Shape:
    """The profile as arrays, turned so that it starts with a burst."""

    def __init__(self, pulses: Sequence[Pulse]) -> None:
        lead = next(index for index, pulse in enumerate(pulses) if pulse.setpoint.mode is not Mode.REST)
        setpoints = [pulse.setpoint for pulse in (*pulses[lead:], *pulses[:lead])]
        self.edges_s = np.cumsum([0.0, *(pulse.duration_s for pulse in (*pulses[lead:], *pulses[:lead]))])
        self.is_power = setpoints[0].mode is Mode.POWER
        self.values = np.array([setpoint.value for setpoint in setpoints])
        self.floor_v = np.array([setpoint.voltage_floor_v or -np.inf for setpoint in setpoints])
        self.ceiling_v = np.array([setpoint.voltage_ceiling_v or np.inf for setpoint in setpoints])
        firsts, stops = spells_of(self.values != 0)
        self.start_s, self.length_s = self.edges_s[firsts], self.edges_s[stops] - self.edges_s[firsts]
        self.rest_s = np.append(self.start_s[1:], self.edges_s[-1]) - self.edges_s[stops]
        self.has_rests = bool((self.values == 0).any())


def burst_checks(
    clause: str,
    run: Stretch,
    pulses: Sequence[Pulse],
    tolerance_pct: float,
    meter_pct: float,
    time_tolerance_s: float,
    last_rest_may_grow: bool,
) -> tuple[Check, Check]:
    """The levels, and the times of bursts and rests. Samples near a change, or a second after it, are left out."""
    shape = _Shape(pulses)
    levels, times = [], []
    for bursts in _attempts(run, shape):
        levels += list(_level_errors(run, bursts, shape, time_tolerance_s))
        times += list(_time_errors(bursts, shape, last_rest_may_grow))
    text, limit = f"{'Power' if shape.is_power else 'Current'} in each step of the profile", f"± {tolerance_pct:g} %"
    level = condition(clause, text, None, limit=limit, measured="no settled sample yet")
    if levels:
        off_pct, at_s = max(levels, key=lambda error: abs(error[0]))
        met = within(abs(off_pct), high=tolerance_pct + meter_pct)
        level = condition(clause, text, met, limit=limit, measured=f"furthest off: {off_pct:+.2f} %", at_s=at_s)
    text, limit = "Step times of the profile", f"± {time_tolerance_s:g} s"
    timing = condition(clause, text, None, limit=limit, measured="no whole step yet")
    if times:
        off_s, at_s = max(times, key=lambda error: abs(error[0]))
        met = abs(off_s) <= time_tolerance_s + 1e-6
        timing = condition(clause, text, met, limit=limit, measured=f"furthest off: {off_s:+.1f} s", at_s=at_s)
    return level, timing


def _attempts(run: Stretch, shape: _Shape) -> Iterator[_Bursts]:
    for attempt in run.attempts():
        segments, first = attempt.segments, attempt.first - run.first
        firsts, stops = spells_of(_under_load(segments, shape))
        if first:  # it resumed somewhere inside a burst
            firsts, stops = firsts[1:], stops[1:]
        if not len(firsts):
            continue
        start_s, end_s = segments.start_s[firsts], segments.end_s[stops - 1]
        turns = [
            (np.arange(len(firsts)) + turn) % len(shape.start_s) for turn in range(len(shape.start_s) if first else 1)
        ]
        options = [
            _Bursts(segments.first_row[firsts], segments.stop_row[stops - 1], start_s, end_s, turn) for turn in turns
        ]
        if first:
            options.sort(key=lambda bursts: _misfit(run, bursts, shape))
        yield options[0]


def _misfit(run: Stretch, bursts: _Bursts, shape: _Shape) -> float:
    errors = [*_time_errors(bursts, shape, True), *_level_errors(run, bursts, shape, 1.0)]
    return sum(abs(error) for error, _ in errors)


def _under_load(segments: Segments, shape: _Shape) -> Flags:
    # A full battery held at the ceiling takes next to nothing, but the pulse is still on.
    held = (segments.min_voltage_v >= shape.ceiling_v.min() * (1 - AT_LIMIT / 10)) & (segments.min_current_a > 0)
    return (segments.direction != REST) | held


def _time_errors(bursts: _Bursts, shape: _Shape, last_rest_may_grow: bool) -> Iterator[tuple[float, float]]:
    if not shape.has_rests:
        return
    long_s = bursts.end_s - bursts.start_s - shape.length_s[bursts.expected]
    long_s[-1] = max(long_s[-1], 0)  # the run may end inside its last burst
    rest_s = bursts.start_s[1:] - bursts.end_s[:-1] - shape.rest_s[bursts.expected[:-1]]
    if last_rest_may_grow:
        rest_s[(bursts.expected[1:] == 0) & (rest_s > 0)] = 0
    for errors_s, at_s in ((long_s, bursts.start_s), (rest_s, bursts.end_s)):
        if len(errors_s):
            worst = int(np.abs(errors_s).argmax())
            yield float(errors_s[worst]), float(at_s[worst])


def _level_errors(run: Stretch, bursts: _Bursts, shape: _Shape, slack_s: float) -> Iterator[tuple[float, float]]:
    """The worst settled sample of each block, in per cent of its set-point."""
    row = int(bursts.first_row[0])
    for block in run.recording.blocks(row, int(bursts.stop_row[-1])):
        rows = np.arange(row, row + len(block))
        row += len(block)
        burst = np.searchsorted(bursts.first_row, rows, side="right") - 1
        into_s = block.time_s - bursts.start_s[burst]
        at_s = shape.start_s[bursts.expected[burst]] + into_s
        if not shape.has_rests:
            at_s %= shape.edges_s[-1]
        pulse = np.clip(np.searchsorted(shape.edges_s, at_s) - 1, 0, len(shape.values) - 1)
        # A change inside a burst may come early or late; the start of the burst is known exactly.
        late_s = np.where(shape.edges_s[pulse] == shape.start_s[bursts.expected[burst]], 0, slack_s)
        settled = (at_s - shape.edges_s[pulse] > SETTLING_S + late_s) & (shape.edges_s[pulse + 1] - at_s >= slack_s)
        judged = settled & (rows < bursts.stop_row[burst]) & (shape.values[pulse] != 0)
        if not judged.any():
            continue
        block, pulse = block[judged], pulse[judged]
        values = block.current_a * block.voltage_v if shape.is_power else block.current_a
        off = values / shape.values[pulse] - 1
        held = (block.voltage_v >= shape.ceiling_v[pulse] * (1 - AT_LIMIT)) | (
            block.voltage_v <= shape.floor_v[pulse] * (1 + AT_LIMIT)
        )
        off[held & (off < 0) & (off >= -1 - SLACK)] = 0
        worst = int(np.abs(off).argmax())
        yield float(off[worst] * 100), float(block.time_s[worst])
