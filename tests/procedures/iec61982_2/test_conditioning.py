import pytest

from procedures.iec61982_2 import STANDARD
from procedures.iec61982_2.conditioning import PROCEDURE
from tests.procedures.builders import Builder, walk
from tests.procedures.iec61982_1.support import charged, violated

LEAD = {"chemistry": "lead-acid", "cells": 6, "rated_capacity_ah": 90}


def evaluate(hours, *, amps=30, rest_h=2, at_c=25, **settings):
    builder = Builder(cells=6, temperature_c=at_c)
    for each in hours:
        charged(builder, rest_h=rest_h).discharge(amps, hours=each, volts=(2.1, 1.68), period_s=300)
    return PROCEDURE.evaluate(builder.build(), PROCEDURE.parameters.parse({**LEAD, **settings}))


@pytest.mark.parametrize(
    ("hours", "verdict"), [([2.9] * 9, "incomplete"), ([2.9] * 9 + [3], "pass"), ([2.9] * 10 + [3], "fail")]
)
def test_the_rated_capacity_must_come_within_ten_cycles(hours, verdict):
    evaluation = evaluate(hours)
    assert (evaluation.verdict, violated(evaluation)) == (verdict, ["4.1.2"] * (verdict == "fail"))


@pytest.mark.parametrize(
    ("fault", "clause"), [({"rest_h": 5}, "3.5"), ({"amps": 31}, "4.1.1"), ({"at_c": 19}, "4.3.1 of IEC 61982-1")]
)
def test_a_violated_condition_names_its_clause(fault, clause):
    assert set(violated(evaluate([3], **fault))) == {clause}


def test_the_lab_can_enter_the_temperature_and_the_voltage_of_its_annex_a():
    # 1.89 V is half way down, and 32 °C is 2 K above the reference.
    evaluation = evaluate([6.2], at_c=32, test_temperature_c=30, final_voltage_v=1.89)
    assert (evaluation.verdict, evaluation.results["actual_capacity_ah"]) == ("pass", pytest.approx(93 / 1.013))


def test_the_plan_gives_up_after_ten_cycles():
    steps = walk(PROCEDURE.plan(PROCEDURE.parameters.parse({**LEAD, "initial_temperature_c": 25})))
    assert sum(step.label.role == "capacity" for step in steps) == 10


def test_the_dynamic_tests_follow_a_passed_conditioning():
    assert STANDARD.order_is_binding
    assert [each.needs_passed for each in STANDARD.procedures] == [(), (PROCEDURE.id,), (PROCEDURE.id,)]
