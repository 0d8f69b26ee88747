"""All that a report says about one run."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from django.utils import timezone

from labsys.core.templatetags.ui import when
from labsys.reports.content import blocks, general
from labsys.reports.content.plots import plots_of
from labsys.reports.content.results import budget_tables, data_table, formula_table, results_table
from labsys.reports.scope import Scope
from labsys.runs.checklists import confirmed_of
from labsys.runs.models import Evaluation, Run, RunEvent, RunSource, RunStatus
from labsys.samples.display import shown_values
from procedures.checks import Kind
from procedures.parameters import Source
from procedures.presentation import format_duration
from procedures.procedure import Standard


def run_section(evaluation: Evaluation, scope: Scope) -> list[dict[str, Any]]:
    run, document = evaluation.run, evaluation.document
    return blocks.section(
        f"{run.procedure.title}, sample {run.sample_facts['serial']}",
        blocks.text(run.procedure.summary),
        blocks.facts(_circumstances(evaluation), columns=2),
        blocks.heading(
            "Results",
            results_table(evaluation) or blocks.text("The recording gives no result."),
            blocks.text(document.get("uncertainty_note", ""), small=True),
        ),
        blocks.heading("Requirements", _checks(document, Kind.REQUIREMENT)),
        blocks.heading("Notes", blocks.bullets(document["notes"])),
        *(data_table(evaluation, table) for table in document["tables"]),
        blocks.heading("Calculation", formula_table(evaluation)),
        plots_of(evaluation),
        blocks.heading("Test conditions", _checks(document, Kind.CONDITION)),
        blocks.heading("Uncertainty budget", budget_tables(evaluation)),
        blocks.heading("Parameters", blocks.facts(_parameters(run), columns=2)),
        _record(evaluation),
        general.observations(each for each in scope.observations if each.run_id == run.pk),
        blocks.heading("Confirmed by the tester", blocks.bullets(confirmed_of(run))),
        subtitle=method(scope.campaign.standard, [run]) + " · simulated" * run.simulated,
        verdict=document["verdict"],
        run=run.pk,
    )


def method(standard: Standard, runs: Sequence[Run]) -> str:
    clauses = ", ".join(dict.fromkeys(run.procedure.clause for run in runs))
    word = "" if not clauses[0].isdigit() else "clauses " if "," in clauses else "clause "
    return f"{standard.name}, {word}{clauses}"


def period(runs: Sequence[Run]) -> str:
    days = sorted(timezone.localdate(at) for run in runs for at in (run.started_at, run.ended_at) if at)
    return " to ".join(dict.fromkeys(day.isoformat() for day in (days[0], days[-1])))


def _moment(at: datetime | None) -> str:
    return f"{when(at)} {timezone.localtime(at):%Z}" if at else ""


def _circumstances(evaluation: Evaluation) -> list[tuple[str, str]]:
    run = evaluation.run
    sources = {RunSource.FILE: "Imported from a cycler's file", RunSource.ENTRY: "Entered by the tester"}
    rig = f"{'Simulated on' if run.simulated else 'Recorded on'} {run.rig_facts.get('name')}"
    ending = f"{run.get_status_display()}. {run.status_reason}".strip() if run.status != RunStatus.FINISHED else ""
    return [
        ("Run", str(run.pk)),
        ("Data", sources.get(RunSource(run.source), rig)),
        ("Started", _moment(run.started_at)),
        ("Ended", _moment(run.ended_at)),
        ("Tested by", str(run.started_by or "")),
        ("Evaluation", f"version {evaluation.document['version']}"),
        ("Ended early", ending),
    ]


def _checks(document: Mapping[str, Any], kind: Kind) -> list[blocks.Block]:
    keys = ("clause", "text", "limit", "measured", "status")
    rows = [[check[key] or "–" for key in keys] for check in document["checks"] if check["kind"] == kind]
    return blocks.table(general.CHECK_COLUMNS, rows)


def _parameters(run: Run) -> list[tuple[str, str]]:
    model = run.procedure.parameters
    return shown_values(model, {k: v for k, v in run.parameters.items() if model.about(k).source is not Source.RATING})


def _record(evaluation: Evaluation) -> list[blocks.Block]:
    """Make the record of a run's course. Deviations and interruptions are always stated, if only as none."""
    run = evaluation.run
    departures, originals = general.departures_of(run), run.source_files.filter(current=True)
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
        ("Original files", "\n".join(f"{file.name}, SHA-256 {file.sha256}" for file in originals)),
        ("Import warnings", "\n".join(evaluation.series.warnings) if evaluation.series else ""),
    ]
    return blocks.heading("Record of the test", blocks.facts(rows))
