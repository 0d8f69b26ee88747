"""Gives durations back the hours, or days, that a spreadsheet dropped when it saved them as mm:ss or hh:mm:ss."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from instruments.files.layout import Field, Layout
from instruments.files.notes import Notes, quoted
from instruments.files.rows import PLACE, Changes, Rows
from instruments.files.times import DAY_S, HOUR_S
from instruments.files.vocabulary import STATE, STEP, TIMESTAMP
from procedures.recording import CURRENT, CYCLE_COUNT, STEP_COUNT, STEP_TIME, TIME, Floats

_PACE_ROWS = 3
_SLACK_S = {TIME: 1.5, TIMESTAMP: 65}  # a spreadsheet cuts stamps to the minute


def with_lost_hours(batches: Iterable[Rows], layout: Layout, notes: Notes) -> Iterator[Rows]:
    durations = [
        _Duration(channel, field, notes)
        for channel in (TIME, STEP_TIME)
        if (field := layout.fields.get(channel)) and field.form == "duration"
        if channel == STEP_TIME or _lacks_hours(field)
    ]
    for rows in batches:
        for duration in durations:
            duration.restore(rows)
        yield rows


def _lacks_hours(field: Field) -> bool:
    return field.unit != "h:m" and bool(re.fullmatch(r"[0-5]?\d:\d\d([.,]\d+)?", field.example))


class _Duration:
    def __init__(self, channel: str, field: Field, notes: Notes) -> None:
        self._channel, self._notes = channel, notes
        self._period_s, lost = (HOUR_S, "hours") if _lacks_hours(field) else (DAY_S, "days")
        self._note = f"Column {quoted(field.heading)} has lost its {lost}, which were put back"
        self._changes = Changes()
        self._added_s = 0.0
        self._paces_s = np.zeros(_PACE_ROWS)

    def restore(self, rows: Rows) -> None:
        moved_s = self._changes.of(self._channel, rows[self._channel])
        clock = next((name for name in (TIME, TIMESTAMP) if name in rows and name != self._channel), None)
        passed_s = self._changes.of(clock, rows[clock]) if clock else moved_s % self._period_s
        paces_s = np.concatenate([self._paces_s, passed_s])
        self._paces_s = paces_s[-_PACE_ROWS:].copy()
        pace_s = np.max([paces_s[first : first - _PACE_ROWS] for first in range(_PACE_ROWS)], axis=0)
        # Where no other clock tells, only a logger that keeps its pace shows that the duration goes on.
        lost = ((moved_s < 0) & (moved_s + self._period_s <= 1.5 * pace_s) & (clock != TIME)).astype(float)
        if clock:
            periods = np.round((passed_s - moved_s) / self._period_s)
            fits = (np.abs(passed_s - moved_s - periods * self._period_s) <= _SLACK_S[clock]) & (periods >= 0)
            if clock == TIMESTAMP:
                # At a quick pace, whole hours between two stamps are a pause or a change of the clocks.
                is_slow = np.maximum(pace_s, np.append(passed_s[1:], 0)) > self._period_s / 2
                fits &= is_slow | (periods == (moved_s < 0))
            lost[fits] = periods[fits]
        opens = np.zeros(len(lost), bool)
        if self._channel == STEP_TIME:
            opens = self._opens_step(rows, moved_s) | ((moved_s < 0) & (lost == 0))
            lost[opens] = 0
        if self._added_s or lost.any():
            added_s = self._added_s + np.cumsum(lost * self._period_s)
            added_s -= np.maximum.accumulate(np.where(opens, added_s, 0))
            rows[self._channel], self._added_s = rows[self._channel] + added_s, added_s[-1]
            self._notes.add_at(self._note, rows[PLACE][lost > 0])

    def _opens_step(self, rows: Rows, moved_s: Floats) -> NDArray[np.bool_]:
        opens = np.zeros(len(moved_s), bool)
        for name in rows.keys() & {STEP, STEP_COUNT, CYCLE_COUNT, STATE}:
            opens |= np.abs(self._changes.of(name, rows[name])) > 0
        if not rows.keys() & {STEP, STEP_COUNT}:
            # Many steps last whole hours.
            size_a = np.abs(rows[CURRENT])
            opens |= (moved_s <= 0) & (
                np.abs(self._changes.of(CURRENT, rows[CURRENT])) > 0.3 * size_a + 0.01 * size_a.max()
            )
        return opens
