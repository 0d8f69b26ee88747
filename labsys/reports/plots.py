"""A plot of a report as SVG, for the page and the PDF alike."""

import json
import threading
from collections.abc import Mapping
from functools import lru_cache
from io import BytesIO
from math import ceil, nan
from typing import Any

_COLOURS = ("#1f5fa8", "#c4560a", "#1b7f5c", "#a62c7a", "#6b5bb5", "#7a6a1c", "#2b8fa3", "#555555")
_DASHES = ("-", "--", ":")  # more lines than these tell apart get no legend
_MARKERS = "osD^vP"
_STYLE = {
    "font.size": 7.5,
    "text.parse_math": False,
    "svg.hashsalt": "labsys",
    "axes.edgecolor": "#8792a0",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e3e7eb",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
}
_WIDTH_IN = 6.8
_HEIGHTS_IN = {1: [1.6], 2: [1.6, 0.7], 3: [0.85, 0.7, 0.7]}
_drawing = threading.Lock()  # matplotlib's settings are global


def figure_svg(plot: Mapping[str, Any]) -> bytes:
    with _drawing:
        return _drawn(json.dumps(plot, sort_keys=True))


@lru_cache(maxsize=200)
def _drawn(plot_json: str) -> bytes:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    plot = json.loads(plot_json)
    panels, heights = plot["panels"], _HEIGHTS_IN[len(plot["panels"])]
    svg = BytesIO()
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure()
        column = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        for axes, panel in zip(column, panels, strict=True):
            _draw_panel(axes, panel, plot["points"])
            for x in plot.get("marks", ()):
                axes.axvline(x, color="#754700", linewidth=0.7, linestyle=":")
        column[-1].set_xlabel(plot["x_title"])
        figure.align_ylabels()
        handles, names = column[-1].get_legend_handles_labels()
        legend_in = 0.0
        if names:
            across = max(min(len(names), 122 // (max(map(len, names)) + 7)), 1)
            figure.legend(handles, names, loc="lower center", ncols=across, fontsize=7, borderaxespad=0)
            legend_in = 0.15 * ceil(len(names) / across) + 0.05
        height_in = sum(heights) + 0.12 * len(heights) + 0.4 + legend_in
        figure.set_size_inches(_WIDTH_IN, height_in)
        figure.subplots_adjust(0.105, (0.42 + legend_in) / height_in, 0.985, 1 - 0.08 / height_in, hspace=0.16)
        figure.savefig(svg, format="svg", transparent=True, metadata={"Date": None, "Creator": None})
    return svg.getvalue()


def _draw_panel(axes: Any, panel: Mapping[str, Any], points: bool) -> None:
    for index, line in enumerate(panel["lines"]):
        marked = len(line["x"]) == 1 or (points and len(line["x"]) <= 60)
        axes.plot(
            line["x"],
            [nan if y is None else y for y in line["y"]],
            label=line["name"] if 1 < len(panel["lines"]) <= len(_COLOURS) * len(_DASHES) else "",
            linestyle=_DASHES[index // len(_COLOURS) % len(_DASHES)],
            color=_COLOURS[index % len(_COLOURS)],
            linewidth=1.1 if points else 0.7,
            marker=_MARKERS[index % len(_MARKERS)] if marked else "",
            markersize=3.2,
        )
    if panel.get("limit") is not None:
        axes.axhline(panel["limit"], color="#a11a14", linewidth=0.8, linestyle="--", label="Limit")
    if points and all(float(x).is_integer() for line in panel["lines"] for x in line["x"]):
        axes.locator_params(axis="x", integer=True)
    low, high = axes.get_ylim()
    least = (0.05 if points else 0.1) * abs(high + low) / 2
    if high - low < least:  # or noise on a steady value fills the panel
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    axes.set_ylabel(panel["y_title"])
