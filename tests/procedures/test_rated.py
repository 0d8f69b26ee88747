import pytest

from procedures.errors import InputError
from procedures.procedure import Parameters
from procedures.rated import rating


class Example(Parameters):
    IMPLIED_RATINGS = {"chemistry": "nimh"}
    rated_capacity_ah: float = rating("rated_capacity_ah")
    cells: int = rating("cells", default=1)
    max_voltage_v: float | None = rating("max_voltage_v", default=None)


def test_a_parameter_takes_its_name_and_unit_from_the_rating():
    about = Example.about("rated_capacity_ah")
    assert (about.name, about.unit, about.source) == ("Rated capacity Cn", "Ah", "rating")
    assert Example.parse({"rated_capacity_ah": "30"}).ratings().rated_capacity_ah == 30


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "rated_capacity_ah: a value is required"),
        ({"rated_capacity_ah": -1}, "rated_capacity_ah: must be greater than 0"),
        ({"rated_capacity_ah": 1, "cells": 0}, "cells: must be greater than or equal to 1"),
        ({"rated_capacity_ah": 1, "max_voltage_v": 12}, "max_voltage_v: must be less than or equal to 6"),
    ],
)
def test_a_parameter_keeps_the_limits_of_the_rating(values, message):
    with pytest.raises(InputError, match=message):
        Example.parse(values)
