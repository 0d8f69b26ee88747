"""Charts of one recording's analysis, or of several on shared axes, as JSON."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from procedures.recording import AMBIENT, CURRENT, VOLTAGE, Floats, Recording, probe_channels
from procedures.steps import HOUR_S
from procedures.summary.curves import Curve
from procedures.summary.summary import Summary

Chart = dict[str, Any]  # the fields of an evaluation's `Chart`; lines with one `group` share a colour

_TIME_SLOTS = 2000
_OVERLAYS = {
    "voltage": ("Voltage over capacity", "Capacity / Ah", "Voltage / V"),
    "dq_dv": ("Incremental capacity, dQ/dV", "Voltage / V", "dQ/dV / (Ah/V)"),
    "dv_dq": ("Differential voltage, dV/dQ", "Capacity / Ah", "dV/dQ / (V/Ah)"),
}
# Each trend's title, its axis, and its columns of the cycle table.
_TRENDS = {
    "fade": ("Capacity over cycles", "Capacity / Ah", {"discharge_ah": "Discharge", "charge_ah": "Charge"}),
    "retention": ("Retention over cycles", "Of the first full cycle / %", {"retention_pct": "Retention"}),
    "efficiency": (
        "Efficiency over cycles",
        "Efficiency / %",
        {"coulombic_efficiency_pct": "Coulombic", "energy_efficiency_pct": "Energy"},
    ),
}


@dataclass(frozen=True)
class Plotted:
    name: str
    summary: Summary
    curves: Sequence[Curve]
    colour: int = 0  # its place among those that are compared, so that it looks the same in every chart


def time_charts(recording: Recording) -> list[Chart]:
    """Voltage, current and temperatures over time. Thinning keeps each slot's ends and extremes."""
    slot_rows = len(recording) // _TIME_SLOTS + 1
    points: dict[str, list[Floats]] = {}
    for block in recording.blocks():
        for name in (VOLTAGE, CURRENT, *probe_channels(block.columns), *({AMBIENT} & block.columns.keys())):
            read = np.isfinite(block.columns[name])
            if len(values := block.columns[name][read]):
                slots = np.pad(values, (0, -len(values) % slot_rows), mode="edge").reshape(-1, slot_rows)
                firsts = np.arange(0, len(values), slot_rows)
                lasts = np.minimum(firsts + slot_rows, len(values)) - 1
                rows = np.unique([firsts, firsts + slots.argmin(axis=1), firsts + slots.argmax(axis=1), lasts])
                points.setdefault(name, []).append(np.stack([block.time_s[read][rows] / HOUR_S, values[rows]]))
    charts = []
    for title, unit in (("Voltage", "V"), ("Current", "A"), ("Temperature", "°C")):
        lines = []
        for name in (name for name in points if name.endswith(f"_{unit[-1].lower()}")):
            time_h, values = np.concatenate(points[name], axis=1)
            shown = name[:-2].replace("_", " ").capitalize()
            lines.append({"name": shown, "group": shown, "x": time_h.round(7).tolist(), "y": _short(values)})
        if lines:
            charts.append(_chart(title.lower(), title, "Test time / h", f"{title} / {unit}", lines) | {"wide": True})
    return charts


def overlay_charts(recordings: Sequence[Plotted]) -> list[Chart]:
    """The chosen cycles over each other. A cycle's charge and discharge have one colour."""
    charts = []
    for key, titles in _OVERLAYS.items():
        lines: list[dict[str, Any]] = []
        for each in recordings:
            cycles = sorted({curve.cycle for curve in each.curves})
            for curve in each.curves:
                name = f"{each.name}, cycle {curve.cycle}" if len(recordings) > 1 else f"Cycle {curve.cycle}"
                x, y = getattr(curve, key)
                if len(x):
                    lines.append({"name": name, "group": name, "x": _short(x), "y": _short(y)})
                    if len(recordings) > 1:
                        lines[-1] |= {"colour": each.colour, "dash": cycles.index(curve.cycle)}
        chart = _chart(key, *titles, lines)
        if key == "dv_dq" and lines:  # the steep ends would flatten all between them
            middle = np.concatenate([line["y"][10:-10] for line in lines])
            chart["y_range"] = [1.5 * min(middle.min(), 0), 1.5 * max(middle.max(), 0)]
        charts.append(chart)
    return [chart for chart in charts if chart["lines"]]


def trend_charts(recordings: Sequence[Plotted]) -> list[Chart]:
    """Capacity and efficiency over the cycles, and the pulses' resistances. Several recordings get retention too."""
    several = len(recordings) > 1
    charts = []
    for key, (title, y_title, columns) in _TRENDS.items():
        if several or key != "retention":
            shown = dict(list(columns.items())[:1]) if several else columns
            lines = [line for each in recordings for line in _trend(each, shown, several)]
            charts.append(
                _chart(
                    key, "Coulombic efficiency" if several and key == "efficiency" else title, "Cycle", y_title, lines
                )
            )
    lines = [line for each in recordings for line in _resistances(each, several)]
    charts.append(_chart("resistance", "Pulse resistance", "Voltage at rest / V", "Resistance / mΩ", lines))
    return [chart for chart in charts if sum(len(line["x"]) for line in chart["lines"]) > (1 if several else 2)]


def _trend(each: Plotted, columns: Mapping[str, str], several: bool) -> Iterator[dict[str, Any]]:
    cycles: Sequence[Mapping[str, Any]] = each.summary.cycles
    whole = [cycle for cycle in cycles if cycle["coulombic_efficiency_pct"]]
    # A last discharge that is still under way would look like a collapse.
    if len(whole) > 1 and whole[-1]["unfinished"] and whole[-1]["discharge_ah"] < 0.98 * whole[-2]["discharge_ah"]:
        whole.pop()
    for key, name in columns.items():
        part_full = key not in ("discharge_ah", "retention_pct") and len(whole) > 2 and _began_part_full(whole[0])
        if own := [cycle for cycle in whole[part_full:] if cycle[key] is not None]:
            numbers, values = [cycle["number"] for cycle in own], [cycle[key] for cycle in own]
            named = {"name": each.name, "colour": each.colour} if several else {"name": name}
            yield {**named, "x": numbers, "y": _short(np.array(values))}


def _began_part_full(cycle: Mapping[str, Any]) -> bool:
    return bool(cycle["number"] == 1 and cycle["coulombic_efficiency_pct"] > 105)


def _resistances(each: Plotted, several: bool) -> Iterator[dict[str, Any]]:
    for name, sign in (("Discharge", -1), ("Charge", 1)):
        if own := [pulse for pulse in each.summary.pulses if sign * pulse["current_a"] > 0]:
            yield {
                "name": f"{each.name}, {name.lower()}" if several else name,
                "points": "circle" if sign < 0 else "triangle-up",
                "colour": each.colour if several else int(sign > 0),
                "x": [pulse["rest_voltage_v"] for pulse in own],
                "y": _short(np.array([1000 * pulse["resistance_ohm"] for pulse in own])),
            }


def _chart(key: str, title: str, x_title: str, y_title: str, lines: list[dict[str, Any]]) -> Chart:
    return {"key": key, "title": title, "x_title": x_title, "y_title": y_title, "lines": lines, "legend": True}


def _short(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values.tolist()]
