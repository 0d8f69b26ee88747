"""What static/labsys/series.js fetches."""

import math

import numpy as np
from django.http import HttpRequest, JsonResponse

from labsys.series.models import Step
from labsys.series.windows import window
from procedures.channels import describe

MAX_SLOTS = 2000
MAX_BANDS = 200  # more would be narrower than a few pixels each


def curves_response(request: HttpRequest, series_id: int) -> JsonResponse:
    """Answer a plot with the window from `start` to `end`, or with only what is newer than `after`."""
    try:
        start_s, end_s, after_s, slots = (_number(request, name) for name in ("start", "end", "after", "slots"))
    except ValueError as error:
        return JsonResponse({"error": str(error)}, status=400)
    if after_s is not None:
        start_s = math.nextafter(after_s, math.inf)
    slots = min(max(int(slots or 1000), 1), MAX_SLOTS)
    found = window(
        series_id, start_s, end_s, slots, margin=0 if after_s is not None else 1, counters="counters" in request.GET
    )
    curves = {
        name: {"t": np.round(time_s, 3).tolist(), "y": np.round(values, 6).tolist(), **describe(name)._asdict()}
        for name, (time_s, values) in found.curves.items()
    }
    steps = _steps(series_id, start_s, end_s)
    return JsonResponse(
        {"curves": curves, "complete": found.complete, "end_s": found.end_s, "steps": steps},
        json_dumps_params={"separators": (",", ":")},
    )


def _number(request: HttpRequest, name: str) -> float | None:
    if name not in request.GET:
        return None
    try:
        value = float(request.GET[name])
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a number")
    return value


def _steps(series_id: int, start_s: float | None, end_s: float | None) -> list[dict[str, object]] | None:
    """The steps in the window, with the one under way at its start; None if there are too many to draw."""
    steps = (
        Step.objects.filter(series_id=series_id)
        .order_by("start_s", "count")
        .values("count", "start_s", "role", "text", "interrupted", "void")
    )
    if end_s is not None:
        steps = steps.filter(start_s__lte=end_s)
    earlier = [] if start_s is None else list(steps.filter(start_s__lt=start_s).reverse()[:1])
    inside = list((steps if start_s is None else steps.filter(start_s__gte=start_s))[: MAX_BANDS + 1])
    return None if len(inside) > MAX_BANDS else [dict(step) for step in earlier + inside]
