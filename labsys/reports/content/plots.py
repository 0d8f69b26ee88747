"""The data of a run's plots, thinned to what paper can show."""

import re
from collections.abc import Iterator, Mapping, Sequence
from math import isnan
from typing import Any

import numpy as np

from labsys.reports.content.blocks import Block
from labsys.runs.models import Evaluation, RunEvent
from labsys.series.peaks import Curve, thin
from labsys.series.reading import recording_of
from labsys.series.windows import window
from procedures.channels import BMS_CURRENT, BMS_PREFIX, BMS_VOLTAGE, describe
from procedures.checks import Verdict
from procedures.history.holes import holes_in
from procedures.recording import AMBIENT, BMS_STOP, CURRENT, VOLTAGE, Floats, probe_channels
from procedures.uncertainty import LONGEST_PULSE_S

_MOST_CURVES = 6
_SLOTS_OF_A_GAP = 2.5  # thinning alone leaves points at most two slots apart
_ROWS_AROUND = 20
_QUANTITIES = {"V": "Voltage", "A": "Current", "°C": "Temperature", "W": "Power", "": "Flag"}
_TIME_UNITS = ((10 * 86_400, 86_400, "d"), (2 * 3600, 3600, "h"), (300, 60, "min"), (0, 1, "s"))


def plots_of(evaluation: Evaluation) -> list[Block]:
    plots = [_chart(chart) for chart in evaluation.document["charts"] if any(line["x"] for line in chart["lines"])]
    if evaluation.series_id is None or not evaluation.rows:
        return plots
    curves, spans = _Curves(evaluation), _spans(evaluation)
    pulses = [span for span in spans if span["end_s"] - span["start_s"] <= LONGEST_PULSE_S]
    for name, group in (("Measuring steps", [s for s in spans if s not in pulses]), ("Pulses", pulses)):
        plots += _overlay(curves, name, group) if group else []
    return plots + _whole(curves)


def plots_across_samples(evaluations: Sequence[Evaluation]) -> list[Block]:
    """Make a plot for each procedure that several samples have had, with a line for each sample.

    It shows the procedure's own chart where that is a curve, such as the fade of a life test; else the measuring step.
    """
    by_procedure: dict[str, list[Evaluation]] = {}
    for evaluation in evaluations:
        if evaluation.document["verdict"] != Verdict.INVALID:
            by_procedure.setdefault(evaluation.run.procedure.title, []).append(evaluation)
    return [
        figure
        for title, group in by_procedure.items()
        for figure in _charts_across(title, group) or _steps_across(title, group)
    ]


def _charts_across(title: str, evaluations: Sequence[Evaluation]) -> list[Block]:
    charts = [next(iter(each.document["charts"]), None) for each in evaluations]
    first = charts[0]
    if not first or not all(chart and chart["key"] == first["key"] and len(chart["lines"]) == 1 for chart in charts):
        return []
    lines = [
        {**chart["lines"][0], "name": _legend_name(each)}
        for each, chart in zip(evaluations, charts, strict=True)
        if chart
    ]
    if len(lines) < 2 or (min(len(line["x"]) for line in lines) < 2 and not evaluations[0].document["life"]):
        return []
    limit = first["limit"] if all(chart and chart["limit"] == first["limit"] for chart in charts) else None
    return [_chart({**first, "title": f"{title}: {first['title']}, by sample", "lines": lines, "limit": limit})]


