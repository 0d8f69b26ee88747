import re
from collections.abc import Mapping, Sequence
from typing import Any

from django import forms
from django.http import QueryDict

from labsys.core.declared_forms import DeclaredForm
from labsys.core.forms import DateField, NumberField
from labsys.samples.measurements import Measurements
from labsys.samples.models import BatteryType
from procedures.catalogue import STANDARDS
from procedures.charge_methods import ChargePreset, ChargeStage
from procedures.description import choices_of
from procedures.parameters import Declared
from procedures.presentation import format_choice
from procedures.ratings import CurrentLimit, Ratings

GROUP_STARTS = {
    "cells": "Declared ratings",
    "min_voltage_v": "Limits",
    "charge_method": "Charging",
    "high_current_a": "Dynamic tests",
}
# The ratings that may be a table in place of one value: its row type, its title, and how many empty rows to offer.
TABLES: Mapping[str, tuple[type[Declared], str, int]] = {
    "max_discharge_current_a": (CurrentLimit, "Idmax as a table over state of charge and temperature", 6),
    "max_charge_current_a": (CurrentLimit, "Icmax as a table over state of charge and temperature", 6),
    "charge_method": (ChargeStage, "The maker's own charge stages", 4),
}


class RatingTable:
    def __init__(self, key: str, data: QueryDict | None, stored: Sequence[Mapping[str, Any]]) -> None:
        model, self.title, empty_rows = TABLES[key]
        self.rows = [
            DeclaredForm(model, data, initial=dict(row), prefix=f"{key}-{number}", use_required_attribute=False)
            for number, row in enumerate([*stored, *[{}] * empty_rows])
        ]
        for number, row in enumerate(self.rows, 1):
            for field in row.fields.values():
                field.widget.attrs["aria-label"] = f"{self.title}, row {number}: {field.label}"
        self.filled = [row for row in self.rows if any(field.value() for field in row)]


class BatteryTypeForm(DeclaredForm):
    maker = forms.CharField(max_length=200)
    name = forms.CharField(label="Type designation", max_length=200)
    # These two only decide which fields the page shows. They are not stored.
    standards = forms.MultipleChoiceField(
        label="Standards that it will be tested to",
        choices=[(each.id, f"{each.name.partition(':')[0]}: {each.title}") for each in STANDARDS.values()],
        widget=forms.CheckboxSelectMultiple,
        required=False,
    )
    show_all = forms.BooleanField(
        label="Show every rating, for example for a procedure of the lab's own", required=False
    )

    def __init__(self, data: QueryDict | None, battery_type: BatteryType) -> None:
        ratings = battery_type.ratings or {}
        single = {key: value for key, value in ratings.items() if not isinstance(value, list)}
        super().__init__(Ratings, data, initial={"maker": battery_type.maker, "name": battery_type.name, **single})
        self.tables = {key: RatingTable(key, data, [] if key in single else ratings.get(key, [])) for key in TABLES}
        presets = [("", "The chemistry's usual"), *((name, format_choice(name)) for name in choices_of(ChargePreset))]
        self.fields["charge_method"] = forms.ChoiceField(choices=presets, required=False)
        for key in ("max_discharge_current_a", "max_charge_current_a"):
            self.fields[key] = NumberField(label=self.fields[key].label, unit="A", required=False)

    def groups(self) -> list[tuple[str, list[forms.BoundField], list[tuple[str, RatingTable]]]]:
        groups: list[tuple[str, list[forms.BoundField], list[tuple[str, RatingTable]]]] = []
        for key in self.keys:
            if key == "chemistry":  # it stands with the standards, before the groups
                continue
            if key in GROUP_STARTS:
                groups.append((GROUP_STARTS[key], [], []))
            groups[-1][1].append(self[key])
            if key in self.tables:
                groups[-1][2].append((key, self.tables[key]))
        return groups

    def ratings(self) -> dict[str, Any] | None:
        """Return the ratings that were typed, or None if the form shows a fault."""
        self.is_valid()
        tables = {key: [row.parsed() for row in table.filled] for key, table in self.tables.items() if table.filled}
        for key, rows in tables.items():
            if key in self.values:
                self.add_error(key, "Fill in either this or the table below, not both.")
            elif None in rows:
                self.add_error(key, "The table below has a fault.")
        parsed = self.parsed(tables)
        return parsed.model_dump(mode="json", exclude_none=True) if parsed else None


class ReceiptForm(forms.Form):
    customer = forms.CharField(max_length=200, required=False)
    manufactured_on = DateField(label="Date of manufacture", required=False)
    received_on = DateField(
        label="Date of receipt", required=False, help_text="Reports print it. Leave it empty if it is not known."
    )
    condition = forms.CharField(label="Condition on receipt", max_length=2000, required=False, widget=forms.Textarea)


class RegisterForm(ReceiptForm):
    battery_type = forms.ModelChoiceField(BatteryType.objects.all())
    serials = forms.CharField(
        label="Serial numbers", widget=forms.Textarea, help_text="One a line. Scan them, or paste from a spreadsheet."
    )
    field_order = ["battery_type", "serials"]

    def clean_serials(self) -> list[str]:
        return re.split(r"[\r\n\t]+", self.cleaned_data["serials"])


class SampleForm(ReceiptForm, DeclaredForm):
    serial = forms.CharField(label="Serial number", max_length=100)
    battery_type = forms.ModelChoiceField(
        BatteryType.objects.all(), empty_label=None, help_text="It can be corrected until the sample is in a campaign."
    )
    field_order = ["serial", "battery_type"]

    def __init__(self, data: QueryDict | None, initial: Mapping[str, Any]) -> None:
        super().__init__(Measurements, data, initial=initial)
