import numpy as np
import pytest

from procedures.errors import InputError
from procedures.iec61982_1.available_energy import PROCEDURE, ROLE
from procedures.plans.profiles import PROFILE_A, power_pulses
from procedures.recording import BMS_STOP, Recording, Samples
from tests.procedures.builders import Builder, walk
from tests.procedures.iec61982_1.support import charged, check_named, cut_at, violated

LEAD = {"chemistry": "lead-acid", "cells": 6, "rated_capacity_ah": 90, "test_power_w": 600}


def evaluate(recording, **settings):
    return PROCEDURE.evaluate(recording, PROCEDURE.parameters.parse({**LEAD, **settings}))


def drawn(builder=None, *, watts=-600, volts=2.0, hours=1, **step):
    return (builder or charged()).hold(watts=watts, hours=hours, volts=volts, period_s=1, role=ROLE, **step)


def test_the_last_sample_under_load_ends_a_files_discharge():
    evaluation = evaluate(drawn().rest(seconds=5).build())
    assert evaluation.verdict == "measured"
    assert evaluation.results == pytest.approx({"available_energy_wh": 600, "capacity_ah": 50})
    assert check_named(evaluation, "management system").status == "unverified"


def test_a_file_without_temperatures_says_so():
    evaluation = evaluate(drawn(charged(Builder(cells=6, probes=0))).rest(seconds=5).build())
    assert (evaluation.verdict, check_named(evaluation, "temperature is recorded").status) == ("measured", "unverified")


def test_a_file_that_ends_under_load_is_incomplete():
    evaluation = evaluate(drawn().build())
    assert (evaluation.verdict, evaluation.results) == ("incomplete", {})


def test_the_signal_ends_the_discharge_even_if_the_current_goes_on():
    samples = drawn().samples()
    signal = np.where(samples.time_s >= 5.5 * 3600, 1.0, 0.0)
    evaluation = evaluate(Recording.from_samples(Samples({**samples.columns, BMS_STOP: signal})))
    assert (evaluation.verdict, evaluation.results["available_energy_wh"]) == ("measured", pytest.approx(300))
    assert check_named(evaluation, "management system").status == "met"


@pytest.mark.parametrize("labelled", [False, True])
def test_the_collapse_of_the_current_is_not_a_fault(labelled):
    builder = drawn()
    for watts in (-250, -40, 0, 0):
        builder.hold(watts=watts, seconds=1, same_step=True)
    assert evaluate(builder.rest(seconds=60).build(labelled=labelled)).verdict == "measured"


def test_an_application_test_has_no_limits_on_temperature_or_rest():
    builder = drawn(charged(Builder(cells=6, temperature_c=40), rest_h=12)).rest(seconds=60)
    assert evaluate(builder.build()).verdict == "measured"


@pytest.mark.parametrize(
    ("builder", "labelled", "clause", "words"),
    [
        (drawn(watts=(-600, -584)), False, "6.2", "Discharge power"),
        (drawn(watts=lambda s: -600 * np.minimum(s / 3, 1)), False, "6.2", "settled within 1 s"),
        (drawn(drawn().rest(seconds=60)), False, "6.3", "management system"),
        (drawn(drawn().rest(hours=1)), False, "6.3", "management system"),
        (drawn(volts=(2.0, 1.499)), True, "6.3", "management system"),
        (drawn(charged().discharge(10, hours=1).rest(hours=1)), False, "6.3", "One unbroken"),
    ],
    ids=["drift", "slow ramp", "short pause", "long pause", "backstop", "not full"],
)
def test_a_violated_condition_makes_the_test_invalid(builder, labelled, clause, words):
    evaluation = evaluate(builder.rest(seconds=60).build(labelled=labelled))
    assert (evaluation.verdict, violated(evaluation)) == ("invalid", [clause])
    assert check_named(evaluation, words).status == "violated"


def test_a_contactor_that_closes_again_for_a_moment_adds_nothing():
    evaluation = evaluate(drawn(drawn().rest(seconds=60), hours=0.02).rest(seconds=60).build())
    assert (evaluation.verdict, evaluation.results["available_energy_wh"]) == ("measured", pytest.approx(600))


def test_a_preparing_discharge_before_the_charge_is_passed_over():
    builder = drawn(charged(drawn(Builder(cells=6), hours=0.3))).rest(seconds=60)
    assert evaluate(builder.build()).results["available_energy_wh"] == pytest.approx(600)


@pytest.mark.parametrize("settings", [{}, {"power_profile": "A"}, {"test_power_w": None}])
def test_a_profile_gives_its_net_energy(settings):
    # Profile A takes out 54 s and puts back 9 s of the test power.
    builder = charged().pulses(power_pulses(PROFILE_A, 600), repeats=5, volts=2.0).rest(seconds=600)
    evaluation = evaluate(builder.build(), **settings)
    assert evaluation.verdict == "measured"
    assert evaluation.results["available_energy_wh"] == pytest.approx(600 * 5 * 45 / 3600)


def test_a_file_that_ends_in_a_pause_of_the_profile_is_incomplete():
    recording = charged().pulses(power_pulses(PROFILE_A, 600), repeats=3, volts=2.0).build()
    small = {"power_profile": "A", "rated_capacity_ah": 5}
    verdicts = {evaluate(cut_at(recording, 18_000 + s), **small).verdict for s in range(1, 1080, 19)}
    assert verdicts == {"incomplete"}


def test_a_profile_that_is_cut_off_inside_a_step_has_ended():
    builder = charged().pulses(power_pulses(PROFILE_A, 600), repeats=3, volts=2.0).rest(seconds=16, period_s=1)
    recording = builder.hold(watts=-75, seconds=10, period_s=1).rest(seconds=5, period_s=1).build()
    assert evaluate(recording).verdict == "measured"


@pytest.mark.parametrize("profile", ["C", "10 D", "10 rest", "5 C 50, 20 D 100", "10 D 10, 10 C 50", "9 D 99, 200 C 1"])
def test_a_profile_that_cannot_be_run_is_refused(profile):
    with pytest.raises(InputError, match="power_profile"):
        evaluate(Builder().build(), power_profile=profile)


def test_the_plan_needs_a_power_and_keeps_a_backstop():
    with pytest.raises(InputError, match="test_power_w"):
        walk(PROCEDURE.plan(PROCEDURE.parameters.parse({**LEAD, "test_power_w": None})))
    (step,) = [step for step in walk(PROCEDURE.plan(PROCEDURE.parameters.parse(LEAD))) if step.label.role == ROLE]
    assert (step.until.bms_stop, step.until.voltage_below_v, step.setpoint.value) == (True, 9.0, -600)
