"""A run's results as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from labsys.reports import printed
from labsys.reports.content import blocks
from labsys.runs.models import Evaluation
from procedures.presentation import format_value

_ROWS_ON_FIRST_PAGE = 10  # in two tables, above the signatures and the QR code


def headline(evaluation: Evaluation) -> str:
    first = next(iter(evaluation.shown_results), None)
    if first is None:
        return "No result"
    return f"{first.name}: {printed.result_text(evaluation.document, first.key, counted=False)} {first.unit}".strip()


def summary(evaluation: Evaluation) -> list[blocks.Block]:
    """Make the results for the first page. A short table takes the place of lists of values."""
    values, tables = evaluation.document["results"], evaluation.document["tables"]
    single = [key for key, value in values.items() if not isinstance(value, list)]
    if len(single) < len(values) and tables and len(single) + len(tables[0]["rows"]) <= _ROWS_ON_FIRST_PAGE:
        table = data_table(evaluation, tables[0])
        if evaluation.shown_results[0].key in single:
            return blocks.heading("Results", results_table(evaluation, single)) + table
        return table + blocks.heading("Further results", results_table(evaluation, single))
    return blocks.heading("Results", results_table(evaluation))


def results_table(evaluation: Evaluation, only: Sequence[str] | None = None) -> list[blocks.Block]:
    shown = [result for result in evaluation.shown_results if only is None or result.key in only]
    shown = [result for result in shown if not result.only_in_data]
    document = evaluation.document
    rows = [
        [r.name, printed.result_text(document, r.key), r.unit, printed.uncertainty_text(document, r.key)] for r in shown
    ]
    long = any(len(row[1]) > 36 for row in rows)
    columns = [("Quantity", "text"), ("Value", "text" if long else "number"), ("Unit", "short")]
    keys = [result.key for result in shown]  # so that `labsys verify` can check what is printed
    table = blocks.table([*columns, (printed.UNCERTAINTY_TITLE, "number")], rows)
    return [{**block, "run": evaluation.run_id, "result_keys": keys} for block in table]


def data_table(evaluation: Evaluation, table: Mapping[str, Any]) -> list[blocks.Block]:
    columns = [
        (
            "\n".join(filter(None, [column["name"], column["unit"] and f"({column['unit']})"])),
            "name" if any(isinstance(row[index], str) for row in table["rows"]) else "number",
        )
        for index, column in enumerate(table["columns"])
    ]
    shown = blocks.table(columns, printed.table_rows(evaluation.document, table))
    count = len(table["rows"])
    note = f"The first and last {printed.ROWS_AT_EACH_END} of {count} rows. The evidence bundle holds them all."
    return blocks.heading(
        table["title"],
        [{**block, "run": evaluation.run_id, "table_key": table["key"]} for block in shown],
        blocks.text(note if count > printed.LONGEST_TABLE else "", small=True),
    )


def formula_table(evaluation: Evaluation) -> list[blocks.Block]:
    """Each formula once, beside all the times that it is worked."""
    worked: dict[tuple[str, str], list[str]] = {}
    for formula in evaluation.document["formulas"]:
        worked.setdefault((formula["clause"], formula["symbolic"]), []).append(formula["worked"])
    rows = [[*formula, "\n".join(lines)] for formula, lines in worked.items()]
    return blocks.table([("Clause", "short"), ("Formula", "name"), ("Worked", "text")], rows)


def budget_tables(evaluation: Evaluation) -> list[blocks.Block]:
    """A table for each budget, so that no page break falls inside one."""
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
    columns = [("Error limit", "half"), ("Effect (%)", "number"), ("u (%)", "number")]
    return [
        block
        for lines, results in alike.items()
        for block in blocks.table([(", ".join(results), "half"), *columns], lines)
    ]
