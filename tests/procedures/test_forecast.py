from dataclasses import replace

import numpy as np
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
    assert "drop could end it sooner" in forecast.text


def test_four_checks_on_a_straight_fade_give_an_interval_narrower_than_the_life():
    # 2.6 Ah in 50 cycles, from 103.4 Ah at cycle 200, reaches 88 Ah at cycle 496.
    life = replace(life_with([111.2, 108.6, 106, 103.4]), check_ages=[50, 100, 150, 200], end_of_life_value=88)
    forecast = forecast_end_of_life(life)
    assert forecast.age == pytest.approx(496, abs=1)
    assert 300 < forecast.earliest_age < 496 < forecast.latest_age < 700


def test_the_interval_narrows_as_the_end_comes_nearer_and_widens_with_scatter():
    def width(values):
        forecast = forecast_end_of_life(life_with(values))
        return forecast.latest_age - forecast.earliest_age

    straight = list(range(100, 80, -1))
    assert width(straight[:19]) < width(straight[:13]) < width(straight[:7])
    assert width([value + 0.8 * (-1) ** value for value in STRAIGHT]) > width(STRAIGHT)


def test_a_quick_loss_at_first_is_not_continued():
    # After the first 6 Ah, 0.5 Ah in 50 cycles takes the last 10 Ah from cycle 450 to 1450.
    assert forecast_end_of_life(life_with([100, *np.arange(94, 89.9, -0.5)])).age == pytest.approx(1450)


def test_any_checks_give_no_forecast_or_one_in_order_whatever_their_units():
    random, made = np.random.default_rng(3), 0
    for _ in range(300):
        count = random.integers(4, 40)
        ages = np.cumsum(random.choice([0, 1, 50], count)).astype(float)  # some checks at the same age
        values = 100 - random.uniform(0, 20) * np.linspace(0, 1, count) + random.normal(0, random.uniform(0, 3), count)
        life = replace(life_with(values.tolist()), check_ages=ages.tolist())
        if forecast := forecast_end_of_life(life):
            made += 1
            assert ages[-1] < forecast.earliest_age < forecast.age < (forecast.latest_age or np.inf)
            scaled = replace(life, check_ages=8 * ages, check_values=values / 64, end_of_life_value=80 / 64)
            assert forecast_end_of_life(scaled).age == pytest.approx(8 * forecast.age)
    assert made > 100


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
