from django.db import transaction

from labsys.series.models import Chunk
from labsys.series.writing import MAX_OPEN_CHUNKS, compact, tail_chunk
from procedures.recording import CHUNK_ROWS


@transaction.atomic
def append(series_id, samples):
    """As a worker's writer does it."""
    chunks = list(Chunk.objects.filter(series_id=series_id).values_list("rows", "sealed"))
    tail_chunk(series_id, sum(rows for rows, _ in chunks), samples).save()
    open_rows = [len(samples), *(rows for rows, sealed in chunks if not sealed)]
    if len(open_rows) >= MAX_OPEN_CHUNKS or sum(open_rows) >= CHUNK_ROWS:
        compact(series_id)
