import pytest

from procedures.errors import InputError
from procedures.history import History
from procedures.iec62660_1.conditions import REFERENCE, Condition, current_at
from procedures.iec62660_1.power import find_power
from procedures.recording import STEP_COUNT, STEP_TIME
from tests.procedures.builders import walk
from tests.procedures.iec62660_1.support import (
    BOX,
    Run,
    at_soc,
    charged,
    cut,
    evaluate,
    new_file,
    parameters,
    procedure,
    pulse,
    unverified,
    violated,
)

MAXIMA = {"max_discharge_current_a": 300, "max_charge_current_a": 200}


def pair(file=None, first=(), second=()):
    file = pulse(file or at_soc(), **{"amps": -300, "end_v": 3.35, **dict(first)})
    return pulse(file, **{"amps": 200, "end_v": 3.9, **dict(second)})


def series(file=None, currents_a=(20, 60, 120, 300), ohm=(0.001, 0.0005), **step):
    file = file or at_soc()
    for amps in currents_a:
        pulse(pulse(file, -amps, 3.7 - ohm[0] * amps, **step), amps, 3.7 + ohm[1] * amps, **step)
    return file


@pytest.mark.parametrize("without", [(), (STEP_COUNT, STEP_TIME)])
def test_power_is_end_voltage_times_maximum_current_and_densities_use_the_rounded_power(without):
    evaluation = evaluate("power", pair().build(without=without), **MAXIMA, **BOX)
    assert evaluation.verdict == "measured"
    assert evaluation.results == {
        "power_w": 1010,  # 1005, half up
        "regenerative_power_w": 780,
        "power_density_w_kg": 1120,
        "power_density_w_l": 2240,  # not 2230
        "regenerative_power_density_w_kg": 867,
        "regenerative_power_density_w_l": 1730,
        "soc_pct": 50,
        "temperature_c": 25,
    }


@pytest.mark.parametrize(
    ("file", "check"),
    [
        (
            {"first": {"seconds": 6, "end_v": (3.0, 2.8)}},
            ("7.5.2", "The discharge pulse stays within the voltage limit"),
        ),
        ({"first": {"end_v": (3.0, 2.7)}}, ("7.5.2", "The discharge pulse stays within the voltage limit")),
        ({"second": {"amps": (200, 90), "end_v": 4.2}}, ("7.5.2", "The charge pulse stays within the voltage limit")),
        ({"first": {"seconds": 8}}, ("7.5.2", "Length of a discharge pulse")),
        ({"second": {"seconds": 30}}, ("7.5.2", "Length of a charge pulse")),
        ({"first": {"amps": -306}}, ("4.3", "Current of a discharge pulse")),
        ({"second": {"amps": 196}}, ("4.3", "Current of a charge pulse")),
        ({"first": {"ambient_c": 28}}, ("4.3", "Ambient temperature throughout a discharge pulse")),
        ({"second": {"ambient_c": 22}}, ("4.3", "Ambient temperature throughout a charge pulse")),
    ],
)
def test_a_faulty_pulse_makes_the_power_test_invalid(file, check):
    assert violated(evaluate("power", pair(**file), **MAXIMA)) == [check]


@pytest.mark.parametrize(
    ("before", "check"),
    [
        ({"soc_pct": 53}, ("7.4", "State of charge")),
        ({"soc_pct": 80}, ("7.4", "State of charge")),
        ({"amps": 21}, ("4.3", "Current of the discharge that sets the SOC")),
        ({"stabilise_h": 0.25}, ("4.4", "Stabilised before the discharge that sets the SOC")),
        ({"probe_c": 28}, ("4.3", "Battery temperature at the start of a discharge pulse")),
    ],
)
def test_a_cell_that_was_not_brought_to_the_condition_makes_it_invalid(before, check):
    assert violated(evaluate("power", pair(at_soc(**before)), **MAXIMA)) == [check]


def test_the_cell_must_have_cooled_before_the_charge_pulse():
    file = pulse(pulse(at_soc(), -300, 3.35, rest_s=0).rest(seconds=600, probe_c=28), 200, 3.9)
    assert violated(evaluate("power", file, **MAXIMA)) == [
        ("4.3", "Battery temperature at the start of a charge pulse")
    ]


def test_a_file_cut_before_the_end_of_the_second_pulse_is_incomplete():
    whole = pair(second={"rest_s": 0}).build()
    verdicts = [evaluate("power", cut(whole, whole.end_s - s), **MAXIMA).verdict for s in (0, 3, 300, 615, 9000, 13190)]
    assert verdicts == ["measured", *["incomplete"] * 5]


def test_a_file_of_only_the_pulses_leaves_the_soc_unverified():
    evaluation = evaluate("power", pair(new_file().rest(seconds=60)), **MAXIMA)
    assert evaluation.verdict == "measured"
    assert "State of charge" in unverified(evaluation)


def test_one_condition_is_picked_from_a_file_with_several():
    file = pair(at_soc(pair(at_soc(soc_pct=80), {"end_v": 3.6}), soc_pct=20), {"end_v": 3.0})
    powers_w = [evaluate("power", file, soc_pct=soc, **MAXIMA).results["power_w"] for soc in (80, 20)]
    assert powers_w == [1080, 900]


