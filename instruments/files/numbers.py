"""Numbers as people write them: either decimal mark, marks between thousands, a unit after the digits."""

import re
from collections.abc import Sequence

import polars as pl

from instruments.files.units import unit_of

_SPACES = " '’\u00a0\u202f\u2009"
_EXPONENT = r"([eE][+-]?[0-9]+)?"
_PLAIN = rf"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}$"
_PATTERNS = {
    mark: rf"^[+-]?(([0-9]+|[1-9][0-9]{{0,2}}([{other}{_SPACES}][0-9]{{3}})+)([{mark}][0-9]*)?|[{mark}][0-9]+)"
    rf"{_EXPONENT}$"
    for mark, other in (".,", ",.")
}
_POINT, _COMMA = re.compile(_PATTERNS["."]), re.compile(_PATTERNS[","])
_WITH_UNIT = re.compile(r"(?P<number>.*\d)\s*(?P<unit>[^\d\s.,:]{1,8})")
_ACCOUNTANTS_MINUS = r"^(?:\(([0-9][^()]*)\)|([0-9][^-]*)-)$"
_LOOKALIKES = dict(zip("０１２３４５６７８９．，－＋−–", "0123456789.,-+--", strict=True))
_TO_ASCII = str.maketrans(_LOOKALIKES)


def split_unit(cell: str) -> tuple[str, str]:
    """The digits of a cell such as "12.6 V", and its unit."""
    if cell.isascii() and cell[-1:].isdigit():
        return cell, ""
    cell = cell.translate(_TO_ASCII)
    if cell.endswith((")", "-")):
        cell = re.sub(_ACCOUNTANTS_MINUS, r"-\1\2", cell)
    match = _WITH_UNIT.fullmatch(cell[:60])
    return (match["number"], match["unit"]) if match and unit_of(match["unit"]) else (cell, "")


def is_number(cell: str) -> bool:
    digits = split_unit(cell)[0]
    return bool(_POINT.match(digits) or _COMMA.match(digits))


def proven_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark of most of the cells that can be read in one way only."""
    lead = sum(bool(_POINT.match(cell)) - bool(_COMMA.match(cell)) for cell in cells if not cell.isdigit())
    return None if lead == 0 else "." if lead > 0 else ","


def parse_numbers(cells: pl.Series, mark: str | None, suffix: str = "") -> pl.Series:
    """Null where a cell is no number. Without a known mark, nothing is taken for a mark between thousands."""
    if cells.dtype != pl.String:
        return cells
    if not (mark == "," and cells.str.contains(".", literal=True).any()):
        numbers = (cells.str.replace(",", ".", literal=True) if mark == "," else cells).cast(pl.Float64, strict=False)
        if numbers.null_count() == cells.null_count():
            return numbers
    cells = trimmed(cells).str.replace_many(_LOOKALIKES).str.strip_suffix(suffix).str.strip_chars()
    cells = cells.str.replace(_ACCOUNTANTS_MINUS, "-${1}${2}")
    valid = cells.str.contains(_PATTERNS[mark] if mark else _PLAIN)
    digits = cells.str.replace_all(f"[{'.' if mark == ',' else ','}{_SPACES}]", "").str.replace(",", ".", literal=True)
    return pl.select(pl.when(valid).then(digits.cast(pl.Float64, strict=False))).to_series()


def trimmed(cells: pl.Series) -> pl.Series:
    """Exports keep a spreadsheet from changing a cell by leading it with a tab, or by writing it as a formula."""
    return cells.str.strip_chars(' \t="\x00\u00a0')
