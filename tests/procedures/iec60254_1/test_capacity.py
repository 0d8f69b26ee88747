from functools import partial

import pytest

from procedures.errors import InputError
from procedures.iec60254_1.capacity import PROCEDURE
from procedures.recording import STEP_COUNT, STEP_TIME
from procedures.steps import Ask, EndedBy
from tests.procedures.builders import Builder, checks_with, walk
from tests.procedures.iec60254_1.support import assert_invalid, evaluated, five_hour_cycle

evaluate = partial(evaluated, PROCEDURE)


def cycles(*capacities_ah, temperature_c=30, **cycle):
    builder = Builder(cells=6, temperature_c=temperature_c)
    for capacity_ah in capacities_ah:
        five_hour_cycle(builder, capacity_ah, **cycle)
    return builder


@pytest.mark.parametrize("options", [{"labelled": True}, {}, {"without": (STEP_COUNT, STEP_TIME)}])
def test_capacity_is_corrected_by_the_mean_of_the_pilot_cells(options):
    builder = five_hour_cycle(Builder(cells=12, probes=2), 98.7, rest_c=[18, 22])
    evaluation = evaluate(builder, **options)
    assert evaluation.verdict == "pass"
    assert checks_with(evaluation, "unverified") == []
    assert evaluation.results["initial_temperature_c"] == 20
    assert evaluation.results["actual_capacity_ah"] == pytest.approx(105)  # 98.7 / 0.94
    assert evaluation.formulas[1].worked == "Ca = 98.7 Ah / (1 + 0.006 (20.00 − 30)) = 105 Ah"
    assert evaluation.checks[-1].margin.minimum == 100


@pytest.mark.parametrize(
    ("capacities_ah", "verdict", "count"),
    [
        ([100], "pass", 1),
        ([85], "incomplete", 1),
        ([84.9, 101], "fail", 1),
        ([90, 101, 50], "pass", 2),
        ([95] * 9 + [100], "pass", 10),
        ([95] * 10 + [101], "fail", 10),
    ],
)
def test_the_verdict_follows_the_first_and_the_best_of_ten_cycles(capacities_ah, verdict, count):
    evaluation = evaluate(cycles(*capacities_ah))
    assert (evaluation.verdict, evaluation.results["cycle_count"]) == (verdict, count)
    assert evaluation.results["cycle_capacities_ah"] == pytest.approx(capacities_ah[:count])


@pytest.mark.parametrize(
    ("cycle", "clause", "words"),
    [
        ({"rest_c": [14.9]}, "5.2.1", "Each pilot"),
        ({"rest_c": [40.1]}, "5.2.1", "Each pilot"),
        ({"rest_h": 0.99}, "5.2.3", "Rest"),
        ({"rest_h": 24.1}, "5.2.3", "Rest"),
        ({"amps": (20, 20.31)}, "5.2.3", "current"),
    ],
)
def test_a_violated_condition_makes_the_test_invalid(cycle, clause, words):
    assert_invalid(evaluate(cycles(110, **cycle)), clause, words)


def test_a_fault_after_the_deciding_cycle_does_not_matter():
    assert evaluate(five_hour_cycle(cycles(101), 101, rest_h=0.1)).verdict == "pass"


def test_a_driven_charge_that_never_became_steady_is_invalid():
    builder = Builder(temperature_c=30).charge(10, hours=12, volts=(2.1, 2.6)).rest(hours=2)
    builder.discharge(20, hours=5.1, volts=(2, 1.7), role="capacity")
    assert_invalid(evaluate(builder, labelled=True), "5.2.2", "Fully charged")
    assert evaluate(builder).verdict == "pass"


def test_a_discharge_that_was_paused_is_invalid_rather_than_failed():
    builder = cycles(60, volts=(2.05, 1.9)).rest(hours=0.2).discharge(20, hours=2.2, volts=(1.9, 1.7))
    evaluation = evaluate(builder)
    assert evaluation.verdict == "invalid"
    assert ("5.2.3", "One unbroken discharge after the charge") in checks_with(evaluation, "violated")


