"""4.5, 5.3.2 and 6.2: how quickly the changes of a micro-cycle are made and logged."""

from collections.abc import Sequence

import numpy as np

from procedures.analysis.following import held_at_limit, is_power, nearest_levels
from procedures.checks import Check
from procedures.history import Stretch
from procedures.history.sampling import JITTER, sample_interval_s
from procedures.judging import condition
from procedures.steps import Pulse

SETTLING_S = 1.0


def sampling_notes(runs: Sequence[Stretch]) -> list[str]:
    slowest_s = max(map(sample_interval_s, runs), default=0.0)
    if slowest_s <= JITTER:
        return []
    return [f"Pulses were logged about every {slowest_s:.2g} s; IEC 61982-1, 4.5, suggests every second."]


def settles_in_time(clause: str, run: Stretch, pulses: Sequence[Pulse] | None, tolerance_pct: float) -> Check:
    """Two samples a second apart that are both on the way between two levels show that it took too long.

    Without `pulses` the levels are unknown, and such samples might as well be short steps.
    """
    by_power = pulses is not None and is_power(pulses)
    text, limit = f"{'Power' if by_power else 'Current'} settles after each change", f"≤ {SETTLING_S:g} s"
    samples = run.logged_samples(rows_before=1)
    if len(samples) < 3:
        return condition(clause, text, None, limit=limit, measured="too few samples so far")
    values = samples.current_a * samples.voltage_v if by_power else samples.current_a
    changes = np.diff(values)
    band = tolerance_pct / 100 * np.maximum(np.abs(values[1:-1]), 0.1 * np.abs(values).max())
    on_the_way = (changes[:-1] * changes[1:] > 0) & (np.minimum(np.abs(changes[:-1]), np.abs(changes[1:])) > band)
    if pulses:
        on_the_way &= np.abs(values - nearest_levels(values, pulses))[1:-1] > band
        on_the_way &= ~held_at_limit(values, samples.voltage_v, pulses)[1:-1]
    edges = np.diff(on_the_way.astype(int), prepend=0, append=0)
    from_s, to_s = samples.time_s[1:][edges > 0], samples.time_s[:-1][edges < 0]
    slow = np.flatnonzero(to_s - from_s >= SETTLING_S / JITTER)
    interval_s = sample_interval_s(run)
    if len(slow) and interval_s <= 2 * JITTER:
        measured = f"still changing after more than {SETTLING_S:g} s, in {len(slow)} of the changes"
        return condition(clause, text, False if pulses else None, limit=limit, measured=measured, at_s=from_s[slow[0]])
    if interval_s > JITTER:
        return condition(clause, text, None, limit=limit, measured=f"samples are {interval_s:.2g} s apart")
    return condition(clause, text, True, limit=limit, measured="no slower change was recorded")
