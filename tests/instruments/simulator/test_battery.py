import json

import pytest
from pytest import approx

from benchmarks.simulator import t105_capacity_ah
from instruments.simulator import SimulationOptions
from instruments.simulator.battery import Battery
from procedures.ratings import Ratings
from procedures.steps import DAY_S, HOUR_S, OPEN_CIRCUIT, Mode, Setpoint

LEAD = Ratings(chemistry="lead-acid", nominal_capacity_ah=100)
NIMH = Ratings(chemistry="nimh", rated_capacity_ah=90)
LITHIUM = Ratings(chemistry="li-ion", rated_capacity_ah=60, min_voltage_v=3.0, max_voltage_v=4.2)


def full(ratings, **options):
    return Battery(ratings, SimulationOptions(**{"sim_soc_pct": 100, "sim_formed": True, **options}))


def drain_ah(battery, current_a, final_v, ambient_c=25.0):
    seconds = 0
    while battery.voltage_v > final_v * battery.cells:
        battery.advance(Setpoint(Mode.CURRENT, -current_a), 10, ambient_c)
        seconds += 10
    return current_a * seconds / HOUR_S


def refill(battery):
    battery.advance(Setpoint(Mode.CURRENT, 10, voltage_ceiling_v=2.6), 14 * HOUR_S, 25)
    battery.advance(OPEN_CIRCUIT, 2 * HOUR_S, 25)


@pytest.mark.parametrize(("hours", "data_sheet_ah"), [(5, 185), (10, 207), (20, 225)])
def test_it_follows_the_t105_data_sheet(hours, data_sheet_ah):
    assert t105_capacity_ah(hours) == approx(data_sheet_ah, rel=0.02)


@pytest.mark.parametrize(
    ("declared", "hours", "final_v", "nominal_v"),
    [
        ({"chemistry": "lead-acid"}, 3, 1.68, 2.0),
        ({"chemistry": "lead-acid", "construction": "vrla", "cells": 24}, 3, 1.68, 2.0),
        ({"chemistry": "nicd", "cells": 5}, 3, 1.0, 1.2),
        ({"chemistry": "nimh"}, 3, 1.0, 1.2),
        ({"chemistry": "nanicl2", "cells": 100}, 3, 2.2, 2.6),
        ({"chemistry": "li-ion", "min_voltage_v": 2.7, "max_voltage_v": 4.2}, 3, 2.7, 3.7),
        ({"chemistry": "li-ion", "min_voltage_v": 2.5, "max_voltage_v": 3.65}, 3, 2.5, 3.2),
        ({"chemistry": "li-ion", "min_voltage_v": 1.5, "max_voltage_v": 2.7, "application": "hev"}, 1, 1.5, 2.3),
    ],
)
def test_each_chemistry_has_its_usual_voltage_and_a_little_over_its_rating(declared, hours, final_v, nominal_v):
    ratings = Ratings(rated_capacity_ah=30, **declared)

    assert full(ratings, sim_soc_pct=50).voltage_v / ratings.cells == approx(nominal_v, rel=0.04)
    assert 30.5 < drain_ah(full(ratings), 30 / hours, final_v) < 32


def test_lead_acid_loses_about_six_per_mille_a_kelvin_and_holds_its_one_hour_current():
    warm_ah, cold_ah = (drain_ah(full(LEAD, sim_room_c=c), 20, 1.7, c) for c in (30, 15))

    assert (1 - cold_ah / warm_ah) / 15 == approx(0.006, abs=0.001)
    assert 62 < drain_ah(full(LEAD, sim_room_c=30), 62, 1.6, 30) < 80


def test_a_new_lead_battery_gains_its_rating_within_three_cycles():
    battery, capacities_ah = full(LEAD, sim_formed=False, sim_room_c=30), []
    for _ in range(3):
        capacities_ah.append(drain_ah(battery, 20, 1.7, 30))
        refill(battery)
        battery.advance(OPEN_CIRCUIT, 4 * HOUR_S, 30)

    assert 85 < capacities_ah[0] < 100 < capacities_ah[2]
    assert capacities_ah == sorted(capacities_ah)


