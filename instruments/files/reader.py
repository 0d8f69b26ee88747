"""Reads a file in one pass of bounded batches: cells, numbers, readings, test time, steps, charge, sign."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from instruments.files.batteries import BatteryNames
from instruments.files.bdf import Annotations
from instruments.files.charge import ChargeTally
from instruments.files.cleaning import Cleaner, time_channel, without_repeats
from instruments.files.columns import COLUMN_SETTINGS, FileColumn
from instruments.files.counters import COUNTERS
from instruments.files.cycler_file import CyclerFile
from instruments.files.dropouts import without_dropouts
from instruments.files.frames import frames
from instruments.files.layout import Layout, Misread, claims_of, file_columns, find_tables, plan_layout
from instruments.files.lost_hours import with_lost_hours
from instruments.files.notes import Notes, quoted
from instruments.files.options import ReadOptions
from instruments.files.pauses import Pauses
from instruments.files.probes import UnusedProbes
from instruments.files.rows import PLACE, Rows, to_rows
from instruments.files.side_sheets import SideSheets
from instruments.files.sign import SignWitness
from instruments.files.source import open_parts
from instruments.files.spool import Spool
from instruments.files.steps import StepCounter
from instruments.files.survey import survey
from instruments.files.time_axis import TimeAxis
from instruments.files.units import UNITS, stated_unit, unit_of
from instruments.files.vocabulary import COUNTER, LABEL, STATE, STEP, TIMESTAMP
from instruments.files.wall_clock import WallClock
from procedures.errors import InputError
from procedures.recording import CURRENT, CYCLER_STATE, PAUSED, TIME, Floats, Recording, Samples, probe_channels

Progress = Callable[[float], None]
_ABOUT_CHARACTERS = 10_000
_NOT_CHANNELS = {PLACE, TIMESTAMP, STATE, STEP, COUNTER}


def read_file(path: Path | str, options: ReadOptions | None = None, progress: Progress | None = None) -> CyclerFile:
    """Raises InputError for whatever is wrong with the file. `progress` gets the fraction read, from 0 to 1."""
    path, options = Path(path), options or ReadOptions()
    with open_parts(path, options) as parts, np.errstate(invalid="ignore"):
        tables, others = find_tables(parts, options)
        other_sheets = [part.sheet for part, header in others if header.vital_columns == 3]
        sheets = [part.sheet for part, _ in tables]
        notes = Notes(sheets)
        for text in parts[0].notes:
            notes.add(text)
        if len(sheets) > 1:
            notes.add(f"The sheets {', '.join(map(quoted, sheets))} were read as one test. To read one, set sheet.")
        if other_sheets:
            notes.add(f"Readings on {', '.join(map(quoted, other_sheets))} were left out. To read those, set sheet.")
        layout = survey(plan_layout(tables, options, notes), options, notes)
        if not (options.temperature_columns or probe_channels(layout.fields)):
            _note_unread_temperatures(layout, notes)
        while True:
            attempt = notes.copy()
            _note_assumed_units(layout, attempt)
            # In a workbook of several tests, nothing says whose temperatures a sheet holds.
            side = SideSheets([] if other_sheets else others, layout, options, attempt)
            try:
                return _read(path.name, layout, side, options, attempt, progress or (lambda fraction: None))
            except Misread as correction:
                layout = correction.layout
                notes.add(str(correction))


def peek_columns(path: Path | str, options: ReadOptions | None = None) -> list[FileColumn]:
    """The header's columns, from the start of the file alone, even if one that we need is missing or misnamed."""
    options = options or ReadOptions()
    with open_parts(Path(path), options) as parts:
        tables, _ = find_tables(parts, options)
    try:
        return plan_layout(tables, options, Notes()).columns()
    except InputError:
        header = tables[0][1]
    try:
        claims = claims_of(header, options, Notes())
    except InputError:
        claims = claims_of(header, options.model_copy(update=dict.fromkeys(COLUMN_SETTINGS.values())), Notes())
    return file_columns(header, {name: (claim.index, unit_of(claim.unit) or "") for name, claim in claims.items()})


def _note_assumed_units(layout: Layout, notes: Notes) -> None:
    assumed = [f"{quoted(field.heading)} in {field.unit}" for field in layout.fields.values() if field.assumed]
    if assumed and not layout.header.profile.is_cycler:
        notes.add(
            f"Where the file names no unit, it was read as: {', '.join(assumed)}. "
            "If that is wrong, set time_unit, voltage_unit, current_unit or temperature_unit."
        )


def _note_unread_temperatures(layout: Layout, notes: Notes) -> None:
    unread = [
        quoted(column.heading)
        for column in layout.columns()
        # A bare C may be coulombs or a rate, and a bare F farads.
        if column.examples
        and not column.channel
        and {stated_unit(column.heading), unit_of(layout.header.units[column.number - 1])} & UNITS["temperature"].keys()
        and not re.search(r"^(?!.*temp).*[/(\[_ ][cf][)\]]?$", column.heading, re.IGNORECASE)
    ]
    if unread:
        notes.add(
            f"The temperatures in {', '.join(unread[:10])} were not read, because the heading does not say whose they "
            "are. Set temperature_columns or ambient_column."
        )


