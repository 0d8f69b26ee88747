import numpy as np
import pytest

from procedures.iec61982_1.peak_power import PROCEDURE
from procedures.plans.profiles import PROFILE_A, power_pulses
from procedures.recording import VOLTAGE, Recording, Samples
from procedures.steps import Mode, Pulse, Setpoint
from tests.procedures.builders import Builder
from tests.procedures.iec61982_1.support import NO_STEP_COLUMNS, charged, check_named, cut_at, violated

LEAD = {"chemistry": "lead-acid", "cells": 6, "rated_capacity_ah": 10}
OWN = [Pulse(seconds, Setpoint(Mode.CURRENT, amps)) for seconds, amps in ((20, -10), (10, -100), (6, 20), (24, 0))]


def evaluate(recording, **settings):
    return PROCEDURE.evaluate(recording, PROCEDURE.parameters.parse({**LEAD, **settings}))


def by_current(builder=None, pulses=OWN):
    """Six cells of 10 mΩ in all, whose 12 V fall by 0.3 V in each micro-cycle: the fifth reaches 10.08 V."""

    def volts(repeat, pulse):
        return (12 - 0.3 * repeat + 0.01 * pulse.setpoint.value) / 6

    return (builder or charged()).pulses(pulses, repeats=5, volts=volts)


def by_power(builder=None, pulses=None, *, repeats=6, **step):
    """The same battery, whose 12 V fall by 0.2 V in each micro-cycle: at 1000 W the sixth reaches 10.08 V."""

    def volts(repeat, pulse):
        open_v = 12 - 0.2 * repeat
        return (open_v + np.sqrt(open_v**2 + 0.04 * pulse.setpoint.value)) / 12

    return (builder or charged()).pulses(pulses or power_pulses(PROFILE_A, 1000), repeats=repeats, volts=volts, **step)


@pytest.mark.parametrize("without", [(), NO_STEP_COLUMNS])
def test_each_micro_cycle_gives_its_resistance_and_peak_power(without):
    evaluation = evaluate(by_current().build(without=without))
    results = evaluation.results
    assert evaluation.verdict == "measured"
    assert results["resistance_ohm"] == pytest.approx([0.01] * 4)
    assert results["open_circuit_voltage_v"] == pytest.approx([12, 11.7, 11.4, 11.1])
    assert results["peak_current_a"] == pytest.approx([400, 390, 380, 370])
    assert results["peak_power_w"] == pytest.approx([3200, 3042, 2888, 2738])
    assert results["depth_of_discharge_pct"] == pytest.approx([(1200 + 1080 * n) / 360 for n in range(4)])
    assert evaluation.formulas[-1].worked == "Pmax = 2 × 12 V × 400 A / 3 = 3200 W"


@pytest.mark.parametrize("settings", [{}, {"test_power_w": 1000}])
def test_under_power_control_the_current_grows_and_every_peak_is_still_found(settings):
    evaluation = evaluate(by_power().build(), **settings)
    assert evaluation.verdict == "measured"
    assert evaluation.results["open_circuit_voltage_v"] == pytest.approx([12, 11.8, 11.6, 11.4, 11.2])


@pytest.mark.parametrize("pause_s", [1, 7200])
def test_a_steady_discharge_beforehand_is_preparation_and_counts_in_the_depth(pause_s):
    evaluation = evaluate(by_current(charged().discharge(5, hours=1).rest(seconds=pause_s)).build())
    assert evaluation.verdict == "measured"
    assert evaluation.results["depth_of_discharge_pct"][0] == pytest.approx(50 + 1200 / 360)


def test_a_sample_caught_on_the_way_up_is_not_the_step_before():
    ramped = [OWN[0], Pulse(1, Setpoint(Mode.CURRENT, -70)), *OWN[1:]]
    assert evaluate(by_current(pulses=ramped).build()).tables[0].rows[0][3] == 10


def test_a_slow_change_in_an_unknown_micro_cycle_may_be_short_steps():
    ramped = [OWN[0], Pulse(1, Setpoint(Mode.CURRENT, -40)), Pulse(1, Setpoint(Mode.CURRENT, -70)), *OWN[1:]]
    assert check_named(evaluate(by_current(pulses=ramped).build()), "settles").status == "unverified"


