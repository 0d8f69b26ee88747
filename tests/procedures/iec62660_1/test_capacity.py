import pytest

from procedures.errors import InputError
from procedures.recording import AMBIENT, Recording, probe_channel
from tests.procedures.iec62660_1.support import (
    BOX,
    Run,
    charged,
    cut,
    evaluate,
    new_file,
    parameters,
    procedure,
    unlabelled,
    unverified,
    violated,
)

PROBE = probe_channel(1)


def discharged(file=None, amps=20, hours=2.9375, **step):
    """58.75 Ah."""
    return (file or charged()).discharge(amps, hours=hours, **{"volts": (4.1, 2.8), **step})


def test_the_capacity_is_current_times_time_rounded_half_up():
    evaluation = evaluate("capacity", discharged(probe_c=(25, 31)))
    assert (evaluation.verdict, evaluation.results["capacity_ah"]) == ("measured", 58.8)
    assert evaluation.results["peak_temperature_c"] == 31
    assert evaluation.formulas[0].worked == "C = 20 A × 2.9375 h = 58.8 Ah"


def test_what_follows_the_end_voltage_does_not_count():
    assert evaluate("capacity", discharged(hours=3, volts=(4.0, 2.5))).results["capacity_ah"] == 48.0


@pytest.mark.parametrize(
    ("file", "check"),
    [
        (lambda: discharged(amps=20.3), ("4.3", "Discharge current")),
        (lambda: discharged(charged(probe_c=27.5)), ("4.3", "Battery temperature at the start of the discharge")),
        (lambda: discharged(ambient_c=(25, 27.5)), ("4.3", "Ambient temperature throughout the discharge")),
        (lambda: discharged(charged(charge_c=30)), ("4.3", "Ambient temperature throughout the charge")),
        (lambda: discharged(charged(hours=0.5)), ("4.4", "Stabilised before the discharge")),
        (lambda: discharged(charged(hours=2, probe_c=(29, 26))), ("4.4", "Stabilised before the discharge")),
        (
            lambda: discharged(charged(ambient_c=30, probe_c=30).rest(hours=1, probe_c=(30, 26))),
            ("4.4", "Stabilised before the discharge"),
        ),
        (
            lambda: discharged(discharged(hours=1, volts=3.9).rest(seconds=600), hours=2),
            ("7.3", "One unbroken discharge after the charge"),
        ),
        (
            lambda: discharged(discharged(hours=1, volts=3.9).gap(hours=1), hours=1, same_step=True),
            ("7.1", "Unbroken record of the discharge"),
        ),
    ],
)
def test_a_violated_condition_makes_the_test_invalid(file, check):
    evaluation = evaluate("capacity", file())
    assert evaluation.verdict == "invalid"
    assert check in violated(evaluation)


def test_a_short_rest_is_enough_once_the_cell_is_still_and_unverified_without_a_probe():
    file = discharged(charged(hours=2))
    assert evaluate("capacity", file).verdict == "measured"
    blind = evaluate("capacity", file.build(without=[PROBE, AMBIENT]))
    assert blind.verdict == "measured"
    assert "Stabilised before the discharge" in unverified(blind)


def test_a_file_that_starts_after_the_charge_is_measured_but_unverified():
    evaluation = evaluate("capacity", charged(discharged(new_file().rest(seconds=60, volts=4.17))))
    assert (evaluation.verdict, evaluation.results["capacity_ah"]) == ("measured", 58.8)
    assert {"Fully charged beforehand", "Stabilised before the discharge"} <= set(unverified(evaluation))


def test_the_discharge_before_the_charge_is_never_taken_for_the_result():
    whole = discharged(charged(discharged(new_file(), hours=1, volts=(3.6, 2.8)))).build()
    for share in (0.1, 0.5, 0.95):
        evaluation = evaluate("capacity", cut(whole, share * whole.end_s))
        assert (evaluation.verdict, evaluation.results) == ("incomplete", {})
    assert evaluate("capacity", whole).results["capacity_ah"] == 58.8


def test_the_last_discharge_at_the_condition_counts():
    file = discharged(charged(discharged()), hours=2.5)
    discharged(charged(file), amps=60, hours=0.9)
    discharged(charged(file, probe_c=0, ambient_c=0), hours=2, probe_c=0, ambient_c=0)
    assert evaluate("capacity", file).results["capacity_ah"] == 50
    assert evaluate("capacity", file, test_temperature_c=0).results["capacity_ah"] == 40
    assert evaluate("capacity", file, discharge_current_a=60).results["capacity_ah"] == 54


def test_a_discharge_at_a_plainly_different_current_leaves_the_test_incomplete():
    evaluation = evaluate("capacity", discharged(amps=60, hours=1))
    assert evaluation.verdict == "incomplete"
    assert "No discharge at 20 A" in evaluation.notes[0]


