"""Whether a run followed its micro-cycle, as far as its log can tell. Slow logging is never a violation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from procedures.analysis.following import profile_followed
from procedures.analysis.judging import condition, within
from procedures.analysis.segments import REST, Flags
from procedures.analysis.stretch import Stretch
from procedures.checks import Check, Status
from procedures.iec61982_1.microcycles import TRANSIENT_S
from procedures.recording import Floats
from procedures.steps import Mode, Pulse

STEP_TIME_TOLERANCE_S = 1.0
SETTLING_S = 1.0
_JITTER = 1.05  # a logger set to one second takes a little longer
AT_CEILING = 0.997


def sample_interval_s(run: Stretch) -> float:
    """The usual time between samples under load."""
    loads = run.segments[run.segments.direction != REST]
    return float(np.median(loads.duration_s / (loads.stop_row - loads.first_row))) if len(loads) else 0.0


def sampling_notes(runs: Sequence[Stretch]) -> list[str]:
    slowest_s = max(map(sample_interval_s, runs), default=0.0)
    if slowest_s <= _JITTER:
        return []
    return [f"Pulses were logged about every {slowest_s:.2g} s; IEC 61982-1, 4.5, suggests every second."]


def followed(clause: str, run: Stretch, pulses: Sequence[Pulse], tolerance_pct: float) -> list[Check]:
    """The levels and the step times."""
    level, timing = profile_followed(clause, run, pulses, tolerance_pct, time_tolerance_s=STEP_TIME_TOLERANCE_S)
    if Status.VIOLATED in (level.status, timing.status) and (blur_s := _blur_s(run)) > STEP_TIME_TOLERANCE_S:
        why = f"samples up to {blur_s / _JITTER:.2g} s apart hide when the steps change, so integrals are uncertain"
        if blur_s > _JITTER * min(pulse.duration_s for pulse in pulses):
            why += "; whole steps may be missing"
            level, timing = (replace(check, status=Status.UNVERIFIED, measured=why) for check in (level, timing))
        else:
            level, loose = profile_followed(clause, run, pulses, tolerance_pct, time_tolerance_s=blur_s)
            if timing.status is Status.VIOLATED and loose.status is not Status.VIOLATED:
                timing = replace(timing, status=Status.UNVERIFIED, measured=why)
    if timing.status is not Status.VIOLATED:
        timing = _with_each_step(timing, run, pulses)
    if level.status is not Status.VIOLATED and sample_interval_s(run) > _JITTER:
        level = _with_step_ends(level, run, pulses, tolerance_pct)
    return [level, timing]


def settles_in_time(clause: str, run: Stretch, pulses: Sequence[Pulse] | None, tolerance_pct: float) -> Check:
    """Two samples a second apart that are both on the way between two levels show that it took too long.

    Without `pulses` the levels are unknown, and such samples might as well be short steps.
    """
    is_power = pulses is not None and _is_power(pulses)
    text, limit = f"{'Power' if is_power else 'Current'} settles after each change", f"≤ {SETTLING_S:g} s"
    samples = run.timeline.recording.rows(run.first_row - 1, run.stop_row)
    values = samples.current_a * samples.voltage_v if is_power else samples.current_a
    changes = np.diff(values)
    band = tolerance_pct / 100 * np.maximum(np.abs(values[1:-1]), 0.1 * np.abs(values).max())
    on_the_way = (changes[:-1] * changes[1:] > 0) & (np.minimum(np.abs(changes[:-1]), np.abs(changes[1:])) > band)
    if pulses:
        on_the_way &= np.abs(values - _nearest_levels(values, pulses))[1:-1] > band
        on_the_way &= ~_held(values, samples.voltage_v, pulses)[1:-1]
    edges = np.diff(on_the_way.astype(int), prepend=0, append=0)
    from_s, to_s = samples.time_s[1:][edges > 0], samples.time_s[:-1][edges < 0]
    slow = np.flatnonzero(to_s - from_s >= SETTLING_S / _JITTER)
    interval_s = sample_interval_s(run)
    if len(slow) and interval_s <= 2 * _JITTER:
        measured = f"still changing after more than {SETTLING_S:g} s, in {len(slow)} of the changes"
        return condition(clause, text, False if pulses else None, limit=limit, measured=measured, at_s=from_s[slow[0]])
    if interval_s > _JITTER:
        return condition(clause, text, None, limit=limit, measured=f"samples are {interval_s:.2g} s apart")
    return condition(clause, text, True, limit=limit, measured="no slower change was recorded")


def _is_power(pulses: Sequence[Pulse]) -> bool:
    return any(pulse.setpoint.mode is Mode.POWER for pulse in pulses)


def _nearest_levels(values: Floats, pulses: Sequence[Pulse]) -> Floats:
    levels = np.unique([0.0, *(pulse.setpoint.value for pulse in pulses)])
    return np.asarray(levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)])


def _held(values: Floats, voltage_v: Floats, pulses: Sequence[Pulse]) -> Flags:
    """Charge pulses that taper at their voltage cap."""
    ceiling_v = min(pulse.setpoint.voltage_ceiling_v or np.inf for pulse in pulses)
    return (values > 0) & (voltage_v >= AT_CEILING * ceiling_v)


def _blur_s(run: Stretch) -> float:
    """How far off the log may show a change. It is exact where a marked step was sampled at its end, as ours are."""
    segments = run.segments
    if run.timeline.driven or len(segments) < 2:
        return 0.0
    exact = segments.new_step[1:] & (segments.start_s[1:] - segments.end_s[:-1] < 0.1)
    time_s = run.timeline.recording.rows(run.first_row, run.stop_row + 1).time_s
    rows = segments.first_row[1:] - run.first_row
    return _JITTER * float(np.quantile(np.where(exact, 0, time_s[rows] - time_s[rows - 1]), 0.9, method="higher"))


def _with_each_step(timing: Check, run: Stretch, pulses: Sequence[Pulse]) -> Check:
    """The time from rest to rest can be right while the steps between are not, so each is timed too."""
    segments = run.segments
    shortest_s = min(pulse.duration_s for pulse in pulses)
    close = any(abs(a - b) < 0.25 * abs(a) for a, b in pairwise(pulse.setpoint.value for pulse in (*pulses, pulses[0])))
    if close or shortest_s <= 2 * TRANSIENT_S:  # its steps cannot be told from each other, or from a change
        return timing
    values = segments.end_current_a * (segments.end_voltage_v if _is_power(pulses) else 1)
    levels = _nearest_levels(values, pulses)
    held = _held(values, segments.max_voltage_v, pulses)
    solid = segments.duration_s > TRANSIENT_S
    on_level = solid & ~held & (levels != 0) & (np.abs(values - levels) <= 0.1 * np.abs(levels))
    # A step is timed from the start of its ramp, and only if the steps on both sides of it are plain to see.
    plain = np.flatnonzero(solid)
    before, own, after = plain[:-2], plain[1:-1], plain[2:]
    from_s = segments.start_s[before + 1]
    timed = on_level[own] & (levels[before] != levels[own]) & (levels[after] != levels[own])
    timed &= (segments.start_s[own] - from_s < TRANSIENT_S) & (
        segments.start_s[after] - segments.end_s[own] < 2 * TRANSIENT_S
    )
    if run.interrupted:
        timed &= segments.step[before] == segments.step[after]
    timed &= ~((levels[own] > 0) & (held[own + 1] | held[own - 1]))
    if not timed.any():
        return timing
    own, from_s = own[timed], from_s[timed]
    off_s = (segments.end_s[own] - from_s)[:, None] - [pulse.duration_s for pulse in pulses]
    off_s[levels[own][:, None] != [pulse.setpoint.value for pulse in pulses]] = np.inf
    off_s = off_s[np.arange(len(own)), np.abs(off_s).argmin(axis=1)]
    worst = int(np.abs(off_s).argmax())
    if (
        abs(off_s[worst]) <= STEP_TIME_TOLERANCE_S + 1e-6
        or abs(off_s[worst]) <= _blur_s(run)
        or _blur_s(run) > shortest_s
    ):
        return timing
    measured = f"furthest off: {off_s[worst]:+.1f} s"
    return replace(timing, status=Status.VIOLATED, measured=measured, at_s=float(from_s[worst]))


def _with_step_ends(level: Check, run: Stretch, pulses: Sequence[Pulse], tolerance_pct: float) -> Check:
    """A slow log has few samples well inside a step, so each level is also judged by the median of its last samples."""
    segments = run.segments
    values = segments.end_current_a * (segments.end_voltage_v if _is_power(pulses) else 1)
    levels = _nearest_levels(values, pulses)
    judged = (levels != 0) & (segments.duration_s > SETTLING_S) & ~_held(values, segments.end_voltage_v, pulses)
    # A lone sample far from every level may have caught a change, unless a step column says otherwise.
    lone = (segments.stop_row - segments.first_row == 1) & ~segments.new_step & (not run.timeline.driven)
    judged &= ~lone | (np.abs(values - levels) <= 0.1 * np.abs(levels))
    for target in np.unique(levels[judged]):
        these = judged & (levels == target)
        off_pct = 100 * (float(np.median(values[these])) / target - 1)
        if these.sum() > 2 and not within(abs(off_pct), high=tolerance_pct):
            at_s = float(segments.end_s[these][0])
            return replace(level, status=Status.VIOLATED, measured=f"usually off by {off_pct:+.2f} %", at_s=at_s)
    return level
