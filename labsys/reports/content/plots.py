"""The data of a run's plots, thinned to what paper can show."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from labsys.reports.content.blocks import Block
from labsys.runs.models import Evaluation
from labsys.series.peaks import Curve, thin
from labsys.series.windows import window
from procedures.recording import AMBIENT, CURRENT, VOLTAGE, probe_channels
from procedures.uncertainty import LONGEST_PULSE_S

_MOST_CURVES = 6
_TIME_UNITS = ((10 * 86_400, 86_400, "d"), (2 * 3600, 3600, "h"), (300, 60, "min"), (0, 1, "s"))


def plots_of(evaluation: Evaluation) -> list[Block]:
    plots = [_chart(chart) for chart in evaluation.document["charts"] if any(line["x"] for line in chart["lines"])]
    if evaluation.series_id is None or not evaluation.rows:
        return plots
    spans = [span for span in evaluation.document["spans"] if span["end_s"] > span["start_s"]]
    pulses = [span for span in spans if span["end_s"] - span["start_s"] <= LONGEST_PULSE_S]
    for name, group in (("Measuring steps", [s for s in spans if s not in pulses]), ("Pulses", pulses)):
        plots += _overlay(evaluation.series_id, name, group) if group else []
    return plots + _whole(evaluation.series_id)


def _chart(chart: Mapping[str, Any]) -> Block:
    lines = [
        _line(line["name"], thin((np.array(line["x"], float), np.array(line["y"], float)), 300))
        if len(line["x"]) > 600 and line["x"] == sorted(line["x"])
        else {"name": line["name"], "x": line["x"], "y": line["y"]}
        for line in chart["lines"]
    ]
    panel = {"y_title": chart["y_title"], "lines": lines, "limit": chart["limit"]}
    caption = chart["title"]
    if len(lines) == 1 and any(character.isdigit() for character in lines[0]["name"]):
        caption += f" ({lines[0]['name']})"  # the condition that it holds for; one line gets no legend
    return _figure(caption, chart["x_title"], [panel], points=True)


def _overlay(series_id: int, name: str, spans: Sequence[Mapping[str, Any]]) -> list[Block]:
    chosen = [spans[i] for i in np.unique(np.linspace(0, len(spans) - 1, _MOST_CURVES).round().astype(int))]
    unit_s, unit = _time_unit(max(span["end_s"] - span["start_s"] for span in chosen))
    voltages, currents = [], []
    for span in chosen:
        # The sample at the very start closes the step before.
        curves = window(series_id, span["start_s"] + 1e-6, span["end_s"] + 1e-6, slots=250).curves
        if VOLTAGE in curves and len(curves[VOLTAGE][0]):
            voltages.append(_line(span["title"], curves[VOLTAGE], span["start_s"], unit_s))
            currents.append(_line(span["title"], curves[CURRENT], span["start_s"], unit_s))
    caption = chosen[0]["title"] if len(spans) == 1 else name
    if len(chosen) < len(spans):
        caption += f" ({len(chosen)} of {len(spans)})"
    panels = [{"y_title": "Voltage / V", "lines": voltages}, {"y_title": "Current / A", "lines": currents}]
    return [_figure(f"{caption}. Negative current discharges.", f"Time / {unit}", panels)] if voltages else []


def _whole(series_id: int) -> list[Block]:
    curves = {name: curve for name, curve in window(series_id, slots=500).curves.items() if len(curve[0])}
    start_s, end_s = curves[VOLTAGE][0][[0, -1]]
    unit_s, unit = _time_unit(end_s - start_s)
    probes = {name: f"Probe {name.split('_')[1]}" for name in probe_channels(curves)[: _MOST_CURVES - 1]}
    panels = [
        {"y_title": title, "lines": lines}
        for title, names in (
            ("Voltage / V", {VOLTAGE: ""}),
            ("Current / A", {CURRENT: ""}),
            ("Temp. / °C", {**probes, AMBIENT: "Ambient"}),
        )
        if (lines := [_line(text, curves[name], 0, unit_s) for name, text in names.items() if name in curves])
    ]
    return [_figure("The whole recording", f"Test time / {unit}", panels)]


def _figure(caption: str, x_title: str, panels: list[dict[str, Any]], *, points: bool = False) -> Block:
    return {"type": "figure", "caption": caption, "plot": {"x_title": x_title, "panels": panels, "points": points}}


def _line(name: str, curve: Curve, start_s: float = 0, unit_s: float = 1) -> dict[str, Any]:
    x, y = ([float(f"{value:.6g}") for value in values] for values in ((curve[0] - start_s) / unit_s, curve[1]))
    return {"name": name, "x": x, "y": y}


def _time_unit(duration_s: float) -> tuple[int, str]:
    return next((unit_s, unit) for least_s, unit_s, unit in _TIME_UNITS if duration_s >= least_s)
