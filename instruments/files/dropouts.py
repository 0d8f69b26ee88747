"""Leaves out the rows in which the voltage is gone at a stroke: a missed reading, or a disconnected battery."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from instruments.files.notes import Notes
from instruments.files.rows import PLACE, Rows, select, stacked
from procedures.recording import CURRENT, VOLTAGE, Floats

_BATTERY_V = 0.5  # below this, as in a half cell, a reading near zero is nothing unusual
# Of the last good voltage:
_NEAR_ZERO = 0.1
_NEAR_ZERO_AT_REST = 0.4  # an open input dies away over a few rows
_ZERO = 0.01
_MISSED_ROWS = 3  # for longer than this, a small voltage under load is real
_AT_REST = 0.02  # of the largest current
_LEADING_ROWS = 500_000  # how long the first voltage of a battery is waited for


def without_dropouts(batches: Iterable[Rows], notes: Notes) -> Iterator[Rows]:
    finder = _DropoutFinder()
    for rows in _opening_with_a_voltage(iter(batches)):
        gone = finder.find(rows)
        if gone is not None:
            notes.add_at(
                "Rows of about 0 V were taken for missed readings or a disconnected battery, and left out",
                rows[PLACE][gone],
            )
            rows = select(rows, ~gone)
        if len(rows[PLACE]):
            yield rows


def _opening_with_a_voltage(batches: Iterator[Rows]) -> Iterator[Rows]:
    """Lengthens the first batch until it shows what the battery's voltage is."""
    first: list[Rows] = []
    count = 0
    for rows in batches:
        first.append(rows)
        count += len(rows[PLACE])
        if np.abs(rows[VOLTAGE]).max() > _BATTERY_V or count > _LEADING_ROWS:
            break
    if len(first) > 1:
        first = [stacked(first)]
    if first:
        yield first.pop()
    yield from batches


class _DropoutFinder:
    def __init__(self) -> None:
        self._good_v: float | None = None  # the size of the last voltage that was kept
        self._run = 0  # rows left out since then
        self._peak_a = 0.0

    def find(self, rows: Rows) -> NDArray[np.bool_] | None:
        size_v, current_a = np.abs(rows[VOLTAGE]), rows[CURRENT]
        self._peak_a = max(self._peak_a, current_a.max(), -current_a.min())
        if self._good_v is None:
            first = int(np.argmax(size_v > _BATTERY_V))
            at_a_stroke = size_v[:first].max(initial=0) <= _NEAR_ZERO * size_v[first]
            self._good_v = size_v[first] if at_a_stroke else 0.0
        if size_v.min() > _NEAR_ZERO_AT_REST * max(size_v.max(), self._good_v):
            self._good_v, self._run = size_v[-1], 0
            return None
        # After a wild high reading, the ordinary ones must not seem to be near zero.
        usual_v = np.median(size_v[size_v > _BATTERY_V]) if size_v.max() > _BATTERY_V else np.inf
        before_v = np.minimum(np.concatenate([[self._good_v], size_v[:-1]]), usual_v)
        at_rest = np.abs(current_a) <= _AT_REST * self._peak_a
        limits = np.where(at_rest, _NEAR_ZERO_AT_REST, _NEAR_ZERO)
        gone = np.zeros(len(size_v), bool)
        carried, self._run, self._good_v, end = self._run, 0, size_v[-1], 0
        for start in np.flatnonzero((before_v > _BATTERY_V) & (size_v <= limits * before_v)).tolist():
            if start >= end:
                run = carried if start == 0 else 0
                end = start + _length_of_run(size_v[start:], at_rest[start:], before_v[start], run)
                gone[start:end] = True
                if end == len(gone):
                    self._good_v, self._run = before_v[start], run + end - start
        return gone


def _length_of_run(size_v: Floats, at_rest: NDArray[np.bool_], good_v: float, earlier_rows: int) -> int:
    """How many rows pass before there is a reading again."""
    width = 16
    while True:
        share = size_v[:width] / good_v
        loaded_limit = np.where(earlier_rows + np.arange(len(share)) < _MISSED_ROWS, _NEAR_ZERO, _ZERO)
        back = share > np.where(at_rest[:width], _NEAR_ZERO_AT_REST, loaded_limit)
        if back.any() or width >= len(size_v):
            return int(np.argmax(back)) if back.any() else len(size_v)
        width *= 8
