import pytest

from procedures.catalogue import get_procedure
from procedures.iec61982_1.endurance import Endurance
from procedures.presentation import arranged, format_duration, format_to_place_of, format_value, shown_results


@pytest.mark.parametrize(
    ("value", "figures", "text"),
    [
        (3.6, 3, "3.60"),
        (1140.0, 3, "1140"),
        (2.675, 3, "2.68"),
        (656.9712, None, "656.97"),
        (1234567.8, None, "1234568"),
        (0.00001234, None, "0.00001234"),
        (0.0, None, "0"),
        ([1.5, 2.0], None, "1.5, 2"),
        (None, None, "–"),
    ],
)
def test_values_are_plain_decimals(value, figures, text):
    assert format_value(value, figures) == text


@pytest.mark.parametrize(
    ("duration_s", "text"),
    [(0, "0 s"), (90, "1 min 30 s"), (7200, "2 h"), (100_000, "27 h 47 min"), (2_422_800, "28 d 1 h")],
)
def test_durations_show_their_two_largest_units(duration_s, text):
    assert format_duration(duration_s) == text


def test_short_lists_of_one_length_line_up_and_others_do_not():
    power = get_procedure("iec62660-1-power")
    shown = shown_results(power, {"power_w": [60.0, 612.0], "soc_pct": [50.0, 20.0], "estimated": "a, b"})
    assert [(result.form, list(result.cells)) for result in shown if result.key != "estimated"] == [
        ("row", ["60.0", "612"]),
        ("row", ["50", "20"]),
    ]
    assert [result.form for result in shown if result.key == "estimated"] == ["figure"]
    uneven = shown_results(power, {"power_w": [60.0, 612.0, 5.0], "soc_pct": [50.0, 20.0]})
    assert [result.form for result in uneven] == ["sentence", "sentence"]


def test_a_code_is_shown_with_its_meaning():
    [ending] = shown_results(get_procedure("iec62660-1-cycle-life-hev"), {"termination": "B"})
    assert ending.text == "B (below 80 %)"


def test_a_time_before_the_first_sample_is_zero():
    assert format_duration(-1) == "0 s"


@pytest.mark.parametrize(
    ("value", "text"), [(1e28, "1e+28"), (9.9e37, "9.9e+37"), (-1.7976e308, "-1.7976e+308"), (5e-324, "4.9407e-324")]
)
def test_any_finite_number_can_be_shown_and_stays_short(value, text):
    assert format_value(value) == format_to_place_of(value, 1.0) == text


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (208.0, 1.457, "208.0"),
        (209.77, 39, "210"),
        (12345.6, 123, "12350"),
        (1.23456, 0.0996, "1.23"),
        (0.4, 300, "0.4"),
    ],
)
def test_a_value_is_rounded_to_the_second_figure_of_its_uncertainty(value, uncertainty, text):
    assert format_to_place_of(value, uncertainty) == text


def test_the_endurance_of_a_battery_that_still_lives_reads_as_a_lower_bound():
    def headline(procedure_id, results, notes=()):
        return shown_results(get_procedure(procedure_id), results, notes)[0].text

    assert headline("iec60254-1-endurance", {"endurance_cycles": 200, "endurance_basis": "at least"}) == "at least 200"
    assert headline("iec60254-1-endurance", {"endurance_cycles": 200, "endurance_basis": "end of life"}) == "200"
    for lows, text in (([False] * 3, "at least 3"), ([False, True, True], "1")):
        endurance = Endurance(lows, None)
        assert headline("iec61982-2-dynamic-endurance", endurance.results, endurance.notes) == text


def on_a_page(procedure_id, **results):
    return arranged(shown_results(get_procedure(procedure_id), results))


def test_results_at_several_conditions_lead_with_the_condition_and_have_equal_decimals():
    page = on_a_page(
        "iec62660-1-efficiency-temperature", energy_efficiency_pct=[91.5, 88.25], temperature_c=[45.0, 0.0]
    )
    assert page.rows == [("45", "91.50"), ("0", "88.25")]


def test_figures_of_one_unit_have_equal_decimals():
    page = on_a_page("iec60254-1-capacity", actual_capacity_ah=165.16, capacity_ah=160.4, initial_temperature_c=25.2)
    assert [figure.text for figure in page.figures] == ["165.16", "160.40", "25.2"]


def test_storage_life_leads_with_the_capacity_retained_last():
    page = on_a_page("iec62660-1-storage-life", retained_capacities_ah=[38.5, 37.25], waiting_h=51.0)
    assert (page.figures[0].text, page.figures[0].unit) == ("37.25", "Ah")


def test_an_unended_life_is_one_figure():
    page = on_a_page("iec60254-1-endurance", endurance_cycles=265, endurance_basis="at least")
    assert [(figure.text, figure.unit) for figure in page.figures] == [("at least 265", "cycles")]
