"""The cyclers, a cycler's channels, and one channel."""

from typing import Any

from django.contrib import messages
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.gzip import gzip_page
from django.views.decorators.http import require_POST

from labsys.accounts.requests import UserRequest
from labsys.core.forms import errors_as_messages, errors_on, whole_numbers
from labsys.core.roles import Role, allow
from labsys.core.use_cases import serialised
from labsys.cyclers import use_cases
from labsys.cyclers.display import ShownCycler, shown_cyclers
from labsys.cyclers.forms import CyclerForm, StartForm
from labsys.cyclers.models import Cycler, FollowedTest
from labsys.recordings.models import Recording
from labsys.recordings.use_cases import upload_recording
from procedures.errors import InputError


@allow(Role.VIEWER)
@gzip_page
def cycler_list(request: UserRequest) -> HttpResponse:
    template = "cyclers/grids.html" if request.headers.get("HX-Request") else "cyclers/list.html"
    return render(request, template, {"cyclers": shown_cyclers(Cycler.objects.all())})


@allow(Role.VIEWER)
@gzip_page
def cycler_page(request: UserRequest, pk: int) -> HttpResponse:
    shown, wanted = _shown(pk), request.GET.get("state")
    latest = shown.cycler.tests.filter(is_latest=True, recording__isnull=False)
    recordings = dict(latest.values_list("channel", "recording"))
    rows = [(each, recordings.get(each.name)) for each in shown.channels if wanted in (None, each.state)]
    template = "cyclers/table.html" if request.headers.get("HX-Request") else "cyclers/cycler.html"
    return render(request, template, {"shown": shown, "cycler": shown.cycler, "rows": rows, "wanted": wanted})


@allow(Role.ADMINISTRATOR)
@sensitive_post_parameters()
def edit(request: UserRequest, pk: int | None = None) -> HttpResponse:
    cycler = Cycler() if pk is None else get_object_or_404(Cycler, pk=pk)
    context = {"title": f"Edit {cycler}" if pk else "New cycler"}
    form = CyclerForm(cycler, request.POST or None)
    if form.is_valid():
        with errors_on(form), serialised():
            use_cases.save_cycler(request.user, cycler, **form.values())
            if channels := form.cleaned_data["channels"]:
                settings, statement = form.driver_settings(), form.cleaned_data["statement"]
                rigs = use_cases.make_rigs(request.user, cycler, channels, settings, statement)
                messages.success(request, f"Rigs made: {len(rigs)}. Enter their calibration under Instruments.")
            return redirect(cycler)
    retype = form.is_bound and any(request.POST.get(key) for key in Cycler.SECRET)
    return render(request, "cyclers/form.html", {**context, "form": form, "retype": retype})


@allow(Role.VIEWER)
def channel_page(request: UserRequest, pk: int, channel: str) -> HttpResponse:
    context = _channel_context(pk, channel)
    if not request.headers.get("HX-Request"):
        return _channel_page(request, context, StartForm(context["cycler"], None))
    if request.GET.get("can_start") != str(context["can_start"]):  # the form comes or goes
        return HttpResponse(headers={"HX-Refresh": "true"})
    return render(request, "cyclers/channel_live.html", context)


@allow(Role.TECHNICIAN)
@require_POST
def command(request: UserRequest, pk: int, channel: str) -> HttpResponse:
    context = _channel_context(pk, channel)
    cycler = context["cycler"]
    if "stop" in request.POST:
        with errors_as_messages(request):
            use_cases.stop_schedule(request.user, cycler, channel, request.POST["stop"])
        return redirect("cyclers:channel", pk, channel)
    form = StartForm(cycler, request.POST)
    if form.is_valid():
        with errors_on(form):
            data = form.cleaned_data
            use_cases.start_schedule(request.user, cycler, channel, data["schedule"], data["test_name"])
            return redirect("cyclers:channel", pk, channel)
    return _channel_page(request, context, form)


@allow(Role.TECHNICIAN)
@require_POST
def supersede(request: UserRequest, pk: int) -> HttpResponse:
    """Take the exported file, or a recording that the lab has of it."""
    test = get_object_or_404(FollowedTest, recording=pk)
    with errors_as_messages(request):
        exported = Recording.objects.filter(pk__in=whole_numbers(request.POST.getlist("recording"))).first()
        if "file" in request.FILES:
            exported = upload_recording(request.user, request.FILES.getlist("file")[0])
        if exported is None:
            raise InputError("Choose the exported file, or its recording.")
        use_cases.supersede(request.user, test, exported)
        return redirect(exported)
    return redirect("recordings:recording", pk)


def _shown(pk: int) -> ShownCycler:
    for shown in shown_cyclers(Cycler.objects.filter(pk=pk)):
        return shown
    raise Http404


def _channel_context(pk: int, name: str) -> dict[str, Any]:
    shown = _shown(pk)
    channel = next((each for each in shown.channels if each.name == name), None)
    if channel is None:
        raise Http404
    tests = shown.cycler.tests.filter(channel=name, recording__isnull=False).select_related("recording__run__sample")
    return {
        "cycler": shown.cycler,
        "trouble": shown.trouble,
        "channel": channel,
        "tests": tests.order_by("-pk")[:10],
        "command": shown.cycler.commands.filter(channel=name).select_related("asked_by").last(),
        "can_start": not shown.trouble and channel.state in ("free", "finished", "fault"),
    }


def _channel_page(request: UserRequest, context: dict[str, Any], form: StartForm) -> HttpResponse:
    worked = context["cycler"].commands.filter(done=True, error="").exclude(schedule="")
    schedules = worked.order_by("schedule").values_list("schedule", flat=True).distinct()[:100]
    return render(request, "cyclers/channel.html", {**context, "form": form, "schedules": schedules})
