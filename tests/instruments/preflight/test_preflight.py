from dataclasses import replace

import pytest
from pytest import approx

from instruments.preflight import Line, preflight
from instruments.preflight.dry_run import dry_run
from procedures.catalogue import PROCEDURES
from procedures.ratings import Ratings
from procedures.recording import Label
from procedures.steps import DAY_S, HOUR_S, Ask, Mode, Profile, Pulse, Setpoint, Until
from tests.instruments.executor.bench import CAPABILITIES, hold, rest

CELL = Ratings(
    chemistry="li-ion",
    rated_capacity_ah=60,
    min_voltage_v=3.0,
    max_voltage_v=4.2,
    max_discharge_current_a=200,
    min_temperature_c=-20,
    max_temperature_c=50,
)
CHARGE = replace(
    hold(20, DAY_S, "charge", Until(current_below_a=3)), setpoint=Setpoint(Mode.VOLTAGE, 4.2, current_limit_a=20)
)
DISCHARGE = hold(-20, DAY_S, "discharge", Until(voltage_below_v=3.0))
PULSES = (Pulse(10, Setpoint(Mode.POWER, -450)), Pulse(10, Setpoint(Mode.POWER, 200, voltage_ceiling_v=4.2)))
DRIVE = Profile(text="drive", label=Label("drive"), pulses=PULSES, duration_s=DAY_S, until=Until(voltage_below_v=3.0))


def demands_of(*steps):
    def plan():
        for step in steps:  # noqa: UP028  a tuple cannot be sent outcomes
            yield step

    return dry_run(plan(), CELL)


def test_it_adds_up_the_time_and_leaves_out_the_wait_for_people():
    ask = Ask(text="Weigh", label=Label("rest"))
    demands = demands_of(hold(-20, HOUR_S), rest(28 * DAY_S, chamber_c=45), ask, rest(60, chamber_c=0))

    assert demands.duration_s == approx(HOUR_S + 28 * DAY_S + 60)
    assert (demands.temperature_range_c, demands.prompts, demands.open_ended) == ((0, 45), 1, False)


def test_a_discharge_lasts_as_long_as_the_rating_says():
    assert demands_of(CHARGE, DISCHARGE).duration_s - demands_of(CHARGE).duration_s == approx(3.1 * HOUR_S, rel=0.03)


def test_the_highest_current_of_a_power_step_is_at_its_final_voltage():
    demands = demands_of(CHARGE, DRIVE)

    assert demands.max_discharge_current_a == approx(450 / 3.0)
    assert (demands.max_discharge_power_w, demands.max_charge_power_w) == approx((450, 200), rel=1e-3)
    assert (demands.min_voltage_v, demands.max_voltage_v) == approx((3.0, 4.2), abs=1e-3)
    assert demands.shortfalls(CAPABILITIES) == []


@pytest.mark.parametrize(
    ("weaker", "named"),
    [
        ({"max_voltage_v": 4}, "a voltage of 4.2 V; the rig reaches 4 V"),
        ({"max_discharge_current_a": 100}, "a discharge current of 150 A"),
        ({"max_charge_current_a": 20}, "a charge current"),
        ({"max_discharge_power_w": 400}, "a discharge power of 450"),
        ({"max_charge_power_w": 100}, "a charge power of 200"),
        ({"chamber_range_c": (0, 80)}, "needs -20 °C; the chamber covers 0 to 80 °C"),
    ],
)
def test_it_names_what_a_rig_cannot_deliver(weaker, named):
    (shortfall,) = demands_of(CHARGE, DRIVE, rest(60, chamber_c=-20)).shortfalls(replace(CAPABILITIES, **weaker))

    assert named in shortfall


def test_a_rig_without_a_chamber_is_no_shortfall():
    assert demands_of(rest(60, chamber_c=-20)).shortfalls(replace(CAPABILITIES, chamber_range_c=None)) == []


@pytest.mark.parametrize(
    ("step", "named"),
    [
        (hold(-230, 10), "230 A is above the limit of 220 A"),
        (hold(-20, DAY_S), "falls below the limit of 2.8 V"),
        (hold(20, DAY_S), "rises above the limit of 4.25 V"),
        (rest(60, chamber_c=60), "60 °C is not inside the limits"),
    ],
)
def test_a_step_that_would_trip_is_a_shortfall_of_every_rig(step, named):
    mighty = replace(CAPABILITIES, max_discharge_current_a=1000)

    (shortfall,) = demands_of(step).shortfalls(mighty)
    assert named in shortfall


def test_a_step_just_beyond_a_rating_is_only_a_caution():
    demands = demands_of(hold(-210, 10, chamber_c=52))

    assert len(demands.cautions) == 2 and not demands.excesses


def test_repeats_and_repeats_of_repeats_are_folded():
    series = [*[CHARGE, DISCHARGE] * 50, rest(60)]

    assert demands_of(*series * 4, CHARGE).outline == (
        Line("4 times:", 0),
        Line("50 times:", 1),
        Line("charge", 2),
        Line("discharge", 2),
        Line("rest", 1),
        Line("charge", 0),
    )


def test_a_folded_line_does_not_keep_the_number_of_its_first_cycle():
    steps = [
        replace(DRIVE, text=f"Cycle {cycle}, phase {phase}.", duration_s=20) for cycle in (1, 2) for phase in (3, 5)
    ]

    assert [line.text for line in demands_of(*steps).outline] == ["2 times:", "Phase 3.", "Phase 5."]


def test_a_life_test_is_taken_to_last_its_declared_cycles():
    procedure = PROCEDURES["iec60254-1-endurance"]
    settings = {"declared_cycles": 1500, "construction": "vented"}
    demands = preflight(procedure, procedure.parameters.parse({**procedure.example(settings), **settings}))

    assert demands.open_ended
    assert 750 < demands.duration_s / DAY_S < 900  # two cycles a day, and the capacity checks


def test_a_capacity_test_says_how_long_its_allowed_cycles_would_take():
    def demands(key, **settings):
        procedure = PROCEDURES[key]
        return preflight(procedure, procedure.parameters.parse({**procedure.example({}), **settings}))

    ten, four = demands("iec60254-1-capacity"), demands("iec60254-1-capacity", max_cycles=4)

    assert ten.duration_s == four.duration_s
    assert (ten.longest_s - ten.duration_s) / 9 == approx((four.longest_s - four.duration_s) / 3, rel=0.05)
    assert ten.longest_s > 10 * 5 * HOUR_S
    assert demands("iec60254-1-capacity", max_cycles=1).longest_s is None
    assert demands("iec60254-1-high-rate").longest_s is None
