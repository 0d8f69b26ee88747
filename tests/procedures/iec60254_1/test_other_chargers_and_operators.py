"""What other labs' chargers and operators do to the four tests. The battery has 100 Ah."""

from functools import partial

import numpy as np
import pytest

from procedures.iec60254_1 import capacity, charge_retention, endurance, high_rate
from procedures.recording import PAUSED, STEP_COUNT, STEP_TIME, TIME, VOLTAGE, Recording, Samples
from tests.procedures.builders import Builder, checks_with
from tests.procedures.iec60254_1.support import assert_invalid, evaluated, five_hour_cycle
from tests.procedures.iec60254_1.test_charge_retention import drained, stored
from tests.procedures.iec60254_1.test_endurance import SHORT, battery, check, life, vented, vrla
from tests.procedures.iec60254_1.test_high_rate import run

judge_capacity = partial(evaluated, capacity.PROCEDURE)
judge_retention = partial(evaluated, charge_retention.PROCEDURE, actual_capacity_ah=110)
judge_endurance = partial(evaluated, endurance.PROCEDURE, **SHORT)
HIGH_RATE = {"nominal_capacity_ah": 100, "cells": 6, "one_hour_current_a": 60}
BOTH_LAYOUTS = pytest.mark.parametrize("without", [(), (STEP_COUNT, STEP_TIME)])


def new():
    return Builder(temperature_c=30)


def measured(builder, capacity_ah=102):
    return builder.discharge(20, hours=capacity_ah / 20, volts=(2.05, 1.7))


def test_a_first_cycle_that_ends_within_the_voltmeters_class_counts():
    builder = five_hour_cycle(five_hour_cycle(new(), 78, volts=(2.05, 1.705)), 101)
    evaluation = judge_capacity(builder)
    assert (evaluation.verdict, evaluation.results["cycle_capacities_ah"]) == ("fail", pytest.approx([78]))


def test_a_weak_first_cycle_that_was_broken_off_cannot_be_passed_over():
    builder = five_hour_cycle(five_hour_cycle(new(), 78, volts=(2.05, 1.73)), 101)
    assert_invalid(judge_capacity(builder), "5.2.5", "first cycle")


@BOTH_LAYOUTS
@pytest.mark.parametrize(("rest_h", "verdict"), [(0.25, "invalid"), (22, "pass")])
def test_the_rest_begins_after_a_pulsed_finish(rest_h, verdict, without):
    builder = new().charge(10, hours=10)
    for _ in range(90):
        builder.rest(seconds=60, period_s=20, volts=2.3).charge(8, seconds=60, period_s=20)
    assert judge_capacity(measured(builder.rest(hours=rest_h)), without=without).verdict == verdict


@BOTH_LAYOUTS
@pytest.mark.parametrize(("rest_h", "verdict"), [(1 / 6, "invalid"), (22, "pass")])
def test_the_rest_begins_after_the_tail_of_a_constant_voltage_charge(rest_h, verdict, without):
    builder = new().charge(lambda seconds: 0.12 + 20 * np.exp(-seconds / 3000), hours=12, volts=2.4)
    assert judge_capacity(measured(builder.rest(hours=rest_h, volts=2.15)), without=without).verdict == verdict


@pytest.mark.parametrize(
    "charge",
    [
        lambda builder: builder.charge(20, hours=3.8, volts=(2.05, 2.23)),
        lambda builder: builder.charge(20, hours=4, volts=(2.05, 2.4)).charge((20, 12), hours=1, volts=2.4),
    ],
)
def test_an_undercharged_battery_is_not_failed(charge):
    evaluation = judge_capacity(measured(charge(new()).rest(hours=2), 70))
    assert (evaluation.verdict, checks_with(evaluation, "violated")[0][0]) == ("invalid", "5.2.2")


@pytest.mark.parametrize(("rest_v", "verdict"), [(2.02, "pass"), (2.13, "incomplete")])
def test_a_discharge_as_received_is_no_first_cycle_and_a_doubtful_one_is_left_to_a_person(rest_v, verdict):
    evaluation = judge_capacity(five_hour_cycle(measured(new().rest(hours=1, volts=rest_v), 53), 102))
    assert evaluation.verdict == verdict
    assert any("from_s" in check.measured for check in evaluation.checks) == (verdict == "incomplete")


@BOTH_LAYOUTS
def test_a_battery_on_float_is_not_on_open_circuit(without):
    builder = new().charge(10, hours=3).hold(0.14, hours=672, volts=2.33, probe_c=20, period_s=3600)
    evaluation = judge_retention(drained(builder), without=without)
    assert evaluation.verdict == "invalid"
    assert ("5.3.2", "Open circuit during the storage") in checks_with(evaluation, "violated")


def test_the_cells_may_cool_before_the_storage():
    builder = new().charge(10, hours=3, probe_c=35).rest(hours=14, probe_c=(35, 21))
    assert judge_retention(drained(builder.rest(hours=673, probe_c=20, period_s=3600))).verdict == "pass"


