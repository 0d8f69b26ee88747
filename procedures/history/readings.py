"""Finds the rows of a recording that cannot be believed, and gives the recording without them."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import partial

import numpy as np
from numpy.typing import NDArray

from procedures.recording import AMBIENT, STEP_COUNT, STEP_TIME, Chunk, Floats, Recording, Samples, probe_channels

Ints = NDArray[np.integer]
Flags = NDArray[np.bool_]

REACH_ROWS = 64  # a row is judged by fewer neighbours than this on each side
CLOCK_SLACK_S = 1.0  # cyclers round step time and test time apart
_SLEW_S = 1.0 + 1e-6  # the standards allow a current this long to settle
_EXTRA_ROW_S = 0.5  # a row this soon after the last was written because of a change
_NOISE = 0.001  # of the capacity per hour
_LONGEST_DROPOUT_ROWS = 60
_MOST_EARLY_ROWS = 3
_SPIKE_K = 10.0


class Doubt(StrEnum):
    """Why a row is left out, in the words of a note."""

    CHANGING = "taken while the current was still changing"
    VOLTAGE = "whose voltage the rows on both sides contradict"
    CURRENT = "without a current, though the voltage shows that the load stayed on"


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


def without_rows(recording: Recording, rows: Ints, spikes: Mapping[str, Ints]) -> Recording:
    """The recording without these rows and these temperatures, all sorted. Its chunks still load on demand."""
    if not (len(rows) or spikes):
        return recording
    chunks, stop = [], 0
    for chunk in recording.chunks:
        first, stop = stop, stop + chunk.rows
        if (count := chunk.rows - len(_among(rows, first, stop))) > 0:
            # Its span may now be a row too wide, which a search by time does not mind.
            load = partial(_load_without, recording, first, stop, rows, spikes)
            chunks.append(Chunk(count, chunk.start_s, chunk.end_s, load))
    return Recording(chunks, recording.labels, recording.warnings)


def _among(rows: Ints, first: int, stop: int) -> Ints:
    return rows[np.searchsorted(rows, np.int32(first)) : np.searchsorted(rows, np.int32(stop))] - first


def _load_without(recording: Recording, first: int, stop: int, rows: Ints, spikes: Mapping[str, Ints]) -> Samples:
    samples = recording.rows(first, stop)  # through the recording, so that both share what it has decoded
    samples = blanked(samples, {name: _among(own, first, stop) for name, own in spikes.items()})
    if not len(rows := _among(rows, first, stop)):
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
    """Rows from a step's first second whose current is not yet that of the step's next regular row."""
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
    settled = rows + 1
    for _ in range(_MOST_EARLY_ROWS - 1):  # a cycler may write several before the step's first regular row
        settled += np.isin(settled, rows) & ~opens_step(block, np.minimum(settled + 1, len(block) - 1))
    now_a, next_a, voltage_v = block.current_a[rows], block.current_a[settled], block.voltage_v
    tapers = (now_a > next_a) & (next_a > 2 * noise_a) & _alike(voltage_v[rows], voltage_v[settled], 0.0005, 0)
    # A load that its voltage limit ends within a second leaves one row, and a step clock cannot show the next step.
    cut_off = (np.abs(next_a) <= 10 * noise_a) & (
        now_a < np.minimum(block.current_a[rows - 1], 0) * 1.25 - 20 * noise_a
    )
    return rows[~_alike(now_a, next_a, 0.005, noise_a) & ~tapers & ~cut_off & ~opens_step(block, rows + 1)]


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
    switched |= np.abs(now_a) <= 10 * noise_a
    differs = ~_alike(now_a, before_a, 0.02, noise_a) & ~_alike(now_a, next_a, 0.005, noise_a)
    return rows[inside & switched & differs & ~_alike(before_a, next_a, 0.1, noise_a)]


def _voltage_dropouts(block: Samples, noise_a: float) -> Ints:
    """Rows whose voltage leaps away and back while the current gives no reason for it."""
    voltage_v, current_a = block.voltage_v, block.current_a
    leaps = np.flatnonzero(np.abs(np.diff(voltage_v)) > 0.01 * np.abs(voltage_v[:-1]))
    dead = voltage_v[leaps + 1] < 0.25 * voltage_v[leaps]
    unexplained = np.flatnonzero(dead | _alike(current_a[leaps], current_a[leaps + 1], 0.02, noise_a))
    dips: list[Ints] = [leaps[:0]]
    peaks: list[Ints] = []
    for later in range(1, 4 if len(unexplained) else 0):  # the reading may wander while it is away
        own = unexplained[unexplained + later < len(leaps)]
        before, after = leaps[own], leaps[own + later] + 1
        ends_v, width = np.stack([voltage_v[before], voltage_v[after]]), after - before - 1
        # Several rows in a row may be a real dip, unless they are far off.
        least_v = np.maximum(np.where(width == 1, 0.01, 0.1) * np.abs(ends_v[0]), 2 * np.ptp(ends_v, axis=0))
        low_v, high_v = ends_v.min(0) - least_v, ends_v.max(0) + least_v
        falls = (voltage_v[before + 1] < low_v) & (width <= _LONGEST_DROPOUT_ROWS)
        for index in np.flatnonzero(falls | ((voltage_v[before + 1] > high_v) & (width <= 3))).tolist():
            rows = np.arange(before[index] + 1, after[index])
            steady = _alike(current_a[before[index]], current_a[rows[0] : after[index] + 1], 0.02, noise_a).all()
            if voltage_v[rows].max() < (low_v[index] if steady else 0.25 * ends_v[0, index]):
                dips.append(rows)
            elif steady and voltage_v[rows].min() > high_v[index]:
                peaks.append(rows)
    low = _union(dips)
    # The sound rows between two dips look like a peak.
    return _union([low, *(rows for rows in peaks if rows[0] - 1 not in low)])


def _current_dropouts(block: Samples, noise_a: float) -> Ints:
    """Lone rows of exactly 0 A inside a steady step. Had the load been off, the voltage would have jumped."""
    current_a, voltage_v = block.current_a, block.voltage_v
    off = current_a == 0
    rows = 1 + np.flatnonzero(off[1:-1] & ~off[:-2] & ~off[2:])
    before_v, after_v = voltage_v[rows - 1], voltage_v[rows + 1]
    on_course = (voltage_v[rows] - before_v) * (voltage_v[rows] - after_v) <= (0.0002 * before_v) ** 2
    steady = _alike(current_a[rows - 1], current_a[rows + 1], 0.02, 0) & (np.abs(current_a[rows - 1]) > 50 * noise_a)
    return rows[on_course & steady & ~opens_step(block, rows) & ~opens_step(block, rows + 1)]


def temperature_spikes(block: Samples) -> dict[str, Ints]:
    """By channel, the rows with a lone reading far from both its neighbours."""
    found = {}
    for name in (*probe_channels(block.columns), AMBIENT):
        values_c = block.get(name)
        if values_c is not None and np.fmax.reduce(values_c) - np.fmin.reduce(values_c) > _SPIKE_K:
            read = np.flatnonzero(np.isfinite(values_c))
            values_c, time_s = values_c[read], block.time_s[read]
            at = 1 + np.flatnonzero(np.abs(np.diff(values_c[:-1])) > _SPIKE_K)
            lone = np.abs(values_c[at + 1] - values_c[at - 1]) < 2
            # No battery warms and cools so fast.
            quick = time_s[at + 1] - time_s[at - 1] <= np.where(np.abs(values_c[at] - values_c[at - 1]) > 30, 7200, 600)
            if len(rows := read[at[lone & (quick | (values_c[at] == 0))]]):
                found[name] = rows
    return found


def blanked(samples: Samples, spikes: Mapping[str, Ints]) -> Samples:
    """The samples with no reading in these rows of these channels."""
    if not any(map(len, spikes.values())):
        return samples
    columns = dict(samples.columns)
    for name in spikes.keys() & columns.keys():
        columns[name] = columns[name].copy()
        columns[name][spikes[name]] = np.nan
    return Samples(columns)
