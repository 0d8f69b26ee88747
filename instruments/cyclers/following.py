"""Turns what a channel reports into the samples of its tests. It has no clock and stores nothing."""

import math
from dataclasses import dataclass, field, replace
from secrets import token_hex

import numpy as np

from instruments.cyclers.base import CyclerLink, Refused, Row, State, Status
from procedures import recording as channels
from procedures.recording import Samples, probe_channel
from procedures.steps import HOUR_S

_COLUMNS = (
    channels.TIME,
    channels.VOLTAGE,
    channels.CURRENT,
    channels.STEP_TIME,
    channels.STEP_COUNT,
    channels.CYCLE_COUNT,
    channels.CHARGE_COUNTER,
    channels.DISCHARGE_COUNTER,
    channels.PAUSED,
)
_SHORTEST_HOLE_S = 10.0
_SHORTEST_UNSEEN_PAUSE_S = 30.0  # less may be a cycler that is slow to refresh its values
_STAMP_GRAIN_S = 2.5
_JITTER_S = 2.0  # a test time that falls by more belongs to a new test


@dataclass
class Position:
    """How far one test has been followed. Stored with its samples, it lets another worker go on."""

    uid: str
    test: str
    name: str
    schedule: str
    began_s: float  # Unix time
    ending: str = ""  # the cycler's word for how it ended
    rows: int = 0
    fetched_rows: int = 0  # from the cycler's history
    holes_s: list[list[float]] = field(default_factory=list)  # each from and to, on the recording's time axis
    missed_end: bool = False
    was_freed: bool = False  # its channel has been seen free, so whatever runs there next is another test
    # Of the last row.
    time_s: float = 0.0
    test_time_s: float = 0.0
    wall_s: float = 0.0
    step_time_s: float = 0.0
    cycle: int = -1
    step: int = -1
    step_count: int = 0
    counters_ah: list[float] = field(default_factory=lambda: [0.0, 0.0])  # charge and discharge, as reported
    totals_ah: list[float] = field(default_factory=lambda: [0.0, 0.0])
    halted_s: float | None = None  # since when the test has been seen to stand still


@dataclass
class Piece:
    """New rows of one test, and the position after them."""

    channel: str
    position: Position
    rows: list[tuple[float, ...]] = field(default_factory=list)

    def samples(self) -> Samples:
        width = max(map(len, self.rows), default=len(_COLUMNS))
        table = np.array([row + (math.nan,) * (width - len(row)) for row in self.rows], float).reshape(-1, width)
        names = [*_COLUMNS, *map(probe_channel, range(1, width - len(_COLUMNS) + 1))]
        columns = dict(zip(names, table.T.copy(), strict=True))
        return Samples(columns | {channels.UNIX_TIME: (self.position.began_s + columns[channels.TIME]).round(3)})


