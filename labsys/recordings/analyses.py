"""Keeps the analysis of a series up to date, and with it the checks of a recording that is tied to a run."""

import logging
import time
from datetime import timedelta

from django.db.models import F
from django.utils import timezone

from labsys.celery import COMPUTE_QUEUE
from labsys.core.enqueue import enqueue_on_commit
from labsys.core.use_cases import serialised
from labsys.recordings.models import Recording, StoredAnalysis
from labsys.runs.models import RunStatus
from labsys.series.models import Chunk, Series
from labsys.series.reading import DamagedChunk, recording_of
from procedures import recording as recorded
from procedures.summary import SUMMARY_VERSION

logger = logging.getLogger(__name__)
REST_FACTOR = 20  # work on all of a growing recording is followed by a rest this many times as long
_SHORTEST_REST_S = 5.0
_LOST_AFTER = timedelta(minutes=5)


def request(series: Series, *, urgent: bool = False) -> None:
    """Have a worker analyse the series: now if `urgent`, and otherwise once it has rested."""
    stored, _ = StoredAnalysis.objects.defer("document").get_or_create(series=series)
    now = timezone.now()
    if urgent or stored.due_at is None:
        due_at = now if urgent else max(now, stored.rest_until or now)
        StoredAnalysis.objects.filter(pk=stored.pk).update(due_at=due_at)
        if due_at == now:
            enqueue(series.pk)


def stored_for(series: Series) -> StoredAnalysis | None:
    """Return the latest analysis, or None if there is none yet. Ask for a new one if it is out of date."""
    stored = StoredAnalysis.objects.defer("document").filter(series=series, version=SUMMARY_VERSION).first()
    if stored is None or stored.rows != _rows_in(series.pk):
        request(series)
    return stored


def analyse_if_due(series_id: int) -> None:
    """Safe to call twice, and at any moment."""
    now = timezone.now()
    if StoredAnalysis.objects.filter(series=series_id, due_at__lte=now).update(due_at=now + _LOST_AFTER):
        series = Series.objects.filter(pk=series_id).first()
        if series:
            analyse(series, recording_of(series), Recording.objects.filter(series=series).first())


def analyse(series: Series, samples: recorded.Recording, recording: Recording | None) -> None:
    """Store the analysis of a series, whose `samples` are at hand, and the checks of its `recording`."""
    from instruments.files.analysis import Analysis  # only a compute worker needs the reader's libraries

    began_s, document, error = time.monotonic(), {}, ""
    try:
        document = Analysis.of(samples).as_json()
        if recording:
            _check(recording, samples)
    except Chunk.DoesNotExist:  # the file has been read anew meanwhile
        return
    except DamagedChunk as damage:
        error = str(damage)
    except Exception as fault:  # our own: say so, instead of trying for ever
        logger.exception("The analysis of %s broke", series)
        error = f"The analysis broke ({type(fault).__name__}: {fault}). The recording is safe."
    rest_until = timezone.now() + timedelta(seconds=max(REST_FACTOR * (time.monotonic() - began_s), _SHORTEST_REST_S))
    guesses = {key: document.get(key) for key in ("battery", "suggestions")}
    with serialised():
        if Series.objects.filter(pk=series.pk).exists():
            found = {"document": document, "guesses": guesses, "error": error, "rows": len(samples)}
            due_at = rest_until if _rows_in(series.pk) != len(samples) else None
            times = {"version": SUMMARY_VERSION, "due_at": due_at, "rest_until": rest_until}
            StoredAnalysis.objects.update_or_create(series=series, defaults=found | times)


def sweep() -> None:
    for series_id in StoredAnalysis.objects.filter(due_at__lte=timezone.now()).values_list("series", flat=True):
        enqueue(series_id)
    # A recording that was tied while its analysis was being made.
    unchecked = Recording.objects.filter(run__status=RunStatus.PLANNED, preview={}).values("series")
    StoredAnalysis.objects.filter(series__in=unchecked, due_at=None, error="").update(due_at=timezone.now())


def enqueue(series_id: int) -> None:
    enqueue_on_commit("labsys.recordings.tasks.analyse", series_id, queue=COMPUTE_QUEUE)


def _check(recording: Recording, samples: recorded.Recording) -> None:
    from labsys.imports.models import Import
    from labsys.imports.reading import provisional

    if recording.run and recording.is_followed:
        preview = provisional(Import(run=recording.run, settings=recording.settings), samples)
        Recording.objects.filter(pk=recording.pk, run=recording.run, settings=recording.settings).update(
            preview=preview
        )


def _rows_in(series_id: int) -> int:
    chunks = Chunk.objects.filter(series=series_id).order_by("-first_row")
    return chunks.values_list(F("first_row") + F("rows"), flat=True).first() or 0
