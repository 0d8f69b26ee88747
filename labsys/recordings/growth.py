"""How a recording gets its samples. Whatever follows a test under way calls `append_samples`."""

from typing import Any

import numpy as np
from django.db import transaction
from django.db.models import F, Sum
from django.utils import timezone

from labsys.recordings import analyses
from labsys.recordings.models import Recording
from labsys.series.models import Series
from labsys.series.reading import verified_samples
from labsys.series.writing import MAX_OPEN_CHUNKS, compact, tail_chunk
from procedures.errors import InputError
from procedures.recording import CHUNK_ROWS, Samples
from procedures.steps import HOUR_S

_TRACE_POINTS = 120
_TRACE_PERIOD_S = 60.0


@transaction.atomic
def append_samples(recording: Recording, samples: Samples, *, analyse: bool = True, **facts: Any) -> None:
    """Add samples to the end, at a cost that does not depend on the recording's length.

    Their time must go on from the last row's. `rows`, `charge_ah` and `discharge_ah` are added up from the samples,
    and `grown_at` is now, unless `facts` give these or other fields of the recording. The analysis follows; without
    `analyse`, only once somebody asks for it.
    """
    if not len(samples):
        return
    # The row's lock, and not the lab's: hundreds of channels may write each second.
    recording.refresh_from_db(from_queryset=Recording.objects.select_for_update())
    latest = recording.latest
    time_s = np.append(latest.get("time_s", samples.time_s[0]), samples.time_s)
    if (np.diff(time_s) < 0).any() or not np.isfinite([samples.time_s, samples.voltage_v, samples.current_a]).all():
        raise InputError(f"The samples for {recording} go back in time, or lack a time, a voltage or a current.")
    series = recording.series or Series.objects.create()
    stored = series.chunks.order_by("-first_row").values_list(F("first_row") + F("rows"), flat=True).first()
    tail_chunk(series.pk, stored or 0, samples).save()
    open_chunks = series.chunks.filter(sealed=False)
    if open_chunks.count() > MAX_OPEN_CHUNKS or open_chunks.aggregate(all=Sum("rows"))["all"] >= CHUNK_ROWS:
        compact(series.pk)
    current_a = np.append(latest.get("current_a", 0.0), samples.current_a)
    moved_ah = (current_a[1:] + current_a[:-1]) / 2 * np.diff(time_s) / HOUR_S
    added_up = {
        "rows": (recording.rows or 0) + len(samples),
        "duration_s": (recording.duration_s or 0) + float(time_s[-1] - time_s[0]),
        "charge_ah": (recording.charge_ah or 0) + float(moved_ah[moved_ah > 0].sum()),
        "discharge_ah": (recording.discharge_ah or 0) - float(moved_ah[moved_ah < 0].sum()),
        "grown_at": timezone.now(),
    }
    _update(recording, series=series, latest=_latest(latest, samples), **added_up | facts)
    if analyse:
        analyses.request(series)


def replace_series(recording: Recording, series: Series, **facts: Any) -> None:
    """Give the recording other samples, such as those of its file read anew. Discard the earlier series afterwards."""
    _update(recording, series=series, latest=_latest({}, last_samples(series)), **facts)


def last_samples(series: Series, rows: int = CHUNK_ROWS) -> Samples:
    """Return about this many rows from the end of a series, or all of a shorter one."""
    parts: list[Samples] = []
    for pk in series.chunks.order_by("-first_row").values_list("pk", flat=True)[: MAX_OPEN_CHUNKS + 2]:
        parts.insert(0, verified_samples(*series.chunks.values_list("data", "sha256").get(pk=pk)))
        if sum(map(len, parts)) >= rows:
            break
    return Samples.join(parts)[-rows:]


def _update(recording: Recording, **fields: Any) -> None:
    for name, value in fields.items():
        setattr(recording, name, value)
    recording.save(update_fields=[*fields, "updated_at"])


def _latest(before: dict[str, Any], samples: Samples) -> dict[str, Any]:
    """The last readings, and a trace of the voltage with at most a point a minute, for the board."""
    minutes = np.append(before.get("time_s", -np.inf), samples.time_s) / _TRACE_PERIOD_S
    trace_v = samples.voltage_v[np.diff(np.floor(minutes)) > 0][-_TRACE_POINTS:].round(4).tolist()
    read_c = [float(probe_c[-1]) for probe_c in samples.probes_c if np.isfinite(probe_c[-1])]
    return {
        "time_s": float(samples.time_s[-1]),
        "voltage_v": float(samples.voltage_v[-1]),
        "current_a": float(samples.current_a[-1]),
        "temperature_c": max(read_c, default=None),
        "voltage_trace": [*before.get("voltage_trace", []), *trace_v][-_TRACE_POINTS:],
    }