@pytest.mark.parametrize(("hours", "verdict"), [(720, "pass"), (745, "invalid")])
def test_a_storage_may_be_a_tenth_longer(hours, verdict):
    assert judge_retention(drained(stored(hours))).verdict == verdict


def test_a_failed_capacity_test_in_the_file_bars_the_later_tests():
    opened = five_hour_cycle(Builder(temperature_c=35), 90, rest_c=30).charge(10, hours=12)
    assert_invalid(judge_endurance(life(95, 79, 68, builder=opened), actual_capacity_ah=None), "5.5.2", "capacity test")

    builder = run(before=five_hour_cycle(Builder(cells=6, temperature_c=30), 80))
    assert_invalid(evaluated(high_rate.PROCEDURE, builder, one_hour_current_a=60), "5.4.1", "capacity test")


def test_a_paused_cycle_counts():
    builder = battery().discharge(25, hours=1, volts=(2.05, 2)).rest(seconds=120)
    vented(vented(builder, hours=2))
    evaluation = judge_endurance(life(79, 68, builder=check(builder, 95)))
    assert (evaluation.verdict, evaluation.results["endurance_cycles"]) == ("pass", 4)


def test_a_pause_in_a_recharge_does_not_void_the_test():
    builder = battery().discharge(25, hours=3, volts=(2.05, 1.85)).charge(18.8, hours=3, volts=2.4)
    vented(builder.rest(seconds=420).charge(5, hours=6))
    assert judge_endurance(life(79, 68, builder=check(builder, 95))).verdict == "pass"


@pytest.mark.parametrize(("finish_a", "verdict"), [(1.505, "pass"), (1.52, "invalid")])
def test_a_finishing_current_on_its_limit_gets_the_ammeters_class(finish_a, verdict):
    builder = life(95, 79, 68, cycle=partial(vrla, finish_a=finish_a))
    assert judge_endurance(builder, construction="vrla").verdict == verdict


def test_a_top_up_before_a_check_is_not_part_of_the_recharge():
    builder = battery()
    for capacity_ah in (95, 79, 68):
        check(vrla(vrla(builder)).rest(seconds=120).charge((3, 0.5), hours=4, volts=2.4), capacity_ah)
    assert judge_endurance(builder, construction="vrla").verdict == "pass"


def test_a_worn_cycle_after_the_usual_pause_is_no_check():
    def cycle(builder, **worn):
        return vrla(builder.rest(hours=0.5), **worn)

    builder = cycle(cycle(cycle(battery()), hours=3.2, end_v=1.7))
    evaluation = judge_endurance(check(builder, 95), construction="vrla", series_cycles=3)
    assert (evaluation.results["cycle_count"], evaluation.results["check_capacities_ah"]) == (3, pytest.approx([95]))


def test_the_cells_stay_warm_between_discharge_and_recharge():
    builder = battery().discharge(25, hours=3, volts=(2.05, 1.85)).rest(seconds=600, probe_c=31, period_s=60)
    vented(builder.charge(18.8, hours=3, volts=2.4).charge(5, hours=6))
    assert_invalid(judge_endurance(check(builder, 95)), "5.5.3.3", "a pause")


def test_two_cells_leave_the_number_of_cells_unverified():
    evaluation = judge_endurance(life(95, 79, 68, builder=Builder(cells=2, temperature_c=35, period_s=900)))
    assert checks_with(evaluation, "unverified") == [("5.1.2", "Cells of one type in the test")]


def judge_high_rate(columns):
    return high_rate.PROCEDURE.evaluate(
        Recording.from_samples(Samples(columns)), high_rate.PROCEDURE.parameters.parse(HIGH_RATE)
    )


@pytest.mark.parametrize(("end_v", "verdict"), [(1.74, "pass"), (1.601, "incomplete")])
def test_a_last_row_10_s_before_th_decides_only_a_clear_case(end_v, verdict):
    assert judge_high_rate(run(hours=3590 / 3600, end_v=end_v).samples().columns).verdict == verdict


def test_a_frozen_voltage_does_not_pass_the_high_rate_test():
    columns = dict(run(end_v=1.5).samples().columns)
    columns[VOLTAGE][-180:] = columns[VOLTAGE][-180]
    assert_invalid(judge_high_rate(columns), "5.4.4", "voltage reading")


def test_th_may_not_fall_into_a_pause():
    rested = run(hours=0.5, end_v=1.8).rest(hours=2).discharge(60, hours=0.5, volts=(1.85, 1.65), period_s=10)
    stopped = dict(run().samples().columns)
    stopped[TIME][-180:] += 7200
    stopped[PAUSED] = np.where(stopped[TIME] == stopped[TIME][-180], 7200.0, 0)

    assert [judge_high_rate(columns).verdict for columns in (rested.samples().columns, stopped)] == ["invalid"] * 2
