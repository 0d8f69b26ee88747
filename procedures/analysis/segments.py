"""One pass that cuts a recording into segments: a new one at every step and at every change of current."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from procedures.recording import AMBIENT, STAGE_TAG, STEP_COUNT, STEP_TIME, Floats, Recording, Samples
from procedures.steps import HOUR_S

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

CHARGE, REST, DISCHARGE = 1, 0, -1
NO_STEP = -1
BLOCK_ROWS = 32_768

# Currents as multiples of the capacity per hour.
_FLOWING = 0.002  # a sample below this is at rest
_OFFSET = 0.005  # a segment that averages less is a sensor's offset, and a smaller jump is noise
_OFFSET_WHEN_OFF = 0.02  # the same where a label says that the output was off: a big rig on a small cell
_JUMP = 0.1  # of the larger of two neighbouring currents
_USUAL_OF = 7  # a step's usual sample interval is the median of its first few
_CLOCK_SLACK_S = 1.0  # cyclers round step time and test time apart


@dataclass(frozen=True)
class Segments:
    """Columns with one value per segment. Temperatures are NaN where there is no reading."""

    first_row: Ints
    stop_row: Ints
    step: Ints  # the step count, or NO_STEP
    new_step: Flags  # a step column marks this boundary, not only the current
    direction: NDArray[np.int8]
    start_s: Floats
    end_s: Floats
    ah: Floats  # signed
    wh: Floats
    min_current_a: Floats
    max_current_a: Floats
    end_current_a: Floats
    min_voltage_v: Floats
    max_voltage_v: Floats
    end_voltage_v: Floats
    min_probe_c: Floats
    max_probe_c: Floats
    min_ambient_c: Floats
    max_ambient_c: Floats

    def __len__(self) -> int:
        return len(self.first_row)

    def __getitem__(self, which: slice | Flags | Ints) -> "Segments":
        return Segments(**{name: column[which] for name, column in vars(self).items()})

    @property
    def duration_s(self) -> Floats:
        return self.end_s - self.start_s

    @property
    def mean_current_a(self) -> Floats:
        duration_s = self.duration_s
        return np.divide(self.ah * HOUR_S, duration_s, out=self.end_current_a.copy(), where=duration_s > 0)


def cut(recording: Recording, capacity_ah: float) -> Segments:
    """The segments of a recording. `capacity_ah` only sets the scale of what counts as no current."""
    pieces: dict[str, list[NDArray[Any]]] = {}
    for block, offset, own in _overlapping(recording):
        for name, column in _pieces(block, offset, own, capacity_ah).items():
            pieces.setdefault(name, []).append(column)
    if not pieces:
        return Segments(**{field.name: np.empty(0, dtype=np.int64) for field in fields(Segments)})  # type: ignore[arg-type]
    # A segment that runs through several blocks arrives in pieces.
    firsts = np.flatnonzero(np.concatenate(pieces.pop("opens")))
    columns = {name: _merge(name, np.concatenate(pieces.pop(name)), firsts) for name in list(pieces)}
    segments = Segments(**columns)
    mean_rate = segments.mean_current_a / capacity_ah

    def labelled(*roles: str) -> Flags:
        return np.isin(segments.step, [step for step, label in recording.labels.items() if label.role in roles])

    offset_rate = np.where(labelled("rest", "pause", "storage"), _OFFSET_WHEN_OFF, _OFFSET)
    segments.direction[np.abs(mean_rate) < offset_rate] = REST
    # A labelled charge may taper to less than a sensor's offset.
    stages = np.isin(segments.step, [step for step, label in recording.labels.items() if STAGE_TAG in label.tags])
    segments.direction[(labelled("charge") | stages) & (mean_rate > 0)] = CHARGE
    return segments


def summarise(samples: Samples, firsts: Ints, opens: Flags, start_s: Floats) -> dict[str, NDArray[Any]]:
    """Integrals, extremes and last values of the runs of rows that begin at `firsts` and go on to the next.

    Inside a run the integral is a trapezoid. The first sample of a run that `opens` a segment holds from `start_s`.
    """
    time_s, voltage_v, current_a = samples.time_s, samples.voltage_v, samples.current_a
    lasts = np.append(firsts[1:], len(samples)) - 1
    interval_s, heads = np.diff(time_s, prepend=time_s[0]), firsts[opens]
    columns = {"end_s": time_s[lasts], "end_current_a": current_a[lasts], "end_voltage_v": voltage_v[lasts]}
    for name, values in (("ah", current_a), ("wh", current_a * voltage_v)):
        area = np.zeros(len(values))
        area[1:] = (values[1:] + values[:-1]) * interval_s[1:] / 2
        area[heads] = values[heads] * (time_s[heads] - start_s[opens])
        columns[name] = np.add.reduceat(area, firsts) / HOUR_S
    ambient_c = samples.get(AMBIENT)
    for name, channels in (
        ("current_a", [current_a]),
        ("voltage_v", [voltage_v]),
        ("probe_c", samples.probes_c),
        ("ambient_c", [] if ambient_c is None else [ambient_c]),
    ):
        for extreme, pick in (("min", np.fmin), ("max", np.fmax)):
            found = [pick.reduceat(channel, firsts) for channel in channels]
            columns[f"{extreme}_{name}"] = pick.reduce(found) if found else np.full(len(firsts), np.nan)
    return columns


def _overlapping(recording: Recording) -> Iterator[tuple[Samples, int, slice]]:
    """Blocks of a fixed size, so that not even the last digit of a sum depends on how the recording is stored.

    Yields the block, with the row before it and a few after; the number of its first row; and which rows are its own.
    """
    for first in range(0, len(recording), BLOCK_ROWS):
        offset, stop = max(first - 1, 0), min(first + BLOCK_ROWS, len(recording))
        yield recording.rows(offset, stop + _USUAL_OF), offset, slice(first - offset, stop - offset)


def _pieces(block: Samples, offset: int, own: slice, capacity_ah: float) -> dict[str, NDArray[Any]]:
    current_a = block.current_a
    size_a = np.abs(current_a)
    direction = (np.sign(current_a) * (size_a > _FLOWING * capacity_ah)).astype(np.int8)
    new_step = _new_steps(block)
    turns = np.append(True, direction[1:] != direction[:-1])
    jumps = np.abs(np.diff(current_a)) > np.maximum(_JUMP * np.maximum(size_a[1:], size_a[:-1]), _OFFSET * capacity_ah)
    opens = new_step | turns | np.append(True, jumps)

    firsts = own.start + np.flatnonzero(np.append(True, opens[own][1:]))
    start_s = _starts(block, firsts, opens, new_step, turns)
    counts = block.get(STEP_COUNT)
    steps = np.full(len(firsts), NO_STEP) if counts is None else np.nan_to_num(counts[firsts], nan=NO_STEP)
    return {
        "opens": opens[firsts],
        "first_row": firsts + offset,
        "stop_row": np.append(firsts[1:], own.stop) + offset,
        "step": steps.astype(np.int64),
        "new_step": new_step[firsts],
        "direction": direction[firsts],
        "start_s": start_s,
        **summarise(block[: own.stop], firsts, opens[firsts], start_s),
    }


def _new_steps(block: Samples) -> Flags:
    new_step = np.zeros(len(block), dtype=bool)
    new_step[0] = True
    if (counts := block.get(STEP_COUNT)) is not None:
        new_step[1:] |= np.abs(np.diff(counts)) > 0
    if (step_time_s := block.get(STEP_TIME)) is not None:
        # A step's clock falls behind the test's when it restarts, even if its first reading is not a smaller one.
        gained_s = np.diff(step_time_s)
        new_step[1:] |= (gained_s < 0) | (np.diff(block.time_s) - gained_s > _CLOCK_SLACK_S)
    return new_step


def _starts(block: Samples, firsts: Ints, opens: Flags, new_step: Flags, turns: Flags) -> Floats:
    """Where the step-time column says; else at the sample before, but at most one usual interval back."""
    time_s = block.time_s
    first_s, before_s = time_s[firsts], time_s[np.maximum(firsts - 1, 0)]
    start_s = before_s.copy()
    step_time_s = block.get(STEP_TIME)
    # Within a known step, a current that only changes its size has flowed all the time.
    has_steps = step_time_s is not None or block.get(STEP_COUNT) is not None
    guess = new_step[firsts] | turns[firsts] | (not has_steps)
    if step_time_s is not None:
        stated_s = first_s - np.maximum(step_time_s[firsts], 0)
        at_top = firsts == 0
        stated = new_step[firsts] & np.isfinite(stated_s) & (at_top | (stated_s >= before_s - _CLOCK_SLACK_S))
        # A clock that only stood still, in a pause, does not say when the current came back.
        went_on = (step_time_s[firsts] >= step_time_s[firsts - 1]) & ~turns[firsts]
        stated &= ~(went_on & (stated_s > before_s + _CLOCK_SLACK_S))
        start_s[stated] = np.where(at_top, stated_s, np.maximum(stated_s, before_s))[stated]
        guess &= ~stated
    start_s[guess] = np.fmax(before_s[guess], first_s[guess] - _usual_intervals(time_s, firsts[guess], opens))
    return start_s


def _usual_intervals(time_s: Floats, firsts: Ints, opens: Flags) -> Floats:
    """NaN for a segment of one sample."""
    interval_s = np.append(np.diff(time_s, prepend=np.nan), np.full(_USUAL_OF, np.nan))
    rows = firsts[:, None] + np.arange(1, _USUAL_OF + 1)
    outside = np.logical_or.accumulate(np.append(opens, np.ones(_USUAL_OF, dtype=bool))[rows], axis=1)
    ranked = np.sort(np.where(outside | (interval_s[rows] == 0), np.nan, interval_s[rows]), axis=1)
    return ranked[np.arange(len(firsts)), np.isfinite(ranked).sum(axis=1) // 2]


def _merge(name: str, pieces: NDArray[Any], firsts: Ints) -> NDArray[Any]:
    if name in ("ah", "wh"):
        return np.add.reduceat(pieces, firsts)
    if name.startswith(("min_", "max_")):
        return (np.fmin if name.startswith("min_") else np.fmax).reduceat(pieces, firsts)
    if name.startswith(("end_", "stop_")):
        return pieces[np.append(firsts[1:], len(pieces)) - 1]
    return pieces[firsts]