def test_a_charge_step_before_the_peak_counts_with_its_sign():
    results = evaluate(by_current(pulses=[OWN[0], OWN[2], OWN[1], OWN[3]]).build()).results
    assert results["resistance_ohm"] == pytest.approx([0.01] * 4)


def test_a_lab_s_own_power_profile_is_checked_in_full_only_when_it_is_given():
    own = [(20, -20), (10, -100), (30, 0)]
    recording = by_power(pulses=power_pulses(own, 1000)).build()
    undeclared = evaluate(recording, test_power_w=1000)
    assert (undeclared.verdict, check_named(undeclared, "other steps").status) == ("measured", "unverified")
    assert violated(evaluate(recording, test_power_w=970)) == ["6.2"]
    assert evaluate(recording, test_power_w=1000, power_profile="20 D 20, 10 D 100, 30 rest").verdict == "measured"
    assert violated(evaluate(recording, test_power_w=1000, power_profile="20 D 25, 10 D 100, 30 rest")) == ["6.2"]


def slow_ramp():
    shape = [*PROFILE_A[:14], (1, -40), (1, -70), (6, -100), *PROFILE_A[15:]]
    return by_power(pulses=power_pulses(shape, 1000))


@pytest.mark.parametrize(
    ("make", "clause", "words"),
    [
        (lambda: by_power(pulses=power_pulses(PROFILE_A, 1026)), "6.2", "Power in each step"),
        (slow_ramp, "6.2", "settles"),
        (lambda: by_power(pulses=power_pulses([*PROFILE_A[:-1], (47, 0)], 1000)), "6.2", "Step times"),
        (lambda: by_power(by_power(repeats=2).rest(hours=1)), "7", "One unbroken"),
        (lambda: by_power(charged(rest_h=5)), "4.3.1", "Rest"),
        (lambda: by_power(probe_c=19), "4.3.1", "at the start"),
        (lambda: by_power(probe_c=31), "4.3.1", "throughout"),
    ],
)
def test_a_violated_condition_makes_the_test_invalid(make, clause, words):
    evaluation = evaluate(make().build(), test_power_w=1000)
    assert (evaluation.verdict, set(violated(evaluation))) == ("invalid", {clause})
    assert check_named(evaluation, words).status == "violated"


def test_a_voltage_that_does_not_fall_under_the_peak_gives_no_resistance():
    samples = by_current().samples()
    stuck = Samples({**samples.columns, VOLTAGE: np.where(samples.time_s < 18_200, 12.0, samples.voltage_v)})
    assert violated(evaluate(Recording.from_samples(stuck))) == ["7"]


def test_a_battery_that_cannot_finish_one_peak_gives_no_result():
    evaluation = evaluate(by_power().build(), test_power_w=1000, final_voltage_v=1.9)
    assert (violated(evaluation), evaluation.results) == (["7"], {})


def test_slow_logging_gets_a_note_and_no_violation():
    evaluation = evaluate(by_power(period_s=4).build(without=NO_STEP_COLUMNS), test_power_w=1000)
    assert evaluation.verdict == "measured"
    assert any("every 4 s" in note for note in evaluation.notes)
    assert len(evaluation.results["peak_power_w"]) == 5


def test_step_times_without_a_sample_at_each_step_s_end_are_no_violation():
    samples = by_power().samples()
    recording = Recording.from_samples(samples[samples.time_s % 5 == 0])
    assert evaluate(recording, test_power_w=1000).verdict == "measured"


def test_a_recording_cut_short_is_incomplete_and_reports_only_whole_peaks():
    recording = by_power().build()
    for seconds in range(5, 700, 41):
        evaluation = evaluate(cut_at(recording, 18_000 + seconds), test_power_w=1000)
        assert evaluation.verdict == "incomplete"
        assert len(evaluation.results.get("peak_power_w", [])) == (seconds + 360 - 245) // 360


def test_a_file_without_micro_cycles_is_incomplete():
    assert evaluate(charged().discharge(3, hours=3, volts=(2, 1.6)).build()).verdict == "incomplete"
    assert evaluate(Builder().build()).verdict == "incomplete"
