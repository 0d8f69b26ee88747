"""5.5.3: the conditions on one cycle."""

import numpy as np

from procedures.analysis.temperatures import temperature_throughout
from procedures.analysis.tolerances import current_within
from procedures.checks import Check
from procedures.history import CHARGE, DISCHARGE, REST, Stretch
from procedures.history.discharges import Discharge
from procedures.history.temperatures import extremes
from procedures.iec60254_1.endurance.parameters import (
    CYCLING_RANGE_C,
    RECHARGE,
    VENTED_RECHARGE_S,
    VRLA_FINISH_S,
    EnduranceParameters,
)
from procedures.iec60254_1.endurance.series import TIMING
from procedures.judging import METER_CLASS, condition, violations, within
from procedures.presentation import format_duration
from procedures.steps import HOUR_S, MINUTE_S

AT_ONCE_S = 15 * MINUTE_S
NO_PAUSE_S = HOUR_S
_PUT_BACK = 0.02


def cycle_checks(
    cycle: Discharge, following: Discharge | None, ends_series: bool, p: EnduranceParameters
) -> list[Check]:
    """`following` is the next cycle of the same series."""
    stretch = cycle.stretch
    recharge = _recharge_of(cycle, ends_series, p) if cycle.finished else None
    checks = [current_within(p.clause, stretch, -p.cycle_current_a, 1, text="Current of a cycle's discharge")]
    if cycle.finished:
        met = cycle.reached_voltage or within(stretch.active_s, high=p.cycle_s * (1 + TIMING))
        limit, measured = f"{format_duration(p.cycle_s)} ± 1 %, or to the floor", format_duration(stretch.active_s)
        checks.append(
            condition(p.clause, "Time of a cycle's discharge", met, limit=limit, measured=measured, at_s=stretch.end_s)
        )
        checks += _recharge_follows(stretch, recharge, p)
    if recharge:
        checks += _recharge_checks(cycle, recharge, p)
    if recharge and following:
        checks.append(
            _pause("5.5.3", "Cycles follow each other without a pause", recharge, following.stretch, NO_PAUSE_S)
        )
    checks.append(_warm(stretch, "a cycle's discharge"))
    if recharge:
        checks.append(_warm(recharge, "a recharge"))
        pauses = [stretch.up_to(recharge), following and recharge.up_to(following.stretch)]
        # What the cells do while the test stands still is not part of the cycling.
        checks += [
            _warm(pause, "a pause")
            for pause in pauses
            if pause and not pause.phases.driven and extremes(pause) and not pause.segments.after_pause.any()
        ]
    return checks


def _warm(stretch: Stretch, of: str) -> Check:
    """5.5.3.3"""
    return temperature_throughout("5.5.3.3", stretch, CYCLING_RANGE_C, of=of)


def _recharge_of(cycle: Discharge, ends_series: bool, p: EnduranceParameters) -> Stretch | None:
    """After a series' last cycle, the charge may run on into the full charge that the capacity check needs.

    The recharge is then its labelled part, or its first part that is a proper recharge.
    """
    charge = cycle.stretch.charge_after()
    between = cycle.stretch.up_to(charge)
    if charge is None or (between and (between.segments.direction == DISCHARGE).any()):
        return None
    if charge.role == RECHARGE:
        return charge.first_step()
    if not ends_series:
        return charge
    segments, longest_s = charge.segments, VENTED_RECHARGE_S if p.vented else p.vrla_recharge_h * HOUR_S
    in_time = charge
    if charge.active_s > longest_s * (1 + TIMING):
        in_time = charge.until(charge.last_active_from_s(charge.active_s - longest_s))
    rises = segments.mean_current_a[1:] > 1.5 * np.abs(segments.end_current_a[:-1])
    ends = np.flatnonzero(
        (segments.direction[:-1] == CHARGE) & (segments.new_step[1:] | (segments.direction[1:] == REST) | rises)
    )
    for part in (in_time, *(charge.part(charge.first, charge.first + int(end) + 1) for end in ends[::-1])):
        if not violations(_recharge_checks(cycle, part, p)):
            return part
    return in_time


def _recharge_checks(cycle: Discharge, recharge: Stretch, p: EnduranceParameters) -> list[Check]:
    return _vented(cycle, recharge, p) if p.vented else _vrla(recharge, p)


def _is_over(recharge: Stretch) -> bool:
    """Whether any current follows it. A test that was stopped in a recharge has not violated that recharge."""
    return not recharge.is_last_current


