"""All that a report says about one run."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from django.utils import timezone

from labsys.core.templatetags.ui import when
from labsys.reports.content import blocks, general, standard
from labsys.reports.content.management_system import management_system_of
from labsys.reports.content.plots import plots_of
from labsys.reports.content.record import record_of
from labsys.reports.content.results import budget_tables, data_table, formula_table, results_table
from labsys.reports.scope import Scope
from labsys.runs.checklists import confirmed_of
from labsys.runs.models import Evaluation, Run, RunSource, RunStatus
from labsys.runs.testers import testers_of
from labsys.samples.display import shown_values
from procedures.checks import Kind
from procedures.parameters import Source
from procedures.procedure import RecordedParameters

_OUTCOME = ("limit", "measured", "status")


def run_section(evaluation: Evaluation, scope: Scope, *, own_place: bool) -> list[dict[str, Any]]:
    """Make a run's section. `own_place` is false where the report corrects the place of testing."""
    run, document = evaluation.run, evaluation.document
    return blocks.section(
        f"{run.procedure.title}, sample {run.sample.serial}",
        blocks.text(run.procedure.summary),
        blocks.facts(_circumstances(evaluation, own_place), columns=2),
        blocks.heading(
            "Results",
            results_table(evaluation) or blocks.text("The recording gives no result."),
            blocks.text(document.get("uncertainty_note", ""), small=True),
        ),
        _checks(document, Kind.REQUIREMENT, "Requirements"),
        blocks.heading("Notes", blocks.bullets(document["notes"])),
        *(data_table(evaluation, table) for table in document["tables"]),
        blocks.heading("Calculation", formula_table(evaluation)),
        plots_of(evaluation),
        management_system_of(evaluation),
        _checks(document, Kind.CONDITION, "Test conditions"),
        blocks.heading("Uncertainty budget", budget_tables(evaluation)),
        blocks.heading("Parameters", blocks.facts(_parameters(run), columns=2)),
        record_of(evaluation, scope),
        general.observations(each for each in scope.observations if each.run_id == run.pk),
        blocks.heading("Confirmed by the tester", blocks.bullets(confirmed_of(run))),
        subtitle=standard.method(scope, [run]) + " · simulated" * run.simulated,
        verdict=document["verdict"],
        run=run.pk,
    )


def period(runs: Sequence[Run]) -> str:
    days = sorted(timezone.localdate(at) for run in runs for at in (run.started_at, run.ended_at) if at)
    return " to ".join(dict.fromkeys(day.isoformat() for day in (days[0], days[-1])))


def _moment(at: datetime | None) -> str:
    return f"{when(at)} {timezone.localtime(at):%Z}" if at else ""


def _circumstances(evaluation: Evaluation, own_place: bool) -> list[tuple[str, str]]:
    run = evaluation.run
    sources = {RunSource.FILE: "Imported from a cycler's file", RunSource.ENTRY: "Entered by the tester"}
    rig = f"{'Simulated on' if run.simulated else 'Recorded on'} {run.rig_facts.get('name')}"
    ending = f"{run.get_status_display()}. {run.status_reason}".strip() if run.status != RunStatus.FINISHED else ""
    return [
        ("Run", str(run.pk)),
        ("Data", sources.get(RunSource(run.source), rig)),
        ("Started", _moment(run.started_at)),
        ("Ended", _moment(run.ended_at)),
        ("Place", run.place if own_place else ""),
        ("Tested by", ", ".join(testers_of(evaluation).names)),
        ("Evaluation", f"version {evaluation.document['version']}"),
        ("Ended early", ending),
    ]


def _checks(document: Mapping[str, Any], kind: Kind, title: str) -> list[blocks.Block]:
    """Make the tables of checks: one for what holds throughout, then one for each test condition's own evidence."""
    rows: dict[str, list[list[str]]] = {title: []}
    names = {case["name"] for check in document["checks"] for case in check.get("cases", ())}
    for check in (check for check in document["checks"] if check["kind"] == kind):
        cases = check.get("cases", ())
        outcomes = {tuple(case[key] for key in _OUTCOME) for case in cases}
        alike = not cases or (len(outcomes) == 1 and {case["name"] for case in cases} == names)
        for heading, outcome in [(title, check)] if alike else [(f"{title}: {case['name']}", case) for case in cases]:
            cells = [check["clause"], check["text"], *(outcome[key] for key in _OUTCOME)]
            rows.setdefault(heading, []).append([cell or "–" for cell in cells])
    return [
        block for name, own in rows.items() for block in blocks.heading(name, blocks.table(general.CHECK_COLUMNS, own))
    ]


def _parameters(run: Run) -> list[tuple[str, str]]:
    model = run.procedure.parameters
    # Which part of a file to evaluate is worth stating only if someone chose.
    unused = {k for k, spec in RecordedParameters.model_fields.items() if run.parameters.get(k) == spec.default}
    shown = {k: v for k, v in run.parameters.items() if model.about(k).source is not Source.RATING and k not in unused}
    return shown_values(model, shown)
