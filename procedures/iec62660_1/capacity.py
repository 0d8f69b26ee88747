"""7.3: capacity."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated

from procedures.analysis.conditions import is_first_load, starts_full
from procedures.analysis.evaluating import from_history
from procedures.charge_methods import Positive
from procedures.errors import InputError
from procedures.evaluation import Evaluation
from procedures.history import History, Stretch
from procedures.history.charges import Fill, charge_end
from procedures.history.discharges import Discharge, steady_discharges
from procedures.history.state_of_charge import opens_full
from procedures.iec62660_1 import checklists, examples, per_condition, rules
from procedures.iec62660_1.conditions import ROOM_C, Condition
from procedures.iec62660_1.parameters import CellParameters, Choices, Matrix, OneTemperature
from procedures.iec62660_1.per_condition import (
    ConditionResult,
    about_at,
    attempts_allowed,
    conditions_in,
    may_be_at,
    shown_at,
    told_apart,
)
from procedures.iec62660_1.preparation import (
    allowed_discharge_a,
    measuring_discharge,
    refuse_overload,
    standard_charge,
    whole_test,
)
from procedures.judging import prefer
from procedures.parameters import About
from procedures.plans.basic import Tags, stabilise
from procedures.plans.repeating import until_valid
from procedures.procedure import Procedure, Result
from procedures.steps import DAY_S, HOUR_S, Outcome, Plan

ROLE = "capacity"
CAPACITY = Result("capacity_ah", "Capacity", "Ah", "capacity", 3)
_STORED_S = 7 * DAY_S
_REQUIRED_C = (ROOM_C, 0.0, 45.0)
_SELECTIVE_RATES = {"bev": (0.2, 1, 5), "hev": (0.2, 1 / 3, 10)}


class CapacityParameters(CellParameters):
    test_temperature_c: OneTemperature = None
    discharge_current_a: Annotated[
        Positive | None, About("Discharge current", "A", help="Empty takes It / 3 for BEV and It for HEV cells.")
    ] = None
    conditions: Matrix = "required"  # type: ignore[assignment]
    larger_scatter: Annotated[
        bool, About("Larger scatter", help="Results at a selective current scatter more than those at It / 3 and It.")
    ] = False

    def selective_currents_a(self, temperature_c: float) -> list[float]:
        """Table A.1."""
        currents_a = [rate * self.it_a for rate in _SELECTIVE_RATES[self.application]]
        if self.application == "hev" and self.max_discharge_current_a:
            currents_a.append(allowed_discharge_a(self, temperature_c))
        return [current_a for current_a in dict.fromkeys(currents_a) if current_a != self.standard_current_a]

    def matrix(self, driven: bool) -> list[Condition]:
        annex_a = self.conditions == ("annex-a" if driven else "all")
        temperatures_c = [*_REQUIRED_C, -20.0] if annex_a else list(_REQUIRED_C) if driven else [ROOM_C]
        found = []
        for temperature_c in temperatures_c if self.test_temperature_c is None else [self.test_temperature_c]:
            found.append(Condition(temperature_c, current_a=self.discharge_current_a))
            if annex_a and self.discharge_current_a is None and not driven:
                currents_a = [rate * self.it_a for rate in _SELECTIVE_RATES[self.application]]
                with suppress(InputError):  # the maker's table need not cover a temperature that the file lacks
                    currents_a = self.selective_currents_a(temperature_c)
                found += [Condition(temperature_c, current_a=current_a) for current_a in currents_a]
            elif annex_a and self.discharge_current_a is None:
                allowed_a = allowed_discharge_a(self, temperature_c)
                currents_a = [a for a in self.selective_currents_a(temperature_c) if a <= allowed_a]
                found += [Condition(temperature_c, current_a=current_a) for current_a in currents_a]
        return found

    def choices(self) -> Choices:
        selective_a = self.selective_currents_a(self.matrix(False)[0].temperature_c) if self.discharge_current_a else []
        return {
            "test_temperature_c": (_REQUIRED_C, (-20.0,)),
            "discharge_current_a": ((self.standard_current_a,), tuple(selective_a)),
        }


def measure_capacity(p: CellParameters, at: Condition, tags: Tags | None = None) -> Plan[Outcome]:
    def attempt() -> Plan[Outcome]:
        yield from standard_charge(p)
        yield from stabilise(at.temperature_c)
        return (yield from measuring_discharge(p, at, ROLE, tags))

    return (yield from until_valid(attempt))


@whole_test
def plan(p: CapacityParameters) -> Plan[None]:
    for at in p.matrix(driven=True):
        refuse_overload(p, at)
    for at in p.matrix(driven=True):
        yield from measure_capacity(p, at)


def find_capacity(
    history: History,
    p: CellParameters,
    at: Condition,
    during: Stretch | None = None,
    *,
    aged: bool = False,
    integral: bool = False,
) -> tuple[ConditionResult, Discharge | None]:
    """The last capacity discharge at this condition, inside `during` if that is given. Of an `aged` cell, the first."""
    entry, current_a = (
        ConditionResult(at, attempts_allowed(history, "7.3", [ROLE], at, during)),
        at.current_a or p.standard_current_a,
    )
    fitting = _fitting(history, p, at, during)
    found = fitting[0 if aged else -1] if fitting else None
    if during is None:
        entry.checks += told_apart("7.3", at, {each.stretch: each.stretch.discharge_ah for each in fitting}, 0.03)
    if found is None or not found.finished:
        entry.notes.append(
            f"No discharge at {current_a:.4g} A and {at.temperature_c:g} °C runs from a charge "
            f"to {p.min_voltage_v:g} V."
        )
    if found is None:
        return entry, None
    step = found.stretch
    entry.checks += [
        *rules.standard_charge_before(p, step),
        rules.stabilised(step, at.temperature_c),
        starts_full("7.3", step),
        *rules.constant_discharge(p, step, at, integral=integral),
    ]
    if found.finished:
        entry.complete, entry.unrounded = True, step.discharge_ah
        numbers = f"{abs(step.mean_current_a):.5g} A × {step.duration_s / HOUR_S:.5g} h"
        entry.rounded(CAPACITY.key, step.discharge_ah, "7.3", "C = I × t", numbers, "Ah")
        entry.self_heating(step)
        entry.spans.append(step.span("Capacity discharge", [CAPACITY.key]))
    return entry, found


def _fitting(history: History, p: CellParameters, at: Condition, during: Stretch | None) -> list[Discharge]:
    """The discharges that fit the test best: at the temperature, finished, and from a full cell."""
    found = steady_discharges(history, ROLE, current_a=at.current_a or p.standard_current_a, final_voltage_v=p.floor_v)
    found = [
        each
        for each in found
        if (during is None or during.holds(each.stretch))
        and may_be_at(each.stretch, at)
        and not _only_empties(p, each)
        and (each.finished or each.stretch.role or (each.stretch.is_open and each.stretch.charge_before()))
    ]
    return prefer(
        found,
        lambda each: about_at(each.stretch, at.temperature_c),
        lambda each: each.finished,
        lambda each: is_first_load(each.stretch),
        lambda each: _fill_before(p, each) is not Fill.SHORT,
        lambda each: _fill_before(p, each) is not Fill.UNKNOWN,
        lambda each: each.stretch.rested_s()[0] < _STORED_S,
        lambda each: _fill_before(p, each) is Fill.FULL,
    )


def _fill_before(p: CellParameters, found: Discharge) -> Fill:
    charge = found.stretch.charge_before()
    return charge_end(charge, p.ratings()).fill if charge else Fill.UNKNOWN


def _only_empties(p: CellParameters, found: Discharge) -> bool:
    """Whether it is the discharge of 7.2 that comes before the recording's first charge."""
    step = found.stretch
    return (
        not step.role and step.charge_before() is None and step.charge_after() is not None and not seems_full(p, step)
    )