@pytest.mark.parametrize(
    ("settings", "kinds"),
    [
        ({"test_temperature_c": 45, "discharge_current_a": 20}, []),
        ({"test_temperature_c": -20, "discharge_current_a": 300}, ["agreed", "agreed"]),
        ({"test_temperature_c": 10, "discharge_current_a": 45}, ["deviation", "deviation"]),
    ],
)
def test_a_condition_is_required_agreed_or_a_deviation(settings, kinds):
    assert [departure["kind"] for departure in parameters("capacity", **settings).departures()] == kinds


def test_annex_a_adds_the_selective_currents_that_the_maker_allows():
    matrix = parameters("capacity", conditions="annex-a", max_discharge_current_a=120).matrix(driven=True)
    assert {(at.temperature_c, at.current_a) for at in matrix} == {
        (temperature_c, current_a) for temperature_c in (-20, 0, 25, 45) for current_a in (None, 12, 60)
    }


def test_a_current_above_the_makers_maximum_is_refused_before_the_first_step():
    with pytest.raises(InputError, match="above max_discharge_current_a"):
        next(procedure("capacity").plan(parameters("capacity", discharge_current_a=300, max_discharge_current_a=120)))


def test_a_driven_run_gives_the_whole_table_and_its_file_any_one_row():
    run = Run("capacity", application="hev")
    results = run.evaluation.results
    assert (run.evaluation.verdict, unverified(run.evaluation)) == ("measured", [])
    assert results["temperature_c"] == [25, 0, 45]
    assert results["capacity_ah"][0] == pytest.approx(6 * 1.04, rel=0.02)  # the simulator's reserve
    assert results["capacity_ah"][1] < results["capacity_ah"][0]
    assert run.evaluation.charts[0].lines[0].x == [0, 25, 45]
    for recording in (run.recording, unlabelled(run.recording)):
        assert run.evaluate(recording, test_temperature_c=0).results["capacity_ah"] == results["capacity_ah"][1]
    tapered = run.changed(run.steps("charge")[0], "current_a", lambda amps: amps + 1)
    assert violated(run.evaluate(tapered)) == [("7.2", "Fully charged beforehand")]


def test_an_interrupted_discharge_is_repeated_from_the_charge_and_given_up_the_third_time():
    settings = {"application": "hev", "test_temperature_c": 25}
    once = Run("capacity", breaks=[("charge", 0, 20, 1), ("capacity", 0, 500, 1)], **settings).evaluation
    assert once.verdict == "measured"
    assert once.results["capacity_ah"] == pytest.approx(6.24, rel=0.02)
    assert any("does not count" in note for note in once.notes)
    thrice = Run("capacity", breaks=[("capacity", n, 50, 0) for n in range(3)], **settings).evaluation
    assert violated(thrice) == [("7.3", "An interrupted measurement is repeated from the charge")]


def test_energy_is_the_product_of_the_rounded_capacity_and_mean_voltage():
    # The 2115 readings run from 4.1 V less one step down to 2.8 V: 3.4497 V.
    assert evaluate("energy", discharged(period_s=5), **BOX).results == {
        "energy_wh": 203,  # 58.8 × 3.45
        "capacity_ah": 58.8,
        "average_voltage_v": 3.45,
        "energy_density_wh_kg": 226,
        "energy_density_wh_l": 451,
        "peak_temperature_c": 25,
    }


def test_sparse_samples_are_interpolated_for_the_mean_voltage():
    assert evaluate("energy", discharged(period_s=300)).results["average_voltage_v"] == 3.45


def dimensions(**settings):
    declared = procedure("dimensions-mass")
    return declared.evaluate(Recording([]), declared.parameters.parse(settings))


def test_the_volume_comes_from_rounded_dimensions_without_the_terminals():
    results = dimensions(**{**BOX, "mass_kg": 0.8765, "width_mm": 150.4, "total_height_mm": 110}).results
    assert (results["mass_kg"], results["volume_l"]) == (0.877, pytest.approx(0.45))
    cylinder = dimensions(mass_kg=0.07, shape="cylindrical", diameter_mm=20, height_mm=100)
    assert (cylinder.verdict, cylinder.results["volume_l"]) == ("measured", pytest.approx(0.0314159, rel=1e-5))


def test_dimensions_count_only_at_room_temperature_and_name_their_instruments():
    assert violated(dimensions(**BOX, room_temperature_c=30)) == [("5", "Measured at room temperature")]
    assert unverified(dimensions(**BOX, room_temperature_c=25, balance="B1")) == ["The gauge is named"]


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({**BOX, "shape": "cylindrical"}, "diameter_mm"),
        ({**BOX, "total_height_mm": 90}, "total_height_mm"),
        ({**BOX, "mass_kg": None}, "mass_kg"),
        ({**BOX, "shape": None}, "shape"),
    ],
)
def test_missing_or_impossible_dimensions_are_named(settings, field):
    with pytest.raises(InputError) as refusal:
        dimensions(**settings)
    assert refusal.value.field == field
