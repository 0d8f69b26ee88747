import time
from contextlib import closing
from dataclasses import replace

import pytest

from instruments.emulators import Fault
from instruments.hardware import build_rig
from instruments.rig import OutputUnconfirmed, RigError
from procedures.steps import OPEN_CIRCUIT, Mode, Setpoint
from tests.instruments.emulators.benches import LIMITS, POWERS, armed, current, eventually, new_bench

each_power = pytest.mark.parametrize("power", POWERS)


def settled(rig, setpoint, readings=6):
    rig.apply(setpoint)
    for _ in range(readings):
        time.sleep(0.025)
        reading = rig.read()
    return reading


@each_power
def test_current_and_power_flow_in_both_directions_with_never_both_on(power):
    with armed(power) as (bench, rig):
        for amperes in (-20, 5, -0.5):
            assert settled(rig, current(amperes), 1).current_a == pytest.approx(amperes, abs=0.01)
        for watts in (-150, 30):
            reading = settled(rig, Setpoint(Mode.POWER, watts))
            assert reading.voltage_v * reading.current_a == pytest.approx(watts, rel=0.003)
        assert settled(rig, Setpoint(Mode.POWER, -150, current_limit_a=8), 2).current_a == pytest.approx(-8, abs=0.01)
        rig.apply(OPEN_CIRCUIT)
        assert not bench.output_on and not bench.sample.both_were_on


@each_power
def test_a_ceiling_a_floor_and_a_voltage_are_held(power):
    with armed(power) as (_, rig):
        high_v, low_v = (rig.read().voltage_v + offset_v for offset_v in (0.1, -0.1))
        for setpoint, held_v in (
            (current(50, voltage_ceiling_v=high_v), high_v),
            (current(-50, voltage_floor_v=low_v), low_v),
            (Setpoint(Mode.VOLTAGE, high_v, current_limit_a=50), high_v),
            (Setpoint(Mode.VOLTAGE, low_v, current_limit_a=-50), low_v),
        ):
            settled(rig, OPEN_CIRCUIT, 1)
            reading = settled(rig, setpoint, 8)
            assert reading.voltage_v == pytest.approx(held_v, abs=0.01), setpoint
            assert 1 < abs(reading.current_a) < 49


@each_power
def test_a_voltage_step_lets_current_flow_in_one_direction_only(power):
    with armed(power) as (_, rig):
        below_v = rig.read().voltage_v - 0.3
        assert settled(rig, Setpoint(Mode.VOLTAGE, below_v, current_limit_a=10), 1).current_a == 0


def test_an_itech_that_accepts_a_floor_holds_it_without_us():
    with armed("itech-it6000c") as (bench, rig):
        bench.supply.spans["VOLT:LIM:NEG"] = (0, 10)
        rig.arm(LIMITS)
        floor_v = rig.read().voltage_v - 0.1
        rig.apply(current(-50, voltage_floor_v=floor_v))
        assert rig.read().voltage_v == pytest.approx(floor_v, abs=0.002)


def test_an_itech_is_off_while_its_priority_changes():
    with armed("itech-it6000c") as (bench, rig):
        rig.apply(current(-5))
        start = len(bench.log)
        rig.apply(Setpoint(Mode.VOLTAGE, 7, current_limit_a=-5))
        switching = [c.text for c in bench.log[start:] if c.text.startswith(("OUTP ", "FUNC "))]
        assert switching == ["OUTP OFF", "FUNC VOLT", "OUTP ON"]


@pytest.mark.parametrize(
    ("power", "trips"),
    [
        ("ea-psb", ["VOLT:PROT 8.67", "SINK:CURR:PROT 69.3", "POW:STAG:AFT:REM OFF", "SYST:COMM:MON:ACT ON"]),
        ("itech-it6000c", ["VOLT:PROT 8.67", "VOLT:UND:PROT 5.488", "CURR:PROT:STAT ON", "OUTP:PROT:WDOG:STAT ON"]),
        ("rigol-dl3000", [":VOLT:PROT:LEV 8.67", ":CURR:PROT:LEV 69.3", ":VOLT:PROT:STAT ON"]),
    ],
)
def test_trips_are_set_and_read_back_before_the_output_goes_on(power, trips):
    with armed(power) as (bench, rig):
        rig.apply(current(1))
        sent = [command.text.lstrip(":") for command in bench.log]
        for trip in (trip.lstrip(":") for trip in trips):
            assert sent.index(trip) < sent.index(f"{trip.split()[0]}?") < sent.index("OUTP ON")


@each_power
def test_a_refused_value_keeps_the_output_off(power):
    with armed(power) as (bench, rig):
        bench.inject(Fault.REFUSES)
        with pytest.raises(RigError, match="refused.*CURR"):
            rig.apply(current(-5))
        bench.clear()
        with pytest.raises(RigError, match="not armed"):
            rig.apply(current(-5))
        assert not bench.output_on


def test_a_set_point_beyond_the_range_is_refused_and_not_reduced():
    with armed() as (bench, rig):
        with pytest.raises(RigError, match="cannot give 800 W"):
            rig.apply(Setpoint(Mode.POWER, -800))
        assert not bench.output_on


