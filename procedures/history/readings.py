"""Finds the rows of a recording that cannot be believed, and gives the recording without them."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import partial

import numpy as np
from numpy.typing import NDArray

from procedures.recording import AMBIENT, STEP_COUNT, STEP_TIME, Chunk, Floats, Recording, Samples

Ints = NDArray[np.integer]
Flags = NDArray[np.bool_]

REACH_ROWS = 8  # a row is judged by fewer neighbours than this on each side
CLOCK_SLACK_S = 1.0  # cyclers round step time and test time apart
_SLEW_S = 1.0 + 1e-6  # the standards allow a current this long to settle
_EXTRA_ROW_S = 0.5  # a row this soon after the last was written because of a change
_NOISE = 0.001  # of the capacity per hour
_LONGEST_DROPOUT_ROWS = 3
_SPIKE_K = 10.0


class Doubt(StrEnum):
    """Why a row is left out, in the words of a note."""

    CHANGING = "taken while the current was still changing"
    VOLTAGE = "whose voltage the rows on both sides contradict"
    CURRENT = "without a current, though the voltage shows that the load stayed on"
    TEMPERATURE = "whose temperature the rows on both sides contradict"


@dataclass(frozen=True)
class LeftOut:
    count: int
    first_s: float


def doubtful_rows(block: Samples, capacity_ah: float) -> Mapping[Doubt, Ints]:
    """The rows of this block to leave out, by reason."""
    noise_a, interval_s = _NOISE * capacity_ah, np.diff(block.time_s)
    dropouts = _voltage_dropouts(block, noise_a)
    changing = _union([_slewing(block, interval_s, noise_a), _between_levels(block, interval_s, noise_a)])
    found = {
        Doubt.VOLTAGE: dropouts,
        Doubt.CHANGING: changing[~np.isin(changing + 1, dropouts)] if len(dropouts) else changing,
        Doubt.CURRENT: _current_dropouts(block, noise_a),
        Doubt.TEMPERATURE: _temperature_spikes(block, noise_a),
    }
    return {doubt: rows for doubt, rows in found.items() if len(rows)}


def opens_step(block: Samples, rows: Ints) -> Flags:
    """Whether a step column says that each of these rows begins a step."""
    opens = np.zeros(len(rows), dtype=bool)
    if (counts := block.get(STEP_COUNT)) is not None:
        opens |= np.abs(counts[rows] - counts[rows - 1]) > 0
    if (step_time_s := block.get(STEP_TIME)) is not None:
        gained_s = step_time_s[rows] - step_time_s[rows - 1]
        opens |= (gained_s < 0) | (block.time_s[rows] - block.time_s[rows - 1] - gained_s > CLOCK_SLACK_S)
    return opens


def without_rows(recording: Recording, rows: Ints) -> Recording:
    """The recording without these rows, which are sorted. Its chunks still load on demand."""
    if not len(rows):
        return recording
    chunks, stop = [], 0
    for chunk in recording.chunks:
        first, stop = stop, stop + chunk.rows
        own = rows[np.searchsorted(rows, first) : np.searchsorted(rows, stop)] - first
        if len(own) < chunk.rows:
            # Its span may now be a row too wide, which a search by time does not mind.
            load = partial(_load_without, recording, first, stop, own)
            chunks.append(Chunk(chunk.rows - len(own), chunk.start_s, chunk.end_s, load))
    return Recording(chunks, recording.labels, recording.warnings)


def _load_without(recording: Recording, first: int, stop: int, rows: Ints) -> Samples:
    samples = recording.rows(first, stop)  # through the recording, so that both share what it has decoded
    if not len(rows):
        return samples
    believed = np.ones(len(samples), dtype=bool)
    believed[rows] = False
    return samples[believed]


def _union(found: list[Ints]) -> Ints:
    rows = np.sort(np.concatenate(found))
    return rows[np.diff(rows, prepend=-1) > 0] if len(rows) else rows


def _alike(a: Floats, b: Floats, share: float, noise: float) -> Flags:
    return np.abs(a - b) <= share * np.maximum(np.abs(a), np.abs(b)) + noise


def _slewing(block: Samples, interval_s: Floats, noise_a: float) -> Ints:
    """Rows from a step's first second whose current is not yet that of the step's next row."""
    step_time_s, counts = block.get(STEP_TIME), block.get(STEP_COUNT)
    if step_time_s is not None:
        rows = np.flatnonzero(step_time_s[:-1] <= _SLEW_S)
        age_s = step_time_s[rows]
    elif counts is not None:
        rows = 1 + np.flatnonzero((counts[1:-1] != counts[:-2]) & (interval_s[:-1] <= _SLEW_S))
        age_s = interval_s[rows - 1]
    else:
        return np.empty(0, dtype=np.int64)
    # In a log of one row a second, the first row stands for its own second, which is right.
    rows = rows[(age_s < 0.9) | (interval_s[rows] > 1.5)]
    if not len(rows):
        return rows
    now_a, next_a, voltage_v = block.current_a[rows], block.current_a[rows + 1], block.voltage_v
    tapers = (now_a > next_a) & (next_a > 2 * noise_a) & _alike(voltage_v[rows], voltage_v[rows + 1], 0.0005, 0)
    return rows[~_alike(now_a, next_a, 0.005, noise_a) & ~tapers & ~opens_step(block, rows + 1)]


def _between_levels(block: Samples, interval_s: Floats, noise_a: float) -> Ints:
    """Extra rows at a change of level that show neither level: rising, overshooting or dying away."""
    rows = 1 + np.flatnonzero(interval_s[:-1] <= _EXTRA_ROW_S)
    if not len(rows):
        return rows
    rows = rows[(interval_s[rows] > 2 * interval_s[rows - 1]) | opens_step(block, rows + 1)]
    before_a, now_a, next_a = (block.current_a[rows + shift] for shift in (-1, 0, 1))
    # A pulse that a voltage limit ends at once goes beyond both levels, or has a step of its own, and stays.
    low_a, high_a = np.minimum(np.minimum(before_a, next_a), 0), np.maximum(np.maximum(before_a, next_a), 0)
    overshoot_a = 0.25 * (high_a - low_a) + noise_a
    inside = (now_a >= low_a - overshoot_a) & (now_a <= high_a + overshoot_a) & ~opens_step(block, rows)
    # A current that gives way at a voltage limit leaves the voltage there; one that is switched takes it along.
    switched = (block.voltage_v[rows] - block.voltage_v[rows - 1]) * (now_a - before_a) >= 0
    differs = ~_alike(now_a, before_a, 0.02, noise_a) & ~_alike(now_a, next_a, 0.005, noise_a)
    return rows[inside & switched & differs & ~_alike(before_a, next_a, 0.1, noise_a)]


def _voltage_dropouts(block: Samples, noise_a: float) -> Ints:
    """Up to three rows whose voltage leaps away and back while the current gives no reason for it."""
    voltage_v, current_a = block.voltage_v, block.current_a
    leaps = np.flatnonzero(np.abs(np.diff(voltage_v)) > 0.01 * np.abs(voltage_v[:-1]))
    dead = voltage_v[leaps + 1] < 0.25 * voltage_v[leaps]
    unexplained = dead | _alike(current_a[leaps], current_a[leaps + 1], 0.02, noise_a)
    leaps, dead = leaps[unexplained], dead[unexplained]
    found: list[Ints] = [leaps[:0]]
    for width in range(1, _LONGEST_DROPOUT_ROWS + 1 if len(leaps) else 0):
        fits = leaps + width + 1 < len(block)
        before, is_dead = leaps[fits], dead[fits]
        rows, after = before[:, None] + np.arange(1, width + 1), before + width + 1
        ends_v = np.stack([voltage_v[before], voltage_v[after]])
        off_v = np.maximum(ends_v.min(0) - voltage_v[rows].max(1), voltage_v[rows].min(1) - ends_v.max(0))
        # Several rows in a row may be a real dip, unless they are far off.
        least_v = np.maximum((0.01 if width == 1 else 0.1) * np.abs(ends_v[0]), 2 * np.ptp(ends_v, axis=0))
        steady = _alike(current_a[before], current_a[after], 0.02, noise_a)
        steady &= _alike(current_a[before][:, None], current_a[rows], 0.02, noise_a).all(1)
        found.append(rows[(off_v > least_v) & (is_dead | steady)].ravel())
    return _union(found)


def _current_dropouts(block: Samples, noise_a: float) -> Ints:
    """Lone rows of exactly 0 A inside a steady step. Had the load been off, the voltage would have jumped."""
    current_a, voltage_v = block.current_a, block.voltage_v
    off = current_a == 0
    rows = 1 + np.flatnonzero(off[1:-1] & ~off[:-2] & ~off[2:])
    before_v, after_v = voltage_v[rows - 1], voltage_v[rows + 1]
    on_course = (voltage_v[rows] - before_v) * (voltage_v[rows] - after_v) <= (0.0002 * before_v) ** 2
    steady = _alike(current_a[rows - 1], current_a[rows + 1], 0.02, 0) & (np.abs(current_a[rows - 1]) > 50 * noise_a)
    return rows[on_course & steady & ~opens_step(block, rows) & ~opens_step(block, rows + 1)]


def _temperature_spikes(block: Samples, noise_a: float) -> Ints:
    """Lone readings far from both neighbours, in rows that their neighbours can stand in for."""
    found: list[Ints] = [np.empty(0, dtype=np.int64)]
    for values_c in (*block.probes_c, block.get(AMBIENT)):
        if values_c is not None and np.fmax.reduce(values_c) - np.fmin.reduce(values_c) > _SPIKE_K:
            rows = 1 + np.flatnonzero(np.abs(np.diff(values_c[:-1])) > _SPIKE_K)
            lone = np.abs(values_c[rows + 1] - values_c[rows - 1]) < 1
            quick = block.time_s[rows + 1] - block.time_s[rows - 1] <= 600  # no battery warms and cools so fast
            steady = _alike(block.current_a[rows - 1], block.current_a[rows + 1], 0.02, noise_a)
            found.append(rows[lone & quick & steady])
    return _union(found)
