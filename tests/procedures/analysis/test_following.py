from dataclasses import replace

import pytest

from procedures.analysis.following import profile_followed
from procedures.history import History
from procedures.history.profiles import load_runs
from procedures.plans.profiles import PROFILE_A, power_pulses
from procedures.recording import STEP_COUNT, STEP_TIME, Recording
from procedures.steps import OPEN_CIRCUIT, Mode, Pulse, Setpoint
from tests.procedures.builders import Builder

PULSES = power_pulses(PROFILE_A, 400, ceiling_v=2.4)


def changed(index, *, seconds=0, factor=1):
    pulse = PULSES[index]
    other = replace(
        pulse,
        duration_s=pulse.duration_s + seconds,
        setpoint=replace(pulse.setpoint, value=pulse.setpoint.value * factor),
    )
    return (*PULSES[:index], other, *PULSES[index + 1 :])


def judged(pulses, volts=2.0, **options):
    builder = Builder().rest(seconds=60).pulses(pulses, repeats=3, volts=volts)
    (run,) = load_runs(History(builder.build(without=(STEP_COUNT, STEP_TIME), chunk_rows=100), 100))
    return [check.status for check in profile_followed("1", run, PULSES, 2, **options)]


def test_a_faithful_run_meets_both_checks():
    assert judged(PULSES) == ["met", "met"]


@pytest.mark.parametrize(("factor", "status"), [(1.02, "met"), (1.03, "violated"), (0.97, "violated")])
def test_one_step_off_its_level_is_found(factor, status):
    assert judged(changed(14, factor=factor)) == [status, "met"]


def test_a_second_too_long_in_every_repeat_does_not_add_up():
    assert judged(changed(1, seconds=1)) == ["met", "met"]


@pytest.mark.parametrize("index", [1, 4])
def test_a_load_or_a_rest_that_is_too_long_is_found(index):
    assert judged(changed(index, seconds=3))[1] == "violated"


def test_only_the_last_rest_may_grow_for_cooling():
    assert judged(changed(19, seconds=90), last_rest_may_grow=True) == ["met", "met"]
    assert judged(changed(4, seconds=90), last_rest_may_grow=True) == ["met", "violated"]


def test_a_charge_pulse_may_fall_short_only_at_its_ceiling():
    weak = changed(18, factor=0.5)
    assert judged(weak, volts=lambda _, pulse: 2.4 if pulse is weak[18] else 2.0)[0] == "met"
    assert judged(weak)[0] == "violated"


def test_a_run_may_resume_in_the_middle_of_the_profile():
    builder = Builder().pulses(PULSES[:6], role="run", interrupted=True).gap(hours=1)
    builder.pulses((*PULSES[6:], *PULSES), role="run")
    (run,) = History(builder.build(labelled=True), 100).steps("run")
    assert [check.status for check in profile_followed("1", run, PULSES, 2)] == ["met", "met"]


def test_wrong_steps_inside_a_burst_of_the_right_length_are_found():
    pulses = (*changed(14, seconds=-3)[:15], *changed(15, seconds=3)[15:])
    assert judged(pulses)[1] == "violated"


def test_a_slow_logger_out_of_step_leaves_the_step_times_open():
    samples = Builder().rest(seconds=60).pulses(PULSES, repeats=3, volts=2.0).samples(without=(STEP_COUNT, STEP_TIME))
    (run,) = load_runs(History(Recording.from_samples(samples[samples.time_s % 5 == 1]), 100))
    assert [check.status for check in profile_followed("1", run, PULSES, 2)] == ["met", "unverified"]


def test_a_discharge_pulse_may_taper_at_its_floor():
    pulses = [Pulse(10, Setpoint(Mode.CURRENT, -50, voltage_floor_v=1.6)), Pulse(10, OPEN_CIRCUIT)]
    builder = Builder(period_s=2)
    for _ in range(5):
        builder.hold(-50, seconds=4, volts=1.7).hold(-40, seconds=6, volts=1.6).rest(seconds=10)
    (run,) = load_runs(History(builder.build(), 100))
    assert [check.status for check in profile_followed("1", run, pulses, 1)] == ["met", "met"]
