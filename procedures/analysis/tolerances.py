"""Checks that a set-point was held. Targets are signed: a discharge is negative."""

from collections.abc import Iterator

import numpy as np

from procedures.analysis.judging import SLACK, condition, within
from procedures.analysis.segments import REST
from procedures.analysis.stretch import Stretch
from procedures.checks import Check
from procedures.presentation import format_duration
from procedures.recording import CHARGE_COUNTER, DISCHARGE_COUNTER, STEP_TIME, Samples
from procedures.steps import HOUR_S, MINUTE_S

SETTLING_S = 1.0 + 1e-6  # left out after each change of set-point, with the sample that closes it
_TOO_SHORT = "no sample after the first second"
_HOLE = 5  # times the sample interval on both sides of it
_KEPT_PACE = 0.8
_HARMLESS = 0.01  # of a stretch's time: the accuracy of the timing


def settled_blocks(stretch: Stretch) -> Iterator[Samples]:
    """Its samples without the first second, and without the pause and first second of each resumed attempt."""
    segments = stretch.segments
    resumed = np.zeros(len(segments), dtype=bool)
    paused = stretch.timeline.paused[stretch.first : stretch.stop]
    if stretch.interrupted and not stretch.void:
        resumed[1:] = np.diff(segments.step) != 0
        # The output goes off at the end of each attempt but the last.
        paused = paused | (np.append(resumed[1:], False) & (segments.direction == REST))
    changed_s = np.maximum.accumulate(np.where(resumed, segments.start_s, stretch.start_s))
    row = stretch.first_row
    for block in stretch.blocks():
        owner = np.searchsorted(segments.stop_row, np.arange(row, row + len(block)), side="right")
        row += len(block)
        if len(settled := block[(block.time_s > changed_s[owner] + SETTLING_S) & ~paused[owner]]):
            yield settled


def current_within(
    clause: str, stretch: Stretch, target_a: float, tolerance_pct: float, *, text: str = "Discharge current"
) -> Check:
    """Every settled reading."""
    return _held(clause, text, stretch, target_a, tolerance_pct, "A")


def power_within(
    clause: str, stretch: Stretch, target_w: float, tolerance_pct: float, *, text: str = "Discharge power"
) -> Check:
    """Every settled reading."""
    return _held(clause, text, stretch, target_w, tolerance_pct, "W")


def mean_current_within(
    clause: str,
    stretch: Stretch,
    target_a: float,
    tolerance_pct: float,
    *,
    finished: bool = True,
    text: str = "Mean discharge current",
) -> Check:
    """The time-weighted mean after the first second. Until the stretch is `finished` it can still come right."""
    limit = f"{abs(target_a):.5g} A ± {tolerance_pct:g} %"
    last_s, area = stretch.start_s + SETTLING_S, 0.0
    for block in settled_blocks(stretch):
        area += float((block.current_a * np.diff(block.time_s, prepend=last_s)).sum())
        last_s = float(block.time_s[-1])
    if not area:
        return condition(clause, text, None, limit=limit, measured=_TOO_SHORT)
    mean_a = area / (last_s - stretch.start_s - SETTLING_S)
    off_pct = (mean_a / target_a - 1) * 100
    met = within(abs(off_pct), high=tolerance_pct)
    measured = f"{abs(mean_a):.5g} A ({off_pct:+.2f} %)" + ("" if finished else " so far")
    return condition(
        clause, text, met if met or finished else None, limit=limit, measured=measured, at_s=stretch.start_s
    )


