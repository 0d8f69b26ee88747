"""The conditions that apply to every test: 4.3, 4.4, 7.2 and 7.4."""

import numpy as np

from procedures.analysis.conditions import fully_charged
from procedures.analysis.discharges import NEAR_FINAL
from procedures.analysis.judging import condition, fold, within
from procedures.analysis.segments import DISCHARGE
from procedures.analysis.stretch import Stretch
from procedures.analysis.temperatures import over, temperature_at_start, temperature_throughout
from procedures.analysis.timeline import LONGEST_PULSE_S
from procedures.analysis.tolerances import current_within, no_gaps
from procedures.checks import Check
from procedures.iec62660_1.conditions import ROOM_C, Condition, band
from procedures.iec62660_1.parameters import CellParameters
from procedures.iec62660_1.preparation import charge_ratings
from procedures.presentation import format_duration
from procedures.steps import HOUR_S

CURRENT_PCT = 1.0
TIME_TOLERANCE = 0.001
SOC_POINTS = 1.0  # what the tolerance on current comes to over a whole discharge
REGULATION = 0.005  # what a rig may overshoot as it changes over to constant voltage
_SOAK_S = 12 * HOUR_S

TEMPERATURE_READING = (
    "±2 K applies to the cell when a measuring discharge or pulse starts, and to the ambient throughout it. A charge "
    "and a storage are held to their own temperatures. Self-heating is reported and violates nothing."
)
SOC_TEXT = "State of charge"
SOC_READING = "A state of charge is met within one percentage point, counted in ampere-hours of the rated capacity."


def at_temperature(step: Stretch, temperature_c: float, of: str = "the discharge") -> list[Check]:
    return [
        temperature_at_start("4.3", step, band(temperature_c), of=of),
        temperature_throughout("4.3", step, band(temperature_c), "ambient", of=of),
    ]


def constant_discharge(p: CellParameters, step: Stretch, at: Condition) -> list[Check]:
    """A discharge as in 7.3."""
    return [
        current_within("4.3", step, -(at.current_a or p.standard_current_a), CURRENT_PCT),
        *at_temperature(step, at.temperature_c),
        no_gaps("7.1", step),
    ]


def current_of(p: CellParameters, step: Stretch, of: str) -> Check:
    return current_within("4.3", step, -p.standard_current_a, CURRENT_PCT, text=f"Current of {of}")


def below_ceiling(p: CellParameters, clause: str, run: Stretch) -> Check:
    met = within(run.max_voltage_v, high=p.ceiling_v * (1 + REGULATION))
    limit, measured = f"≤ {p.max_voltage_v:g} V", f"at most {run.max_voltage_v / p.cells:.3f} V"
    text = "Charge steps keep to the voltage limit"
    return condition(clause, text, met, limit=limit, measured=measured, at_s=run.start_s)


def rest_before(step: Stretch) -> tuple[float, bool]:
    """The time since current last flowed, and whether the recording shows all of it."""
    rest, segments = step.timeline.rest_before(step), step.timeline.segments
    first = rest.first if rest else step.first
    return step.start_s - float(segments.end_s[first - 1] if first else segments.start_s[0]), first > 0


def lasts(duration_s: float, min_s: float, max_s: float | None = None) -> bool:
    return within(duration_s, min_s * (1 - TIME_TOLERANCE), max_s and max_s * (1 + TIME_TOLERANCE))


def rested(clause: str, text: str, step: Stretch, min_s: float, max_s: float | None = None) -> Check:
    rest_s, whole = rest_before(step)
    limit = f"{format_duration(min_s)} to {format_duration(max_s)}" if max_s else f"≥ {format_duration(min_s)}"
    met: bool | None = lasts(rest_s, min_s, max_s)
    if not whole and (lasts(rest_s, 0, max_s) if max_s else not met):
        met = None
    measured = format_duration(rest_s) + ("" if whole else " since the recording began")
    return condition(clause, text, met, limit=limit, measured=measured, at_s=step.start_s)


