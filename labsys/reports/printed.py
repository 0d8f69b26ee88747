"""An evaluation's numbers as a report prints them. Without Django, so that `labsys verify` can check the print.

With `plain` they are as in bundles of format 1, which did not round a value to its uncertainty.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from procedures.catalogue import result_of
from procedures.presentation import (
    LONGEST_LIST,
    format_column,
    format_result,
    format_to_place_of,
    format_value,
    is_lower_bound,
)
from procedures.procedure import Result

LONGEST_TABLE = 200  # rows
ROWS_AT_EACH_END = 50  # of a longer table
PROFILE_ROWS = 20
UNCERTAINTY_TITLE = "U (k = 2)"


def result_text(document: Mapping[str, Any], key: str, *, counted: bool = True, plain: bool = False) -> str:
    """Format a result. A list becomes its range if it is long, or if a table shows each of its values."""
    value, spec = document["results"].get(key), _declared(document, key)
    share = 0.0 if plain or spec.significant_figures else _uncertain_share(document, key)

    def text(item: Any) -> str:
        return (
            format_to_place_of(item, abs(item) * share)
            if share and isinstance(item, float)
            else format_result(spec, item)
        )

    if not isinstance(value, list):
        return "at least " * (not plain and is_lower_bound(key, document["results"], document.get("notes", ()))) + text(
            value
        )
    numbers = [item for item in value if isinstance(item, int | float)]
    if len(numbers) < 2 or (len(value) <= LONGEST_LIST and not _is_tabulated(document, numbers)):
        return ", ".join(map(text, value)) if share and numbers else format_result(spec, value)
    ends = dict.fromkeys(text(end) for end in (min(numbers), max(numbers)))
    return " to ".join(ends) + f" ({len(numbers)} values)" * counted


def uncertainty_text(document: Mapping[str, Any], key: str) -> str:
    """Format a result's expanded uncertainty; empty if it has none."""
    budget = _budget(document, key)
    if budget is None:
        return ""
    share = f"{format_to_place_of(budget['expanded_pct'], budget['expanded_pct'])} %"
    if _declared(document, key).unit == "%":
        share += " of the value"
    expanded = budget["expanded"]
    return f"up to ± {share}" if expanded is None else f"± {format_to_place_of(expanded, expanded)} ({share})"


def table_rows(document: Mapping[str, Any], table: Mapping[str, Any], *, plain: bool = False) -> list[list[str]]:
    texts = []
    for index, column in enumerate(table["columns"]):
        values, figures = [row[index] for row in table["rows"]], _declared(document, column["key"]).significant_figures
        uncertainty = 0.0 if plain or figures else _uncertainty_of_column(document, column["key"], values)
        if uncertainty:
            texts.append(
                [format_to_place_of(v, uncertainty) if isinstance(v, float) else format_value(v) for v in values]
            )
        else:
            texts.append(format_column(values, figures))
    rows = [list(row) for row in zip(*texts, strict=True)]
    if len(rows) <= LONGEST_TABLE:
        return rows
    return [*rows[:ROWS_AT_EACH_END], ["…"] * len(texts), *rows[-ROWS_AT_EACH_END:]]


def text_rows(text: str) -> list[list[str]]:
    """A written procedure as numbered lines. Of a long profile's table, only the first rows are printed."""
    rows: list[list[str]] = []
    numbered = list(enumerate(text.rstrip("\n").split("\n"), 1))
    for is_table, own in groupby(numbered, lambda line: bool(re.match(r"\s+[-+.0-9]", line[1]))):
        lines = [[str(number), _indented(line)] for number, line in own if line]
        if is_table and len(lines) > PROFILE_ROWS + 1:
            lines[PROFILE_ROWS:] = [["…", f"{len(lines) - PROFILE_ROWS} more rows are in the evidence bundle"]]
        rows += lines
    return rows


def _indented(line: str) -> str:
    words = line.expandtabs(4).lstrip()
    return "\N{NO-BREAK SPACE}" * 2 * (len(line.expandtabs(4)) - len(words)) + words


def _declared(document: Mapping[str, Any], key: str) -> Result:
    return result_of(document["procedure"], key)


def _budget(document: Mapping[str, Any], key: str) -> Mapping[str, Any] | None:
    return next((budget for budget in document.get("uncertainty", ()) if budget["result"] == key), None)


def _uncertain_share(document: Mapping[str, Any], key: str) -> float:
    budget = _budget(document, key)
    return budget["expanded_pct"] / 100 if budget else 0.0


def _uncertainty_of_column(document: Mapping[str, Any], key: str, values: Sequence[Any]) -> float:
    """Return that of the largest value, if the column is a result with a budget, by its key or by its values; or 0."""
    numbers = [value for value in values if isinstance(value, float)]
    keys = [key, *(other for other, listed in sorted(document["results"].items()) if listed == numbers)]
    measured = [each for each in keys if not _declared(document, each).significant_figures]
    return max(map(abs, numbers), default=0.0) * next(
        filter(None, (_uncertain_share(document, k) for k in measured)), 0.0
    )


def _is_tabulated(document: Mapping[str, Any], numbers: list[float]) -> bool:
    columns = (column for table in document["tables"] for column in zip(*table["rows"], strict=True))
    return any([cell for cell in column if cell is not None] == numbers for column in columns)
