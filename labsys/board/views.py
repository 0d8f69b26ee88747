import threading
from typing import Any

from django.core.cache import cache
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.template.loader import render_to_string
from django.views.decorators.gzip import gzip_page

from labsys.accounts.requests import UserRequest
from labsys.board.attention import counts, needs
from labsys.board.comparison import comparison_charts
from labsys.board.recording_tiles import recording_tiles
from labsys.board.search import search
from labsys.board.tiles import tiles, without_channels
from labsys.campaigns.statistics import scatter_of
from labsys.core.forms import whole_numbers
from labsys.core.roles import Role, allow
from labsys.cyclers.display import shown_cyclers
from labsys.cyclers.models import Cycler
from labsys.rigs.models import Rig
from labsys.runs.models import ACTIVE, Run
from labsys.runs.views.pages import BULKY_FIELDS
from labsys.samples.models import BatteryType, Sample
from procedures.presentation import format_choice

MOST_COMPARED = 40
_rendering = threading.Lock()


@allow(Role.VIEWER)
@gzip_page
def board(request: UserRequest) -> HttpResponse:
    if request.headers.get("HX-Request"):
        return HttpResponse(_shared_refresh())
    context = _live_context()
    rigs, active = context["rigs"], context["active"]
    started = Run.objects.filter(started_at__isnull=False).exclude(status__in=ACTIVE)
    runs = list(started.select_related("sample", "campaign").defer(*BULKY_FIELDS).order_by("-started_at")[:8])
    done = (
        {}
        if runs or active or context["followed"] or context["cyclers"]
        else {"rig": bool(rigs), "type": BatteryType.objects.exists(), "sample": Sample.objects.exists()}
    )
    return render(
        request, "board/board.html", {**context, "runs": runs, "first_steps": done, "wall": "wall" in request.GET}
    )


def _live_context() -> dict[str, Any]:
    rigs = list(Rig.objects.all())
    active = list(Run.objects.filter(status__in=ACTIVE).select_related("state", "sample", "rig").defer(*BULKY_FIELDS))
    needed = needs(rigs, active)
    cyclers = shown_cyclers(Cycler.objects.filter(in_service=True))
    in_grids = {channel.rig.pk for shown in cyclers for channel in shown.channels if channel.rig}
    return {
        "needs": needed,
        "tiles": without_channels(tiles(rigs, active, needed), in_grids),
        "cyclers": cyclers,
        "followed": recording_tiles(),
        "rigs": rigs,
        "active": active,
    }


def _shared_refresh() -> str:
    """Render the board's live part at most once a second, for all open boards together."""
    with _rendering:
        return str(cache.get_or_set("board", lambda: render_to_string("board/live.html", _live_context()), timeout=1))


@allow(Role.VIEWER)
def attention(request: UserRequest) -> HttpResponse:
    return render(request, "board/attention.html", counts())


@allow(Role.VIEWER)
def search_results(request: UserRequest) -> HttpResponse:
    query = request.GET.get("q", "").strip()
    hits = search(query) if query else {}
    scanned = [sample for sample in hits.get("samples", []) if sample.serial.casefold() == query.casefold()]
    if len(scanned) == 1 and not query.isdigit():  # a number may be a run's as well
        return redirect(scanned[0])
    return render(request, "board/search.html", {**hits, "search_query": query, "found": any(hits.values())})


@allow(Role.VIEWER)
def compare(request: UserRequest) -> HttpResponse:
    chosen = Run.objects.filter(pk__in=whole_numbers(request.GET.getlist("run")), evaluation__isnull=False)
    runs = list(chosen.select_related("sample", "campaign", "evaluation", "series").order_by("pk")[: MOST_COMPARED + 1])
    context = {"too_many": len(runs) > MOST_COMPARED, "runs": runs[:MOST_COMPARED]}
    chemistries = sorted({format_choice(run.ratings["chemistry"]) for run in runs})
    shown = {"charts": comparison_charts(runs[:MOST_COMPARED]), "scatter": scatter_of(runs[:MOST_COMPARED])}
    return render(request, "board/compare.html", {**context, **shown, "chemistries": chemistries})
