import numpy as np
import pytest

from procedures.iec62660_1.power import AGED_READING
from procedures.recording import AMBIENT, STEP_COUNT, STEP_TIME, probe_channel
from tests.procedures.iec62660_1.support import (
    Run,
    at_soc,
    charged,
    cut,
    evaluate,
    new_file,
    pulse,
    unlabelled,
    unverified,
    violated,
)


def before(file=None, **soc):
    return at_soc(file, **{"hours": 1, **soc}).discharge(20, hours=1.5, volts=(3.65, 2.8))


def stored(file, days=28, temperature_c=45):
    return file.rest(hours=24 * days, ambient_c=temperature_c, probe_c=temperature_c, period_s=1800)


def after(file, hours=12, **rest):
    return file.rest(hours=hours, **rest).discharge(20, hours=1.35, volts=(3.6, 2.8))


def ready(**soc):
    return at_soc(before(), **{"hours": 1, **soc})


def test_retention_is_the_capacity_after_over_that_before():
    opening = new_file().discharge(20, hours=1, volts=(3.6, 2.8))
    evaluation = evaluate("charge-retention", after(stored(at_soc(before(opening), hours=1))))
    assert evaluation.verdict == "measured"
    assert evaluation.results == pytest.approx(
        {"retention_pct": 90, "capacity_before_ah": 30, "capacity_after_ah": 27, "storage_days": 28}
    )


@pytest.mark.parametrize(
    ("file", "check"),
    [
        (lambda: after(stored(ready(), 21)), ("7.7.2", "Time in storage at 45 °C")),
        (lambda: after(stored(ready(), 1)), ("7.7.2", "Time in storage at 45 °C")),
        (lambda: after(stored(ready(), 28, 40)), ("4.3", "Temperature throughout the storage")),
        (lambda: after(stored(stored(stored(ready(), 14), 1, 41), 14)), ("4.3", "Temperature throughout the storage")),
        (lambda: after(stored(stored(ready(), 1, 55))), ("4.3", "Temperature throughout the storage")),
        (lambda: stored(stored(stored(ready(), 2), 1, 49), 2), ("4.3", "Temperature throughout the storage")),
        (lambda: after(stored(ready()), 1, probe_c=(45, 26)), ("4.4", "Stabilised before the discharge after storage")),
        (lambda: after(stored(ready(hours=0.5))), ("7.7.2", "Wait before the storage")),
        (lambda: after(stored(at_soc(before(hours=0.5), hours=1))), ("7.7.2", "Wait after setting the SOC")),
        (lambda: after(stored(ready(soc_pct=60))), ("7.4", "State of charge")),
        (lambda: after(stored(charged(before()))), ("7.4", "State of charge")),
    ],
)
def test_a_faulty_storage_is_invalid(file, check):
    assert check in violated(evaluate("charge-retention", file()))


def test_a_wait_that_ends_between_two_slow_readings_is_unverified():
    evaluation = evaluate("charge-retention", after(stored(ready(hours=0.75))))
    [wait] = [check for check in evaluation.checks if check.text == "Wait before the storage"]
    assert (evaluation.verdict, wait.status, wait.measured) == ("measured", "unverified", "45 min to 1 h 15 min")


def test_a_cell_that_held_nothing_has_no_retention():
    file = after(stored(at_soc(at_soc(hours=1).discharge(20, seconds=1, volts=2.7), hours=1)))
    evaluation = evaluate("charge-retention", file)
    assert ("7.7.2", "The cell holds a charge before storage") in violated(evaluation)
    assert "retention_pct" not in evaluation.results


def test_a_storage_off_the_cycler_or_without_sensors_leaves_its_temperature_unverified():
    sensors = [AMBIENT, probe_channel(1)]
    for recording in (after(ready().gap(hours=28 * 24)).build(), after(stored(ready())).build(without=sensors)):
        evaluation = evaluate("charge-retention", recording)
        assert (evaluation.verdict, evaluation.results["retention_pct"]) == ("measured", pytest.approx(90))
        assert any(c.text.endswith("the storage") and c.status == "unverified" for c in evaluation.checks)


def test_a_file_that_is_cut_short_is_incomplete():
    whole = after(stored(ready())).build()
    ends_s = [*(hours * 3600 for hours in (10, 16, 19, 25, 36, 37.5, 100, 700)), whole.end_s - 7200, whole.end_s - 600]
    assert {evaluate("charge-retention", cut(whole, end_s)).verdict for end_s in ends_s} == {"incomplete"}


def test_a_storage_outlasts_an_interruption_but_the_discharge_after_it_does_not():
    settings = {"application": "hev", "storage_days": 4}
    run = Run("charge-retention", breaks=[("before-storage", 0, 50, 0), ("storage", 0, 20, 2)], **settings)
    assert run.evaluation.verdict == "measured"
    assert 95 < run.evaluation.results["retention_pct"] < 100
    lost = Run("charge-retention", breaks=[("retained", 0, 50, 0)], **settings).evaluation
    assert violated(lost) == [("7.7.2", "The discharge after storage runs without a break")]
    assert "retention_pct" not in lost.results


@pytest.fixture(scope="module")
def storage_life():
    return Run("storage-life", application="hev", periods=2, storage_days=3, sim_ageing=50)


