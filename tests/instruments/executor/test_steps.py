import numpy as np
import pytest
from pytest import approx

from instruments.executor import End, Level
from procedures.recording import Label
from procedures.steps import OPEN_CIRCUIT, Ask, EndedBy, Entry, Profile, Pulse, Steady, Until
from tests.instruments.executor.bench import LinearRig, Run, amperes, hold, rest

PULSES = (Pulse(10, amperes(-3.6)), Pulse(5, amperes(3.6)), Pulse(15, OPEN_CIRCUIT))  # a net 5 mAh and 5 mV
DENSITY = Ask(text="Measure", label=Label("rest", {"a": 1}), entries=(Entry("density", "Density", "", 1.28, 1, 1.4),))


def profile(**more):
    return Profile(**{"text": "drive", "label": Label("drive"), "pulses": PULSES, "duration_s": 3600, **more})


def probe(temperature_at):
    return LinearRig(lambda time_s, reading: reading._replace(probes_c=(temperature_at(time_s),)))


def test_a_discharge_is_counted_up_to_the_interpolated_crossing():
    (outcome,) = Run(hold(-3.6, 999, until=Until(voltage_below_v=3.8995))).go().outcomes

    assert (outcome.ended_by, outcome.duration_s) == (EndedBy.VOLTAGE, approx(100.5))
    assert outcome.discharge_ah == approx(0.1005)
    assert outcome.mean_voltage_v == approx(3.94975, abs=1e-4)
    assert outcome.discharge_wh == approx(0.1005 * 3.94975, rel=1e-4)


def test_it_reads_every_second_but_stores_only_the_first_second_each_period_and_the_cut_off():
    run = Run(hold(-3.6, 999, until=Until(voltage_below_v=3.8995), sample_period_s=30)).go()

    assert run.rig.read_at_s == approx(list(range(102)))
    assert run.samples.time_s.tolist() == [1, 30, 60, 90, 100, 101]


def test_a_period_under_a_second_is_kept_too():
    assert Run(hold(-3.6, 1, sample_period_s=0.25)).go().samples.time_s.tolist() == [0.25, 0.5, 0.75, 1]


def test_each_step_has_its_own_count_its_own_clock_and_a_sample_at_its_end():
    samples = Run(rest(90, sample_period_s=60), hold(3.6, 2.5)).go().samples

    assert samples.time_s.tolist() == [1, 60, 90, 91, 92, 92.5]
    assert samples.get("step_count").tolist() == [1, 1, 1, 2, 2, 2]
    assert samples.get("step_time_s").tolist() == [1, 60, 90, 1, 2, 2.5]


@pytest.mark.parametrize(
    ("current_a", "until", "ended_by", "duration_s"),
    [
        (3.6, Until(voltage_above_v=4.0095), EndedBy.VOLTAGE, 10),
        (3.6, Until(charged_ah=0.0105), EndedBy.CHARGE, 10.5),
        (-3.6, Until(discharged_ah=0.0204), EndedBy.CHARGE, 20.4),
        (-3.6, Until(discharged_wh=0.395), EndedBy.ENERGY, 100),  # 0.1 Ah at a mean 3.95 V
        (-3.6, Until(charged_ah=0.01), EndedBy.TIME, 200),
    ],
)
def test_an_end_condition_ends_the_step(current_a, until, ended_by, duration_s):
    (outcome,) = Run(hold(current_a, 200, until=until)).go().outcomes

    assert (outcome.ended_by, outcome.duration_s) == (ended_by, approx(duration_s, abs=0.06))


@pytest.mark.parametrize(
    ("change", "until", "ended_by", "duration_s"),
    [
        ({"voltage_v": 4.0}, Until(voltage_drop_v=0.01), EndedBy.VOLTAGE, 20),
        ({"current_a": 0.5}, Until(current_below_a=0.6), EndedBy.CURRENT, 20),
        ({"probes_c": (25.0, 41.0)}, Until(temperature_above_c=40), EndedBy.TEMPERATURE, 20),
        ({"bms_stop": True}, Until(bms_stop=True), EndedBy.BMS, 20),
    ],
)
def test_a_change_in_the_readings_ends_the_step(change, until, ended_by, duration_s):
    rig = LinearRig(lambda time_s, reading: reading._replace(**change) if time_s >= 20 else reading)
    (outcome,) = Run(hold(3.6, 200, until=until), rig=rig).go().outcomes

    assert (outcome.ended_by, outcome.duration_s) == (ended_by, duration_s)


@pytest.mark.parametrize(("awaited", "end"), [(True, End.FINISHED), (False, End.TRIPPED)])
@pytest.mark.parametrize("sign", [{"current_a": 0.0}, {"bms_stop": True}])
def test_the_management_system_ends_a_step_that_waits_for_it_and_trips_any_other(sign, awaited, end):
    rig = LinearRig(lambda time_s, reading: reading._replace(**sign) if time_s >= 20 else reading)
    run = Run(hold(-36, 200, until=Until(bms_stop=awaited)), rig=rig).go()

    assert run.ending.end is end
    assert 20 <= run.ending.time_s <= 22


