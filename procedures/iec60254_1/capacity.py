"""5.2: capacity at the five-hour rate."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated

from pydantic import Field

from procedures.analysis.capacity_attempts import capacity_attempts, deep, may_be_as_received, within_cycles
from procedures.analysis.conditions import not_given_up
from procedures.analysis.evaluating import ambiguous, from_history
from procedures.checks import Check
from procedures.evaluation import Chart, Column, Evaluation, Line, Table, Value
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge
from procedures.iec60254_1 import common
from procedures.iec60254_1.five_hour import (
    LAMBDA_PER_K,
    REST_S,
    Capacity,
    conditions_of,
    measure,
    prepare,
)
from procedures.judging import at_least, condition, fold, requirement, within
from procedures.parameters import About, Source
from procedures.plans.repeating import GaveUp
from procedures.procedure import Procedure, Result
from procedures.steps import Plan

ROLE = "capacity"
FIRST_CYCLE_SHARE = 0.85


class CapacityParameters(common.LeadAcidParameters):
    max_cycles: Annotated[int, Field(ge=1, le=100), About("Cycles allowed to reach CN", "", Source.DEVIATION)] = 10


def decided(capacities_ah: Sequence[float], p: CapacityParameters) -> bool:
    """5.2.8: CN is reached, or can no longer be reached in the way required."""
    return bool(capacities_ah) and (
        within(capacities_ah[-1], p.nominal_capacity_ah)
        or not within(capacities_ah[0], FIRST_CYCLE_SHARE * p.nominal_capacity_ah)
        or len(capacities_ah) >= p.max_cycles
    )


def plan(p: CapacityParameters) -> Plan[None]:
    yield from common.inspect_electrolyte(p)
    capacities_ah: list[float] = []
    with suppress(GaveUp):
        while not decided(capacities_ah, p):
            capacities_ah.append((yield from measure(p, ROLE, partial(prepare, p))))
    yield from common.recharge(p)


@from_history
def evaluate(history: History, p: CapacityParameters) -> Evaluation:
    attempts, spoiled = capacity_attempts(history, ROLE, p.nominal_current_a, p.cutoff_voltage_v * p.cells)
    cycles: list[Capacity] = []
    conditions = []
    complete = False
    for found in attempts:
        conditions.append(conditions_of(found.stretch, p))
        if found.finished:
            cycles.append(Capacity.of(found.stretch, p))
        if complete := decided([cycle.actual_ah for cycle in cycles], p):
            break
    keys = ("actual_capacity_ah", "capacity_ah")
    return Evaluation(
        checks=[
            *fold(conditions),
            *not_given_up("5.2.3", history, ROLE),
            *_first_cycle_is_known(attempts, spoiled, p),
            *within_cycles("5.2.8", spoiled, [cycle.stretch for cycle in cycles], p.max_cycles),
            *_requirements(cycles, complete, p),
        ],
        complete=complete,
        results=_results(cycles),
        formulas=cycles[-1].formulas() if cycles else (),
        tables=[_table(cycles, p)] if cycles else (),
        spans=[c.stretch.span(f"Discharge {n}", keys if n == len(cycles) else ()) for n, c in enumerate(cycles, 1)],
        charts=[_chart(cycles, p)] if len(cycles) > 1 else (),
        notes=common.electrolyte_notes(history),
        readings=[common.STEADY_READING],
    )


def _first_cycle_is_known(
    attempts: Sequence[Discharge], spoiled: Sequence[Stretch], p: CapacityParameters
) -> list[Check]:
    """5.2.8 has a limit for the first cycle, so it matters which one that is."""
    first_ah = FIRST_CYCLE_SHARE * p.nominal_capacity_ah
    if may_be_as_received(attempts) and not within(Capacity.of(attempts[0].stretch, p).actual_ah, first_ah):
        why = "The first discharge comes before any charge, so it may be the first cycle or only empty the battery"
        return [ambiguous("5.2.8", why, [attempts[0].stretch])]
    if attempts and (earlier := deep(spoiled, attempts[0].stretch)):
        first = Capacity.of(earlier[0], p)
        text, limit = "The first cycle's discharge is finished", f"or has given {first_ah:.5g} Ah when it stops"
        met = within(first.actual_ah, first_ah)
        measured = (
            f"broken off or paused, with {first.actual_ah:.5g} Ah at {first.stretch.end_voltage_v / p.cells:.3f} V"
        )
        return [condition("5.2.5", text, met, limit=limit, measured=measured, at_s=first.stretch.end_s)]
    return []


def _requirements(cycles: Sequence[Capacity], complete: bool, p: CapacityParameters) -> list[Check]:
    first_text, first_ah = "Ca reaches 0.85 CN in the first cycle", FIRST_CYCLE_SHARE * p.nominal_capacity_ah
    full_text, full_ah = f"Ca reaches CN within {p.max_cycles} cycles", p.nominal_capacity_ah
    if not cycles:
        return [
            requirement(
                "5.2.8", text, None, limit=f"≥ {minimum_ah:.5g} Ah", measured="no discharge has reached the cut-off"
            )
            for text, minimum_ah in ((first_text, first_ah), (full_text, full_ah))
        ]
    best = max(cycles, key=lambda cycle: cycle.actual_ah)
    first = at_least(
        "5.2.8", first_text, "actual_capacity_ah", cycles[0].actual_ah, first_ah, "Ah", at_s=cycles[0].stretch.end_s
    )
    if within(best.actual_ah, full_ah) or len(cycles) >= p.max_cycles:
        return [
            first,
            at_least("5.2.8", full_text, "actual_capacity_ah", best.actual_ah, full_ah, "Ah", at_s=best.stretch.end_s),
        ]
    so_far = f"{best.actual_ah:.5g} Ah at best, after {len(cycles)} of {p.max_cycles} cycles"
    # Once the first cycle has failed the battery, the later ones are never run, and there is nothing to verify.
    return (
        [first]
        if complete
        else [first, requirement("5.2.8", full_text, None, limit=f"≥ {full_ah:.5g} Ah", measured=so_far)]
    )


def _results(cycles: Sequence[Capacity]) -> dict[str, Value]:
    if not cycles:
        return {}
    return {
        "actual_capacity_ah": cycles[-1].actual_ah,
        "capacity_ah": cycles[-1].uncorrected_ah,
        "initial_temperature_c": cycles[-1].t0_c,
        "cycle_count": len(cycles),
        "cycle_capacities_ah": [cycle.actual_ah for cycle in cycles],
    }


def _table(cycles: Sequence[Capacity], p: CapacityParameters) -> Table:
    rows = [(number, *cycle.row(p)) for number, cycle in enumerate(cycles, 1)]
    return Table("cycles", "Capacity by cycle", [Column("cycle", "Cycle"), *Capacity.COLUMNS], rows)


def _chart(cycles: Sequence[Capacity], p: CapacityParameters) -> Chart:
    line = Line("Ca", list(range(1, len(cycles) + 1)), [cycle.actual_ah for cycle in cycles])
    return Chart("capacity_by_cycle", "Capacity by cycle", "Cycle", "Capacity / Ah", [line], p.nominal_capacity_ah)


PROCEDURE = Procedure(
    id=common.CAPACITY_TEST,
    title="Capacity",
    clause="5.2",
    summary="Charge, rest and discharge at the five-hour current to 1.70 V per cell, "
    "until the corrected capacity reaches CN or ten cycles are done.",
    parameters=CapacityParameters,
    results=(
        Result("actual_capacity_ah", "Actual capacity Ca", "Ah", "capacity"),
        Result("capacity_ah", "Uncorrected capacity C", "Ah", "capacity", uncorrected=True),
        Result("initial_temperature_c", "Initial temperature t0", "°C"),
        Result("cycle_count", "Cycles"),
        Result("cycle_capacities_ah", "Ca of each cycle", "Ah", "capacity"),
    ),
    plan=plan,
    evaluate=evaluate,
    example=common.example,
    roles={ROLE: "A discharge at IN to the cut-off"},
    checklist=(common.UNUSED, *common.CHECKLIST),
    max_rest_s=REST_S[1],
    correction_per_k=lambda p: LAMBDA_PER_K,
)
