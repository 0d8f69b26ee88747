"""Estimates a capacity from the current alone. It only sets the scale of what counts as no current."""

import numpy as np

from procedures.recording import Recording, Samples
from procedures.steps import HOUR_S

_WINDOWS, _WINDOW_ROWS = 8, 32_768
_SHORTEST_H = 0.2  # a file of pulses moves little charge, but few batteries are loaded above 5 C
_STRAY_ROWS = 2


def estimated_capacity_ah(recording: Recording) -> float:
    """Return the deepest discharge or longest charge. Of a long recording, only some windows are looked at."""
    rows = len(recording)
    if rows <= _WINDOWS * _WINDOW_ROWS:
        return _seen_ah(recording.rows()) or 1.0
    firsts = np.linspace(0, rows - _WINDOW_ROWS, _WINDOWS).astype(int).tolist()
    found_ah = max(_seen_ah(recording.rows(first, first + _WINDOW_ROWS)) for first in firsts)
    return found_ah or max(map(_seen_ah, recording.blocks())) or 1.0


def _seen_ah(samples: Samples) -> float:
    if len(samples) < 2:
        return 0.0
    current_a = samples.current_a
    size_a = np.abs(current_a)
    # The smaller end of each interval, so that neither a spike nor a hole before a step counts.
    moved_ah = np.minimum(size_a[1:], size_a[:-1]) * np.sign(current_a[1:]) * np.diff(samples.time_s) / HOUR_S
    held_ah = np.append(0, np.cumsum(moved_ah))
    deepest_ah = (np.maximum.accumulate(held_ah) - held_ah).max()
    charges_ah = np.add.reduceat(np.maximum(moved_ah, 0), np.append(0, np.flatnonzero(moved_ah[1:] < 0) + 1))
    rank = max(len(size_a) - 1 - _STRAY_ROWS, 0)
    peak_a = np.partition(size_a, rank)[rank] or size_a.max()
    return float(max(deepest_ah, charges_ah.max(), _SHORTEST_H * peak_a))
