from itertools import cycle

import pytest

from instruments.emulators import Fault
from instruments.rig import Reading
from instruments.safety import Guard, Trip, limits_for
from procedures.ratings import Ratings
from procedures.steps import OPEN_CIRCUIT, Mode, Setpoint
from tests.instruments.emulators import benches
from tests.instruments.executor.bench import CAPABILITIES, amperes

LEAD = limits_for(Ratings(chemistry="lead-acid", cells=6, nominal_capacity_ah=100))  # 200 Ah may go in
LITHIUM = limits_for(Ratings(chemistry="li-ion", rated_capacity_ah=100))  # 140 Ah


def minutes_to_trip(limits, setpoint, voltage_v, currents_a):
    guard = Guard(limits, CAPABILITIES)
    guard.expect(setpoint)
    for minute, current_a in zip(range(1200), cycle(currents_a)):
        try:
            guard.check(Reading(voltage_v, current_a, 25.0, (25.0,)), 60.0)
        except Trip as trip:
            assert "frozen" in str(trip)
            return minute
    return None


@pytest.mark.parametrize(
    ("limits", "setpoint", "voltage_v", "currents_a", "minutes"),
    [
        (LEAD, amperes(-25), 12.013, [-25.01, -24.99], 20),  # 8 Ah
        (LEAD, amperes(25), 12.913, [25.01, 24.99], 39),  # 16 Ah
        (LEAD, Setpoint(Mode.CURRENT, -25, voltage_floor_v=10.2), 10.213, [-25.01, -24.99], 20),
        (LITHIUM, Setpoint(Mode.VOLTAGE, 4.2, current_limit_a=50), 3.9001, [50.01, 49.99], 14),  # 11.2 Ah
        (LITHIUM, Setpoint(Mode.VOLTAGE, 4.2, current_limit_a=50), 4.1999, [25.0], 27),
        (LITHIUM, amperes(-45), 3.29, [-45.0], 47),  # a meter of 10 mV gets 35 Ah
    ],
    ids=["discharge", "charge", "just above its floor", "before constant voltage", "no taper", "coarse meter"],
)
def test_a_voltage_that_stands_still_under_load_trips(limits, setpoint, voltage_v, currents_a, minutes):
    assert minutes_to_trip(limits, setpoint, voltage_v, currents_a) == minutes


@pytest.mark.parametrize(
    ("limits", "setpoint", "voltage_v", "currents_a"),
    [
        (LEAD, OPEN_CIRCUIT, 12.8, [0.1]),
        (LEAD, Setpoint(Mode.VOLTAGE, 13.5, current_limit_a=20), 13.501, [2.0]),
        (LITHIUM, Setpoint(Mode.VOLTAGE, 4.2, current_limit_a=50), 4.2, [6.0, 5.99]),
        (LEAD, Setpoint(Mode.CURRENT, 4, voltage_ceiling_v=16.2), 15.61, [4.0]),
    ],
    ids=["rest", "float", "constant voltage", "gassing"],
)
def test_twenty_flat_hours_are_no_fault_where_a_battery_has_them(limits, setpoint, voltage_v, currents_a):
    assert minutes_to_trip(limits, setpoint, voltage_v, currents_a) is None


@pytest.mark.parametrize("power", benches.POWERS)
def test_an_instrument_that_repeats_its_last_measurement_trips(power):
    with benches.armed(power) as (bench, rig):
        guard = Guard(benches.LIMITS, rig.capabilities)
        guard.expect(amperes(-18))
        rig.apply(amperes(-18))
        guard.check(rig.read(), 1.0)
        bench.inject(Fault.FROZEN)
        guard.check(rig.read(), 100.0)  # 0.5 Ah, where 0.56 Ah may pass

        with pytest.raises(Trip, match="frozen"):
            guard.check(rig.read(), 620.0)  # 3.6 Ah, more than any meter is allowed
