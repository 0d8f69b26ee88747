"""Checks that a set-point was held. Targets are signed: a discharge is negative."""

from collections.abc import Iterator

import numpy as np

from procedures.checks import Check
from procedures.history import DISCHARGE, Stretch
from procedures.history.frozen import frozen_voltage
from procedures.history.holes import holes_in, unseen_start_s
from procedures.judging import METER_CLASS, SLACK, condition, within
from procedures.presentation import format_duration
from procedures.recording import Samples

SETTLING_S = 1.0 + 1e-6  # left out after each change of set-point, with the sample that closes it
_TOO_SHORT = "no sample after the first second"
METER_PCT = 100 * METER_CLASS
ON_THE_LIMIT = ", on the limit within the meter's class"
_RECOVERY = 0.01  # of the voltage: far more than noise
_HARMLESS = 0.01  # of a stretch's time: the accuracy of the timing


def settled_blocks(stretch: Stretch) -> Iterator[Samples]:
    """Its samples without its pauses, and without the first second of each attempt."""
    for attempt in stretch.attempts():
        for block in attempt.blocks():
            if len(settled := block[int(np.searchsorted(block.time_s, attempt.start_s + SETTLING_S, side="right")) :]):
                yield settled


def current_within(
    clause: str,
    stretch: Stretch,
    target_a: float,
    tolerance_pct: float,
    *,
    text: str = "Discharge current",
    meter_pct: float = METER_PCT,
) -> Check:
    """Every settled reading. One within `meter_pct` of the limit is on it."""
    return _held(clause, text, stretch, target_a, tolerance_pct, meter_pct, "A")


def power_within(
    clause: str, stretch: Stretch, target_w: float, tolerance_pct: float, *, text: str = "Discharge power"
) -> Check:
    """Every settled reading."""
    return _held(clause, text, stretch, target_w, tolerance_pct, METER_PCT, "W")


def mean_current_within(
    clause: str,
    stretch: Stretch,
    target_a: float,
    tolerance_pct: float,
    *,
    finished: bool = True,
    text: str = "Mean discharge current",
) -> Check:
    """The time-weighted mean after the first second. Until the stretch is `finished` it can still come right."""
    limit = f"{abs(target_a):.5g} A ± {tolerance_pct:g} %"
    last_s, area = stretch.start_s + SETTLING_S, 0.0
    for block in settled_blocks(stretch):
        area += float((block.current_a * np.diff(block.time_s, prepend=last_s)).sum())
        last_s = float(block.time_s[-1])
    if not area:
        return condition(clause, text, None, limit=limit, measured=_TOO_SHORT)
    mean_a = area / (last_s - stretch.start_s - SETTLING_S)
    off_pct = (mean_a / target_a - 1) * 100
    met = within(abs(off_pct), high=tolerance_pct + METER_PCT)
    measured = f"{abs(mean_a):.5g} A ({off_pct:+.2f} %)" + ("" if finished else " so far")
    return condition(
        clause, text, met if met or finished else None, limit=limit, measured=measured, at_s=stretch.start_s
    )


def unbroken_record(clause: str, stretch: Stretch, *, of: str = "the discharge", integral: bool = False) -> list[Check]:
    """Checks that the log of a measuring step has no hole, and that its voltage neither froze nor only dipped.

    With `integral` the result rests on every voltage reading, and not only on the last.
    """
    samples = stretch.recording.rows(stretch.first_row, stretch.stop_row + (stretch.closing is not None))
    return [
        no_holes(clause, stretch, samples, of),
        *voltage_follows(clause, stretch, samples, of, integral=integral),
        *_stayed_down(clause, stretch, of),
    ]


