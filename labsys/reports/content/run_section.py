"""All that a report says about one run."""

from collections.abc import Mapping, Sequence
from typing import Any

from django.utils import timezone

from labsys.campaigns.models import Evaluation, Run, RunEvent, RunSource, RunStatus
from labsys.core.templatetags.ui import when
from labsys.reports.content import blocks, general
from labsys.reports.content.plots import plots_of
from labsys.reports.scope import Scope
from labsys.samples.shown import shown_values
from procedures.checks import Kind
from procedures.parameters import Source
from procedures.presentation import format_duration, format_value

_LONGEST_TABLE = 80  # rows


def run_section(evaluation: Evaluation, scope: Scope) -> list[dict[str, Any]]:
    run, document = evaluation.run, evaluation.document
    formulas = [[f["clause"], f["symbolic"], f["worked"]] for f in document["formulas"]]
    return blocks.section(
        f"{run.procedure.title}, sample {run.sample_facts['serial']}",
        blocks.text(run.procedure.summary),
        blocks.facts(_circumstances(evaluation), columns=2),
        blocks.heading(
            "Results",
            results_table(evaluation) or blocks.text("The recording gives no result."),
            blocks.text(document.get("uncertainty_note", ""), small=True),
        ),
        blocks.heading(
            "Calculation", blocks.table([("Clause", "short"), ("Formula", "text"), ("Worked", "wide")], formulas)
        ),
        blocks.heading("Requirements", _checks(document, Kind.REQUIREMENT)),
        blocks.heading("Test conditions", _checks(document, Kind.CONDITION)),
        *(blocks.heading(table["title"], _table(table)) for table in document["tables"]),
        plots_of(evaluation),
        blocks.heading("Uncertainty budget", _budgets(evaluation)),
        blocks.heading("Parameters", blocks.facts(_parameters(run), columns=2)),
        _record(evaluation),
        general.observations(each for each in scope.observations if each.run_id == run.pk),
        blocks.heading("Confirmed by the tester", blocks.bullets(run.checklist)),
        subtitle=f"{scope.campaign.standard.name}, clause {run.procedure.clause}" + " · simulated" * run.simulated,
        verdict=document["verdict"],
        run=run.pk,
    )


def headline(evaluation: Evaluation) -> str:
    first = next(iter(evaluation.shown_results), None)
    if first is None:
        return "No result"
    value = evaluation.document["results"][first.key]
    if isinstance(value, list) and len(value) > 3:
        figures = next(r.significant_figures for r in evaluation.run.procedure.results if r.key == first.key)
        return f"{first.name}: {format_value(min(value), figures)} to {format_value(max(value), figures)} {first.unit}"
    return f"{first.name}: {first.text} {first.unit}".strip()


def period(runs: Sequence[Run]) -> str:
    days = sorted(timezone.localdate(at) for run in runs for at in (run.started_at, run.ended_at) if at)
    return " to ".join(dict.fromkeys(day.isoformat() for day in (days[0], days[-1])))


def _circumstances(evaluation: Evaluation) -> list[tuple[str, str]]:
    run = evaluation.run
    sources = {RunSource.FILE: "Imported from a cycler's file", RunSource.ENTRY: "Entered by the tester"}
    rig = f"{'Simulated on' if run.simulated else 'Recorded on'} {run.rig_facts.get('name')}"
    ending = f"{run.get_status_display()}. {run.status_reason}".strip() if run.status != RunStatus.FINISHED else ""
    return [
        ("Run", str(run.pk)),
        ("Data", sources.get(RunSource(run.source), rig)),
        ("Started", when(run.started_at)),
        ("Ended", f"{when(run.ended_at)} ({timezone.get_current_timezone_name()})"),
        ("Tested by", str(run.started_by or "")),
        ("Evaluation", f"version {evaluation.document['version']}"),
        ("Ended early", ending),
    ]


def results_table(evaluation: Evaluation) -> list[blocks.Block]:
    budgets = {budget["result"]: budget for budget in evaluation.document.get("uncertainty", ())}

    def uncertainty(key: str) -> str:
        if key not in budgets:
            return ""
        share = f"{format_value(budgets[key]['expanded_pct'], 2)} %"
        expanded = budgets[key]["expanded"]
        return f"up to ± {share}" if expanded is None else f"± {format_value(expanded, 2)} ({share})"

    rows = [[result.name, result.text, result.unit, uncertainty(result.key)] for result in evaluation.shown_results]
    long = any(len(row[1]) > 24 for row in rows)
    columns = [("Quantity", "text"), ("Value", "text" if long else "number"), ("Unit", "short")]
    keys = [result.key for result in evaluation.shown_results]  # so that `labsys verify` can check what is printed
    table = blocks.table([*columns, ("U (k = 2)", "number")], rows)
    return [{**block, "run": evaluation.run_id, "result_keys": keys} for block in table]


def _checks(document: Mapping[str, Any], kind: Kind) -> list[blocks.Block]:
    keys = ("clause", "text", "limit", "measured", "status")
    rows = [[check[key] or "–" for key in keys] for check in document["checks"] if check["kind"] == kind]
    return blocks.table(general.CHECK_COLUMNS, rows)


def _table(table: Mapping[str, Any]) -> list[blocks.Block]:
    rows = [[format_value(cell) for cell in row] for row in table["rows"]]
    columns = []
    for index, column in enumerate(table["columns"]):
        worded = any(isinstance(row[index], str) for row in table["rows"])
        columns.append((" / ".join(filter(None, [column["name"], column["unit"]])), "name" if worded else "number"))
    if len(rows) <= _LONGEST_TABLE:
        return blocks.table(columns, rows)
    kept = _LONGEST_TABLE // 4
    note = f"The first and last {kept} of {len(rows)} rows. The evidence bundle holds them all."
    return blocks.table(columns, [*rows[:kept], ["…"] * len(columns), *rows[-kept:]]) + blocks.text(note, small=True)


def _budgets(evaluation: Evaluation) -> list[blocks.Block]:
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
    return blocks.table([*columns, ("Effect / %", "number"), ("u / %", "number")], rows)


def _parameters(run: Run) -> list[tuple[str, str]]:
    model = run.procedure.parameters
    return shown_values(model, {k: v for k, v in run.parameters.items() if model.about(k).source is not Source.RATING})


def _record(evaluation: Evaluation) -> list[blocks.Block]:
    """Deviations and interruptions are always stated, if only as none."""
    run = evaluation.run
    departures = general.departures_of(run)
    deviations = [each["text"] for each in departures if each["kind"] == Source.DEVIATION]
    deviations += [f"{d['text']} Accepted by {d['by']} on {d['at'][:10]}: {d['reason']}" for d in run.deviations]
    interruptions = [
        when(event.at)
        + ("" if event.test_time_s is None else f", {format_duration(event.test_time_s)} into the test")
        + f": {event.text}"
        for event in run.events.filter(kind__in=[RunEvent.Kind.INTERRUPTION, RunEvent.Kind.ALARM])
    ]
    rows = [
        ("Deviations", "\n".join(deviations) or "None"),
        (
            "Agreed conditions",
            "\n".join(each["text"] for each in departures if each["kind"] == Source.AGREED) or "None",
        ),
        ("Interruptions", "\n".join(interruptions) or "None recorded" * (run.source != RunSource.ENTRY)),
        ("Import warnings", "\n".join(evaluation.series.warnings) if evaluation.series else ""),
        ("Notes", "\n".join(evaluation.document["notes"])),
    ]
    return blocks.heading("Record of the test", blocks.facts(rows))
