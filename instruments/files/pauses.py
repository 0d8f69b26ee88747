"""Finds where a cycler stood still: its time stamps leap forward, and stay there, while its test time does not."""

from bisect import bisect_left, insort
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from instruments.files.notes import Notes
from instruments.files.rows import PLACE, Rows, Surroundings, changes, select
from instruments.files.times import DAY_S, HOUR_S, clocks_change
from instruments.files.vocabulary import TIMESTAMP
from procedures.presentation import format_duration
from procedures.recording import PAUSED, STEP_TIME, TIME, Floats

_SHORTEST_S = 4  # stamps are rounded, and a cycler takes a second or two to change its step
_DRIFT = 0.001
_AROUND = 20  # rows on either side of a leap, which show how steady the stamps are
_STRAY_ROWS = 3  # leaps back and forth within so many rows are wrong stamps
_LONGEST_S = 3 * 365 * DAY_S  # beyond that, the computer's clock had not been set
_ROW = "row"


@dataclass(frozen=True)
class Leap:
    """A lasting change in how far the stamps are ahead of test time."""

    row: int
    place: float
    length_s: float
    tolerance_s: float
    stamps_s: tuple[float, float]  # before and after


class Pauses:
    """Test time with its pauses put in. The rows are counted from the recording's first."""

    def __init__(self, leaps: list[Leap]) -> None:
        self._rows = np.array([leap.row for leap in leaps], dtype=np.intp)
        self._lengths_s = np.array([leap.length_s for leap in leaps])
        self._before_s = np.concatenate([[0], np.cumsum(self._lengths_s)])
        self.total_s = float(self._before_s[-1])

    def wall_time_s(self, time_s: Floats, rows: Floats) -> Floats:
        if not self.total_s:
            return time_s
        return np.round(time_s + self._before_s[np.searchsorted(self._rows, rows, side="right")], 6)

    def insert(self, columns: dict[str, Floats], first_row: int) -> None:
        if self.total_s:
            count = len(columns[TIME])
            columns[TIME] = self.wall_time_s(columns[TIME], np.arange(first_row, first_row + count, dtype=float))
            inside = slice(*np.searchsorted(self._rows, [first_row, first_row + count]))
            paused_s = columns[PAUSED] = np.nan_to_num(columns.get(PAUSED, np.zeros(count)))
            paused_s[self._rows[inside] - first_row] += self._lengths_s[inside]


class PauseFinder:
    """Collects leaps as the rows pass. Which are pauses is settled at the end, since a leap may be taken back."""

    def __init__(self, notes: Notes, local_stamps: bool, from_step_times: bool) -> None:
        self._notes, self._local, self._from_step_times = notes, local_stamps, from_step_times
        self._leaps: list[Leap] = []
        self._surroundings = Surroundings(_AROUND + 1)
        self._last_stamp_s = -np.inf
        self._rows = 0
        self._stamped_rows = (np.inf, -np.inf)  # the second and the last but one
        self._to_the_minute = True
        self.leaps_s = 0.0  # of all kinds

    def observe(self, rows: Rows) -> None:
        stamp_s = rows[TIMESTAMP]
        seen = {name: rows[name] for name in (TIME, TIMESTAMP, PLACE)}
        seen[_ROW] = np.arange(self._rows, self._rows + len(stamp_s), dtype=float)
        self._rows += len(stamp_s)
        if self._from_step_times:
            seen[STEP_TIME] = rows[STEP_TIME]
        if np.isnan(stamp_s.sum()):
            seen = select(seen, ~np.isnan(stamp_s))
        # Of the rows that share a coarse stamp, only the first tells the time.
        moved = changes(seen[TIMESTAMP], self._last_stamp_s) != 0
        seen = seen if moved.all() else select(seen, moved)
        if len(seen[TIME]):
            self._to_the_minute = self._to_the_minute and not (np.round(seen[TIMESTAMP]) % 60).any()
            self._last_stamp_s = seen[TIMESTAMP][-1]
            for part in self._surroundings.add(seen):
                self._judge(*part)

    def _judge(self, recent: Rows, first: int, stop: int) -> None:
        if len(recent[_ROW]) > 2:
            self._stamped_rows = min(self._stamped_rows[0], recent[_ROW][1]), recent[_ROW][-2]
        slips_s = changes(recent[TIMESTAMP] - recent[TIME], None)
        least_s = _SHORTEST_S + 60 * self._to_the_minute
        found = first + np.flatnonzero(np.abs(slips_s[first:stop]) > least_s)
        if len(found):
            passed_s = changes(recent[TIME], None)
            lengths_s, tolerances_s = _measure(slips_s, passed_s, found, least_s)
            if self._from_step_times:
                # The end of a step may have gone unlogged, and is then missing from the sum of step times.
                opens = recent[STEP_TIME][found] <= passed_s[found] + 1e-6
                tolerances_s += opens * np.maximum(passed_s[found - 1], passed_s[np.maximum(found - 2, 0)])
            for index in np.flatnonzero(np.minimum(np.abs(slips_s[found]), np.abs(lengths_s)) > tolerances_s):
                at = found[index]
                stamps_s = recent[TIMESTAMP][at - 1], recent[TIMESTAMP][at]
                length_s = round(float(lengths_s[index]), 3)
                self._leaps.append(
                    Leap(int(recent[_ROW][at]), recent[PLACE][at], length_s, tolerances_s[index], stamps_s)
                )

    def finish(self) -> Pauses:
        for part in self._surroundings.end():
            self._judge(*part)
        self.leaps_s = sum(leap.length_s for leap in self._leaps)
        seasonal = [leap for leap in self._leaps if self._is_clock_change(leap)]
        self._notes.add_at("The clock changes by an hour; test time was used", [leap.place for leap in seasonal])
        others = [leap for leap in self._leaps if not self._is_clock_change(leap)]
        second, last_but_one = self._stamped_rows
        pauses = [
            leap
            for leap in _lasting(others)
            if leap.tolerance_s < leap.length_s < _LONGEST_S and second < leap.row <= last_but_one
            if not _is_midnight_without_am(leap)
        ]
        paused_rows = {leap.row for leap in pauses}
        self._notes.add_at(
            "Time stamps that are out of step with test time were taken for a wrong clock; test time was used",
            [leap.place for leap in others if leap.row not in paused_rows],
        )
        found = Pauses(pauses)
        self._notes.add_at(
            f"The test was paused for {format_duration(found.total_s)}{' in all' * (len(pauses) > 1)}: "
            "the time stamps leap while test time stands still",
            [leap.place for leap in pauses],
        )
        return found

    def _is_clock_change(self, leap: Leap) -> bool:
        is_an_hour = abs(abs(leap.length_s) - HOUR_S) <= leap.tolerance_s
        return self._local and is_an_hour and clocks_change(*leap.stamps_s, forward=leap.length_s > 0)


