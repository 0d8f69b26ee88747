from dataclasses import replace

import pytest

from procedures.evaluation import Life
from procedures.forecast import forecast_end_of_life


def life_with(values, interval=50):
    ages = [interval * number for number in range(len(values))]
    return Life(
        age_unit="cycles",
        age=ages[-1] if ages else 0,
        target_age=None,
        next_check_age=interval * len(values),
        check_ages=ages,
        check_values=values,
        value_title="Capacity / Ah",
        end_of_life_value=80.0,
    )


STRAIGHT = [100 - number for number in range(13)]  # 1 Ah in 50 cycles reaches 80 Ah at cycle 1000


def test_a_straight_fade_is_continued_to_the_line():
    forecast = forecast_end_of_life(life_with(STRAIGHT))
    assert forecast.age == pytest.approx(1000, rel=0.05)
    assert 600 < forecast.earliest_age < 1000 < forecast.latest_age
    assert not forecast.knee_seen


def test_the_interval_leaves_room_for_a_knee_that_has_not_begun():
    forecast = forecast_end_of_life(life_with(STRAIGHT))
    assert forecast.earliest_age < 800
    assert forecast.text.startswith("Forecast, not a result")
    assert "knee could end it sooner" in forecast.text


def test_a_knee_that_has_begun_is_named_and_brings_the_end_forward():
    # The extra loss is 0.4 n² Ah at n checks after cycle 450; with the straight fade, 20 Ah are gone at cycle 657.
    values = [100 - number - 0.4 * max(number - 9, 0) ** 2 for number in range(13)]
    forecast = forecast_end_of_life(life_with(values))
    assert forecast.knee_seen
    assert forecast.age == pytest.approx(657, rel=0.05)


def test_the_gain_of_the_first_cycles_does_not_bend_the_forecast():
    assert forecast_end_of_life(life_with([94, 97, *STRAIGHT[2:]])).age == pytest.approx(1000, rel=0.08)


def test_a_very_slow_fade_has_no_upper_bound():
    forecast = forecast_end_of_life(life_with([100, 99.6, 99.4, 99.2, 99.0]))
    assert forecast.latest_age is None
    assert "or later" in forecast.text


@pytest.mark.parametrize(
    "life",
    [
        life_with([]),
        life_with([100, 98, 96]),
        life_with([100, 100.1, 99.9, 100, 100, 99.9]),
        life_with([95, 96, 97, 98, 99]),
        life_with([100, 94, 88, 84, 79]),
        replace(life_with(STRAIGHT), next_check_age=None),
        replace(life_with(STRAIGHT), end_of_life_value=None),
    ],
    ids=["no checks", "too few", "flat", "still gaining", "at the line", "ended", "no line"],
)
def test_there_is_no_forecast_without_a_fade_to_continue(life):
    assert forecast_end_of_life(life) is None
