"""Keeps the rows that are readings, and says what became of the others."""

from collections.abc import Iterable, Iterator

import numpy as np

from instruments.files.columns import COLUMN_SETTINGS
from instruments.files.layout import Layout
from instruments.files.notes import Notes, quoted
from instruments.files.options import ReadOptions
from instruments.files.rows import PLACE, Rows, changes, filled_forward, select
from instruments.files.units import stated_unit
from instruments.files.vocabulary import STATE, TIMESTAMP
from procedures.errors import InputError
from procedures.recording import AMBIENT, CURRENT, PAUSED, STEP_TIME, TIME, VOLTAGE, cell_channels, probe_channels

_HIGHEST_V = 2000
_HIGHEST_A = 100_000
_SENSOR_RANGE_C = (-100, 1200)
_MOST_LOST = 0.2


def time_channel(layout: Layout) -> str:
    """The column that test time is taken from."""
    if TIME in layout.fields:
        return TIME
    stamp = layout.fields.get(TIMESTAMP)
    if stamp and stated_unit(stamp.heading) == "s":
        return TIMESTAMP  # "time/s", exported as absolute time
    # A cycler logs the end of each step, so its step times add up. A logger's need not.
    by_steps = STEP_TIME in layout.fields and (layout.header.profile.is_cycler or not layout.has_wall_clock)
    return STEP_TIME if by_steps else TIMESTAMP


