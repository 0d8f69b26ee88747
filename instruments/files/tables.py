"""Tables of results for spreadsheets. Whatever a user typed stays text there."""

import csv
import io
import math
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from procedures.evaluation import Table

Cell = float | int | str | None
_BLOCK_BYTES = 1 << 16
_SHEET_ROWS = 1_048_576


def table_csv_blocks(table: Table) -> Iterator[bytes]:
    """UTF-8 with a byte-order mark, without which Excel assumes a code page."""
    text = io.StringIO()
    text.write("\ufeff")
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)  # quoted, a semicolon in a text cannot open a new cell
    for row in _rows(table):
        writer.writerow(map(_inert, row))
        if text.tell() > _BLOCK_BYTES:
            yield text.getvalue().encode(errors="replace")
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode(errors="replace")


def tables_xlsx_blocks(tables: Iterable[Table]) -> Iterator[bytes]:
    """A workbook with a sheet for each table; a table too long for one goes on in the next."""
    import xlsxwriter

    with tempfile.TemporaryFile() as file:
        with xlsxwriter.Workbook(file, {"constant_memory": True}) as workbook:
            bold = workbook.add_format({"bold": True})
            names: set[str] = set()
            for table in tables:
                for number, row in enumerate(_rows(table)):
                    if number % _SHEET_ROWS == 0:
                        sheet = workbook.add_worksheet(_sheet_name(table.title, names))
                        sheet.freeze_panes(1, 0)
                        sheet.set_column(0, max(len(table.columns) - 1, 0), 20)
                    for column, cell in enumerate(row):
                        if isinstance(cell, str):
                            sheet.write_string(number % _SHEET_ROWS, column, _plain(cell), None if number else bold)
                        elif cell is not None:
                            sheet.write_number(number % _SHEET_ROWS, column, cell)
        file.seek(0)
        while block := file.read(_BLOCK_BYTES):
            yield block


def _rows(table: Table) -> Iterator[Sequence[Cell]]:
    headings = [f"{column.name} / {column.unit}" if column.unit else column.name for column in table.columns]
    for row in chain([headings], table.rows):
        yield [None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in row]


def _inert(cell: Cell) -> Cell:
    """A spreadsheet runs a CSV cell that begins like a formula, quoted or not, unless an apostrophe leads it."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"[\t\r\n]|\s*[=+\-@＝＋－＠]", cell) else cell


def _plain(text: str) -> str:
    # The library passes on as markup a text that looks like its own rich text.
    return f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text


def _sheet_name(title: str, taken: set[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", title).strip()[:26].strip() or "Table"
    name, number = stem, 1
    while name.lower() in taken or name.lower() == "history":
        number += 1
        name = f"{stem} {number}"
    taken.add(name.lower())
    return name
