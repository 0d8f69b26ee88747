import pytest

from procedures.errors import InputError
from procedures.recording import AMBIENT, CURRENT, VOLTAGE, probe_channel
from tests.procedures.builders import walk
from tests.procedures.iec62660_1.support import Run, cut, parameters, procedure, violated

# A power cell at twice the usual test power gets through a cycle in under three hours.
QUICK = {"application": "hev", "power_ratio_per_h": 6, "blocks": 2, "block_days": 0.15}


@pytest.fixture(scope="module")
def run():
    return Run("cycle-life-bev", **QUICK)


def test_the_test_ends_with_a_after_its_last_block(run):
    evaluation, results = run.evaluation, run.evaluation.results
    assert (evaluation.verdict, results["termination"]) == ("measured", "A")
    assert results["cycle_count"] == results["profile_b_count"] == len(run.steps("full-discharge")) == 4
    # Profile A nets 45 s of 6 Wed / h, or 7.5 % of the cell, and profile B 17.5 %: 7 in phase 3 and 2 in phase 5.
    assert results["profile_a_count"] == pytest.approx(4 * 9, abs=4)
    assert [len(results[f"check_{key}"]) for key in ("capacities_ah", "dynamic_capacities_ah", "powers_w")] == [3] * 3
    assert (evaluation.life.next_check_age, evaluation.charts[0].limit) == (None, 80)


def test_there_are_interim_results_at_any_moment(run):
    ages = []
    for step in list(run.recording.labels)[:-3:5]:
        evaluation = run.evaluate(cut(run.recording, run.times(step).mean()))
        assert (evaluation.verdict, "termination" in evaluation.results) == ("incomplete", False)
        ages += [evaluation.life.age] if evaluation.life else []
    assert ages == sorted(ages)
    assert ages[-1] == run.evaluation.life.age


def test_the_test_ends_with_b_when_a_measure_falls_below_80_percent():
    # A small first CD keeps the cycles so shallow that the cell fades before it meets its lowest voltage.
    evaluation = Run("cycle-life-bev", **{**QUICK, "blocks": 6}, warm_dynamic_capacity_ah=4, sim_ageing=700).evaluation
    capacities_ah = evaluation.results["check_dynamic_capacities_ah"]
    assert (evaluation.verdict, evaluation.results["termination"]) == ("measured", "B")
    assert capacities_ah[-1] < 0.8 * capacities_ah[0] <= capacities_ah[-2]


def test_the_test_ends_with_c_at_the_agreed_temperature():
    evaluation = Run("cycle-life-bev", **QUICK, end_temperature_c=45.6, sim_resistance_pct=200).evaluation
    assert (evaluation.verdict, evaluation.results["termination"]) == ("measured", "C")
    assert len(evaluation.results["check_capacities_ah"]) == 1


def test_the_lowest_voltage_in_a_profile_ends_the_test_after_one_more_measurement():
    evaluation = Run("cycle-life-bev", **QUICK, warm_dynamic_capacity_ah=8.5).evaluation
    results = evaluation.results
    assert (evaluation.verdict, results["termination"]) == ("measured", "voltage")
    assert (results["cycle_count"], len(results["check_powers_w"])) == (0, 2)


def test_cycling_resumes_after_interruptions_and_cools_off_at_the_makers_limit():
    breaks = [("full-discharge", 0, 5, 1), ("profile-a", 0, 500, 5), ("profile-b", 0, 300, 1)]
    settings = {**QUICK, "blocks": 1, "block_days": 0.01, "max_temperature_c": 45.3, "sim_resistance_pct": 200}
    evaluation = Run("cycle-life-bev", breaks=breaks, **settings).evaluation
    assert (evaluation.verdict, evaluation.results["cycle_count"]) == ("measured", 1)
    assert evaluation.results["cooling_s"] > 0
    assert sum("was interrupted" in note for note in evaluation.notes) == 3


def test_months_of_cycling_do_not_begin_on_an_invalid_first_measurement():
    run = Run("cycle-life-bev", **QUICK, sim_resistance_pct=800, test_power_w=40)
    assert run.evaluation.verdict == "invalid"
    assert run.steps("profile-a") == []


def first(run, role, **tags):
    return run.steps(role, **tags)[0]


@pytest.mark.parametrize(
    ("fault", "text"),
    [
        (
            lambda r: r.changed(first(r, "profile-b"), AMBIENT, lambda c: c + 3),
            "Ambient temperature throughout the cycling",
        ),
        (
            lambda r: r.changed(first(r, "full-discharge") - 1, probe_channel(1), lambda c: c - 3),
            "Battery temperature at the start of a block",
        ),
        (lambda r: r.changed(first(r, "profile-a"), CURRENT, lambda a: a * 1.03), "Power in each step of the profile"),
        (
            lambda r: r.changed(first(r, "profile-a"), VOLTAGE, lambda v: v + 0.1),
            "Charge steps keep to the voltage limit",
        ),
        (lambda r: r.relabelled(first(r, "profile-b"), role="profile-a"), "Step times of the profile"),
        (lambda r: r.without(first(r, "profile-b")), "Profile B in phase 4"),
        (lambda r: r.delayed(first(r, "profile-b"), 4 * 3600), "Rest between phases"),
        (lambda r: r.without(first(r, "full-discharge", cycle=2), keep=0.5), "Full discharge in phase 1"),
        (lambda r: r.without(first(r, "charge", cycle=1), keep=0.5), "Full charge in phase 2"),
        (lambda r: r.without(first(r, "profile-a"), keep=0.7), "Discharge in phase 3"),
        (lambda r: r.without(first(r, "profile-a", phase=5), keep=0.5), "Discharge in phases 3 to 5"),
        (lambda r: r.delayed(first(r, "charge", cycle=1), 11.5 * 3600, inside=True), "Time of the charge in phase 2"),
    ],
)
def test_a_faulty_cycle_is_invalid(run, fault, text):
    assert text in [text for _, text in violated(run.evaluate(fault(run)))]


def test_a_block_that_is_too_short_is_invalid(run):
    assert violated(run.evaluate(block_days=28)) == [("7.8.2.2", "Length of a block")]


def test_step_16_of_profile_b_can_be_changed_by_agreement():
    p = parameters("cycle-life-bev", energy_wh=200, warm_dynamic_capacity_ah=60, hill_duration_s=90, hill_power_pct=50)
    hill = next(s for s in walk(procedure("cycle-life-bev").plan(p), _giving) if s.label.role == "profile-b").pulses[15]
    assert (hill.duration_s, hill.setpoint.value) == (90, -300)
    assert [departure["kind"] for departure in p.departures()] == ["agreed", "agreed"]


def _giving(step):
    current_a = step.setpoint.value if step.label.role in ("pulse", "series-pulse") else 0
    volts = 3.7 + current_a / 1000
    return {"end_current_a": current_a, "end_voltage_v": volts, "min_voltage_v": volts, "max_voltage_v": volts}


@pytest.mark.parametrize("settings", [{"end_temperature_c": 45}, {"max_temperature_c": 45}])
def test_a_temperature_limit_that_cycling_starts_at_is_refused(settings):
    with pytest.raises(InputError, match="temperature_c"):
        parameters("cycle-life-bev", energy_wh=200, **settings)
