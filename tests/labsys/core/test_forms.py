import pytest
from django.forms import ValidationError

from labsys.core.declared_forms import DeclaredForm
from labsys.core.forms import NumberField
from procedures.ratings import Ratings


@pytest.mark.parametrize(("text", "number"), [("1,7", 1.7), (" 0,125 ", 0.125), ("−20", -20), ("1234,567", 1234.567)])
def test_numbers_are_read_as_people_type_them(text, number):
    assert NumberField().clean(text) == number


@pytest.mark.parametrize(("text", "cause"), [("1,200", "ambiguous"), ("1.200,5", "number"), ("nan", "number")])
def test_a_doubtful_number_is_refused(text, cause):
    with pytest.raises(ValidationError, match=cause):
        NumberField().clean(text)


def test_a_declared_form_shows_each_fault_at_its_field():
    form = DeclaredForm(Ratings, {"chemistry": "nimh", "rated_capacity_ah": "-5", "cells": "2,5"})
    assert form.parsed() is None
    assert set(form.errors) == {"rated_capacity_ah", "cells"}
    assert form.errors["rated_capacity_ah"] == ["Must be greater than 0, not -5.0"]


def test_empty_fields_leave_the_defaults():
    ratings = DeclaredForm(Ratings, {"chemistry": "nimh", "max_charge_current_a": "12,5"}).parsed()
    assert (ratings.cells, ratings.max_charge_current_a, ratings.charge_method) == (1, 12.5, None)


def test_a_number_may_be_followed_by_its_own_unit_only():
    field = NumberField(unit="A")
    assert (field.clean("2,5 A"), field.clean("20A")) == (2.5, 20)
    for text in ("20 mA", "20 Ah", "A", "1,200 A"):
        with pytest.raises(ValidationError):
            field.clean(text)


def test_a_fault_names_another_field_by_its_label():
    form = DeclaredForm(Ratings, {"chemistry": "li-ion", "min_voltage_v": "4,2", "max_voltage_v": "2,8"})
    assert form.parsed() is None
    assert form.errors["max_voltage_v"] == ["Must be above “Lowest voltage per cell” (4.2), not 2.8"]
