import numpy as np
import pytest

from procedures.errors import InputError
from procedures.recording import AMBIENT, CURRENT, VOLTAGE, probe_channel
from tests.procedures.iec62660_1.support import Run, cut, parameters, unlabelled, violated


def rates(name, **settings):
    pulses = parameters("cycle-life-hev", application="hev", **settings).profile(name)
    return [(pulse.duration_s, pulse.setpoint.value / 60) for pulse in pulses]


@pytest.mark.parametrize("settings", [{}, {"max_discharge_current_a": 960}])
@pytest.mark.parametrize(("name", "net"), [("discharge-rich", -70), ("charge-rich", 70)])
def test_each_profile_lasts_300_s_and_moves_70_it_seconds(name, net, settings):
    steps = rates(name, **settings)
    assert (sum(seconds for seconds, _ in steps), sum(seconds * rate for seconds, rate in steps)) == (300, net)


def test_a_maximum_below_20_it_replaces_two_steps_and_any_other_excess_needs_a_deviation():
    down, up = (rates(name, max_discharge_current_a=960) for name in ("discharge-rich", "charge-rich"))
    assert (down[0][1], down[5][1], up[4][1], up[1][1], down[1][1]) == (-16, 8, -16, 8, -10)
    with pytest.raises(InputError, match="step 5 of the discharge-rich profile takes 900 A"):
        rates("charge-rich", max_charge_current_a=840)
    assert rates("charge-rich", max_charge_current_a=840, cap_currents=True)[0] == (5, 14)
    with pytest.raises(InputError, match="wrong way"):
        rates("charge-rich", max_charge_current_a=300, cap_currents=True)


def test_by_default_power_is_measured_26_times_and_capacity_13():
    p = parameters("cycle-life-hev")
    assert (p.checks, sum(map(p.capacity_is_due, range(1, 27))), p.days_before(26)) == (26, 13, range(176, 183))


@pytest.fixture(scope="module")
def run():
    breaks = [("low-switch", 0, 50, 0), ("charge-rich", 1, 1000, 3)]
    return Run("cycle-life-hev", cycling_days=1, check_days=1, breaks=breaks)


def test_the_test_ends_with_a_and_an_interruption_loses_no_profile(run):
    results = run.evaluation.results
    assert (run.evaluation.verdict, results["termination"]) == ("measured", "A")
    assert results["discharge_rich_count"] + results["charge_rich_count"] == 22 * 12
    assert 7 <= results["switch_count"] <= 10  # a swing is a little over half of the cell: 1800 It·s, or 26 profiles
    trials = [run.recording.between(*run.times(run.steps(role)[-1])[[0, -1]]) for role in ("low-switch", "high-switch")]
    assert results["low_switch_voltage_v"] == trials[0].voltage_v.min()
    assert results["high_switch_voltage_v"] == trials[1].voltage_v.max()


def test_there_are_interim_results_at_any_moment(run):
    for step in list(run.recording.labels)[:-3:4]:
        assert run.evaluate(cut(run.recording, run.times(step).mean())).verdict == "incomplete"
    life = run.evaluate(cut(run.recording, run.times(run.steps("daily-rest")[0])[59])).life
    assert (life.age, life.next_check_age) == (pytest.approx(23 / 24, abs=0.001), 1)


def test_the_test_ends_with_b_when_a_measure_falls_below_80_percent():
    evaluation = Run("cycle-life-hev", check_days=1, sim_ageing=260, max_temperature_c=46).evaluation
    results = evaluation.results
    assert (evaluation.verdict, results["termination"], evaluation.life.age) == ("measured", "B", 2)
    assert results["check_capacities_ah"][1] < 0.8 * results["check_capacities_ah"][0]
    assert len(results["check_powers_w"]) == 3
    assert results["cooling_s"] > 0


def first(run, role):
    return run.steps(role)[0]


@pytest.mark.parametrize(
    ("fault", "text"),
    [
        (
            lambda r: r.changed(first(r, "charge-rich"), CURRENT, lambda a: a * 1.02),
            "Current in each step of the profile",
        ),
        (lambda r: r.changed(first(r, "charge-rich"), CURRENT, lambda a: np.roll(a, 60)), "Step times of the profile"),
        (lambda r: r.changed(first(r, "discharge-rich"), VOLTAGE, lambda v: v - 0.05), "Change of profile"),
        (lambda r: r.changed(first(r, "discharge-rich"), VOLTAGE, lambda v: v + 0.05), "Change of profile"),
        (
            lambda r: r.changed(first(r, "charge-rich"), VOLTAGE, lambda v: v + 0.2),
            "The profiles keep to the voltage limits",
        ),
        (
            lambda r: r.changed(first(r, "daily-rest"), AMBIENT, lambda c: c - 3),
            "Ambient temperature throughout the cycling",
        ),
        (
            lambda r: r.changed(first(r, "wait"), probe_channel(1), lambda c: c + 3),
            "Battery temperature at the start of the cycling",
        ),
        (lambda r: r.without(first(r, "wait"), keep=0.9), "Time at temperature before cycling"),
        (lambda r: r.delayed(first(r, "discharge-rich"), 9 * 3600), "Time at temperature before cycling"),
        (lambda r: r.without(first(r, "daily-rest"), keep=0.5), "Rest each day"),
        (lambda r: r.without(first(r, "charge-rich"), keep=0.5), "Cycling each day"),
        (lambda r: r.without(first(r, "wait") - 1, keep=0.5), "State of charge (cycling)"),
        (
            lambda r: r.changed(first(r, "high-switch"), CURRENT, lambda a: a * 0.98),
            "Current in each step of the profile (switching voltages)",
        ),
    ],
)
def test_faulty_cycling_is_invalid(run, fault, text):
    assert text in [text for _, text in violated(run.evaluate(fault(run)))]


def test_three_interrupted_searches_for_a_switching_voltage_end_the_test():
    run = Run("cycle-life-hev", breaks=[("low-switch", attempt, 50, 0) for attempt in range(3)])
    text = "An interrupted measurement is repeated from the charge (switching voltages)"
    assert (violated(run.evaluation), run.steps("discharge-rich")) == ([("7.8.3.2", text)], [])


def test_a_recording_without_labels_gives_the_same_results(run):
    evaluation = run.evaluate(unlabelled(run.recording))
    assert (evaluation.verdict, evaluation.results) == (run.evaluation.verdict, run.evaluation.results)


@pytest.mark.parametrize(("share", "ending"), [(0.801, "A"), (0.799, "B")])
def test_life_ends_below_80_percent_of_the_first_capacity(run, share, ending):
    first, last = run.steps("capacity")  # at one current, so their times are as their capacities
    seconds = [run.times(step)[-1] - run.times(step - 1)[-1] for step in (first, last)]
    assert run.evaluate(run.shortened(last, share * seconds[0] / seconds[1])).results["termination"] == ending


@pytest.mark.parametrize(("share", "ending"), [(0.801, "A"), (0.799, "B")])
def test_life_ends_below_80_percent_of_the_first_power(run, share, ending):
    first, _, last, _ = run.steps("pulse")
    first_v = run.recording.between(*run.times(first)[[0, -1]]).voltage_v[-1]  # both pulses are at Idmax
    evaluation = run.evaluate(run.changed(last, VOLTAGE, lambda volts: share * first_v))
    assert (evaluation.verdict, evaluation.results["termination"]) == ("measured", ending)
