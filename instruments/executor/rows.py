"""Turns readings into columns."""

from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from instruments.rig import Reading
from procedures import recording
from procedures.recording import Floats, Samples

Row = tuple[float, Reading]  # with its test time


def to_samples(rows: Sequence[Row], step_count: int, step_start_s: float) -> Samples:
    if not rows:
        return Samples.join([])
    times_s, readings = zip(*rows, strict=True)
    voltages, currents, ambients, probes, cells, stops = zip(*readings, strict=True)
    time_s = np.round(np.array(times_s), 3)
    columns = {
        recording.TIME: time_s,
        recording.VOLTAGE: np.array(voltages, dtype=float),
        recording.CURRENT: np.array(currents, dtype=float),
        recording.STEP_COUNT: np.full(len(rows), float(step_count)),
        recording.STEP_TIME: np.round(time_s - round(step_start_s, 3), 3),
    }
    for channel, values in ((recording.AMBIENT, ambients), (recording.BMS_STOP, stops)):
        if values.count(None) < len(values):
            columns[channel] = np.array(values, dtype=float)
    return Samples(columns | _numbered(recording.probe_channel, probes) | _numbered(recording.cell_channel, cells))


def _numbered(channel: Callable[[int], str], rows: Sequence[tuple[float, ...]]) -> dict[str, Floats]:
    return {channel(number): np.array(values, dtype=float) for number, values in enumerate(zip_longest(*rows), 1)}