class Cleaner:
    def __init__(self, layout: Layout, options: ReadOptions, notes: Notes) -> None:
        self._layout, self._options, self._notes = layout, options, notes
        self._time = time_channel(layout)
        self._temperatures = [*probe_channels(layout.fields), *({AMBIENT} & layout.fields.keys())]
        self._lost = dict.fromkeys((self._time, VOLTAGE, CURRENT), 0)
        self._first_lost: dict[str, float] = {}
        self._direction = np.nan
        self._turns = np.array(sorted(layout.turns)).T
        self._kept = self._loaded = self._undirected = 0
        self.data_rows = 0

    def clean(self, batches: Iterable[Rows], verbatim: bool) -> Iterator[Rows]:
        ready: Rows = {}  # held back, because the next batch may hold nothing but its temperatures
        for rows in batches:
            self._fix_current(rows)
            if not verbatim:
                self._blank_open_sensors(rows)
            if any(np.isnan(rows[name].sum()) for name in self._lost):
                rows = self._complete(rows, ready)
            else:
                self.data_rows += len(rows[PLACE])
            if len(rows[PLACE]):
                self._kept += len(rows[PLACE])
                self._check_range(rows, VOLTAGE, _HIGHEST_V, "V", "voltage_unit")
                self._check_range(rows, CURRENT, _HIGHEST_A, "A", "current_unit")
                if ready:
                    yield ready
                ready = self._signed(rows)
        self._check_losses(self._kept)
        yield ready

    def _fix_current(self, rows: Rows) -> None:
        fixed_a = self._options.fixed_current_a
        if fixed_a is not None:
            noted = rows.get(CURRENT, np.full(len(rows[PLACE]), np.nan))
            missing = np.isnan(noted) & ~np.isnan(rows[VOLTAGE])
            if (noted * fixed_a < 0).any() and not (noted * fixed_a > 0).any():
                fixed_a = -fixed_a  # the file has its own sign, which is dealt with as a whole
            rows[CURRENT] = np.where(missing, fixed_a, noted)
            text = f"The current was not measured but set to {self._options.fixed_current_a:g} A"
            self._notes.add_at(text, rows[PLACE][missing])

    def _blank_open_sensors(self, rows: Rows) -> None:
        low, high = _SENSOR_RANGE_C
        for name in [*probe_channels(rows), *({AMBIENT} & rows.keys())]:
            impossible = (rows[name] < low) | (rows[name] > high)
            if impossible.any():
                rows[name] = np.where(impossible, np.nan, rows[name])
                text = f"Temperatures outside {low} to {high} °C were taken for an open sensor and left out"
                self._notes.add_at(text, rows[PLACE][impossible])

    def _complete(self, rows: Rows, earlier: Rows) -> Rows:
        self.data_rows += int(np.count_nonzero(~np.isnan(rows[self._time])))
        has = {name: ~np.isnan(rows[name]) for name in self._lost}
        complete = has[self._time] & has[VOLTAGE] & has[CURRENT]
        incomplete = (has[VOLTAGE] | has[CURRENT]) & ~complete
        extras = [*self._temperatures, *cell_channels(rows)]
        aside = has[self._time] & ~has[VOLTAGE] & ~has[CURRENT]
        has_extra = np.any([~np.isnan(rows[name]) for name in extras], axis=0) if extras else np.zeros_like(aside)
        self._notes.add_at("Rows with a time but no reading were left out", rows[PLACE][aside & ~has_extra])
        for name in self._lost:
            places = rows[PLACE][incomplete & ~has[name]]
            incomplete &= has[name]
            self._lost[name] += len(places)
            if len(places):
                self._first_lost.setdefault(name, places[0])
            self._notes.add_at(f"Rows without a {self._word(name)} were left out", places)
        readings, others = select(rows, complete), select(rows, aside & has_extra)
        if complete.any() or earlier:
            self._merge(readings if complete.any() else earlier, others, extras)
        else:
            self._notes.add_at("Temperatures long before the first reading were left out", others[PLACE])
        return readings

    def _merge(self, readings: Rows, others: Rows, extras: list[str]) -> None:
        time_s, other_s = readings[self._time], others[self._time]
        after = np.minimum(np.searchsorted(readings[PLACE], others[PLACE]), len(time_s) - 1)
        before = np.maximum(after - 1, 0)
        nearest = np.where(np.abs(time_s[before] - other_s) <= np.abs(time_s[after] - other_s), before, after)
        for name in extras:
            free = np.isnan(readings[name][nearest]) & ~np.isnan(others[name])
            readings[name] = readings[name].copy()
            readings[name][nearest[free]] = others[name][free]
        self._notes.add_at("Temperatures on rows of their own were moved to the nearest reading", others[PLACE])

    def _check_range(self, rows: Rows, channel: str, highest: float, unit: str, key: str) -> None:
        values = rows[channel]
        if max(values.max(), -values.min()) > highest:
            row = int(np.argmax(np.abs(values) > highest))
            raise InputError(
                f"{values[row]:g} {unit} at {self._notes.place(rows[PLACE][row])} is no battery's "
                f"{self._word(channel)}. Set {key} or decimal_mark, or remove the line.",
                field=key,
            )

    def _signed(self, rows: Rows) -> Rows:
        if self._layout.unsigned:
            state, size_a = rows[STATE], np.abs(rows[CURRENT])
            loaded = size_a > 0.02 * size_a.max()
            self._loaded += int(np.count_nonzero(loaded))
            unknown = rows[PLACE][loaded & np.isnan(state)]
            self._undirected += len(unknown)
            self._notes.add_at("Rows whose state gives no direction were given that of the row before", unknown)
            direction = filled_forward(np.where(state == 0, np.nan, state), self._direction)
            self._direction = direction[-1]
            rows[CURRENT] = np.where((state == 0) | np.isnan(direction), rows[CURRENT], size_a * direction) + 0.0
        elif self._layout.turns:
            places, directions = self._turns
            latest = np.maximum(np.searchsorted(places, rows[PLACE], side="right") - 1, 0)
            rows[CURRENT] = np.abs(rows[CURRENT]) * directions[latest] + 0.0
        return rows

    def _check_losses(self, kept: int) -> None:
        name = max(self._lost, key=self._lost.__getitem__)
        lost = sum(self._lost.values())
        if lost > _MOST_LOST * (kept + lost) and (lost > 3 or not kept):
            key = COLUMN_SETTINGS.get(name, "time_column")
            other = {CURRENT: "fixed_current_a", TIMESTAMP: "date_order"}.get(name, "decimal_mark")
            raise InputError(
                f"{lost:,} of {kept + lost:,} rows have no readable {self._word(name)}, the first at "
                f"{self._notes.place(self._first_lost[name])}. Set {key} or {other}.",
                field=key,
            )
        if not kept:
            raise InputError("There are no rows with a time, a voltage and a current below the headings.")
        if self._undirected > max(3, 0.02 * self._loaded):
            raise InputError(
                f"The current has no sign, and in {self._undirected:,} rows column "
                f"{quoted(self._layout.fields[STATE].heading)} says neither charge nor discharge. Set state_column.",
                field="state_column",
            )

    @staticmethod
    def _word(channel: str) -> str:
        return {VOLTAGE: "voltage", CURRENT: "current"}.get(channel, "time")


def without_repeats(batches: Iterable[Rows], notes: Notes) -> Iterator[Rows]:
    last: Rows = {}
    for rows in batches:
        same = np.flatnonzero(changes(rows[TIME], last[TIME][0] if last else -np.inf) == 0)
        for name in rows.keys() - {PLACE, TIME, PAUSED}:
            now, before = rows[name][same], np.where(same > 0, rows[name][same - 1], last.get(name, np.nan))
            same = same[(now == before) | (np.isnan(now) & np.isnan(before))]
        last = select(rows, slice(-1, None))
        if len(same):
            notes.add_at("Repeated rows were left out", rows[PLACE][same])
            keep = np.ones(len(rows[PLACE]), bool)
            keep[same] = False
            rows = select(rows, keep)
        if len(rows[PLACE]):
            yield rows
