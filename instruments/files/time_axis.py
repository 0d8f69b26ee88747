"""Gives the rows a test time that never falls."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from instruments.files.cleaning import time_channel
from instruments.files.layout import Layout
from instruments.files.notes import Notes
from instruments.files.options import ReadOptions
from instruments.files.rows import PLACE, Rows, changes, filled_forward, select, stacked
from instruments.files.times import DAY_S, HOUR_S, clocks_change
from instruments.files.vocabulary import DAY, STEP, TIMESTAMP
from procedures.errors import InputError
from procedures.recording import CURRENT, PAUSED, STEP_TIME, TIME, VOLTAGE, Floats

_STRAY_ROWS = 2  # so many rows in a row may have a wrong time
_CLOCK_CORRECTION_S = 60
_ROUNDING_S = 4
_REPLAY_ROWS = 20_000  # how far back a stretch that is written twice is recognised


class TimeAxis:
    def __init__(self, layout: Layout, options: ReadOptions, notes: Notes) -> None:
        self._options, self._notes = options, notes
        self._source = time_channel(layout)
        self._local = self._source == TIMESTAMP and not (layout.stamps_are_utc or options.time_zone)
        time = layout.fields.get(TIME)
        self._on_clock = bool(time and time.form == "duration")
        self._of_day = self._on_clock and not layout.header.profile.is_cycler and DAY not in layout.fields
        self._earlier: Rows = {}  # the latest rows, with their time as the file has it
        self._shift_s = 0.0
        self._paused_s: dict[float, float] = {}  # by place, where test time starts again after a pause

    def place(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        batches = self._oldest_first(iter(batches))
        if self._source == STEP_TIME:
            yield from self._from_step_times(batches)
            return
        held: list[Rows] = []
        for rows in batches:
            rows = stacked([*held, rows]) if held else rows
            # What a fall near the end of a batch means shows only in the next.
            end, held = len(rows[PLACE]), []
            while (falls := self._late_falls(rows[self._source][:end])).size:
                end = int(falls[0])
            if end < len(rows[PLACE]):
                rows, held = select(rows, slice(end)), [select(rows, slice(end, None))]
                if len(held[0][PLACE]) > _REPLAY_ROWS:
                    rows, held = stacked([rows, *held]), []
            if len(rows[PLACE]) and len((rows := self._repaired(rows))[PLACE]):
                yield rows
        for rows in map(self._repaired, held):
            if len(rows[PLACE]):
                yield rows

    def _late_falls(self, time_s: Floats) -> NDArray[np.intp]:
        first = max(len(time_s) - _STRAY_ROWS - 1, 0)
        before = time_s[first - 1] if first else self._earlier[self._source][-1] if self._earlier else None
        return first + np.flatnonzero(changes(time_s[first:], before) < 0)

    def _oldest_first(self, batches: Iterator[Rows]) -> Iterator[Rows]:
        first = list(islice(batches, 1))
        if first and self._source != STEP_TIME and _runs_backwards(first[0][self._source]):
            first += islice(batches, 3)
            if next(batches, None):
                raise InputError("The newest row comes first, and the file is too long to turn round. Sort it by time.")
            self._notes.add("The file has its newest row first, and was read from the end.")
            first = [select(stacked(first), slice(None, None, -1))]
        return chain(first, batches)

    def _from_step_times(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        self._notes.add("The file has no test time. The times of its steps were added up.")
        time_s, step_s, step = 0.0, 0.0, None
        for rows in batches:
            passed_s = changes(rows[STEP_TIME], step_s)
            restarts = passed_s < 0
            if STEP in rows:
                steps = filled_forward(rows[STEP], np.nan if step is None else step)
                restarts, step = restarts | (np.abs(changes(steps, step)) > 0), steps[-1]
            rows[TIME] = np.round(time_s + np.cumsum(np.where(restarts, np.abs(rows[STEP_TIME]), passed_s)), 6)
            time_s, step_s = rows[TIME][-1], rows[STEP_TIME][-1]
            yield rows

    def _repaired(self, rows: Rows) -> Rows:
        raw_s = rows[self._source]
        if not self._earlier and self._source == TIMESTAMP:
            self._shift_s = -raw_s[0]
        passed_s = changes(raw_s, self._earlier[self._source][-1] if self._earlier else None)
        shift_s: Floats | float = self._shift_s
        if passed_s.min() < 0 or (self._local and passed_s.max() > HOUR_S):
            known = len(self._earlier[PLACE]) if self._earlier else 0
            rows = stacked([self._earlier, rows]) if known else rows
            keep, shifts_s = self._mend(rows, known)
            shift_s = (self._shift_s + np.cumsum(shifts_s))[keep][known:]
            self._shift_s += shifts_s.sum()
            rows = select(rows, keep)
            self._earlier, rows = select(rows, slice(-_REPLAY_ROWS, None)), select(rows, slice(known, None))
        else:
            self._earlier = select(rows, slice(-_REPLAY_ROWS, None))
        if self._paused_s:
            rows = rows | {PAUSED: np.zeros(len(rows[PLACE]))}
            while self._paused_s:
                place, length_s = self._paused_s.popitem()
                rows[PAUSED][rows[PLACE] == place] = length_s
        if not np.any(shift_s):
            return rows | {TIME: rows[self._source]}
        return rows | {TIME: np.maximum.accumulate(np.round(rows[self._source] + shift_s, 6))}

    def _mend(self, rows: Rows, known: int) -> tuple[NDArray[np.bool_], Floats]:
        """Which rows to keep, and by how much time shifts from each row on. The first `known` are settled."""
        raw_s, places = rows[self._source], rows[PLACE]
        passed_s = changes(raw_s, None)
        keep, shifts_s = np.ones(len(raw_s), bool), np.zeros(len(raw_s))
        resume = known
        for row in np.flatnonzero((passed_s < 0) | (self._local & (passed_s > HOUR_S))).tolist():
            if row < resume:
                continue
            if passed_s[row] > 0:
                shifts_s[row] = self._clock_change(raw_s, row, places[row])
            elif count := self._rows_to_drop(rows, row):
                keep[row : row + count], resume = False, row + count
            else:
                shifts_s[row] = self._clock_change(raw_s, row, places[row]) or self._restart(rows, row)
        return keep, shifts_s

    def _rows_to_drop(self, rows: Rows, row: int) -> int:
        raw_s = rows[self._source]
        ahead = raw_s[row : row + _REPLAY_ROWS]
        recovered = ahead >= raw_s[row - 1]
        count = int(np.argmax(recovered)) if recovered.any() else len(ahead)
        wraps = not recovered.any() and (self._of_day or self._local) and raw_s[row - 1] - ahead[0] > HOUR_S / 2
        if count <= _STRAY_ROWS and not wraps and (recovered.any() or row > 10 * count):
            self._notes.add_at("Rows whose time falls back were left out", rows[PLACE][row : row + count])
            return count
        start = max(row - _REPLAY_ROWS, 0)
        marks = raw_s[start : row + count] + 1j * (rows[VOLTAGE] + rows[CURRENT])[start : row + count]
        if np.isin(marks[row - start :], marks[: row - start]).all() and not self._is_clock_change(raw_s, row):
            self._notes.add_at("Repeated rows were left out", rows[PLACE][row : row + count])
            return count
        # A logger's clock is set back by some seconds when it is synchronised.
        if self._source == TIMESTAMP and recovered.any() and raw_s[row - 1] - ahead[0] <= _CLOCK_CORRECTION_S:
            self._notes.add_at("Rows whose time falls back were left out", rows[PLACE][row : row + count])
            return count
        return 0

    def _is_clock_change(self, raw_s: Floats, row: int) -> bool:
        """Clocks change by an hour, in the night of certain days, and the logger keeps its pace."""
        if not (self._local and 0 < raw_s[row - 1] < 7e9):
            return False
        leap_s = raw_s[row] - raw_s[row - 1]
        around_s = np.diff(raw_s[max(row - 6, 0) : row + 6])
        pace_s = around_s[(around_s >= 0) & (around_s < HOUR_S)].max(initial=0)
        return bool(
            0 <= leap_s - np.copysign(HOUR_S, leap_s) <= 1.5 * pace_s
            and (raw_s[row - 1] + HOUR_S) % DAY_S < 5 * HOUR_S
            and clocks_change(raw_s[row - 1], raw_s[row], forward=leap_s > 0)
        )

    def _clock_change(self, raw_s: Floats, row: int, place: float) -> float:
        if not self._is_clock_change(raw_s, row):
            return 0.0
        self._notes.add_at("A leap of one hour was taken for a change of the clocks; set time_zone to be sure", [place])
        return float(np.copysign(HOUR_S, raw_s[row - 1] - raw_s[row]))

    def _restart(self, rows: Rows, row: int) -> float:
        before_s, now_s = rows[self._source][row - 1 : row + 1]
        place = rows[PLACE][row]
        if (
            self._source == TIME
            and TIMESTAMP in rows
            and (gap_s := np.diff(rows[TIMESTAMP][row - 1 : row + 1])[0]) >= 0
        ):
            self._notes.add_at("Test time starts again, and was carried on by the time stamps", [place])
            shift_s = float(before_s - now_s + gap_s)
            # A spreadsheet saves a duration without its days, and its stamps to the minute.
            if self._on_clock and abs(shift_s - DAY_S) < 60:
                return DAY_S
            self._note_pause(rows, row, gap_s)
            return shift_s
        if self._options.time_restarts:
            self._notes.add_at("Time starts again, and was carried on without a gap", [place])
            return float(before_s if 0 <= now_s < before_s - now_s else before_s - now_s)
        if self._of_day and before_s - now_s > DAY_S / 2 and before_s < DAY_S:
            self._notes.add_at("The time of day passes midnight, and a day was added", [place])
            return DAY_S
        raise InputError(
            f"Time falls back by {before_s - now_s:g} s at {self._notes.place(place)}. If the test goes on there, set "
            "time_restarts=continue. If the file holds several tests, split it or set sheet; "
            "if the clocks changed, set time_zone.",
            field="time_restarts",
        )

    def _note_pause(self, rows: Rows, row: int, gap_s: float) -> None:
        """Of the time between two runs of the test clock, what neither run can have covered is a pause."""
        before_s, now_s = rows[TIME][row - 1 : row + 1]
        pace_s = np.diff(rows[TIME][max(row - 6, 0) : row]).max(initial=0)
        paused_s = gap_s - (now_s if 0 <= now_s <= min(gap_s, before_s - now_s) else pace_s)
        to_the_minute = not (rows[TIMESTAMP][max(row - 6, 0) : row + 6] % 60).any()
        if paused_s > pace_s + _ROUNDING_S + 60 * to_the_minute:
            self._paused_s[rows[PLACE][row]] = round(float(paused_s), 3)
            self._notes.add_at("The test was paused before test time starts again", [rows[PLACE][row]])


def _runs_backwards(time_s: Floats) -> bool:
    return len(time_s) > 2 and time_s[0] > time_s[-1] and bool((np.diff(time_s) <= 0).all())
