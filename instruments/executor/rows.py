"""Collects readings, and turns them into columns."""

from collections.abc import Callable
from itertools import zip_longest
from typing import Any

import numpy as np

from instruments.rig import Reading
from procedures import recording
from procedures.recording import Floats, Samples


class Rows:
    def __init__(self) -> None:
        self.times_s: list[float] = []
        # The readings' fields end to end: an object for each row would keep the garbage collector busy.
        self.fields: list[Any] = []

    def to_samples(self, step_count: int, step_start_s: float) -> Samples:
        if not self.times_s:
            return Samples.join([])
        width = len(Reading._fields)
        voltages, currents, ambients, probes, cells, stops = (self.fields[first::width] for first in range(6))
        time_s = np.round(_column(self.times_s), 3)
        columns = {
            recording.TIME: time_s,
            recording.VOLTAGE: _column(voltages),
            recording.CURRENT: _column(currents),
            recording.STEP_COUNT: np.full(len(time_s), float(step_count)),
            recording.STEP_TIME: np.round(time_s - round(step_start_s, 3), 3),
        }
        for channel, values in ((recording.AMBIENT, ambients), (recording.BMS_STOP, stops)):
            if any(value is not None for value in values):
                columns[channel] = _column(values)
        columns |= _numbered(recording.probe_channel, probes) | _numbered(recording.cell_channel, cells)
        monitors = self.fields[width - 1 :: width]
        if first := next(filter(None, monitors), None):
            columns |= {name: _column([each and each.values[name] for each in monitors]) for name in first.values}
        return Samples(columns)


def _column(values: Any) -> Floats:
    """None becomes NaN."""
    return np.array(values, dtype=float)


def _numbered(channel: Callable[[int], str], rows: list[tuple[float, ...]]) -> dict[str, Floats]:
    widths = set(map(len, rows))
    columns = [[row[index] for row in rows] for index in range(*widths)] if len(widths) == 1 else zip_longest(*rows)
    return {channel(number): _column(values) for number, values in enumerate(columns, 1)}
