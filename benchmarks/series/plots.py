"""Plot windows through the web server."""

import json

import numpy as np

from benchmarks.figures import Figure, percentile_ms, shown
from benchmarks.lab import Lab
from benchmarks.series.row_table import aggregate_s
from labsys.runs.models import Run
from labsys.series.reading import recording_of
from labsys.series.windows import MAX_DECODED_CHUNKS, MAX_FINE_CHUNKS
from procedures.presentation import format_duration
from procedures.recording import CHUNK_ROWS, VOLTAGE
from procedures.steps import DAY_S, HOUR_S

FULL_ROWS = 16_000_000
# The dearest windows are the widest that each level of detail serves.
WIDTHS_S = [60, HOUR_S, DAY_S, (MAX_DECODED_CHUNKS - 1) * CHUNK_ROWS, 7 * DAY_S, (MAX_FINE_CHUNKS - 1) * CHUNK_ROWS]


def plot_figures(lab: Lab, run: Run, tenth: Run, spike: tuple[float, float], repeats: int) -> list[Figure]:
    """The row table must hold `run`. `spike` is a time and a voltage."""
    recording, random = recording_of(run.series), np.random.default_rng(1)
    lengths_s = {run: recording.end_s, tenth: recording_of(tenth.series).end_s}
    browsers = {each: lab.browser() for each in lengths_s}

    def voltages_v(of: Run, start_s: float, width_s: float) -> list[float]:
        path = f"/runs/{of.pk}/curves/?start={start_s}&end={start_s + width_s}"
        return json.loads(browsers[of].get(path, format_duration(width_s)))["curves"][VOLTAGE]["y"]

    widths_s = {each: [w for w in WIDTHS_S if w < length_s] + [length_s] for each, length_s in lengths_s.items()}
    missed = 0
    for width_s in widths_s[run]:
        start_s = max(min(spike[0] - width_s * random.uniform(), recording.end_s - width_s), 0)
        missed += abs(max(voltages_v(run, start_s, width_s)) - spike[1]) > 1e-4
    browsers[run].times_s.clear()
    for _ in range(repeats):  # in turns, so that other work on the computer slows both alike
        for each, length_s in lengths_s.items():
            for width_s in widths_s[each]:
                voltages_v(each, random.uniform(0, length_s - width_s), width_s)

    by_width_ms = {width: percentile_ms(times_s, 95) for width, times_s in browsers[run].times_s.items()}
    worst_ms = max(by_width_ms.values())
    tenth_ms = max(percentile_ms(times_s, 95) for times_s in browsers[tenth].times_s.values())
    whole_ms = percentile_ms(browsers[run].times_s[format_duration(recording.end_s)], 50)
    rows_ms = {
        format_duration(width_s): percentile_ms([aggregate_s(0, width_s) for _ in range(3)], 50)
        for width_s in widths_s[run]
    }
    whole_rows_ms, size = rows_ms[format_duration(recording.end_s)], f"Plots of {len(recording):,} samples"
    return [
        Figure(
            f"{size}: the slowest width of window at p95",
            worst_ms,
            "ms",
            150,
            f"an aggregate query on rows takes up to {shown(max(rows_ms.values()))} ms",
            details=[f"{width}: {shown(ms)} ms, rows {shown(rows_ms[width])} ms" for width, ms in by_width_ms.items()],
        ),
        Figure(f"{size}: that against a run a tenth as long", worst_ms / tenth_ms, "times", 2, f"{shown(tenth_ms)} ms"),
        Figure(
            f"{size}: the whole run, faster than an aggregate query on rows",
            whole_rows_ms / whole_ms,
            "times",
            50 * len(recording) / FULL_ROWS,  # the query's time grows with the rows, and ours does not
            f"{shown(whole_rows_ms)} ms against {shown(whole_ms)} ms, both medians",
            at_least=True,
        ),
        Figure(
            f"{size}: windows that lose a one-sample spike", missed, "windows", 0, f"{len(widths_s[run])} contain it"
        ),
    ]
