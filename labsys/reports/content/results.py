"""A run's results as tables."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_HALF_UP, Decimal
from math import floor, log10
from typing import Any

from labsys.campaigns.models import Evaluation, Run
from labsys.reports.content import blocks
from procedures.presentation import format_value

_LONGEST_TABLE = 200  # rows
_ROWS_ON_FIRST_PAGE = 14


def headline(evaluation: Evaluation) -> str:
    first = next(iter(evaluation.shown_results), None)
    if first is None:
        return "No result"
    value = evaluation.document["results"][first.key]
    if isinstance(value, list) and len(value) > 3:
        figures = next(r.significant_figures for r in evaluation.run.procedure.results if r.key == first.key)
        return f"{first.name}: {format_value(min(value), figures)} to {format_value(max(value), figures)} {first.unit}"
    return f"{first.name}: {first.text} {first.unit}".strip()


def summary(evaluation: Evaluation) -> list[blocks.Block]:
    """For the first page. A short table says more than lists of values do, and takes their place."""
    values, tables = evaluation.document["results"], evaluation.document["tables"]
    single = [key for key, value in values.items() if not isinstance(value, list)]
    if len(single) < len(values) and tables and len(single) + len(tables[0]["rows"]) <= _ROWS_ON_FIRST_PAGE:
        table = data_table(tables[0], evaluation.run)
        if evaluation.shown_results[0].key in single:
            return blocks.heading("Results", results_table(evaluation, single)) + table
        return table + blocks.heading("Further results", results_table(evaluation, single))
    return blocks.heading("Results", results_table(evaluation))


def results_table(evaluation: Evaluation, only: Sequence[str] | None = None) -> list[blocks.Block]:
    shown = [result for result in evaluation.shown_results if only is None or result.key in only]
    budgets = {budget["result"]: budget for budget in evaluation.document.get("uncertainty", ())}

    def uncertainty(key: str) -> str:
        if key not in budgets:
            return ""
        share = f"{format_value(budgets[key]['expanded_pct'], 2)} %"
        expanded = budgets[key]["expanded"]
        return f"up to ± {share}" if expanded is None else f"± {format_value(expanded, 2)} ({share})"

    rows = [[result.name, result.text, result.unit, uncertainty(result.key)] for result in shown]
    long = any(len(row[1]) > 24 for row in rows)
    columns = [("Quantity", "text"), ("Value", "text" if long else "number"), ("Unit", "short")]
    keys = [result.key for result in shown]  # so that `labsys verify` can check what is printed
    table = blocks.table([*columns, ("U (k = 2)", "number")], rows)
    return [{**block, "run": evaluation.run_id, "result_keys": keys} for block in table]


def data_table(table: Mapping[str, Any], run: Run) -> list[blocks.Block]:
    figures = {result.key: result.significant_figures for result in run.procedure.results}
    columns, texts = [], []
    for index, column in enumerate(table["columns"]):
        values = [row[index] for row in table["rows"]]
        worded = any(isinstance(value, str) for value in values)
        name = "\n".join(filter(None, [column["name"], column["unit"] and f"({column['unit']})"]))
        columns.append((name, "name" if worded else "number"))
        texts.append(_column_texts(values, figures.get(column["key"])))
    rows = list(zip(*texts, strict=True))
    if len(rows) <= _LONGEST_TABLE:
        return blocks.heading(table["title"], blocks.table(columns, rows))
    kept = _LONGEST_TABLE // 4
    note = f"The first and last {kept} of {len(rows)} rows. The evidence bundle holds them all."
    shortened = blocks.table(columns, [*rows[:kept], ["…"] * len(columns), *rows[-kept:]])
    return blocks.heading(table["title"], shortened, blocks.text(note, small=True))


def _column_texts(values: Sequence[Any], significant_figures: int | None) -> list[str]:
    """As the standard rounds them; or else with the decimals that the largest needs, so that the points line up."""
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


def budget_table(evaluation: Evaluation) -> list[blocks.Block]:
    names = {result.key: result.name for result in evaluation.run.procedure.results}
    alike: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for budget in evaluation.document.get("uncertainty", ()):
        lines = [
            (part["source"], part["limit"], format_value(part["effect_pct"], 2), format_value(part["standard_pct"], 2))
            for part in budget["parts"]
        ]
        lines.append(("Combined", "", "", format_value(budget["expanded_pct"] / 2, 2)))
        lines.append(("Expanded, U (k = 2)", "", "", format_value(budget["expanded_pct"], 2)))
        alike.setdefault(tuple(lines), []).append(names[budget["result"]])
    rows = [
        ["" if index else ", ".join(results), *line]
        for lines, results in alike.items()
        for index, line in enumerate(lines)
    ]
    columns = [("Result", "text"), ("Source", "text"), ("Error limit", "text")]
    return blocks.table([*columns, ("Effect (%)", "number"), ("u (%)", "number")], rows)