def test_storage_life_measures_before_and_after_each_period(storage_life):
    evaluation = storage_life.evaluation
    results = evaluation.results
    assert evaluation.verdict == "measured"
    assert [len(results[key]) for key in ("retained_capacities_ah", "check_capacities_ah", "check_powers_w")] == [
        2,
        3,
        3,
    ]
    assert results["check_capacities_ah"] == sorted(set(results["check_capacities_ah"]), reverse=True)
    assert results["retained_capacities_ah"][0] == pytest.approx(3, rel=0.15)  # stored half full
    assert 10 < results["waiting_h"] < 48
    assert (evaluation.life.check_ages, evaluation.life.next_check_age) == (pytest.approx([0, 3, 6], abs=0.03), None)


def test_storage_life_has_interim_results_and_judges_each_period(storage_life):
    run = storage_life
    interim = run.evaluate(cut(run.recording, run.times(run.steps("storage")[1])[288]))
    assert (interim.verdict, len(interim.results["check_capacities_ah"])) == ("incomplete", 2)
    assert (interim.life.age, interim.life.next_check_age) == (pytest.approx(4, abs=0.03), 6)
    assert violated(run.evaluate(storage_days=42)) == [("7.7.3", "Time in storage at 45 °C")]
    void = run.relabelled(run.steps("retained")[0], void=True, interrupted=True)
    assert violated(run.evaluate(void)) == [("7.7.3", "The discharge after storage runs without a break")]


def test_storage_life_needs_no_labels(storage_life):
    driven, file = storage_life.evaluation, storage_life.evaluate(unlabelled(storage_life.recording))
    assert file.verdict == "measured"
    for key in ("retained_capacities_ah", "check_capacities_ah", "check_powers_w"):
        assert file.results[key] == pytest.approx(driven.results[key])


PULSES = {"max_discharge_current_a": 300, "max_charge_current_a": 200}


def measured(file, capacity_ah, pulse_v):
    """13 h and 12 h of waiting for the capacity, and 14 h 20 min for the power."""
    charged(file.rest(hours=1)).discharge(20, hours=capacity_ah / 20, volts=(4.1, 2.8))
    pulse(pulse(at_soc(file), -300, pulse_v), 200, 4.0)
    return file.discharge(20, hours=1.2, volts=(3.6, 2.8))


def storage_life_file(store=lambda file: stored(file, 42), periods=3):
    file = measured(new_file(period_s=300), 60, 3.3)
    for period in range(1, periods + 1):
        store(charged(file)).rest(hours=12).discharge(20, hours=2.5 - period / 10, volts=(4.0, 2.8))
        measured(file, 60 - period, 3.3 - period / 10)
    return file


@pytest.mark.parametrize("without", [(), (STEP_COUNT, STEP_TIME)])
def test_storage_life_from_another_cycler(without):
    evaluation = evaluate("storage-life", storage_life_file().build(without=without), **PULSES)
    assert (evaluation.verdict, evaluation.life.check_ages) == ("measured", [0, 42, 84, 126])
    assert evaluation.results["retained_capacities_ah"] == pytest.approx([48, 46, 44])
    assert evaluation.results["check_capacities_ah"] == [60, 59, 58, 57]
    assert evaluation.results["check_powers_w"] == [990, 960, 930, 900]
    assert evaluation.results["waiting_h"] == pytest.approx(4 * (13 + 14 + 1 / 3) + 3 * 24, abs=0.2)


def test_storage_life_off_the_cycler_leaves_the_temperature_unverified():
    evaluation = evaluate("storage-life", storage_life_file(lambda file: file.gap(hours=42 * 24)), **PULSES)
    assert (evaluation.verdict, evaluation.results["check_capacities_ah"]) == ("measured", [60, 59, 58, 57])
    assert "Temperature throughout the storage" in unverified(evaluation)


@pytest.mark.parametrize(
    ("store", "text"),
    [
        (lambda file: stored(file, 40), "Time in storage at 45 °C"),
        (lambda file: stored(file, 42, 48), "Temperature throughout the storage"),
        (lambda file: stored(file.discharge(20, hours=0.3, volts=4.0), 42), "State of charge"),
    ],
)
def test_a_faulty_storage_in_a_file_is_invalid(store, text):
    assert text in [text for _, text in violated(evaluate("storage-life", storage_life_file(store), **PULSES))]


def test_a_storage_life_file_that_is_cut_short_is_incomplete():
    file = storage_life_file()
    whole, starts_s = file.build(), file.samples().time_s[np.diff(file.samples().columns[STEP_COUNT], prepend=0) > 0]
    for end_s in [0, *(starts_s[:-3] + 1), 30 * 86_400]:
        evaluation = evaluate("storage-life", cut(whole, end_s), **PULSES)
        assert evaluation.verdict == "incomplete", (end_s, violated(evaluation))
    short = evaluate("storage-life", storage_life_file(periods=2).rest(hours=24 * 30), **PULSES)
    assert (short.verdict, short.life.age, short.notes) == (
        "incomplete",
        84,
        ["The recording holds 2 of 3 periods of storage."],
    )
    other = evaluate("storage-life", whole, **{**PULSES, "max_charge_current_a": 100})
    assert other.notes[0].startswith("Power, day 0, is missing. There is no charge pulse at 100 A")


def test_a_cell_too_worn_for_half_its_rating_and_its_maximum_current_is_still_measured():
    evaluation = Run("storage-life", periods=1, storage_days=2, sim_ageing=1500, min_voltage_v=3.2).evaluation
    first_w, worn_w = evaluation.unrounded["check_powers_w"]
    assert (evaluation.verdict, worn_w < 0.2 * first_w) == ("measured", True)
    assert [note[:12] for note in evaluation.notes] == ["Power, day 2"] * 2
    assert AGED_READING in evaluation.readings
