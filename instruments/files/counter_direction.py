"""Tells from a cycler's counters which way the current flows."""

import numpy as np

from instruments.files.counters import COUNTERS
from instruments.files.rows import PLACE, Changes, Rows, changes
from instruments.files.times import HOUR_S
from instruments.files.vocabulary import COUNTER
from instruments.files.voltage_response import AT_REST
from procedures.recording import CURRENT, TIME, VOLTAGE, Floats

_FEW_ROWS = 2  # so many may be faulty
_PLENTY = 1000


class CounterDirection:
    """Charge is where the charge counter rises alone, or where a counter for both directions rises."""

    def __init__(self) -> None:
        self._changes = Changes()
        self._agreeing = 0.0
        self._intervals = {1.0: 0, -1.0: 0}
        self._direction = 0.0
        self._jump = (-1.0, 0.0)  # the largest change of voltage since the direction last showed, and its place
        self._turns: list[tuple[float, float]] = []

    def observe(self, rows: Rows, one_way: bool, peak_a: float) -> None:
        """`rows` has the counters as the file wrote them."""
        paired = COUNTERS[0] in rows
        if not (paired or COUNTER in rows) or not (one_way or (paired and abs(self._agreeing) < _PLENTY)):
            return
        size_a = np.abs(rows[CURRENT])
        if paired:
            charged, discharged = (self._changes.of(name, np.abs(rows[name])) > 0 for name in COUNTERS)
            directions = charged.astype(float) - discharged
        else:
            # Where it starts again, it moves by another amount than the current gives.
            moved_ah = self._changes.of(COUNTER, rows[COUNTER])
            expected_ah = size_a * self._changes.of(TIME, rows[TIME]) / HOUR_S
            directions = np.where(np.abs(np.abs(moved_ah) - expected_ah) < 0.5 * expected_ah, np.sign(moved_ah), 0)
        directions *= size_a > AT_REST * peak_a
        if paired:
            self._agreeing += np.einsum("i,i", directions, np.sign(rows[CURRENT]))
        if one_way:
            self._follow_turns(directions, np.abs(self._changes.of(VOLTAGE, rows[VOLTAGE])), rows[PLACE])

    def _follow_turns(self, directions: Floats, jumps_v: Floats, places: Floats) -> None:
        """Between an interval of one direction and one of the other, the current turns where the voltage jumps."""
        shown = np.flatnonzero(directions)
        for direction in self._intervals:
            self._intervals[direction] += int(np.count_nonzero(directions == direction))
        for index in np.flatnonzero(changes(directions[shown], self._direction)).tolist():
            first = shown[index - 1] if index else 0
            row = first + np.argmax(jumps_v[first : shown[index] + 1])
            jump = max((jumps_v[row], places[row]), self._jump if not index else (-1.0, 0.0))
            self._turns.append((jump[1], directions[shown[index]]))
        first = 0
        if len(shown):
            first, self._direction, self._jump = shown[-1], directions[shown[-1]], (-1.0, 0.0)
        row = first + np.argmax(jumps_v[first:])
        self._jump = max(self._jump, (jumps_v[row], places[row]))

    @property
    def sign(self) -> int:
        """1 if two counters show that the file's positive current charges, -1 if it discharges, else 0."""
        return int(np.sign(self._agreeing)) if abs(self._agreeing) > _FEW_ROWS else 0

    def turns(self) -> list[tuple[float, float]]:
        """Each place from which on a current of one sign has another direction. Empty if it has only one."""
        # A faulty reading of a counter makes two turns for one interval.
        return self._turns if min(self._intervals.values()) > max(_FEW_ROWS, len(self._turns) / 2) else []
