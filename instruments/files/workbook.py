"""Reads spreadsheets. Each sheet is written out as text, so that only one is in memory at a time."""

import re
import tempfile
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import fastexcel
import polars as pl

from instruments.files import limits
from instruments.files.parts import Blocks, Part
from instruments.files.text import text_blocks
from procedures.errors import InputError


def sheet_parts(path: Path, wanted: str | None, stack: ExitStack) -> list[Part]:
    _check_size(path)
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="labsys-sheets-")))
    parts = []
    try:
        # Given bytes, the library goes by the content and not by the file's name.
        workbook = fastexcel.read_excel(path.read_bytes())
        names = [name for name in workbook.sheet_names if wanted is None or name.casefold() == wanted.casefold()]
        if not names:
            raise InputError(f"No sheet is called {wanted!r}: {', '.join(workbook.sheet_names)}.", field="sheet")
        for index, name in enumerate(names):
            sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if sheet.width and sheet.height:
                cells = pl.DataFrame(sheet).select(pl.all().cast(pl.String).str.replace_all(r"[\t\r\n]+", " "))
                cells.write_csv(folder / str(index), include_header=False, separator="\t")
                parts.append(Part(partial(_blocks, folder / str(index)), name, sheet.height))
    except BaseException as error:
        # A panic in the library is no Exception, and has no class that can be imported.
        if not isinstance(error, fastexcel.FastExcelError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"The workbook cannot be read: {str(error).splitlines()[0][:200]}") from None
    if not parts:
        raise InputError("The workbook is empty.")
    return parts


def _blocks(path: Path) -> Blocks:
    with path.open("rb") as file:
        for block in text_blocks(file, None):
            yield block, file.tell() / path.stat().st_size


def _check_size(path: Path) -> None:
    limits.refuse_beyond(path.stat().st_size, limits.SHEET_BYTES, "The workbook", "bytes")
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            limits.refuse_beyond(member.file_size, limits.SHEET_BYTES, "An unpacked sheet", "bytes")
            if re.search(r"worksheets/[^/]+\.xml$", member.filename):
                _check_extent(archive, member)


def _check_extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """One stray cell in a far corner would have the library fill the whole rectangle."""
    columns = rows = 0
    tail = b""
    with archive.open(member) as sheet:
        while data := sheet.read(1 << 20):
            data, tail = tail + data, data[-64:]
            # An empty cell that only has a style closes itself, and takes no room.
            cells = re.findall(rb"""\sr=["']([A-Z]{1,3})(\d{1,9})["'][^>/]*>""", data)
            for letters in {letters for letters, _ in cells}:
                columns = max(columns, sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])))
            rows = max([rows, *map(int, {row for _, row in cells})])
            limits.refuse_beyond(columns, limits.COLUMNS, "A sheet", "columns")
            limits.refuse_beyond(columns * rows, limits.SHEET_CELLS, "A sheet", "cells")