class FollowedChannel:
    def __init__(self, link: CyclerLink, channel: str, period_s: float, position: Position | None = None) -> None:
        self._link, self._channel, self.position = link, channel, position
        self._hole_s = max(_SHORTEST_HOLE_S, 3 * period_s)
        self._rows: list[tuple[float, ...]] = []
        self._pieces: list[Piece] = []
        self._changed = False
        self._idle_test: str | None = None  # the old test that the channel showed when it was first seen
        self.trouble = ""  # why its history cannot be fetched

    def take(self) -> list[Piece]:
        """Return what is new since the last call."""
        self._close_piece()
        pieces, self._pieces = self._pieces, []
        return pieces

    def observe(self, status: Status, now_s: float) -> None:
        """Take in a status of this Unix time. With a history, this fetches one page of rows."""
        if status.state is State.OFFLINE or status.row is None:
            return
        self.trouble = ""
        if self.position and not self._is_same_test(self.position, status):
            if not self._wind_up(self.position):
                return
            # A history also holds a test that began and ended unseen.
            if status.state.is_under_way or (status.test and status.stored_rows):
                self._begin(status, status.row, now_s)
            else:
                return
        elif not self.position:
            self._idle_test = status.test if self._idle_test is None else self._idle_test
            ran_unseen = self._link.has_history and status.stored_rows and status.test != self._idle_test
            if status.state.is_under_way or ran_unseen:
                self._begin(status, status.row, now_s)
        if self.position and self._link.has_history:
            self._fetch(self.position, status)
        elif self.position:
            self._poll(self.position, status, status.row, now_s)

    def _is_same_test(self, at: Position, status: Status) -> bool:
        if self._link.has_history:
            return status.test == at.test
        if status.state is State.FREE:
            return True  # it ends the test, whatever name and time it still shows
        if at.was_freed and status.state.is_under_way:
            return False
        assert status.row
        return status.test == at.test and not (status.row.test_time_s or 0.0) < at.test_time_s - _JITTER_S

    def _begin(self, status: Status, row: Row, now_s: float) -> None:
        self._close_piece()
        age_s = row.test_time_s if row.test_time_s and math.isfinite(row.test_time_s) else 0.0
        began_s = round(now_s - min(max(age_s, 0.0), now_s))
        self.position = Position(token_hex(8), status.test, status.test_name, status.schedule, began_s)
        self._changed = True

    def _wind_up(self, at: Position) -> bool:
        """End a test that another has replaced. Return False while its last rows are still being fetched."""
        if at.ending:
            return True
        at.missed_end = True
        if self._link.has_history:
            try:
                at.missed_end = False
                if self._fetch_page(at):
                    return False
            except Refused:
                at.missed_end = True
        self._end(at, "replaced by the next test")
        return True

    def _end(self, at: Position, ending: str) -> None:
        if at.ending != ending:
            at.ending, self._changed = ending, True

    def _fetch(self, at: Position, status: Status) -> None:
        try:
            if at.fetched_rows < (status.stored_rows or 0):
                self._fetch_page(at)
        except Refused as refusal:
            self.trouble = str(refusal)
        is_over = not status.state.is_under_way and at.fetched_rows >= (status.stored_rows or 0)
        self._end(at, status.detail if is_over else "")

    def _fetch_page(self, at: Position) -> bool:
        rows = self._link.history(self._channel, at.test, at.fetched_rows)
        for row in rows:
            at.fetched_rows, self._changed = at.fetched_rows + 1, True
            if _is_whole(row):
                assert row.stamp_s is not None
                passed_s = row.step_time_s if _begins_step(at, row) else row.step_time_s - at.step_time_s
                stood_s = row.stamp_s - at.wall_s - passed_s if at.rows else 0.0
                is_summer_time = abs(stood_s - HOUR_S) < _STAMP_GRAIN_S
                paused_s = stood_s if stood_s > _STAMP_GRAIN_S and not is_summer_time else 0.0
                self._add(at, row, passed_s + paused_s, paused_s, row.stamp_s)
        return bool(rows)

    def _poll(self, at: Position, status: Status, row: Row, now_s: float) -> None:
        passed_s, away_s = (row.test_time_s or 0.0) - at.test_time_s, now_s - at.wall_s
        if status.state is not State.RUNNING:
            if at.halted_s is None:
                at.halted_s, self._changed = now_s, True
            if status.state is not State.PAUSED and not at.ending:
                # Without a time of its own, a free channel does not say when its test ended.
                at.missed_end = away_s > self._hole_s and not 0 <= passed_s <= self._hole_s
                if at.rows and not at.missed_end and 0 < passed_s <= self._hole_s and _is_whole(row):
                    at.test_time_s += passed_s
                    # A stopped channel may show empty counters, and the old ones again when it resumes.
                    charge_ah, discharge_ah = map(max, at.counters_ah, (row.charge_ah, row.discharge_ah))
                    last = row._replace(
                        step=0, step_time_s=0.0, current_a=0.0, charge_ah=charge_ah, discharge_ah=discharge_ah
                    )
                    self._add(at, last, passed_s, 0.0, now_s)
                self._end(at, status.detail)
            elif at.ending and passed_s > self._hole_s and not (at.missed_end or at.was_freed):  # it went on unseen
                at.missed_end, at.ending, self._changed = True, status.detail, True
            if status.state is State.FREE and not at.was_freed:
                at.was_freed = self._changed = True
            return
        if not (_is_whole(row) and math.isfinite(passed_s)) or (passed_s <= 0 and at.rows):
            return
        stood_s, paused_s = away_s - passed_s if at.rows else 0.0, 0.0
        if stood_s > (_SHORTEST_UNSEEN_PAUSE_S if at.halted_s is None else _JITTER_S):
            paused_s = stood_s  # the test's clock stood still
            interval_s = passed_s + stood_s
        else:
            interval_s = max(passed_s, 0.0)
            if at.rows and at.halted_s is not None:  # it ran on
                paused_s = min(max(now_s - at.halted_s, 0.0), interval_s)
        if min(interval_s - paused_s, away_s) > self._hole_s:
            at.holes_s = [*at.holes_s, [at.time_s, at.time_s + interval_s]]
        at.test_time_s, at.halted_s, at.ending, at.missed_end = at.test_time_s + passed_s, None, "", False
        self._add(at, row, interval_s, paused_s, now_s)

    def _add(self, at: Position, row: Row, interval_s: float, paused_s: float, wall_s: float) -> None:
        at.step_count += _begins_step(at, row)
        counted_ah = [now if math.isfinite(now) else 0.0 for now in (row.charge_ah, row.discharge_ah)]
        if at.rows:
            moved_ah = [
                now - last if now >= last else now for now, last in zip(counted_ah, at.counters_ah, strict=True)
            ]
            at.totals_ah = [at.totals_ah[0] + moved_ah[0], at.totals_ah[1] + moved_ah[1]]
        at.counters_ah, at.time_s, at.wall_s = counted_ah, at.time_s + interval_s, wall_s
        at.cycle, at.step, at.step_time_s = row.cycle, row.step, row.step_time_s
        at.rows, self._changed = at.rows + 1, True
        readings = round(at.time_s, 3), round(row.voltage_v, 6), round(row.current_a, 9), round(row.step_time_s, 3)
        totals_ah = round(at.totals_ah[0], 9), round(at.totals_ah[1], 9)
        self._rows.append((*readings, at.step_count, row.cycle, *totals_ah, paused_s, *row.probes_c))

    def _close_piece(self) -> None:
        if self.position and self._changed:
            self._pieces.append(Piece(self._channel, replace(self.position), self._rows))
        self._rows, self._changed = [], False


def _is_whole(row: Row) -> bool:
    return math.isfinite(row.voltage_v + row.current_a + row.step_time_s) and row.step_time_s >= 0


def _begins_step(at: Position, row: Row) -> bool:
    return (row.cycle, row.step) != (at.cycle, at.step) or row.step_time_s < at.step_time_s
