"""Adding samples to a series."""

import hashlib
from collections.abc import Callable

import numpy as np
from django.db import transaction

from labsys.series import codec, peaks
from labsys.series.models import Chunk, Series, Step
from labsys.series.reading import verified_samples
from procedures.recording import CHUNK_ROWS, STEP_COUNT, Recording, Samples

MAX_OPEN_CHUNKS = 60
FINE_SLOTS = 64
COARSE_SLOTS = 4


def tail_chunk(series_id: int, first_row: int, samples: Samples) -> Chunk:
    """Make an unsaved open chunk, so that a writer can insert many at once. Call `compact` now and then."""
    return _chunk(series_id, first_row, samples, sealed=False)


@transaction.atomic
def compact(series_id: int, *, final: bool = False) -> None:
    """Merge the open chunks, and seal each that is full. When the recording is `final`, seal the rest too."""
    tail = list(Chunk.objects.filter(series_id=series_id, sealed=False).order_by("first_row"))
    if not tail:
        return
    samples = Samples.join(verified_samples(chunk.data, chunk.sha256) for chunk in tail)
    Chunk.objects.filter(pk__in=[chunk.pk for chunk in tail]).delete()
    for start in range(0, len(samples), CHUNK_ROWS):
        part = samples[start : start + CHUNK_ROWS]
        _chunk(series_id, tail[0].first_row + start, part, sealed=final or len(part) == CHUNK_ROWS).save()


def store(recording: Recording, progress: Callable[[float], None] = lambda fraction: None) -> Series:
    """Store a whole recording as a new series. Each chunk commits alone, so that rigs can write meanwhile."""
    series = Series.objects.create(warnings=list(recording.warnings))
    starts_s: dict[int, float] = {}
    for first_row in range(0, len(recording), CHUNK_ROWS):
        samples = recording.rows(first_row, first_row + CHUNK_ROWS)
        _chunk(series.pk, first_row, samples, sealed=True).save()
        if recording.labels and (counts := samples.get(STEP_COUNT)) is not None:
            for count, row in zip(*np.unique(counts[np.isfinite(counts)], return_index=True), strict=True):
                starts_s.setdefault(int(count), float(samples.time_s[np.isfinite(counts)][row]))
        progress((first_row + len(samples)) / len(recording))
    steps = [
        Step(
            series=series,
            count=count,
            role=label.role,
            tags=dict(label.tags),
            interrupted=label.interrupted,
            void=label.void,
            start_s=starts_s[count],
        )
        for count, label in recording.labels.items()
        if count in starts_s
    ]
    Step.objects.bulk_create(steps, batch_size=500)
    return series


def _chunk(series_id: int, first_row: int, samples: Samples, *, sealed: bool) -> Chunk:
    data = codec.encode(samples)
    chunk = Chunk(
        series_id=series_id,
        first_row=first_row,
        rows=len(samples),
        start_s=float(samples.time_s[0]),
        end_s=float(samples.time_s[-1]),
        sealed=sealed,
        sha256=hashlib.sha256(data).hexdigest(),
        data=data,
    )
    if sealed:
        fine = {name: peaks.thin(curve, FINE_SLOTS) for name, curve in peaks.curves_of(samples).items()}
        chunk.fine_summary = peaks.pack(fine, chunk.start_s)
        chunk.coarse_summary = peaks.pack(
            {name: peaks.thin(c, COARSE_SLOTS) for name, c in fine.items()}, chunk.start_s
        )
    return chunk
