"""Finds the line of headings, below whatever titles there are, and the separator between its cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from instruments.files import limits
from instruments.files.columns import COLUMN_SETTINGS, TEMPORAL, claims_by_name, find_column
from instruments.files.numbers import is_number
from instruments.files.options import ReadOptions
from instruments.files.parts import Blocks, Part
from instruments.files.profiles import Profile, profile_of
from instruments.files.profiles.profile import Layers
from instruments.files.times import form_of
from instruments.files.units import unit_of
from instruments.files.vocabulary import CELL, CHARGE_CURRENT, DISCHARGE_CURRENT
from procedures.errors import InputError
from procedures.recording import CURRENT, STEP_TIME, TIME, VOLTAGE

SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SAMPLE_ROWS = 400
_DATE_AND_TIME = r"(\d[-/.]\d+[-/.]\d+) (\d+:\d|\d\d\.\d\d\.\d)"
_QUOTED_LINE = r'(?m)^"((?:[^"\n]|"")*)"[,;\t]*$'


@dataclass(frozen=True)
class Header:
    profile: Profile
    separator: str
    headings: list[str]
    units: list[str]  # from a row of their own
    skipped_lines: int  # all that come before the data
    preamble: str
    vital_columns: int  # how many of time, voltage and current the headings name
    layers: Layers | None = None
    split_stamps: bool = False  # spaces separate the columns, but also a stamp's date from its time
    sample: Sequence[list[str]] = ()  # rows of data

    def cells(self) -> list[list[str]]:
        """The sample's filled cells, column by column."""
        return [[row[i] for row in self.sample if i < len(row) and row[i]] for i in range(len(self.headings))]


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        cells = re.split(r"\s+(?![\s(\[])", line.strip())
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip('="\x00\ufeff').strip() for cell in cells]


def join_stamps(text: str) -> str:
    return re.sub(_DATE_AND_TIME, r"\1T\2", text)


def find_table(part: Part, options: ReadOptions) -> tuple[Part, Header]:
    """The header, and the part with its lines as the header has them."""
    lines = _first_lines(part)
    last = [line for line in lines[-50:] if line.strip()]
    if sum(bool(re.match(_QUOTED_LINE, line[:2000])) for line in last) > len(last) / 2:
        part = replace(part, blocks=partial(_unquoted, part), batches=None)
        lines = _first_lines(part)
    return part, _find_header(lines, options)


def _unquoted(part: Part) -> Blocks:
    """A spreadsheet that took each line for one cell has saved it in quotes."""
    for block, fraction in part.blocks():
        text = pl.Series([block.decode()]).str.replace_all(_QUOTED_LINE, "${1}")[0]
        yield text.replace('""', '"').encode(), fraction


def _find_header(lines: list[str], options: ReadOptions) -> Header:
    if not any(line.strip() for line in lines):
        raise InputError("The file is empty.")
    search = lines[: limits.HEADER_LINES]
    if options.header_line is not None and not 0 < options.header_line <= len(search):
        raise InputError(f"header_line must be from 1 to {len(search)}.", field="header_line")
    tables = []
    for separator in _SEPARATORS:
        for header in _tables(lines, separator, options):
            if header.vital_columns == 3 and header.sample:
                return header
            tables.append(header)
    if tables:
        return max(tables, key=_likelihood)
    raise InputError(
        f"No table of readings was found in the first {len(search):,} lines: "
        "it needs a line of headings with rows of numbers below it."
    )


def _likelihood(header: Header) -> tuple[int, ...]:
    """Of tables whose headings we do not all know. Spaces come last, because they cut up any line."""
    return header.vital_columns, header.separator != SPACES, len(header.sample) > 5, len(header.headings)


def _first_lines(part: Part) -> list[str]:
    lines: list[str] = []
    size = 0
    for block, _ in part.blocks():
        wanted = limits.HEADER_LINES + _SAMPLE_ROWS - len(lines)
        lines += [line.decode() for line in block.removesuffix(b"\n").split(b"\n", wanted)[:wanted]]
        size += len(block)
        if len(lines) >= limits.HEADER_LINES + _SAMPLE_ROWS or size > 400_000:
            break
    return lines


