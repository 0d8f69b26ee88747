"""A run's samples: thinned out for a plot, or all of them in pages."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from rest_framework.utils.urls import replace_query_param
from typing_extensions import TypedDict

from labsys.api.pagination import Cursor
from labsys.api.request_models import ABSENT, Body
from labsys.core.use_cases import Conflict
from labsys.recordings.models import Recording
from labsys.runs.models import Run
from labsys.series.reading import DamagedChunk, recording_of
from labsys.series.windows import window
from procedures.errors import InputError
from procedures.recording import Floats


class TimeWindow(Body):
    start_s: float = ABSENT
    """Test time. Both ends are included."""
    end_s: float = ABSENT

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if None not in (self.start_s, self.end_s) and self.end_s < self.start_s:
            raise InputError("must not be before start_s", field="end_s")
        return self


class CurvesQuery(TimeWindow):
    points: Annotated[int, Field(ge=10, le=10_000)] = 2000
    """About so many for each channel, at most."""
    counters: bool = False
    """Adds the clocks and counters, such as step_count and charge_ah. Slower for a long run."""


class RowsQuery(TimeWindow):
    cursor: Cursor = "0"
    limit: Annotated[int, Field(ge=1, le=100_000)] = 10_000


class Curve(TypedDict):
    time_s: list[float]
    values: list[float | None]


class Curves(TypedDict):
    """By channel. `complete` says that no sample was left out."""

    curves: dict[str, Curve]
    complete: bool
    simulated: bool


class Rows(TypedDict):
    """By channel, columns of one length. While the run goes on, `cursor` fetches what has been added since."""

    columns: dict[str, list[float | None]]
    next: str | None
    cursor: str
    simulated: bool


def curves_of(run: Run, query: CurvesQuery) -> Curves:
    if run.series_id is None:
        return Curves(curves={}, complete=True, simulated=run.simulated)
    found = window(run.series_id, query.start_s, query.end_s, slots=query.points // 2, counters=query.counters)
    curves = {name: Curve(time_s=t.tolist(), values=_listed(values)) for name, (t, values) in found.curves.items()}
    return Curves(curves=curves, complete=found.complete, simulated=run.simulated)


def rows_of(run: Run | Recording, query: RowsQuery, url: str) -> Rows:
    recording = recording_of(run.series)
    first, stop = int(query.cursor), len(recording)
    try:
        if query.start_s is not None:
            first = max(first, recording.row_after(math.nextafter(query.start_s, -math.inf)))
        if query.end_s is not None:
            stop = recording.row_after(query.end_s)
        end = max(first, min(stop, first + query.limit))
        columns = recording.rows(first, end).columns if end > first else {}
    except DamagedChunk as error:
        raise Conflict(str(error)) from None
    return Rows(
        columns={name: _listed(values) for name, values in columns.items()},
        next=replace_query_param(url, "cursor", str(end)) if end < stop else None,
        cursor=str(end),
        simulated=run.simulated,
    )


def _listed(values: Floats) -> list[float | None]:
    return list(np.where(np.isfinite(values), values.astype(object), None))  # type: ignore[call-overload]
