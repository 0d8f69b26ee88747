"""Forms for a DBC file and for what one of its signals means."""

import re
from collections.abc import Mapping
from typing import Any

from django import forms
from django.http import QueryDict

from instruments.drivers.can_signals import USE_TITLES, Signal
from instruments.drivers.dbc import Offer, condition_on
from labsys.core.forms import NumberField
from procedures.errors import InputError


class DbcForm(forms.Form):
    file = forms.FileField(label="DBC file", widget=forms.FileInput({"accept": ".dbc"}))


class RawValuesField(forms.CharField):
    def __init__(self, **options: Any) -> None:
        super().__init__(required=False, max_length=500, **options)

    def prepare_value(self, value: Any) -> Any:
        return ", ".join(map(str, value)) if isinstance(value, tuple) else value

    def clean(self, value: Any) -> tuple[int, ...]:
        words = re.findall(r"[^\s,;]+", super().clean(value))
        try:
            return tuple(int(word, 16 if word.lower().startswith("0x") else 10) for word in words)
        except ValueError:
            raise forms.ValidationError("List whole numbers, like 1, 3 or 0xFF.") from None


class SignalForm(forms.Form):
    use = forms.ChoiceField(
        choices=list(USE_TITLES.items()),
        help_text="A stop request may mean an empty or a full battery. A fault trips the run at once, even at rest.",
    )
    raised_at = RawValuesField(
        label="Raw values that raise it", help_text="For a stop request or a fault, like 1, 3. Empty takes any but 0."
    )
    invalid_at = RawValuesField(label="Raw values that mean invalid", help_text="Like 0xFFFF for “not available”.")
    flag = forms.ChoiceField(label="Validity flag", required=False, help_text="Another signal of the same frame.")
    flag_values = RawValuesField(label="The flag means valid at", help_text="Go by the maker's table, not its name.")
    max_age_s = NumberField(label="Longest age", unit="s", help_text="Without a valid value for so long, it is lost.")
    positive_discharges = forms.BooleanField(label="The pack current is positive in a discharge", required=False)
    required = forms.BooleanField(label="Trip the run when this signal is stale or invalid", required=False)

    def __init__(self, signal: Signal, offers: Mapping[str, Offer], data: QueryDict | None) -> None:
        flag = signal.valid_if
        super().__init__(data, initial=dict(signal) | {"flag": flag and flag.name, "flag_values": flag and flag.values})
        self._signal = signal
        others = (offer.signal for offer in offers.values() if offer.signal.message == signal.message)
        self._flags = {
            each.name: each for each in others if each.name != signal.name and each.pages in ((), signal.pages)
        }
        names = dict.fromkeys([*self._flags, *([flag.name] if flag else [])])
        self.fields["flag"].choices = [("", "None"), *((name, name) for name in names)]  # type: ignore[attr-defined]

    def signal(self) -> Signal:
        """Raises `InputError`."""
        typed = dict(self.cleaned_data)
        name, values, flag = typed.pop("flag"), typed.pop("flag_values"), self._signal.valid_if
        if name and not values:
            raise InputError("Say which values of the flag mean valid.", field="flag_values")
        if name in self._flags:
            flag = condition_on(self._flags[name], values)
        elif flag:
            flag = flag.model_copy(update={"values": values}) if name else None
        return Signal.parse(dict(self._signal) | typed | {"valid_if": flag})
