"""Finds a voltage reading that stood still under load, and tells it from a meter that is merely coarse."""

from dataclasses import dataclass

import numpy as np

from procedures.history.segments import REST
from procedures.history.stretch import Stretch
from procedures.recording import Floats, Samples

_FEWEST_ROWS = 4
_BEYOND_CHANCE_ROWS = 12
_SHORTEST_S = 20.0
_DIGITS = 4  # a coarse meter moves by one digit at a time, and noise by two or three


@dataclass(frozen=True)
class Frozen:
    start_s: float
    length_s: float
    voltage_v: float
    to_the_end: bool  # no reading but perhaps the very last came after it


def frozen_voltage(stretch: Stretch, samples: Samples) -> Frozen | None:
    """The last spell of identical readings that the readings around it contradict.

    Before it the voltage moved by several digits in as much time, and after it the voltage leaps or the stretch ends.
    """
    time_s, voltage_v = samples.time_s, samples.voltage_v
    changes = np.flatnonzero(voltage_v[1:] != voltage_v[:-1]) + 1
    if not len(changes):  # it is frozen if it did not even notice the load
        before = stretch.recording.rows(stretch.first_row - 1, stretch.first_row)
        unmoved = len(samples) >= _FEWEST_ROWS and len(before) and before.voltage_v[0] == voltage_v[0]
        return Frozen(stretch.start_s, stretch.duration_s, float(voltage_v[0]), True) if unmoved else None
    stops = np.append(changes[1:], len(samples))
    long = np.flatnonzero((stops - changes >= _FEWEST_ROWS) & (time_s[stops - 1] - time_s[changes] >= _SHORTEST_S))
    if not len(long):
        return None
    # Within one step of a profile the voltage may well stand still, but not from one step to the next.
    segments = stretch.segments
    ends_s = np.stack([time_s[changes[long]], time_s[stops[long] - 1]])
    first_in, last_in = np.minimum(np.searchsorted(segments.end_s, ends_s), len(segments) - 1)
    loads = np.append(0, np.cumsum(segments.direction != REST))
    loaded = loads[last_in + 1] > loads[first_in]
    if len(segments) > 12:
        steps = np.cumsum(np.append(0, (segments.direction[1:] != REST) | (segments.direction[:-1] != REST)))
        loaded &= steps[last_in] - steps[first_in] > 1
    long = long[loaded]
    if not len(long):
        return None
    leaps_v = np.abs(voltage_v[changes] - voltage_v[changes - 1])
    least_v = _DIGITS * leaps_v.min() * (1 - 1e-6)
    for index in long[(np.append(leaps_v[1:], np.inf)[long] >= least_v)][::-1].tolist():
        first, stop = int(changes[index]), int(stops[index])
        length_s = float(time_s[stop - 1] - time_s[first])
        before_v = voltage_v[int(np.searchsorted(time_s, time_s[first] - length_s)) : first + 1]
        # Noise can repeat a reading a few times by chance, so a short spell needs a steady fall or rise before it.
        if np.ptp(before_v) >= least_v and (stop - first >= _BEYOND_CHANCE_ROWS or _runs_one_way(before_v)):
            return Frozen(float(time_s[first]), length_s, float(voltage_v[first]), stop >= len(samples) - 1)
    return None


def _runs_one_way(voltage_v: Floats) -> bool:
    changes_v = np.diff(voltage_v)
    return bool((changes_v < 0).all() or (changes_v > 0).all())
