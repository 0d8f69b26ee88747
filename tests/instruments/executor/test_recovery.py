from dataclasses import replace

import pytest
from pytest import approx

from instruments.executor import Command, End
from instruments.executor.journal import fingerprint
from procedures.recording import Label
from procedures.steps import EndedBy, Interruption, Profile, Pulse, Until
from tests.instruments.executor.bench import LIMITS, Crash, LinearRig, Run, amperes, hold, rest

MEASURING = hold(-3.6, 100, role="capacity", interruption=Interruption.VOID)


def test_finished_steps_are_replayed_with_their_outcomes_and_never_run_again():
    run = Run(hold(3.6, 10), hold(-3.6, 20), rest(100), script=[(50, Crash)]).go()
    before, applied = list(run.outcomes), list(run.rig.applied)

    assert run.go(away_s=5).ending.end is End.FINISHED
    assert run.outcomes[:2] == before
    assert run.rig.applied == applied


def test_a_charge_resumes_with_what_is_left_under_a_new_step_count():
    run = Run(hold(3.6, 999, until=Until(charged_ah=0.1)), script=[(40.6, Crash)]).go().go(away_s=500)

    (outcome,) = run.outcomes
    assert (outcome.charge_ah, outcome.duration_s, outcome.away_s) == (approx(0.1), approx(100), approx(500))
    assert run.samples.time_s.tolist() == [*range(1, 41), *range(541, 601)]
    assert run.host.labels == {1: Label("load", interrupted=True), 2: Label("load")}
    assert [start.resumed for start in run.host.starts] == [False, True]


@pytest.mark.parametrize(("away_s", "duration_s"), [(30, 100), (500, 541)])
def test_time_away_counts_for_a_rest(away_s, duration_s):
    run = Run(rest(100), script=[(40.6, Crash)]).go().go(away_s)

    assert (run.outcomes[0].duration_s, run.outcomes[0].away_s) == (duration_s, 0)
    assert run.samples.time_s[-1] == duration_s


def test_the_plan_learns_that_an_interrupted_measurement_is_void():
    run = Run(MEASURING, rest(5), script=[(40.6, Crash)]).go().go(away_s=60)

    assert (run.outcomes[0].ended_by, run.outcomes[0].discharge_ah) == (EndedBy.INTERRUPTION, approx(0.04))
    assert run.host.labels[1] == Label("capacity", interrupted=True, void=True)
    assert run.rig.applied == [(0, -3.6)]


def test_a_profile_resumes_inside_its_pulse():
    pulses = (Pulse(10, amperes(-3.6)), Pulse(20, amperes(1.8)))
    step = Profile(text="p", label=Label("p"), pulses=pulses, repeats=3, duration_s=999)
    run = Run(step, script=[(45.6, Crash)]).go().go(away_s=100)

    (outcome,) = run.outcomes
    assert (outcome.repeats, outcome.discharge_ah, outcome.charge_ah) == (3, approx(0.03), approx(0.03))
    (resumed_s, first_a), (next_s, next_a) = run.rig.applied[4:6]
    assert (first_a, next_a, next_s - resumed_s) == (1.8, -3.6, approx(15))


@pytest.mark.parametrize("changed", [0, 1], ids=["a finished step", "the unfinished step"])
def test_a_changed_plan_fails_without_switching_anything_on(changed):
    run = Run(hold(3.6, 10), hold(-3.6, 100), script=[(50, Crash)]).go()
    applied = list(run.rig.applied)
    run.steps = [replace(step, duration_s=77) if index == changed else step for index, step in enumerate(run.steps)]

    assert run.go().ending.end is End.FAILED
    assert f"differs from the journal: step {changed + 1}" in run.ending.reason
    assert run.rig.applied == applied


def test_a_fingerprint_ignores_wording_and_sees_everything_else():
    assert fingerprint(replace(MEASURING, text="other", duration_s=100.0 + 1e-12)) == fingerprint(MEASURING)
    others = [
        replace(MEASURING, setpoint=amperes(-3.61)),
        replace(MEASURING, label=Label("capacity", {"cycle": 2})),
        replace(MEASURING, until=Until(voltage_below_v=3)),
        replace(MEASURING, until=Until(voltage_above_v=3)),
        replace(MEASURING, chamber_c=0),
    ]
    assert len({fingerprint(step) for step in [MEASURING, *others]}) == 6


def test_another_battery_trips_the_resumption_until_a_person_resumes():
    run = Run(rest(100), hold(-3.6, 5), script=[(40, Crash)]).go()
    run.rig.voltage_v = 3.5

    assert run.go(away_s=10).ending.end is End.TRIPPED
    assert "3.500 V, but 4.000 V" in run.ending.reason
    assert run.go(away_s=10).ending.end is End.FINISHED


