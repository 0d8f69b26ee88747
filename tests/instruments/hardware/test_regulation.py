"""The software regulator on simulated batteries, at its real pace of one correction a second."""

import pytest

from instruments.drivers.base import Demand, Measurement
from instruments.hardware.regulation import Regulator
from instruments.simulator.battery import Battery
from instruments.simulator.options import SimulationOptions
from procedures.ratings import Ratings
from tests.instruments.emulators.benches import current

each_chemistry = pytest.mark.parametrize(("chemistry", "floor_v"), [("lead-acid", 1.6), ("nimh", 1.0), ("li-ion", 3.0)])


class Loop:
    def __init__(self, chemistry, soc_pct):
        ratings = Ratings(chemistry=chemistry, rated_capacity_ah=100)
        self.battery = Battery(ratings, SimulationOptions(sim_soc_pct=soc_pct))
        self.regulator = Regulator(Measurement(self.battery.voltage_v, 0))

    def hold(self, demand, seconds):
        readings = []
        for second in range(seconds):
            amperes = self.regulator.current_a(demand, power=True, floor=not demand.charging, starting=second == 0)
            self.battery.advance(current(amperes if demand.charging else -amperes), 1, 25)
            readings.append(Measurement(self.battery.voltage_v, self.battery.current_a))
            self.regulator.observe(readings[-1])
        return readings


@each_chemistry
def test_the_full_current_flows_down_to_the_floor_which_is_then_held(chemistry, floor_v):
    readings = Loop(chemistry, 60).hold(Demand(False, 150, floor_v), 2400)
    crossing = next(index for index, reading in enumerate(readings) if reading.voltage_v <= floor_v)
    assert [reading.current_a for reading in readings[: crossing + 1]] == pytest.approx([-150] * (crossing + 1))
    assert max(abs(reading.voltage_v - floor_v) for reading in readings[crossing:]) < 0.02 * floor_v
    assert -75 < readings[-1].current_a <= 0


@each_chemistry
def test_power_is_within_a_percent_from_the_second_reading(chemistry, floor_v):
    loop = Loop(chemistry, 70)
    for watts in (-60, -120, 50, -20):
        readings = loop.hold(Demand(watts > 0, 500, 5 if watts > 0 else floor_v, abs(watts)), 8)
        assert [volts * amperes for volts, amperes in readings[1:]] == pytest.approx([watts] * 7, rel=0.01)


def test_the_steep_voltage_of_a_gassing_battery_does_not_hold_back_the_discharge_after_it():
    loop = Loop("lead-acid", 100)
    loop.hold(Demand(True, 3, 2.8), 60)
    assert [reading.current_a for reading in loop.hold(Demand(False, 200, 1.3), 3)] == pytest.approx([-200] * 3)


@each_chemistry
def test_pulses_near_empty_do_not_plunge_below_the_floor(chemistry, floor_v):
    loop, readings = Loop(chemistry, 50), []
    for _ in range(90):
        readings += loop.hold(Demand(False, 200, floor_v), 10) + loop.hold(Demand(False, 40, floor_v), 20)
    assert 0.93 * floor_v < min(reading.voltage_v for reading in readings) <= floor_v
