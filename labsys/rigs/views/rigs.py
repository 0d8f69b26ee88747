from copy import copy
from itertools import count
from typing import Any

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.db.models import F, FilteredRelation, Q, QuerySet
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from instruments.simulator import SimulationOptions
from labsys.accounts.requests import UserRequest
from labsys.core.forms import errors_as_messages, errors_on
from labsys.core.listing import Filter, list_rows
from labsys.core.roles import Role, allow, has_role
from labsys.core.run_status import ACTIVE
from labsys.rigs import display, use_cases
from labsys.rigs.forms import CutoffForm, HardwareRigForm, SimulatedRigForm, UnblockForm
from labsys.rigs.models import ConnectionTest, Rig
from procedures.errors import InputError


def _with_run_status() -> QuerySet[Rig]:
    holder = FilteredRelation("runs", condition=Q(runs__status__in=ACTIVE))
    return Rig.objects.alias(holder=holder).annotate(run_status=F("holder__status"))


@allow(Role.VIEWER)
def rig_list(request: UserRequest) -> HttpResponse:
    listing = list_rows(
        request,
        _with_run_status().prefetch_related("instruments"),
        sorts={"name": "name", "bench": "bench"},
        default_sort="name",
        search=["name", "bench"],
        filters=[Filter("simulated", "Kind", "simulated", [("0", "real"), ("1", "simulated")])],
    )
    return render(request, "rigs/rig_list.html", {"listing": listing})


@allow(Role.VIEWER)
def rig_detail(request: UserRequest, pk: int) -> HttpResponse:
    rig = get_object_or_404(_with_run_status(), pk=pk)
    context: dict[str, Any] = {
        "rig": rig,
        "instruments": [(i, display.ranges_of(i)) for i in rig.instruments.prefetch_related("calibrations")],
        "runs": rig.runs.select_related("sample").order_by("-pk")[:10],
        "simulation": display.declared_facts(SimulationOptions, rig.simulation),
        "test": ConnectionTest.objects.filter(rig=rig).first(),
    }
    try:
        if capabilities := rig.capabilities():
            context |= {"ranges": display.capability_facts(capabilities), "needs_cutoff": not capabilities.watchdog}
    except InputError as error:
        context["fault"] = str(error)
    return render(request, "rigs/rig.html", context)


@allow(Role.ENGINEER)
def rig_edit(request: UserRequest, pk: int) -> HttpResponse:
    rig = get_object_or_404(Rig, pk=pk)
    if not (rig.simulated or has_role(request.user, Role.ADMINISTRATOR)):
        raise PermissionDenied("Only an administrator changes a real rig.")
    return (_edit_simulated if rig.simulated else _edit_hardware)(request, rig)


@allow(Role.ENGINEER)
def new_simulated(request: UserRequest) -> HttpResponse:
    taken = set(Rig.objects.values_list("name", flat=True))
    return _edit_simulated(request, Rig(name=next(name for n in count(1) if (name := f"Simulator {n}") not in taken)))


@allow(Role.ADMINISTRATOR)
def new_hardware(request: UserRequest) -> HttpResponse:
    return _edit_hardware(request, Rig())


@allow(Role.ADMINISTRATOR)
def cutoff(request: UserRequest, pk: int) -> HttpResponse:
    rig = get_object_or_404(Rig, pk=pk)
    form = CutoffForm(request.POST or None, initial={"statement": rig.cutoff_statement})
    if form.is_valid():
        with errors_on(form):
            return redirect(use_cases.state_cutoff(request.user, rig, form.cleaned_data["statement"]))
    intro = (
        "If the bench computer or the network fails, an instrument without a watchdog goes on charging or "
        "discharging. State what then disconnects the battery without labsys. The statement is kept under your name."
    )
    return _form_page(request, rig, form, f"External cut-off of {rig}", intro=intro)


@allow(Role.ENGINEER)
def unblock(request: UserRequest, pk: int) -> HttpResponse:
    rig = get_object_or_404(Rig, pk=pk)
    form = UnblockForm(request.POST or None)
    if form.is_valid():
        with errors_on(form):
            use_cases.unblock_rig(request.user, rig, form.cleaned_data["reason"])
            messages.success(request, f"{rig} can be used again.")
            return redirect(rig)
    return _form_page(request, rig, form, f"Unblock {rig}", intro=rig.blocked_reason, submit="Unblock")


@allow(Role.TECHNICIAN)
@require_POST
def start_connection_test(request: UserRequest, pk: int) -> HttpResponse:
    rig = get_object_or_404(Rig, pk=pk)
    with errors_as_messages(request):
        use_cases.request_connection_test(request.user, rig)
    return redirect(rig)


@allow(Role.VIEWER)
def connection(request: UserRequest, pk: int) -> HttpResponse:
    rig = get_object_or_404(Rig, pk=pk)
    return render(request, "rigs/connection.html", {"rig": rig, "test": ConnectionTest.objects.filter(rig=rig).first()})


def _edit_simulated(request: UserRequest, rig: Rig) -> HttpResponse:
    title = f"Edit {rig}" if rig.pk else "New simulated rig"
    form = SimulatedRigForm(rig, request.POST or None)
    if form.parsed():
        with errors_on(form):
            fields = {key: form.cleaned_data[key] for key in ("name", "speedup", "in_service")}
            return redirect(use_cases.save_simulated_rig(request.user, rig, simulation=form.values, **fields))
    return _form_page(request, rig, form, title, template="rigs/simulated_form.html")


def _edit_hardware(request: UserRequest, rig: Rig) -> HttpResponse:
    title = f"Edit {rig}" if rig.pk else "New real rig"
    form = HardwareRigForm(rig, request.POST or None)
    if form.is_valid():
        with errors_on(form):
            fields = {**form.cleaned_data, "instruments": list(form.cleaned_data["instruments"])}
            return redirect(use_cases.save_hardware_rig(request.user, copy(rig), **fields))
    return _form_page(request, rig, form, title, template="rigs/hardware_form.html")


def _form_page(
    request: UserRequest, rig: Rig, form: Any, title: str, template: str = "core/form_page.html", **context: str
) -> HttpResponse:
    cancel_url = rig.get_absolute_url() if rig.pk else reverse("rigs:rigs")
    return render(request, template, {"form": form, "title": title, "cancel_url": cancel_url, **context})
