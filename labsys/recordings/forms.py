"""The one form between a recording and its verdict."""

from collections.abc import Mapping
from typing import Any

from django import forms
from django.http import QueryDict

from labsys.core.declared_forms import DeclaredForm
from labsys.imports.forms import moment_field
from labsys.recordings.models import Recording
from labsys.recordings.serials import propose_sample
from labsys.rigs.models import Instrument
from labsys.samples.models import BatteryType
from labsys.written.catalogue import released_procedures
from procedures.catalogue import PROCEDURES, standard_of
from procedures.parameters import Source
from procedures.presentation import format_choice, format_value
from procedures.procedure import Procedure
from procedures.ratings import Ratings

_USUAL_SETTINGS = ("initial_temperature_c", "test_temperature_c")
_CAPACITIES = ("nominal_capacity_ah", "rated_capacity_ah")


def _tests(recording: Recording) -> dict[str, Procedure[Any]]:
    """The tests that can be chosen, by id. A tied run keeps its revision of a written one."""
    tied = [recording.run.procedure] if recording.run and recording.is_followed else []
    return {test.id: test for test in (*PROCEDURES.values(), *released_procedures(), *tied) if test.needs_rig}


class VerdictForm(DeclaredForm):
    """Asks for the test, the sample and, of a new battery type, the ratings that this test needs.

    `chosen` holds what has been picked or typed so far. `settings` is the form of the test's own parameters.
    """

    procedure = forms.ChoiceField(label="Test")
    serial = forms.CharField(label="Serial number", max_length=100)
    battery_type = forms.ModelChoiceField(BatteryType.objects.all(), required=False, empty_label="A new type")
    maker = forms.CharField(max_length=200)
    name = forms.CharField(label="Type designation", max_length=200)
    declared = forms.BooleanField(label="These are the ratings that the maker declares")
    instruments = forms.ModelMultipleChoiceField(
        Instrument.objects.all(), label="Instruments that measured", required=False, widget=forms.CheckboxSelectMultiple
    )
    stated_start = moment_field("The test began", "The file has no time stamps.")
    confirmed = forms.BooleanField(label="All of the above held during the test", required=False)

    def __init__(self, recording: Recording, guesses: Mapping[str, Any], chosen: QueryDict, *, bound: bool) -> None:
        battery = guesses.get("battery") or {}
        self.proposal = propose_sample(recording)
        initial = self._proposed(recording, guesses) | chosen.dict() | {"instruments": chosen.getlist("instruments")}
        tests = _tests(recording)
        self.test = tests.get(str(initial["procedure"])) or next(iter(tests.values()))
        model, chemistries = self.test.parameters, standard_of(self.test.id).chemistries
        self.rating_keys = model.rating_keys({})
        self.is_new_type = not initial.get("battery_type")
        keys = dict.fromkeys(["chemistry", "cells", *self.rating_keys.values()]) if self.is_new_type else {}
        super().__init__(Ratings, chosen if bound else None, keys=keys, initial=initial)
        titles = [(key, f"{standard_of(key).name.partition(':')[0]}: {test.title}") for key, test in tests.items()]
        self.fields["procedure"].choices = titles  # type: ignore[attr-defined]
        if self.is_new_type:
            self.fields["chemistry"].choices = [(name, format_choice(name)) for name in chemistries]  # type: ignore[attr-defined]
            self._ask_for_ratings(battery)
        else:
            del self.fields["maker"], self.fields["name"], self.fields["declared"]
        if self.proposal:
            self.fields["serial"].help_text = f"The file's {self.proposal.where} has {self.proposal.serial}."
        evaluates = chosen.get("action") != "follow"
        self.fields["confirmed"].required = evaluates and bool(self.test.checklist)
        if recording.started_at or recording.simulated:
            del self.fields["stated_start"]
        else:
            self.fields["stated_start"].required = evaluates
        own = [key for key in model.model_fields if model.about(key).source is not Source.RATING]
        typed = recording.settings | {
            key.removeprefix("set-"): v for key, v in chosen.items() if key.startswith("set-")
        }
        self.settings = DeclaredForm(model, chosen if bound else None, keys=own, prefix="set")
        self.settings.initial = {} if bound else typed
        self._usual = [key for key in own if self.settings.fields[key].required or key in _USUAL_SETTINGS]
        for field in self.settings.fields.values():
            field.required = False  # an earlier run of the sample may give it

    def _proposed(self, recording: Recording, guesses: Mapping[str, Any]) -> dict[str, Any]:
        sample = recording.run.sample if recording.run else self.proposal and self.proposal.sample
        suggested = [each["procedure"] for each in guesses.get("suggestions") or []]
        return {
            "procedure": recording.run.procedure_id if recording.run else next(iter(suggested), ""),
            "serial": sample.serial if sample else self.proposal and self.proposal.serial,
            "battery_type": sample and sample.battery_type_id,
            **{key: value for key, value in (guesses.get("battery") or {}).items() if key in ("chemistry", "cells")},
        }

    def _ask_for_ratings(self, battery: Mapping[str, Any]) -> None:
        """A capacity is never filled in: a test against the battery's own result could not fail."""
        specs = self.test.parameters.model_fields
        for key in ("cells", *(rating for key, rating in self.rating_keys.items() if specs[key].is_required())):
            self.fields[key].required = True
        if battery:
            self.fields["cells"].help_text = f"The voltages suggest {battery['text'].partition(',')[0]}."
        for key in self.fields.keys() & _CAPACITIES if battery.get("capacity_ah") else ():
            gave = f"As declared. In this recording it gave about {format_value(battery['capacity_ah'], 2)} Ah."
            self.fields[key].help_text = gave

    def groups(self) -> dict[str, list[forms.BoundField]]:
        """The ratings and the settings that the page shows, and those that it folds away."""
        ratings = [key for key in self.keys if self.fields[key].required or self[key].errors]
        settings = [key for key in self.settings.keys if key in self._usual or self.settings[key].errors]
        return {
            "ratings": [self[key] for key in ratings],
            "other_ratings": [self[key] for key in self.keys if key not in ratings],
            "settings": [self.settings[key] for key in settings],
            "other_settings": [self.settings[key] for key in self.settings.keys if key not in settings],
        }

    def chosen_type(self) -> BatteryType | dict[str, Any] | None:
        """The battery type, or the fields of a new one; None if the form shows a fault."""
        if not all([self.is_valid(), self.settings.is_valid()]):
            return None
        if not self.is_new_type:
            return self.cleaned_data["battery_type"]
        ratings = self.parsed()
        named = {key: self.cleaned_data.get(key) for key in ("maker", "name")}
        return {**named, "ratings": ratings.model_dump(mode="json", exclude_none=True)} if ratings else None

    def show_refusal(self, field: str | None, text: str) -> None:
        """Show a use case's refusal at the rating or the setting that it names."""
        fault, rating = text.removeprefix(f"{field}: "), self.rating_keys.get(field or "")
        if field in self.settings.fields:
            self.settings.add_error(field, fault)
        elif rating and rating not in self.fields:
            self.add_error("battery_type", f"{Ratings.about(rating).name}: {fault}. Enter it on this battery type.")
        else:
            self.add_error(rating or (field if field in self.fields else None), fault)

    @property
    def details(self) -> dict[str, Any]:
        """What `describe_test` takes."""
        return {
            "instruments": list(self.cleaned_data["instruments"]),
            "stated_start": self.cleaned_data.get("stated_start"),
        }
