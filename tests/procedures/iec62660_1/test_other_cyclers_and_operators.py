"""What other labs' cyclers and operators do to the tests of a 60 Ah cell."""

import numpy as np
import pytest

from procedures.recording import AMBIENT, CYCLER_STATE, STEP_COUNT, STEP_TIME, Recording, Samples, probe_channel
from tests.procedures.iec62660_1.support import at_soc, charged, evaluate, new_file, pulse, unverified, violated
from tests.procedures.iec62660_1.test_dynamic_capacity import run_of
from tests.procedures.iec62660_1.test_efficiency import cycle, drain, normal, opened
from tests.procedures.iec62660_1.test_pulses import MAXIMA, pair
from tests.procedures.iec62660_1.test_storage import after, ready, stored

PROBE = probe_channel(1)
METHOD = '[{"mode": "voltage", "current_a": 20, "voltage_v": 4.2, "until_current_a": 3, "max_duration_h": 6}]'


def emptied(file, hours=3, **step):
    return file.discharge(20, hours=hours, volts=(4.1, 2.8), **step)


def at(temperature_c):
    return {"ambient_c": temperature_c, "probe_c": temperature_c}


def texts(evaluation):
    return [text for _, text in violated(evaluation)]


def test_the_capacity_comes_from_a_full_charge_even_if_part_charges_follow():
    file = emptied(emptied(charged()).rest(hours=4).charge(120, hours=0.4, volts=(3.5, 4.05)).rest(hours=4), 2.4)
    assert evaluate("capacity", file).results["capacity_ah"] == 60


@pytest.mark.parametrize(
    ("charge", "settings"),
    [
        ({"amps": 20, "volts": (3.4, 4.35)}, {}),
        ({"amps": 40, "volts": (3.4, 4.2)}, {"max_charge_current_a": 20}),
        ({"amps": 20, "volts": (3.4, 3.95)}, {"charge_method": METHOD}),
    ],
)
def test_a_charge_beyond_the_makers_limits_or_short_of_the_method_is_invalid(charge, settings):
    file = emptied(new_file().charge(**charge, hours=2).rest(hours=12))
    assert texts(evaluate("capacity", file, **settings)) == ["Fully charged beforehand"]


@pytest.mark.parametrize(
    ("celsius", "verdict"), [(27.0, "measured"), (27.1, "invalid"), (23.0, "measured"), (22.9, "invalid")]
)
def test_the_temperature_tolerance_ends_at_two_kelvin(celsius, verdict):
    assert evaluate("capacity", emptied(charged(**at(celsius)), **at(celsius))).verdict == verdict


@pytest.mark.parametrize(
    ("file", "text"),
    [
        (lambda: emptied(new_file().charge(20, hours=3, volts=(3.4, 4.2), probe_c=0).rest(hours=12)), "the charge"),
        (lambda: emptied(charged(), probe_c=(25, 5)), "the discharge"),
    ],
)
def test_without_an_ambient_sensor_the_cells_probe_shows_the_wrong_temperature(file, text):
    assert texts(evaluate("capacity", file().build(without=[AMBIENT]))) == [f"Ambient temperature throughout {text}"]


def test_minutes_in_a_cold_chamber_do_not_stabilise_a_cell_without_a_probe():
    file = emptied(charged().rest(seconds=1500, ambient_c=0), ambient_c=0).build(without=[PROBE])
    assert texts(evaluate("capacity", file, test_temperature_c=0)) == ["Stabilised before the discharge"]


def test_pulses_need_a_stabilised_cell():
    assert texts(evaluate("power", pair(at_soc(hours=5 / 3600)), **MAXIMA)) == ["Stabilised before the pulses"]


def test_a_contact_test_does_not_undo_the_stabilising():
    file = emptied(charged().discharge(20, seconds=1, volts=4.15).rest(seconds=60, volts=4.17))
    assert evaluate("capacity", file).verdict == "measured"


