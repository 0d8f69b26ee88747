"""Temperatures of the battery ("probe": every pilot or surface probe) and of the air ("ambient")."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from procedures.analysis.judging import condition, within
from procedures.analysis.stretch import Stretch
from procedures.checks import Check
from procedures.recording import AMBIENT, Recording, Samples, probe_channels
from procedures.steps import HOUR_S, MINUTE_S

Sensor = Literal["probe", "ambient"]
Range = tuple[float, float]

_NAMES = {"probe": "battery", "ambient": "ambient"}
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
    recording, start_s = stretch.timeline.recording, stretch.start_s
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


def readings_within(clause: str, text: str, readings_c: Sequence[float], range_c: Range, at_s: float | None) -> Check:
    """Unverified without readings."""
    limit = f"{range_c[0]:g} to {range_c[1]:g} °C"
    if not readings_c:
        return condition(clause, text, None, limit=limit, measured="no temperature was recorded", at_s=at_s)
    low_c, high_c = min(readings_c), max(readings_c)
    measured = " to ".join(dict.fromkeys([f"{low_c:.1f}", f"{high_c:.1f}"])) + " °C"
    met = within(low_c, *range_c) and within(high_c, *range_c)
    return condition(clause, text, met, limit=limit, measured=measured, at_s=at_s)


def temperature_at_start(
    clause: str, stretch: Stretch, range_c: Range, sensor: Sensor = "probe", *, of: str = "the discharge"
) -> Check:
    text = f"{_NAMES[sensor].capitalize()} temperature at the start of {of}"
    return readings_within(clause, text, just_before(stretch, sensor), range_c, stretch.start_s)


def temperature_throughout(
    clause: str, stretch: Stretch, range_c: Range, sensor: Sensor = "probe", *, of: str = "the discharge"
) -> Check:
    """Every reading in the stretch. A violation points at the worst one."""
    text = f"{_NAMES[sensor].capitalize()} temperature throughout {of}"
    found, at_s = extremes(stretch, sensor), stretch.start_s
    if found and not (within(found[0], *range_c) and within(found[1], *range_c)):
        too_hot = found[1] - range_c[1] >= range_c[0] - found[0]
        at_s = _time_of(stretch, sensor, "max" if too_hot else "min", found[too_hot])
    return readings_within(clause, text, found or (), range_c, at_s)


def _time_of(stretch: Stretch, sensor: Sensor, extreme: str, value_c: float) -> float:
    segments = stretch.segments
    index = int(np.argmax(getattr(segments, f"{extreme}_{sensor}_c") == value_c))
    for block in stretch.timeline.recording.blocks(int(segments.first_row[index]), int(segments.stop_row[index])):
        for name in _channels(block, sensor):
            if len(rows := np.flatnonzero(block.columns[name] == value_c)):
                return float(block.time_s[rows[0]])
    return stretch.start_s


def _channels(samples: Samples, sensor: Sensor) -> list[str]:
    return probe_channels(samples.columns) if sensor == "probe" else [AMBIENT] * (AMBIENT in samples.columns)
