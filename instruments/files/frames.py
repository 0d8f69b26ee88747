"""Cuts a file into batches of cells, one row for each line, so that every row knows where it stood."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from instruments.files import limits
from instruments.files.header import SPACES, Header, join_stamps
from instruments.files.layout import Layout
from instruments.files.notes import SHEET_STRIDE, Notes
from instruments.files.parts import Blocks
from instruments.files.source import damage_as_input_error

_TOTALS = re.compile(
    rb'[\s",;|]*(grand |sub)?(totals?|sum|summe|somme|gesamt|mean|average|avg|mittelwert|moyenne'
    rb"|min(imum)?|max(imum)?)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Frame:
    cells: pl.DataFrame  # named by channel; numbers that needed no care are parsed already
    first_place: int
    fraction: float  # of the file, read so far


def frames(layout: Layout, notes: Notes) -> Iterator[Frame]:
    for index, (part, header) in enumerate(layout.parts):
        place = index * SHEET_STRIDE + header.skipped_lines + 1
        if part.batches and header.skipped_lines == 1 and header.separator == "\t":
            for batch, fraction in part.batches():
                with damage_as_input_error():
                    cells = _typed(batch, layout)
                if len(cells):
                    yield Frame(cells, place, fraction)
                place += len(cells)
            continue
        flatten = header.layers.flattener() if header.layers else None
        for block, fraction in _after(part.blocks(), header.skipped_lines):
            with damage_as_input_error():
                block = _without_totals(_regular(block, header, flatten), place, notes)
                cells = _parse(*_well_formed(block, header, place, notes), layout, header)
            yield Frame(cells, place, (index + fraction) / len(layout.parts))
            place += len(cells)
            limits.refuse_beyond(place % SHEET_STRIDE, limits.ROWS, "The file", "lines")


def _typed(batch: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Numbers stay numbers. All else goes by its text, even a 32-bit float, so that 2.8 V stays 2.8 V."""
    columns = {}
    for channel, field in layout.fields.items():
        cells = batch.to_series(field.index)
        exact = field.form == "number" and (cells.dtype == pl.Float64 or cells.dtype.is_integer())
        columns[channel] = cells.cast(pl.Float64 if exact else pl.String)
    return pl.DataFrame(columns)


