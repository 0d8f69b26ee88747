import numpy as np
import pytest

from instruments.safety import limits_for
from procedures.errors import InputError
from procedures.iec61982_2.dynamic_capacity import PROCEDURE
from procedures.ratings import Ratings
from procedures.recording import Recording
from tests.procedures.builders import Builder
from tests.procedures.iec61982_1.support import NO_STEP_COLUMNS, charged, check_named, cut_at, violated
from tests.procedures.iec61982_2.micro_cycles import LEAD, PLAIN, REGEN, discharged, pulses_of

WITH_REGEN = {"regen_current_a": 18}


def evaluate(recording, **settings):
    return PROCEDURE.evaluate(recording, PROCEDURE.parameters.parse({**LEAD, **settings}))


@pytest.mark.parametrize("without", [(), NO_STEP_COLUMNS])
@pytest.mark.parametrize("period_s", [0.5, 1, 5])
@pytest.mark.parametrize(("shape", "settings", "capacity_ah"), [(PLAIN, {}, 2.05), (REGEN, WITH_REGEN, 1.8)])
def test_the_dynamic_capacity_is_the_net_charge_up_to_uf(shape, settings, capacity_ah, period_s, without):
    evaluation = evaluate(discharged(None, 10, shape, period_s=period_s).build(without=without), **settings)
    assert evaluation.verdict == "measured"
    assert evaluation.results == pytest.approx({"dynamic_capacity_ah": capacity_ah, "duration_h": 605 / 3600})


def test_the_report_prints_the_values_from_annex_a():
    notes = evaluate(Builder().build(), **WITH_REGEN).notes
    assert "Idh = 36 A, Idl = 18 A, Irc = 18 A, Uf = 1.5 V per cell" in notes[0]


def capped(amps, cap_v=2.4):
    def volts(repeat, pulse):
        return cap_v if pulse.setpoint.value > 0 else 2.0

    return discharged(None, 10, ((10, -36), (20, -18), (5, amps), (25, 0)), volts=volts).build()


def test_at_the_voltage_cap_only_the_charge_really_accepted_counts():
    evaluation = evaluate(capped(9), max_voltage_v=2.4, **WITH_REGEN)
    assert (evaluation.verdict, evaluation.results["dynamic_capacity_ah"]) == ("measured", pytest.approx(1.925))


def test_a_regenerative_pulse_may_not_taper_below_the_cap_or_pass_it():
    assert violated(evaluate(capped(9, 2.3), max_voltage_v=2.4, **WITH_REGEN)) == ["4.2.3"]
    assert check_named(evaluate(capped(18, 2.45), max_voltage_v=2.4, **WITH_REGEN), "Voltage in").status == "violated"


@pytest.mark.parametrize(
    ("low_a", "regen_a", "verdict"), [(18, 18, "measured"), (19, 18, "invalid"), (18, 17, "invalid")]
)
def test_a_battery_that_rests_above_its_cap_takes_no_charge_at_first(low_a, regen_a, verdict):
    builder = charged().pulses(pulses_of(((10, -36), (20, -low_a), (30, 0))), repeats=3, volts=2.11)
    builder.pulses(pulses_of(((10, -36), (20, -18), (5, regen_a), (25, 0))), repeats=5, volts=2.0)
    builder.hold(-36, seconds=10, volts=(1.6, 1.4), period_s=1)
    assert evaluate(builder.build(), max_voltage_v=2.1, **WITH_REGEN).verdict == verdict


