"""The list of runs, and a run's page with its live parts."""

import json
from dataclasses import replace
from typing import Any

from django.db.models import Q
from django.http import Http404, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404, render
from django.views.decorators.gzip import gzip_page

from instruments.safety import limits_for
from labsys.accounts.requests import UserRequest
from labsys.campaigns.models import Campaign
from labsys.core.listing import Filter, list_rows
from labsys.core.roles import Role, allow
from labsys.runs.charts import life_progress, other_charts
from labsys.runs.forms import PromptForm
from labsys.runs.kept_stops import kept_stops
from labsys.runs.models import Command, Run, RunSource, RunState, RunStatus
from labsys.runs.models.run import open_prompt_annotation
from labsys.runs.progress import progress_of
from labsys.runs.remedies import NOT_DUE, ShownCheck, shown_checks
from labsys.runs.sample_history import GOOD
from labsys.samples.display import shown_values
from labsys.samples.models import Sample
from labsys.series.responses import curves_response
from labsys.written.catalogue import released_procedures
from procedures.catalogue import PROCEDURES, standard_of
from procedures.checks import Kind, Status, Verdict
from procedures.presentation import VERDICT_MEANINGS
from procedures.ratings import Ratings

SHOWN_EVENTS = 200
TABS = ("overview", "results", "checks", "curves", "analysis", "log", "files")
BULKY_FIELDS = ("ratings", "parameters", "sample_facts", "instrument_facts", "checklist")


@allow(Role.VIEWER)
def run_list(request: UserRequest) -> HttpResponse:
    procedures = [(p.id, f"{standard_of(p.id).name.partition(':')[0]}: {p.title}") for p in PROCEDURES.values()]
    procedures += [(p.id, f"{p.title}, {p.clause}") for p in released_procedures()]
    # Narrow rows and no joins, because the database also sorts and searches every run before the page.
    related = ("sample", "campaign", "rig")
    shown = ("procedure_id", "source", "simulated", "status", "verdict", "started_at", "evaluation")
    runs = Run.objects.prefetch_related(*related).only(*related, *shown).annotate(**open_prompt_annotation())
    for word in request.GET.get("q", "").split()[:8]:
        samples = Sample.objects.filter(serial__icontains=word)
        runs = runs.filter(Q(sample__in=samples) | Q(campaign__in=Campaign.objects.filter(name__icontains=word)))
    listing = list_rows(
        request,
        runs,
        sorts={"run": "pk", "sample": "sample__serial", "procedure": "procedure_id", "started": "started_at"},
        default_sort="-run",
        filters=[
            Filter("status", "Status", "status", RunStatus.choices),
            Filter("verdict", "Verdict", "verdict", [(verdict.value, verdict.value) for verdict in Verdict]),
            Filter("procedure", "Procedure", "procedure_id", procedures),
        ],
    )
    return render(request, "runs/run_list.html", {"listing": replace(listing, searchable=True)})


@allow(Role.VIEWER)
def run_detail(request: UserRequest, pk: int) -> HttpResponse:
    return run_page(request, _get_run(pk))


def run_page(request: UserRequest, run: Run, answered: PromptForm | None = None) -> HttpResponse:
    context = _live_context(run) | _evaluation_context(run) | _tab_context(request, run)
    if answered:
        context["prompt_forms"] = [answered]
    context |= {
        "sample": run.sample,
        "observations": run.observations.select_related("author"),
        "parameters": shown_values(run.procedure.parameters, run.parameters),
        "limits": json.dumps(_plot_limits(run)),
    }
    return render(request, "runs/run.html", context)


@allow(Role.VIEWER)
def run_live(request: UserRequest, pk: int) -> HttpResponse:
    """Answer the page's poll with the present readings, and each section that has changed since the last poll."""
    run = _get_run(pk)
    context = _live_context(run) | _tab_context(request, run)
    changed = {name for name, version in context["versions"].items() if request.GET.get(name) != version}
    if "page" in changed:
        return HttpResponse(headers={"HX-Refresh": "true"})
    if "evaluation" in changed:
        context |= _evaluation_context(run)
    return render(request, "runs/update.html", {**context, "changed": changed})


@allow(Role.VIEWER)
@gzip_page
def run_curves(request: UserRequest, pk: int) -> JsonResponse:
    series_id = Run.objects.filter(pk=pk).values_list("series_id", flat=True).first()
    if series_id is None:
        raise Http404
    return curves_response(request, series_id)


