"""Row by row, how a recorded step stands to its sentence: whether it holds its level, and whether it may end there."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from procedures.history.readings import Flags, Ints
from procedures.recording import Floats, cell_channels
from procedures.steps import HOUR_S, Mode
from procedures.written.program import Action, Program, Quantity
from procedures.written.recorded_step import RecordedStep
from procedures.written.sequence import End, Instruction

_NOISE = 0.0005  # of the capacity per hour: what one reading of a small current may be off by besides its tolerance
_OFFSET = 0.01  # and what the ammeter may read in a profile's rests
_TIMING_S, _DRIFT = 1.5, 0.0002  # how far a profile's changes may be off: at first, and as a share of its time
_TOLERANCE_OF = {
    Quantity.CELL_VOLTAGE: "voltage",
    Quantity.CHARGE: "current",
    Quantity.ENERGY: "power",
}


@dataclass(frozen=True)
class Rules:
    program: Program
    capacity_ah: float

    def share(self, quantity: str) -> float:
        return self.program.tolerances[quantity] / 100

    def time_tolerance_s(self, set_s: float, step: RecordedStep) -> float:
        return max(self.share("time") * set_s, step.interval_s, 0.06) + 1e-6


@dataclass(frozen=True)
class Ending:
    """For each row of a step, as if it were the last."""

    met: Flags  # an end condition holds
    near: Flags  # one holds within its tolerance, or would within a logging interval
    late: Flags  # one has held for longer than that
    unseen: tuple[End, ...]  # the conditions on a quantity that was not recorded

    @property
    def fits(self) -> Flags:
        return (self.near | bool(self.unseen)) & ~self.late


def ending_of(step: RecordedStep, instruction: Instruction, rules: Rules) -> Ending:
    met, near, late = (np.zeros(len(step.samples), dtype=bool) for _ in range(3))
    if instruction.duration_s is not None:
        past_s, slack_s = step.elapsed_s - instruction.duration_s, rules.time_tolerance_s(instruction.duration_s, step)
        met, near, late = past_s >= -1e-3, past_s >= -slack_s, past_s > slack_s
    unseen = []
    for end in instruction.ends:
        values = watched(step, end)
        if values is None or (len(values) and np.isnan(values).all()):
            unseen.append(end)
            continue
        past, slack = (values - end.value) * (1 if end.rising else -1), _slack(end, rules)
        met |= past >= -1e-9
        near |= past + _next_interval(past, step) >= -slack
        late[1:] |= np.logical_or.accumulate(past > slack)[:-1]
    return Ending(met, near, late, tuple(unseen))


def watched(step: RecordedStep, end: End) -> Floats | None:
    """For each row, the quantity that an end condition is on. None if it was not recorded."""
    samples = step.samples
    match end.quantity:
        case Quantity.VOLTAGE:
            return samples.voltage_v
        case Quantity.VOLTAGE_DROP:
            return np.asarray(np.maximum.accumulate(samples.voltage_v) - samples.voltage_v)
        case Quantity.CURRENT:
            return np.where(step.elapsed_s > min(2, step.duration_s / 2), np.abs(samples.current_a), np.nan)
        case Quantity.CHARGE:
            return np.abs(np.cumsum(step.integral(samples.current_a)))
        case Quantity.ENERGY:
            return np.abs(np.cumsum(step.integral(samples.current_a * samples.voltage_v)))
        case Quantity.CELL_VOLTAGE:
            cells = [samples.columns[name] for name in cell_channels(samples.columns)]
            return (np.fmax if end.rising else np.fmin).reduce(cells) if cells else None
    if not samples.probes_c:
        return None
    hottest_c = np.fmax.reduce(samples.probes_c)
    return np.asarray(hottest_c[np.maximum.accumulate(np.arange(len(samples)) * np.isfinite(hottest_c))])


def _slack(end: End, rules: Rules) -> float:
    if end.quantity is Quantity.TEMPERATURE:
        return rules.program.tolerances["temperature"] / 2
    if end.quantity is Quantity.VOLTAGE_DROP:
        return end.value / 2
    slack = rules.share(_TOLERANCE_OF.get(end.quantity, end.quantity)) * end.value
    return slack + _NOISE * rules.capacity_ah * (end.quantity is Quantity.CURRENT)


def _next_interval(past: Floats, step: RecordedStep) -> Floats:
    """How far the quantity would go in one more logging interval, at its last pace."""
    gained, took_s = np.diff(past, prepend=np.nan), np.diff(step.elapsed_s, prepend=0)
    steady = ~step.opens & (took_s >= step.interval_s / 2) & (gained > 0) & (took_s > 0)
    return np.asarray(np.divide(gained * step.interval_s, took_s, out=np.zeros(len(past)), where=steady))


def level_errors(step: RecordedStep, instruction: Instruction, rules: Rules) -> tuple[Floats, Floats]:
    """For each row, how far it is from the set level and how far it may be, both as shares of that level."""
    sentence, samples = instruction.sentence, step.samples
    if sentence.action is Action.PROFILE:
        return _profile_errors(step, instruction, rules)
    if sentence.mode is Mode.VOLTAGE:
        return samples.voltage_v / instruction.level - 1, np.full(len(samples), rules.share("voltage"))
    voltage_v = np.maximum(samples.voltage_v, 1e-3)
    set_a: Mapping[Mode, Floats] = {
        Mode.CURRENT: np.full(len(samples), instruction.level),
        Mode.POWER: instruction.level / voltage_v,
        Mode.RESISTANCE: voltage_v / instruction.level,
    }
    wanted_a = set_a[sentence.mode]
    return samples.current_a / wanted_a - 1, rules.share(sentence.mode) + _NOISE * rules.capacity_ah / np.abs(wanted_a)


def throughput_error(step: RecordedStep, instruction: Instruction, rules: Rules) -> float:
    """By what share all that a profile moved, in either direction, differs from its table.

    Where the levels change quickly, each single row may fit though the profile was never followed.
    """
    table, samples = rules.program.profiles[instruction.sentence.subject], step.samples
    seconds, sizes = np.abs(np.array(table.rows)).T
    edges_s, moved = np.append(0, np.cumsum(seconds)), np.append(0, np.cumsum(seconds * sizes))
    laps, into_s = divmod(step.duration_s, edges_s[-1])
    wanted = laps * moved[-1] + np.interp(into_s, edges_s, moved)
    values = np.abs(samples.current_a * (samples.voltage_v if table.mode is Mode.POWER else 1.0))
    off = step.integral(values).sum() * HOUR_S - wanted
    at_the_ends = sizes.max() * (_TIMING_S + step.interval_s)
    return float(off / wanted) if wanted and abs(off) > at_the_ends else 0.0


def _profile_errors(step: RecordedStep, instruction: Instruction, rules: Rules) -> tuple[Floats, Floats]:
    """A row may show any level that the profile has at about its time. Shares are of the highest level."""
    table, samples = rules.program.profiles[instruction.sentence.subject], step.samples
    seconds, levels = np.array(table.rows).T
    edges_s, slack_s = np.cumsum(seconds), _TIMING_S + _DRIFT * step.elapsed_s
    if step.stretch and not step.stretch.segments.new_step[0]:  # it began somewhere between two rows
        slack_s += step.interval_s

    def place(time_s: Floats) -> Ints:
        laps, into_s = np.divmod(np.maximum(time_s, 0), edges_s[-1])
        return np.asarray(laps.astype(int) * len(levels) + np.searchsorted(edges_s, into_s))

    first, last = place(step.elapsed_s - slack_s), place(step.elapsed_s + slack_s)
    low = high = levels[first % len(levels)]
    for ahead in range(1, min(int((last - first).max(initial=0)), len(levels)) + 1):
        level = levels[np.minimum(first + ahead, last) % len(levels)]
        low, high = np.minimum(low, level), np.maximum(high, level)
    per_ampere = samples.voltage_v if table.mode is Mode.POWER else 1.0
    values, peak = samples.current_a * per_ampere, np.abs(levels).max()
    nearest = np.clip(values, low, high)
    allowed = (
        rules.share(table.mode) * np.abs(nearest) + np.where(nearest, _NOISE, _OFFSET) * rules.capacity_ah * per_ampere
    )
    return (values - nearest) / peak, allowed / peak