@pytest.mark.parametrize("without", [(), NO_STEP_COLUMNS])
@pytest.mark.parametrize(
    ("shape", "settings", "clause", "words"),
    [
        (((10, -36.56), (20, -18), (30, 0)), {}, "4.2.2", "Current in each step"),
        (((10, -36), (20, -12), (30, 0)), {}, "4.2.2", "Current in each step"),
        (((12, -36), (20, -18), (28, 0)), {}, "4.2.2", "Step times"),
        (((12, -36), (18, -18), (30, 0)), {}, "4.2.2", "Step times"),
        (((8, -36), (22, -18), (30, 0)), {}, "4.2.2", "Step times"),
        (((10, -36), (20, -18), (32, 0)), {}, "4.2.2", "Step times"),
        (((10, -36), (20, -18), (5, 18.3), (25, 0)), WITH_REGEN, "4.2.3", "Current in each step"),
        (((10, -36), (18, -18), (7, 18), (25, 0)), WITH_REGEN, "4.2.3", "Step times"),
        (PLAIN, WITH_REGEN, "4.2.3", "Step times"),
        (REGEN, {}, "4.2.2", "Step times"),
        (((10, -36), (1, -30), (1, -24), (18, -18), (30, 0)), {}, "3.2.1", "settles"),
    ],
)
def test_a_wrong_micro_cycle_makes_the_test_invalid(shape, settings, clause, words, without):
    evaluation = evaluate(discharged(None, 10, shape).build(without=without), **settings)
    assert (evaluation.verdict, set(violated(evaluation))) == ("invalid", {clause})
    assert check_named(evaluation, words).status == "violated"


@pytest.mark.parametrize(
    "shape",
    [
        ((11, -36), (19, -18), (30, 0)),
        ((10, -36.3), (20, -17.85), (31, 0)),
        ((1, -20), (9, -36), (1, -25), (19, -18), (30, 0)),
        ((10, -36), (20, -18), (1, -5), (29, 0)),
    ],
)
def test_a_micro_cycle_inside_the_tolerances_is_valid(shape):
    builder = discharged(None, 10, shape, empties=False).hold(-36, seconds=10, volts=(1.6, 1.4), period_s=1)
    assert evaluate(builder.build(without=NO_STEP_COLUMNS)).verdict == "measured"


@pytest.mark.parametrize("period_s", [2, 3, 7, 13])
@pytest.mark.parametrize(("high_a", "verdict"), [(36, "measured"), (37, "invalid")])
def test_a_slow_logger_out_of_step_is_no_violation_but_still_shows_a_wrong_current(period_s, high_a, verdict):
    builder = discharged(None, 30, ((10, -high_a), *REGEN[1:]), empties=False)
    samples = builder.hold(-high_a, seconds=10, volts=1.5, period_s=1).samples(without=NO_STEP_COLUMNS)
    kept = (samples.time_s <= 18_000) | (samples.time_s % period_s == 1) | (samples.voltage_v == 9)
    evaluation = evaluate(Recording.from_samples(samples[kept]), **WITH_REGEN)
    assert evaluation.verdict == verdict


@pytest.mark.parametrize("without", [(), NO_STEP_COLUMNS])
@pytest.mark.parametrize(("low_a", "verdict"), [(18, "measured"), (18.4, "invalid")])
def test_a_log_with_one_sample_a_step_is_judged_by_those(low_a, verdict, without):
    builder = discharged(None, 10, ((10, -36), (20, -low_a), (30, 0)), period_s=60)
    assert evaluate(builder.build(without=without)).verdict == verdict


@pytest.mark.parametrize(
    ("builder", "settings", "clause"),
    [
        (discharged(None, 3, rest_h=0.5), {}, "3.5"),
        (discharged(None, 3, rest_h=4.5), {}, "3.5"),
        (discharged(Builder(cells=6, temperature_c=31), 3), {}, "3.5"),
        (discharged(None, 3), {"actual_capacity_ah": 1.9}, "3.3"),
    ],
)
def test_wrong_preparation_makes_the_test_invalid(builder, settings, clause):
    assert violated(evaluate(builder.build(), **settings)) == [clause]


@pytest.mark.parametrize(("pause_s", "clause"), [(100, "4.2.2"), (1800, "3.5")])
def test_a_paused_discharge_is_invalid(pause_s, clause):
    builder = discharged(None, 5, empties=False).rest(seconds=pause_s).pulses(pulses_of(PLAIN), repeats=3, volts=2.0)
    assert violated(evaluate(builder.hold(-36, seconds=10, volts=(1.6, 1.4), period_s=1).build())) == [clause]


