"""Curves for a plot of any time window, in about the same time however long the series is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from django.db.models import BinaryField, Case, When

from labsys.series import codec, peaks
from labsys.series.models import Chunk
from labsys.series.peaks import Curve
from procedures.channels import COUNTERS
from procedures.recording import BMS_STOP, Samples

MAX_DECODED_CHUNKS = 10
MAX_FINE_CHUNKS = 200


@dataclass(frozen=True)
class Window:
    curves: Mapping[str, Curve]  # by channel
    complete: bool  # every sample is there, none was thinned out
    end_s: float | None  # the last sample of the chunks that were read


def window(
    series_id: int,
    start_s: float | None = None,
    end_s: float | None = None,
    slots: int = 1000,
    margin: int = 0,
    *,
    counters: bool = False,
) -> Window:
    """The points from `start_s` to `end_s`, at most two a slot, plus `margin` neighbours at each side.

    Summaries hold no `counters`, so with those a long window takes longer: each of its chunks is read.
    """
    chunks = Chunk.objects.filter(series_id=series_id)
    if start_s is not None:
        chunks = chunks.filter(end_s__gte=start_s)
    if end_s is not None:
        chunks = chunks.filter(start_s__lte=end_s)
    sealed = chunks.filter(sealed=True).count()
    level = (
        "data" if sealed <= MAX_DECODED_CHUNKS else "fine_summary" if sealed <= MAX_FINE_CHUNKS else "coarse_summary"
    )
    content = Case(When(sealed=True, then=level), default="data", output_field=BinaryField())
    found = chunks.annotate(content=content).values_list("first_row", "start_s", "sealed", "content", "end_s")
    rows = sorted(found, key=lambda row: row[0])  # here, so that the database need not sort the contents
    summaries = [(first_s, content) for _, first_s, is_sealed, content, _ in rows if is_sealed and level != "data"]
    samples = Samples.join(
        codec.decode(bytes(row[3]), without=() if counters else COUNTERS) for row in rows[len(summaries) :]
    )
    whole = _joined([peaks.unpack(summaries), peaks.curves_of(samples)])
    if counters:
        summarised = chunks.filter(first_row__lte=rows[len(summaries) - 1][0]) if summaries else chunks.none()
        earlier = [
            {name: peaks.thin(curve, max(slots // len(summaries), 4)) for name, curve in _counters(part).items()}
            for data in summarised.order_by("first_row").values_list("data", flat=True).iterator(chunk_size=8)
            for part in [codec.decode_on_demand(bytes(data))]
        ]
        whole |= _joined([*earlier, _counters(samples)])
    inside = {name: _clipped(curve, start_s, end_s, margin) for name, curve in whole.items()}
    thinned = {name: peaks.thin(curve, slots) for name, curve in inside.items()}
    complete = not summaries and all(thinned[name] is inside[name] for name in inside)
    return Window(thinned, complete, rows[-1][4] if rows else None)


def _counters(samples: Samples) -> dict[str, Curve]:
    # The summaries that version 0.1.0 made lack the stop signal too.
    return peaks.curves_of(samples, [name for name in (BMS_STOP, *COUNTERS) if name in samples.columns])


def _joined(parts: Iterable[Mapping[str, Curve]]) -> dict[str, Curve]:
    joined: dict[str, Curve] = {}
    for part in parts:
        for name, (time_s, values) in part.items():
            before = joined.get(name)
            joined[name] = (np.append(before[0], time_s), np.append(before[1], values)) if before else (time_s, values)
    return joined


def _clipped(curve: Curve, start_s: float | None, end_s: float | None, margin: int) -> Curve:
    time_s, values = curve
    first = 0 if start_s is None else max(int(np.searchsorted(time_s, start_s)) - margin, 0)
    stop = len(time_s) if end_s is None else int(np.searchsorted(time_s, end_s, side="right")) + margin
    return time_s[first:stop], values[first:stop]
