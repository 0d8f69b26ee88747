"""Reads the temperatures that a workbook keeps on sheets of their own, as cyclers do with auxiliary channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from instruments.files.frames import frames
from instruments.files.layout import Layout, Table, claims_of, plan_fields
from instruments.files.notes import Notes, quoted
from instruments.files.options import ReadOptions
from instruments.files.rows import Rows, select, stacked, to_rows
from instruments.files.vocabulary import CLOCK, DATE, TIMESTAMP
from procedures.errors import InputError
from procedures.recording import AMBIENT, CURRENT, TIME, Floats, probe_channel, probe_channels

_ROUNDING_S = 1.0  # most stamps are whole seconds


@dataclass(frozen=True)
class _Sheet:
    name: str
    clock: str  # the column that it shares with the readings
    time_s: Floats
    temperatures: Rows


class SideSheets:
    def __init__(self, tables: Sequence[Table], layout: Layout, options: ReadOptions, notes: Notes) -> None:
        self._layout, self._notes = layout, notes
        self._sheets: list[_Sheet] = []
        self._matched: set[str] = set()
        # A setting that names the temperature columns leaves no room for others.
        filled = {name for name, field in layout.fields.items() if field.example}
        self._wants_probes = not (options.temperature_columns or probe_channels(filled))
        self._wants_ambient = not (options.ambient_column or AMBIENT in filled)
        self._options = ReadOptions(temperature_unit=options.temperature_unit, decimal_mark=options.decimal_mark)
        self._probes = 0
        for headings in dict.fromkeys(tuple(header.headings) for _, header in tables):
            group = [(part, header) for part, header in tables if tuple(header.headings) == headings]
            name = ", ".join(quoted(part.sheet) for part, _ in group)
            try:
                self._load(name, [(part, replace(header, profile=layout.header.profile)) for part, header in group])
            except InputError as error:
                notes.add(f"The temperatures on {name} were left out: {error}")

    def _load(self, name: str, tables: Sequence[Table]) -> None:
        header = tables[0][1]
        claims = claims_of(header, self._options, Notes())
        wanted = probe_channels(claims) * self._wants_probes + [AMBIENT] * (self._wants_ambient and AMBIENT in claims)
        # A sheet about the test may say in one row how many temperature inputs there are.
        has_readings = any(claims[key].form == "number" and len(claims[key].cells) > 1 for key in wanted)
        if not has_readings or CURRENT in claims:
            return
        claims = {key: claim for key, claim in claims.items() if key in (*wanted, TIME, TIMESTAMP, DATE, CLOCK)}
        layout = Layout(tables, plan_fields(claims, header, self._options, Notes()), self._layout.date_order)
        clocks = [TIMESTAMP] * (layout.has_wall_clock and self._layout.has_wall_clock)
        if TIME in layout.fields and TIME in self._layout.fields:
            time, main = layout.fields[TIME], self._layout.fields[TIME]
            if time.assumed and main.form == "number":
                layout = replace(layout, fields=layout.fields | {TIME: replace(time, unit=main.unit)})
            clocks.append(TIME)
        rows = stacked([to_rows(frame, layout) for frame in frames(layout, Notes())])
        for clock in clocks:
            timed = select(rows, ~np.isnan(rows[clock]))
            if len(timed[clock]) > 1 and (np.diff(timed[clock]) >= 0).all():
                self._sheets.append(_Sheet(name, clock, timed[clock], {self._channel(k): timed[k] for k in wanted}))
                return
        raise InputError("they share no steadily rising time or time stamp with the readings.")

    def _channel(self, name: str) -> str:
        if name == AMBIENT:
            self._wants_ambient = False
            return name
        self._probes += 1
        return probe_channel(self._probes)

    def add_to(self, rows: Rows) -> Rows:
        """Each row gets the nearest temperature, unless that is further away than the sheet's usual pace."""
        for sheet in self._sheets:
            time_s, own_s = rows[sheet.clock], sheet.time_s
            after = np.clip(np.searchsorted(own_s, time_s), 1, len(own_s) - 1)
            nearest = after - (time_s - own_s[after - 1] < own_s[after] - time_s)
            near = np.abs(own_s[nearest] - time_s) <= max(np.median(np.diff(own_s)) / 2, _ROUNDING_S)
            rows |= {name: np.where(near, values[nearest], np.nan) for name, values in sheet.temperatures.items()}
            if near.any():
                self._matched.add(sheet.name)
        return rows

    def report(self) -> None:
        for sheet in self._sheets:
            self._notes.add(
                f"The temperatures on {sheet.name} were matched to the readings by their time. "
                "To leave them out, set sheet."
                if sheet.name in self._matched
                else f"The temperatures on {sheet.name} were left out: none was taken at the time of a reading."
            )