def test_a_log_that_misses_every_regenerative_pulse_is_invalid():
    samples = discharged(None, 10, REGEN).samples(without=NO_STEP_COLUMNS)
    evaluation = evaluate(Recording.from_samples(samples[samples.time_s % 10 == 0]), **WITH_REGEN)
    assert check_named(evaluation, "is in the log").status == "violated"


def test_a_battery_that_warms_up_gets_a_note():
    evaluation = evaluate(discharged(None, 3, probe_c=33).build())
    assert evaluation.verdict == "measured"
    assert any("33.0 °C" in note for note in evaluation.notes)


def test_the_run_with_the_right_micro_cycle_is_taken_from_a_file_with_several():
    conditioned = charged().discharge(0.67, hours=3, volts=(2, 1.4))
    recording = discharged(discharged(conditioned, 10), 12, REGEN).build()
    assert evaluate(recording).results["dynamic_capacity_ah"] == pytest.approx(2.05)
    assert evaluate(recording, **WITH_REGEN).results["dynamic_capacity_ah"] == pytest.approx(2.15)
    assert evaluate(recording, without_regen=True, **WITH_REGEN).results["dynamic_capacity_ah"] == pytest.approx(2.05)


def test_the_end_of_a_pulse_just_above_uf_is_not_the_end():
    def volts(repeat, pulse):
        return 1.501 if repeat >= 8 and pulse.setpoint.value == -36 else 2.0

    assert evaluate(discharged(None, 10, volts=volts).build()).results["dynamic_capacity_ah"] == pytest.approx(2.05)


@pytest.mark.parametrize("labelled", [False, True])
def test_a_recording_cut_short_is_incomplete(labelled):
    recording = discharged(None, 3, REGEN, role="dynamic-capacity").build(labelled=labelled)
    evaluations = [evaluate(cut_at(recording, at_s), **WITH_REGEN) for at_s in np.arange(17_999, 18_185, 4)]
    assert {(each.verdict, len(each.results)) for each in evaluations} == {("incomplete", 0)}


def test_the_type_s_annex_a_values_fill_the_parameters_and_the_cap_is_not_the_safety_limit():
    annex_a = {"high_current_a": 75, "low_current_a": 25, "regen_current_a": 40, "dynamic_final_voltage_v": 2.8}
    limits = {"max_voltage_v": 4.2, "regen_max_voltage_v": 4.1}
    ratings = Ratings(chemistry="li-ion", cells=2, rated_capacity_ah=50, **annex_a, **limits)
    p = PROCEDURE.parameters.parse(PROCEDURE.parameters.values_from(ratings, {}))
    assert (p.final_voltage_v, p.max_voltage_v, p.pulses()[2].setpoint.voltage_ceiling_v) == (2.8, 4.1, 8.2)
    assert p.ratings() == ratings
    assert limits_for(p.ratings()).max_voltage_v > 8.4


@pytest.mark.parametrize(
    "settings", [{"high_current_a": None}, {"low_current_a": 40}, {"regen_current_a": 144}, {"max_voltage_v": 1.4}]
)
def test_a_micro_cycle_that_makes_no_sense_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        evaluate(Builder().build(), **settings)


@pytest.mark.parametrize("without", [(), NO_STEP_COLUMNS])
@pytest.mark.parametrize(("period_s", "offset_s"), [(2, 0), (2, 1), (3, 1), (4, 1)])
def test_a_slow_logger_out_of_step_does_not_bias_the_capacity(period_s, offset_s, without):
    samples = discharged(None, 60, REGEN).samples(without=without)
    kept = (samples.time_s <= 18_000) | (samples.time_s % period_s == offset_s) | (samples.time_s > 21_600)
    evaluation = evaluate(Recording.from_samples(samples[kept]), **WITH_REGEN)
    assert evaluation.results["dynamic_capacity_ah"] == pytest.approx(60 * 0.175 + 0.05, rel=0.003)
    assert any("out of step" in note for note in evaluation.notes)