@pytest.mark.parametrize(("found_v", "end"), [(4.4, End.FINISHED), (3.6, End.TRIPPED)])
def test_after_a_discharge_the_voltage_may_have_recovered_but_not_fallen(found_v, end):
    run = Run(hold(-3.6, 100), script=[(40, Crash)]).go()
    run.rig.voltage_v = found_v

    assert run.go(away_s=10).ending.end is end


def test_the_chamber_is_set_again_from_the_steps_replayed():
    run = Run(rest(5, chamber_c=45), rest(100), script=[(40, Crash)]).go()
    run.rig.chamber_c = 20

    assert run.go().rig.chamber_c == 45


def test_the_charge_put_in_is_remembered_over_a_crash():
    run = Run(hold(3.6, 999), script=[(80.6, Crash)], limits=replace(LIMITS, max_charge_ah=0.1005)).go().go()

    assert (run.ending.end, run.ending.time_s) == (End.TRIPPED, approx(101))


@pytest.mark.parametrize(("current_a", "words"), [(3.6, "0.5 Ah may have gone into"), (-3.6, "gone out of")])
def test_a_load_that_no_watchdog_ended_needs_a_person_after_a_long_absence(current_a, words):
    run = Run(hold(current_a, 100), rig=LinearRig(watchdog=False), script=[(40.6, Crash)]).go()

    assert run.go(away_s=500).ending.end is End.TRIPPED
    assert words in run.ending.reason and len(run.rig.applied) == 1
    assert run.go(away_s=500).ending.end is End.FINISHED


def test_without_a_watchdog_a_short_absence_counts_as_charge_put_in_and_a_rest_is_harmless():
    rig, script = LinearRig(watchdog=False), [(40.6, Crash), (200, Crash)]
    run = Run(hold(3.6, 100), rest(999), rig=rig, script=script).go().go(away_s=30).go(away_s=500)

    assert run.ending.end is End.FINISHED
    assert run.host.checkpoint["charged_ah"] == approx(0.13)


def test_a_pause_switches_off_keeps_sampling_and_resumes_with_what_is_left():
    run = Run(hold(3.6, 100), script=[(40, Command.PAUSE), (50, Command.PAUSE), (70, Command.RESUME)]).go()

    assert [current_a for _, current_a in run.rig.applied] == [3.6, 0, 3.6, 0]
    assert run.rig.applied[1][0] <= 40.5
    assert (run.outcomes[0].duration_s, run.outcomes[0].away_s) == (approx(100), approx(30, abs=1.5))
    assert [label.role for label in run.host.labels.values()] == ["load", "pause", "load"]
    assert not run.samples.current_a[run.samples.get("step_count") == 2].any()
    assert [event.kind for event in run.host.events] == ["paused", "interrupted", "resumed"]


def test_a_pause_voids_a_measuring_discharge():
    run = Run(MEASURING, rest(5), script=[(40, Command.PAUSE), (70, Command.RESUME)]).go()

    assert run.outcomes[0].void and run.ending.end is End.FINISHED


def test_a_rest_goes_on_through_a_pause_and_the_next_step_waits():
    run = Run(rest(50), MEASURING, script=[(40, Command.PAUSE), (70, Command.RESUME)]).go()

    assert [outcome.ended_by for outcome in run.outcomes] == [EndedBy.TIME, EndedBy.TIME]
    assert not run.host.labels[1].interrupted
    assert run.rig.applied[0][0] == approx(70, abs=1)


def test_a_hand_over_waits_for_the_measurement_but_not_for_a_charge():
    run = Run(MEASURING, hold(3.6, 100), script=[(40, Command.HAND_OVER), (140, Command.HAND_OVER)])

    assert (run.go().ending.end, run.ending.time_s) == (End.HANDED_OVER, 100)
    assert (run.go().ending.end, run.ending.time_s) == (End.HANDED_OVER, approx(140, abs=1))
    assert run.go().ending.end is End.FINISHED
    assert not any(label.void for label in run.host.labels.values())


def test_a_stalled_computer_voids_the_measurement_that_it_did_not_watch():
    class Stalling(LinearRig):
        def sleep_until(self, deadline_s):
            super().sleep_until(deadline_s + 30 * (self.time_s < 20 <= deadline_s))

    run = Run(MEASURING, rest(5), rig=Stalling()).go()

    assert run.outcomes[0].void and run.ending.end is End.FINISHED
    assert "stalled" in run.host.events[0].text