@pytest.mark.parametrize(("factor", "low", "high"), [(1, 0.9, 0.96), (4, 0.6, 0.85)])
def test_it_discharges_itself_in_storage(factor, low, high):
    stored = full(LEAD, sim_self_discharge=factor)
    stored.advance(OPEN_CIRCUIT, 28 * DAY_S, 20)

    assert low < drain_ah(stored, 20, 1.7) / drain_ah(full(LEAD), 20, 1.7) < high


def test_a_weak_battery_gives_less_and_sags_more():
    assert 68 < drain_ah(full(LEAD, sim_capacity_pct=80), 20, 1.7) < 80
    sags_v = []
    for battery in (full(LITHIUM), full(LITHIUM, sim_resistance_pct=300)):
        battery.advance(Setpoint(Mode.CURRENT, -60), 0, 25)
        sags_v.append(4.2 - battery.voltage_v)
    assert sags_v[1] == approx(3 * sags_v[0])


def test_a_full_lead_battery_gasses_and_stores_nothing():
    battery = full(LEAD)
    battery.advance(Setpoint(Mode.CURRENT, 5), 5 * HOUR_S, 25)

    assert 2.5 < battery.voltage_v < 2.75
    assert battery.soc == approx(1, abs=0.002)


def test_a_full_nickel_battery_warms_up_and_its_voltage_falls():
    battery, voltages_v = full(NIMH, sim_soc_pct=50), []
    for _ in range(150):
        battery.advance(Setpoint(Mode.CURRENT, 30), 60, 25)
        voltages_v.append(battery.voltage_v)

    assert 90 < voltages_v.index(max(voltages_v)) < 125  # 45 Ah and a little more, at 30 A
    assert max(voltages_v) - voltages_v[-1] > 0.005  # what a charger looks for
    assert battery.temperature_c > 30


def test_heat_and_use_age_it_and_a_knee_hastens_the_end():
    def faded(ambient_c, **options):
        battery = full(LITHIUM, sim_ageing=100, sim_room_c=ambient_c, **options)
        battery.advance(OPEN_CIRCUIT, 20 * DAY_S, ambient_c)
        return battery.fade

    cycled = full(LITHIUM, sim_ageing=100)
    drain_ah(cycled, 60, 3.0)

    assert 0 < faded(25) < faded(45) / 2 < faded(45, sim_knee_pct=95) / 4
    assert cycled.fade > 10 * faded(25) / (20 * 24)


@pytest.mark.parametrize("stride_s", [1, 60])
@pytest.mark.parametrize(("ratings", "held_v"), [(LEAD, 2.4), (LITHIUM, 4.2), (NIMH, 1.42)])
def test_at_constant_voltage_the_current_tapers_and_never_reverses(ratings, held_v, stride_s):
    battery, currents_a = full(ratings, sim_soc_pct=70), []
    for _ in range(int(4 * HOUR_S / stride_s)):
        battery.advance(Setpoint(Mode.VOLTAGE, held_v, current_limit_a=20), stride_s, 25)
        currents_a.append(battery.current_a)
        assert battery.voltage_v < held_v + 1e-4

    assert currents_a[0] == approx(20) and 0 <= min(currents_a) < 5


def test_it_regulates_power_and_holds_a_floor():
    battery = full(LITHIUM)
    battery.advance(Setpoint(Mode.POWER, -700), 1, 25)
    assert battery.voltage_v * battery.current_a == approx(-700, rel=1e-3)

    battery.advance(Setpoint(Mode.POWER, -700, voltage_floor_v=3.2), HOUR_S, 25)
    assert battery.voltage_v == approx(3.2, abs=1e-4) and -5 < battery.current_a <= 0


def test_its_state_survives_json():
    used, copy = full(LEAD, sim_formed=False, sim_ageing=50), full(LEAD, sim_ageing=50)
    used.advance(Setpoint(Mode.CURRENT, -40), HOUR_S, 10)
    copy.restore(json.loads(json.dumps(used.state())))

    assert drain_ah(copy, 20, 1.7) == drain_ah(used, 20, 1.7)
