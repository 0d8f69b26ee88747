"""Reads the table of a current or power profile, and puts a CSV file into a text as such a table."""

import re
from collections.abc import Sequence
from itertools import pairwise
from math import isfinite

from procedures.errors import InputError
from procedures.steps import Mode
from procedures.written.program import MOST_PROFILE_ROWS, ProfileTable
from procedures.written.words import TextError

SHORTEST_ROW_S = 1  # a rig is read once a second
_TIMES = ("duration_s", "time_s")
_LEVELS = {"current_a": (Mode.CURRENT, 1.0), "power_w": (Mode.POWER, 1.0), "power_kw": (Mode.POWER, 1000.0)}
_HEADINGS = "two headings: duration_s or time_s, and current_a, power_w or power_kw"
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# Semicolons between the cells go with a decimal comma. Tabs go with either kind of comma.
_THOUSANDS_OR_DECIMALS = re.compile(r"[+−-]?[1-9][0-9]{0,2},[0-9]{3}")


def parse_table(lines: Sequence[tuple[int, str]], opened_at: int) -> ProfileTable:
    """Numbered lines that are not blank: the headings, then a row for each level.

    With time_s, each level holds from its time to the next row's, so the last row only marks the end.
    """
    if len(lines) < 2:
        raise TextError(opened_at, f"expected indented lines below it: {_HEADINGS}, then the rows.")
    if len(lines) > MOST_PROFILE_ROWS + 1:
        raise TextError(opened_at, f"a profile may have at most {MOST_PROFILE_ROWS:,} rows.")
    (line, header), *rows = lines
    separator = next((sign for sign in ";\t," if sign in header), ",")
    headings = [re.sub(r"[^a-z0-9]+", "_", cell.lower()).strip("_") for cell in _cells(header, separator)]
    times, levels = ([place for place, name in enumerate(headings) if name in known] for known in (_TIMES, _LEVELS))
    if len(times) != 1 or len(levels) != 1:
        raise TextError(line, f"expected {_HEADINGS}.")
    mode, factor = _LEVELS[headings[levels[0]]]
    table = [(line, *_numbers(line, text, separator, len(headings), times[0], levels[0])) for line, text in rows]
    if headings[times[0]] == "time_s":
        table = [(later[0], later[1] - row[1], row[2]) for row, later in pairwise(table)]
    for line, seconds, _ in table:
        if not SHORTEST_ROW_S - 1e-9 <= seconds <= 1e6:
            raise TextError(line, f"expected each level to last from {SHORTEST_ROW_S} s to 11 days, not {seconds:g} s.")
    if not any(level for _, _, level in table):
        raise TextError(opened_at, "expected a profile in which some current flows.")
    return ProfileTable(mode, tuple((round(seconds, 6), level * factor) for _, seconds, level in table))


def with_profile(text: str, name: str, csv_text: str) -> str:
    """The text with this file's table at its end, in place of an earlier one of that name."""
    earlier = rf'(?m)^Profile "{re.escape(name)}":\n(?:[ \t].*\n)*'
    return f"{re.sub(earlier, '', text + chr(10)).rstrip()}\n\n{profile_block(name, csv_text)}"


def profile_block(name: str, csv_text: str) -> str:
    """The lines that put a CSV file's profile into a text, so that the text alone says all that a run does."""
    if not name or '"' in name or not name.isprintable():
        raise InputError("A profile's name cannot be empty or hold quotes.")
    lines = [(number, line) for number, line in enumerate(csv_text.lstrip("\ufeff").splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line.strip(" \t,;") and not line.lower().startswith("sep=")]
    if len(lines) < 2:
        raise InputError(f"{name} has no rows. Expected {_HEADINGS}, and a row for each level.")
    try:
        table = parse_table(lines, 1)
    except TextError as fault:
        raise InputError(f"{name}, line {fault.line}: {fault.reason}") from None
    heading = "current_a" if table.mode is Mode.CURRENT else "power_w"
    rows = [f"    {seconds:.12g}, {level:.12g}" for seconds, level in table.rows]
    return "\n".join([f'Profile "{name}":', f"    duration_s, {heading}", *rows, ""])


def _cells(text: str, separator: str) -> list[str]:
    return [cell.strip().strip('"').strip() for cell in text.strip().rstrip(separator).split(separator)]


def _numbers(line: int, text: str, separator: str, width: int, *places: int) -> tuple[float, float]:
    cells = _cells(text, separator)
    if unclear := next((cell for cell in cells if separator == "\t" and _THOUSANDS_OR_DECIMALS.fullmatch(cell)), None):
        raise TextError(line, f"{unclear} could be either of two numbers. Write it with a decimal point, or no comma.")
    wanted = [cells[place].replace(",", ".").replace("−", "-") for place in places] if len(cells) == width else []
    if not (wanted and all(_NUMBER.fullmatch(cell) and isfinite(float(cell)) for cell in wanted)):
        raise TextError(line, f"expected a plain number under each of the {width} headings, such as -1250.5.")
    return float(wanted[0]), float(wanted[1])
