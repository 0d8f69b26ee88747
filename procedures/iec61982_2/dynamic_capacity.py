"""4.2: the dynamic capacity, Cda without regenerative charge and Cdar with it."""

from procedures.analysis.conditions import is_first_load, not_given_up
from procedures.analysis.evaluating import from_history
from procedures.evaluation import Evaluation, Formula
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge
from procedures.history.temperatures import extremes
from procedures.iec61982_1.conditions import REST_S, TYPE_TEST_TOLERANCE_K
from procedures.iec61982_1.plans import Bench
from procedures.iec61982_2.conditioning import CHECKLIST
from procedures.iec61982_2.discharge import (
    FULL,
    TOLERANCE_READING,
    capacity_ah,
    conditioned,
    delivered_ah,
    discharge_conditions,
    full_discharge,
    has_this_micro_cycle,
    micro_cycle_runs,
    rested_at_test_temperature,
    slow_log_notes,
)
from procedures.iec61982_2.parameters import CONDITIONED, CONDITIONING, DynamicParameters, example
from procedures.judging import prefer, within
from procedures.procedure import Procedure, Result
from procedures.steps import HOUR_S, Plan

READINGS = (TOLERANCE_READING, "The rest is at the test temperature if it ends within ± 5 K of it.")


def plan(p: DynamicParameters) -> Plan[None]:
    bench = Bench.for_type_test(p)
    yield from bench.run(lambda: bench.cycle(full_discharge(p)))


@from_history
def evaluate(history: History, p: DynamicParameters) -> Evaluation:
    checks = [conditioned(p), *not_given_up(p.cycle_clause, history, FULL)]
    notes = [p.annex_a_note]
    found = _discharge(history, p)
    if found is None:
        return Evaluation(checks=checks, complete=False, notes=[*notes, "There is no run of micro-cycles at Idh."])

    run = found.stretch
    checks += [*discharge_conditions(run, p), rested_at_test_temperature(run, p)]
    notes += [*slow_log_notes(run, p), *_temperature_notes(run, p)]
    if not found.finished:
        notes.append(f"The discharge has not reached Uf; it has given {run.net_discharge_ah:.5g} Ah so far.")
        return Evaluation(checks=checks, complete=False, notes=notes, readings=READINGS)
    return Evaluation(
        checks=checks,
        complete=True,
        results={"dynamic_capacity_ah": capacity_ah(run, p), "duration_h": run.duration_s / HOUR_S},
        formulas=[_formula(run, p)],
        spans=[run.span("Dynamic discharge", ["dynamic_capacity_ah", "duration_h"])],
        notes=notes,
        readings=READINGS,
    )


def _discharge(history: History, p: DynamicParameters) -> Discharge | None:
    """The first run that reaches Uf, or else the latest. A file may hold one with and one without regeneration."""
    runs = history.find([FULL], lambda: micro_cycle_runs(history, p))
    found = [
        Discharge.to_voltage(run, p.terminal_end_voltage_v)
        for run in prefer(runs, lambda run: has_this_micro_cycle(run, p))
    ]
    found = prefer(found, lambda each: each.finished and is_first_load(each.stretch))  # a paused run may be repeated
    return next((each for each in found if each.finished), found[-1] if found else None)


def _temperature_notes(run: Stretch, p: DynamicParameters) -> list[str]:
    found = extremes(run)
    if not found or all(within(value, *p.around_test_temperature(TYPE_TEST_TOLERANCE_K)) for value in found):
        return []
    return [
        f"The battery was at {found[0]:.1f} to {found[1]:.1f} °C. This standard allows that, but a type test of "
        "IEC 61982-1 (4.3.1, 5.3) would have to stay within ± 5 K."
    ]


def _formula(run: Stretch, p: DynamicParameters) -> Formula:
    out_ah, back_ah = delivered_ah(run, p)
    if not p.regen_a:
        return Formula("4.2.4.1", "Cda = Q(out)", f"Cda = {out_ah - back_ah:.5g} Ah")
    worked = f"Cdar = {out_ah:.5g} Ah − {back_ah:.5g} Ah = {out_ah - back_ah:.5g} Ah"
    return Formula("4.2.4.2", "Cdar = Q(out) − Q(regenerated)", worked)


PROCEDURE = Procedure(
    id="iec61982-2-dynamic-capacity",
    title="Dynamic capacity",
    clause="4.2",
    summary="From full charge, repeat a 60 s micro-cycle of high and low current, with or without a regenerative "
    "pulse, until the voltage reaches Uf.",
    parameters=DynamicParameters,
    results=(
        Result("dynamic_capacity_ah", "Dynamic capacity Cda or Cdar", "Ah", "capacity"),
        Result("duration_h", "Duration", "h"),
    ),
    plan=plan,
    evaluate=evaluate,
    example=example,
    roles={FULL: "The run of micro-cycles down to Uf"},
    checklist=CHECKLIST,
    needs_passed=(CONDITIONING,),
    carries=(CONDITIONED,),
    max_rest_s=REST_S[1],
)
