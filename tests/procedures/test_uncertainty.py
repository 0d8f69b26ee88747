import numpy as np
import pytest

from procedures.catalogue import get_procedure
from procedures.recording import Recording, Samples
from procedures.terms import Terms, judge
from tests.procedures.builders import Builder
from tests.procedures.iec61982_1 import test_peak_power
from tests.procedures.iec62660_1.support import BOX
from tests.procedures.iec62660_1.test_efficiency import normal
from tests.procedures.iec62660_1.test_pulses import hev_pair, series

LEAD = {"nominal_capacity_ah": 200, "cells": 6, "construction": "vented"}
CELL = {"application": "bev", "rated_capacity_ah": 60, "min_voltage_v": 2.8, "max_voltage_v": 4.2}
CYCLER = {
    "name": "Cycler",
    "voltage_range_v": 20,
    "voltage_reading_pct": 0.05,
    "voltage_range_pct": 0.02,
    "current_range_a": 200,
    "current_reading_pct": 0.2,
    "current_range_pct": 0.02,
    "temperature_error_k": 0.5,
}


def lead_discharge(capacity_ah=208.0, **build):
    """40 A at 30 °C. The voltage falls by 2.1 V in a straight line to 10.2 V, and on beyond it."""
    builder = Builder(cells=6, temperature_c=30, period_s=120).charge(20, hours=4).rest(hours=2)
    return builder.discharge(40, hours=1.1 * capacity_ah / 40, volts=(2.05, 1.665)).build(**build)


def judged(recording, procedure="iec60254-1-capacity", parameters=LEAD, instruments=(CYCLER,), **terms):
    return judge(recording, Terms(procedure=procedure, parameters=parameters, instruments=instruments, **terms))


def budget(document, key):
    return next(each for each in document["uncertainty"] if each["result"] == key)


def effects(document, key):
    return {part["source"]: part["effect_pct"] for part in budget(document, key)["parts"]}


def misread(recording, random):
    """The recording as another instrument within CYCLER's limits would have made it."""
    columns = dict(recording.rows().columns)
    voltage, current, temperature = random.uniform(-1, 1, 3)
    columns["voltage_v"] = columns["voltage_v"] + voltage * (0.0005 * columns["voltage_v"] + 0.004)
    columns["current_a"] = columns["current_a"] + current * (
        0.002 * columns["current_a"] + 0.04 * np.sign(columns["current_a"])
    )
    columns["probe_1_c"] = columns["probe_1_c"] + temperature * 0.5
    return Recording.from_samples(Samples(columns), recording.labels)


def test_the_budget_of_a_capacity_matches_a_hand_calculation():
    document = judged(lead_discharge())
    # Current: (0.08 A + 0.04 A) / 40 A. Cut-off: (5.1 mV + 4 mV) / 2.1 V. Temperature: 0.5 K × 0.6 %/K.
    expected = {"Current": 0.3, "Voltage at the cut-off": 0.4333, "Time": 0.01, "Temperature correction": 0.3}
    assert effects(document, "actual_capacity_ah") == pytest.approx(expected, rel=0.005)
    assert budget(document, "actual_capacity_ah")["expanded"] == pytest.approx(1.457, rel=0.005)  # 0.7004 % of 208 Ah
    assert "Temperature correction" not in effects(document, "capacity_ah")


def test_a_monte_carlo_through_the_evaluation_agrees_on_capacity():
    recording, random, procedure = lead_discharge(), np.random.default_rng(1), get_procedure("iec60254-1-capacity")
    parameters = procedure.parameters.parse(LEAD)
    trials = [procedure.evaluate(misread(recording, random), parameters).results for _ in range(300)]
    for key in ("actual_capacity_ah", "capacity_ah"):
        spread_ah = np.std([results[key] for results in trials], ddof=1)
        assert budget(judged(recording), key)["expanded"] == pytest.approx(2 * spread_ah, rel=0.1)


def unrounded_pct(document, key):
    parts = [part["standard_pct"] for part in budget(document, key)["parts"] if part["source"] != "Rounding"]
    return 2 * np.linalg.norm(parts)


