"""Form fields that read numbers as people type them, and a way to show a use case's refusal."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from django import forms
from django.contrib import messages
from django.forms.renderers import TemplatesSetting
from django.http import HttpRequest
from django.utils.text import capfirst

from procedures.errors import InputError


class Renderer(TemplatesSetting):
    form_template_name = "core/form.html"
    field_template_name = "core/field.html"


def plain_number(text: str) -> str:
    """Turn a decimal comma into a point. 1,200 could be either of two numbers, so it is refused."""
    text = text.strip().replace("−", "-")
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
        raise forms.ValidationError(f"{text} is ambiguous: type {text.replace(',', '')} or {text.replace(',', '.')}.")
    return text.replace(",", ".")


class NumberField(forms.FloatField):
    def __init__(self, *, unit: str = "", **options: Any) -> None:
        super().__init__(widget=forms.TextInput({"inputmode": "decimal", "autocomplete": "off"}), **options)
        self.unit = unit

    def to_python(self, value: Any) -> Any:
        if isinstance(value, str):
            value = plain_number(re.sub(rf"(?<=\d)\s*{re.escape(self.unit)}\s*$", "", value))
        return super().to_python(value)

    def prepare_value(self, value: Any) -> Any:
        return repr(value).removesuffix(".0") if isinstance(value, float) else value


class DateField(forms.DateField):
    def __init__(self, **options: Any) -> None:
        super().__init__(widget=forms.DateInput({"type": "date"}, "%Y-%m-%d"), input_formats=["%Y-%m-%d"], **options)


@contextmanager
def errors_on(form: forms.BaseForm) -> Iterator[None]:
    """Show an `InputError` at its field, keeping what was typed."""
    try:
        yield
    except InputError as error:
        field = error.field if error.field in form.fields else None
        text = str(error).removeprefix(f"{field}: ")
        form.add_error(field, text if text == str(error) else capfirst(text))


@contextmanager
def errors_as_messages(request: HttpRequest) -> Iterator[None]:
    """Show an `InputError` as a message on the next page, for a button that has no form."""
    try:
        yield
    except InputError as error:
        messages.error(request, str(error))


def whole_numbers(texts: Iterable[str]) -> list[int]:
    """The ids in an address; anything else is left out."""
    return [int(text) for text in texts if re.fullmatch(r"[0-9]{1,15}", text)]
