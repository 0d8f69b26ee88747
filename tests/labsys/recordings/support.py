"""Recordings of the 200 Ah battery of the import tests, and the worker's part done in this process."""

import zlib

import numpy as np
from django.utils import timezone

from labsys.recordings import analyses, collecting, verdicts
from labsys.recordings.models import Recording, RecordingFile, StoredAnalysis
from labsys.recordings.reading import read_if_due
from labsys.recordings.use_cases import upload_recording
from labsys.series.reading import recording_of
from procedures.recording import PAUSED
from tests.labsys.imports.support import file
from tests.support import factories


def work(*, later=False):
    """Do all that is due. `later` is when the files have stopped growing, and nothing rests any more."""
    if later:
        RecordingFile.objects.filter(due_at__isnull=False).update(due_at=timezone.now())
        StoredAnalysis.objects.filter(due_at__isnull=False).update(due_at=timezone.now())
    for pk in RecordingFile.objects.order_by("pk").values_list("pk", flat=True):
        read_if_due(pk)
    for pk in StoredAnalysis.objects.values_list("series", flat=True):
        analyses.analyse_if_due(pk)
    for pk in Recording.objects.values_list("pk", flat=True):
        verdicts.conclude(pk)


def uploaded(content=None, name="test.csv", **options):
    recording = upload_recording(factories.user(), file(content, name), options or None)
    work()
    return Recording.objects.get(pk=recording.pk)


def send(content, known=b"", path="cell.csv", **more):
    """Send what `content` has beyond `known`, as a collector would."""
    rewritten = not content.startswith(known)
    data = content if rewritten else content[len(known) :]
    has = {"known_bytes": len(known), "known_crc32": zlib.crc32(known), "rewritten": rewritten}
    return collecting.receive(factories.user(), collecting.Piece(collector="PC 1", path=path, data=data, **has, **more))


def collected(content, known=b"", **more):
    path = send(content, known, **more).collected_as
    work()
    return Recording.objects.get(file__collected_as=path)


def assert_same_samples(recording, expected, tolerance=0.0):
    found, expected = recording_of(recording.series).rows().columns, expected.rows().columns
    assert found.keys() == expected.keys()
    if PAUSED in found:  # no reading and 0 mean the same
        found = {**found, PAUSED: np.nan_to_num(found[PAUSED])}
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=0, atol=tolerance, err_msg=name)