def test_an_offset_in_steps_that_the_cycler_calls_rests_is_no_discharge():
    columns = dict(emptied(charged(hours=0).hold(-0.42, hours=12, volts=4.17)).samples().columns)
    columns[CYCLER_STATE] = np.array([0, 1, 1, 0, -1.0])[columns[STEP_COUNT].astype(int)]
    evaluation = evaluate("capacity", Recording.from_samples(Samples(columns)))
    assert (evaluation.verdict, evaluation.results["capacity_ah"]) == ("measured", 60)


def three_temperatures():
    file = new_file()
    for celsius, hours in ((45, 3.1), (25, 3), (0, 2.5)):
        emptied(charged(file, **at(celsius)), hours, **at(celsius))
    return file


def test_all_conditions_of_a_file_come_in_the_order_of_the_test():
    results = evaluate("capacity", three_temperatures(), conditions="all").results
    assert (results["temperature_c"], results["capacity_ah"]) == ([45, 25, 0], [62, 60, 50])


@pytest.mark.parametrize("celsius", [0, 25])
def test_without_temperatures_a_person_must_say_which_test_is_meant(celsius):
    file = three_temperatures().build(without=[AMBIENT, PROBE])
    evaluation = evaluate("capacity", file, test_temperature_c=celsius)
    assert evaluation.verdict == "incomplete"
    assert "The recording shows which measurement is meant" in unverified(evaluation)
    chosen = evaluate("capacity", file, test_temperature_c=0, from_s=(2 * 15.5 + 6.1) * 3600)
    assert (chosen.verdict, chosen.results["capacity_ah"]) == ("measured", 50)


@pytest.mark.parametrize(("soc_pct", "power_w"), [(80, 1080), (50, 1020), (20, 960)])
@pytest.mark.parametrize(
    ("opening", "settings"),
    [(lambda: new_file().rest(hours=12, volts=4.18), {}), (charged, {"max_voltage_v": 4.25})],
)
def test_power_is_taken_at_the_soc_that_was_asked_for(opening, settings, soc_pct, power_w):
    file = opening()
    for hours, end_v in ((0.6, 3.6), (0.9, 3.4), (0.9, 3.2)):
        pair(file.discharge(20, hours=hours, volts=(4.0, end_v + 0.3)).rest(hours=2), first={"end_v": end_v})
    assert evaluate("power", file, soc_pct=soc_pct, **MAXIMA, **settings).results["power_w"] == power_w


def test_a_cell_charged_from_empty_to_a_quarter_is_not_half_full():
    file = emptied(charged()).rest(hours=1).charge(20, hours=0.75, volts=(3.3, 3.6)).rest(hours=2)
    assert "State of charge" in texts(evaluate("power", pair(file), **MAXIMA))


@pytest.mark.parametrize("without", [(), (STEP_COUNT, STEP_TIME)])
@pytest.mark.parametrize("share", [0.01, 0.3])
def test_a_current_that_is_still_dying_away_is_not_the_end_of_a_pulse(share, without):
    file = pulse(at_soc(), -300, 3.35, rest_s=0).hold(-300 * share, seconds=0.002, volts=3.6)
    file = pulse(file.rest(seconds=600, same_step=True), 200, 3.9)
    evaluation = evaluate("power", file.build(without=without), **MAXIMA)
    assert (evaluation.verdict, evaluation.results["power_w"]) == ("measured", 1010)


@pytest.mark.parametrize(("power_w", "verdict"), [(727, "measured"), (733, "invalid")])
def test_a_profiles_power_is_held_within_1_1_per_cent(power_w, verdict):
    assert evaluate("dynamic-capacity", run_of(power_w=power_w), test_power_w=720).verdict == verdict


def test_efficiency_is_found_after_another_test():
    evaluation = evaluate("efficiency", normal(opened(emptied(charged()))))
    assert (evaluation.verdict, evaluation.results["coulomb_efficiency_pct"]) == ("measured", pytest.approx([95, 100]))


