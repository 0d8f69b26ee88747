"""How a run of micro-cycles ended, and its strongest steps."""

import numpy as np

from procedures.history import DISCHARGE, Stretch
from procedures.history.profiles import Bursts, end_power_w
from procedures.history.sampling import TRANSIENT_S
from procedures.recording import BMS_STOP

_SAME_LEVEL = 0.95  # of the strongest step


def under_load(run: Stretch) -> Stretch:
    """Without the end of a discharge that a contactor cut: the samples at rest, and one or two of collapse."""
    segments = run.segments
    loads = np.flatnonzero(segments.direction == DISCHARGE)
    if run.shortened or not len(loads):
        return run
    last = int(loads[-1])
    end_s, size_a = segments.end_s[last], -segments.end_current_a
    while last and size_a[last] < size_a[last - 1]:
        lone_sample = last == loads[-1] and segments.stop_row[last] - segments.first_row[last] == 1
        if not lone_sample and end_s - segments.start_s[last] > 2 * TRANSIENT_S:
            break
        last -= 1
    return run.part(run.first, run.first + last + 1)


def until_bms_signal(run: Stretch) -> Stretch | None:
    """The run up to the management system's signal, which may be logged with the first sample after it."""
    for block in run.recording.blocks(run.first_row, run.stop_row + 1):
        signal = block.get(BMS_STOP)
        if signal is not None and len(raised := np.flatnonzero(signal > 0.5)):
            return run.until(float(block.time_s[raised[0]]))
    return None


def has_stopped(run: Stretch, micro_cycle_s: float) -> bool:
    """It is over, and the recording does not merely end in it or in one of its pauses. A steady run has no cycle: 0."""
    if run.is_open:
        return False
    if labels := run.labels:
        return not labels[-1].interrupted
    if run.charge_after():
        return True
    since_s = run.recording.end_s - run.end_s
    if run.duration_s < 2 * micro_cycle_s:  # too young to have shown its pauses
        return since_s > micro_cycle_s
    bursts = Bursts(run)
    start_s, end_s = bursts.start_s, bursts.end_s
    # A last spell of load that is like no earlier one was cut off. Otherwise its usual pause must have passed.
    alike = np.abs((end_s - start_s)[:-1] - (end_s[-1] - start_s[-1])) <= 2 * TRANSIENT_S
    return bool(since_s > (start_s[1:] - end_s[:-1] + TRANSIENT_S)[alike].max(initial=0))


def peaks_of(run: Stretch) -> list[Stretch]:
    """The strongest discharge step of each micro-cycle, but not one in which the run ends.

    Those steps share one current or one power, whichever the cycler held; the other drifts as the battery empties.
    """
    segments = run.segments
    settled = (segments.direction == DISCHARGE) & (segments.duration_s > TRANSIENT_S)
    if not settled.any():
        settled = segments.direction == DISCHARGE
    if not settled.any():
        return []
    choices = []
    for level in (-segments.end_current_a, -end_power_w(segments)):
        strong = np.sort(level[settled & (level >= 0.8 * level[settled].max())])
        top = strong[-2] if len(strong) > 2 else strong[-1]  # one odd step does not hide the others
        choices.append(level >= _SAME_LEVEL * top)
    edges = np.diff(max(choices, key=lambda flags: (flags & settled).sum()).astype(int), prepend=0, append=0)
    return [
        run.part(run.first + first, run.first + stop)
        for first, stop in zip(np.flatnonzero(edges > 0).tolist(), np.flatnonzero(edges < 0).tolist(), strict=True)
        if stop < len(segments) and settled[first:stop].any()
    ]


def peak_period_s(run: Stretch) -> float | None:
    """The usual time between strongest steps, once there are enough to tell."""
    starts_s = [peak.start_s for peak in peaks_of(run)]
    return float(np.median(np.diff(starts_s))) if len(starts_s) > 3 else None


def step_before(peak: Stretch) -> int | None:
    """The segment that ends the step before it, passing over samples caught on the way up."""
    segments, index = peak.phases.segments, peak.first - 1
    while (
        index > 0
        and not segments.new_step[index + 1]
        and peak.start_s - segments.start_s[index] < TRANSIENT_S
        and segments.end_current_a[index] < segments.end_current_a[index - 1]
    ):
        index -= 1
    return index if index >= 0 else None
