"""Reads the time stamps of a file: their zone, the start and end of the test, and the pauses that they show."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from instruments.files.cleaning import time_channel
from instruments.files.layout import Layout
from instruments.files.notes import Notes, quoted
from instruments.files.options import DateOrder, ReadOptions
from instruments.files.pauses import PauseFinder, Pauses
from instruments.files.rows import Rows, changes, filled_forward
from instruments.files.times import parse_stamps
from instruments.files.vocabulary import TIMESTAMP
from procedures.presentation import format_duration
from procedures.recording import STEP_TIME, TIME, UNIX_TIME, Floats

_SLACK_S = 65  # spreadsheets cut stamps to the minute
_EPOCH = datetime(1970, 1, 1)


class WallClock:
    def __init__(self, layout: Layout, options: ReadOptions, notes: Notes, verbatim: bool) -> None:
        self._layout, self._notes = layout, notes
        self._date_order = options.date_order
        self._zone = None if layout.stamps_are_utc else options.time_zone
        self._is_utc = layout.stamps_are_utc or bool(self._zone)
        self._compared = time_channel(layout) != TIMESTAMP and not verbatim
        self._local_s, self._second_pass = -np.inf, False
        self._first: tuple[float, float] | None = None  # test time and stamp
        self._last = (0.0, 0.0)
        self._finder = PauseFinder(notes, not self._is_utc, time_channel(layout) == STEP_TIME)

    def to_utc(self, rows: Rows) -> Rows:
        if self._zone and TIMESTAMP in rows:
            local_s = rows[TIMESTAMP]
            early_s, late_s = (_localised(local_s, self._zone, choice) for choice in ("earliest", "latest"))
            # The hour that comes twice is the later one once the stamps have fallen back within it.
            fell = changes(filled_forward(local_s, self._local_s), self._local_s) < -60
            late = filled_forward(np.where(early_s == late_s, 0.0, np.where(fell, 1, np.nan)), self._second_pass)
            self._local_s, self._second_pass = filled_forward(local_s, self._local_s)[-1], bool(late[-1])
            rows[TIMESTAMP] = np.where(late > 0, late_s, early_s)
        return rows

    def observe(self, rows: Rows) -> None:
        if TIMESTAMP not in rows:
            return
        stamp_s, time_s = rows[TIMESTAMP], rows[TIME]
        if self._compared:
            self._finder.observe(rows)
        if self._is_utc:
            rows[UNIX_TIME] = stamp_s
        if (missing := np.isnan(stamp_s)).any():
            stamp_s, time_s = stamp_s[~missing], time_s[~missing]
        if not len(stamp_s):
            return
        if self._first is None:
            self._first = self._last = time_s[0], stamp_s[0]
        self._last = time_s[-1], stamp_s[-1]

    def pauses(self) -> Pauses:
        return self._finder.finish()

    def span(self, start_s: float, end_s: float) -> tuple[datetime | None, datetime | None]:
        """When the rows of these test times were taken: with a zone if it is known, else by the lab's clock."""
        if self._first is None:
            zero_s = self._zero_from_preamble()
            return self._moment(zero_s + start_s), self._moment(zero_s + end_s)
        tested_s, passed_s = (last - first for first, last in zip(self._first, self._last, strict=True))
        if self._compared and abs(passed_s - self._finder.leaps_s - tested_s) > 0.01 * tested_s + _SLACK_S:
            self._notes.add(
                f"Test time covers {format_duration(tested_s)} but the time stamps {format_duration(abs(passed_s))}. "
                "Test time was used; check time_unit."
            )
        return (
            self._moment(self._first[1] - self._first[0] + start_s),
            self._moment(self._last[1] - self._last[0] + end_s),
        )

    def _zero_from_preamble(self) -> float:
        header = self._layout.header
        match = header.profile.start and re.search(header.profile.start, header.preamble, re.IGNORECASE)
        if not match:
            return np.nan
        text = match[1].strip(' \t",;')
        usual = "dmy" if re.match(r"\d+\.", text) else header.profile.date_order or "mdy"
        orders: list[DateOrder] = [self._date_order] if self._date_order else [usual, "dmy", "mdy"]
        found = [parse_stamps(pl.Series([text]), order) for order in orders]
        zero_s = next((stamp_s for stamp_s in found if not np.isnan(stamp_s[0])), found[0])
        if np.isnan(zero_s[0]):
            self._notes.add(f"The start of the test, {quoted(text)}, could not be read as a date.")
        return float((_localised(zero_s, self._zone, "earliest") if self._zone else zero_s)[0])

    def _moment(self, stamp_s: float) -> datetime | None:
        if not 0 <= stamp_s < 7e9:
            return None
        moment = _EPOCH + timedelta(seconds=round(stamp_s, 3))
        return (
            moment.replace(tzinfo=UTC).astimezone(ZoneInfo(self._zone) if self._zone else UTC)
            if self._is_utc
            else moment
        )


def _localised(local_s: Floats, zone: str, ambiguous: str) -> Floats:
    stamps = pl.Series(local_s * 1e6).cast(pl.Int64, strict=False).cast(pl.Datetime("us"))
    zoned = stamps.dt.replace_time_zone(zone, ambiguous=pl.Series([ambiguous]), non_existent="null")
    return zoned.dt.epoch("us").to_numpy() / 1e6
