import pytest

from procedures.catalogue import get_procedure
from procedures.presentation import format_duration, format_value, shown_results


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
