"""Turns a batch of cells into columns of numbers in s, V, A, Ah and °C."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from instruments.files.frames import Frame
from instruments.files.layout import Field, Layout
from instruments.files.notes import Notes, quoted
from instruments.files.numbers import parse_numbers, trimmed
from instruments.files.options import DateOrder
from instruments.files.times import parse_durations, parse_stamps, stamps_from_numbers
from instruments.files.units import to_base_unit
from instruments.files.vocabulary import (
    BATTERY,
    CLOCK,
    DATE,
    DAY,
    DISCHARGE_CURRENT,
    LABEL,
    STATE,
    TIMESTAMP,
    direction_of,
)
from procedures.recording import CURRENT, TIME, VOLTAGE, Floats, cell_channels

# Columns of equal length by channel or purpose. PLACE says where in the file each row stood.
Rows = dict[str, Floats]
PLACE = "place"

_NO_READING = r"(?i)^(|-+|n/?a|nan|null|none)$"
_LARGEST = 1e15  # instruments write 9.9e37 for "over range"


def to_rows(frame: Frame, layout: Layout, notes: Notes | None = None) -> Rows:
    """NaN where a cell is empty or unreadable. The second is noted."""
    rows = {PLACE: np.arange(frame.first_place, frame.first_place + len(frame.cells), dtype=float)}
    unreadable = {}
    for channel, field in layout.fields.items():
        if channel in (LABEL, BATTERY):
            continue
        cells = frame.cells[channel]
        values = _directions(cells) if channel == STATE else _values(cells, field, channel, layout.date_order)
        if not (values.min() > -_LARGEST and values.max() < _LARGEST) and channel != STATE:
            values = np.where(np.abs(values) < _LARGEST, values, np.nan)
            unreadable[channel] = np.isnan(values) & _filled(cells)
        rows[channel] = values
    if notes and unreadable:
        _note_unreadable(unreadable, rows, layout, notes)
    if DATE in rows:
        rows[TIMESTAMP] = filled_forward(rows.pop(DATE)) + rows.pop(CLOCK)
    if DAY in rows:
        rows[TIME] = filled_forward(rows.pop(DAY)) + rows[TIME]
    if DISCHARGE_CURRENT in rows:
        # The column of the direction that is not in use may be empty.
        halves_a = np.array([np.abs(rows[CURRENT]), -np.abs(rows.pop(DISCHARGE_CURRENT))])
        rows[CURRENT] = np.where(np.isnan(halves_a).all(axis=0), np.nan, np.nansum(halves_a, axis=0) + 0.0)
    if VOLTAGE not in rows and (cells_v := [rows[name] for name in cell_channels(rows)]):
        # A cell that reads exactly 0 V was missed.
        rows[VOLTAGE] = np.where(np.all(cells_v, axis=0), np.round(np.sum(cells_v, axis=0), 9), np.nan)
    if layout.battery:
        return select(rows, (trimmed(frame.cells[BATTERY]) == layout.battery).fill_null(False).to_numpy())
    return rows


def _values(cells: pl.Series, field: Field, channel: str, order: DateOrder) -> Floats:
    if field.form == "duration":
        return parse_durations(cells, field.unit)
    if field.form != "number":
        return parse_stamps(cells, order)
    numbers = parse_numbers(cells, field.decimal_mark, field.suffix).to_numpy()
    return stamps_from_numbers(numbers, field.unit) if channel == TIMESTAMP else to_base_unit(numbers, field.unit)


def _directions(cells: pl.Series) -> Floats:
    words = cells.drop_nulls().unique().head(1000)
    directions = {word: direction_of(word.strip(' \t"')) for word in words}
    if not directions:
        return np.full(len(cells), np.nan)
    return cells.replace_strict(directions, default=None, return_dtype=pl.Float64).to_numpy()


def _filled(cells: pl.Series) -> NDArray[np.bool_]:
    filled = ~trimmed(cells).str.contains(_NO_READING) if cells.dtype == pl.String else cells.is_not_nan()
    return filled.fill_null(False).to_numpy()


def _note_unreadable(unreadable: dict[str, NDArray[np.bool_]], rows: Rows, layout: Layout, notes: Notes) -> None:
    has_number = np.any([~np.isnan(values) for name, values in rows.items() if name not in (PLACE, STATE)], axis=0)
    is_text = np.any(list(unreadable.values()), axis=0) & ~has_number
    notes.add_at("Lines that are not readings were left out", rows[PLACE][is_text])
    for channel, bad in unreadable.items():
        text = f"Unreadable cells in column {quoted(layout.fields[channel].heading)} count as empty"
        notes.add_at(text, rows[PLACE][bad & has_number])


def select(rows: Rows, which: slice | NDArray[np.bool_]) -> Rows:
    return {name: values[which] for name, values in rows.items()}


def stacked(batches: Sequence[Rows]) -> Rows:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def filled_forward(values: Floats, before: float = np.nan) -> Floats:
    missing = np.isnan(values)
    if not missing.any():
        return values
    latest = np.maximum.accumulate(np.where(missing, -1, np.arange(len(values))))
    return np.where(latest < 0, before, values[latest])


def changes(values: Floats, before: float | None) -> Floats:
    """Each value minus the one before it. Without `before`, the first change is zero."""
    found = np.empty_like(values)
    np.subtract(values[1:], values[:-1], out=found[1:])
    found[:1] = 0 if before is None else values[:1] - before
    return found


class Surroundings:
    """Hands on each row of a stream once, together with `around` rows on either side, without copying a batch.

    Each part is some rows, and the first and the stop row of those among them whose turn it is.
    """

    def __init__(self, around: int) -> None:
        self._around = around
        self._tail: Rows = {}
        self._first = 0

    def add(self, rows: Rows) -> Iterator[tuple[Rows, int, int]]:
        around, first = self._around, self._first
        if self._tail and _length(rows) > 2 * around:
            yield stacked([self._tail, select(rows, slice(2 * around))]), first, _length(self._tail) + around
            first = around
        elif self._tail:
            rows = stacked([self._tail, rows])
        stop = max(_length(rows) - around, first)
        kept = max(stop - around, 0)
        self._tail, self._first = {name: values[kept:].copy() for name, values in rows.items()}, stop - kept
        if stop > first:
            yield rows, first, stop

    def end(self) -> Iterator[tuple[Rows, int, int]]:
        if self._tail:
            yield self._tail, self._first, _length(self._tail)


def _length(rows: Rows) -> int:
    return len(next(iter(rows.values())))


class Changes:
    """How each row of a stream differs from the one before. A row without a reading has not changed."""

    def __init__(self) -> None:
        self._last: dict[str, float] = {}

    def of(self, channel: str, values: Floats) -> Floats:
        values = filled_forward(values, self._last.get(channel, np.nan))
        found = changes(values, self._last.get(channel))
        self._last[channel] = values[-1]
        return found
