"""Printing for people and for programs."""

import json
from collections.abc import Sequence
from typing import Any

from procedures.evaluation import Evaluation
from procedures.presentation import VERDICT_MEANINGS, format_value, shown_results
from procedures.procedure import Parameters, Procedure


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2))


def print_columns(rows: Sequence[Sequence[str]], indent: str = "") -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print((indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip())


def print_evaluation(
    procedure: Procedure[Any], parameters: Parameters, evaluation: Evaluation, warnings: Sequence[str], as_json: bool
) -> None:
    departures = parameters.departures()
    if as_json:
        used = parameters.model_dump(mode="json", exclude_none=True)
        extras = {"parameters": used, "departures": departures, "warnings": list(warnings)}
        print_json({"procedure": procedure.id, **evaluation.as_json(), **extras})
        return
    print(f"{procedure.title} ({procedure.id})")
    print(f"Verdict: {evaluation.verdict}. {VERDICT_MEANINGS[evaluation.verdict]}")
    if evaluation.results:
        print("\nResults")
        shown = shown_results(procedure, evaluation.results, evaluation.notes)
        print_columns([(r.name, f"{r.text} {r.unit}") for r in shown if not r.only_in_data], "  ")
    for table in evaluation.tables:
        print(f"\n{table.title}")
        header = [f"{column.name} / {column.unit}" if column.unit else column.name for column in table.columns]
        print_columns([header, *([format_value(cell) for cell in row] for row in table.rows)], "  ")
    print("\nChecks")
    for check in evaluation.checks:
        limit = f" (limit: {check.limit})" if check.limit else ""
        print(f"  {check.status:<10}  {check.clause:<8} {check.text}: {check.measured}{limit}")
    remarks = [*evaluation.notes, *(f"{d['kind'].capitalize()}: {d['text']}" for d in departures), *warnings]
    if remarks:
        print("\nNotes", *remarks, sep="\n  ")
