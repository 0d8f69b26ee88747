"""The real executor on every kind of rig, over sockets and in real time."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from instruments.emulators import Fault
from instruments.executor import Command, End, execute
from instruments.hardware import build_rig
from instruments.simulator.host import MemoryHost
from procedures.recording import Label
from procedures.steps import OPEN_CIRCUIT, Hold, Mode, Profile, Pulse, Setpoint
from tests.instruments.emulators.benches import LIMITS, POWERS, current, eventually, new_bench, side_by_side

NO_ANSWER = {Fault.SILENT: "no reply", Fault.LATE: "no reply", Fault.RUBBISH: "no sense", Fault.UNREACHABLE: "answer"}
OTHER_FAULTS = [Fault.DROPPED, Fault.REFUSES, Fault.STUCK_ON, Fault.REVERSED, Fault.OPEN_THERMOCOUPLE]
CHAMBER_OF = dict(zip(POWERS, ["watlow-f4t", "espec"] * 2, strict=True))
each_power = pytest.mark.parametrize("power", POWERS)


def plan(outcomes):
    def hold(setpoint, duration_s, **options):
        return Hold(text="A step.", label=Label("test"), setpoint=setpoint, duration_s=duration_s, **options)

    outcomes.append((yield hold(current(-18), 1, chamber_c=30)))
    pulses = (Pulse(1, current(9)), Pulse(1, OPEN_CIRCUIT), Pulse(1, current(-27)))
    outcomes.append((yield Profile(text="Pulses.", label=Label("test"), pulses=pulses, repeats=1, duration_s=60)))
    outcomes.append((yield hold(Setpoint(Mode.POWER, -72), 2)))


def long_discharge():
    pulses = (Pulse(2, current(-5)), Pulse(2, current(-10)))
    yield Profile(text="Pulses.", label=Label("test"), pulses=pulses, duration_s=60)


def run(power, fault):
    chamber = None if fault else CHAMBER_OF[power]
    with new_bench(power, scanner=True, chamber=chamber) as bench, closing(build_rig(bench.setups())) as rig:
        outcomes, host = [], MemoryHost()
        steps = long_discharge() if fault else plan(outcomes)
        polls_since_fault = 0

        def command():
            nonlocal polls_since_fault
            if fault and (polls_since_fault or bench.output_on):
                polls_since_fault += 1
                if polls_since_fault == 1:
                    bench.inject(fault)
            harmless_so_far = fault in (Fault.DROPPED, Fault.STUCK_ON)
            return Command.STOP if harmless_so_far and polls_since_fault > 12 else None

        host.command = command
        rig.connect()
        ending = execute(steps, rig, LIMITS, host)
        result = SimpleNamespace(bench=bench, ending=ending, outcomes=outcomes, on_at_end=bench.output_on)
        if fault in (Fault.SILENT, Fault.UNREACHABLE) and rig.capabilities.watchdog:
            eventually(lambda: not bench.output_on)
        result.on_later = bench.output_on
        bench.clear()
        rig.switch_off()
        result.on_after_repair = bench.output_on
        return result


@pytest.fixture(scope="module")
def runs():
    return side_by_side(run, [(power, fault) for power in POWERS for fault in (None, *NO_ANSWER, *OTHER_FAULTS)])


@each_power
def test_a_plan_runs_to_its_end(runs, power):
    done = runs[power, None].result()
    assert (done.ending.end, done.ending.output_off, done.on_at_end) == (End.FINISHED, True, False), done.ending
    discharge, pulses, constant_power = done.outcomes
    assert discharge.discharge_ah * 3600 / discharge.duration_s == pytest.approx(18, rel=0.01)
    assert pulses.charge_ah > 0 and pulses.end_current_a == pytest.approx(-27, abs=0.03)
    assert constant_power.end_voltage_v * constant_power.end_current_a == pytest.approx(-72, rel=0.01)
    assert (done.bench.chamber.running, done.bench.chamber.setpoint_c) == (True, 30)
    assert not done.bench.sample.both_were_on and not done.bench.overlapping_commands()


@each_power
@pytest.mark.parametrize("fault", NO_ANSWER)
def test_without_a_sound_answer_the_run_trips_and_does_not_claim_to_be_off(runs, power, fault):
    done = runs[power, fault].result()
    assert (done.ending.end, done.ending.output_off) == (End.TRIPPED, False)
    assert NO_ANSWER[fault] in done.ending.reason
    if fault in (Fault.LATE, Fault.RUBBISH):  # the command arrived all the same
        assert not done.on_at_end
    elif power == "ea-psb":
        assert not done.on_later
    assert not done.on_after_repair


@each_power
def test_a_dropped_connection_is_opened_again_and_the_run_goes_on(runs, power):
    done = runs[power, Fault.DROPPED].result()
    assert (done.ending.end, done.ending.output_off, done.on_at_end) == (End.STOPPED, True, False), done.ending
    assert len({command.connection for command in done.bench.load.log}) == 2


@each_power
def test_an_output_that_is_stuck_on_is_reported(runs, power):
    done = runs[power, Fault.STUCK_ON].result()
    assert (done.ending.output_off, done.on_at_end, done.on_after_repair) == (False, True, False)


@each_power
@pytest.mark.parametrize(
    ("fault", "reason"),
    [(Fault.REFUSES, "refused"), (Fault.REVERSED, "voltage is -"), (Fault.OPEN_THERMOCOUPLE, "probe 1")],
)
def test_a_refused_value_or_a_bad_reading_ends_with_the_output_off(runs, power, fault, reason):
    done = runs[power, fault].result()
    assert (done.ending.end, done.ending.output_off, done.on_at_end) == (End.TRIPPED, True, False)
    assert reason in done.ending.reason