def test_steady_needs_a_whole_quiet_window():
    rig = probe(lambda time_s: 25 + max(0, 100 - time_s) * 0.1)  # within 1 K of its last value from 90 s on
    (outcome,) = Run(rest(999, until=Until(steady=Steady(window_s=60, temperature_k=1.01))), rig=rig).go().outcomes

    assert (outcome.ended_by, outcome.duration_s) == (EndedBy.STEADY, 150)


def test_without_a_probe_a_temperature_is_never_taken_for_steady():
    rig = LinearRig(lambda time_s, reading: reading._replace(probes_c=()), probes=0)
    (outcome,) = Run(rest(300, until=Until(steady=Steady(window_s=60, temperature_k=1))), rig=rig).go().outcomes

    assert outcome.ended_by is EndedBy.TIME


@pytest.mark.parametrize(("min_duration_s", "duration_s"), [(0, 50), (80, 80)])
def test_a_rest_waits_for_the_temperature_and_for_its_shortest_time(min_duration_s, duration_s):
    step = rest(999, until=Until(temperature_within_c=(20, 30)), min_duration_s=min_duration_s)
    (outcome,) = Run(step, rig=probe(lambda time_s: 35 - time_s / 10)).go().outcomes

    assert (outcome.duration_s, outcome.start_temperatures_c) == (duration_s, (35,))


def test_a_profile_is_one_step_with_a_sample_at_each_end_of_every_pulse():
    run = Run(profile(repeats=2, sample_period_s=60)).go()

    (outcome,) = run.outcomes
    assert (outcome.ended_by, outcome.repeats, outcome.duration_s) == (EndedBy.REPEATS, 2, 60)
    assert (outcome.discharge_ah, outcome.charge_ah) == (approx(0.02), approx(0.01))
    assert run.samples.time_s.tolist() == [1, 10, 11, 15, 16, 30, 31, 40, 41, 45, 46, 60]
    assert len(run.host.journal) == 1


def test_a_profile_ends_at_once_or_after_the_repeat():
    low = Until(voltage_below_v=3.9865)  # 8.5 s into the second repeat

    (at_once,) = Run(profile(until=low)).go().outcomes
    (after,) = Run(profile(finish_repeat_after=low)).go().outcomes

    assert (at_once.duration_s, at_once.repeats) == (approx(38.5), 1)
    assert (after.ended_by, after.duration_s, after.repeats) == (EndedBy.VOLTAGE, 60, 2)


def test_a_hot_battery_lengthens_the_last_pulse():
    rig = probe(lambda time_s: 50.0 if time_s < 42 else 40.0)
    (outcome,) = Run(profile(repeats=2, cool_below_c=45), rig=rig).go().outcomes

    assert (outcome.cooling_s, outcome.duration_s) == (12, 72)
    assert rig.applied[3] == (42, -3.6)


def test_a_slow_instrument_does_not_make_pulses_drift_and_its_delay_is_journalled():
    run = Run(profile(repeats=50), rig=LinearRig(apply_s=0.2)).go()

    starts_s = [time_s for time_s, current_a in run.rig.applied if current_a < 0]
    assert np.diff(starts_s[1:]) == approx(30)
    assert run.host.journal[0]["late_s"] == approx(0.2)
    assert not run.host.events


def test_a_late_change_gives_a_warning_and_the_step_its_full_time():
    run = Run(hold(-3.6, 10), rig=LinearRig(apply_s=1.5)).go()

    assert [(event.level, event.kind) for event in run.host.events] == [(Level.WARNING, "late")]
    assert run.samples.time_s[-1] == 11.5


def test_the_host_is_polled_twice_a_second_and_gets_samples_every_second():
    host = Run(hold(-3.6, 30)).go().host

    assert max(np.diff(host.polled_at_s)) <= 0.5
    assert max(np.diff(host.stored_at_s)) <= 1


def test_a_prompt_waits_with_the_output_off_and_refuses_an_impossible_answer():
    run = Run(hold(3.6, 5), DENSITY)
    run.host.answer = lambda _: None if (now_s := run.rig.now_s()) < 50 else {"density": 12.7 if now_s < 80 else 1.27}
    run.go()

    assert run.outcomes[1].duration_s == approx(75, abs=1)
    assert run.host.labels[2].tags == {"a": 1, "density": 1.27, "confirmed": True}
    assert run.rig.applied == [(0, 3.6), (5, 0)]
    assert [event.kind for event in run.host.events] == ["answer-refused"]


def test_without_a_chamber_the_technician_is_asked_at_each_change_of_temperature():
    steps = rest(5, chamber_c=25), rest(5), rest(5, chamber_c=25), rest(5, chamber_c=0)
    run = Run(*steps, rig=LinearRig(chamber_range_c=None)).go()

    asked = [(start.step_count, start.step.chamber_c) for start in run.host.starts if isinstance(start.step, Ask)]
    assert asked == [(1, 25), (5, 0)]
    assert len(run.outcomes) == 4
    assert run.rig.chamber_c == 25


def test_a_drifting_chamber_raises_one_alarm_and_the_run_goes_on():
    rig = LinearRig(lambda time_s, reading: reading._replace(ambient_c=45 + time_s / 100))
    run = Run(rest(900, chamber_c=45), rig=rig).go()

    assert [(event.level, event.time_s) for event in run.host.events] == [(Level.ALARM, 260)]
    assert run.ending.end is End.FINISHED
