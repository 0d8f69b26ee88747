from typing import Any

from django import forms
from django.http import QueryDict

from instruments.cyclers import LINKS
from labsys.core.forms import NumberField
from labsys.cyclers.models import Cycler
from procedures.errors import InputError

_DIGITS = {"inputmode": "numeric"}
_UNSHOWN = {"autocomplete": "new-password"}


class RigsForm(forms.Form):
    """Which channels of a Maccor become rigs."""

    channels = forms.CharField(
        label="Channels to drive as rigs", required=False, help_text="Such as 1-8, 12. The others are only followed."
    )
    max_voltage_v = NumberField(label="Highest voltage", unit="V", required=False, help_text="Of one channel.")
    max_current_a = NumberField(label="Highest current", unit="A", required=False)
    probes = forms.IntegerField(
        widget=forms.TextInput(_DIGITS),
        label="Temperature probes on each",
        min_value=0,
        required=False,
        help_text="Its auxiliary inputs in °C.",
    )
    statement = forms.CharField(
        label="What switches a channel off if labsys falls silent, and when was that last tried?",
        max_length=1000,
        required=False,
        widget=forms.Textarea({"rows": 3}),
        help_text="A Maccor keeps its output on, unless MacNetDirectModeWD is set in its System.ini, which labsys "
        "cannot read. No run starts on these rigs without this statement.",
    )

    def driver_settings(self) -> dict[str, Any]:
        ranges = {key: self.cleaned_data[key] for key in ("max_voltage_v", "max_current_a")}
        for key, value in ranges.items():
            if not value or value < 0:
                raise InputError("A rig needs this, from the channel's type plate.", field=key)
        power_w = ranges["max_voltage_v"] * ranges["max_current_a"]
        return {**ranges, "max_power_w": power_w, "probes": self.cleaned_data["probes"] or 0}


class CyclerForm(RigsForm):
    name = forms.CharField(max_length=60, help_text="What the lab calls it.")
    make = forms.ChoiceField(choices=[(make, link.title) for make, link in LINKS.items()])
    address = forms.CharField(help_text="IP address or host name of the cycler's computer.")
    port = forms.IntegerField(
        widget=forms.TextInput(_DIGITS),
        label="TCP port",
        required=False,
        help_text="Empty takes the usual one: "
        + ", ".join(f"{make.title()} {link.default_port}" for make, link in LINKS.items())
        + ".",
    )
    username = forms.CharField(label="User name", required=False, widget=forms.PasswordInput(_UNSHOWN))
    password = forms.CharField(required=False, strip=False, widget=forms.PasswordInput(_UNSHOWN))
    forget_login = forms.BooleanField(label="Forget the stored log-in", required=False)
    bench = forms.SlugField(label="Bench computer", max_length=50, help_text="Its worker talks to the cycler.")
    period_s = NumberField(label="Read every", unit="s")
    in_service = forms.BooleanField(label="In service: its channels are followed", required=False)

    def __init__(self, cycler: Cycler, data: QueryDict | None) -> None:
        shown = ("name", "make", "address", "port", "bench", "period_s", "in_service")
        super().__init__(data, initial={key: getattr(cycler, key) for key in shown})
        if cycler.username or cycler.password:
            self.fields["username"].help_text = "A log-in is stored. Empty keeps it."
        else:
            self.fields["username"].help_text = "On the cycler, if it asks for one. It is never shown again."
            del self.fields["forget_login"]

    @property
    def cycler_fields(self) -> list[forms.BoundField]:
        return [field for field in self if field.name not in RigsForm.base_fields]

    @property
    def rig_fields(self) -> list[forms.BoundField]:
        return [self[key] for key in RigsForm.base_fields]

    def values(self) -> dict[str, Any]:
        values = {field.name: self.cleaned_data[field.name] for field in self.cycler_fields}
        forget = values.pop("forget_login", False)
        return {key: value for key, value in values.items() if value or forget or key not in Cycler.SECRET}


class StartForm(forms.Form):
    schedule = forms.CharField(max_length=199)
    test_name = forms.CharField(
        max_length=60, help_text="Put the sample's serial number in it, and labsys proposes that sample."
    )
    confirmed = forms.BooleanField(label="The battery is connected, and this schedule and its limits suit it")

    def __init__(self, cycler: Cycler, data: QueryDict | None) -> None:
        super().__init__(data)
        self.fields["schedule"].help_text = cycler.link_class.schedule_help
        self.fields["schedule"].widget.attrs["list"] = "schedules"
