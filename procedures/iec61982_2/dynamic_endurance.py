"""4.3: cycles of micro-cycles, until the dynamic capacity is down to 80 %."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from procedures.analysis.conditions import not_given_up
from procedures.analysis.evaluating import from_history, uncounted
from procedures.analysis.temperatures import surroundings_throughout
from procedures.checklist import Conditional
from procedures.checks import Check
from procedures.errors import InputError
from procedures.evaluation import Chart, Column, Evaluation, Formula, Life, Line, Table
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge, has_emptied
from procedures.history.history import rejoined
from procedures.history.profiles import with_pauses
from procedures.iec61982_1.conditions import MIN_CELLS, REST_S
from procedures.iec61982_1.endurance import COUNT_READING, COUNT_RESULTS, SHARE, Endurance
from procedures.iec61982_1.examples import endurance_example
from procedures.iec61982_2 import conditioning, dynamic_capacity
from procedures.iec61982_2.discharge import (
    FULL,
    TOLERANCE_READING,
    capacity_ah,
    conditioned,
    discharge_conditions,
    has_this_micro_cycle,
    micro_cycle_runs,
    rested_at_test_temperature,
    slow_log_notes,
)
from procedures.iec61982_2.endurance_cycles import (
    Cycle,
    FirstTest,
    checks_on_schedule,
    cycles_of,
    preference_notes,
    ran_its_time,
    recharged_in_time,
    reconditioning_spaced,
)
from procedures.iec61982_2.endurance_plan import (
    CHECK,
    CHECK_INTERVAL,
    RECONDITIONING,
    TIMED,
    DynamicEnduranceParameters,
    plan,
)
from procedures.iec61982_2.parameters import CONDITIONED, CONDITIONING, MICRO_CYCLE_S, example
from procedures.judging import condition, fold
from procedures.procedure import Carry, Procedure, Result
from procedures.steps import HOUR_S

BATH_TOLERANCE_K = 2.0
READINGS = (
    TOLERANCE_READING,
    "Reaching Uf with at most 80 % of the first dynamic capacity makes a cycle low, be it a check or a timed "
    "discharge. Our plan follows it with a full check at once; the standard does not demand that.",
    "A timed discharge that is paused and goes on counts, without the pause.",
    "Checks count as cycles. The first dynamic capacity test and any reconditioning do not.",
    COUNT_READING,
)


@from_history
def evaluate(history: History, p: DynamicEnduranceParameters) -> Evaluation:
    checks = [conditioned(p), *_set_up(p), *not_given_up("4.3.4.5", history, FULL, CHECK)]
    notes = [p.annex_a_note]
    opening, runs = _runs(history, p)
    first, first_checks = _first_test(opening, p)
    if first is None:
        checks += [*first_checks, *Endurance([], p.declared_cycles).requirements("4.3.4.7")]
        return Evaluation(checks=checks, complete=False, notes=[*notes, "There is no first dynamic capacity yet."])

    cycles, under_way = cycles_of(runs, first, p)
    endurance = Endurance([cycle.is_low for cycle in cycles], p.declared_cycles)
    groups = [
        [*_conditions(cycle.stretch, p, ageing=not cycle.is_check), *ran_its_time(cycle, first, p)] for cycle in cycles
    ]
    # No result rests on the recharge after the last cycle.
    for group, cycle in zip(groups, cycles if under_way else cycles[:-1], strict=False):
        group += recharged_in_time(cycle)
    groups += [_conditions(under_way, p, ageing=True)] if under_way else []
    names = ["the first test", *(f"cycle {number}" for number in range(1, len(groups) + 1))]
    checks += fold([first_checks, *groups], "discharge", names)
    if groups:
        cycling = runs[0].through(under_way or cycles[-1].whole)
        bath_c = p.around_test_temperature(BATH_TOLERANCE_K)
        checks.append(surroundings_throughout("3.4", cycling, bath_c, of="the cycling"))
    checks += [checks_on_schedule(cycles), reconditioning_spaced(history, cycles), *endurance.requirements("4.3.4.7")]
    notes += [*endurance.notes, *preference_notes(cycles), *(slow_log_notes(cycles[0].stretch, p) if cycles else ())]
    notes += uncounted(history, [opening, under_way, *(cycle.whole for cycle in cycles)])
    spans = (
        [Discharge.to_voltage(opening, p.terminal_end_voltage_v).stretch.span("First dynamic capacity test")]
        if opening
        else []
    )
    evaluation = Evaluation(checks=checks, complete=endurance.decided, spans=spans, notes=notes, readings=READINGS)
    return _with_results(evaluation, cycles, first, endurance)


def _set_up(p: DynamicEnduranceParameters) -> list[Check]:
    cooling = p.cooling or "the cooling method was not stated"
    return [
        condition("4.4.5", "Cells in series", p.cells >= MIN_CELLS, limit=f"≥ {MIN_CELLS}", measured=str(p.cells)),
        condition("3.4", "The cooling method is recorded", True if p.cooling else None, measured=cooling),
    ]


def _runs(history: History, p: DynamicEnduranceParameters) -> tuple[Stretch | None, list[Stretch]]:
    """The first dynamic capacity test, if the recording holds one, and the cycles."""
    final_v = p.terminal_end_voltage_v

    def seen() -> list[Stretch]:
        runs = rejoined(micro_cycle_runs(history, p), lambda earlier, later: not has_emptied(earlier, final_v))
        # Cda and Cdar may both have been measured first.
        leading = next((index for index, run in enumerate(runs) if not has_emptied(run, final_v)), len(runs))
        others = [run for run in runs[:leading] if not has_this_micro_cycle(run, p)]
        runs = [run for run in runs if run not in others] or runs
        return [with_pauses(run, p.pulses()) for run in runs]

    runs = history.find([FULL, TIMED, CHECK], seen)
    if not runs:
        return None, []
    if runs[0].role:
        opens = runs[0].role == FULL
    elif p.duration_h:
        opens = runs[0].running_s > 0.95 * p.duration_h * HOUR_S
    elif not (opens := len(runs) == 1 or Discharge.to_voltage(runs[0], final_v).finished):
        message = "The file does not begin with a dynamic capacity test; set dynamic_capacity_ah and duration_h."
        raise InputError(message, field="dynamic_capacity_ah")
    return (runs[0], runs[1:]) if opens else (None, runs)


def _first_test(opening: Stretch | None, p: DynamicEnduranceParameters) -> tuple[FirstTest | None, list[Check]]:
    if p.dynamic_capacity_ah and p.duration_h:
        return FirstTest(p.dynamic_capacity_ah, p.duration_h * HOUR_S), []
    if opening is None:
        return None, []
    found = Discharge.to_voltage(opening, p.terminal_end_voltage_v)
    run, checks = found.stretch, [*_conditions(found.stretch, p), rested_at_test_temperature(found.stretch, p)]
    if not found.finished:
        return None, checks
    usable = run.duration_s >= MICRO_CYCLE_S
    text, measured = "The first dynamic capacity test outlasts a micro-cycle", f"{run.duration_s:.0f} s"
    checks.append(condition("4.3.1", text, usable, measured=measured, at_s=run.end_s))
    return FirstTest(capacity_ah(run, p), run.duration_s) if usable else None, checks


def _conditions(run: Stretch, p: DynamicEnduranceParameters, *, ageing: bool = False) -> list[Check]:
    return discharge_conditions(run, p, rest_clause="3.5, 4.3.4.2", ageing=ageing)


def _with_results(
    evaluation: Evaluation, cycles: Sequence[Cycle], first: FirstTest, endurance: Endurance
) -> Evaluation:
    capacities_ah = [cycle.capacity_ah for cycle in cycles]
    checked = [number for number, cycle in enumerate(cycles, 1) if cycle.is_check]
    checks_ah = [capacities_ah[number - 1] for number in checked]
    limit_ah, count = SHARE * first.capacity_ah, len(cycles)
    due = count + 1 if cycles and cycles[-1].is_low else (count // CHECK_INTERVAL + 1) * CHECK_INTERVAL
    life = Life(
        age_unit="cycles",
        age=count,
        target_age=endurance.declared_cycles,
        next_check_age=None if endurance.ended else due,
        check_ages=[0, *checked],
        check_values=[first.capacity_ah, *checks_ah],
        value_title="Dynamic capacity / Ah",
        end_of_life_value=limit_ah,
    )
    shown = {number: cycle for number, cycle in enumerate(cycles, 1) if cycle.is_check or cycle.is_low}
    kinds = {n: ("check" if c.is_check else "timed") + (", low" if c.is_low else "") for n, c in shown.items()}
    columns = (
        Column("cycle", "Cycle"),
        Column("kind", "Kind"),
        Column("capacity_ah", "Capacity", "Ah"),
        Column("share_pct", "Of the first", "%"),
    )
    rows = [(n, kinds[n], capacities_ah[n - 1], 100 * capacities_ah[n - 1] / first.capacity_ah) for n in shown]
    lines = [
        Line("Checks", life.check_ages, life.check_values),
        Line("All cycles", [*range(1, count + 1)], capacities_ah),
    ]
    hours = first.duration_s / HOUR_S
    return replace(
        evaluation,
        results={
            **endurance.results,
            "cumulative_capacity_ah": float(sum(capacities_ah)),
            "initial_capacity_ah": first.capacity_ah,
            "cycle_capacities_ah": capacities_ah,
            "check_capacities_ah": checks_ah,
        },
        formulas=[
            Formula("4.3.2", "t(cycle) = 0.8 t0", f"t(cycle) = 0.8 × {hours:.5g} h = {SHARE * hours:.5g} h"),
            Formula("4.3.4.7", "C(low) = 0.8 C0", f"C(low) = 0.8 × {first.capacity_ah:.5g} Ah = {limit_ah:.5g} Ah"),
        ],
        tables=[Table("checks", "Checks and low cycles", columns, rows)],
        spans=[*evaluation.spans, *(cycle.stretch.span(f"Cycle {n} ({kinds[n]})") for n, cycle in shown.items())],
        charts=[Chart("dynamic_capacities", "Capacity by cycle", "Cycle", life.value_title, lines, limit_ah)],
        life=life,
    )


def _example(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    return example(settings) | endurance_example(settings, sample_period_s=5) | {"cooling": "water"}


PROCEDURE = Procedure(
    id="iec61982-2-dynamic-endurance",
    title="Dynamic endurance",
    clause="4.3",
    summary="Repeat charge, rest and micro-cycles for 80 % of the first dynamic discharge's duration, with a full "
    "check every 50 cycles, until two cycles in a row give at most 80 % of the first capacity.",
    parameters=DynamicEnduranceParameters,
    results=(
        *COUNT_RESULTS,
        Result("cumulative_capacity_ah", "Cumulative capacity", "Ah", "capacity"),
        Result("initial_capacity_ah", "First dynamic capacity", "Ah", "capacity"),
        Result("cycle_capacities_ah", "Capacity of each cycle", "Ah", "capacity"),
        Result("check_capacities_ah", "Capacity at each check", "Ah", "capacity"),
    ),
    plan=plan,
    evaluate=evaluate,
    example=_example,
    roles={
        FULL: "The first dynamic capacity test",
        TIMED: "A timed discharge",
        CHECK: "A full dynamic capacity test between them",
        RECONDITIONING: "The maker's reconditioning discharge",
    },
    checklist=(
        *conditioning.CHECKLIST,
        "The cells are of one type and connected in series (4.4.5).",
        "The bath or the air circulates well around the cells, and the ambient probe is in it (3.4).",
        Conditional(
            "The electrolyte level, if it can be topped up, will be kept within the maker's limits (3.4).", vented=True
        ),
    ),
    needs_passed=(CONDITIONING,),
    carries=(
        CONDITIONED,
        Carry("dynamic_capacity_ah", dynamic_capacity.PROCEDURE.id, "dynamic_capacity_ah"),
        Carry("duration_h", dynamic_capacity.PROCEDURE.id, "duration_h"),
    ),
    max_rest_s=REST_S[1],
    destructive=True,
    min_cells=MIN_CELLS,
)
