"""Plans how a file is to be read: its sheets, its columns, and each column's unit and way of writing numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from instruments.files.columns import COLUMN_SETTINGS, Claim, FileColumn, choose_columns, listing, stamp_unit
from instruments.files.header import Header, find_table
from instruments.files.notes import Notes, quoted
from instruments.files.numbers import proven_mark, split_unit
from instruments.files.options import DateOrder, ReadOptions
from instruments.files.parts import Part
from instruments.files.times import LABVIEW_S, UNIX_TICKS, are_unknown_stamps, lacks_a_part, names_zone
from instruments.files.units import UNITS, unit_of
from instruments.files.vocabulary import BATTERY, CLOCK, DATE, DAY, DIMENSIONS, LABEL, STATE, TIMESTAMP
from procedures.errors import InputError
from procedures.recording import CURRENT, STEP_TIME, TIME, VOLTAGE, cell_channels

Table = tuple[Part, Header]


@dataclass(frozen=True)
class Field:
    """A column that is read."""

    index: int
    heading: str
    form: str  # see `times.form_of`
    unit: str = ""
    assumed: bool = False  # nobody stated the unit
    decimal_mark: str | None = None
    suffix: str = ""  # the unit, where it is written in every cell
    example: str = ""


@dataclass(frozen=True)
class Layout:
    parts: Sequence[Table]
    fields: dict[str, Field]
    date_order: DateOrder = "dmy"
    unsigned: bool = False  # the state column gives the current its direction
    turns: Sequence[tuple[float, float]] = ()  # or it has these directions, each from a place on
    battery: str | None = None  # whose rows are read, if not all
    time_is_confirmed: bool = False  # its unit, by the stamps or the counters
    counter_is_confirmed: bool = False
    stamps_contradict_time: bool = False

    @property
    def header(self) -> Header:
        return self.parts[0][1]

    @property
    def is_ours(self) -> bool:
        """What we wrote ourselves is normalised already, and must come back as it was."""
        return LABEL in self.fields and self.fields[LABEL].example.startswith("{")

    @property
    def has_wall_clock(self) -> bool:
        return TIMESTAMP in self.fields or DATE in self.fields

    @property
    def stamps_are_utc(self) -> bool:
        stamp = self.fields.get(TIMESTAMP)
        return bool(stamp and (stamp.unit in (*UNIX_TICKS, LABVIEW_S) or names_zone(stamp.example)))

    def columns(self) -> list[FileColumn]:
        return file_columns(self.header, {channel: (field.index, field.unit) for channel, field in self.fields.items()})


class Misread(Exception):
    """The whole of a file shows that it must be read again, with another layout."""

    def __init__(self, layout: Layout, note: str) -> None:
        super().__init__(note)
        self.layout = layout


def file_columns(header: Header, read: dict[str, tuple[int, str]]) -> list[FileColumn]:
    channels, units = {index: channel for channel, (index, _) in read.items()}, dict(read.values())
    return [
        FileColumn(index + 1, heading, channels.get(index), units.get(index, ""), tuple(cells[:3]))
        for index, (heading, cells) in enumerate(zip(header.headings, header.cells(), strict=True))
        if heading or cells
    ]


def find_tables(parts: Sequence[Part], options: ReadOptions) -> tuple[list[Table], list[Table]]:
    """The parts that hold the test, and the other sheets that have a table."""
    tables, failures = [], []
    for part in parts:
        try:
            tables.append(find_table(part, options))
        except InputError as error:
            failures.append(error)
    if not tables:
        raise failures[0]
    # A sheet of statistics has the same columns as the records, for one row of each cycle.
    tables = [table for table in tables if not re.search("statis|summary", table[0].sheet, re.IGNORECASE)] or tables
    best = max(tables, key=lambda table: (table[1].vital_columns, table[0].rows))[1]
    same = [table for table in tables if (table[1].headings, table[1].units) == (best.headings, best.units)]
    return same, [table for table in tables if table not in same]


def claims_of(header: Header, options: ReadOptions, notes: Notes) -> dict[str, Claim]:
    return choose_columns(header.headings, header.units, header.cells(), header.profile, options, notes)


def plan_layout(tables: Sequence[Table], options: ReadOptions, notes: Notes) -> Layout:
    header = tables[0][1]
    claims = claims_of(header, options, notes)
    _require_columns(claims, header, options)
    if VOLTAGE not in claims:
        notes.add("The file has no total voltage. The cells' voltages were added up, as of cells in series.")
    if options.battery and BATTERY not in claims:
        raise InputError("No column names the battery. Set battery_column.", field="battery_column")
    return Layout(tables, plan_fields(claims, header, options, notes), battery=options.battery)


def plan_fields(claims: dict[str, Claim], header: Header, options: ReadOptions, notes: Notes) -> dict[str, Field]:
    numbers = [split_unit(cell)[0] for row in header.sample[::4] for cell in row]
    file_mark = proven_mark(numbers)
    fields = {}
    for channel, claim in claims.items():
        field = Field(claim.index, claim.heading, claim.form or "number", example=next(iter(claim.cells), ""))
        if channel in (STATE, LABEL, BATTERY):
            field = replace(field, form="text")
        elif channel in (TIMESTAMP, DATE):
            field = replace(field, unit=(stamp_unit(claim) or "") if field.form == "number" else "")
            if field.unit == LABVIEW_S:
                notes.add(f"Column {quoted(field.heading)} was read as seconds since 1904, as LabVIEW counts them.")
        else:
            timed = channel in (TIME, STEP_TIME, CLOCK) and field.form == "duration"
            field = _with_unit(replace(field, form="duration" if timed else "number"), channel, claim, options, notes)
        if field.form == "number":
            field = _with_mark(field, claim, file_mark, header, options, notes)
        fields[channel] = field
    return fields


def _require_columns(claims: dict[str, Claim], header: Header, options: ReadOptions) -> None:
    missing = [purpose for purpose in (VOLTAGE, CURRENT) if purpose not in claims]
    if CURRENT in missing and options.fixed_current_a is not None:
        missing.remove(CURRENT)
    if VOLTAGE in missing and cell_channels(claims) and not options.voltage_column:
        missing.remove(VOLTAGE)
    if not claims.keys() & {TIME, TIMESTAMP, DATE, STEP_TIME}:
        missing.insert(0, TIME)
    if missing:
        keys = [COLUMN_SETTINGS[purpose] for purpose in missing]
        other_way = ", or fixed_current_a if the current was not noted" if missing == [CURRENT] else ""
        raise InputError(
            f"No column for {' or '.join(DIMENSIONS[purpose] for purpose in missing)} was recognised. "
            f"Set {' and '.join(keys)}{other_way}. {listing(header.headings)}",
            field=keys[0],
        )
    filled = [max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in header.sample]
    # A cycler may write cells that it does not name, but its decimal points show that the commas are separators.
    trusted = header.profile.is_cycler and any(re.fullmatch(r"\d+\.\d+", cell) for row in header.sample for cell in row)
    if not trusted and sum(width > len(header.headings) for width in filled) > len(filled) / 2:
        raise InputError(
            f"The rows below line {header.skipped_lines} have more cells than the {len(header.headings)} headings. "
            "If the decimal mark is a comma, save the file with semicolons or tabs between the cells."
        )


def _with_unit(field: Field, channel: str, claim: Claim, options: ReadOptions, notes: Notes) -> Field:
    dimension = "time" if channel == CLOCK else DIMENSIONS.get(channel) or DIMENSIONS.get(claim.purpose)
    if channel == DAY or not dimension:
        return replace(field, unit="d" if channel == DAY else "")
    key, units = f"{dimension}_unit", UNITS[dimension]
    stated, told = unit_of(claim.unit), getattr(options, key)
    # A setting corrects the main column. Step time and cell voltages follow it only if they name no unit.
    unit = (stated or told) if channel == STEP_TIME or channel.startswith("cell") else (told or stated)
    if field.form == "duration":
        return replace(field, unit=_clock_unit(claim, unit, notes))
    if (claim.unit or unit) and (unit not in units or ":" in unit):
        raise InputError(
            f"The numbers of column {quoted(claim.heading)} cannot be read in the unit {quoted(told or claim.unit)}. "
            f"Set {key} to one of {', '.join(name for name in units if ':' not in name)}.",
            field=key,
        )
    if channel == TIME and not unit and are_unknown_stamps(claim.cells):
        raise InputError(
            f"{quoted(claim.cells[0])} in column {quoted(claim.heading)} looks like a date and time in an unknown "
            "order. Save it with the full year first, or set time_unit if it is elapsed time.",
            field=key,
        )
    if dimension == "temperature" and not unit and _are_kelvin(claim.cells):
        notes.add(f"Column {quoted(claim.heading)} names no unit. By its size it was read in kelvin.")
        unit = "K"
    return replace(field, unit=unit or next(iter(units)), assumed=not unit)


def _are_kelvin(cells: Sequence[str]) -> bool:
    """Whole numbers of this size may be tenths of a degree."""
    return bool(cells) and all(re.fullmatch(r"(2[3-9]|3[0-6])\d[.,]\d+", cell) for cell in cells[:40])


def _clock_unit(claim: Claim, unit: str | None, notes: Notes) -> str:
    if not any(map(lacks_a_part, claim.cells)):
        return "h:m:s"
    if unit in ("h", "h:m", "m:s", "min"):
        return "h:m" if unit in ("h", "h:m") else "m:s"
    if claim.purpose == CLOCK:
        return "h:m"
    # A stopwatch would have started at zero.
    if all(map(lacks_a_part, claim.cells)) and 5 <= int(claim.cells[0].split(":")[0]) < 24:
        notes.add(f"Column {quoted(claim.heading)} was read as the time of day. If not, set time_unit=m:s.")
        return "h:m"
    raise InputError(
        f"{quoted(next(filter(lacks_a_part, claim.cells)))} in column {quoted(claim.heading)} can be hours and minutes "
        "or minutes and seconds. Set time_unit to h:m or m:s.",
        field="time_unit",
    )


def _with_mark(
    field: Field, claim: Claim, file_mark: str | None, header: Header, options: ReadOptions, notes: Notes
) -> Field:
    cells = [split_unit(cell)[0] for cell in claim.cells]
    mark = {"point": ".", "comma": ",", None: None}[options.decimal_mark] or proven_mark(cells) or file_mark
    doubtful = next((cell for cell in cells if re.fullmatch(r"[+-]?\d+[.,]\d{3}", cell)), None)
    if not mark and doubtful:
        mark = "." if "." in doubtful or header.separator == "," else ","
        # Where commas separate the cells, they are not the decimal mark. Nor does a battery have 3,700 V.
        if header.separator != "," and (field.unit not in ("V", "A", "degC", "Ah") and mark == "," or _milli(field)):
            raise InputError(
                f"The mark in {quoted(doubtful)} in column {quoted(field.heading)} can be a decimal mark or stand "
                "between thousands. Set decimal_mark to point or comma.",
                field="decimal_mark",
            )
        if mark == ",":
            notes.add("The comma was taken for the decimal mark. If it is not, set decimal_mark=point.")
    return replace(field, decimal_mark=mark, suffix=split_unit(field.example)[1])


def _milli(field: Field) -> bool:
    return field.unit in ("mV", "mA", "mAh", "ms")
