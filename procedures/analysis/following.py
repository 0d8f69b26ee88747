"""Whether a run followed its profile, as far as its log can tell. Slow logging is never a violation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from procedures.analysis.bursts import AT_LIMIT, burst_checks
from procedures.analysis.tolerances import METER_PCT, SETTLING_S
from procedures.checks import Check, Status
from procedures.history import Stretch
from procedures.history.readings import Flags
from procedures.history.sampling import JITTER, TRANSIENT_S, blur_s, sample_interval_s
from procedures.judging import within
from procedures.recording import Floats
from procedures.steps import Mode, Pulse


def profile_followed(
    clause: str,
    run: Stretch,
    pulses: Sequence[Pulse],
    tolerance_pct: float,
    *,
    meter_pct: float = METER_PCT,
    time_tolerance_s: float = 1.0,
    last_rest_may_grow: bool = False,
) -> tuple[Check, Check]:
    """Two checks on a run that repeats `pulses` from their start: its currents or powers, and its step times.

    The run may end anywhere, and may have been resumed. A pulse that is held at its voltage floor or ceiling may
    fall short of its set-point.
    """
    level, timing = burst_checks(clause, run, pulses, tolerance_pct, meter_pct, time_tolerance_s, last_rest_may_grow)
    if Status.VIOLATED in (level.status, timing.status) and (unsure_s := blur_s(run)) > time_tolerance_s:
        why = f"samples up to {unsure_s / JITTER:.2g} s apart hide when the steps change, so integrals are uncertain"
        if unsure_s > JITTER * min(pulse.duration_s for pulse in pulses):
            why += "; whole steps may be missing"
            level, timing = (replace(check, status=Status.UNVERIFIED, measured=why) for check in (level, timing))
        else:
            level, loose = burst_checks(clause, run, pulses, tolerance_pct, meter_pct, unsure_s, last_rest_may_grow)
            if timing.status is Status.VIOLATED and loose.status is not Status.VIOLATED:
                timing = replace(timing, status=Status.UNVERIFIED, measured=why)
    if timing.status is not Status.VIOLATED:
        timing = _with_each_step(timing, run, pulses, time_tolerance_s)
    if level.status is not Status.VIOLATED and sample_interval_s(run) > JITTER:
        level = _with_step_ends(level, run, pulses, tolerance_pct + meter_pct)
    return level, timing


def is_power(pulses: Sequence[Pulse]) -> bool:
    return any(pulse.setpoint.mode is Mode.POWER for pulse in pulses)


def nearest_levels(values: Floats, pulses: Sequence[Pulse]) -> Floats:
    levels = np.unique([0.0, *(pulse.setpoint.value for pulse in pulses)])
    return np.asarray(levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)])


def held_at_limit(values: Floats, voltage_v: Floats, pulses: Sequence[Pulse]) -> Flags:
    """Pulses that taper at their voltage ceiling or floor."""
    ceiling_v = min(pulse.setpoint.voltage_ceiling_v or np.inf for pulse in pulses)
    floor_v = max(pulse.setpoint.voltage_floor_v or -np.inf for pulse in pulses)
    at_ceiling, at_floor = voltage_v >= ceiling_v * (1 - AT_LIMIT), voltage_v <= floor_v * (1 + AT_LIMIT)
    return ((values > 0) & at_ceiling) | ((values < 0) & at_floor)


def _with_each_step(timing: Check, run: Stretch, pulses: Sequence[Pulse], tolerance_s: float) -> Check:
    """The time from rest to rest can be right while the steps between are not, so each is timed too."""
    segments = run.segments
    shortest_s = min(pulse.duration_s for pulse in pulses)
    close = any(abs(a - b) < 0.25 * abs(a) for a, b in pairwise(pulse.setpoint.value for pulse in (*pulses, pulses[0])))
    if close or shortest_s <= 2 * TRANSIENT_S:  # its steps cannot be told from each other, or from a change
        return timing
    values = segments.end_current_a * (segments.end_voltage_v if is_power(pulses) else 1)
    levels = nearest_levels(values, pulses)
    held = held_at_limit(values, np.where(values > 0, segments.max_voltage_v, segments.min_voltage_v), pulses)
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
    if run.resumes:
        attempt = np.searchsorted(run.resumes, run.first + plain, side="right")
        timed &= (attempt[:-2] == attempt[2:]) & ~run.away[after]
    for beside in (own - 1, own + 1):  # it may be the rest of this step, tapering
        timed &= ~(held[beside] & (values[beside] * levels[own] > 0))
    if not timed.any():
        return timing
    own, from_s = own[timed], from_s[timed]
    off_s = (segments.end_s[own] - from_s)[:, None] - [pulse.duration_s for pulse in pulses]
    off_s[levels[own][:, None] != [pulse.setpoint.value for pulse in pulses]] = np.inf
    off_s = off_s[np.arange(len(own)), np.abs(off_s).argmin(axis=1)]
    worst = int(np.abs(off_s).argmax())
    if abs(off_s[worst]) <= tolerance_s + 1e-6 or abs(off_s[worst]) <= blur_s(run) or blur_s(run) > shortest_s:
        return timing
    measured = f"furthest off: {off_s[worst]:+.1f} s"
    return replace(timing, status=Status.VIOLATED, measured=measured, at_s=float(from_s[worst]))


def _with_step_ends(level: Check, run: Stretch, pulses: Sequence[Pulse], tolerance_pct: float) -> Check:
    """A slow log has few samples well inside a step, so each level is also judged by the median of its last samples."""
    segments = run.segments
    values = segments.end_current_a * (segments.end_voltage_v if is_power(pulses) else 1)
    levels = nearest_levels(values, pulses)
    judged = (levels != 0) & (segments.duration_s > SETTLING_S) & ~held_at_limit(values, segments.end_voltage_v, pulses)
    # A lone sample far from every level may have caught a change, unless a step column says otherwise.
    lone = (segments.stop_row - segments.first_row == 1) & ~segments.new_step & (not run.phases.driven)
    judged &= ~lone | (np.abs(values - levels) <= 0.1 * np.abs(levels))
    for target in np.unique(levels[judged]):
        these = judged & (levels == target)
        off_pct = 100 * (float(np.median(values[these])) / target - 1)
        if these.sum() > 2 and not within(abs(off_pct), high=tolerance_pct):
            at_s = float(segments.end_s[these][0])
            return replace(level, status=Status.VIOLATED, measured=f"usually off by {off_pct:+.2f} %", at_s=at_s)
    return level
