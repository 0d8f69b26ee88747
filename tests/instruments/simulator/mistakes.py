"""Mistakes that break one condition in one step of a simulated test. Each changes the columns in place."""

import numpy as np

from procedures.recording import (
    AMBIENT,
    CURRENT,
    PAUSED,
    STAGE_TAG,
    STEP_COUNT,
    STEP_TIME,
    TIME,
    Recording,
    Samples,
    probe_channels,
)


def with_mistake(recording, step, mistake):
    columns = {name: column.copy() for name, column in recording.rows().columns.items()}
    kept = mistake(columns, np.flatnonzero(columns[STEP_COUNT] == step), recording.labels)
    samples = Samples(columns)
    return Recording.from_samples(samples if kept is None else samples[kept], recording.labels)


def wrong_current(columns, rows, labels):
    columns[CURRENT][rows] *= 1.04


def wrong_temperature(columns, rows, labels):
    """In the step and in the rest before it."""
    rows = np.arange(_charge_before(columns, rows, labels)[-1] + 1, rows[-1] + 1)
    for channel in {AMBIENT, *probe_channels(columns)} & columns.keys():
        columns[channel][rows] -= 22


def cycler_paused(columns, rows, labels):
    middle = rows[len(rows) // 2]
    columns[TIME][middle:] += 7200
    columns[PAUSED] = np.where(np.arange(len(columns[TIME])) == middle, 7200.0, 0)


def log_stops(columns, rows, labels):
    """For a tenth of the step's time, in which the voltage does not fall."""
    middle, lost_s = rows[len(rows) // 2], max(0.1 * np.ptp(columns[TIME][rows]), 900)
    columns[TIME][middle:] += lost_s
    columns[STEP_TIME][middle : rows[-1] + 1] += lost_s


def half_charged(columns, rows, labels):
    charge = _charge_before(columns, rows, labels)
    put_in = np.cumsum(columns[CURRENT][charge] * np.diff(columns[TIME])[charge - 1])
    return _cut_out(columns, charge[put_in > 0.5 * put_in[-1]])


def no_rest(columns, rows, labels):
    """The rests since the charge last a minute each."""
    since = np.arange(_charge_before(columns, rows, labels)[-1] + 1, rows[0])
    resting = np.isin(columns[STEP_COUNT][since], [n for n, label in labels.items() if label.role == "rest"])
    later = np.append(False, np.diff(columns[STEP_COUNT][since]) == 0) & (columns[STEP_TIME][since] > 60)
    return _cut_out(columns, since[resting & later])


def stopped_early(columns, rows, labels):
    return _cut_out(columns, rows[columns[STEP_TIME][rows] > 0.7 * columns[STEP_TIME][rows[-1]]])


def _charge_before(columns, rows, labels):
    step = last = max(n for n, label in labels.items() if STAGE_TAG in label.tags and n < columns[STEP_COUNT][rows[0]])
    while step - 1 in labels and STAGE_TAG in labels[step - 1].tags:
        step -= 1
    return np.flatnonzero((columns[STEP_COUNT] >= step) & (columns[STEP_COUNT] <= last))


def _cut_out(columns, rows):
    kept, interval_s = np.ones(len(columns[TIME]), dtype=bool), np.diff(columns[TIME], prepend=0)
    kept[rows] = False
    columns[TIME] = np.cumsum(interval_s * kept)
    return kept