def no_gaps(clause: str, stretch: Stretch, *, of: str = "the discharge") -> Check:
    """A hole in the log of a measuring step hides whether the load was on, so a result cannot rest on it.

    Holes that add up to under 1 % of the time, or that the cycler's counters or the voltage bridge, are unverified.
    """
    text, limit = f"Unbroken record of {of}", "no hole in the log"
    samples = stretch.timeline.recording.rows(stretch.first_row, stretch.stop_row + (stretch.closing is not None))
    interval_s = np.diff(samples.time_s, prepend=stretch.start_s)
    holes = [row for row in np.flatnonzero(interval_s > MINUTE_S).tolist() if _is_hole(interval_s, row)]
    if not holes and (unseen_s := _unseen_start_s(stretch)):
        measured = f"no samples for {format_duration(unseen_s)} before it, so it may have begun earlier"
        return condition(clause, text, None, limit=limit, measured=measured, at_s=stretch.start_s)
    if not holes:
        longest = f"samples at most {interval_s.max(initial=0):.4g} s apart"
        return condition(clause, text, True, limit=limit, measured=longest)
    lost_s = float(interval_s[holes].sum())
    harmless = lost_s <= _HARMLESS * stretch.duration_s or all(
        _counted(samples, row) or _voltage_went_on(samples, row) for row in holes
    )
    at_s = samples.time_s[holes[0]] - interval_s[holes[0]]
    measured = f"no samples for {format_duration(lost_s)}"
    return condition(clause, text, None if harmless else False, limit=limit, measured=measured, at_s=at_s)


def _unseen_start_s(stretch: Stretch) -> float:
    """The length of a hole just before the stretch, where no step-time column says when it began."""
    first_row = max(stretch.first_row - 4, 0)
    around = stretch.timeline.recording.rows(first_row, min(stretch.first_row + 4, stretch.stop_row))
    interval_s, row = np.diff(around.time_s), stretch.first_row - first_row - 1
    if around.get(STEP_TIME) is not None or not 0 <= row < len(interval_s):
        return 0.0
    return float(interval_s[row]) if interval_s[row] > MINUTE_S and _is_hole(interval_s, row) else 0.0


def _is_hole(interval_s: np.ndarray, row: int) -> bool:
    """Sparse or changing logging is no hole: that is a lone interval far longer than those around it."""
    sides = [
        sorted(side[side > 0].tolist()) for side in (interval_s[max(row - 3, 0) : row], interval_s[row + 1 : row + 4])
    ]
    usual_s = [side[len(side) // 2] for side in sides if side]
    return bool(usual_s) and bool(interval_s[row] > _HOLE * max(usual_s))


def _counted(samples: Samples, row: int) -> bool:
    counter = samples.get(DISCHARGE_COUNTER if samples.current_a[row] < 0 else CHARGE_COUNTER)
    if counter is None or not row:
        return False
    pair = slice(row - 1, row + 1)
    assumed_ah = abs(samples.current_a[pair].mean()) * np.ptp(samples.time_s[pair]) / HOUR_S
    return bool(abs(np.ptp(counter[pair]) - assumed_ah) <= _HARMLESS * assumed_ah)


def _voltage_went_on(samples: Samples, row: int) -> bool:
    """Under a steady load, it fell across the hole at about its pace beside it. A pause would have held it up."""
    time_s, voltage_v = samples.time_s, samples.voltage_v
    if not row:
        return False
    from_s, to_s = time_s[row - 1], time_s[row]
    edges_s = np.clip([2 * from_s - to_s, from_s, to_s, 2 * to_s - from_s], time_s[0], time_s[-1])
    current_a = samples.current_a[(time_s >= edges_s[0]) & (time_s <= edges_s[-1])]
    if not np.diff(edges_s).all() or np.ptp(current_a) > 0.1 * abs(current_a.mean()):
        return False
    before, across, after = -np.diff(np.interp(edges_s, time_s, voltage_v)) / np.diff(edges_s)
    return bool(min(before, after) > 0 and across >= _KEPT_PACE * min(before, after))


def _held(clause: str, text: str, stretch: Stretch, target: float, tolerance_pct: float, unit: str) -> Check:
    limit = f"{abs(target):.5g} {unit} ± {tolerance_pct:g} %"
    worst: tuple[float, float, float] | None = None
    for block in settled_blocks(stretch):
        values = block.current_a * block.voltage_v if unit == "W" else block.current_a
        row = int(np.abs(values - target).argmax())
        if worst is None or abs(values[row] - target) > worst[0]:
            worst = (abs(values[row] - target), values[row], block.time_s[row])
    if worst is None:
        return condition(clause, text, None, limit=limit, measured=_TOO_SHORT)
    off, value, at_s = worst
    measured = f"furthest off: {abs(value):.5g} {unit} ({(value / target - 1) * 100:+.2f} %)"
    met = off <= abs(target) * (tolerance_pct / 100 + SLACK)
    return condition(clause, text, met, limit=limit, measured=measured, at_s=at_s)
