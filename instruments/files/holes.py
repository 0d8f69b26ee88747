"""Finds the holes in a log, and decides whether current flowed in them.

A hole is a lone interval far longer than those around it. Slow logging, a change of pace and logging on a change of
voltage are none. Charge counts across a hole only if the step time or the voltage shows that the current went on.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instruments.files.notes import Notes
from instruments.files.rows import PLACE, Rows, Surroundings
from instruments.files.times import HOUR_S
from procedures.recording import CHARGE_COUNTER, CURRENT, DISCHARGE_COUNTER, STEP_TIME, VOLTAGE, Floats

# Of the interval that ends at a row: its length, the part that the row's own current covers, and 1 if a step opens.
INTERVAL, OWN_PART, OPENS_STEP = "interval_s", "own_s", "opens_step"

_LONG, _LONG_S = 4, 60  # a hole is so many usual intervals and so many seconds,
_VERY_LONG, _VERY_LONG_S = 30, 10  # or these
_NOTABLE_AT_REST_S = 600
_AT_REST = 0.01  # of the largest current
_SAME_CURRENT = 0.1
_KEPT_PACE = 0.3  # the voltage is flattest in the middle of a discharge
_AROUND = 64


@dataclass(frozen=True)
class _Hole:
    place: float
    current_a: float  # the larger of the two beside it
    notable_at_rest: bool
    went_on: bool


class HoleFinder:
    """Its sums are in ampere-seconds, of the file's positive current and of its negative one."""

    def __init__(self) -> None:
        self._surroundings = Surroundings(_AROUND)
        self._holes: list[_Hole] = []
        self.unproven_as = np.zeros(2)  # what plain integration makes of the holes
        self.counted_as = np.zeros(2)  # how much of that the cycler's counters confirm

    def observe(self, rows: Rows) -> None:
        for part in self._surroundings.add(rows):
            self._search(*part)

    def finish(self) -> None:
        for part in self._surroundings.end():
            self._search(*part)

    def report(self, notes: Notes, peak_a: float, by_counters: bool) -> None:
        for hole in self._holes:
            if hole.current_a <= _AT_REST * peak_a:
                text = "Readings stop for a long time at rest" if hole.notable_at_rest else ""
            elif by_counters:
                text = "Readings stop for a long time while current flows; the counters give the charge meanwhile"
            elif hole.went_on:
                text = "Readings stop for a long time while current flows; it evidently went on, and was counted"
            else:
                text = "Readings stop for a long time while current flows; no charge was counted meanwhile"
            notes.add_at(text, [hole.place] if text else [])

    def _search(self, rows: Rows, first: int, stop: int) -> None:
        interval_s = rows[INTERVAL]
        longest_s = interval_s[first:stop].max()
        if longest_s <= _VERY_LONG_S:
            return
        moving = np.flatnonzero(interval_s > 0)
        lengths_s = interval_s[moving]
        if longest_s <= _LONG * lengths_s.min():
            return
        before_s, after_s = _usual_s(lengths_s)
        usual_s, quicker_s = np.fmax(before_s, after_s), np.fmin(before_s, after_s)
        inside = (moving >= max(first, 1)) & (moving < stop)
        is_hole = _is_long(lengths_s, usual_s)
        for index in np.flatnonzero(inside & (is_hole | (lengths_s > _VERY_LONG * quicker_s))).tolist():
            row = int(moving[index])
            if is_hole[index] and not _is_a_pace(lengths_s, index):
                self._judge(rows, row, usual_s[index])
            elif lengths_s[index] > _VERY_LONG_S and not rows[OPENS_STEP][row]:
                self._change_of_pace(rows, row, before_s[index], after_s[index])

    def _judge(self, rows: Rows, row: int, usual_s: float) -> None:
        length_s, own_s = rows[INTERVAL][row], rows[OWN_PART][row]
        currents_a, shares_s = rows[CURRENT][row - 1 : row + 1], np.array([length_s - own_s, own_s])
        went_on = timed = False
        if STEP_TIME in rows and rows[OPENS_STEP][row] and np.isfinite(rows[STEP_TIME][row]):
            shares_s[1] = 0  # the step time vouches for the new step's part
            if not _is_long(shares_s[0], usual_s):
                return
        elif not rows[OPENS_STEP][row]:
            around = _Around(rows, row)
            if around.steady and (around.is_logged_on_change() or around.is_logged_in_bursts()):
                return
            timed = STEP_TIME in rows and np.diff(rows[STEP_TIME][row - 1 : row + 1])[0] > 0.9 * length_s
            went_on = around.steady and (around.voltage_went_on() or (timed and around.voltage_moved_on()))
        if not went_on:
            moved_as = _by_direction(currents_a * shares_s)
            self.unproven_as += moved_as
            if CHARGE_COUNTER in rows and moved_as.any():
                counted_ah = sum(rows[name][row] - rows[name][row - 1] for name in (CHARGE_COUNTER, DISCHARGE_COUNTER))
                vouched_as = np.abs(currents_a[1]) * (own_s - shares_s[1])
                self.counted_as += moved_as * np.clip((counted_ah * HOUR_S - vouched_as) / moved_as.sum(), 0, 1)
        notable = not timed and length_s > max(_NOTABLE_AT_REST_S, _VERY_LONG * usual_s)
        self._holes.append(_Hole(rows[PLACE][row], np.abs(currents_a[shares_s > 0]).max(), notable, went_on))

    def _change_of_pace(self, rows: Rows, row: int, before_s: float, after_s: float) -> None:
        """Where a quickly logged load meets a slowly logged rest, the load does not reach into the long interval."""
        quick, slow = (row - 1, row) if before_s < after_s else (row, row - 1)
        if abs(rows[CURRENT][slow]) < _SAME_CURRENT * abs(rows[CURRENT][quick]):
            excess_s = (rows[INTERVAL][row] - min(before_s, after_s)) / 2
            self.unproven_as += _by_direction(rows[CURRENT][[quick]] * excess_s)