def test_a_hole_in_the_log_cannot_make_a_pass():
    builder = cycles(40, volts=(2.05, 1.9)).gap(hours=2).discharge(20, hours=2, volts=(1.9, 1.7), same_step=True)
    assert_invalid(evaluate(builder), "5.2.4", "Unbroken record")


def test_a_growing_recording_is_incomplete_until_a_condition_is_violated():
    assert evaluate(Builder()).verdict == "incomplete"
    assert evaluate(cycles(30, volts=(2.05, 1.95)), labelled=True).verdict == "incomplete"
    assert_invalid(evaluate(cycles(30, volts=(2.05, 1.95), amps=21), labelled=True), "5.2.3", "current")


def test_too_few_probes_are_unverified():
    evaluation = evaluate(five_hour_cycle(Builder(cells=7, temperature_c=30), 101))
    assert (evaluation.verdict, checks_with(evaluation, "unverified")) == ("pass", [("5.2.1", "One pilot cell in six")])


def test_without_probes_t0_must_be_given():
    bare = partial(evaluate, cycles(98.7), without=["probe_1_c"])
    with pytest.raises(InputError, match="initial_temperature_c"):
        bare()
    assert bare(initial_temperature_c=20).results["actual_capacity_ah"] == pytest.approx(105)
    assert_invalid(bare(initial_temperature_c=10), "5.2.1", "Each pilot")


def test_a_technicians_reading_stands_in_for_probes():
    builder = Builder().charge(10, hours=3).rest(hours=1).rest(seconds=60, tags={"initial_temperature_c": 20})
    builder.discharge(20, hours=4.935, volts=(2, 1.7), role="capacity")
    assert evaluate(builder, labelled=True, without=["probe_1_c"]).results["actual_capacity_ah"] == pytest.approx(105)


def test_a_void_discharge_is_reported_and_its_repeat_is_the_first_cycle():
    evaluation = evaluate(five_hour_cycle(cycles(30, void=True, amps=25), 101), labelled=True)
    assert (evaluation.verdict, evaluation.results["cycle_count"]) == ("pass", 1)
    assert "does not count" in evaluation.notes[0]


def test_three_void_discharges_in_a_row_are_invalid():
    assert evaluate(cycles(30, 30, void=True), labelled=True).verdict == "incomplete"
    assert_invalid(evaluate(cycles(30, 30, 30, void=True), labelled=True), "5.2.3", "Interrupted")


def planned(capacities_ah, probes_c=(30,)):
    """The steps when the discharges give these capacities; None is an interruption."""
    left = iter(capacities_ah)

    def answer(step):
        if step.label.role != "capacity":
            return {"end_temperatures_c": probes_c, "duration_s": 3700, "answers": {"initial_temperature_c": 20}}
        capacity_ah = next(left)
        return {"discharge_ah": capacity_ah} if capacity_ah else {"ended_by": EndedBy.INTERRUPTION}

    return walk(PROCEDURE.plan(PROCEDURE.parameters.parse({"nominal_capacity_ah": 100, "cells": 6})), answer)


@pytest.mark.parametrize(
    ("capacities_ah", "count"), [([90, 100], 2), ([84], 1), ([95] * 12, 10), ([None, 101], 2), ([None] * 5, 3)]
)
def test_the_plan_stops_once_decided_and_leaves_the_battery_charged(capacities_ah, count):
    roles = [step.label.role for step in planned(capacities_ah)]
    assert roles == ["rest", *["charge", "charge", "rest", "capacity"] * count, "charge", "charge"]


def test_the_plan_asks_for_t0_on_a_rig_without_probes():
    steps = planned([95], probes_c=())  # 101 Ah at the 20 °C that is answered
    assert [step.entries[0].key for step in steps if isinstance(step, Ask)] == [
        "density_kg_m3",
        "initial_temperature_c",
    ]


def test_a_charge_method_for_another_chemistry_is_refused():
    with pytest.raises(InputError, match="charge_method: The minus-dv charge does not suit lead-acid"):
        PROCEDURE.parameters.parse({"nominal_capacity_ah": 100, "charge_method": "minus-dv"})
