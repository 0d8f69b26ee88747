import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest

from instruments.cyclers import State
from instruments.drivers import maccor
from instruments.emulators import Fault
from instruments.executor import End, execute
from instruments.executor.guarded_rig import Leave
from instruments.hardware import build_rig
from instruments.rig import OutputUnconfirmed, RigError
from instruments.safety import limits_for
from instruments.simulator import SimulationOptions
from instruments.simulator.host import MemoryHost
from procedures.catalogue import get_procedure
from procedures.ratings import Ratings
from procedures.steps import OPEN_CIRCUIT, Mode, Setpoint
from tests.instruments.cyclers.support import CELL, Clock, emulated
from tests.instruments.emulators.benches import SkippingClock
from tests.support.fast_forward import simulate_until

LIMITS = limits_for(Ratings.parse(CELL))
DISCHARGE = Setpoint(Mode.CURRENT, -2.0)


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(maccor, "_SETTLING_S", 0.4)


def armed(cycler, number=1, **settings):
    setup = cycler.channel_setup(number)
    rig = build_rig([replace(setup, settings={**setup.settings, **settings})])
    try:
        rig.connect()
        rig.arm(LIMITS)
    except RigError:
        rig.abandon()
        raise
    return closing(rig)


def test_each_mode_reaches_the_battery_of_its_own_channel():
    with emulated("maccor") as cycler, armed(cycler, 3) as rig:
        assert not rig.capabilities.watchdog and rig.capabilities.probes == 1
        for setpoint, quantity, expected in [
            (DISCHARGE, "current", -2),
            (Setpoint(Mode.CURRENT, 0.01), "current", 0.01),
            (Setpoint(Mode.POWER, -10.0), "power", -10),
            (OPEN_CIRCUIT, "current", 0),
            (Setpoint(Mode.POWER, 8.0), "power", 8),
            (
                Setpoint(Mode.VOLTAGE, held_v := round(rig.read().voltage_v + 0.01, 2), current_limit_a=5),
                "voltage",
                held_v,
            ),
        ]:
            rig.apply(setpoint)
            reading, battery = rig.read(), cycler.channel(2).battery
            found = {"current": reading.current_a, "voltage": reading.voltage_v}
            assert found.get(quantity, reading.current_a * reading.voltage_v) == pytest.approx(expected, rel=1e-3)
            assert battery.current_a == pytest.approx(reading.current_a, rel=0.2)
        assert reading.probes_c == (pytest.approx(25, abs=1),)
        assert [channel.test_id for channel in cycler.channels[:4]] == [0, 0, 1, 0]
    assert cycler.channel(2).state is State.FREE


@pytest.mark.parametrize("was_on", [False, True])
def test_an_ignored_setpoint_is_noticed(was_on):
    with emulated("maccor") as cycler, armed(cycler) as rig:
        if was_on:
            rig.apply(Setpoint(Mode.CURRENT, -1.0))
        cycler.inject(Fault.REFUSES)
        with pytest.raises(RigError, match="ignored the set-point"):
            rig.apply(DISCHARGE)
        rig.switch_off()
        assert cycler.channel(0).battery.current_a == 0


def test_an_ignored_voltage_limit_is_noticed_when_the_battery_passes_it():
    with emulated("maccor", clock := Clock()) as cycler, armed(cycler) as rig:
        rig.apply(Setpoint(Mode.CURRENT, 2.0, voltage_ceiling_v=4.2))
        cycler.inject(Fault.REFUSES)
        rig.apply(Setpoint(Mode.CURRENT, 2.0, voltage_ceiling_v=round(rig.read().voltage_v + 0.02, 2)))
        clock.skip(1800)
        with pytest.raises(RigError, match="does not hold"):
            [rig.read() for _ in range(3)]


def test_ranges_beyond_the_channels_own_are_refused():
    with emulated("maccor") as cycler, pytest.raises(RigError, match="entered as 5000 A"):
        armed(cycler, max_current_a=5000)


def test_the_cyclers_own_test_is_never_touched():
    with emulated("maccor", running=1) as cycler:
        with pytest.raises(RigError, match="own test 'Example 1'"):
            armed(cycler)
        with closing(build_rig([cycler.channel_setup(1)])) as rig, pytest.raises(OutputUnconfirmed):
            rig.switch_off()
        assert cycler.channel(0).state is State.RUNNING and all(command.is_query for command in cycler.log)