def test_a_table_of_currents_gives_its_lowest_neighbour_and_is_never_extended():
    rows = [(20, 25, 200), (80, 25, 300), (50, 0, 100)]
    table = [dict(zip(("soc_pct", "temperature_c", "current_a"), row, strict=True)) for row in rows]
    limit = parameters("power", max_discharge_current_a=table).max_discharge_current_a
    assert [current_at(limit, Condition(*at), "key") for at in ((25, 80), (25, 50), (10, 50))] == [300, 200, 100]
    with pytest.raises(InputError, match="does not cover 50 % SOC, 40 °C"):
        next(procedure("power").plan(parameters("power", max_discharge_current_a=table)))


def test_the_current_voltage_line_gives_resistance_maximum_current_and_estimated_power():
    assert evaluate("current-voltage", series()).results == {
        "power_w": 2520,  # 2.8 V × 0.9 V / 1 mΩ
        "regenerative_power_w": 4200,  # 4.2 V × 0.5 V / 0.5 mΩ
        "discharge_resistance_ohm": pytest.approx(0.001),
        "charge_resistance_ohm": pytest.approx(0.0005),
        "max_discharge_current_a": pytest.approx(900),
        "max_charge_current_a": pytest.approx(1000),
        "soc_pct": 50,
        "temperature_c": 25,
        "estimated": "power and regenerative power",
    }


def test_a_pulse_that_passes_a_voltage_limit_is_left_out_of_the_line():
    file = pulse(pulse(series(currents_a=(20, 60, 120)), -300, 2.5), 300, 3.85)
    evaluation = evaluate("current-voltage", file)
    assert (evaluation.verdict, evaluation.results["discharge_resistance_ohm"]) == ("measured", pytest.approx(0.001))
    assert evaluate("current-voltage", series(currents_a=(20, 60, 120))).verdict == "incomplete"


@pytest.mark.parametrize(
    ("options", "check"),
    [
        ({"period_s": 2}, ("C.2", "Samples in a pulse")),
        ({"rest_s": 300}, ("C.2", "Rest between pulses")),
        ({"seconds": 9}, ("C.2", "Length of a charge pulse")),
        ({"seconds": 11}, ("C.2", "Length of a discharge pulse")),
        ({"ohm": (0.02, 0.0005)}, ("C.2", "A line fits the discharge pulses")),
        ({"ohm": (0.001, 0)}, ("C.2", "A line fits the charge pulses")),
    ],
)
def test_a_faulty_series_is_invalid(options, check):
    assert check in violated(evaluate("current-voltage", series(**options)))


def test_without_a_maximum_current_the_power_test_estimates_that_direction():
    results = evaluate("power", series(), max_discharge_current_a=300, **BOX).results
    assert (results["power_w"], results["regenerative_power_w"]) == (1020, 4200)
    assert (results["estimated"], results["regenerative_power_density_w_kg"]) == ("regenerative power", 4670)


def test_carried_estimates_give_the_power_without_a_pulse_at_them():
    carried = {
        "estimated_discharge_current_a": "[900, 500]",
        "estimated_charge_current_a": [1000, 400],
        "estimated_at_soc_pct": [50, 50],
        "estimated_at_temperature_c": [25, 0],
        "test_temperature_c": 0,
    }
    run = Run("power", max_discharge_current_a=None, max_charge_current_a=None, **carried)
    assert (run.evaluation.results["power_w"], run.evaluation.results["regenerative_power_w"]) == (1400, 1680)
    assert run.steps("pulse") == []
    assert len(unverified(run.evaluation)) == 2
    with pytest.raises(InputError, match="estimated_at_soc_pct"):
        parameters("power", **{**carried, "estimated_at_soc_pct": 50})


def test_the_plan_covers_table_2_or_all_of_annex_a():
    def conditions(**settings):
        steps = walk(procedure("power").plan(parameters("power", **MAXIMA, **settings)))
        return {
            (step.label.tags["soc_pct"], step.label.tags["temperature_c"])
            for step in steps
            if step.label.role == "pulse"
        }

    assert conditions() == {(20, 25), (80, 25), (50, -20), (50, 0), (50, 25), (50, 40)}
    assert len(conditions(conditions="annex-a")) == 12


def test_a_driven_power_test_charts_power_over_temperature_and_soc():
    evaluation = Run("power", application="hev").evaluation
    assert (evaluation.verdict, len(evaluation.tables[0].rows)) == ("measured", 6)
    over_temperature, over_soc = (chart.lines[0] for chart in evaluation.charts[:2])
    assert (over_temperature.x, over_soc.x) == ([-20, 0, 25, 40], [20, 50, 80])
    assert over_soc.y == sorted(over_soc.y)


def test_an_interrupted_pulse_repeats_the_condition_from_the_charge():
    settings = {"application": "hev", "soc_pct": 50}
    run = Run("power", breaks=[("pulse", 1, 4, 0.1)], **settings)
    assert (run.evaluation.verdict, len(run.steps("set-soc")), len(run.steps("pulse"))) == ("measured", 2, 4)
    given_up = Run("power", breaks=[("pulse", n, 4, 0) for n in (1, 3, 5)], **settings).evaluation
    assert violated(given_up) == [("7.5.2", "An interrupted measurement is repeated from the charge")]


