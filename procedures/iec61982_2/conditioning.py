"""4.1: the 3 h capacity test of IEC 61982-1, with ten cycles to reach the rated capacity."""

from dataclasses import replace

from procedures.analysis.evaluating import from_history
from procedures.checklist import Conditional
from procedures.evaluation import Evaluation
from procedures.history import History
from procedures.iec61982_1.capacity_cycles import RESULTS, ROLES, CycleParameters, Rules, evaluate_cycles, plan_cycles
from procedures.iec61982_1.conditions import REST_S
from procedures.iec61982_1.examples import table1_example
from procedures.iec61982_1.plans import Bench
from procedures.procedure import Procedure
from procedures.steps import Plan

CHECKLIST = (
    Conditional(
        "The temperature probe is in the electrolyte, or where the surface follows it most closely (3.2).",
        text_if_sealed="The temperature probe is where the surface follows the cell's inside most closely (3.2).",
    ),
    "The voltage is sensed at the terminals.",
)
_READING = (
    "Unless they were set, IEC 61982-1 (Table 1) supplies Annex A's final voltage and its 25 °C. "
    "The capacity is corrected to the test temperature, and 4.3.1 of IEC 61982-1 applies."
)


def _rules(p: CycleParameters) -> Rules:
    return Rules(
        max_cycles=10,
        reference_c=p.test_temperature_c,
        charge_clause="3.5",
        rest_clause="3.5",
        temperature_clause="4.3.1 of IEC 61982-1",
        discharge_clause="4.1.1",
        requirement_clause="4.1.2",
    )


def plan(p: CycleParameters) -> Plan[None]:
    yield from plan_cycles(p, _rules(p), Bench(p))


@from_history
def evaluate(history: History, p: CycleParameters) -> Evaluation:
    evaluation = evaluate_cycles(history, p, _rules(p))
    return replace(evaluation, readings=[*evaluation.readings, _READING])


PROCEDURE = Procedure(
    id="iec61982-2-conditioning",
    title="Conditioning to the rated capacity",
    clause="4.1",
    summary="Charge, rest 1 to 4 h and discharge at Cn / 3 h, until the rated capacity is reached or 10 cycles are "
    "done.",
    parameters=CycleParameters,
    results=RESULTS,
    plan=plan,
    evaluate=evaluate,
    example=table1_example,
    roles=ROLES,
    checklist=("Any conditioning that the maker specifies has been done (4.1.2).", *CHECKLIST),
    correction_per_k=lambda p: _rules(p).lambda_per_k(p),
    max_rest_s=REST_S[1],
)
