"""Forms made from a declaration, so that a new parameter needs no form code."""

import json
import re
from collections.abc import Iterable, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from django import forms
from django.utils.text import capfirst
from pydantic import ValidationError

from labsys.core.forms import NumberField, plain_number
from procedures.description import choices_of
from procedures.parameters import Declared
from procedures.presentation import format_choice, format_value


def _alternatives(annotation: Any) -> set[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        return _alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return set().union(*map(_alternatives, get_args(annotation))) - {NoneType}
    return {origin or annotation}


class StructuredField(forms.CharField):
    """A single value, or a list written as JSON."""

    def prepare_value(self, value: Any) -> Any:
        return json.dumps(value) if isinstance(value, list | tuple | dict) else NumberField().prepare_value(value)

    def to_python(self, value: Any) -> Any:
        text = super().to_python(value) or ""
        if not text.startswith(("[", "{")):
            return plain_number(text) if text.replace(",", "", 1).lstrip("-−").isdigit() else text
        try:
            return json.loads(text)
        except ValueError as error:
            raise forms.ValidationError(f"This is not a valid list: {error}.") from None


def declared_field(model: type[Declared], key: str) -> forms.Field:
    spec, about = model.model_fields[key], model.about(key)
    kinds = _alternatives(spec.annotation)
    options: dict[str, Any] = {"label": about.name, "help_text": about.help, "required": spec.is_required()}
    default = spec.default if isinstance(spec.default, int | float | str) else None
    field: forms.Field
    if kinds == {bool}:
        return forms.BooleanField(**{**options, "required": False}, initial=bool(default))
    if kinds == {Literal}:
        values = {str(choice): choice for choice in choices_of(spec.annotation)}
        empty = [("", "–")] if default is None else []
        choices = empty + [(text, format_choice(choice)) for text, choice in values.items()]
        field = forms.TypedChoiceField(choices=choices, coerce=values.get, empty_value=None, initial=default, **options)
    else:
        text_field = forms.CharField if kinds == {str} else StructuredField
        field = NumberField(**options) if kinds <= {int, float} else text_field(**options)
        if default is not None:
            field.widget.attrs["placeholder"] = format_value(default)
    field.unit = about.unit  # type: ignore[union-attr]
    return field


class DeclaredForm(forms.Form):
    """Asks for `keys` of `model`, by default all. Empty fields are left out of `values`, so defaults apply."""

    def __init__(self, model: type[Declared], *args: Any, keys: Iterable[str] | None = None, **options: Any) -> None:
        super().__init__(*args, **options)
        self.model = model
        self.keys = list(model.model_fields if keys is None else keys)
        self.fields.update({key: declared_field(model, key) for key in self.keys})

    def fall_back_on(self, values: Mapping[str, Any], origins: Mapping[str, str]) -> None:
        """Make the fields that have a value from elsewhere optional, and show that value."""
        for key in set(self.keys) & set(values):
            field = self.fields[key]
            field.required = False
            if isinstance(field, forms.BooleanField | forms.ChoiceField):
                self.initial.setdefault(key, values[key])
            else:
                field.widget.attrs["placeholder"] = format_value(values[key])
                field.help_text = f"Empty takes the value from {origins[key]}."

    @property
    def values(self) -> dict[str, Any]:
        typed = {key: value for key in self.keys if (value := self.cleaned_data.get(key)) not in (None, "")}
        # A list or a tick box always sends something, which must not look like a choice.
        return {key: value for key, value in typed.items() if key in self.initial or value != self.fields[key].initial}

    def with_labels(self, text: str) -> str:
        """Replace the keys of fields in a message by their labels, since the page does not show keys."""
        labels = {key: f"“{self.fields[key].label}”" for key in self.keys if "_" in key}
        return re.sub(r"\w+", lambda word: labels.get(word[0], word[0]), text)

    def parsed(self, known: Mapping[str, Any] | None = None) -> Declared | None:
        """The model from `known` and what was typed; or None, with each fault shown at its field."""
        if not self.is_valid():
            return None
        try:
            return self.model.model_validate({**(known or {}), **self.values})
        except ValidationError as error:
            for key, fault in self.model.faults(error).items():
                if key in self.fields:
                    self.add_error(key, capfirst(self.with_labels(fault)))
                else:
                    self.add_error(None, f"{key}: {fault}" if key else fault)
            return None
