"""What the battery's probes ("probe": every pilot or surface probe) and the air ("ambient") have read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from procedures.history.stretch import Stretch
from procedures.recording import AMBIENT, Floats, Recording, Samples, probe_channels
from procedures.steps import HOUR_S, MINUTE_S

Sensor = Literal["probe", "ambient"]
Range = tuple[float, float]

_STALE_S = HOUR_S  # an older reading is not "just before"
_FRESH_S = 5 * MINUTE_S  # without one, a reading this soon after the start stands in


@dataclass(frozen=True)
class Temperatures:
    """All readings of a span of time."""

    min_c: float
    min_at_s: float
    max_c: float
    max_at_s: float
    mean_c: float  # over the sensors, weighted by time
    longest_gap_s: float  # without any reading


def just_before(stretch: Stretch, sensor: Sensor = "probe") -> list[float]:
    """Each sensor's last reading before the stretch. Empty if there is none."""
    recording, start_s = stretch.recording, stretch.start_s
    last = recording.rows(stretch.first_row - 1, stretch.first_row)
    readings = [float(last.columns[name][0]) for name in _channels(last, sensor)]
    if readings and np.isfinite(readings).all() and start_s - last.time_s[0] <= _STALE_S:
        return readings
    first_row = recording.row_after(start_s - _STALE_S)
    near = recording.rows(first_row, recording.row_after(start_s + _FRESH_S))
    readings = []
    for name in _channels(near, sensor):
        rows = np.flatnonzero(np.isfinite(near.columns[name]))
        earlier = rows[rows < stretch.first_row - first_row]
        if len(rows):
            readings.append(float(near.columns[name][earlier[-1] if len(earlier) else rows[0]]))
    return readings


def extremes(stretch: Stretch, sensor: Sensor = "probe") -> Range | None:
    """The lowest and highest reading in the stretch, without loading a sample."""
    segments = stretch.segments
    low_c = np.fmin.reduce(getattr(segments, f"min_{sensor}_c"))
    return None if np.isnan(low_c) else (float(low_c), float(np.fmax.reduce(getattr(segments, f"max_{sensor}_c"))))


def over(recording: Recording, start_s: float, end_s: float, sensor: Sensor = "probe") -> Temperatures | None:
    """The readings after `start_s` and up to `end_s`, in bounded memory. Each closes the interval that ends at it."""
    low, high = (np.inf, start_s), (-np.inf, start_s)
    last_s, area, gap_s, mean_c = start_s, 0.0, 0.0, np.nan
    for block in recording.blocks(recording.row_after(start_s), recording.row_after(end_s)):
        values = np.array([block.columns[name] for name in _channels(block, sensor)]).reshape(-1, len(block))
        read = np.isfinite(values).any(axis=0)
        if not read.any():
            continue
        values, time_s = values[:, read], block.time_s[read]
        lows, highs, means = np.nanmin(values, axis=0), np.nanmax(values, axis=0), np.nanmean(values, axis=0)
        low = min(low, (lows.min(), time_s[lows.argmin()]), key=lambda found: found[0])
        high = max(high, (highs.max(), time_s[highs.argmax()]), key=lambda found: found[0])
        interval_s = np.diff(time_s, prepend=last_s)
        area, gap_s = area + float((means * interval_s).sum()), max(gap_s, float(interval_s.max()))
        last_s, mean_c = float(time_s[-1]), area / (time_s[-1] - start_s)
    if np.isnan(mean_c):
        return None
    return Temperatures(*map(float, (*low, *high, mean_c, max(gap_s, end_s - last_s))))


def time_of(stretch: Stretch, sensor: Sensor, extreme: str, value_c: float) -> float:
    segments = stretch.segments
    index = int(np.argmax(getattr(segments, f"{extreme}_{sensor}_c") == value_c))
    for block in stretch.recording.blocks(int(segments.first_row[index]), int(segments.stop_row[index])):
        for name in _channels(block, sensor):
            if len(rows := np.flatnonzero(block.columns[name] == value_c)):
                return float(block.time_s[rows[0]])
    return stretch.start_s


def _channels(samples: Samples, sensor: Sensor) -> list[str]:
    return probe_channels(samples.columns) if sensor == "probe" else [AMBIENT] * (AMBIENT in samples.columns)


def start_temperature_c(stretch: Stretch) -> float | None:
    """The temperature at which it began: by the air, or else by a probe."""
    return next(iter(just_before(stretch, "ambient") or just_before(stretch)), None)


def readings(
    recording: Recording, start_s: float, end_s: float, sensor: Sensor
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Block by block, the times after `start_s` and up to `end_s` that have a reading, with the lowest and highest."""
    for block in recording.blocks(recording.row_after(start_s), recording.row_after(end_s)):
        if channels := [block.columns[name] for name in _channels(block, sensor)]:
            low_c, high_c = np.fmin.reduce(channels), np.fmax.reduce(channels)
            if (read := np.isfinite(low_c)).any():
                yield block.time_s[read], low_c[read], high_c[read]


@dataclass(frozen=True)
class Stay:
    """When the readings of a span of time lay inside a range. A time is None where there is no such reading."""

    first_inside_s: float | None
    last_inside_s: float | None
    last_outside_s: float | None


def stay(recording: Recording, start_s: float, end_s: float, range_c: Range, sensor: Sensor) -> Stay | None:
    """None without any reading."""
    inside_s: list[float] = []
    outside_s: list[float] = []
    for time_s, low_c, high_c in readings(recording, start_s, end_s, sensor):
        inside = (low_c >= range_c[0]) & (high_c <= range_c[1])
        inside_s += [*time_s[inside][:1].tolist(), *time_s[inside][-1:].tolist()]
        outside_s += time_s[~inside][-1:].tolist()
    if not (inside_s or outside_s):
        return None
    return Stay(min(inside_s, default=None), max(inside_s, default=None), max(outside_s, default=None))


def last_hours_change_k(stretch: Stretch) -> float | None:
    """The largest change of any probe in the hour before the stretch, or None without readings that span that hour."""
    recording, start_s = stretch.recording, stretch.start_s
    rows = recording.rows(recording.row_after(start_s - 2 * HOUR_S) - 1, stretch.first_row)
    changes_k = []
    for probe_c in rows.probes_c:
        read = np.isfinite(probe_c)
        time_s, values_c = rows.time_s[read], probe_c[read]
        if len(time_s) > 1 and time_s[-1] >= start_s - HOUR_S / 2 and time_s[0] <= start_s - 0.9 * HOUR_S:
            changes_k.append(abs(float(values_c[-1] - np.interp(start_s - HOUR_S, time_s, values_c))))
    return max(changes_k, default=None)
