"""The import page. Each of its forms posts an `action`."""

from math import ceil
from typing import Any

from django.contrib import messages
from django.core.paginator import Paginator
from django.http import Http404, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.gzip import gzip_page

from labsys.accounts.requests import UserRequest
from labsys.core.findings import Weight
from labsys.core.forms import errors_as_messages, errors_on, whole_numbers
from labsys.core.roles import Role, allow
from labsys.core.use_cases import serialised
from labsys.imports import use_cases
from labsys.imports.forms import DetailsForm, OptionsForm, described_columns, with_labels
from labsys.imports.models import Import, ImportStatus, SavedMapping, SourceFile
from labsys.imports.readiness import readiness_of
from labsys.imports.steps import role_choices
from labsys.runs.models import Run
from labsys.runs.start import record_deviation
from labsys.series.responses import curves_response
from procedures.errors import InputError
from procedures.presentation import shown_results

STEPS_PER_PAGE = 50
_EDGE_S = 0.001


@allow(Role.TECHNICIAN)
def import_page(request: UserRequest, pk: int) -> HttpResponse:
    run = get_object_or_404(Run, pk=pk)
    try:
        use_cases.require_importable(run)
    except InputError as error:
        messages.error(request, str(error))
        return redirect(run)
    job = Import.objects.filter(run=run).first() or Import(run=run)
    action, options = request.POST.get("action"), None
    if action == "options" and job.pk:
        options = OptionsForm(job, request.POST)
        if options.parsed():
            with errors_on(options):
                return redirect(use_cases.set_read_options(request.user, run, options.values))
    elif (
        action in ("describe", "deviation", "evaluate")
        and job.status == ImportStatus.READY
        and not job.read_by_earlier_version
    ):
        details = DetailsForm(job, request.POST)
        if details.is_valid():
            with errors_on(details):
                return redirect(_use_details(request, run, details, action))
        return _page(request, job, details=details)
    elif request.method == "POST":
        with errors_as_messages(request):
            _press(request, run, action)
        return redirect(request.get_full_path())
    return _page(request, job, options)


@allow(Role.TECHNICIAN)
def progress(request: UserRequest, pk: int) -> HttpResponse:
    job = get_object_or_404(Import, run=pk)
    if not job.is_busy:
        return HttpResponse(headers={"HX-Refresh": "true"})
    return render(request, "imports/progress.html", {"job": job})


@allow(Role.TECHNICIAN)
def findings(request: UserRequest, pk: int) -> HttpResponse:
    """Show what would stand in the way of evaluating, with the details as they are typed now."""
    job = get_object_or_404(Import, run=pk)
    ready = job.status == ImportStatus.READY
    return render(request, "imports/findings.html", _findings(job, DetailsForm(job, request.POST)) if ready else {})


@allow(Role.TECHNICIAN)
@gzip_page
def curves(request: UserRequest, pk: int) -> JsonResponse:
    series_id = get_object_or_404(Import, run=pk).series_id
    if series_id is None:
        raise Http404
    return curves_response(request, series_id)


def _press(request: UserRequest, run: Run, action: str | None) -> None:
    user, data = request.user, request.POST
    chosen = whole_numbers(data.getlist("id"))
    if action == "upload":
        use_cases.upload_files(user, run, request.FILES.getlist("files"))
    elif action == "remove":
        use_cases.remove_file(user, get_object_or_404(SourceFile, run=run, pk__in=chosen[:1]))
    elif action == "read-again":
        use_cases.read_again(user, run)
    elif action == "steps":
        numbers = whole_numbers(key.removeprefix("step-") for key in data)
        use_cases.correct_steps(user, run, {number: data.get(f"step-{number}", "") for number in numbers})
    elif action == "save-mapping":
        mapping = use_cases.save_mapping(user, run, data.get("name", ""))
        messages.success(request, f"“{mapping}” will be offered for every file with this header.")
    elif action == "use-mapping":
        use_cases.set_read_options(user, run, get_object_or_404(SavedMapping, pk__in=chosen[:1]).options)
    elif action == "forget-mapping":
        use_cases.forget_mapping(user, get_object_or_404(SavedMapping, pk__in=chosen[:1]))
    else:
        raise InputError("The import has changed since this page was shown. Look at it again.")


