"""The conditions that apply to every test: 4.3, 4.4, 7.2 and 7.4."""

import numpy as np

from procedures.analysis.conditions import fully_charged
from procedures.analysis.temperatures import (
    PROBE_LAG_S,
    surroundings_throughout,
    temperature_at_start,
)
from procedures.analysis.tolerances import current_within, unbroken_record
from procedures.checks import Check
from procedures.history import CHARGE, DISCHARGE, REST, Stretch
from procedures.history.discharges import has_emptied
from procedures.history.phases import LONGEST_PULSE_S
from procedures.history.segments import spells_of
from procedures.history.state_of_charge import state_of_charge
from procedures.history.temperatures import Sensor, just_before, last_hours_change_k, over, stay
from procedures.iec62660_1.conditions import ROOM_C, Condition, band
from procedures.iec62660_1.parameters import CellParameters
from procedures.iec62660_1.preparation import charge_ratings
from procedures.judging import condition, fold, within
from procedures.presentation import format_duration
from procedures.steps import HOUR_S

CURRENT_PCT = 1.0
TIME_TOLERANCE = 0.001
SOC_POINTS = 1.0  # what the tolerance on current comes to over a whole discharge
LONGER_SHARE = 1.1  # of a storage or a block that the standard gives one time for
REGULATION = 0.005  # what a rig may overshoot as it changes over to constant voltage
_SOAK_S = 12 * HOUR_S

TEMPERATURE_READING = (
    "±2 K applies to the cell when a measuring discharge or pulse starts, and to the ambient throughout it. A charge "
    "and a storage are held to their own temperatures. Self-heating is reported and violates nothing. "
    "Without an ambient sensor the cell's probe stands in, as far as its lag and self-heating allow."
)
SOC_TEXT = "State of charge"
SOC_READING = "A state of charge is met within one percentage point, counted in ampere-hours of the rated capacity."


def at_temperature(step: Stretch, temperature_c: float, of: str = "the discharge") -> list[Check]:
    return [
        temperature_at_start("4.3", step, band(temperature_c), of=of),
        ambient_throughout(step, temperature_c, of),
    ]


def ambient_throughout(step: Stretch, temperature_c: float, of: str) -> Check:
    """By the ambient sensor, or else by the cell's probe. The rests inside a charge are left out."""
    segments, range_c = step.segments, band(temperature_c)
    long_rests = np.flatnonzero((segments.direction == REST) & (segments.duration_s > 2.5 * HOUR_S))
    if step.direction == CHARGE and len(long_rests) and long_rests[-1] + 1 < len(segments):
        step = step.from_place(step.first + int(long_rests[-1]) + 1)
    return surroundings_throughout("4.3", step, range_c, of=of)


def current_held(step: Stretch, current_a: float, text: str) -> Check:
    """4.3. Its tolerances include the errors of the instruments, so the ammeter's class adds nothing."""
    return current_within("4.3", step, current_a, CURRENT_PCT, text=text, meter_pct=0)


def constant_discharge(p: CellParameters, step: Stretch, at: Condition, *, integral: bool = False) -> list[Check]:
    """A discharge as in 7.3."""
    return [
        current_held(step, -(at.current_a or p.standard_current_a), "Discharge current"),
        *at_temperature(step, at.temperature_c),
        *unbroken_record("7.1", step, integral=integral),
    ]


def current_of(p: CellParameters, step: Stretch, of: str) -> Check:
    return current_held(step, -p.standard_current_a, f"Current of {of}")


def below_ceiling(p: CellParameters, clause: str, run: Stretch) -> Check:
    met = within(run.max_voltage_v, high=p.ceiling_v * (1 + REGULATION))
    limit, measured = f"≤ {p.max_voltage_v:g} V", f"at most {run.max_voltage_v / p.cells:.3f} V"
    text = "Charge steps keep to the voltage limit"
    return condition(clause, text, met, limit=limit, measured=measured, at_s=run.start_s)


def lasts(duration_s: float, min_s: float, max_s: float | None = None) -> bool:
    return within(duration_s, min_s * (1 - TIME_TOLERANCE), max_s and max_s * (1 + TIME_TOLERANCE))


def rested(clause: str, text: str, step: Stretch, min_s: float, max_s: float | None = None) -> Check:
    rest_s, whole = step.rested_s()
    limit = f"{format_duration(min_s)} to {format_duration(max_s)}" if max_s else f"≥ {format_duration(min_s)}"
    met: bool | None = lasts(rest_s, min_s, max_s)
    if not whole and (lasts(rest_s, 0, max_s) if max_s else not met):
        met = None
    measured = format_duration(rest_s) + ("" if whole else " since the recording began")
    return condition(clause, text, met, limit=limit, measured=measured, at_s=step.start_s)