def test_a_measured_charge_may_pause_for_ten_minutes():
    file = opened().rest(hours=4).charge(20, hours=1, volts=4.0, period_s=30).rest(seconds=600, period_s=30)
    file = cycle(drain(file.charge(20, hours=2, volts=4.0, period_s=30).rest(hours=4), 57 / 20), 42, 42)
    assert evaluate("efficiency", file).results["coulomb_efficiency_pct"] == pytest.approx([95, 100])


@pytest.mark.parametrize(
    ("file", "text"),
    [
        (lambda: normal(rests_h=(4, 7 * 24)), "Rest before the discharge"),
        (lambda: normal(opened().discharge(20, hours=0.1, volts=(2.8, 2.5))), "stops at the end voltage"),
        (lambda: cycle(cycle(opened(), 42, 42), 42, 42), "Fully charged"),
    ],
)
def test_an_efficiency_test_with_a_week_of_rest_an_overrun_or_a_part_charge_is_invalid(file, text):
    assert any(text in found for found in texts(evaluate("efficiency", file())))


@pytest.mark.parametrize(("warm_h", "cold_h", "verdict"), [(15, 3, "invalid"), (12, 20, "measured")])
def test_the_soak_counts_from_the_change_of_temperature(warm_h, cold_h, verdict):
    file = charged(hours=warm_h)
    file.temperature_c = 0
    file = cycle(drain(file.rest(hours=cold_h), 3), 60, 57)
    assert evaluate("efficiency-temperature", file).verdict == verdict


@pytest.mark.parametrize(("days", "verdict"), [(30, "measured"), (41, "invalid")])
def test_a_storage_may_be_a_tenth_longer(days, verdict):
    assert evaluate("charge-retention", after(stored(ready(), days))).verdict == verdict


@pytest.mark.parametrize("gaps_d", [[28], [7, 7, 7, 7]])
def test_a_cell_may_be_unplugged_once_it_is_warm(gaps_d):
    file = stored(ready(), 2 / 24)
    for days in gaps_d:
        file.gap(hours=24 * days).rest(seconds=60)
    evaluation = evaluate("charge-retention", after(file))
    assert (evaluation.verdict, evaluation.results["storage_days"]) == ("measured", pytest.approx(28.08, abs=0.02))
    assert "Temperature throughout the storage" in unverified(evaluation)


def test_a_heavy_cells_lag_leaves_the_storage_time_unverified():
    file = ready().rest(hours=28 * 24, probe_c=lambda seconds: 45 - 20 * np.exp(-seconds / 2400), period_s=300)
    evaluation = evaluate("charge-retention", after(file).build(without=[AMBIENT]))
    assert evaluation.verdict == "measured" and "Time in storage at 45 °C" in unverified(evaluation)


@pytest.mark.parametrize("periods", [3, 4])
def test_storage_life_needs_no_capacity_test_after_a_period(periods):
    file = pair(at_soc(emptied(charged())))
    for period in range(periods):
        file = stored(charged(file.discharge(20, hours=1.5, volts=(3.6, 2.8)), hours=1), 42).rest(hours=12)
        pair(at_soc(emptied(file, 2.7 - 0.1 * period)))
    evaluation = evaluate("storage-life", file, **MAXIMA)
    assert evaluation.verdict == "measured"
    assert evaluation.results["retained_capacities_ah"] == pytest.approx([54, 52, 50, 48][:periods])
    assert evaluation.results["check_capacities_ah"] == [60]
    assert evaluation.results["waiting_h"] < 150


@pytest.mark.parametrize("share", [0.801, 0.799])
def test_storage_life_has_no_end_at_80_percent(share):
    file = pair(at_soc(emptied(charged())))
    file = stored(charged(file.discharge(20, hours=1.5, volts=(3.6, 2.8)), hours=1), 42).rest(hours=12)
    evaluation = evaluate("storage-life", pair(at_soc(emptied(charged(emptied(file, 2)), 3 * share))), **MAXIMA)
    assert evaluation.unrounded["check_capacities_ah"] == pytest.approx([60, 60 * share])
    assert (evaluation.verdict, evaluation.life.next_check_age) == ("incomplete", 84)
