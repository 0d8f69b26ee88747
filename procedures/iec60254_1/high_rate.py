"""5.4: the one-hour discharge."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from procedures.analysis.capacity_attempts import only_empties
from procedures.analysis.conditions import fully_charged, not_given_up, rest_window, starts_full
from procedures.analysis.evaluating import from_history
from procedures.analysis.temperatures import temperature_at_start
from procedures.analysis.tolerances import current_within, mean_current_within, unbroken_record
from procedures.charge_methods import Positive
from procedures.checks import Check, Margin
from procedures.errors import InputError
from procedures.evaluation import Evaluation, Formula, Value
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge, steady_discharges, with_pauses_joined
from procedures.iec60254_1 import common
from procedures.iec60254_1.five_hour import REST_S, passed_capacity_test, prepare
from procedures.iec60254_1.pilots import PILOT_RANGE_C, initial_temperature_c, pilot_checks, read_pilots
from procedures.judging import SLACK, at_least, requirement, within
from procedures.parameters import About, Source
from procedures.plans.basic import discharge
from procedures.plans.repeating import GaveUp, until_valid
from procedures.procedure import Procedure, Result
from procedures.rated import rating
from procedures.steps import HOUR_S, Outcome, Plan

ROLE = "high-rate"
_OVERRUN_S = 5.0  # so that the recording surely holds the voltage at Th
_CLOCK_S = 1.0  # a cycler that stops this little short of Th has run for Th
_TIMING = 0.01  # 4.1.4
_TEXT = "Voltage per cell at Th"


class HighRateParameters(common.LeadAcidParameters):
    one_hour_current_a: float = rating("one_hour_current_a")
    actual_capacity_ah: Annotated[Positive | None, common.CARRIED_CAPACITY] = None
    cutoff_voltage_v: Annotated[float, Field(ge=1, le=2), About("Cut-off voltage per cell", "V", Source.DEVIATION)] = (
        1.60
    )

    @property
    def five_hour_cutoff_v(self) -> float:
        return 1.70


def required_s(t0_c: float) -> float:
    """5.4.5: Th"""
    return HOUR_S * (1 + 0.01 * (t0_c - 30))


def plan(p: HighRateParameters) -> Plan[None]:
    yield from common.inspect_electrolyte(p)
    with suppress(GaveUp):
        yield from until_valid(partial(_attempt, p))
    yield from common.recharge(p)


def _attempt(p: HighRateParameters) -> Plan[Outcome]:
    t0_c = yield from read_pilots(p, (yield from prepare(p)))
    duration_s = round(required_s(t0_c) + _OVERRUN_S)
    return (
        yield from discharge(p.one_hour_current_a, p.cutoff_voltage_v, cells=p.cells, duration_s=duration_s, role=ROLE)
    )


@from_history
def evaluate(history: History, p: HighRateParameters) -> Evaluation:
    found = _test_discharge(history, p)
    checks = [
        passed_capacity_test("5.4.1", p.actual_capacity_ah, p, history, found.stretch if found else None),
        *(_conditions(found, p) if found and (found.finished or found.stretch.is_open) else ()),
        *not_given_up("5.4.3", history, ROLE),
    ]
    notes = common.electrolyte_notes(history)
    if not (found and found.finished):
        waiting = "no discharge has reached Th or the cut-off"
        checks.append(requirement("5.4.6", _TEXT, None, limit=f"≥ {p.cutoff_voltage_v:g} V", measured=waiting))
        so_far = _results_so_far(found.stretch, p) if found else {}
        return Evaluation(checks=checks, complete=False, results=so_far, notes=notes, readings=[common.STEADY_READING])

    stretch = found.stretch
    t0_c = initial_temperature_c(stretch, p)
    required_h = required_s(t0_c) / HOUR_S
    worked = f"Th = 1 h × (1 + 0.01 ({t0_c:.2f} − 30)) = {required_h:.4f} h"
    return Evaluation(
        checks=[*checks, _requirement(found, required_h, p)],
        complete=True,
        results=_results(stretch, p),
        formulas=[Formula("5.4.5", "Th = 1 h × (1 + 0.01 (t0 − 30))", worked)],
        spans=[stretch.span("High-rate discharge", ("final_voltage_v", "duration_h"))],
        notes=notes,
        readings=[common.STEADY_READING],
    )


def _results(stretch: Stretch, p: HighRateParameters) -> dict[str, Value]:
    t0_c = initial_temperature_c(stretch, p)
    return {
        "final_voltage_v": stretch.end_voltage_v / p.cells,
        "required_duration_h": required_s(t0_c) / HOUR_S,
        "duration_h": stretch.duration_s / HOUR_S,
        "initial_temperature_c": t0_c,
    }


def _results_so_far(stretch: Stretch, p: HighRateParameters) -> dict[str, Value]:
    with suppress(InputError):  # no verdict needs t0 yet
        return _results(stretch, p)
    return {}


def _test_discharge(history: History, p: HighRateParameters) -> Discharge | None:
    """The first discharge at I1 that decides the test or is under way, or else the last one broken off."""
    final_v = p.cutoff_voltage_v * p.cells
    candidates = steady_discharges(history, ROLE, current_a=p.one_hour_current_a, final_voltage_v=final_v)
    candidates = [
        each
        for each in with_pauses_joined(candidates, final_v)
        if not only_empties(each.stretch) or _ended_at_th(each.stretch, p)
    ]
    # One before any charge may only have emptied the battery, and a paused one is void: those come last.
    for found in sorted(
        candidates, key=lambda found: (found.stretch.charge_before() is None, found.stretch.resumes != ())
    ):
        if timed := _ended_at_th(found.stretch, p):
            return Discharge(timed, reached_voltage=False, reached_time=True)
        if found.finished and _too_close_to_call(found.stretch, p):
            return replace(found, reached_voltage=False)
        if found.finished or found.stretch.is_open:
            return found
    return candidates[-1] if candidates else None


def _too_close_to_call(stretch: Stretch, p: HighRateParameters) -> bool:
    """Whether it was stopped just above the cut-off and just before Th, so that it might have lasted."""
    above = not within(stretch.end_voltage_v, high=p.cutoff_voltage_v * p.cells)
    return above and stretch.duration_s >= (1 - _TIMING) * required_s(initial_temperature_c(stretch, p))


def _ended_at_th(stretch: Stretch, p: HighRateParameters) -> Stretch | None:
    if stretch.duration_s < required_s(-40):  # too short at any t0, so t0 is not needed yet
        return None
    th_s = required_s(initial_temperature_c(stretch, p))
    if pauses := [*stretch.resumes, *(stretch.first + 1 + np.flatnonzero(stretch.segments.after_pause[1:]))]:
        # Th must not fall into a pause, where the voltage has recovered. Taken whole, it violates 5.4.3.
        unbroken = stretch.part(stretch.first, min(pauses))
        if unbroken.active_s < th_s:
            return stretch if stretch.active_s >= th_s * (1 - _TIMING) else None
    crossed = within(stretch.end_voltage_v, high=p.cutoff_voltage_v * p.cells)
    if stretch.duration_s >= (th_s * (1 - SLACK) if crossed else th_s - _CLOCK_S):
        return stretch.until(stretch.start_s + th_s)
    short_s = th_s - stretch.duration_s
    if crossed or short_s > _TIMING * th_s or stretch.role:
        return None
    # Stopped within the accuracy of the timing. That decides it if even twice its last fall stays above the cut-off.
    fall_v = stretch.until(stretch.end_s - short_s).end_voltage_v - stretch.end_voltage_v
    return stretch if stretch.end_voltage_v - 2 * abs(fall_v) > p.cutoff_voltage_v * p.cells else None


def _conditions(found: Discharge, p: HighRateParameters) -> list[Check]:
    stretch, current_a = found.stretch, -p.one_hour_current_a
    return [
        fully_charged("4.3", stretch.charge_before(), p.ratings(), p.steady),
        *pilot_checks("5.4.2", stretch, p),
        temperature_at_start("5.4.2", stretch, PILOT_RANGE_C, "ambient"),
        rest_window("5.4.3", stretch, *REST_S),
        starts_full("5.4.3", stretch),
        mean_current_within("5.4.3", stretch, current_a, 1, finished=found.finished),
        current_within("5.4.3", stretch, current_a, 5),
        *unbroken_record("5.4.4", stretch),
    ]


def _requirement(found: Discharge, required_h: float, p: HighRateParameters) -> Check:
    stretch = found.stretch
    if found.reached_time:
        voltage_v = stretch.end_voltage_v / p.cells
        return at_least("5.4.6", _TEXT, "final_voltage_v", voltage_v, p.cutoff_voltage_v, "V", at_s=stretch.end_s)
    hours = stretch.duration_s / HOUR_S
    return requirement(
        "5.4.6",
        _TEXT,
        False,
        limit=f"≥ {p.cutoff_voltage_v:g} V",
        measured=f"reached the cut-off after {hours:.4f} h of {required_h:.4f} h",
        at_s=stretch.end_s,
        margin=Margin("duration_h", hours, minimum=required_h),
    )


def _example(given: Mapping[str, Any]) -> dict[str, Any]:
    capacity_ah = common.example_capacity_ah(given)
    return {
        **common.example(given),
        "one_hour_current_a": round(0.55 * capacity_ah, 6),
        "actual_capacity_ah": round(1.02 * capacity_ah, 6),
    }


PROCEDURE = Procedure(
    id="iec60254-1-high-rate",
    title="High-rate discharge",
    clause="5.4",
    summary="Charge, rest and discharge at the one-hour current for an hour, corrected for temperature. "
    "The voltage must stay at or above 1.60 V per cell.",
    parameters=HighRateParameters,
    results=(
        Result("final_voltage_v", "Final voltage per cell", "V", "voltage"),
        Result("required_duration_h", "Required time Th", "h"),
        Result("duration_h", "Time discharged", "h"),
        Result("initial_temperature_c", "Initial temperature t0", "°C"),
    ),
    plan=plan,
    evaluate=evaluate,
    max_rest_s=REST_S[1],
    example=_example,
    roles={ROLE: "The discharge at I1"},
    checklist=common.CHECKLIST,
    needs_passed=(common.CAPACITY_TEST,),
    carries=(common.CARRY_CAPACITY,),
)
