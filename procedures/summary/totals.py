"""Corrects the ampere-hours of segments where the cycler's counters, or a hole, contradict the logged current."""

from collections.abc import Sequence

import numpy as np

from procedures.history import REST, History
from procedures.history.holes import holes_in
from procedures.history.readings import Ints
from procedures.presentation import format_duration
from procedures.recording import Floats
from procedures.steps import HOUR_S, MINUTE_S

_AGREEMENT = 0.01
_NEGLIGIBLE = 0.002  # of the capacity; some counters have only two decimals
_AROUND_ROWS = 500


def possible_holes(interval_s: Floats) -> Ints:
    """Return the intervals that are long, and longer than a neighbour."""
    long = np.flatnonzero(interval_s > MINUTE_S)
    around_s = np.pad(interval_s, 1) if len(long) else interval_s
    return long[interval_s[long] > 2 * np.minimum(around_s[long], around_s[long + 2])]


def corrected_totals(history: History, firsts: Ints, late_rows: Sequence[int]) -> tuple[Floats, Floats, list[str]]:
    """Return each segment's signed Ah and Wh, and notes. `firsts` are the segments that open a step.

    `late_rows` follow possible holes. A rest has no totals: its current is a sensor's offset.
    """
    segments = history.segments
    share = (segments.direction != REST).astype(float)
    counted_ah = history.phases.counted_ah
    notes = (
        _without_holes(history, late_rows, share)
        if counted_ah is None
        else _by_counters(history, firsts, counted_ah, share)
    )
    return segments.ah * share, segments.wh * share, notes


def _by_counters(history: History, firsts: Ints, counted_ah: Floats, share: Floats) -> list[str]:
    segments = history.segments
    by_current, by_counter = (np.add.reduceat(ah * share, firsts) for ah in (np.abs(segments.ah), counted_ah))
    allowed_ah = np.maximum(_AGREEMENT * by_current, _NEGLIGIBLE * history.phases.capacity_ah)
    differs = (np.abs(by_counter - by_current) > allowed_ah) & (by_counter > 0) & (by_current > 0)
    differs[0] = False  # the counters begin at the first row, and the first step before it
    if not differs.any():
        return []
    factors = np.divide(by_counter, by_current, out=np.ones(len(firsts)), where=differs)
    share *= np.repeat(factors, np.diff(firsts, append=len(segments)))
    return [
        f"In {differs.sum()} of the steps, first in step {differs.argmax() + 1}, the logged current does not add up "
        "to what the cycler counted. Their totals follow the counters."
    ]


def _without_holes(history: History, late_rows: Sequence[int], share: Floats) -> list[str]:
    recording, segments = history.recording, history.segments
    lost: list[tuple[float, float]] = []
    for row, place in zip(late_rows, np.searchsorted(segments.stop_row, late_rows, "right").tolist(), strict=True):
        if not (share[place] and segments.ah[place]) or row == segments.first_row[place]:
            continue
        first = max(row - _AROUND_ROWS, int(segments.first_row[place]))
        around = recording.rows(first, min(row + _AROUND_ROWS, int(segments.stop_row[place])))
        ends = around[row - first - 1 : row - first + 1]
        for hole in holes_in(around, float(around.time_s[0])):
            if abs(hole.start_s - ends.time_s[0]) < 1e-3 and not hole.load_stayed_on:
                assumed_ah = ends.current_a.mean() * hole.length_s / HOUR_S
                share[place] = max(share[place] - assumed_ah / segments.ah[place], 0)
                lost.append((hole.start_s, hole.length_s))
    if not lost:
        return []
    return [
        f"Readings stop under load for {format_duration(sum(length_s for _, length_s in lost))} in all, first at a "
        f"test time of {format_duration(lost[0][0])}. Nothing shows that current flowed then, so it is in no total."
    ]