def _get_run(pk: int) -> Run:
    runs = Run.objects.select_related("sample", "campaign", "rig", "state", "evaluation")
    return get_object_or_404(runs.defer("evaluation__document", "evaluation__terms"), pk=pk)


def _tab_context(request: UserRequest, run: Run) -> dict[str, Any]:
    """Name the tabs that have something to show for this run, and the one that the address asks for."""
    planned = run.status == RunStatus.PLANNED
    empty = {"results": planned, "checks": planned, "files": planned}
    empty |= {"curves": not run.series_id, "analysis": not run.series_id}
    tabs = [tab for tab in TABS if not empty.get(tab)]
    tab = request.GET.get("tab", "")
    return {"tabs": tabs, "tab": tab if tab in tabs else tabs[0]}


def _live_context(run: Run) -> dict[str, Any]:
    state: RunState | None = getattr(run, "state", None) if run.is_active else None
    if state and run.pk in kept_stops():
        state.command = Command.STOP
    prompts = list(run.prompts.filter(answered_at=None)) if run.is_active else []
    alarms = list(run.alarms.filter(acknowledged_at=None))
    blocked = bool(run.is_active and run.rig and run.rig.blocked_reason)
    evaluated = run.evaluation.evaluated_at.timestamp() if run.evaluation else 0
    condition = (
        f"{run.status}-{run.verdict}-{bool(run.evaluation_due_at)}-{state and state.command}-{state and state.is_stale}"
    )
    versions = {
        "page": f"{run.series_id}-{run.status == RunStatus.PLANNED}",
        "head": condition,
        "prompts": "-".join(str(prompt.pk) for prompt in prompts),
        "alarms": "-".join([condition, str(blocked), *(str(alarm.pk) for alarm in alarms)]),
        "evaluation": f"{evaluated}-{condition}",
        "events": str(run.events.order_by("-pk").values_list("pk", flat=True).first()),
    }
    return {
        "run": run,
        "state": state,
        "progress": progress_of(run, state) if state else None,
        "step_duration_s": max(state.test_time_s - state.step_started_s, 0) if state else None,
        "prompt_forms": [PromptForm(prompt) for prompt in prompts],
        "alarms": alarms,
        "blocked": blocked,
        "events": run.events.order_by("-pk")[:SHOWN_EVENTS],
        "versions": versions,
        "polling": run.is_active or run.status == RunStatus.PLANNED or run.evaluation_due_at is not None,
    }


def _evaluation_context(run: Run) -> dict[str, Any]:
    if not run.evaluation:
        return {}
    document = run.evaluation.document
    checks = shown_checks(document["checks"], under_way=run.is_active, from_file=run.source == RunSource.FILE)
    by_status = {status: [each for each in checks if each.status == status] for status in (*Status, NOT_DUE)}
    decisive = [each for each in checks if each.check["kind"] == Kind.REQUIREMENT and each.status != NOT_DUE]
    return {
        "document": document,
        "results": run.evaluation.shown_results,
        "violated": by_status[Status.VIOLATED],
        "unverified": by_status[Status.UNVERIFIED],
        "not_due": by_status[NOT_DUE],
        "met": by_status[Status.MET],
        "reasons": by_status[Status.VIOLATED] or _reasons(run, decisive, by_status[Status.UNVERIFIED]),
        "next_run": _next_run(run),
        "meaning": VERDICT_MEANINGS[document["verdict"]],
        "life": life_progress(document, running=run.is_active),
        "charts": other_charts(document),
    }


def _reasons(run: Run, requirements: list[ShownCheck], unverified: list[ShownCheck]) -> list[ShownCheck]:
    """Return the checks that explain a verdict when none is violated."""
    return {Verdict.PASS.value: requirements, Verdict.INCOMPLETE.value: unverified}.get(run.verdict, [])


def _next_run(run: Run) -> Run | None:
    """Return the sample's next planned run in the campaign, if this one's verdict lets the tests go on."""
    if run.verdict not in GOOD:
        return None
    return run.campaign.runs.filter(sample=run.sample_id, status=RunStatus.PLANNED).order_by("pk").first()


def _plot_limits(run: Run) -> dict[str, tuple[float, float]]:
    if not run.rig_id:
        return {}
    limits = limits_for(Ratings.parse(run.ratings))
    return {
        "voltage": (limits.min_voltage_v, limits.max_voltage_v),
        "current": (-limits.max_discharge_current_a, limits.max_charge_current_a),
        "temperature": (limits.min_temperature_c, limits.max_temperature_c),
        "cells": (limits.min_voltage_v / limits.cells, limits.max_voltage_v / limits.cells),
    }
