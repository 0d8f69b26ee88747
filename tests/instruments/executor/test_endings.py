"""Every way out of `execute` leaves the output off."""

from math import nan

import pytest
from pytest import approx

from instruments.executor import Command, End, execute
from instruments.rig import OutputUnconfirmed, RigError
from procedures.steps import Interruption, Until
from tests.instruments.executor.bench import LIMITS, Crash, LinearRig, Run, ScriptedHost, hold, rest


def raising(error):
    def fail(*_):
        raise error

    return fail


def is_off(rig):
    return rig.calls[-1] == "off" and rig.current_a == 0


def test_a_finished_plan_arms_first_and_switches_off_last():
    run = Run(hold(-3.6, 5)).go()

    assert (run.ending.end, run.ending.output_off) == (End.FINISHED, True)
    assert run.rig.calls[:3] == ["arm", "read", "apply"]
    assert is_off(run.rig)


def test_nothing_flows_while_the_host_journals_a_step():
    run, flowing = Run(hold(-3.6, 5), hold(3.6, 5)), []
    run.host.step_ended = lambda *_: flowing.append(run.rig.current_a)

    assert run.go() and flowing == [0, 0]


def test_a_stop_takes_effect_within_half_a_second_and_keeps_the_last_reading():
    run = Run(hold(-3.6, 999, sample_period_s=60), script=[(20.1, Command.STOP)]).go()

    assert run.ending.end is End.STOPPED
    assert is_off(run.rig) and run.rig.now_s() <= 20.6
    assert run.samples.time_s.tolist() == [1, 20]
    assert run.host.labels[1].interrupted


def test_a_lost_lease_switches_off_and_stores_nothing_more():
    run = Run(hold(-3.6, 999), script=[(20.1, Command.ABANDON)]).go()

    assert run.ending.end is End.ABANDONED
    assert is_off(run.rig)
    assert run.host.journal == [] and max(run.host.stored_at_s) <= 20.1


@pytest.mark.parametrize("method", ["step_started", "store", "step_ended", "command"])
def test_a_host_that_raises_fails_the_run(method):
    run = Run(hold(-3.6, 5), hold(-3.6, 5))
    setattr(run.host, method, raising(OSError("disk full")))
    run.go()

    assert (run.ending.end, run.ending.reason) == (End.FAILED, "OSError: disk full")
    assert is_off(run.rig)


def test_a_plan_that_raises_fails_the_run_and_keeps_the_steps_before():
    def plan():
        yield hold(-3.6, 5)
        raise KeyError("oops")

    rig = LinearRig()
    host = ScriptedHost(rig)

    assert execute(plan(), rig, LIMITS, host).end is End.FAILED
    assert is_off(rig) and len(host.journal) == 1


def test_an_interrupt_from_the_keyboard_passes_through_after_switching_off():
    run = Run(hold(-3.6, 999), script=[(5, Crash)]).go()

    assert run.ending is None
    assert is_off(run.rig)


@pytest.mark.parametrize("method", ["arm", "apply", "read", "set_chamber"])
def test_a_failing_instrument_trips(method):
    run = Run(hold(-3.6, 5, chamber_c=25))
    setattr(run.rig, method, raising(RigError("The supply is silent.")))
    run.go()

    assert (run.ending.end, run.ending.reason) == (End.TRIPPED, "The supply is silent.")
    assert is_off(run.rig)


def test_a_finished_measurement_survives_a_fault_in_switching_off_after_it():
    run = Run(hold(-3.6, 5, interruption=Interruption.VOID), rest(2))
    apply = run.rig.apply
    run.rig.apply = lambda setpoint: apply(setpoint) if setpoint.value else raising(RigError("late"))()

    assert run.go().ending.end is End.TRIPPED
    assert run.go().ending.end is End.FINISHED
    assert (run.outcomes[0].duration_s, run.outcomes[0].void) == (5, False)


def test_the_ending_says_when_off_is_not_confirmed():
    run = Run(rest(2))
    run.rig.switch_off = raising(OutputUnconfirmed("no answer"))
    ending = run.go().ending

    assert not ending.output_off
    assert "may still be on: no answer" in ending.reason


def test_a_fault_that_also_prevents_switching_off_is_named_once():
    run = Run(rest(2))
    run.rig.read = run.rig.switch_off = raising(OutputUnconfirmed("No answer."))
    ending = run.go().ending

    assert (ending.output_off, ending.reason) == (False, "The output may still be on: No answer.")


def test_a_limit_trips_whatever_the_plan_says_and_the_reading_is_kept():
    run = Run(hold(-36, 999, sample_period_s=600, interruption=Interruption.VOID), rest(5))
    run.rig.voltage_v = 3.005
    run.go()

    assert run.ending.end is End.TRIPPED
    assert run.samples.voltage_v[-2:] == approx([2.505, 2.495])
    assert run.host.labels[1].void
    assert is_off(run.rig)


def test_a_missing_reading_trips_and_is_not_stored():
    rig = LinearRig(lambda time_s, reading: reading._replace(voltage_v=nan) if time_s >= 4 else reading)
    run = Run(hold(-3.6, 999), rig=rig).go()

    assert run.ending.reason == "The voltage reading is missing."
    assert run.samples.time_s.tolist() == [1, 2, 3]


def test_a_reversed_battery_or_a_set_point_beyond_the_limits_never_gets_the_output():
    reversed_run = Run(hold(3.6, 5), rig=LinearRig(lambda _, reading: reading._replace(voltage_v=-4.0))).go()
    greedy_run = Run(hold(101, 5)).go()

    for run in (reversed_run, greedy_run):
        assert run.ending.end is End.TRIPPED
        assert "apply" not in run.rig.calls


def test_a_meter_that_still_shows_the_current_from_before_does_not_prevent_the_start():
    rig = LinearRig(lambda time_s, reading: reading._replace(current_a=-30.0) if time_s < 0.4 else reading)

    assert Run(rest(2), rig=rig).go().ending.end is End.FINISHED


def test_running_out_of_time_can_be_a_fault_and_whoever_resumes_grants_the_time_again():
    run = Run(hold(3.6, 60, until=Until(charged_ah=0.1), timeout_is_fault=True)).go()
    assert run.ending.end is End.TRIPPED
    assert "time limit" in run.ending.reason

    assert run.go(away_s=100).ending.end is End.FINISHED
    assert run.outcomes[0].duration_s == approx(100)