def _after(blocks: Blocks, lines: int) -> Blocks:
    for block, fraction in blocks:
        if lines:
            pieces = block.split(b"\n", lines)
            block, lines = (pieces[-1] if len(pieces) > lines else b""), lines - len(pieces) + 1
        # Short lines make many rows, and each row takes room in every column.
        while len(block) > limits.BATCH_BYTES // 8 and block.count(b"\n", 0, 4096) > 400:
            end = block.rfind(b"\n", 0, limits.BATCH_BYTES // 8) + 1 or len(block)
            yield block[:end], fraction
            block = block[end:]
        if block:
            yield block, fraction


def _regular(block: bytes, header: Header, flatten: Callable[[str], str] | None) -> bytes:
    if flatten:
        return "\n".join(map(flatten, block.decode().split("\n")[:-1] or [block.decode()])).encode() + b"\n"
    if header.separator == SPACES:
        text = join_stamps(block.decode()) if header.split_stamps else block.decode()
        return str(
            pl.Series([text]).str.replace_all(r"(?m)^[ \t]+|[ \t]+$", "").str.replace_all(r"[ \t]+", " ")[0]
        ).encode()
    return block


def _without_totals(block: bytes, place: int, notes: Notes) -> bytes:
    """A spreadsheet's last rows may sum up the columns, and would pass for readings."""
    start = block.rfind(b"\n", 0, max(len(block) - 4096, 0)) + 1
    lines = block[start:].split(b"\n")
    totals = [index for index, line in enumerate(lines) if _TOTALS.match(line)]
    if not totals:
        return block
    first = place + block.count(b"\n", 0, start)
    notes.add_at("Lines that are not readings were left out", [first + index for index in totals])
    return block[:start] + b"\n".join(b" " if index in totals else line for index, line in enumerate(lines))


def _well_formed(block: bytes, header: Header, place: int, notes: Notes) -> tuple[bytes, int]:
    """Blanks the lines whose cells would land in the wrong columns. Returns the count of lines too."""
    separator = header.separator
    usual = Counter(map(len, header.sample)).most_common(1)[0][0] if header.sample else len(header.headings)
    unfinished = not block.endswith(b"\n")
    block += b"\n" * unfinished
    codes = np.frombuffer(block, np.uint8)
    count = int(np.count_nonzero(codes == ord("\n")))
    if np.count_nonzero(codes == ord(separator)) == count * (usual - 1):
        if b'"' not in block:
            return block, count
        if b"{" not in block:  # no quotes guard a separator, and only a step label needs its own
            return block.replace(b'"', b""), count
    ends = np.flatnonzero(codes == ord("\n")) + 1
    starts = np.concatenate([[0], ends[:-1]])
    separators, quotes = (
        np.diff(np.searchsorted(np.flatnonzero(codes == ord(mark)), ends), prepend=0) for mark in (separator, '"')
    )
    # Only the odd lines are taken apart: a step label or a footer must not slow down the rows around it.
    odd = np.flatnonzero((separators != usual - 1) | (quotes > 0))
    spans = list(zip(starts[odd].tolist(), ends[odd].tolist(), strict=True))
    lines = pl.Series([block[start : end - 1].decode() for start, end in spans], dtype=pl.String)
    lines, bad = _mended(lines, header, usual, unfinished)
    notes.add_at("Lines with too few or too many cells were left out", place + odd[bad])
    pieces, done = [], 0
    for (start, end), line in zip(spans, lines.to_list(), strict=True):
        pieces += [block[done:start], line.encode()]
        done = end - 1
    return b"".join([*pieces, block[done:]]), count


def _mended(lines: pl.Series, header: Header, usual: int, unfinished: bool) -> tuple[pl.Series, NDArray[np.bool_]]:
    """The lines with sound quotes, and which of them were blanked for their width."""
    separator = header.separator
    mark = re.escape(separator) if separator == "|" else separator
    bare = lines
    if lines.str.contains('"', literal=True).any():
        lines = lines.str.replace_all(f'(^|{mark}) +"', '${1}"')
        cell = f'("([^"]|"")*"|[^"{mark}]*)'
        proper = lines.str.contains(f"^{cell}({mark}{cell})*$")
        lines = lines.zip_with(proper, lines.str.replace_all('"', "", literal=True))
        bare = lines.str.replace_all('""', "", literal=True).str.replace_all('"[^"]*"', "x")
    widths = bare.str.count_matches(separator, literal=True).to_numpy() + 1
    filled = bare.str.strip_chars_end(separator + " \x00\x1a")
    bad = filled.str.count_matches(separator, literal=True).to_numpy() >= max(usual, len(header.headings))
    named = max((index + 1 for index, heading in enumerate(header.headings) if heading), default=0)
    # A person leaves out the last cells of a row. A machine that does has been cut off.
    if header.profile.is_cycler or unfinished:
        bad |= widths < min(usual, named)
    has_cells = (filled != "").to_numpy()
    return lines.zip_with(pl.Series(~bad & has_cells), pl.Series([""])), bad & has_cells


def _parse(block: bytes, count: int, layout: Layout, header: Header) -> pl.DataFrame:
    def read(text: bytes, plain: set[int]) -> pl.DataFrame:
        schema = {str(i): pl.Float64 if i in plain else pl.String for i in range(len(header.headings))}
        table = pl.scan_csv(
            text,
            has_header=False,
            separator=header.separator,
            schema=schema,
            truncate_ragged_lines=True,
            missing_columns="insert",
            extra_columns="ignore",
            raise_if_empty=False,
        )
        return table.select(pl.col(str(f.index)).alias(channel) for channel, f in layout.fields.items()).collect()

    marks = {field.index: field.decimal_mark for field in layout.fields.values() if field.form == "number"}
    commas = {index for index, mark in marks.items() if mark == ","}
    try:
        if commas and header.separator != ",":
            # With the marks swapped, a decimal comma parses at full speed and a point between thousands fails.
            cells = read(block.translate(bytes.maketrans(b",.", b".,")), commas)
            cells = cells.with_columns(pl.col(pl.String).str.replace_many({",": ".", ".": ","}))
        else:
            cells = read(block, marks.keys() - commas)
    except pl.exceptions.ComputeError:
        cells = read(block, set())
    if len(cells) != count:
        raise ValueError(f"{count} lines gave {len(cells)} rows")
    return cells
