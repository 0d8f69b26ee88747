import pytest

from instruments.safety import limits_for
from procedures.errors import InputError
from procedures.ratings import Ratings


@pytest.mark.parametrize(
    ("chemistry", "lowest_final_v", "highest_charge_v"),
    [("lead-acid", 1.5, 2.7), ("nicd", 0.9, 1.75), ("nimh", 0.9, 1.6), ("nanicl2", 2.2, 2.67), ("li-ion", 2.5, 4.2)],
)
def test_the_defaults_leave_room_for_the_standards_steps_and_little_more(chemistry, lowest_final_v, highest_charge_v):
    limits = limits_for(Ratings(chemistry=chemistry, cells=10, rated_capacity_ah=50))

    assert 0.8 * lowest_final_v < limits.min_voltage_v / 10 < lowest_final_v
    assert highest_charge_v < limits.max_voltage_v / 10 < 1.2 * highest_charge_v
    assert limits.min_temperature_c < -22 and 50 < limits.max_temperature_c <= 65


def test_declared_ratings_replace_the_defaults():
    table = [
        {"soc_pct": 20, "temperature_c": 0, "current_a": 30},
        {"soc_pct": 80, "temperature_c": 25, "current_a": 90},
    ]
    limits = limits_for(
        Ratings(
            chemistry="li-ion",
            rated_capacity_ah=50,
            min_voltage_v=2.8,
            max_voltage_v=3.65,
            max_discharge_current_a=table,
            max_charge_current_a=40,
            min_temperature_c=0,
            max_temperature_c=45,
        )
    )

    assert (limits.min_voltage_v, limits.max_voltage_v) == (2.6, 3.7)
    assert (limits.max_discharge_current_a, limits.max_charge_current_a) == (99, 44)
    assert (limits.min_temperature_c, limits.max_temperature_c, limits.max_charge_ah) == (-5, 50, 70)


def test_a_battery_without_any_capacity_has_no_safe_limits():
    with pytest.raises(InputError, match="declared capacity"):
        limits_for(Ratings(chemistry="nimh"))
