"""The sections that concern all of a report's runs."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from labsys.campaigns.statistics import scatter_of
from labsys.core.templatetags.ui import when
from labsys.reports.content import blocks, standard
from labsys.reports.content.items import NAMES, Item
from labsys.reports.content.plots import plots_across_samples
from labsys.reports.content.revision import CHANGE_COLUMNS
from labsys.reports.content.verdicts import beyond_the_first_page
from labsys.reports.scope import Scope
from labsys.rigs.models import is_monitor
from labsys.runs.models import DecisionRule, Observation, Run
from labsys.samples.display import shown_values
from labsys.samples.measurements import Measurements
from procedures.ratings import Ratings

Sections = list[dict[str, Any]]

_RULES = {
    DecisionRule.SIMPLE: "Simple acceptance: a requirement is met when the measured value is on or inside its limit. "
    "Measurement uncertainty does not move the limit, so for a value on the limit the risk of a false acceptance "
    "is up to 50 %.",
    DecisionRule.GUARD_BAND: "Guard band: a requirement on a measured value is met only when the value is inside its "
    "limit by at least one expanded uncertainty U, which keeps the risk of a false acceptance below about 2.5 %. "
    "Outside the limit it is missed. In between, or where U is not known, it is unverified and no pass is stated. "
    "Counts, such as cycles, are compared as they stand.",
}


def departures_of(run: Run) -> list[dict[str, str]]:
    return run.procedure.parameters.parse(run.parameters).departures()


def items_section(scope: Scope, items: Sequence[Item]) -> Sections:
    rows = [
        [
            item.now("serial"),
            item.sample.identity["manufactured_on"] or "",
            item.now("received_on"),
            item.now("condition"),
            "\n".join(f"{n}: {v}" for n, v in shown_values(Measurements, item.runs[-1].sample_facts["measurements"])),
        ]
        for item in items
    ]
    corrected = [
        [item.now("serial"), name, old, item.now(key)]
        for item in items
        for key, name in NAMES.items()
        for old in item.at_the_tests(key)
        if old != item.changed_from(key)  # which the revision's own section lists
    ]
    columns = [("Serial number", "name"), ("Made (declared)", "short"), ("Received", "short")]
    declared = _runs_by(scope.runs, lambda run: [run.ratings])
    ratings = [
        block
        for values, runs in declared
        for block in blocks.heading(
            "Ratings declared by the customer" + (f" ({named_runs(runs)})" if len(declared) > 1 else ""),
            blocks.facts(shown_values(Ratings, values), columns=2),
        )
    ]
    return blocks.section(
        "Test items",
        blocks.table([*columns, ("Condition on receipt", "text"), ("Measured", "text")], rows),
        blocks.heading("Corrected since the test began", blocks.table(CHANGE_COLUMNS, corrected)),
        ratings,
        observations(each for each in scope.observations if each.run_id is None),
    )


def observations(found: Iterable[Observation]) -> list[blocks.Block]:
    columns = [("When", "short"), ("Sample", "name"), ("Kind", "short"), ("Entry", "text"), ("By", "name")]
    rows = [
        [
            when(each.created_at),
            "" if each.run_id else each.sample.serial,
            each.get_kind_display(),
            each.text + (" (photograph on file)" if each.photo else ""),
            str(each.author),
        ]
        for each in found
    ]
    return blocks.heading("Observations and maintenance", blocks.table(columns, rows))


def campaign_section(scope: Scope) -> Sections:
    if scope.campaign_verdict is None:
        return []
    checks = [[c.clause, c.text, c.limit, c.measured, c.status] for c in scope.campaign_verdict.checks]
    scatter = [
        [
            f"{each.procedure_title}: {each.result.name}",
            each.result.unit,
            str(each.count),
            *each.texts,
        ]
        for each in scatter_of(scope.runs)
    ]
    numbers = [(name, "number") for name in ("n", "Mean", "Std. dev.", "Lowest", "Highest")]
    set_aside = [
        [str(run.pk), run.sample.serial, run.procedure.title, _why_set_aside(run), run.verdict]
        for _, cells in scope.campaign_verdict.rows
        for cell in cells
        for run in cell.runs
        if run.has_ended and run not in scope.runs
    ]
    named = [("Run", "short"), ("Sample", "name"), ("Test", "text"), ("Note", "text"), ("Verdict", "status")]
    return blocks.section(
        "The campaign as a whole",
        beyond_the_first_page(scope.campaign_verdict),
        blocks.heading("Number of samples", blocks.table(CHECK_COLUMNS, checks)),
        blocks.heading("Mean and scatter", blocks.table([("Result", "text"), ("Unit", "short"), *numbers], scatter)),
        plots_across_samples(scope.evaluations),
        blocks.heading("Runs that do not count", blocks.table(named, set_aside)),
    )


CHECK_COLUMNS = [("Clause", "short"), ("Check", "text"), ("Limit", "text"), ("Measured", "text"), ("Status", "status")]


def _why_set_aside(run: Run) -> str:
    notes = ["Simulated." * run.simulated, run.status_reason, run.evaluation_error]
    return " ".join(filter(None, notes)) or "Another run of this test counts."


def instruments_section(scope: Scope) -> Sections:
    used = _runs_by(scope.runs, lambda run: [f for f in run.instrument_facts if not is_monitor(f.get("driver", ""))])
    rows = [
        [
            "\n".join(filter(None, [facts["name"], facts["model"]])),
            facts["serial"] or "not recorded",
            _accuracy(facts),
            _calibration(facts["calibration"]),
            ", ".join(str(run.pk) for run in runs) if len(scope.runs) > 1 else "",
        ]
        for facts, runs in used
    ]
    columns = [("Instrument", "text"), ("Serial number", "name"), ("Accuracy", "text"), ("Calibration", "text")]
    unnamed = [run for run in scope.runs if not run.instrument_facts and not run.simulated]
    simulated = [run for run in scope.runs if run.simulated]
    return blocks.section(
        "Instruments",
        blocks.table([*columns, ("Runs", "name")], rows),
        blocks.text(f"No instruments were recorded for {named_runs(unnamed)}." if unnamed else ""),
        blocks.text(f"Nothing was measured in {named_runs(simulated)}: the data is simulated." if simulated else ""),
    )


def _accuracy(facts: Mapping[str, Any]) -> str:
    lines = []
    for quantity, unit in (("voltage", "V"), ("current", "A")):
        shares = [(facts.get(f"{quantity}_{of}_pct"), of) for of in ("reading", "range")]
        if terms := " + ".join(f"{share:g} % of {of}" for share, of in shares if share is not None):
            span = facts.get(f"{quantity}_range_{unit.lower()}")
            lines.append(f"{quantity.capitalize()}: ±({terms})" + (f", range {span:g} {unit}" if span else ""))
    if facts.get("temperature_error_k") is not None:
        lines.append(f"Temperature: ±{facts['temperature_error_k']:g} K")
    return "\n".join(lines) or "not stated"


def _calibration(calibration: Mapping[str, str] | None) -> str:
    if calibration is None:
        return "none on record"
    issuer = ", ".join(filter(None, [calibration["certificate"], calibration["laboratory"]]))
    return f"{issuer}\n{calibration['calibrated_on']}, valid until {calibration['due_on']}"


def decision_section(scope: Scope) -> Sections:
    rules = dict.fromkeys(DecisionRule(run.decision_rule) for run in scope.runs)
    budgets = any(evaluation.document.get("uncertainty") for evaluation in scope.evaluations)
    return blocks.section(
        "Basis of the verdicts",
        blocks.heading("Decision rule", *(blocks.text(_RULES[rule]) for rule in rules)),
        standard.meaning_of_checks(scope),
        blocks.heading(
            "Measurement uncertainty",
            blocks.text(
                "U is the combined standard uncertainty times k = 2, for a coverage of about 95 %. Each instrument's "
                "error limit is taken as a rectangular distribution that does not average out over the test. U covers "
                "the measurement only, not how the battery varies from one discharge to the next. Results are "
                "rounded to the last place of U, unless their method says how to round. "
                "That rounding does not affect a verdict."
                if budgets
                else ""
            ),
        ),
        standard.readings(scope),
    )


def _runs_by(
    runs: Iterable[Run], values_of: Callable[[Run], Iterable[dict[str, Any]]]
) -> list[tuple[dict[str, Any], list[Run]]]:
    """Each distinct value, with the runs that have it."""
    found: dict[str, tuple[dict[str, Any], list[Run]]] = {}
    for run in runs:
        for value in values_of(run):
            found.setdefault(json.dumps(value, sort_keys=True), (value, []))[1].append(run)
    return list(found.values())


def named_runs(runs: list[Run]) -> str:
    return f"{'runs' if len(runs) > 1 else 'run'} {', '.join(str(run.pk) for run in runs)}"