def _stayed_down(clause: str, stretch: Stretch, of: str) -> list[Check]:
    """Nothing, or a violated check if the voltage that ended it came back up under the same load."""
    last = stretch.phases.segments[stretch.stop - 1 : stretch.stop]
    if stretch.shortened is None or last.direction[0] != DISCHARGE:
        return []
    later = stretch.recording.rows(stretch.stop_row, int(last.stop_row[0]))
    loaded = later.current_a <= 0.98 * stretch.end_current_a
    back = np.flatnonzero(loaded & (later.voltage_v > stretch.end_voltage_v * (1 + _RECOVERY)))
    if len(back) < 2:
        return []
    measured = (
        f"it dipped to {stretch.end_voltage_v:.5g} V and came back to {later.voltage_v[back[0]]:.5g} V under the "
        "same load; look for a loose contact"
    )
    text = f"The voltage stays down at the end of {of}"
    return [condition(clause, text, False, limit="no recovery under load", measured=measured, at_s=stretch.end_s)]


def voltage_follows(clause: str, stretch: Stretch, samples: Samples, of: str, *, integral: bool = False) -> list[Check]:
    """Nothing, or a check on a frozen voltage reading that is violated if a result rests on it."""
    if not (frozen := frozen_voltage(stretch, samples)):
        return []
    decides = (frozen.to_the_end or integral) and not (stretch.is_open and stretch.role)
    measured = f"it stood at {frozen.voltage_v:.5g} V for {format_duration(frozen.length_s)} under load"
    text, limit = f"The voltage reading follows the battery in {of}", "no frozen reading"
    return [condition(clause, text, False if decides else None, limit=limit, measured=measured, at_s=frozen.start_s)]


def no_holes(clause: str, stretch: Stretch, samples: Samples, of: str, *, start_s: float | None = None) -> Check:
    """A hole hides whether the load was on. One that is short, or that other evidence bridges, is unverified."""
    text, limit = f"Unbroken record of {of}", "no hole in the log"
    if len(stops := np.flatnonzero(stretch.segments.after_pause[1:])):
        from_s, to_s = stretch.segments.end_s[stops[0]], stretch.segments.start_s[stops[0] + 1]
        measured = f"the cycler stood still for {format_duration(to_s - from_s)}"
        return condition(clause, text, False, limit=limit, measured=measured, at_s=from_s)
    start_s = stretch.start_s if start_s is None else start_s
    holes = holes_in(samples, start_s)
    if not holes and (unseen_s := unseen_start_s(stretch)):
        measured = f"no samples for {format_duration(unseen_s)} before it, so it may have begun earlier"
        return condition(clause, text, None, limit=limit, measured=measured, at_s=stretch.start_s)
    if not holes:
        longest = f"samples at most {np.diff(samples.time_s, prepend=start_s).max(initial=0):.4g} s apart"
        return condition(clause, text, True, limit=limit, measured=longest)
    lost_s = sum(hole.length_s for hole in holes)
    harmless = lost_s <= _HARMLESS * stretch.duration_s or all(hole.load_stayed_on for hole in holes)
    measured = f"no samples for {format_duration(lost_s)}"
    return condition(clause, text, None if harmless else False, limit=limit, measured=measured, at_s=holes[0].start_s)


def _held(
    clause: str, text: str, stretch: Stretch, target: float, tolerance_pct: float, meter_pct: float, unit: str
) -> Check:
    limit = f"{abs(target):.5g} {unit} ± {tolerance_pct:g} %"
    worst: tuple[float, float, float] | None = None
    for block in settled_blocks(stretch):
        values = block.current_a * block.voltage_v if unit == "W" else block.current_a
        row = int(np.abs(values - target).argmax())
        if worst is None or abs(values[row] - target) > worst[0]:
            worst = (abs(values[row] - target), values[row], block.time_s[row])
    if worst is None:
        return condition(clause, text, None, limit=limit, measured=_TOO_SHORT)
    off, value, at_s = worst
    measured = f"furthest off: {abs(value):.5g} {unit} ({(value / target - 1) * 100:+.2f} %)"
    met = off <= abs(target) * ((tolerance_pct + meter_pct) / 100 + SLACK)
    if met and off > abs(target) * (tolerance_pct / 100 + SLACK):
        measured += ON_THE_LIMIT
    return condition(clause, text, met, limit=limit, measured=measured, at_s=at_s)