def stabilised(step: Stretch, temperature_c: float, before: str = "the discharge") -> Check:
    """4.4."""
    rest_s, whole = rest_before(step)
    change_k = _last_hours_change_k(step) if lasts(rest_s, HOUR_S) else None
    measured = f"{format_duration(rest_s)} of rest" + ("" if whole else " since the recording began")
    if change_k is not None:
        measured += f"; the cell moved {change_k:.2f} K in the last hour"
    moving = change_k is not None and change_k >= 1
    met: bool | None = None
    if change_k is not None and not moving:
        met = True
    elif lasts(rest_s, _SOAK_S):
        air = over(step.timeline.recording, step.start_s - _SOAK_S * (1 - TIME_TOLERANCE), step.start_s, "ambient")
        if air is None:
            met = None if moving else True
        elif within(air.min_c, *band(temperature_c)) and within(air.max_c, *band(temperature_c)):
            met = True
        else:
            met = False if moving else None
            measured += f"; the ambient was at {air.min_c:.1f} to {air.max_c:.1f} °C in the last 12 h"
    elif whole and (moving or not lasts(rest_s, HOUR_S)):
        met = False
    elif whole:
        measured += "; no cell temperature to show that this was enough"
    limit = "12 h at the ambient temperature, or < 1 K in 1 h"
    return condition("4.4", f"Stabilised before {before}", met, limit=limit, measured=measured, at_s=step.start_s)


def standard_charge_before(p: CellParameters, step: Stretch) -> list[Check]:
    """7.2."""
    charge = step.timeline.charge_before(step)
    checks = [fully_charged("7.2", charge, charge_ratings(p, ROOM_C) if step.timeline.driven else p.ratings())]
    if charge:
        checks += [emptied_before(p, "7.2", charge), charged_at(charge, ROOM_C)]
    return checks


def charged_at(charge: Stretch, temperature_c: float, of: str = "the charge") -> Check:
    return temperature_throughout("4.3", charge, band(temperature_c), "ambient", of=of)


def emptied_before(p: CellParameters, clause: str, charge: Stretch) -> Check:
    """Like the charge itself, this is met or unverified: a file need not show it."""
    since = charge.timeline.between(charge.timeline.charge_before(charge), charge)
    loads = since.segments[since.segments.direction == DISCHARGE] if since else None
    met, measured = None, "the recording holds no discharge before the charge"
    if loads:
        lowest_v = float(loads.min_voltage_v.min())
        met, measured = lowest_v <= p.floor_v * (1 + NEAR_FINAL) or None, f"down to {lowest_v / p.cells:.3f} V"
    text = "Discharged before the charge"
    return condition(clause, text, met, limit=f"to {p.min_voltage_v:g} V", measured=measured, at_s=charge.start_s)


def soc_at(p: CellParameters, step: Stretch) -> float | None:
    """Counted from the last charge, if that went up to the voltage limit or was the plan's own."""
    timeline = step.timeline
    charge = timeline.charge_before(step)
    if charge is None or not (timeline.driven or charge.max_voltage_v >= 0.99 * p.ceiling_v):
        return None
    return 100 - timeline.taken_since_charge_ah(step) / p.rated_capacity_ah * 100


def soc_was_set(p: CellParameters, step: Stretch, soc_pct: float) -> list[Check]:
    """7.4, for all that leads up to this step."""
    timeline, found_pct = step.timeline, soc_at(p, step)
    met = None if found_pct is None else within(abs(found_pct - soc_pct), high=SOC_POINTS)
    measured = "the recording holds no full charge to count from" if found_pct is None else f"{found_pct:.1f} %"
    limit = f"{soc_pct:g} % ± {SOC_POINTS:g}"
    checks = [
        *standard_charge_before(p, step),
        condition("7.4", SOC_TEXT, met, limit=limit, measured=measured, at_s=step.start_s),
    ]
    charge = timeline.charge_before(step)
    if charge is None:
        return checks
    settings = timeline.phases(DISCHARGE, min_s=LONGEST_PULSE_S)
    if settings := [found for found in settings if charge.stop <= found.first < step.first]:
        of = "the discharge that sets the SOC"
        checks.append(stabilised(settings[0], ROOM_C, before=of))
        checks += fold([[current_of(p, found, of)] for found in settings], "discharge")
    return checks


def _last_hours_change_k(step: Stretch) -> float | None:
    """The largest change of any probe, or None without readings that span that hour."""
    recording = step.timeline.recording
    rows = recording.rows(recording.row_after(step.start_s - 2 * HOUR_S) - 1, step.first_row)
    changes_k = []
    for probe_c in rows.probes_c:
        read = np.isfinite(probe_c)
        time_s, values_c = rows.time_s[read], probe_c[read]
        if len(time_s) > 1 and time_s[-1] >= step.start_s - HOUR_S / 2 and time_s[0] <= step.start_s - 0.9 * HOUR_S:
            changes_k.append(abs(float(values_c[-1] - np.interp(step.start_s - HOUR_S, time_s, values_c))))
    return max(changes_k, default=None)
