"""7.9.2.1: efficiency of a normal charge."""

from functools import partial

from procedures.analysis.evaluating import from_history
from procedures.evaluation import Evaluation
from procedures.history import History, Stretch
from procedures.iec62660_1 import checklists, cycles, examples
from procedures.iec62660_1.conditions import Condition
from procedures.iec62660_1.parameters import RoomParameters, Waits
from procedures.iec62660_1.preparation import whole_test
from procedures.procedure import Procedure
from procedures.steps import Plan

CLAUSE = "7.9.2.1"
_SOCS_PCT = (100.0, 70.0)


class EfficiencyParameters(Waits, RoomParameters):
    pass


@whole_test
def plan(p: EfficiencyParameters) -> Plan[None]:
    yield from cycles.open_test(p, p.test_temperature_c, cycles.OPENING_REST_H)
    for soc_pct in _SOCS_PCT:
        at = Condition(p.test_temperature_c, soc_pct)
        yield from cycles.measure_cycle(p, at, partial(cycles.makers_charge, p, at))


@from_history
def evaluate(history: History, p: EfficiencyParameters) -> Evaluation:
    full, part = (Condition(p.test_temperature_c, soc_pct) for soc_pct in _SOCS_PCT)
    measured = [cycles.Measured(full), cycles.Measured(part, is_plainly=partial(_is_part_charge, p))]
    found = cycles.judge_test(p, CLAUSE, cycles.cycles_of(history, p), measured, cycles.OPENING_REST_H)
    return cycles.efficiency_evaluation(history, CLAUSE, found)


def _is_part_charge(p: EfficiencyParameters, charge: Stretch) -> bool:
    return abs(100 * charge.charge_ah / p.rated_capacity_ah - _SOCS_PCT[-1]) < 8


PROCEDURE: Procedure[EfficiencyParameters] = Procedure(
    id="iec62660-1-efficiency",
    title="Energy efficiency",
    clause=CLAUSE,
    summary="At 25 °C: charge and empty the cell. Two cycles follow, charged by the maker's method to 100 % and "
    "to 70 % SOC, with 4 h of rest before and after each charge.",
    parameters=EfficiencyParameters,
    results=cycles.RESULTS,
    plan=plan,
    evaluate=evaluate,
    example=examples.cell,
    roles=cycles.ROLES,
    checklist=checklists.SET_UP,
)
