"""How closely a log follows the pulses of a profile."""

import numpy as np

from procedures.history.segments import REST
from procedures.history.stretch import Stretch

JITTER = 1.05  # a logger set to one second takes a little longer
TRANSIENT_S = 1.5  # a shorter segment is a change caught on its way


def sample_interval_s(run: Stretch) -> float:
    """The usual time between samples under load."""
    loads = run.segments[run.segments.direction != REST]
    return float(np.median(loads.duration_s / (loads.stop_row - loads.first_row))) if len(loads) else 0.0


def blur_s(run: Stretch) -> float:
    """How far off the log may show a change. It is exact where a marked step was sampled at its end, as ours are."""
    segments = run.segments
    if run.phases.driven or len(segments) < 2:
        return 0.0
    exact = segments.new_step[1:] & (segments.start_s[1:] - segments.end_s[:-1] < 0.1)
    time_s = run.recording.rows(run.first_row, run.stop_row + 1).time_s
    rows = segments.first_row[1:] - run.first_row
    return JITTER * float(np.quantile(np.where(exact, 0, time_s[rows] - time_s[rows - 1]), 0.9, method="higher"))