def _read(
    name: str, layout: Layout, side: SideSheets, options: ReadOptions, notes: Notes, progress: Progress
) -> CyclerFile:
    ours = layout.is_ours
    annotations, cleaner = Annotations(notes), Cleaner(layout, options, notes)
    clock = WallClock(layout, options, notes, verbatim=ours)
    # The warnings of a file of our own stand in it already.
    tally, witness = ChargeTally(layout, options, Notes() if ours else notes), SignWitness(layout, options, notes)
    steps, batteries, probes, spool = StepCounter(), BatteryNames(layout, notes), UnusedProbes(), Spool()

    def parsed() -> Iterator[Rows]:
        for frame in frames(layout, notes):
            if LABEL in layout.fields:
                annotations.collect(frame.cells[LABEL], frame.first_place)
            batteries.observe(frame)
            if len((rows := to_rows(frame, layout, notes))[PLACE]):
                yield clock.to_utc(side.add_to(rows))
            progress(frame.fraction * 0.99)
        batteries.report()

    batches = cleaner.clean(parsed(), verbatim=ours)
    if not ours:
        batches = with_lost_hours(without_dropouts(batches, notes), layout, notes)
    batches = TimeAxis(layout, options, notes).place(batches)
    paused_s = 0.0
    for rows in batches if ours else without_repeats(batches, notes):
        written = dict(rows) if ours else {}
        clock.observe(rows)
        witness.observe(rows)
        probes.observe(rows)
        tally.add(rows, steps.count(rows))
        rows |= {channel: written[channel] for channel in COUNTERS if channel in written}
        if STATE in rows:
            rows[CYCLER_STATE] = rows[STATE]
        if PAUSED in rows:
            paused_s += float(np.nansum(rows[PAUSED]))
        spool.add({channel: values for channel, values in rows.items() if channel not in _NOT_CHANNELS})

    side.report()
    tally.finish()
    flipped = witness.must_flip(trusted=ours)
    charge_ah, discharge_ah = tally.totals(flipped)
    if layout.stamps_contradict_time and not tally.counters_usable:
        raise InputError(
            f"Column {quoted(layout.fields[time_channel(layout)].heading)} and the time stamps run at different "
            "speeds. Set time_column=none to go by the stamps, or time_unit to go by that column.",
            field="time_column",
        )
    channels = set(spool.filled)
    if not ours:
        channels -= probes.channels(layout, options, notes) | set(() if tally.counters_usable else COUNTERS)
    pauses = clock.pauses()
    finish = _Finish(channels, flipped, tally.swaps_counters(flipped), pauses)
    chunks = spool.chunks(finish, pauses.wall_time_s)
    start_s, end_s = spool.ends_s
    started_at, ended_at = clock.span(start_s, end_s)
    warnings = annotations.warnings + [text for text in notes.warnings() if text not in annotations.warnings]
    progress(1.0)
    return CyclerFile(
        name=name,
        format=layout.header.profile.format,
        recording=Recording(chunks, annotations.labels, warnings),
        columns=layout.columns(),
        started_at=started_at,
        ended_at=ended_at,
        duration_s=end_s - start_s - (paused_s if PAUSED in layout.fields else 0),
        paused_s=paused_s + pauses.total_s,
        rows=cleaner.data_rows,
        voltage_min_v=float(witness.lowest_v),
        voltage_max_v=float(witness.highest_v),
        discharge_ah=discharge_ah,
        charge_ah=charge_ah,
        about=(layout.parts[0][0].about or layout.header.preamble)[:_ABOUT_CHARACTERS],
        header_lines=None if layout.header.layers or layout.turns else layout.header.skipped_lines,
        settled=_settled(layout, options, flipped, min(charge_ah, discharge_ah) > 0.01 * (charge_ah + discharge_ah)),
    )


def _settled(layout: Layout, options: ReadOptions, flipped: bool, flows_both_ways: bool) -> ReadOptions:
    decided: dict[str, str] = {"date_order": layout.date_order}
    # A state column speaks for every part of the file. A current with one sign so far may yet turn out to have none.
    if flows_both_ways and STATE not in layout.fields:
        decided["discharge_sign"] = "positive" if flipped else "negative"
    return options.model_copy(update=decided)


@dataclass(frozen=True)
class _Finish:
    """Applies to a chunk what was decided only at the end of the file."""

    channels: set[str]
    flipped: bool
    counters_swapped: bool
    pauses: Pauses

    def __call__(self, columns: dict[str, Floats], first_row: int) -> Samples:
        columns = {name: values for name, values in columns.items() if name in self.channels}
        if self.flipped:
            columns[CURRENT] = 0.0 - columns[CURRENT]
        if self.counters_swapped and self.channels.issuperset(COUNTERS):
            columns[COUNTERS[0]], columns[COUNTERS[1]] = columns[COUNTERS[1]], columns[COUNTERS[0]]
        if PAUSED in self.channels:
            columns.setdefault(PAUSED, np.zeros(len(columns[TIME])))
        self.pauses.insert(columns, first_row)
        return Samples(columns)
