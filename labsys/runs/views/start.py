"""Starting a test: the sample, the procedure, then the plan and its pre-flight checks."""

from typing import Any

from django.contrib import messages
from django.db.models import Q
from django.http import Http404, HttpResponse, QueryDict
from django.shortcuts import get_object_or_404, redirect, render

from instruments.preflight.step_table import HEADINGS, step_table
from labsys.accounts.requests import UserRequest
from labsys.campaigns.use_cases import keep_run, next_run
from labsys.core.findings import Weight
from labsys.core.forms import errors_on, whole_numbers
from labsys.core.roles import Role, allow
from labsys.core.use_cases import serialised
from labsys.rigs.models import Rig
from labsys.runs.checklists import checklist_for
from labsys.runs.forms import StartForm
from labsys.runs.models import Run, RunStatus
from labsys.runs.readiness import Readiness, is_simulated_on, readiness_by_hand, readiness_on_rig
from labsys.runs.start import enter_run, record_deviation, start_run
from labsys.samples.models import Sample
from labsys.samples.serials import key_of
from labsys.samples.use_cases import save_battery_type
from labsys.written.catalogue import released_procedures
from procedures.errors import InputError


@allow(Role.TECHNICIAN)
def choose(request: UserRequest) -> HttpResponse:
    serial = request.GET.get("serial", "").strip()
    samples = Sample.objects.select_related("battery_type").order_by("-pk")
    found = list(samples.filter(Q(serial_key=key_of(serial)) | Q(pk__in=whole_numbers(request.GET.getlist("sample")))))
    planned = Run.objects.filter(status=RunStatus.PLANNED).select_related("sample", "campaign").order_by("pk")
    if len(found) != 1:
        similar = found or (list(samples.filter(serial__icontains=serial)[:10]) if serial else [])
        return render(
            request, "runs/choose_sample.html", {"serial": serial, "similar": similar, "planned": planned[:15]}
        )
    sample = found[0]
    context = {"sample": sample, "standards": sample.battery_type.standards, "planned": planned.filter(sample=sample)}
    return render(request, "runs/choose_procedure.html", {**context, "written": released_procedures()})


@allow(Role.TECHNICIAN)
def prepare(request: UserRequest) -> HttpResponse:
    """Show the plan and checks. A POST with an `action` (start, deviation, upload, step-table) does that."""
    try:
        run = _chosen_run(request)
    except InputError as error:
        messages.error(request, str(error))
        return redirect("runs:start")
    if run.status != RunStatus.PLANNED:
        return redirect(run)
    action = request.POST.get("action")
    if action == "upload":
        return redirect(f"/runs/{keep_run(request.user, run).pk}/import/")
    form = StartForm(run, request.POST or None)
    if action and action != "step-table" and form.is_valid():
        with errors_on(form), serialised():
            return _act(request, _chosen_run(request), form, action)
    context: dict[str, Any] = {"run": run, "form": form, "has_rigs": Rig.objects.exists()}
    context |= _preview(run, form if form.is_bound else StartForm(run, _as_posted(form)))
    if action == "step-table" and (readiness := context.get("readiness")) and run.procedure.needs_rig:
        table = step_table(run.procedure, readiness.parameters, run.sample.battery_type.declared)
        return render(request, "runs/step_table.html", {"run": run, "table": table, "headings": HEADINGS})
    context["checklist"] = checklist_for(run, simulated=is_simulated_on(context.get("chosen_rig"), run))
    return render(request, "runs/preview.html" if request.headers.get("HX-Request") else "runs/prepare.html", context)


def _chosen_run(request: UserRequest) -> Run:
    if ids := whole_numbers(request.GET.getlist("run")):
        return get_object_or_404(Run, pk=ids[0])
    if ids := whole_numbers(request.GET.getlist("sample")):
        return next_run(get_object_or_404(Sample, pk=ids[0]), request.GET.get("procedure", ""))
    raise Http404


def _act(request: UserRequest, run: Run, form: StartForm, action: str) -> HttpResponse:
    user, data, battery_type = request.user, form.cleaned_data, run.sample.battery_type
    if form.new_ratings:
        save_battery_type(user, battery_type, ratings={**battery_type.ratings, **form.new_ratings})
    run = keep_run(user, run)
    reason = data["deviation_reason"]
    if action == "deviation":
        record_deviation(user, run, _readiness(run, form).texts(Weight.NEEDS_DEVIATION), reason)
        messages.success(request, "The deviation is recorded. A technician can now start this run.")
    elif run.procedure.needs_rig:
        start_run(user, run, data["rig"], form.settings, confirmed=data["confirmed"], deviation_reason=reason)
    else:
        instruments = list(data["instruments"])
        enter_run(user, run, form.settings, instruments, confirmed=data["confirmed"], deviation_reason=reason)
    return redirect(run)


def _readiness(run: Run, form: StartForm) -> Readiness:
    if run.procedure.needs_rig:
        return readiness_on_rig(run, form.cleaned_data.get("rig"), form.settings)
    return readiness_by_hand(run, list(form.cleaned_data["instruments"]), form.settings)


def _preview(run: Run, form: StartForm) -> dict[str, Any]:
    faults = [
        f"Fill in “{form[key].label}”." if form.has_error(key, "required") else f"{form[key].label}: {errors[0]}"
        for key, errors in form.errors.items()
        if key in form.keys
    ]
    if faults or form.errors.get("instruments"):
        return {"faults": faults}
    run.sample.battery_type.ratings |= form.new_ratings  # in memory only
    try:
        readiness = _readiness(run, form)
    except InputError as error:
        if error.field in form.keys:
            label = form[error.field].label
            fault = str(error).removeprefix(f"{error.field}: ").removesuffix(f" ({label})")
            return {"faults": [f"{label}: {form.with_labels(fault)}"]}
        return {"faults": [form.with_labels(str(error))]}
    return {"readiness": readiness, "findings": readiness.by_weight, "chosen_rig": form.cleaned_data.get("rig")}


def _as_posted(form: StartForm) -> QueryDict:
    """Return what the browser would send if nothing were typed."""
    data = QueryDict(mutable=True)
    data.update({field.name: str(field.value()) for field in form if field.value() not in (None, False)})
    data["preview"] = "1"
    return data