def _is_midnight_without_am(leap: Leap) -> bool:
    """A twelve-hour clock goes from 11:59 to 12:00 of the next day."""
    hours = [stamp_s % DAY_S // HOUR_S for stamp_s in leap.stamps_s]
    return hours == [11, 12] and abs(leap.length_s - DAY_S) <= leap.tolerance_s


def _measure(slips_s: Floats, passed_s: Floats, found: NDArray[np.intp], least_s: float) -> tuple[Floats, Floats]:
    """How far the stamps stay shifted after each of those rows, and how much of that jitter or drift could explain."""
    around = found[:, None] + np.delete(np.arange(2 * _AROUND + 1), _AROUND)
    near_s, paces_s = (np.pad(values, _AROUND)[around] for values in (slips_s, passed_s))
    # The third largest step back is jitter: pauses only go forward, and wrong stamps are rare.
    jitter_s = np.maximum(6 * np.median(np.abs(near_s), axis=1), -3 * np.partition(near_s, 2, axis=1)[:, 2])
    tolerances_s = np.maximum(jitter_s, least_s)
    calm_s = np.where(np.abs(near_s) <= tolerances_s[:, None], near_s, 0)
    drift = np.abs(calm_s.sum(axis=1)) / np.maximum(paces_s.sum(axis=1), 1)
    settling_s = sum(
        np.median(np.cumsum(side, axis=1), axis=1) for side in (calm_s[:, _AROUND - 1 :: -1], calm_s[:, _AROUND:])
    )
    return slips_s[found] + settling_s, tolerances_s + (_DRIFT + 2 * drift) * passed_s[found]


def _lasting(leaps: list[Leap]) -> list[Leap]:
    """What remains of the leaps when those that take each other back are gone."""
    netted: list[Leap] = []
    for leap in leaps:
        last = netted[-1] if netted else None
        if last and leap.row - last.row <= _STRAY_ROWS and leap.length_s * last.length_s < 0:
            net_s = netted.pop().length_s + leap.length_s
            leap = replace(max(last, leap, key=lambda one: abs(one.length_s)), length_s=net_s)
            if abs(net_s) <= leap.tolerance_s:
                continue
        netted.append(leap)
    # Each leap back cancels the nearest leap forward of its own size.
    forward: list[tuple[float, int, Leap]] = []
    for leap in netted:
        if leap.length_s > 0:
            insort(forward, (leap.length_s, leap.row, leap))
    for back in (leap for leap in netted if leap.length_s < 0):
        first, stop = (bisect_left(forward, (side * 2 * back.tolerance_s - back.length_s,)) for side in (-1, 1))
        if first < stop:
            del forward[min(range(first, stop), key=lambda index: abs(forward[index][1] - back.row))]
    return sorted((leap for _, _, leap in forward), key=lambda leap: leap.row)