def _tables(lines: list[str], separator: str, options: ReadOptions) -> Iterator[Header]:
    """Each run of data lines, with the best line of headings above it."""
    above: list[int] = []
    tried = 0
    for number, line in enumerate(lines[: limits.HEADER_LINES]):
        if separator not in line:
            continue
        cells = split_line(line, separator)
        if len(cells) > limits.COLUMNS and options.header_line != number + 1 and not _is_data(cells):
            continue  # a title may be a whole test plan
        limits.refuse_beyond(len(cells), limits.COLUMNS, "The table", "columns")
        if options.header_line == number + 1:
            yield _with_sample(_header(lines, number, separator, options), lines)
            return
        if options.header_line or not any(cells):
            continue
        if not _is_data(cells):
            above = [*above[-3:], number]
        elif above or not tried:
            # Between the headings and the data there may be units, or a second line of names.
            headers = [_header(lines, index, separator, options) for index in reversed(above or [-1])]
            header = max(headers, key=lambda header: (header.vital_columns, sum(map(bool, header.headings))))
            yield _with_sample(header, lines)
            above, tried = [], tried + 1
            if tried > 100:
                return


def _is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells[:60] if cell and cell.upper() != "N/A"]
    values = sum(is_number(cell) or (cell[0].isdigit() and form_of([cell]) != "text") for cell in filled)
    return values >= 2 and values >= 0.4 * len(filled)


def _header(lines: list[str], index: int, separator: str, options: ReadOptions) -> Header:
    if index < 0:
        width = max(len(split_line(line, separator)) for line in lines[:20])
        headings = [f"Column {number}" for number in range(1, width + 1)]
    else:
        headings = split_line(lines[index], separator)
    preamble = "\n".join(lines[: max(index, 0)])
    profile = profile_of(headings, preamble)
    above = [split_line(line, separator) for line in lines[max(index - 2, 0) : max(index, 0)]]
    layers = profile.layers(above, headings, separator) if profile.layers else None
    headings = layers.headings if layers else headings
    units, skipped = [""] * len(headings), index + 1
    for number, line in enumerate(lines[skipped : skipped + 3], start=skipped + 1):
        cells = split_line(line, separator)
        if any(map(unit_of, cells)) and not _is_data(cells) and not layers:
            units = [re.sub(r"^-+$", "", cell.strip("[]() ")) for cell in (cells + units)[: len(headings)]]
            skipped = number
        if any(cells):
            break
    header = Header(profile, separator, headings, units, skipped, preamble, 0, layers)
    return replace(header, vital_columns=_vital_columns(header, options))


def _vital_columns(header: Header, options: ReadOptions) -> int:
    purposes = {claim.purpose for claim in claims_by_name(header.headings, header.units, header.profile)}
    if purposes & {*TEMPORAL, STEP_TIME}:
        purposes.add(TIME)
    if purposes & {CHARGE_CURRENT, DISCHARGE_CURRENT}:
        purposes.add(CURRENT)
    if CELL in purposes:
        purposes.add(VOLTAGE)
    return sum(
        purpose in purposes
        or find_column(getattr(options, COLUMN_SETTINGS[purpose]) or "?", header.headings) is not None
        for purpose in (TIME, VOLTAGE, CURRENT)
    )


def _with_sample(header: Header, lines: list[str]) -> Header:
    data = lines[header.skipped_lines :]
    if header.layers:
        data = list(map(header.layers.flattener(), data))
    if header.vital_columns < 2:
        data = data[:120]
    elif len(data) > _SAMPLE_ROWS:
        # A test opens with a rest full of zeros, which say nothing about how numbers are written.
        data = data[:100] + data[100 :: len(data) // 300]
    split_stamps = header.separator == SPACES and any(
        len(split_line(join_stamps(line), SPACES)) == len(header.headings) and join_stamps(line) != line
        for line in data[:5]
    )
    rows = [split_line(join_stamps(line) if split_stamps else line, header.separator) for line in data]
    sample = [row for row in rows if _is_data(row[:12]) or _is_data(row)]
    units = list(header.units)
    for index, heading in enumerate(header.headings):
        if heading.casefold() in ("units", "unit") and index and sample and index < len(sample[0]):
            units[index - 1] = units[index - 1] or sample[0][index]
    return replace(header, sample=sample, split_stamps=split_stamps, units=units)
