from functools import partial

import numpy as np
import pytest

from procedures.iec60254_1.high_rate import PROCEDURE
from tests.procedures.builders import Builder, checks_with, walk
from tests.procedures.iec60254_1.support import assert_invalid, evaluated, five_hour_cycle

evaluate = partial(evaluated, PROCEDURE, one_hour_current_a=60, actual_capacity_ah=105)


def run(hours=1.0, end_v=1.65, amps=60, t0_c=30, rest_h=2, ambient_c=None, before=None, **step):
    builder = (before or Builder(cells=6)).charge(10, hours=3).rest(hours=rest_h, probe_c=t0_c, ambient_c=ambient_c)
    return builder.discharge(amps, hours=hours, volts=(1.95, end_v), period_s=10, role="high-rate", **step)


@pytest.mark.parametrize("labelled", [False, True])
def test_the_voltage_is_read_at_th_even_if_the_discharge_goes_on(labelled):
    evaluation = evaluate(run(end_v=1.57, t0_c=20), labelled=labelled)
    assert (evaluation.verdict, checks_with(evaluation, "unverified")) == ("pass", [])
    assert evaluation.results["required_duration_h"] == pytest.approx(0.9)
    assert evaluation.results["final_voltage_v"] == pytest.approx(1.95 - 0.38 * 0.9)


def test_a_warm_battery_must_last_longer():
    evaluation = evaluate(run(hours=1.05, end_v=1.6, t0_c=38))
    assert (evaluation.verdict, evaluation.results["final_voltage_v"]) == ("fail", pytest.approx(1.6))
    assert (evaluation.checks[-1].margin.value, evaluation.checks[-1].margin.minimum) == pytest.approx((1.05, 1.08))


@pytest.mark.parametrize(
    ("hours", "end_v", "verdict"),
    [(1, 1.6, "pass"), (1, 1.602, "pass"), (0.9999, 1.6, "fail"), (0.98, 1.602, "fail"), (0.98, 1.65, "incomplete")],
)
def test_the_edges_of_time_and_voltage(hours, end_v, verdict):
    assert evaluate(run(hours, end_v).rest(hours=1)).verdict == verdict


def test_ripple_within_five_per_cent_is_allowed():
    assert evaluate(run(amps=lambda s: 60 + 2.9 * np.sin(s))).verdict == "pass"


@pytest.mark.parametrize(
    ("options", "clause", "words"),
    [
        ({"t0_c": 14}, "5.4.2", "Each pilot"),
        ({"ambient_c": 41}, "5.4.2", "Ambient"),
        ({"rest_h": 0.5}, "5.4.3", "Rest"),
        ({"amps": 59.05}, "5.4.3", "Mean"),
        ({"amps": lambda s: np.where(s == 900, 80, 60)}, "5.4.3", "Discharge current"),
    ],
)
def test_a_violated_condition_makes_the_test_invalid(options, clause, words):
    assert_invalid(evaluate(run(**options)), clause, words)


def test_a_sample_that_missed_its_nominal_capacity_is_not_eligible():
    assert_invalid(evaluate(run(), actual_capacity_ah=99), "5.4.1", "passed the capacity test")


def test_a_low_mean_is_not_violated_while_the_discharge_goes_on():
    assert evaluate(Builder()).verdict == "incomplete"
    assert evaluate(run(hours=0.5, end_v=1.8, amps=59), labelled=True).verdict == "incomplete"


def test_earlier_discharges_in_the_file_are_preparation():
    emptied = Builder(cells=6).discharge(60, hours=0.4, volts=(1.9, 1.6))
    assert evaluate(run(before=five_hour_cycle(emptied, 105))).verdict == "pass"


def test_a_void_discharge_neither_fails_nor_passes():
    spoiled = run(hours=0.5, end_v=1.6, void=True)
    assert evaluate(spoiled, labelled=True).verdict == "incomplete"
    assert evaluate(run(before=spoiled), labelled=True).verdict == "pass"


def test_the_plan_discharges_for_th_or_to_the_cut_off():
    parameters = PROCEDURE.parameters.parse({"nominal_capacity_ah": 100, "one_hour_current_a": 60, "cells": 6})
    *_, step, _, last = walk(PROCEDURE.plan(parameters), lambda step: {"end_temperatures_c": (18, 22)})
    assert (step.setpoint.value, step.until.voltage_below_v) == pytest.approx((-60, 9.6))
    assert 3240 <= step.duration_s <= 3250
    assert last.label.role == "charge"


def test_a_discharge_that_was_broken_off_decides_nothing_but_has_its_figures():
    evaluation = evaluate(run(hours=0.7, end_v=1.75, t0_c=20, rest_h=0.5).rest(hours=1))
    assert evaluation.verdict == "incomplete"
    assert [evaluation.results[key] for key in ("required_duration_h", "final_voltage_v")] == pytest.approx([0.9, 1.75])