def test_channels_share_a_connection_that_a_mute_one_does_not_break():
    with emulated("maccor") as cycler, armed(cycler, 1) as mute, armed(cycler, 2) as sound:
        mute.apply(DISCHARGE)
        sound.apply(DISCHARGE)
        cycler.obey("mute 1")
        with ThreadPoolExecutor() as pool:
            failing, readings = pool.submit(mute.read), 0
            while not failing.done():
                assert sound.read().current_a == pytest.approx(-2)
                readings += 1
                time.sleep(0.05)
        assert "not about channel 1" in str(failing.exception()) and readings > 5
        assert len({command.connection for command in cycler.log}) == 1
        cycler.obey("clear")
        cycler.inject(Fault.DROPPED)
        assert sound.read().current_a == pytest.approx(-2)


@pytest.mark.parametrize(("watchdog_s", "left_a"), [(0, -2), (5, 0)])
def test_a_dead_host_leaves_the_output_to_the_watchdog_and_the_next_switches_it_off(watchdog_s, left_a):
    with emulated("maccor", clock := Clock(), watchdog_s=watchdog_s) as cycler:
        with armed(cycler) as rig:
            rig.apply(DISCHARGE)
            rig.abandon()
        clock.skip(60)
        assert cycler.channel(0).battery.current_a == pytest.approx(left_a)
        with armed(cycler) as rig:
            rig.require_untripped()
            assert cycler.channel(0).battery.current_a == 0


def test_the_cyclers_own_limit_saves_a_battery_and_the_trip_is_told():
    with emulated("maccor") as cycler, armed(cycler) as rig:
        low_v, high_v = cycler.channel(0).safe_v
        assert 2.4 < low_v < 2.8 and 4.2 < high_v < 4.4
        rig.apply(DISCHARGE)
        cycler.obey("trip 1")
        with pytest.raises(RigError, match="switched off by itself: voltage safety limit"):
            rig.read()


def test_a_channel_that_is_stuck_on_is_set_to_no_current_and_reported():
    with emulated("maccor") as cycler, armed(cycler) as rig:
        rig.apply(DISCHARGE)
        cycler.inject(Fault.STUCK_ON)
        with pytest.raises(OutputUnconfirmed, match="still on"):
            rig.switch_off()
        assert cycler.channel(0).battery.current_a == 0


def test_a_capacity_test_is_repeated_after_its_host_dies_and_gives_the_true_capacity(monkeypatch):
    monkeypatch.setattr(maccor, "_AUX_PERIOD_S", 0)
    procedure, host, clock = get_procedure("iec62660-1-capacity"), MemoryHost(), SkippingClock()
    cell = {**CELL, "application": "hev", "max_discharge_current_a": 30, "max_charge_current_a": 30}
    given = {key: value for key, value in cell.items() if key != "chemistry"} | {"test_temperature_c": 25}
    parameters, options = procedure.parameters.parse(given), SimulationOptions(sim_formed=True, sim_chamber=False)
    state = simulate_until("capacity", procedure, parameters, options, host)
    with emulated("maccor", clock.now_s, cell, channels=1, watchdog_s=0) as cycler:
        cycler.channel(0).battery.restore(state["battery"])
        dies_s = clock.now_s() + 100

        def die(rig):
            if clock.now_s() > dies_s:
                rig.switch_off = rig.apply = lambda *_: None  # the dead send nothing
                raise Leave(End.ABANDONED, "Killed.")

        def drive(command, away_s):
            rig = build_rig([cycler.channel_setup(1)])
            rig.clock, host.command = clock, lambda: command(rig)
            rig.connect()
            limits, history = limits_for(parameters.ratings()), host.history(away_s)
            ending = execute(procedure.plan(parameters), rig, limits, host, history)
            rig.abandon()
            return ending

        drive(die, 1.0)
        assert cycler.channel(0).battery.current_a == pytest.approx(-6)  # nothing has switched it off
        clock.sleep_until(clock.now_s() + 20)
        assert drive(lambda rig: None, 20.0).end is End.FINISHED
        log = list(cycler.channel(0).logs[2])
        assert cycler.channel(0).battery.current_a == 0
    evaluation = procedure.evaluate(host.recording(), parameters)
    full_s = max(row.test_time_s for row in log if row.current_a > 0)
    drawn_s = [row.test_time_s for row in log if row.current_a < 0 and row.test_time_s >= full_s]
    assert evaluation.verdict == "measured"
    assert evaluation.results["capacity_ah"] == pytest.approx(6 * (drawn_s[-1] - full_s) / 3600, abs=0.025)


def test_a_channel_is_suspended_even_if_no_reply_comes_in_time():
    with emulated("maccor", channels=1) as cycler, closing(build_rig([cycler.channel_setup(1)])) as rig:
        rig.connect()
        rig.arm(LIMITS)
        rig.apply(DISCHARGE)
        cycler.inject(Fault.LATE)
        with pytest.raises(OutputUnconfirmed):
            rig.switch_off()
        assert cycler.channel(0).state is not State.RUNNING