def test_a_monte_carlo_agrees_on_energy():
    builder = Builder(rest_volts=4.1).rest(hours=1).discharge(20, hours=3, volts=(4.0, 2.8), period_s=5)
    document = judged(builder.build(), "iec62660-1-energy", {**CELL, "mass_kg": 1.0})
    voltage, current, clock = np.random.default_rng(2).uniform(-1, 1, (3, 200_000))
    start_v = 4.0 + voltage * (0.0005 * 4.0 + 0.004)
    fall_v_per_h = 0.4 * (1 + 0.0005 * voltage)
    hours = (start_v - 2.8) / fall_v_per_h * (1 + 0.0001 * clock)
    energies_wh = (20 + current * 0.08) * hours * (start_v + 2.8) / 2
    assert unrounded_pct(document, "energy_wh") == pytest.approx(200 * energies_wh.std() / 204, rel=0.01)
    # Half a last digit of 204 Wh, 60.0 Ah and 3.40 V, in quadrature.
    assert effects(document, "energy_wh")["Rounding"] == pytest.approx(0.2977, rel=0.005)


def test_a_monte_carlo_agrees_on_power():
    builder = Builder(rest_volts=3.7).rest(hours=1).discharge(180, seconds=10, volts=3.2, period_s=1).rest(hours=1)
    builder.charge(120, seconds=10, volts=4.0, period_s=1).rest(hours=1)
    parameters = {**CELL, "max_discharge_current_a": 180, "max_charge_current_a": 120, "mass_kg": 1.0}
    document = judged(builder.build(), "iec62660-1-power", parameters)
    voltage, current = np.random.default_rng(3).uniform(-1, 1, (2, 200_000))
    for key, volts, amps in (("power_w", 3.2, 180), ("regenerative_power_w", 4.0, 120)):
        powers_w = (volts + voltage * (0.0005 * volts + 0.004)) * (amps + current * (0.002 * amps + 0.04))
        assert unrounded_pct(document, key) == pytest.approx(200 * powers_w.std() / (volts * amps), rel=0.01)


def test_the_coarsest_instrument_that_can_have_made_the_reading_counts():
    coarse = {"name": "Clamp", "current_reading_pct": 1.0}
    too_small = {"name": "Small", "current_reading_pct": 5.0, "current_range_a": 10}
    assert effects(judged(lead_discharge(), instruments=[CYCLER, coarse, too_small]), "capacity_ah")[
        "Current"
    ] == pytest.approx(1)


@pytest.mark.parametrize(
    ("capacity_ah", "simple", "guarded"),
    [
        (201.5, "pass", "pass"),
        (201.3, "pass", "incomplete"),
        (171, "incomplete", "incomplete"),
        (169.9, "fail", "fail"),
    ],
)
def test_a_guard_band_passes_only_what_clears_the_limit_by_the_uncertainty(capacity_ah, simple, guarded):
    recording = lead_discharge(capacity_ah)  # U is 1.41 Ah at the limit of 200 Ah
    assert judged(recording)["verdict"] == simple
    assert judged(recording, decision_rule="guard-band")["verdict"] == guarded


@pytest.mark.parametrize(
    "instruments",
    [
        [],
        [{"name": "Balance"}],
        [{**CYCLER, "current_range_a": 10}],
        [{**CYCLER, "current_range_a": None}],
        [{**CYCLER, "temperature_error_k": None}],
        [{**CYCLER, "voltage_reading_pct": 0, "voltage_range_pct": 0}],
    ],
)
def test_a_guard_band_without_usable_accuracy_never_passes(instruments):
    document = judged(lead_discharge(240), instruments=instruments, decision_rule="guard-band")
    assert document["verdict"] == "incomplete"
    assert "No uncertainty is given for “Actual capacity Ca”" in document["uncertainty_note"]
    assert judged(lead_discharge(240), instruments=instruments)["verdict"] == "pass"


@pytest.mark.parametrize(
    ("limit", "verdict"),
    [
        ({"result": "capacity_ah", "maximum": 210}, "pass"),
        ({"result": "capacity_ah", "maximum": 209}, "incomplete"),  # U is 1.27 Ah
        ({"result": "capacity_ah", "maximum": 207.9}, "fail"),
        ({"result": "cycle_count", "maximum": 1}, "pass"),
        ({"result": "initial_temperature_c", "minimum": 10}, "incomplete"),
    ],
)
def test_a_guard_band_holds_for_the_limits_of_the_customer_too(limit, verdict):
    limits = [{"procedure": "iec60254-1-capacity", **limit}]
    assert judged(lead_discharge(), customer_limits=limits, decision_rule="guard-band")["verdict"] == verdict