def _use_details(request: UserRequest, run: Run, form: DetailsForm, action: str) -> Run | Import:
    user, data = request.user, form.cleaned_data
    if action == "evaluate":
        said = {key: data[key] for key in ("confirmed", "deviation_reason", "correction_reason", "place")}
        return use_cases.evaluate_import(user, run, **said, **form.details)
    with serialised():
        job = use_cases.describe_test(user, run, data["place"], **form.details)
        if action == "deviation":
            texts = readiness_of(job, form.details["instruments"]).texts(Weight.NEEDS_DEVIATION)
            record_deviation(user, run, texts, data["deviation_reason"])
            messages.success(request, "The deviation is recorded. A technician can now evaluate this run.")
    return job


def _page(
    request: UserRequest, job: Import, options: OptionsForm | None = None, details: DetailsForm | None = None
) -> HttpResponse:
    run = job.run
    context: dict[str, Any] = {"run": run, "job": job, "files": job.files, "error": with_labels(job.error)}
    if job.status in (ImportStatus.READY, ImportStatus.FAILED):
        mappings = SavedMapping.objects.filter(header_sha256=job.header_sha256)
        context |= {
            "options": options or OptionsForm(job),
            "columns": described_columns(job.columns),
            "offered": [mapping for mapping in mappings if mapping.options != job.options],
            "in_use": next((mapping for mapping in mappings if mapping.options == job.options), None),
        }
    if job.status == ImportStatus.READY and not job.read_by_earlier_version:
        chosen = {correction["number"]: correction["new_role"] for correction in job.corrections}
        spans = job.preview.get("spans", [])
        steps = Paginator(job.steps, STEPS_PER_PAGE).get_page(request.GET.get("page"))
        context |= {
            "details": details or DetailsForm(job),
            "results": shown_results(run.procedure, job.preview.get("results", {})),
            "steps": steps,
            "step_rows": [_step_row(step, chosen, spans, job.stretch_s) for step in steps],
            "roles": role_choices(run.procedure),
            "new_ratings": run.has_ended and run.ratings != run.sample.battery_type.ratings,
            **_findings(Import.objects.get(pk=job.pk), details),
        }
    return render(request, "imports/import.html", context)


def _findings(job: Import, typed: DetailsForm | None) -> dict[str, Any]:
    instruments = list(job.instruments.all())
    if typed and "instruments" not in typed.errors:
        details = typed.details
        instruments = details.pop("instruments")
        vars(job).update(details)  # in memory only
    try:
        readiness = readiness_of(job, instruments)
    except InputError as error:
        return {"fault": str(error)}
    return {"findings": readiness.by_weight}


def _step_row(
    step: dict[str, Any], chosen: dict[int, str], spans: list[dict[str, Any]], stretch_s: tuple[float, float]
) -> dict[str, Any]:
    start_s, end_s = step["start_s"], step["start_s"] + step["duration_s"]
    used = [span["title"] for span in spans if start_s < (span["start_s"] + span["end_s"]) / 2 <= end_s]
    edges = {"from_s": _typed_seconds(start_s), "to_s": _typed_seconds(end_s)}
    left_out = end_s <= stretch_s[0] + _EDGE_S or start_s >= stretch_s[1] - _EDGE_S
    return {
        **step,
        **edges,
        "end_s": end_s,
        "chosen": chosen.get(step["number"], ""),
        "used": used,
        "left_out": left_out,
    }


def _typed_seconds(time_s: float) -> str:
    """Format a step's edge, rounded up: the row at that time is the last of the step before, and must stay with it."""
    return f"{ceil(round(time_s / _EDGE_S, 3)) * _EDGE_S:z.3f}".rstrip("0").rstrip(".")
