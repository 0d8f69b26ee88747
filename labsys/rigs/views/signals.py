"""The pages on which a battery management system's signals are chosen."""

from collections.abc import Mapping
from itertools import groupby

from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.utils.http import content_disposition_header

from instruments.drivers.can_bms import CanBms
from instruments.drivers.dbc import Offer
from labsys.accounts.requests import UserRequest
from labsys.core.forms import errors_as_messages, errors_on
from labsys.core.roles import Role, allow
from labsys.rigs import display, signals
from labsys.rigs.models import DbcFile, Instrument
from labsys.rigs.signal_forms import DbcForm, SignalForm
from procedures.errors import InputError

_MOST_SHOWN = 400


@allow(Role.ADMINISTRATOR)
def choose(request: UserRequest, pk: int) -> HttpResponse:
    instrument = get_object_or_404(Instrument, pk=pk, driver=CanBms.id)
    action, keys = request.POST.get("action"), request.POST.getlist("signal")
    form = DbcForm(request.POST, request.FILES) if action == "upload" else DbcForm()
    offers = _offers(request, instrument)
    if form.is_valid():
        with errors_on(form):
            file = form.cleaned_data["file"]
            signals.upload_dbc(request.user, instrument, file.name, file.read(signals.MAX_DBC_BYTES + 1))
            return redirect("rigs:signals", pk)
        instrument.refresh_from_db()
    elif action in ("add", "remove"):
        with errors_as_messages(request):
            if not keys:
                raise InputError("Tick at least one signal first.")
            if action == "add":
                signals.add_signals(request.user, instrument, [offers[key].signal for key in keys if key in offers])
            else:
                signals.remove_signals(request.user, instrument, keys)
        return redirect(request.get_full_path())
    chosen, words = signals.chosen_signals(instrument), request.GET.get("q", "").lower().split()
    found = [
        offer
        for key, offer in offers.items()
        if key not in chosen and all(word in f"{key} {offer.signal.unit} {offer.comment}".lower() for word in words)
    ]
    context = {
        "instrument": instrument,
        "form": form,
        "has_file": bool(offers),
        "signals": display.signal_rows(instrument),
        "groups": [(name, list(own)) for name, own in groupby(found[:_MOST_SHOWN], lambda each: each.signal.message)],
        "not_shown": max(len(found) - _MOST_SHOWN, 0),
    }
    return render(request, "rigs/signals.html", context)


@allow(Role.ADMINISTRATOR)
def edit(request: UserRequest, pk: int) -> HttpResponse:
    instrument = get_object_or_404(Instrument, pk=pk, driver=CanBms.id)
    if not (signal := signals.chosen_signals(instrument).get(request.GET.get("signal", ""))):
        return redirect("rigs:signals", pk)
    offers = _offers(request, instrument)
    form = SignalForm(signal, offers, request.POST or None)
    if form.is_valid():
        with errors_on(form):
            signals.change_signal(request.user, instrument, form.signal())
            return redirect("rigs:signals", pk)
    about = [f"In the message {signal.message}, identifier {signal.frame_id:X}."]
    if offer := offers.get(signal.key):
        named = ", ".join(f"{raw} “{name}”" for raw, name in offer.named_values.items())
        about += [offer.comment, named and f"Its raw values: {named}."]
    context = {"form": form, "title": signal.name, "intro": " ".join(filter(None, about))}
    return render(request, "core/form_page.html", context | {"cancel_url": reverse("rigs:signals", args=[pk])})


@allow(Role.VIEWER)
def dbc_file(request: UserRequest, pk: int) -> HttpResponse:
    """The present file, or with `sha256` the one that a report names."""
    settings = get_object_or_404(Instrument, pk=pk).settings
    sha256 = request.GET.get("sha256", settings.get("dbc_sha256", ""))
    if not (sha256.isalnum() and (file := DbcFile.objects.filter(instrument=pk, sha256=sha256).first())):
        raise Http404
    name = settings.get("dbc_name") if sha256 == settings.get("dbc_sha256") else f"{sha256[:12]}.dbc"
    disposition = content_disposition_header(True, " ".join(str(name).split())) or ""
    return HttpResponse(
        bytes(file.content), content_type="application/octet-stream", headers={"Content-Disposition": disposition}
    )


def _offers(request: UserRequest, instrument: Instrument) -> Mapping[str, Offer]:
    with errors_as_messages(request):
        return signals.offered_signals(instrument)
    return {}