def hev_pair(file=None, amps=600, end_v=(3.0, 4.0), **step):
    file = file or at_soc(amps=60)
    return pulse(pulse(file, -amps, end_v[0], **step), amps, end_v[1], **step)


@pytest.mark.parametrize("period_s", [1, 0.1])
def test_the_efficiency_of_pulses_is_the_ratio_of_the_rounded_energies(period_s):
    results = evaluate("efficiency-hev", hev_pair(period_s=period_s), application="hev").results
    assert (results["discharge_energy_wh"], results["charge_energy_wh"]) == (5.0, 6.67)
    assert results["energy_efficiency_pct"] == pytest.approx(100 * 5.00 / 6.67)


def test_after_a_voltage_limit_the_next_lower_current_counts():
    too_high = hev_pair(end_v=(3.0, 4.3))
    alone = evaluate("efficiency-hev", too_high, application="hev")
    assert violated(alone) == [("7.9.4", "The pulses stay within the voltage limits")]
    evaluation = evaluate("efficiency-hev", hev_pair(too_high, 300, (3.6, 4.0)), application="hev")
    assert (evaluation.verdict, evaluation.results["pulse_current_a"]) == ("measured", 300)
    assert evaluation.results["energy_efficiency_pct"] == pytest.approx(100 * 3.00 / 3.33)
    unexplained = evaluate("efficiency-hev", hev_pair(amps=300), application="hev")
    assert "A current below 10 It was needed" in unverified(unexplained)


@pytest.mark.parametrize(
    ("step", "text"),
    [
        ({"period_s": 5}, "Samples in a pulse"),
        ({"seconds": 12}, "Length of a charge pulse"),
        ({"seconds": 8}, "Length of a discharge pulse"),
    ],
)
def test_faulty_efficiency_pulses_are_invalid(step, text):
    assert ("7.9.4", text) in violated(evaluate("efficiency-hev", hev_pair(**step), application="hev"))


def test_a_driven_cell_of_high_resistance_steps_down_until_the_pulses_fit():
    evaluation = Run("efficiency-hev", sim_resistance_pct=800).evaluation
    assert evaluation.verdict == "measured"
    assert evaluation.results["pulse_current_a"] < 60


def test_emptying_a_nearly_empty_cell_is_no_pulse():
    file = charged(new_file().discharge(60, seconds=20, volts=(2.9, 2.8), period_s=1))
    assert evaluate("efficiency-hev", file, application="hev").verdict == "incomplete"


def test_a_pulse_that_is_held_at_the_limit_from_its_first_sample_has_met_that_limit():
    file = pulse(pulse(at_soc(), -300, 3.3), 150, 4.2)
    evaluation = evaluate("power", file, max_discharge_current_a=300, max_charge_current_a=200)
    assert violated(evaluation) == [("7.5.2", "The charge pulse stays within the voltage limit")]
    file = at_soc()
    for amps in (-20, 20, -60, 60, -120, 120, -300, 250):  # 250 A is what is left of 300 A at 4.2 V
        pulse(file, amps, 3.7 + amps * 0.002)
    evaluation = evaluate("current-voltage", file)
    assert (evaluation.verdict, evaluation.results["charge_resistance_ohm"]) == ("measured", pytest.approx(0.002))


def test_a_file_without_step_times_may_open_with_the_first_sample_of_a_pulse():
    file = pulse(pulse(new_file(), -600, (3.3, 3.0), rest_s=40), 600, 4.0).build(without=[STEP_TIME])
    evaluation = evaluate("efficiency-hev", file, application="hev")
    assert (evaluation.verdict, evaluation.results["discharge_energy_wh"]) == ("measured", 5.23)  # mean 3.135 V
    assert "Length of a discharge pulse" in unverified(evaluation)


@pytest.mark.parametrize(("seconds", "end_a", "power_w"), [(10, 250, 700), (4, 300, None)])
def test_an_aged_cell_has_the_power_that_it_holds_for_ten_seconds_and_none_for_less(seconds, end_a, power_w):
    file = pulse(pulse(at_soc(), (-300, -end_a), 2.8, seconds=seconds), 200, 4.0)
    p = parameters("power", max_discharge_current_a=300, max_charge_current_a=200)
    finding = find_power(History(file.build(), 60), p, REFERENCE, aged=True)
    assert finding.results.get("power_w") == power_w
    assert [check.clause for check in finding.checks if check.status == "violated"] == ([] if power_w else ["7.5.2"])
    assert any("250 A of the maker's 300 A" in note for note in finding.notes) == bool(power_w)


def test_a_shorter_rest_between_the_power_pulses_is_only_noted():
    evaluation = evaluate("power", pair(first={"rest_s": 40}), **MAXIMA)
    assert evaluation.verdict == "measured"
    assert "The charge pulse came 40 s after the last; Annex C would wait 10 min." in evaluation.notes
