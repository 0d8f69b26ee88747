from dataclasses import replace
from math import nan

import pytest

from instruments.rig import Reading
from instruments.safety import Guard, Trip, limits_for
from instruments.safety.chamber import ChamberWatch
from procedures.ratings import Ratings
from procedures.steps import DAY_S, OPEN_CIRCUIT, Mode, Setpoint
from tests.instruments.executor.bench import CAPABILITIES, amperes

# 7.8 to 17.1 V, 880 A out, 440 A in, -30 to 60 °C, 200 Ah
LIMITS = limits_for(Ratings(chemistry="lead-acid", cells=6, nominal_capacity_ah=100))
SOUND = Reading(12.0, -20.0, 25.0, (25.0,), (2.0,) * 6)
AT_REST = SOUND._replace(current_a=0.0)


def guard_at(setpoint):
    guard = Guard(LIMITS, replace(CAPABILITIES, cell_voltages=6))
    guard.expect(setpoint)
    return guard


def feed(guard, reading, count, interval_s=1.0):
    for number in range(count):
        guard.check(reading._replace(voltage_v=reading.voltage_v + number % 2 * 1e-3), interval_s)


@pytest.mark.parametrize(
    ("change", "readings", "reason"),
    [
        ({"voltage_v": 7.79}, 1, "below the limit of 7.8 V"),
        ({"voltage_v": 17.11}, 1, "above the limit of 17.1 V"),
        ({"voltage_v": nan}, 1, "voltage reading is missing"),
        ({"voltage_v": 9.9e37}, 1, "voltage reading is absurd"),
        ({"current_a": nan}, 1, "current reading is missing"),
        ({"current_a": -881.0}, 1, "discharge current is 881"),
        ({"current_a": 441.0}, 1, " charge current is 441"),
        ({"probes_c": (25.0, 60.1)}, 1, "Probe 2 reads 60.1"),
        ({"probes_c": (-30.1,)}, 1, "Probe 1 reads -30.1"),
        ({"cells_v": (2.0,) * 5 + (1.29,)}, 1, "Cell 6 reads 1.29"),
        ({"cells_v": (2.86,) + (2.0,) * 5}, 1, "Cell 1 reads 2.86"),
        ({"probes_c": (nan,)}, 5, "probe 1 is open"),
        ({"probes_c": (9.9e37,)}, 5, "probe 1 is open"),
        ({"probes_c": ()}, 5, "missing from the readings"),
        ({"cells_v": (nan,) * 6}, 5, "gives no voltage"),
        ({"current_a": 20.0}, 3, "wrong direction"),
        ({"current_a": -30.0}, 3, "far more than was set"),
        ({"current_a": 0.0}, 3, "No current flows"),
    ],
)
def test_a_fault_trips_after_so_many_readings_and_no_sooner(change, readings, reason):
    guard, faulty = guard_at(amperes(-20)), SOUND._replace(**change)
    feed(guard, faulty, readings - 1)
    feed(guard, SOUND, 10)
    feed(guard, faulty, readings - 1)

    with pytest.raises(Trip, match=reason):
        feed(guard, faulty, 1)


def test_current_at_rest_trips_but_a_meters_offset_does_not_even_over_weeks():
    guard = guard_at(OPEN_CIRCUIT)
    feed(guard, SOUND._replace(current_a=0.3), 42, DAY_S)
    assert guard.charged_ah == 0

    with pytest.raises(Trip, match="although the output is off"):
        feed(guard, SOUND._replace(current_a=-1.0), 3)


def test_a_current_may_taper_to_nothing_at_the_ceiling_only():
    guard = guard_at(Setpoint(Mode.CURRENT, 20, voltage_ceiling_v=14.4))
    feed(guard, AT_REST._replace(voltage_v=14.4), 100)

    with pytest.raises(Trip, match="No current flows"):
        feed(guard, AT_REST._replace(voltage_v=13.0), 3)


def test_endless_charging_trips_but_the_overcharge_of_many_cycles_does_not():
    guard = guard_at(OPEN_CIRCUIT)
    for current_a in [-20.0, 25.0] * 100:
        guard.expect(amperes(current_a))
        feed(guard, SOUND._replace(current_a=current_a), 4, 3600)  # ends at 100 Ah
    feed(guard, SOUND._replace(current_a=25.0), 4, 3600)

    with pytest.raises(Trip, match="more than the limit of 200 Ah"):
        feed(guard, SOUND._replace(current_a=25.0), 1)


def test_even_a_trickle_within_the_meters_zero_error_adds_up_to_a_trip():
    with pytest.raises(Trip, match="has been put in"):
        feed(guard_at(amperes(0.3)), SOUND._replace(current_a=0.3), 28, DAY_S)


def test_a_step_that_keeps_the_output_on_for_over_a_week_trips():
    with pytest.raises(Trip, match="longer than the limit of 168 h"):
        guard_at(amperes(-20)).check(SOUND, 1.0, 7 * DAY_S + 1)


@pytest.mark.parametrize(
    "setpoint", [amperes(441), amperes(-881), amperes(nan), Setpoint(Mode.VOLTAGE, 17.2), Setpoint(Mode.POWER, -16_000)]
)
def test_a_set_point_beyond_the_limits_is_refused(setpoint):
    with pytest.raises(Trip, match="refused"):
        guard_at(setpoint)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"voltage_v": -12.6}, "polarity is reversed"),
        ({"voltage_v": 0.01}, "No battery"),
        ({"voltage_v": 8.5}, "cell count of 6"),  # four cells
        ({"voltage_v": 16.9}, "cell count of 6"),  # eight cells
        ({"current_a": 5.0}, "output is off"),
        ({"probes_c": (nan,)}, "open"),
        ({"probes_c": (70.0,)}, "Probe 1"),
    ],
)
def test_the_start_is_prevented(change, reason):
    guard = guard_at(OPEN_CIRCUIT)
    guard.check_before_start(AT_REST, fresh=True)

    with pytest.raises(Trip, match=reason):
        guard.check_before_start(AT_REST._replace(**change), fresh=True)


def test_a_chamber_gets_three_hours_to_arrive_and_rings_once_for_each_excursion():
    watch = ChamberWatch(45)

    rang = [bool(watch.alarm(ambient_c, 3600)) for ambient_c in (25, 25, 25, 25, 45, 48, 48, 46.9, 48, 45, 41)]

    assert [hour for hour, alarm in enumerate(rang, 1) if alarm] == [3, 6, 11]
