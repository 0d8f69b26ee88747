import pytest

from instruments.safety import limits_for
from instruments.safety.resuming import resting_range_v
from procedures.ratings import Ratings

LITHIUM = limits_for(Ratings(chemistry="li-ion", rated_capacity_ah=60))
LEAD = limits_for(Ratings(chemistry="lead-acid", cells=24, nominal_capacity_ah=600))
NICKEL = limits_for(Ratings(chemistry="nimh", cells=10, rated_capacity_ah=100))


@pytest.mark.parametrize(
    ("limits", "last_v", "current_a", "same_v", "other_v"),
    [
        (LITHIUM, 3.7, 20, [3.65], [2.7, 3.3, 3.85]),
        (LITHIUM, 3.65, 3, [3.35], [3.2]),  # iron phosphate, full
        (LITHIUM, 3.6, -20, [3.65], [3.45, 4.1]),
        (LITHIUM, 2.5, -20, [3.4], [3.9]),
        (LITHIUM, 3.0, -600, [3.7], [4.1]),
        (LEAD, 64.8, 24, [51.0], [42.5]),  # 20 cells of 2.125 V
        (LEAD, 40.8, -120, [47.5], [55.0]),
        (NICKEL, 15.5, 33, [13.8], [11.0]),
    ],
)
def test_the_same_battery_is_told_from_another_after_a_load(limits, last_v, current_a, same_v, other_v):
    load = (0.0, last_v, current_a)
    low_v, high_v = resting_range_v(limits, 0.0, last_v, *((load, None) if current_a > 0 else (None, load)))

    assert [found_v for found_v in same_v + other_v if low_v <= found_v <= high_v] == same_v


def test_what_has_already_relaxed_is_not_allowed_for_again():
    assert resting_range_v(LITHIUM, 3600, 3.35, (0, 3.65, 3), None) == pytest.approx((3.25, 3.45))


def test_a_charge_of_hours_ago_excuses_nothing():
    assert resting_range_v(LITHIUM, 7300, 4.18, (0, 4.2, 3), None) == pytest.approx((4.08, 4.28))
