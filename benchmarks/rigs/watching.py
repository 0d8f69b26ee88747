"""The threads that watch while the rigs run. All times are `time.monotonic`, which the processes share."""

import html
import json
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from threading import Event

from django.db import connection
from django.db.models import OuterRef, Subquery

from benchmarks.browser import Browser
from labsys.runs.models import ACTIVE, Run, RunStatus
from labsys.series.models import Chunk

LOOK_S = 0.2
Sightings = list[tuple[float, float]]  # when, and the test time of the newest sample then


@dataclass
class Watch:
    """What the database showed."""

    sightings: dict[int, Sightings] = field(default_factory=dict)  # by run
    most_connections: int = 0


def watch_database(runs: Sequence[Run], patience_s: float) -> Watch:
    """Until every run has ended or tripped."""
    watch = Watch({run.pk: [] for run in runs})
    newest = Chunk.objects.filter(series=OuterRef("series")).order_by("-first_row").values("end_s")[:1]
    states = Run.objects.filter(pk__range=(runs[0].pk, runs[-1].pk)).values_list("pk", "status", Subquery(newest))
    deadline_s = time.monotonic() + patience_s
    while time.monotonic() < deadline_s:
        rows, now_s = list(states.all()), time.monotonic()
        for pk, _, end_s in rows:
            seen = watch.sightings[pk]
            if end_s is not None and not (seen and seen[-1][1] == end_s):
                seen.append((now_s, end_s))
        if connection.vendor == "postgresql":
            watch.most_connections = max(watch.most_connections, _other_connections())
        if all(status not in ACTIVE or status == RunStatus.TRIPPED for _, status, _ in rows):
            break
        time.sleep(LOOK_S)
    return watch


def _other_connections() -> int:
    with connection.cursor() as cursor:
        cursor.execute("SELECT count(*) - 1 FROM pg_stat_activity WHERE backend_type = 'client backend'")
        return int(cursor.fetchone()[0])


def poll(browser: Browser, run_id: int, phase_s: float, over: Event) -> Sightings:
    """A person with the board and a run's page open: the board every 2 s, readings and new samples every second."""
    sightings: Sightings = []
    live, after_s = f"/runs/{run_id}/live/", -1.0
    page = browser.get(f"/runs/{run_id}/")
    for number, _ in enumerate(_ticks(1.0, phase_s, over)):
        if named := re.search(rf'hx-get="({live}[^"]*)"', page):  # with the versions that the page has
            page = browser.get(html.unescape(named[1]), "readings", htmx=True) or browser.get(f"/runs/{run_id}/")
        end_s = json.loads(browser.get(f"/runs/{run_id}/curves/?after={after_s}&slots=100", "curves"))["end_s"]
        if end_s is not None:
            sightings.append((time.monotonic(), after_s := end_s))
        if number % 2 == 0:
            browser.get("/", "board", htmx=True)
    return sightings


def bare_timer(over: Event) -> list[float]:
    """How late this computer wakes a thread that has nothing else to do."""
    return [time.monotonic() - due_s for due_s in _ticks(0.05, 0.0, over)]


def _ticks(period_s: float, phase_s: float, over: Event) -> Iterator[float]:
    due_s = time.monotonic() + phase_s
    while not over.wait(max(due_s - time.monotonic(), 0)):
        yield due_s
        due_s = max(due_s + period_s, time.monotonic())
