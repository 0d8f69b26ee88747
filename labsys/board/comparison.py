"""Several runs on shared axes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from labsys.runs.models import Run
from labsys.series.reading import recording_of
from procedures.recording import Recording
from procedures.steps import HOUR_S

CURVE_POINTS = 300
SHORTEST_DISCHARGE_S = 120  # less is a pulse
LONGEST_DISCHARGE_S = 100 * HOUR_S

Line = dict[str, Any]


def comparison_charts(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """The last measuring discharge of each run, and each chart that the evaluations share."""
    titles: dict[tuple[str, str, str], list[Line]] = defaultdict(list)
    for run in runs:
        assert run.evaluation
        document = run.evaluation.document
        name = f"{run.sample}, {run}{' (simulated)' * run.simulated}{' (invalid)' * (run.verdict == 'invalid')}"
        shared = {"name": name, "counts": run.verdict != "invalid"}
        spans = [
            s for s in document["spans"] if SHORTEST_DISCHARGE_S <= s["end_s"] - s["start_s"] <= LONGEST_DISCHARGE_S
        ]
        if spans:
            span = ([s for s in spans if s["result_keys"]] or spans)[-1]
            curve = discharge_curve(recording_of(run.series), span["start_s"], span["end_s"], run.ratings["cells"])
            if curve:
                key = (f"{run.procedure.title}: voltage over capacity", "Capacity / Ah", "Voltage per cell / V")
                titles[key].append({**shared, **curve, "group": ""})
        for chart in document["charts"]:
            for line in chart["lines"]:
                label = f"{name}: {line['name']}" if len(chart["lines"]) > 1 else name
                titles[chart["title"], chart["x_title"], chart["y_title"]].append(
                    {**line, **shared, "name": label, "group": line["name"]}
                )
    return [
        {
            "title": title,
            "x_title": x_title,
            "y_title": y_title,
            "lines": [*mean_and_scatter(lines), *lines],
            "legend": True,
        }
        for (title, x_title, y_title), lines in titles.items()
    ]


def discharge_curve(recording: Recording, start_s: float, end_s: float, cells: int) -> Line | None:
    samples = recording.between(start_s, end_s)
    capacity_ah = np.cumsum(-samples.current_a * np.diff(samples.time_s, prepend=start_s)) / HOUR_S
    if len(samples) < 2 or capacity_ah[-1] <= 0:
        return None
    # The lowest voltage of each slice, so that a pulsed discharge shows its envelope.
    starts = np.unique(np.linspace(0, len(samples) - 1, CURVE_POINTS).astype(int))
    voltage_v = np.minimum.reduceat(samples.voltage_v, starts) / cells
    return {"x": np.maximum.accumulate(capacity_ah)[starts].round(4).tolist(), "y": voltage_v.round(4).tolist()}


def mean_and_scatter(lines: Sequence[Line]) -> list[Line]:
    """The mean, and one standard deviation either side, where all valid lines of one kind overlap."""
    counted = [line for line in lines if line["counts"] and len(line["x"]) > 1]
    if len(counted) < 2 or len({line["group"] for line in counted}) > 1:
        return []
    first, last = max(min(line["x"]) for line in counted), min(max(line["x"]) for line in counted)
    if first >= last:
        return []
    x = np.linspace(first, last, 100)
    values = np.array([np.interp(x, np.sort(line["x"]), np.take(line["y"], np.argsort(line["x"]))) for line in counted])
    mean, deviation = values.mean(axis=0), values.std(axis=0, ddof=1)
    band = {
        "x": [*x.tolist(), *x[::-1].tolist()],
        "y": [*(mean + deviation).tolist(), *(mean - deviation)[::-1].tolist()],
    }
    return [
        {"name": "± 1 standard deviation", "style": "band", **band},
        {"name": f"Mean of {len(counted)}", "style": "guide", "x": x.tolist(), "y": mean.tolist()},
    ]