def _steps_across(title: str, evaluations: Sequence[Evaluation]) -> list[Block]:
    """Plot the step that each sample's result comes from, or else its last measuring step."""
    chosen = [
        (each, next((span for span in spans if span["result_keys"]), spans[-1]))
        for each in evaluations
        if each.series_id and (spans := _spans(each))
    ]
    if len(chosen) < 2:
        return []
    unit_s, unit = _time_unit(max(span["end_s"] - span["start_s"] for _, span in chosen))
    lines = [
        _line(_legend_name(each), curves[VOLTAGE], span["start_s"], unit_s)
        for each, span in chosen
        if VOLTAGE in (curves := _Curves(each).of_span(span, slots=max(1000 // len(chosen), 40)))
    ]
    steps = dict.fromkeys(span["title"] for _, span in chosen)
    caption = f"{title}: {next(iter(steps)) if len(steps) == 1 else 'the measuring step'}, by sample"
    return [_figure(caption, f"Time / {unit}", [{"y_title": "Voltage / V", "lines": lines}])]


def _legend_name(evaluation: Evaluation) -> str:
    """Return the serial number, if a plot can show it: its font has Latin, Greek and Cyrillic, and _ hides a name."""
    serial = evaluation.run.sample.serial
    return serial if re.fullmatch(r"(?!_)[ -\u04ff]+", serial) else f"Run {evaluation.run_id}"


def _spans(evaluation: Evaluation) -> list[Mapping[str, Any]]:
    return [span for span in evaluation.document["spans"] if span["end_s"] > span["start_s"]]


class _Curves:
    """A run's thinned curves. At an interruption, or a hole in the log, they have a NaN, which breaks the line."""

    def __init__(self, evaluation: Evaluation) -> None:
        assert evaluation.series_id
        self._series_id, self._recording = evaluation.series_id, recording_of(evaluation.series)
        events = evaluation.run.events.filter(kind=RunEvent.Kind.INTERRUPTION).values_list("test_time_s", flat=True)
        self.interruptions_s = sorted({time_s for time_s in events if time_s is not None})

    def of_span(self, span: Mapping[str, Any], slots: int = 250) -> dict[str, Curve]:
        # The sample at the very start closes the step before.
        return self.between(span["start_s"] + 1e-6, span["end_s"] + 1e-6, slots)

    def between(self, start_s: float | None, end_s: float | None, slots: int) -> dict[str, Curve]:
        found = window(self._series_id, start_s, end_s, slots).curves
        curves = {name: curve for name, curve in found.items() if len(curve[0])}
        if VOLTAGE not in curves:
            return {}
        time_s = curves[VOLTAGE][0]
        wide = np.flatnonzero(np.diff(time_s) > _SLOTS_OF_A_GAP * np.ptp(time_s) / slots)
        middles_s = (time_s[wide] + time_s[wide + 1]) / 2
        breaks_s = [
            *filter(self._is_in_a_hole, middles_s),
            *(t for t in self.interruptions_s if time_s[0] <= t < time_s[-1]),
        ]
        return {name: _broken(curve, np.sort(breaks_s)) for name, curve in curves.items()}

    def _is_in_a_hole(self, time_s: float) -> bool:
        """Thinned points are also far apart where the logging is merely slow, so the samples decide."""
        row = self._recording.row_after(time_s)
        around = self._recording.rows(row - _ROWS_AROUND, row + _ROWS_AROUND)
        return any(0 <= time_s - hole.start_s <= hole.length_s for hole in holes_in(around, around.time_s[0]))


def _broken(curve: Curve, breaks_s: Floats) -> Curve:
    rows = np.searchsorted(curve[0], breaks_s, side="right")
    return np.insert(curve[0], rows, breaks_s), np.insert(curve[1], rows, np.nan)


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


def _overlay(of_run: _Curves, name: str, spans: Sequence[Mapping[str, Any]]) -> list[Block]:
    chosen = [spans[i] for i in np.unique(np.linspace(0, len(spans) - 1, _MOST_CURVES).round().astype(int))]
    unit_s, unit = _time_unit(max(span["end_s"] - span["start_s"] for span in chosen))
    voltages, currents = [], []
    for span in chosen:
        if curves := of_run.of_span(span):
            voltages.append(_line(span["title"], curves[VOLTAGE], span["start_s"], unit_s))
            currents.append(_line(span["title"], curves[CURRENT], span["start_s"], unit_s))
    caption = chosen[0]["title"] if len(spans) == 1 else name
    if len(chosen) < len(spans):
        caption += f" ({len(chosen)} of {len(spans)})"
    panels = [{"y_title": "Voltage / V", "lines": voltages}, {"y_title": "Current / A", "lines": currents}]
    return [_figure(f"{caption}. Negative current discharges.", f"Time / {unit}", panels)] if voltages else []


def _whole(of_run: _Curves) -> list[Block]:
    curves = of_run.between(None, None, slots=500)
    start_s, end_s = curves[VOLTAGE][0][[0, -1]]
    unit_s, unit = _time_unit(end_s - start_s)
    probes = {name: f"Probe {name.split('_')[1]}" for name in probe_channels(curves)[: _MOST_CURVES - 1]}
    panels: list[dict[str, Any]] = [
        {"y_title": title, "lines": lines}
        for title, names in (
            ("Voltage / V", {VOLTAGE: ""}),
            ("Current / A", {CURRENT: ""}),
            ("Temp. / °C", {**probes, AMBIENT: "Ambient"}),
        )
        if (lines := [_line(text, curves[name], 0, unit_s) for name, text in names.items() if name in curves])
    ]
    marks = [time_s / unit_s for time_s in of_run.interruptions_s if start_s <= time_s <= end_s]
    caption = "The whole recording" + ". Dotted lines mark interruptions." * bool(marks)
    if any(None in line["y"] for line in panels[0]["lines"]) and not marks:
        caption += ". Nothing was recorded in the gaps."
    others = {name: curve for name, curve in curves.items() if name not in (VOLTAGE, CURRENT, AMBIENT, *probes)}
    return [_figure(caption, f"Test time / {unit}", panels, marks=marks)] + [
        _figure(text, f"Test time / {unit}", [panel], marks=marks) for text, panel in _other_panels(others, unit_s)
    ]


def _other_panels(curves: Mapping[str, Curve], unit_s: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """A caption and a panel for each group of the remaining channels. A stop signal that never rose gets none."""
    groups: dict[tuple[bool, str, str], list[str]] = {}
    for name, (_, values) in curves.items():
        unit = describe(name).unit
        if name != BMS_STOP or np.nanmax(values):
            # Without a unit only flags have a scale in common; and a pack's voltage would flatten its cells'.
            alone = name in (BMS_VOLTAGE, BMS_CURRENT) or not (unit or np.nanmax(np.abs(values)) <= 1)
            groups.setdefault((name.startswith(BMS_PREFIX), unit, name * alone), []).append(name)
    for (from_pack, unit, _), names in groups.items():
        slots = max(500 // len(names), 20)
        lines = [_line(describe(name).title, _thinned(curves[name], slots), 0, unit_s) for name in names]
        quantity = lines[0]["name"] if len(names) == 1 else _QUANTITIES.get(unit, "Value")
        caption = lines[0]["name"] if len(names) == 1 else _named(lines)
        source = " (not calibrated)" * from_pack
        yield caption + source, {"y_title": f"{quantity} / {unit}" if unit else quantity, "lines": lines}


def _named(lines: Sequence[Mapping[str, Any]]) -> str:
    names = [line["name"] for line in lines]
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"


def _thinned(curve: Curve, slots: int) -> Curve:
    """Keeps the breaks in its line."""
    time_s, values = curve
    is_break = np.isnan(values)
    return _broken(thin((time_s[~is_break], values[~is_break]), slots), time_s[is_break])


def _figure(
    caption: str, x_title: str, panels: list[dict[str, Any]], *, points: bool = False, marks: Sequence[float] = ()
) -> Block:
    plot = {"x_title": x_title, "panels": panels, "points": points, "marks": list(marks)}
    return {"type": "figure", "caption": caption, "plot": plot}


def _line(name: str, curve: Curve, start_s: float = 0, unit_s: float = 1) -> dict[str, Any]:
    x, y = (
        [None if isnan(value) else float(f"{value:.6g}") for value in values]
        for values in ((curve[0] - start_s) / unit_s, curve[1])
    )
    return {"name": name, "x": x, "y": y}


def _time_unit(duration_s: float) -> tuple[int, str]:
    return next((unit_s, unit) for least_s, unit_s, unit in _TIME_UNITS if duration_s >= least_s)
