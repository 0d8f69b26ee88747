"""What labs do around a test: separate chargers, emptying on receipt, boosts, and second tries."""

import pytest

from procedures.catalogue import get_procedure
from tests.procedures.builders import Builder

LEAD = {"nominal_capacity_ah": 100, "cells": 6}
CELL = {"rated_capacity_ah": 60, "application": "bev", "min_voltage_v": 2.8, "max_voltage_v": 4.2}
CAPACITY, RETENTION, HIGH_RATE = (f"iec60254-1-{name}" for name in ("capacity", "charge-retention", "high-rate"))


def judged(procedure_id, file, **settings):
    procedure = get_procedure(procedure_id)
    parameters = procedure.parameters.parse((LEAD if "60254" in procedure_id else CELL) | settings)
    return procedure.evaluate(file.build(), parameters)


def lead(temperature_c=30):
    return Builder(cells=6, temperature_c=temperature_c, rest_volts=2.13)


def charged(file):
    return file.charge(20, hours=5, volts=(2.1, 2.4)).charge(4, hours=4, volts=2.6)


def discharged(file, capacity_ah, end_v=1.7):
    return file.discharge(20, hours=capacity_ah / 20, volts=(2.05, end_v))


def cycled(file, capacity_ah):
    return discharged(charged(file).rest(hours=2), capacity_ah)


def stored(file, capacity_ah):
    return discharged(charged(file).rest(hours=673, period_s=3600), capacity_ah)


def charged_elsewhere(file, rest_v=2.13):
    return file.rest(hours=0.2, volts=1.95).gap(hours=14).rest(hours=2, volts=rest_v)


def full_cell(file=None):
    file = file or Builder(rest_volts=3.7, period_s=30).discharge(20, hours=1, volts=(3.6, 2.8)).rest(
        hours=1, volts=3.2
    )
    return (
        file.charge(20, hours=2.75, volts=(3.4, 4.2)).charge((20, 2), hours=0.5, volts=4.2).rest(hours=12, volts=4.17)
    )


def test_a_weak_first_cycle_counts_though_its_charge_precedes_the_file():
    file = discharged(lead().rest(hours=2), 78, end_v=1.72).rest(hours=1)
    assert judged(CAPACITY, cycled(file, 101)).verdict == "invalid"


def test_a_boost_restarts_the_rest():
    file = charged(lead()).rest(hours=2).charge(40, seconds=110, volts=2.5, period_s=10).rest(seconds=60)
    assert judged(CAPACITY, discharged(file, 101)).verdict == "invalid"


@pytest.mark.parametrize(("procedure_id", "amps"), [(CAPACITY, 20), (HIGH_RATE, 60)])
def test_emptying_a_battery_as_it_was_received_fails_no_test(procedure_id, amps):
    file = lead().rest(hours=2, volts=2.0).discharge(amps, hours=20 / amps, volts=(1.9, 1.6)).rest(hours=1)
    rated = {"one_hour_current_a": 60} if procedure_id == HIGH_RATE else {}
    assert judged(procedure_id, charged(file).rest(hours=2), **rated).verdict == "incomplete"


def test_a_charge_on_a_separate_charger_is_unverified_and_the_next_cycle_counts():
    evaluation = judged(CAPACITY, discharged(charged_elsewhere(cycled(lead(), 92)), 103))
    assert (evaluation.verdict, evaluation.results["cycle_capacities_ah"]) == ("pass", pytest.approx([92, 103]))
    assert "Fully charged beforehand" in [check.text for check in evaluation.checks if check.status == "unverified"]


def test_a_gap_after_which_the_battery_is_still_empty_is_no_charge():
    evaluation = judged(CAPACITY, discharged(charged_elsewhere(cycled(lead(), 92), rest_v=1.98), 3))
    assert evaluation.results["cycle_capacities_ah"] == pytest.approx([92])


@pytest.mark.parametrize(("stated_ah", "verdict"), [(100, "incomplete"), (115, "fail")])
def test_retention_does_not_pass_on_a_typed_capacity_that_the_file_contradicts(stated_ah, verdict):
    file = stored(cycled(lead(20), 115 * 0.94), 88 * 0.94)  # at 20 °C a battery gives 94 % of its Ca
    assert judged(RETENTION, file, actual_capacity_ah=stated_ah).verdict == verdict


def test_the_storage_begins_with_the_last_charge_after_weeks_on_the_shelf():
    file = stored(charged(cycled(lead(20), 100)).rest(hours=840, period_s=3600), 92)
    evaluation = judged(RETENTION, file, actual_capacity_ah=106.4)
    assert (evaluation.verdict, evaluation.results["storage_duration_h"]) == ("pass", pytest.approx(673))


@pytest.mark.parametrize(("amps", "seconds"), [(180, 10), (200, 4)], ids=["a smaller one", "one that was broken off"])
def test_power_is_taken_from_the_proper_pulse_after_a_first_try(amps, seconds):
    file = full_cell().discharge(20, hours=1.5, volts=(4.1, 3.65)).rest(hours=2)
    for current_a, duration_s, end_v in ((-amps, seconds, 3.25), (-200, 10, 3.2), (100, 10, 3.95)):
        start_v = end_v + (0.05 if current_a < 0 else -0.05)
        file.hold(current_a, seconds=duration_s, volts=(start_v, end_v), period_s=0.5).rest(seconds=900)
    evaluation = judged("iec62660-1-power", file, max_discharge_current_a=200, max_charge_current_a=100)
    assert (evaluation.verdict, evaluation.results["power_w"]) == ("measured", 640)


@pytest.mark.parametrize("held_v", [2.7995, 2.8005])
def test_a_held_final_voltage_adds_no_capacity(held_v):
    file = full_cell().discharge(20, hours=3, volts=(4.1, held_v)).discharge((19, 3), hours=0.3, volts=held_v)
    evaluation = judged("iec62660-1-capacity", file.rest(hours=1, volts=3))
    assert (evaluation.verdict, evaluation.results["capacity_ah"]) == ("measured", 60)


def test_a_later_discharge_after_a_doubtful_charge_does_not_displace_the_test():
    file = full_cell().discharge(20, hours=3, volts=(4.1, 2.8)).rest(hours=1, volts=3.2)
    file.charge(20, hours=2.75, volts=(3.4, 4.2)).rest(hours=12, volts=4.1).discharge(20, hours=2.75, volts=(4.03, 2.8))
    assert judged("iec62660-1-capacity", file).results["capacity_ah"] == 60
