"""5.2: rated capacity, at the 3 h rate or at another of Table 1."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from procedures.analysis.evaluating import from_history
from procedures.charge_methods import Positive
from procedures.evaluation import Evaluation
from procedures.history import History
from procedures.iec61982_1.capacity_cycles import RESULTS, ROLES, CycleParameters, Rules, evaluate_cycles, plan_cycles
from procedures.iec61982_1.conditions import (
    CHECKLIST,
    MIN_CELLS,
    MIN_MONOBLOCS,
    REST_S,
    TYPE_TEST_TOLERANCE_K,
    enough_samples,
)
from procedures.iec61982_1.examples import table1_example
from procedures.iec61982_1.parameters import Part1Parameters
from procedures.iec61982_1.plans import Bench
from procedures.iec61982_1.table1 import RATED_RATE_H, REFERENCE_TEMPERATURE_C
from procedures.parameters import About, Source
from procedures.plans.examples import number_in
from procedures.procedure import Procedure
from procedures.steps import Plan

_RATED = Rules(
    max_cycles=20,
    reference_c=REFERENCE_TEMPERATURE_C,
    charge_clause="5.1",
    rest_clause="4.3.1",
    temperature_clause="4.3.1",
    discharge_clause="5.2.1",
    requirement_clause="5.2.1",
)
_EXTRA_TEMPERATURE = replace(_RATED, max_cycles=1, reference_c=None)
_EXTRA_READING = "At an extra test temperature (5.2.2) there is one discharge, no correction and no requirement."
_RATING_BY_RATE = {5: "five_hour_capacity_ah", 1: "one_hour_capacity_ah", 0.5: "half_hour_capacity_ah"}


def _number_from_text(value: Any) -> Any:
    with suppress(TypeError, ValueError):
        return int(float(value)) if float(value).is_integer() else float(value)
    return value


class CapacityParameters(CycleParameters, Part1Parameters):
    rated_capacity_ah: Annotated[
        Positive, About("Declared capacity at this rate", "Ah", Source.RATING, "At the 3 h rate this is Cn.")
    ]
    rate_h: Annotated[Literal[3, 5, 1, 0.5], BeforeValidator(_number_from_text), About("Rate", "h")] = 3  # type: ignore[valid-type]
    three_hour_capacity_ah: Annotated[
        Positive | None, About("Rated capacity Cn", "Ah", Source.RATING, "At another rate, it scales the charge.")
    ] = None

    @classmethod
    def rate_in(cls, settings: Mapping[str, Any]) -> float:
        return number_in(settings, "rate_h", RATED_RATE_H)

    @classmethod
    def rating_keys(cls, settings: Mapping[str, Any]) -> dict[str, str]:
        keys = super().rating_keys(settings)
        del keys["three_hour_capacity_ah"]
        if key := _RATING_BY_RATE.get(cls.rate_in(settings)):
            keys |= {"rated_capacity_ah": key, "three_hour_capacity_ah": "rated_capacity_ah"}
        return keys

    @property
    def rules(self) -> Rules:
        is_rated = abs(self.test_temperature_c - REFERENCE_TEMPERATURE_C) <= TYPE_TEST_TOLERANCE_K
        return _RATED if is_rated else _EXTRA_TEMPERATURE


def plan(p: CapacityParameters) -> Plan[None]:
    yield from plan_cycles(p, p.rules, Bench.for_type_test(p))


@from_history
def evaluate(history: History, p: CapacityParameters) -> Evaluation:
    evaluation = evaluate_cycles(history, p, p.rules)
    readings = [*evaluation.readings, *([] if p.rules is _RATED else [_EXTRA_READING])]
    return replace(evaluation, checks=[enough_samples(p), *evaluation.checks], readings=readings)


PROCEDURE = Procedure(
    id="iec61982-1-capacity",
    title="Rated capacity",
    clause="5.2",
    summary="Charge, rest 1 to 4 h and discharge at constant current to the final voltage of Table 1, until the "
    "declared capacity is reached or 20 cycles are done. At an extra temperature, one discharge.",
    parameters=CapacityParameters,
    results=RESULTS,
    plan=plan,
    evaluate=evaluate,
    example=table1_example,
    roles=ROLES,
    checklist=CHECKLIST,
    correction_per_k=lambda p: p.rules.lambda_per_k(p),
    max_rest_s=REST_S[1],
    min_cells=MIN_CELLS,
    min_monoblocs=MIN_MONOBLOCS,
)