def seems_full(p: CellParameters, discharge: Stretch) -> bool:
    """For a discharge with no charge before it in the file: whether its voltage, or what it gave, shows a full cell."""
    return opens_full(discharge, p.ratings()) or discharge.discharge_ah >= 0.9 * p.rated_capacity_ah


def _locate(history: History, p: CellParameters, at: Condition) -> Stretch | None:
    steps = [each.stretch for each in _fitting(history, p, at, None) if each.finished]
    # One that went on after a pause is a test at this condition too, though an invalid one.
    steps = [step for step in steps if is_first_load(step) or step.segments.after_pause[0]]
    return next((step for step in reversed(steps) if shown_at(step, at.temperature_c)), None)


@from_history
def evaluate(history: History, p: CapacityParameters) -> Evaluation:
    matrix = conditions_in(history, p, p.matrix, partial(_locate, history, p))
    found = [find_capacity(history, p, at)[0] for at in matrix]
    if any(at.current_a for at in matrix):
        for entry in found:
            entry.at = replace(entry.at, current_a=entry.at.current_a or p.standard_current_a)
    if p.larger_scatter:
        found[0].notes.append("At the selective current, the results scatter more than at It / 3 and It.")
    evaluation = per_condition.evaluation_of(found, PROCEDURE.results, as_lists=p.conditions == "all")
    return replace(evaluation, charts=per_condition.charts_of(found, CAPACITY))


PROCEDURE: Procedure[CapacityParameters] = Procedure(
    id="iec62660-1-capacity",
    title="Capacity",
    clause="7.3",
    summary="At 25, 0 and 45 °C: charge at room temperature, stabilise, and discharge at the standard current.",
    parameters=CapacityParameters,
    results=(CAPACITY, per_condition.TEMPERATURE, per_condition.CURRENT, per_condition.PEAK_TEMPERATURE),
    plan=plan,
    evaluate=evaluate,
    example=examples.cell,
    roles={ROLE: "The discharge that measures the capacity"},
    checklist=checklists.SET_UP,
)