def test_the_final_voltage_of_a_high_rate_discharge_has_a_guard_band():
    def high_rate(end_v):
        builder = Builder(cells=6, temperature_c=30).charge(20, hours=4).rest(hours=2)
        recording = builder.discharge(115, hours=1, volts=(end_v + 0.3, end_v), period_s=10).build()
        parameters = {**LEAD, "one_hour_current_a": 115, "actual_capacity_ah": 205}
        return judged(recording, "iec60254-1-high-rate", parameters, decision_rule="guard-band")["verdict"]

    # Per cell: 1.47 mV from the voltmeter, 0.235 % and 0.5 % of the 0.3 V fall; so U is 2.56 mV.
    assert (high_rate(1.6027), high_rate(1.6024)) == ("pass", "incomplete")


def test_the_budget_of_an_efficiency_matches_a_hand_calculation():
    document = judged(normal().build(), "iec62660-1-efficiency", CELL)
    # 20 A each way: twice (0.04 A + 0.04 A) / 20 A. 4 mV of offset at 3.6 V and at 4 V: 0.1111 % less 0.1 %.
    assert effects(document, "coulomb_efficiency_pct") == pytest.approx({"Current, in and out": 0.8})
    expected = {"Current, in and out": 0.8, "Voltage, in and out": 0.01111}
    assert effects(document, "energy_efficiency_pct") == pytest.approx(expected, rel=0.001)


def test_the_budget_of_a_density_adds_the_balance_or_the_gauge_to_that_of_the_energy():
    builder = Builder(rest_volts=4.1).rest(hours=1).discharge(20, hours=3, volts=(4.0, 2.8), period_s=5)
    document = judged(builder.build(), "iec62660-1-energy", {**CELL, **BOX})
    by_mass, by_volume = effects(document, "energy_density_wh_kg"), effects(document, "energy_density_wh_l")
    assert by_mass["Current"] == by_volume["Current"] == pytest.approx(0.4)
    assert (by_mass["Mass"], by_mass["Rounding of the mass"]) == pytest.approx((0.1, 0.05556), rel=0.001)  # of 0.900 kg
    assert by_mass["Rounding"] == pytest.approx(0.3703, rel=0.001)  # the energy's 0.2977 %, and 0.5 of 227 Wh/kg
    # Three sides; and half a digit of 150, 30.0 and 100 mm.
    assert (by_volume["Dimensions"], by_volume["Rounding of the dimensions"]) == pytest.approx(
        (0.1732, 0.6236), rel=0.001
    )
    lone_volume = judged(builder.build(), "iec62660-1-energy", {**CELL, "volume_l": 0.45})
    assert "without the dimensions" in lone_volume["uncertainty_note"]


def test_a_monte_carlo_agrees_on_a_fitted_resistance():
    document = judged(series().build(), "iec62660-1-current-voltage", CELL, [{**CYCLER, "current_range_a": 400}])
    amps, random = np.array([20.0, 60, 120, 300]), np.random.default_rng(4)
    for key, ohm in (("discharge_resistance_ohm", -0.001), ("charge_resistance_ohm", 0.0005)):
        gains, scatter = random.uniform(-1, 1, (2, 50_000, 1)), random.uniform(-1, 1, (2, 50_000, 4))
        voltage_v = (3.7 + ohm * amps) * (1 + 0.0005 * gains[0]) + 0.004 * scatter[0]
        current_a = amps * (1 + 0.002 * gains[1]) + 0.08 * scatter[1]
        current_a -= current_a.mean(axis=1, keepdims=True)
        slopes = (current_a * voltage_v).sum(axis=1) / (current_a**2).sum(axis=1)
        assert budget(document, key)["expanded"] == pytest.approx(2 * slopes.std(), rel=0.02)


def test_the_budget_of_an_effective_resistance_matches_a_hand_calculation():
    document = judged(test_peak_power.by_current().build(), "iec61982-1-peak-power", test_peak_power.LEAD)
    # Two readings each, of a step of 0.9 V and 90 A: √2 × 4 mV / 0.9 V, and √2 × 40 mA / 90 A.
    expected = {"Voltage, share of reading": 0.05, "Voltage, share of range": 0.6285}
    expected |= {"Current, share of reading": 0.2, "Current, share of range": 0.06285}
    assert effects(document, "resistance_ohm") == pytest.approx(expected, rel=0.001)


def test_the_efficiency_of_pulses_carries_the_rounding_of_both_energies():
    instruments, cell = [{**CYCLER, "current_range_a": 600}], {**CELL, "application": "hev"}
    found = effects(judged(hev_pair().build(), "iec62660-1-efficiency-hev", cell, instruments), "energy_efficiency_pct")
    # Twice (1.2 A + 0.12 A) / 600 A; half a digit of 5.00 Wh and 6.67 Wh.
    assert (found["Current, in and out"], found["Rounding"]) == pytest.approx((0.44, 0.125), rel=0.001)
