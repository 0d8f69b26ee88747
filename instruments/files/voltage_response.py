"""Tells from the voltage which way a current flows: it rises with a charge and falls with a discharge.

Each switching of the current has one vote, whatever its size, so that no single row decides.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instruments.files.rows import Rows, Surroundings, changes
from procedures.recording import CURRENT, TIME, VOLTAGE, Floats

# Of the largest current:
_SWITCHING = 0.1
AT_REST = 0.02
# Of the voltage:
_CLEAR = 0.001
_TREND_OF_A_VOTE = 0.01
_JUMP = 0.02
_FAR = {True: 0.06, False: 0.08}  # by whether the current is positive, as one without a sign is

_SETTLING_S = 60
_LONE_VOTES = 4  # so many can come from two faulty rows
_PLENTY = 30
_MOST_LOADS = 2000


@dataclass
class _Load:
    """A stretch between two rests. Each of its signs is 1 for a charge, -1 for a discharge, or 0."""

    first_v: float
    current_a: float
    signs: list[int]


class VoltageResponse:
    """Votes and the trend are positive if the file's positive current charges."""

    def __init__(self) -> None:
        self._surroundings = Surroundings(2)
        self._level_v = 0.0
        self._highest_a = self._lowest_a = 0.0  # held for two rows
        self._votes: list[tuple[float, NDArray[np.intp]]] = []  # the peak then; for, against, and both of lone rows
        self._trend_v = 0.0
        self._changed_s = -np.inf
        self._travel_v = self._top_v = self._bottom_v = self._risen_v = self._fallen_v = 0.0
        self._loads: list[_Load] = []

    @property
    def peak_a(self) -> float:
        return max(self._highest_a, -self._lowest_a)

    @property
    def one_way(self) -> bool:
        return min(self._highest_a, -self._lowest_a) <= AT_REST / 2 * self.peak_a

    def observe(self, rows: Rows) -> None:
        current_a = rows[CURRENT]
        if not self.one_way and max(self._tally()) > _PLENTY and np.abs(current_a).max() < 2 * self.peak_a:
            self._surroundings = Surroundings(2)
            return
        self._level_v = max(self._level_v, abs(float(np.median(rows[VOLTAGE][:: len(current_a) // 100 + 1]))))
        self._highest_a = max(self._highest_a, np.minimum(current_a[1:], current_a[:-1]).max(initial=0))
        self._lowest_a = min(self._lowest_a, np.maximum(current_a[1:], current_a[:-1]).min(initial=0))
        for part in self._surroundings.add({name: rows[name] for name in (TIME, VOLTAGE, CURRENT)}):
            self._judge(*part)

    def finish(self) -> None:
        for part in self._surroundings.end():
            self._judge(*part)
            if self._loads and abs(part[0][CURRENT][-1]) > AT_REST * self.peak_a:
                self._loads[-1].signs.append(self._way(part[0][VOLTAGE][-2:][0] - self._loads[-1].first_v))

    def _judge(self, rows: Rows, first: int, stop: int) -> None:
        rises_v, rises_a = changes(rows[VOLTAGE], None), changes(rows[CURRENT], None)
        own = slice(first, stop)
        at = first + np.flatnonzero(np.abs(rises_a[own]) > _SWITCHING * self.peak_a)
        at = at[np.abs(rises_v[at]) > _CLEAR * self._level_v]
        padded_a = np.pad(rises_a, 1)
        lone = np.minimum(*(np.abs(rises_a[at] + padded_a[at + side]) for side in (0, 2))) < 0.2 * np.abs(rises_a[at])
        self._votes.append((self.peak_a, np.bincount((rises_a[at] * rises_v[at] < 0) + 2 * lone, minlength=4)))

        size_a = np.abs(rows[CURRENT])
        steady = (size_a > AT_REST / 2 * self.peak_a) & (np.abs(rises_a) < 0.05 * size_a)
        gradual_v = _without_jumps(rises_v * steady, _JUMP * self._level_v)[own]
        self._trend_v += float(np.einsum("i,i", gradual_v, np.sign(rows[CURRENT][own])))
        if self.one_way:
            self._follow_travel(rows[TIME][own], gradual_v, steady[own])
            if len(self._loads) < _MOST_LOADS:
                self._follow_loads(rows, size_a > AT_REST * self.peak_a, first, stop)

    def _follow_travel(self, time_s: Floats, gradual_v: Floats, steady: NDArray[np.bool_]) -> None:
        """Finds how far the voltage has ever risen, and fallen, under currents that had settled."""
        changed_s = np.maximum.accumulate(np.where(steady, self._changed_s, time_s))
        self._changed_s = changed_s[-1]
        travel_v = self._travel_v + np.cumsum(gradual_v * (time_s - changed_s > _SETTLING_S))
        top_v = np.maximum(np.maximum.accumulate(travel_v), self._top_v)
        bottom_v = np.minimum(np.minimum.accumulate(travel_v), self._bottom_v)
        self._risen_v = max(self._risen_v, (travel_v - bottom_v).max())
        self._fallen_v = max(self._fallen_v, (top_v - travel_v).max())
        self._travel_v, self._top_v, self._bottom_v = travel_v[-1], top_v[-1], bottom_v[-1]

    def _follow_loads(self, rows: Rows, loaded: NDArray[np.bool_], first: int, stop: int) -> None:
        voltage_v = rows[VOLTAGE]
        if not first and loaded[:3].all():
            self._loads.append(_Load(voltage_v[:2][-1], abs(rows[CURRENT][0]), []))
        edges = 1 + np.flatnonzero(loaded[1:] != loaded[:-1])
        for row in edges[(edges >= first) & (edges < stop)][: 2 * _MOST_LOADS].tolist():
            jump = self._way(voltage_v[row] - voltage_v[row - 1])
            if loaded[row]:
                # Just after another load, the voltage is still on its way back from that.
                rested = not loaded[max(row - 3, 0) : row].any() or np.ptp(rows[TIME][max(row - 2, 0) : row + 1]) > 30
                current_a = abs(rows[CURRENT][row]) if loaded[row : row + 3].all() else 0
                self._loads.append(_Load(voltage_v[row], current_a, [jump * bool(rested)]))
            elif self._loads:
                self._loads[-1].signs += [self._way(voltage_v[row - 1] - self._loads[-1].first_v), -jump]

    def _way(self, rise_v: float) -> int:
        return int(np.sign(rise_v)) if abs(rise_v) > 2 * _CLEAR * self._level_v else 0

    def _tally(self) -> tuple[int, int]:
        counts = sum((votes for peak_a, votes in self._votes if peak_a >= _SWITCHING * self.peak_a), np.zeros(4, int))
        agree, disagree = counts[:2] + counts[2:] * (counts[2:].sum() > _LONE_VOTES)
        return int(agree), int(disagree)

    def sign(self, beyond_doubt: bool) -> int:
        """1 if the file's positive current charges, -1 if it discharges, 0 if the voltage does not show it."""
        agree, disagree = self._tally()
        trend = float(np.clip(self._trend_v / (_TREND_OF_A_VOTE * self._level_v or 1), -2.5, 2.5))
        votes = agree - disagree if abs(agree - disagree) > 0.5 * (agree + disagree) else 0
        if beyond_doubt:
            contradicted = votes * trend < -0.5 * abs(votes) or (not votes and min(agree, disagree) > 1)
            return int(np.sign(votes + trend)) if abs(votes + trend) >= 2 and not contradicted else 0
        return int(np.sign(votes + trend)) if abs(votes + trend) > 0.3 else 0

    def shows_both_ways(self, by_loads: bool) -> bool:
        """Whether a current that keeps one sign has both charged and discharged."""
        if not self.one_way:
            return False
        if min(self._risen_v, self._fallen_v) > _FAR[bool(self._highest_a > -self._lowest_a)] * self._level_v:
            return True
        agree, disagree = self._tally()
        loads = [load.signs for load in self._loads if load.current_a > AT_REST * self.peak_a]
        kinds = {sum(signs) > 0 for signs in loads if abs(sum(signs)) == np.count_nonzero(signs) > 1}
        return by_loads and (len(kinds) > 1 or min(agree, disagree) > max(0.3 * (agree + disagree), 2))


def _without_jumps(rises_v: Floats, jump_v: float) -> Floats:
    """Sets to zero each large change that is no part of a steep slope: a faulty row, or a hole in the log."""
    at = np.flatnonzero(np.abs(rises_v) > jump_v)
    if len(at):
        padded_v = np.pad(rises_v, 1)
        sloping = np.maximum(padded_v[at] / rises_v[at], padded_v[at + 2] / rises_v[at]) > 0.2
        rises_v[at[~sloping]] = 0
    return rises_v
