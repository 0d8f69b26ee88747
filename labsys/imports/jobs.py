"""Getting an import to a worker, and again if the message or the worker is lost."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from django.db import Error, connection
from django.db.models import Q, QuerySet
from django.utils import timezone

from labsys.celery import COMPUTE_QUEUE
from labsys.core.enqueue import enqueue_on_commit
from labsys.core.use_cases import serialised
from labsys.imports.models import Import, ImportStatus
from labsys.runs.models import RunSource, RunStatus
from labsys.series.models import Series

ASK_AGAIN_AFTER = timedelta(seconds=20)
SIGN_OF_LIFE_S = 10
LOST_AFTER = timedelta(seconds=60)
MAX_ATTEMPTS = 3
_PROGRESS_PERIOD_S = 0.5


class Overtaken(Exception):
    """A person has changed something, or another worker has the job."""


class Progress:
    """Writes the fraction from a thread of its own, which also shows the sweep that this worker lives."""

    def __init__(self, mine: "QuerySet[Any]") -> None:
        self.mine = mine  # the job's row, for as long as this worker has it
        self.fraction = 0.0
        self._overtaken, self._done = False, threading.Event()

    def reach(self, fraction: float) -> None:
        self.fraction = fraction
        if self._overtaken:
            raise Overtaken

    @contextmanager
    def shown(self) -> Iterator[None]:
        thread = threading.Thread(target=self._write, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._done.set()

    def _write(self) -> None:
        written, quiet_s = 0.0, 0.0
        while not self._done.wait(_PROGRESS_PERIOD_S):
            quiet_s += _PROGRESS_PERIOD_S
            if self.fraction != written or quiet_s >= SIGN_OF_LIFE_S:
                written, quiet_s = self.fraction, 0.0
                with suppress(Error):
                    self._overtaken = not self.mine.update(progress=written, updated_at=timezone.now())
        connection.close()


def request_preview(job: Import) -> Import:
    """Save the import, and queue a new preview. The outcome of one that is being made is discarded."""
    job.status = ImportStatus.QUEUED if job.files.exists() else ImportStatus.EMPTY
    job.revision, job.attempts, job.progress, job.error, job.error_field = job.revision + 1, 0, 0, "", ""
    job.save()
    if job.is_busy:
        _enqueue(job.pk)
    return job


def claim(job_id: int) -> Import | None:
    with serialised():
        job = Import.objects.filter(pk=job_id, status=ImportStatus.QUEUED).first()
        if job:
            job.status, job.revision, job.attempts = ImportStatus.READING, job.revision + 1, job.attempts + 1
            job.save()
        return job


def sweep() -> None:
    now = timezone.now()
    lost = Import.objects.filter(status=ImportStatus.READING, updated_at__lt=now - LOST_AFTER)
    if lost.exists():
        with serialised():
            lost.filter(attempts__gte=MAX_ATTEMPTS).update(
                status=ImportStatus.FAILED,
                error=f"The worker stopped {MAX_ATTEMPTS} times while reading these files. Its log may say why.",
            )
            lost.update(status=ImportStatus.QUEUED, progress=0)
    waiting = Import.objects.filter(status=ImportStatus.QUEUED, updated_at__lt=now - ASK_AGAIN_AFTER)
    for job_id in waiting.values_list("pk", flat=True):
        _enqueue(job_id)
    _discard_abandoned_drafts()


def _discard_abandoned_drafts() -> None:
    """Delete the draft series of imports whose files were removed, or whose run was cancelled or went to a rig."""
    abandoned = Q(status=ImportStatus.EMPTY) | ~Q(run__status=RunStatus.PLANNED) & ~Q(run__source=RunSource.FILE)
    drafts = Import.objects.filter(abandoned, series__isnull=False, series_kept=False).exclude(
        status=ImportStatus.READING
    )
    for job in drafts.select_related("series"):
        with serialised():
            freed = drafts.filter(pk=job.pk, series=job.series).update(series=None, must_read=True)
        if freed and job.series:
            discard_draft(job.series)


def discard_draft(series: Series) -> None:
    """Delete a series that only a preview has used. It can be made again from the original files."""
    series.chunks.all().delete()
    series.steps.all().delete()
    series.delete()


def _enqueue(job_id: int) -> None:
    enqueue_on_commit("labsys.imports.tasks.preview", job_id, queue=COMPUTE_QUEUE)
