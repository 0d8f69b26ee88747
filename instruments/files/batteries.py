"""Keeps a table that holds the readings of several batteries from being read as one battery."""

import numpy as np

from instruments.files.frames import Frame
from instruments.files.layout import Layout
from instruments.files.notes import Notes, quoted
from instruments.files.numbers import trimmed
from instruments.files.rows import Rows
from instruments.files.vocabulary import BATTERY
from procedures.errors import InputError
from procedures.recording import CURRENT, VOLTAGE, Floats

_MOST_BATTERIES = 64
_FEWEST_ROUNDS = 8


class BatteryNames:
    """Watches the column that says whose reading a row is."""

    def __init__(self, layout: Layout, notes: Notes) -> None:
        self._layout, self._notes = layout, notes
        self._names: dict[str, None] = {}
        self._last: str | None = None
        self._turns = 0

    def observe(self, frame: Frame) -> None:
        if BATTERY not in self._layout.fields:
            return
        heading = self._layout.fields[BATTERY].heading
        turns = trimmed(frame.cells[BATTERY].drop_nulls().rle().struct.field("value"))
        turns = turns.filter((turns != "") & (turns != heading))
        if len(turns):
            self._turns += len(turns) - (turns[0] == self._last)
            self._last = turns[-1]
            if len(self._names) < _MOST_BATTERIES:
                self._names |= dict.fromkeys(turns.unique(maintain_order=True).head(_MOST_BATTERIES))
        if not self._layout.battery and 1 < len(self._names) < self._turns - 1:
            raise InputError(f"The rows take turns between several batteries. {self._choice()}", field="battery")

    def report(self) -> None:
        wanted = self._layout.battery
        if wanted and wanted not in self._names:
            raise InputError(f"No row is of battery {quoted(wanted)}. {self._choice()}", field="battery")
        if len(self._names) > 1 and wanted:
            self._notes.add(f"Only the rows of battery {quoted(wanted)} were read.")
        elif len(self._names) > 1:
            self._notes.add(f"The rows were read as one battery's, though they name several. {self._choice()}")

    def _choice(self) -> str:
        return (
            f"Column {quoted(self._layout.fields[BATTERY].heading)} names {', '.join(map(quoted, self._names))}. "
            "Set battery to one of them, or battery_column=none if all rows are of one battery."
        )


def refuse_unnamed_turns(rows: Rows, time_s: Floats, layout: Layout) -> None:
    """Batteries take turns if the voltage zigzags in rounds, and no pulsing current can be the cause."""
    voltage_v, current_a = rows[VOLTAGE][:2000], rows[CURRENT][:2000]
    if len(voltage_v) < 2 * _FEWEST_ROUNDS:
        return
    zigzag_v = np.median(np.abs(np.diff(voltage_v)))
    if zigzag_v < 0.001 * np.median(np.abs(voltage_v)):
        return
    is_steady = np.median(np.abs(np.diff(current_a))) <= 0.02 * np.median(np.abs(current_a))
    shared_times = np.mean(np.diff(time_s[:2000]) == 0)
    for count in range(2, min(len(voltage_v) // _FEWEST_ROUNDS, _MOST_BATTERIES) + 1):
        if np.median(np.abs(voltage_v[count:] - voltage_v[:-count])) < zigzag_v / 4:
            if is_steady or shared_times > 0.9 * (count - 1) / count or _has_a_column_of(count, layout):
                raise InputError(
                    f"The rows seem to take turns between {count} batteries. Set battery_column to the column that "
                    "tells them apart, or to none if all rows are of one battery.",
                    field="battery_column",
                )
            return


def _has_a_column_of(count: int, layout: Layout) -> bool:
    """Whether a column that is not read goes through so many names, round after round."""
    read = {field.index for field in layout.fields.values()}
    columns = [cells[:100] for index, cells in enumerate(layout.header.cells()) if index not in read]
    return any(len(set(cells)) == count and cells[count:] == cells[:-count] for cells in columns)
