"""The list of recordings, and a recording's page."""

import zlib
from importlib.resources import files
from typing import Any

from django.contrib import messages
from django.http import FileResponse, Http404, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.utils.http import content_disposition_header, urlencode
from django.views.decorators.gzip import gzip_page
from django.views.decorators.http import require_POST

from labsys.accounts.requests import UserRequest, public_url
from labsys.core.forms import errors_as_messages, errors_on
from labsys.core.listing import list_rows
from labsys.core.roles import Role, allow
from labsys.imports.forms import OptionsForm, described_columns, with_labels
from labsys.recordings import analyses, use_cases, verdicts
from labsys.recordings.models import Recording
from labsys.recordings.serials import propose_sample
from labsys.recordings.views.analysis import MOST_COMPARED
from labsys.runs.charts import life_progress
from labsys.series.responses import curves_response
from procedures.presentation import shown_results


@allow(Role.VIEWER)
def recording_list(request: UserRequest) -> HttpResponse:
    recordings = Recording.objects.select_related("file", "run__sample")
    listing = list_rows(
        request,
        recordings.defer("preview", "latest", "file__about", "file__columns"),
        sorts={"added": "pk", "name": "name", "rows": "rows", "length": "duration_s", "discharged": "discharge_ah"},
        default_sort="-added",
        search=["name", "source", "file__collected_as", "run__sample__serial"],
    )
    return render(
        request, "recordings/list.html", {"listing": listing, "lab_url": public_url(request, "/").rstrip("/")}
    )


@allow(Role.TECHNICIAN)
@require_POST
def upload(request: UserRequest) -> HttpResponse:
    made: dict[int, Recording] = {}
    for file in request.FILES.getlist("files"):
        with errors_as_messages(request):
            newest = Recording.objects.order_by("-pk").values_list("pk", flat=True).first() or 0
            recording = use_cases.upload_recording(request.user, file)
            made[recording.pk] = recording
            if recording.pk <= newest:
                messages.success(request, f"The lab has {file.name} already, as the recording {recording}.")
    if 1 < len(made) <= MOST_COMPARED:
        return redirect(f"{reverse('recordings:compare')}?{urlencode({'recording': list(made)}, doseq=True)}")
    return redirect(made.popitem()[1] if len(made) == 1 else "recordings:list")


@allow(Role.VIEWER)
def recording_page(request: UserRequest, pk: int) -> HttpResponse:
    return _page(request, _get(pk))


@allow(Role.VIEWER)
def live(request: UserRequest, pk: int) -> HttpResponse:
    """Answer the page's poll. It is loaded anew once the file has been read, or has failed."""
    recording = Recording.objects.filter(pk=pk).first()
    if recording is None:  # removed, or found to carry on the recording that it overwrote
        return HttpResponse(headers={"HX-Redirect": reverse("recordings:list")})
    if request.GET.get("stage") != _stage(recording):
        return HttpResponse(headers={"HX-Refresh": "true"})
    if request.GET.get("shown") == _fingerprint(recording):  # a swap would redraw the chart, and reset its scrolling
        return HttpResponse(status=204)
    return render(request, "recordings/live.html", _live_context(recording))


@allow(Role.VIEWER)
@gzip_page
def curves(request: UserRequest, pk: int) -> JsonResponse:
    series_id = _get(pk).series_id
    if series_id is None:
        raise Http404
    return curves_response(request, series_id)


@allow(Role.VIEWER)
def original(request: UserRequest, pk: int) -> FileResponse:
    return original_response(_get(pk))


def original_response(recording: Recording) -> FileResponse:
    file = recording.stored_file
    if not (file and file.path.is_file()):
        raise Http404("This recording has no file.")
    kind = "application/octet-stream"
    return FileResponse(file.path.open("rb"), as_attachment=True, filename=recording.name, content_type=kind)


@allow(Role.VIEWER)
def collector(request: UserRequest) -> HttpResponse:
    headers = {"Content-Disposition": content_disposition_header(True, "labsys-collect.py")}
    return HttpResponse(files("labsys").joinpath("collector.py").read_bytes(), "text/x-python", headers=headers)


@allow(Role.TECHNICIAN)
@require_POST
def change(request: UserRequest, pk: int) -> HttpResponse:
    recording, action = _get(pk), request.POST.get("action")
    if action == "options" and recording.stored_file:
        options = OptionsForm(recording.stored_file, request.POST)
        if options.parsed():
            with errors_on(options):
                return redirect(use_cases.set_read_options(request.user, recording, options.values))
        return _page(request, recording, options)
    with errors_as_messages(request):
        if action == "untie":
            verdicts.tie(request.user, recording, None)
        elif action == "remove":
            use_cases.remove_recording(request.user, recording)
            messages.success(request, f"{recording} is removed.")
            return redirect("recordings:list")
    return redirect(recording)


def _get(pk: int) -> Recording:
    return get_object_or_404(Recording.objects.select_related("file", "run__sample", "series"), pk=pk)


def _stage(recording: Recording) -> str:
    file = recording.stored_file
    if recording.series_id and not (file and file.is_unread and not file.seen_bytes):
        return "failed" if recording.error else "read"
    return "failed" if recording.status == "failed" else "waiting"


def _fingerprint(recording: Recording) -> str:
    file = recording.stored_file
    shown = (recording.updated_at, recording.is_live, recording.preview, file and (file.claimed, file.progress))
    return str(zlib.crc32(repr(shown).encode()))


def _page(request: UserRequest, recording: Recording, options: OptionsForm | None = None) -> HttpResponse:
    context = _live_context(recording)
    file = recording.stored_file
    if file and context["stage"] != "waiting":
        context |= {"options": options or OptionsForm(file), "columns": described_columns(file.columns)}
    if recording.series and context["stage"] != "waiting":
        stored = analyses.stored_for(recording.series)
        context |= {"shows_data": True, "guesses": stored and stored.guesses, "proposal": propose_sample(recording)}
    return render(request, "recordings/recording.html", {**context, "error": with_labels(recording.error)})


def _live_context(recording: Recording) -> dict[str, Any]:
    context = {"recording": recording, "file": recording.stored_file, "stage": _stage(recording)}
    context["fingerprint"], preview = _fingerprint(recording), recording.preview
    if not (recording.run and recording.is_followed and "verdict" in preview):
        return context
    return {
        **context,
        "results": shown_results(recording.run.procedure, preview["results"]),
        "life": life_progress(preview, running=True),
    }