def soaked(clause: str, text: str, step: Stretch, temperature_c: float, min_s: float, max_s: float) -> Check:
    """A rest at a temperature. It may be counted from any moment between leaving room temperature and arriving."""
    check, (rest_s, whole) = rested(clause, text, step, min_s, max_s), step.rested_s()
    from_s = step.start_s - rest_s
    sensor: Sensor = "ambient" if just_before(step, "ambient") else "probe"
    room, there = (stay(step.recording, from_s, step.start_s, band(c), sensor) for c in (ROOM_C, temperature_c))
    if within(temperature_c, *band(ROOM_C)) or not (room and there and there.first_inside_s and whole):
        return check
    least_s = step.start_s - there.first_inside_s
    most_s = min(rest_s, step.start_s - (room.last_inside_s or from_s) + PROBE_LAG_S)
    met = lasts(most_s, min_s) and lasts(least_s, 0, max_s)
    measured = f"{format_duration(least_s)} at {temperature_c:g} °C, in a rest of {format_duration(rest_s)}"
    return condition(clause, text, met, limit=check.limit, measured=measured, at_s=step.start_s)


def stabilised(step: Stretch, temperature_c: float, before: str = "the discharge") -> Check:
    """4.4."""
    rest_s, whole = step.rested_s()
    change_k = last_hours_change_k(step) if lasts(rest_s, HOUR_S) else None
    measured = f"{format_duration(rest_s)} of rest" + ("" if whole else " since the recording began")
    if change_k is not None:
        measured += f"; the cell moved {change_k:.2f} K in the last hour"
    moving = change_k is not None and change_k >= 1
    met: bool | None = None
    if change_k is not None and not moving:
        met = True
    elif (arrived_s := _air_arrived_s(step, temperature_c)) is not None:
        met, measured = (
            False,
            f"{measured}; the ambient had been at {temperature_c:g} °C for {format_duration(arrived_s)} at most",
        )
    elif lasts(rest_s, _SOAK_S):
        air = over(step.recording, step.start_s - _SOAK_S * (1 - TIME_TOLERANCE), step.start_s, "ambient")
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


def _air_arrived_s(step: Stretch, temperature_c: float) -> float | None:
    """How long ago the air came to this temperature, if that was plainly less than the hour that 4.4 needs."""
    low_c, high_c = band(temperature_c)
    air = stay(step.recording, step.start_s - 0.9 * HOUR_S, step.start_s, (low_c - 1, high_c + 1), "ambient")
    return step.start_s - air.last_outside_s if air and air.last_outside_s and air.first_inside_s else None


def standard_charge_before(p: CellParameters, step: Stretch) -> list[Check]:
    """7.2."""
    charge = step.charge_before()
    checks = [charged_fully(p, "7.2", charge, ROOM_C)]
    if charge:
        checks += [emptied_before(p, "7.2", charge), charged_at(charge, ROOM_C)]
    return checks


def charged_fully(p: CellParameters, clause: str, charge: Stretch | None, temperature_c: float) -> Check:
    """Our plans slow the maker's method down to the current that the maker allows at the temperature."""
    return fully_charged(clause, charge, charge_ratings(p, temperature_c) if charge and charge.role else p.ratings())


def charged_at(charge: Stretch, temperature_c: float, of: str = "the charge") -> Check:
    return ambient_throughout(charge, temperature_c, of)


def emptied_before(p: CellParameters, clause: str, charge: Stretch) -> Check:
    """Met or unverified, since a file need not show it."""
    since = charge.since_charge()
    loads = since.segments[since.segments.direction == DISCHARGE] if since else None
    met, measured = None, "the recording holds no discharge before the charge"
    if loads:
        lowest_v = float(loads.min_voltage_v.min())
        met, measured = has_emptied(since, p.floor_v) or None, f"down to {lowest_v / p.cells:.3f} V"
    text = "Discharged before the charge"
    return condition(clause, text, met, limit=f"to {p.min_voltage_v:g} V", measured=measured, at_s=charge.start_s)


def soc_was_set(p: CellParameters, step: Stretch, soc_pct: float) -> list[Check]:
    """7.4, for all that leads up to this step."""
    met, measured = None, "the recording shows the cell neither full nor empty, so there is nothing to count from"
    if found := state_of_charge(step, p.ratings()):
        met, measured = within(abs(found.pct - soc_pct), high=SOC_POINTS + found.doubt_pct), f"{found.pct:.1f} %"
        if found.doubt_pct:
            met, measured = None if met else False, f"about {found.pct:.0f} %, by {found.anchor}"
    limit = f"{soc_pct:g} % ± {SOC_POINTS:g}"
    checks = [
        *standard_charge_before(p, step),
        condition("7.4", SOC_TEXT, met, limit=limit, measured=measured, at_s=step.start_s),
    ]
    if step.charge_before() and (since := step.since_charge()):
        loads = zip(*spells_of(since.segments.direction == DISCHARGE), strict=True)
        settings = [since.part(since.first + int(first), since.first + int(stop)) for first, stop in loads]
        if settings := [load for load in settings if load.duration_s > LONGEST_PULSE_S and not load.void]:
            of = "the discharge that sets the SOC"
            checks.append(stabilised(settings[0], ROOM_C, before=of))
            checks += fold([[current_of(p, setting, of)] for setting in settings], "discharge")
    return checks