class _Around:
    """The readings on either side of a long interval, as far as they have its current."""

    def __init__(self, rows: Rows, row: int) -> None:
        first = max(row - _AROUND, 0)
        current_a = rows[CURRENT][first : row + _AROUND]
        other = first + np.flatnonzero(np.abs(current_a - rows[CURRENT][row]) > _SAME_CURRENT * abs(rows[CURRENT][row]))
        first = int(other[other < row].max(initial=first - 1)) + 1
        stop = int(other[other > row].min(initial=min(row + _AROUND, len(rows[CURRENT]))))
        self.steady = first < row and stop - first > 2
        if self.steady:
            self._at = row - first - 1
            self._intervals_s, moves_v = rows[INTERVAL][first + 1 : stop], np.diff(rows[VOLTAGE][first:stop])
            # The file's sign is not known yet, so "onward" is the way that the voltage goes beside the interval.
            beside_v = np.delete(moves_v, self._at)
            self._onward_v = moves_v * (np.sign(beside_v.sum()) or np.sign(moves_v[self._at]))
            self._step_v = max(float(np.median(np.abs(beside_v))), 2e-4 * abs(rows[VOLTAGE][row]))

    def voltage_moved_on(self) -> bool:
        return bool(self._onward_v[self._at] > 2 * self._step_v)

    def voltage_went_on(self) -> bool:
        """Whether it kept about its pace. A battery that is left alone recovers, or stays where it was."""
        sides = [side for side in (slice(self._at), slice(self._at + 1, None)) if self._intervals_s[side].sum()]
        pace = min((self._onward_v[side].sum() / self._intervals_s[side].sum() for side in sides), default=0)
        expected_v = pace * self._intervals_s[self._at]
        return bool(self.voltage_moved_on() and self._onward_v[self._at] >= _KEPT_PACE * expected_v > 0)

    def is_logged_on_change(self) -> bool:
        """Whether the rows come at even steps of voltage rather than of time, this one too."""
        near = slice(max(self._at - 6, 0), self._at + 7)
        sizes_v, step_v = np.abs(self._onward_v[near]), abs(self._onward_v[self._at])
        even_in_voltage = np.mean(np.abs(sizes_v - step_v) < 0.35 * step_v)
        usual_s = np.median(self._intervals_s[near])
        even_in_time = np.mean(np.abs(self._intervals_s[near] - usual_s) < 0.1 * usual_s)
        return bool(len(sizes_v) > 3 and even_in_voltage > 0.7 > even_in_time)

    def is_logged_in_bursts(self) -> bool:
        """Whether a few quick rows come at regular times, and the voltage does not recover in between."""
        length_s = self._intervals_s[self._at]
        alike = np.abs(self._intervals_s - length_s) < 0.1 * length_s
        mostly = alike.sum() > 2 and self._intervals_s[alike].sum() > 0.8 * self._intervals_s.sum()
        return bool(
            mostly and abs(self._onward_v[~alike].sum()) <= 0.5 * abs(self._onward_v[alike].sum()) + self._step_v
        )


def _usual_s(lengths_s: Floats) -> tuple[Floats, Floats]:
    """The median of the three intervals before each interval, and of the three after it; NaN where there are none."""
    padded = np.pad(lengths_s, 3, constant_values=np.nan)
    a, b, c = padded[:-2], padded[1:-1], padded[2:]
    medians = np.fmax(np.fmin(a, b), np.fmin(np.fmax(a, b), c))
    return medians[:-4], medians[4:]


def _is_long(length_s: Floats, usual_s: Floats | float) -> NDArray[np.bool_]:
    long = (length_s > _LONG * usual_s) & (length_s > _LONG_S)
    return long | ((length_s > _VERY_LONG * usual_s) & (length_s > _VERY_LONG_S))


def _is_a_pace(lengths_s: Floats, index: int) -> bool:
    """Whether the interval is one of a few equal ones in a row, or the shorter one that ends them."""
    near_s = lengths_s[max(index - 2, 0) : index + 2]
    equal = np.abs(np.diff(near_s)) < 0.02 * near_s[1:]
    return bool((equal & (near_s[1:] > 0.98 * lengths_s[index])).any())


def _by_direction(moved_as: Floats) -> Floats:
    return np.array([moved_as[moved_as > 0].sum(), -moved_as[moved_as < 0].sum()])
