"""An evaluation's numbers as a report prints them. Without Django, so that `labsys verify` can check the print."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_HALF_UP, Decimal
from math import floor, log10
from typing import Any

from procedures.catalogue import get_procedure
from procedures.presentation import LONGEST_LIST, format_result, format_value
from procedures.procedure import Result

LONGEST_TABLE = 200  # rows
ROWS_AT_EACH_END = 50  # of a longer table


def result_text(document: Mapping[str, Any], key: str, *, counted: bool = True) -> str:
    """Format a result. A list becomes its range if it is long, or if a table shows each of its values."""
    value, spec = document["results"].get(key), _declared(document, key)
    if not isinstance(value, list):
        return format_result(spec, value)
    numbers = [item for item in value if isinstance(item, int | float)]
    if len(numbers) < 2 or (len(value) <= LONGEST_LIST and not _is_tabulated(document, numbers)):
        return format_result(spec, value)
    ends = dict.fromkeys(format_result(spec, end) for end in (min(numbers), max(numbers)))
    return " to ".join(ends) + f" ({len(numbers)} values)" * counted


def table_rows(document: Mapping[str, Any], table: Mapping[str, Any]) -> list[list[str]]:
    texts = [
        _column_texts([row[index] for row in table["rows"]], _declared(document, column["key"]).significant_figures)
        for index, column in enumerate(table["columns"])
    ]
    rows = [list(row) for row in zip(*texts, strict=True)]
    if len(rows) <= LONGEST_TABLE:
        return rows
    return [*rows[:ROWS_AT_EACH_END], ["…"] * len(texts), *rows[-ROWS_AT_EACH_END:]]


def _declared(document: Mapping[str, Any], key: str) -> Result:
    results = get_procedure(document["procedure"]).results
    return next((result for result in results if result.key == key), Result(key, key))


def _is_tabulated(document: Mapping[str, Any], numbers: list[float]) -> bool:
    columns = (column for table in document["tables"] for column in zip(*table["rows"], strict=True))
    return any([cell for cell in column if cell is not None] == numbers for column in columns)


def _column_texts(values: Sequence[Any], significant_figures: int | None) -> list[str]:
    """Format a column as the standard rounds it; or else with equal decimals, so that the points line up."""
    texts = [format_value(value, significant_figures) for value in values]
    sizes = [abs(value) for value in values if isinstance(value, float) and value]
    if significant_figures or not sizes or max(sizes) > 1000 * min(sizes):
        return texts
    decimals = min(max(len(text.partition(".")[2]) for text in texts), max(4 - floor(log10(max(sizes))), 0))
    return [
        f"{Decimal(repr(value)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP):f}"
        if isinstance(value, float)
        else text
        for value, text in zip(values, texts, strict=True)
    ]
