"""Finds the holes in a log: lone intervals far longer than those around them. Slow or changing logging has none."""

from dataclasses import dataclass

import numpy as np

from procedures.history.stretch import Stretch
from procedures.recording import CHARGE_COUNTER, DISCHARGE_COUNTER, STEP_TIME, Floats, Samples
from procedures.steps import HOUR_S, MINUTE_S

_HOLE = 5  # times the sample interval on both sides of it
_SLOWEST_PERIOD_S = 601.0  # of a cycler that also logs on each change of voltage
_ROWS_OF_A_PERIOD = 10
_KEPT_PACE = 0.8
_COUNTER_AGREES = 0.01


@dataclass(frozen=True)
class Hole:
    start_s: float
    length_s: float
    load_stayed_on: bool  # by the cycler's counters, or by the voltage


def holes_in(samples: Samples, start_s: float) -> list[Hole]:
    """The holes in the samples of a stretch that began at `start_s`."""
    interval_s = np.diff(samples.time_s, prepend=start_s)
    return [
        Hole(
            samples.time_s[row] - interval_s[row],
            interval_s[row],
            _counted(samples, row) or _voltage_went_on(samples, row),
        )
        for row in np.flatnonzero(interval_s > MINUTE_S).tolist()
        if _is_hole(interval_s, row)
    ]


def unseen_start_s(stretch: Stretch) -> float:
    """The length of a hole just before the stretch, where no step-time column says when it began."""
    first_row = max(stretch.first_row - 4, 0)
    around = stretch.recording.rows(first_row, min(stretch.first_row + 4, stretch.stop_row))
    interval_s, row = np.diff(around.time_s), stretch.first_row - first_row - 1
    if around.get(STEP_TIME) is not None or not 0 <= row < len(interval_s):
        return 0.0
    if stretch.segments.after_pause[0]:
        return 0.0
    return float(interval_s[row]) if interval_s[row] > MINUTE_S and _is_hole(interval_s, row) else 0.0


def _is_hole(interval_s: Floats, row: int) -> bool:
    if interval_s[row] <= _SLOWEST_PERIOD_S and (interval_s >= 0.7 * interval_s[row]).sum() >= _ROWS_OF_A_PERIOD:
        return False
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
    return bool(abs(np.ptp(counter[pair]) - assumed_ah) <= _COUNTER_AGREES * assumed_ah)


def _voltage_went_on(samples: Samples, row: int) -> bool:
    """Whether the current is steady on both sides of a hole, and the voltage fell across it at least 80 % as fast
    as on the slower side. A pause would have held the voltage up."""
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
