"""What each instrument is left to do by itself, and what it must not inherit from its last user."""

from contextlib import closing

import pytest

from instruments.emulators import EmulatedBench, Fault
from instruments.hardware import build_rig
from instruments.rig import RigError
from instruments.safety import limits_for
from procedures.ratings import Ratings
from procedures.steps import Mode, Setpoint
from tests.instruments.emulators.benches import LIMITS, POWERS, SkippingClock, armed, current, new_bench

TRACTION = Ratings(chemistry="lead-acid", cells=24, nominal_capacity_ah=200)  # may give 1760 A


def after(seconds, clock, bench):
    """Whether the output is on after so long with no word from the host."""
    for _ in range(round(seconds / 0.05)):
        clock.skip(0.05)
        on = bench.output_on
    return on


@pytest.mark.parametrize(
    ("power", "header", "level", "amperes"),
    [
        ("itech-it6000c", "VOLT:PROT", 7.0, 5),
        ("itech-it6000c", "CURR:PROT", 4.0, -5),
        ("itech-it6000c", "POW:PROT", 20.0, -5),
        ("itech-it6000c", "VOLT:UND:PROT", 8.0, -5),
        ("siglent-sdl1000x", "CURR:PROT:LEV", 4.0, -5),
        ("siglent-sdl1000x", "POW:PROT:LEV", 20.0, -5),
    ],
)
def test_a_trip_acts_within_a_third_of_a_second_of_switching_on(power, header, level, amperes):
    clock = SkippingClock()
    with armed(power, now_s=clock.now_s) as (bench, rig):
        rig.apply(current(amperes))
        assert after(0.3, clock, bench)
        bench.load.numbers[header] = level
        assert not after(0.3, clock, bench)


@pytest.mark.parametrize("power", POWERS)
def test_an_instrument_that_is_smaller_than_the_batterys_limits_can_be_armed(power):
    with new_bench(power) as bench:  # 70 A and 10 V
        limits = limits_for(Ratings(chemistry="lead-acid", cells=4, nominal_capacity_ah=200))  # 1760 A and 11.4 V
        with closing(build_rig(bench.setups())) as rig:
            rig.connect()
            rig.arm(limits)
            rig.apply(current(-40))
            assert rig.read().current_a == pytest.approx(-40, abs=0.05)


@pytest.mark.parametrize("power", POWERS)
def test_a_48_volt_battery_gets_over_a_kilowatt_at_the_first_try_whatever_the_last_user_left(power):
    clock = SkippingClock()
    bench = EmulatedBench(TRACTION, power=power, scanner=False, now_s=clock.now_s)
    with bench, closing(build_rig(bench.setups())) as rig:
        rig.connect()
        rig.arm(limits_for(TRACTION))
        for amperes in (-60, 40):
            rig.apply(current(amperes))
            assert after(1, clock, bench)
            assert rig.read().current_a == pytest.approx(amperes, abs=0.2)


@pytest.mark.parametrize("power", ["rigol-dl3000", "siglent-sdl1000x"])
def test_a_load_whose_host_has_died_stops_at_the_lower_trip_voltage(power):
    clock = SkippingClock()
    with armed(power, soc_pct=5, now_s=clock.now_s) as (bench, rig):
        rig.apply(current(-10))
        rig.abandon()
        assert bench.state()["current_a"] == pytest.approx(-10)
        for _ in range(180):
            clock.skip(10)
            state = bench.state()
        assert state["voltage_v"] > 5.48 and abs(state["current_a"]) < 1  # 2 % below 5.6 V


def test_the_psb_holds_its_floor_in_a_discharge_although_it_has_no_trip_there():
    clock = SkippingClock()
    with armed(soc_pct=5, now_s=clock.now_s) as (bench, rig):
        rig.apply(current(-10))
        bench.supply.switches["SYST:COMM:MON:ACT"] = False
        for _ in range(180):
            clock.skip(10)
            state = bench.state()
        assert state["output_on"] and state["voltage_v"] > 5.54  # 1 % below 5.6 V


@pytest.mark.parametrize("power", ["rigol-dl3000", "siglent-sdl1000x"])
@pytest.mark.parametrize("remote_sense", [False, True])
def test_a_load_senses_where_its_settings_say(power, remote_sense):
    with new_bench(power) as bench:
        bench.load.switches[bench.load.sense] = not remote_sense
        with closing(build_rig([bench.load.setup(remote_sense=remote_sense), bench.supply.setup()])) as rig:
            rig.arm(LIMITS)
        assert bench.load.switches[bench.load.sense] is remote_sense


def test_an_itech_is_handed_back_without_a_watchdog_or_a_trip_that_would_lock_the_next_user_out():
    with armed("itech-it6000c") as (bench, rig):
        assert [bench.supply.numbers[f"OUTP:DEL:{edge}"] for edge in ("RISE", "FALL")] == [0, 0]
        rig.close()
        assert not bench.supply.switches["OUTP:PROT:WDOG:STAT"] and not bench.supply.switches["VOLT:UND:PROT:STAT"]


def test_an_overheated_psb_is_named_although_it_claims_to_be_on():
    clock = SkippingClock()
    with armed(now_s=clock.now_s) as (bench, rig):
        rig.apply(Setpoint(Mode.POWER, -30))
        bench.inject(Fault.OVERHEATED)
        clock.skip(0.1)
        with pytest.raises(RigError, match="switched off by itself: over-temperature"):
            rig.read()