def _recharge_follows(discharge: Stretch, recharge: Stretch | None, p: EnduranceParameters) -> list[Check]:
    text = "The recharge follows at once"
    if recharge:
        return [_pause(p.clause, text, discharge, recharge, AT_ONCE_S)]
    if not _is_over(discharge):
        return []
    limit = f"≤ {format_duration(AT_ONCE_S)}"
    return [condition(p.clause, text, False, limit=limit, measured="no recharge", at_s=discharge.end_s)]


def _pause(clause: str, text: str, earlier: Stretch, later: Stretch, longest_s: float) -> Check:
    pause_s = later.start_s - earlier.end_s
    if between := earlier.up_to(later):  # a discharge that was broken off is no pause
        pause_s -= between.active_s
    met: bool | None = within(pause_s, high=longest_s * (1 + TIMING))
    measured = format_duration(max(pause_s, 0))
    if not met and earlier.stopped_until(later):  # an outage should not cost months by itself
        met, measured = None, f"interrupted for {measured}"
    return condition(clause, text, met, limit=f"≤ {format_duration(longest_s)}", measured=measured, at_s=earlier.end_s)


def _vented(cycle: Discharge, recharge: Stretch, p: EnduranceParameters) -> list[Check]:
    over, at_s = _is_over(recharge), recharge.end_s
    most_ah = p.put_back_ah * (1 + _PUT_BACK)
    least_ah = (p.charge_factor * cycle.stretch.discharge_ah if cycle.reached_voltage else p.put_back_ah) * (
        1 - _PUT_BACK
    )
    shortest_s, longest_s = VENTED_RECHARGE_S * (1 - TIMING), VENTED_RECHARGE_S * (1 + TIMING)
    checks = []
    # While a recharge goes on, only too much of it can be a violation.
    if over or recharge.active_s > longest_s:
        met, measured = within(recharge.active_s, shortest_s, longest_s), format_duration(recharge.active_s)
        checks.append(condition(p.clause, "Time of a recharge", met, limit="9 h ± 1 %", measured=measured, at_s=at_s))
    if over or recharge.charge_ah > most_ah:
        met, limit = within(recharge.charge_ah, least_ah, most_ah), f"{p.put_back_ah:.5g} Ah ± 2 %"
        checks.append(
            condition(p.clause, "Charge put back", met, limit=limit, measured=f"{recharge.charge_ah:.5g} Ah", at_s=at_s)
        )
    if over:
        checks.append(_current_limit("Current at the end of a recharge", recharge.end_current_a, at_s, p))
    return checks


def _vrla(recharge: Stretch, p: EnduranceParameters) -> list[Check]:
    samples = recharge.samples()
    met = within(recharge.active_s, high=p.vrla_recharge_h * HOUR_S * (1 + TIMING))
    limit, measured = f"≤ {p.vrla_recharge_h:g} h", format_duration(recharge.active_s)
    checks = [condition(p.clause, "Time of a recharge", met, limit=limit, measured=measured, at_s=recharge.end_s)]
    early = samples[samples.time_s <= recharge.last_active_from_s(VRLA_FINISH_S * (1 + TIMING))]
    if len(early):
        row = int(early.voltage_v.argmax())
        highest_v = early.voltage_v[row] / p.cells
        checks.append(
            condition(
                p.clause,
                "Voltage per cell before the last 2 h of a recharge",
                within(highest_v, high=p.vrla_recharge_voltage_v * (1 + METER_CLASS)),
                limit=f"≤ {p.vrla_recharge_voltage_v:g} V",
                measured=f"{highest_v:.3f} V",
                at_s=early.time_s[row],
            )
        )
    if _is_over(recharge):
        late = samples[samples.time_s >= recharge.last_active_from_s(VRLA_FINISH_S * (1 - TIMING))]
        if len(late):
            row = int(late.current_a.argmax())
            checks.append(
                _current_limit("Current in the last 2 h of a recharge", late.current_a[row], late.time_s[row], p)
            )
    return checks


def _current_limit(text: str, current_a: float, at_s: float, p: EnduranceParameters) -> Check:
    met = within(current_a, high=p.end_limit_a * (1 + METER_CLASS))
    return condition(p.clause, text, met, limit=f"≤ {p.end_limit_a:.4g} A", measured=f"{current_a:.4g} A", at_s=at_s)
