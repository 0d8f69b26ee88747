"""Ways to spoil a whole recording, and the shared checks that each must violate wherever a procedure makes them."""

import numpy as np

from procedures.recording import (
    AMBIENT,
    CHARGE_COUNTER,
    CURRENT,
    DISCHARGE_COUNTER,
    STAGE_TAG,
    STEP_COUNT,
    STEP_TIME,
    TIME,
    VOLTAGE,
    Recording,
    Samples,
    probe_channels,
)


def _columns(recording):
    return {k: v.copy() for k, v in recording.rows().columns.items() if k not in (CHARGE_COUNTER, DISCHARGE_COUNTER)}


def _in_steps(recording, columns, wanted):
    return np.isin(columns[STEP_COUNT], [count for count, label in recording.labels.items() if wanted(label)])


def _idle(columns):
    """The rows of steps in which no current flows."""
    counts, size_a = columns[STEP_COUNT].astype(int), np.abs(columns[CURRENT])
    return (np.bincount(counts, size_a > 0.002 * size_a.max()) == 0)[counts]


def _paced(columns, factors):
    """Each sample interval times its factor."""
    time_s = np.cumsum(np.diff(columns[TIME], prepend=0) * factors)
    opens = np.diff(columns[STEP_COUNT], prepend=0) != 0
    began_s = np.maximum.accumulate(np.where(opens, np.append(0, time_s[:-1]), 0))
    columns.update({TIME: time_s, STEP_TIME: time_s - began_s})


def too_cold(recording, columns):
    for channel in (AMBIENT, *probe_channels(columns)):
        columns[channel] -= 30


def too_much_current(recording, columns):
    columns[CURRENT] *= 1.08


def overshooting_pulses(recording, columns):
    columns[VOLTAGE][columns[CURRENT] > 0] *= 1.2


def unfinished_charges(recording, columns):
    """They end early, at a low voltage and with the current still rising."""
    charging = _in_steps(recording, columns, lambda label: STAGE_TAG in label.tags)
    _paced(columns, np.where(charging, 0.05, 1))
    columns[VOLTAGE][charging] *= 0.9
    columns[CURRENT][charging] = columns[CURRENT][charging].max()


def hurried_rests(recording, columns):
    _paced(columns, np.where(_idle(columns), 0.01, 1))


def slow_clock(recording, columns):
    _paced(columns, 1.3)


def holes(recording, columns):
    """An hour goes unrecorded at every hundredth sample under load."""
    lost = (columns[CURRENT] < 0) & ~_idle(columns) & (np.arange(len(columns[TIME])) % 100 == 0)
    _paced(columns, np.where(lost, 3600, 1))


def sluggish_rig(recording, columns):
    """The current takes four samples to follow."""
    columns[CURRENT] = np.convolve(columns[CURRENT], np.full(4, 0.25))[:-3]


def drained_in_rests(recording, columns):
    columns[CURRENT][_idle(columns)] = -0.2 * np.abs(columns[CURRENT]).max()


def spoiled(recording, spoil):
    columns = _columns(recording)
    spoil(recording, columns)
    return Recording.from_samples(Samples(columns), recording.labels)


# By how a check's text begins.
SPOILED_BY = {
    too_cold: ("Ambient temperature", "Battery temperature at", "Battery temperature throughout"),
    too_much_current: ("Current of", "Current in each", "Discharge current", "Power in each", "State of charge"),
    overshooting_pulses: ("Charge steps keep",),
    unfinished_charges: ("Fully charged",),
    hurried_rests: ("Stabilised before", "Rest before", "Rest between charge", "Rest between pulses"),
    slow_clock: ("Step times", "Time of a cycle", "Length of a discharge", "Length of a charge"),
    holes: ("Unbroken record", "Samples of"),
    sluggish_rig: ("Current settles",),
    drained_in_rests: ("One unbroken discharge",),
}
