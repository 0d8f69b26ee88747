"""A collected file that was overwritten. The same test, exported again, carries its recording on.

Anything else stays a recording of its own, so that a new test under an old name destroys nothing.
"""

from contextlib import suppress

import numpy as np
from django.db.models import F

from labsys.core.use_cases import serialised
from labsys.imports import originals
from labsys.imports.jobs import discard_draft
from labsys.recordings import analyses, growth
from labsys.recordings.models import RecordingFile
from labsys.series.models import Chunk
from labsys.series.reading import DamagedChunk, recording_of
from procedures.recording import CHUNK_ROWS, Recording

_CARRIED = ("rows", "duration_s", "charge_ah", "discharge_ah", "started_at", "grown_at")


def merge_if_same_test(file_id: int) -> None:
    """Call it after each reading of a file that overwrote another."""
    file = RecordingFile.objects.filter(pk=file_id).select_related("recording", "overwrote__recording").first()
    if not (file and file.recording and file.overwrote):
        return
    earlier, new = file.overwrote, file.recording
    old = earlier.recording
    if earlier.is_unread and earlier.readable_bytes and old:
        # Only its rows can tell whether it holds anything that the new file lacks.
        from labsys.recordings.reading import read_if_due

        RecordingFile.objects.filter(pk=earlier.pk).update(due_at=new.created_at)
        read_if_due(earlier.pk)
        file.refresh_from_db()
        if not file.overwrote or file.overwrote.is_unread:
            return
        earlier, old = file.overwrote, file.overwrote.recording
    if new.series is None:
        return
    same = False
    with suppress(Chunk.DoesNotExist, DamagedChunk):
        same = old is not None and _agree(recording_of(old.series), recording_of(new.series))
    if not (old and same and (old.series or not earlier.readable_bytes or earlier.size_bytes <= file.size_bytes)):
        RecordingFile.objects.filter(pk=file.pk).update(overwrote=None)
        return
    if (new.rows or 0) < (old.rows or 0) or new.run_id:
        return  # it may be the same export, caught while it was being written
    with serialised():
        if not RecordingFile.objects.filter(pk=file.pk, revision=file.revision, recording=new, overwrote=earlier):
            return
        old.refresh_from_db()
        unwanted, before_id = old.series, earlier.overwrote_id
        earlier.delete()
        RecordingFile.objects.filter(pk=file.pk).update(recording=old, overwrote=before_id, revision=F("revision") + 1)
        growth.replace_series(old, new.series, **{key: getattr(new, key) for key in _CARRIED})
        type(new).objects.filter(pk=new.pk).delete()
        if old.is_followed:
            analyses.request(new.series, urgent=True)
    originals.discard(earlier)
    if unwanted:
        discard_draft(unwanted)
    if before_id:
        merge_if_same_test(file.pk)


def _agree(one: Recording, other: Recording) -> bool:
    """Whether the two have the same readings, as far as both go. A last row may have been half written."""
    rows = min(len(one), len(other))
    rows -= rows > 1 and len(one) != len(other)
    for first in range(0, rows, CHUNK_ROWS):
        a, b = (each.rows(first, min(first + CHUNK_ROWS, rows)) for each in (one, other))
        if not np.allclose([a.time_s, a.voltage_v, a.current_a], [b.time_s, b.voltage_v, b.current_a], 0, 1e-6):
            return False
    return True