def test_the_current_limit_tightens_before_the_power_limit_widens():
    with armed() as (bench, rig):
        rig.apply(Setpoint(Mode.POWER, -20))
        start = len(bench.log)
        rig.apply(current(-1))
        assert [c.text for c in bench.log[start:]] == ["SINK:CURR 1", "SINK:POW 700", "SINK:CURR?", "SINK:POW?"]


@pytest.mark.parametrize(("power", "cause"), [("ea-psb", "over-current"), ("itech-it6000c", "over-current in charge")])
def test_a_trip_is_named_and_the_next_set_point_does_not_undo_it(power, cause):
    with armed(power) as (bench, rig):
        rig.apply(current(5))
        bench.supply.numbers["CURR:PROT"] = 4
        eventually(lambda: not bench.output_on)
        rig.apply(current(1))
        with pytest.raises(RigError, match=f"switched off by itself: {cause}"):
            rig.read()
        rig.arm(LIMITS)
        assert settled(rig, current(5), 1).current_a == pytest.approx(5, abs=0.01)


def test_the_psb_goes_off_by_itself_when_the_host_dies():
    with armed() as (bench, rig):
        rig.apply(current(-5))
        rig.read()
        sent = bench.log
        rig.abandon()
        assert bench.output_on
        eventually(lambda: not bench.output_on)
        assert bench.log == sent


@each_power
def test_a_new_rig_can_switch_off_what_a_dead_one_left_on(power):
    with armed(power) as (bench, dead), closing(build_rig(bench.setups())) as heir:
        dead.apply(current(-5))
        dead.abandon()
        bench.load.remote = False
        assert heir.connect() and bench.output_on
        heir.switch_off()
        assert not bench.output_on


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("setpoint", [current(-5), current(5), Setpoint(Mode.VOLTAGE, 6.5, current_limit_a=-5)])
def test_an_output_that_is_stuck_on_is_at_least_set_to_zero_current(power, setpoint):
    with armed(power) as (bench, rig):
        rig.apply(setpoint)
        assert abs(bench.state()["current_a"]) > 0.4
        bench.inject(Fault.STUCK_ON)
        with pytest.raises(OutputUnconfirmed, match="still on"):
            rig.switch_off()
        assert bench.output_on and bench.state()["current_a"] == 0


def test_the_supply_stays_off_while_the_load_is_stuck_on():
    with armed("rigol-dl3000") as (bench, rig):
        rig.apply(current(-5))
        bench.load.inject(Fault.STUCK_ON)
        with pytest.raises(OutputUnconfirmed, match="DL3000 says that it is still on"):
            rig.apply(current(5))
        assert not bench.supply.on


def test_the_supply_is_switched_off_although_the_load_is_away_and_another_channel_is_selected():
    with armed("rigol-dl3000") as (bench, rig):
        rig.apply(current(5))
        bench.load.inject(Fault.UNREACHABLE)
        bench.supply.chosen["INST:NSEL"] = "2"
        with pytest.raises(OutputUnconfirmed, match="DL3000 does not answer"):
            rig.switch_off()
        assert not bench.output_on


def test_an_output_that_someone_switches_on_is_noticed():
    with armed("siglent-sdl1000x") as (bench, rig):
        bench.supply.on = True
        with pytest.raises(RigError, match="DP800 is on although"):
            rig.read()


def test_a_late_reply_never_answers_the_next_question():
    with armed("itech-it6000c") as (bench, rig):
        rig.apply(current(-2))
        bench.supply.late_s = 1.6
        bench.inject(Fault.LATE)
        with pytest.raises(RigError, match="no reply in time"):
            rig.read()
        bench.clear()
        for _ in range(4):
            assert rig.read().current_a == pytest.approx(-2, abs=0.01)
            time.sleep(0.05)
        assert len({command.connection for command in bench.log}) == 3  # it had asked twice


@each_power
def test_closing_switches_off_and_a_name_never_reaches_the_instrument(power):
    with new_bench(power) as bench:
        with closing(build_rig([replace(setup, name="x\nOUTP ON;Ω") for setup in bench.setups()])) as rig:
            rig.arm(LIMITS)
            rig.apply(current(-1))
        assert not bench.output_on
        assert not [command for command in bench.log if "x" in command.text]


def test_a_visa_address_works_like_a_socket(monkeypatch):
    pytest.importorskip("pyvisa_py")
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    with new_bench() as bench:
        setup = bench.supply.setup(address=f"TCPIP0::127.0.0.1::{bench.supply.port}::SOCKET", port=None)
        with closing(build_rig([setup])) as rig:
            assert "PSB" in rig.connect()[0]
            rig.arm(LIMITS)
            assert settled(rig, current(-3), 1).current_a == pytest.approx(-3, abs=0.01)
            bench.inject(Fault.RUBBISH)
            with pytest.raises(RigError, match="makes no sense"):
                rig.read()
            bench.clear()
            rig.switch_off()
            assert not bench.output_on


def test_a_knob_turned_during_a_rest_does_not_outlast_it():
    with armed("rigol-dl3000") as (bench, rig):
        rig.apply(current(2, voltage_ceiling_v=8.4))
        rig.apply(OPEN_CIRCUIT)
        bench.supply.numbers |= {"SOUR:VOLT": 10, "SOUR:CURR": 30}
        rig.apply(current(2, voltage_ceiling_v=8.4))
        assert (bench.supply.numbers["SOUR:VOLT"], bench.supply.numbers["SOUR:CURR"]) == (8.4, 2)
