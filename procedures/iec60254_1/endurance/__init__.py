"""5.5: endurance in cycles."""

from collections.abc import Mapping
from typing import Any

from procedures.iec60254_1 import common
from procedures.iec60254_1.endurance import evaluation, plan
from procedures.iec60254_1.endurance.parameters import CHECK, CYCLE, MIN_CELLS, RECHARGE, EnduranceParameters
from procedures.iec60254_1.five_hour import LAMBDA_PER_K
from procedures.plans.examples import example_cycles
from procedures.procedure import Procedure, Result


def _example(given: Mapping[str, Any]) -> dict[str, Any]:
    actual_ah = round(1.02 * common.example_capacity_ah(given), 6)
    return {**common.example(given), "declared_cycles": example_cycles(given, 300), "actual_capacity_ah": actual_ah}


PROCEDURE = Procedure(
    id="iec60254-1-endurance",
    title="Cyclic endurance",
    clause="5.5",
    summary="Cycle at 33 to 43 °C with a capacity test after every 50 cycles, "
    "until two tests in a row give less than 0.8 CN.",
    parameters=EnduranceParameters,
    results=(
        Result("endurance_cycles", "Endurance", "cycles"),
        Result("endurance_basis", "Basis of the endurance", only_in_data=True),
        Result("cycle_count", "Cycles done"),
        Result("check_capacities_ah", "Ca after each series", "Ah", "capacity"),
    ),
    plan=plan.plan,
    evaluate=evaluation.evaluate,
    example=_example,
    roles={
        CYCLE: "A cycle's timed discharge",
        RECHARGE: "A cycle's recharge",
        CHECK: "The capacity discharge after a series",
    },
    checklist=(*common.CHECKLIST, "The cells are packed so that they keep the size they have in a battery (5.1.2)."),
    correction_per_k=lambda p: LAMBDA_PER_K,
    needs_passed=(common.CAPACITY_TEST,),
    carries=(common.CARRY_CAPACITY,),
    destructive=True,
    min_cells=MIN_CELLS,
)
