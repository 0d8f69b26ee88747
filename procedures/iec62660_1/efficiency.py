"""7.9.2.1: efficiency of a normal charge."""

from functools import partial

from procedures.analysis.timeline import Timeline
from procedures.evaluation import Evaluation
from procedures.iec62660_1 import checklists, cycles, examples
from procedures.iec62660_1.conditions import Condition
from procedures.iec62660_1.parameters import RoomParameters
from procedures.iec62660_1.preparation import whole_test
from procedures.procedure import Procedure
from procedures.recording import Recording
from procedures.steps import Plan

CLAUSE = "7.9.2.1"
_SOCS_PCT = (100.0, 70.0)


@whole_test
def plan(p: RoomParameters) -> Plan[None]:
    yield from cycles.open_test(p, p.test_temperature_c, cycles.OPENING_REST_H)
    for soc_pct in _SOCS_PCT:
        at = Condition(p.test_temperature_c, soc_pct)
        yield from cycles.measure_cycle(p, at, partial(cycles.makers_charge, p, at))


def evaluate(recording: Recording, p: RoomParameters) -> Evaluation:
    timeline = Timeline(recording, p.rated_capacity_ah)
    opening, measured = cycles.opening_and_measured(
        timeline, p, [lambda cycle: True, lambda cycle: cycle.charged_pct(p) < 85], ends_part_charged=True
    )
    found = [
        cycles.judge_cycle(p, CLAUSE, Condition(p.test_temperature_c, soc_pct), cycle)
        for soc_pct, cycle in zip(_SOCS_PCT, [*measured, None, None], strict=False)
    ]
    found[0].checks[:0] = cycles.opening_checks(p, CLAUSE, opening, p.test_temperature_c, cycles.OPENING_REST_H)
    return cycles.efficiency_evaluation(timeline, CLAUSE, found)


PROCEDURE: Procedure[RoomParameters] = Procedure(
    id="iec62660-1-efficiency",
    title="Energy efficiency",
    clause=CLAUSE,
    summary="At 25 °C: charge and empty the cell. Two cycles follow, charged by the maker's method to 100 % and "
    "to 70 % SOC, with 4 h of rest before and after each charge.",
    parameters=RoomParameters,
    results=cycles.RESULTS,
    plan=plan,
    evaluate=evaluate,
    example=examples.cell,
    roles=cycles.ROLES,
    checklist=checklists.SET_UP,
)
