"""Getting a recording's file to a worker, and again if the message or the worker is lost."""

from datetime import datetime

from django.db.models import F
from django.utils import timezone

from labsys.celery import COMPUTE_QUEUE
from labsys.core.enqueue import enqueue_on_commit
from labsys.core.use_cases import serialised
from labsys.imports.jobs import LOST_AFTER, MAX_ATTEMPTS
from labsys.recordings.models import Recording, RecordingFile


def request_reading(file: RecordingFile, at: datetime | None = None) -> None:
    """Save the file, and have it read now, or at a later time."""
    now = timezone.now()
    file.due_at = max(at or now, now)
    file.save()
    if file.due_at == now:
        _enqueue(file.pk)


def claim(file_id: int) -> RecordingFile | None:
    now = timezone.now()
    due = RecordingFile.objects.filter(pk=file_id, due_at__lte=now, claimed=False, recording__isnull=False)
    counts = {"revision": F("revision") + 1, "attempts": F("attempts") + 1}
    with serialised():
        if due.update(claimed=True, due_at=None, updated_at=now, progress=0, **counts):
            return RecordingFile.objects.select_related("recording").get(pk=file_id)
    return None


def sweep() -> None:
    now = timezone.now()
    lost = RecordingFile.objects.filter(claimed=True, updated_at__lt=now - LOST_AFTER)
    if lost.exists():
        with serialised():
            error = f"The worker stopped {MAX_ATTEMPTS} times while reading this file. Its log may say why."
            lost.filter(attempts__gte=MAX_ATTEMPTS).update(claimed=False, error=error, seen_bytes=F("size_bytes"))
            lost.update(claimed=False, due_at=now)
    for file_id in RecordingFile.objects.filter(due_at__lte=now, claimed=False).values_list("pk", flat=True):
        _enqueue(file_id)
    for recording_id in Recording.objects.filter(verdict_asked_by__isnull=False).values_list("pk", flat=True):
        request_conclusion(recording_id)


def request_conclusion(recording_id: int) -> None:
    enqueue_on_commit("labsys.recordings.tasks.conclude", recording_id, queue=COMPUTE_QUEUE)


def _enqueue(file_id: int) -> None:
    enqueue_on_commit("labsys.recordings.tasks.read", file_id, queue=COMPUTE_QUEUE)
