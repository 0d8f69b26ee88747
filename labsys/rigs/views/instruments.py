from copy import copy
from pathlib import Path
from typing import Any

from django.core.paginator import Paginator
from django.http import FileResponse, Http404, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse

from instruments.drivers import all_drivers
from instruments.drivers.can_bms import SIGNAL_KEYS, CanBms
from labsys.accounts.requests import UserRequest
from labsys.core.declared_forms import DeclaredForm
from labsys.core.forms import errors_on
from labsys.core.listing import PAGE_ROWS, list_rows
from labsys.core.roles import Role, allow, has_role, require
from labsys.rigs import display, use_cases
from labsys.rigs.forms import CalibrationForm, InstrumentForm
from labsys.rigs.models import Calibration, Instrument
from labsys.rigs.traceability import reports_relying_on, runs_relying_on


@allow(Role.VIEWER)
def instrument_list(request: UserRequest) -> HttpResponse:
    listing = list_rows(
        request,
        Instrument.objects.prefetch_related("calibrations", "rigs"),
        sorts={"name": "name", "model": "model", "serial": "serial"},
        default_sort="name",
        search=["name", "model", "serial"],
    )
    return render(request, "rigs/instrument_list.html", {"listing": listing})


@allow(Role.VIEWER)
def instrument_detail(request: UserRequest, pk: int) -> HttpResponse:
    instrument = get_object_or_404(Instrument, pk=pk)
    driver = all_drivers().get(instrument.driver)
    settings = instrument.settings
    if instrument.driver == CanBms.id:  # its defaults say where the pack is
        settings = CanBms.settings_model.parse(settings).model_dump(exclude={"signals"})
    runs = Paginator(runs_relying_on(instrument), PAGE_ROWS).get_page(request.GET.get("runs"))
    context = {
        "instrument": instrument,
        "driver_title": display.driver_title(instrument),
        "settings": display.declared_facts(driver.settings_model, settings) if driver else [],
        "on_can": instrument.driver == CanBms.id,
        "signals": display.signal_rows(instrument),
        "accuracy": display.accuracy_facts(instrument),
        "calibrations": instrument.calibrations.order_by("-calibrated_on", "-pk"),
        "runs": runs,
        "run_rows": [(run, next((f for f in run.instrument_facts if f["id"] == pk), None)) for run in runs],
        "reports": Paginator(reports_relying_on(instrument), PAGE_ROWS).get_page(request.GET.get("reports")),
    }
    return render(request, "rigs/instrument.html", context)


@allow(Role.ENGINEER)
def instrument_new(request: UserRequest) -> HttpResponse:
    """An administrator first chooses the driver, which an empty `driver` declines."""
    if "driver" not in request.GET and has_role(request.user, Role.ADMINISTRATOR):
        return render(request, "rigs/choose_driver.html", {"drivers": [_about(key) for key in all_drivers()]})
    driver = all_drivers().get(request.GET.get("driver", ""))
    if driver:
        require(request.user, Role.ADMINISTRATOR)
    return _edit(request, Instrument(driver=driver.id, model=driver.title) if driver else Instrument())


@allow(Role.ENGINEER)
def instrument_edit(request: UserRequest, pk: int) -> HttpResponse:
    return _edit(request, get_object_or_404(Instrument, pk=pk))


@allow(Role.ENGINEER)
def calibration_edit(request: UserRequest, pk: int, calibration_id: int | None = None) -> HttpResponse:
    instrument = get_object_or_404(Instrument, pk=pk)
    calibration = Calibration(instrument=instrument)
    if calibration_id is not None:
        calibration = get_object_or_404(instrument.calibrations, pk=calibration_id)
    initial = {key: value for key, value in vars(calibration).items() if key != "file"}
    form = CalibrationForm(request.POST or None, request.FILES or None, initial=initial)
    if form.is_valid():
        with errors_on(form):
            fields = {key: value for key, value in form.cleaned_data.items() if key != "file" or value}
            use_cases.save_calibration(request.user, calibration, **fields)
            return redirect(instrument)
    context = {"form": form, "title": f"New calibration of {instrument}", "cancel_url": instrument.get_absolute_url()}
    if calibration_id is not None:
        context["title"] = f"Correct a calibration of {instrument}"
        context["intro"] = "Runs that have started keep what they froze. Without a new file, the present one stays."
    return render(request, "core/form_page.html", context)


@allow(Role.VIEWER)
def certificate(request: UserRequest, pk: int, calibration_id: int) -> FileResponse:
    file = get_object_or_404(Calibration, instrument=pk, pk=calibration_id).file
    if not (file.name and file.storage.exists(file.name)):
        raise Http404
    return FileResponse(file.open("rb"), as_attachment=True, filename=Path(file.name).name)


def _about(driver_id: str) -> dict[str, Any]:
    driver = all_drivers()[driver_id]
    return {"id": driver.id, "title": driver.title, "kind": driver.kind.replace("-", " "), "watchdog": driver.watchdog}


def _edit(request: UserRequest, instrument: Instrument) -> HttpResponse:
    driver, data = all_drivers().get(instrument.driver), request.POST or None
    form, settings = InstrumentForm(instrument, data), None
    if driver and has_role(request.user, Role.ADMINISTRATOR):
        keys = [key for key in driver.settings_model.model_fields if key not in SIGNAL_KEYS]
        settings = DeclaredForm(driver.settings_model, data, initial=instrument.settings, prefix="settings", keys=keys)
        settings.fields["port"].widget.attrs["placeholder"] = driver.default_port
    usable = settings is None or settings.parsed()
    if form.is_valid() and usable:
        with errors_on(form):
            kept = {key: value for key, value in instrument.settings.items() if key in SIGNAL_KEYS}
            wiring = {"driver": instrument.driver, "settings": settings.values | kept} if settings else {}
            stored = copy(instrument)  # a refused change must not show on the page
            use_cases.save_instrument(request.user, stored, **form.cleaned_data, **wiring)
            needs_signals = stored.driver == CanBms.id and not instrument.pk
            return redirect("rigs:signals", stored.pk) if needs_signals else redirect(stored)
    context = {
        "form": form,
        "settings": settings,
        "title": f"Edit {instrument}" if instrument.pk else f"New {driver.title if driver else 'instrument'}",
        "cancel_url": instrument.get_absolute_url() if instrument.pk else reverse("rigs:instruments"),
    }
    return render(request, "rigs/instrument_form.html", context)
