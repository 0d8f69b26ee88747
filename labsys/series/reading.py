"""A series as a `Recording`."""

import hashlib
from functools import partial

from django.db.models import BinaryField, Case, When

from labsys.series import codec
from labsys.series.models import Chunk, Series
from procedures import recording
from procedures.recording import Recording, Samples


class DamagedChunk(Exception):
    """Stored samples no longer match their hash."""


def verified_samples(data: bytes | memoryview, sha256: str) -> Samples:
    if hashlib.sha256(data).hexdigest() != sha256:
        raise DamagedChunk(f"The stored chunk {sha256[:12]} does not match its hash; restore it from a backup.")
    return codec.decode_on_demand(bytes(data))


def recording_of(series: Series | None) -> Recording:
    """The samples stored so far. It stays whole while the run goes on and its tail is merged."""
    if series is None:
        return Recording([])
    # One statement sees one state, and brings the open chunks along because they may be gone a moment later.
    rows = (
        series.chunks.order_by("first_row")
        .annotate(open_data=Case(When(sealed=False, then="data"), output_field=BinaryField()))
        .values_list("pk", "rows", "start_s", "end_s", "sha256", "open_data")
    )
    chunks = [
        recording.Chunk(count, start_s, end_s, partial(_load, pk, sha256, data))
        for pk, count, start_s, end_s, sha256, data in rows
    ]
    return Recording(chunks, {step.count: step.label for step in series.steps.order_by("count")}, series.warnings)


def _load(pk: int, sha256: str, data: bytes | None) -> Samples:
    return verified_samples(data or Chunk.objects.values_list("data", flat=True).get(pk=pk), sha256)
