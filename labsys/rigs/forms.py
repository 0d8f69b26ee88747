from typing import Any

from django import forms
from django.http import QueryDict

from instruments.drivers import Kind, all_drivers
from instruments.simulator import SimulationOptions
from labsys.core.declared_forms import DeclaredForm
from labsys.core.forms import DateField, NumberField
from labsys.rigs.display import driver_title, ranges_of
from labsys.rigs.models import Instrument, Rig

ACCURACY_UNITS = {
    "voltage_range_v": "V",
    "voltage_reading_pct": "%",
    "voltage_range_pct": "%",
    "current_range_a": "A",
    "current_reading_pct": "%",
    "current_range_pct": "%",
    "temperature_error_k": "K",
}
_STAGE_MEASURES = ("voltage", "current")
_MEASURES = {Kind.SCANNER: ("voltage", "temperature"), Kind.CHAMBER: ("temperature",), Kind.MONITOR: ()}
_IN_SERVICE = "In service: runs can be started on it"


class InstrumentForm(forms.Form):
    name = forms.CharField(max_length=100, help_text="What the lab calls it.")
    model = forms.CharField(label="Maker and model", max_length=200, required=False)
    serial = forms.CharField(label="Serial number", max_length=100, required=False)

    def __init__(self, instrument: Instrument, data: QueryDict | None) -> None:
        super().__init__(data, initial=vars(instrument))
        driver = all_drivers().get(instrument.driver)
        for key, unit in ACCURACY_UNITS.items():
            if (
                driver
                and not key.startswith(_MEASURES.get(driver.kind, _STAGE_MEASURES))
                and getattr(instrument, key) is None
            ):
                continue
            label = str(Instrument._meta.get_field(key).verbose_name).capitalize()  # type: ignore[union-attr]
            self.fields[key] = NumberField(label=label, unit=unit, required=False, min_value=0)

    @property
    def accuracy_fields(self) -> list[forms.BoundField]:
        return [self[key] for key in ACCURACY_UNITS if key in self.fields]


class CalibrationForm(forms.Form):
    certificate = forms.CharField(label="Certificate number", max_length=100)
    laboratory = forms.CharField(label="Calibration laboratory", max_length=200, required=False)
    calibrated_on = DateField()
    due_on = DateField(label="Valid until")
    file = forms.FileField(label="Certificate file", required=False, help_text="PDF, PNG or JPEG, up to 20 MB.")


class SimulatedRigForm(DeclaredForm):
    name = forms.CharField(max_length=100)
    speedup = NumberField(label="Speed-up", unit="times", help_text="At 600, ten hours of test take a minute.")
    in_service = forms.BooleanField(label=_IN_SERVICE, required=False)

    def __init__(self, rig: Rig, data: QueryDict | None) -> None:
        initial = {**rig.simulation, "name": rig.name, "speedup": rig.speedup, "in_service": rig.in_service}
        super().__init__(SimulationOptions, data, initial=initial)

    @property
    def simulation_fields(self) -> list[forms.BoundField]:
        return [self[key] for key in self.keys]

    @property
    def simulation_has_errors(self) -> bool:
        return any(field.errors for field in self.simulation_fields)


class HardwareRigForm(forms.Form):
    name = forms.CharField(max_length=100)
    bench = forms.SlugField(
        label="Bench computer", max_length=50, help_text="The name that its worker was started with."
    )
    instruments = forms.ModelMultipleChoiceField(
        Instrument.objects.exclude(driver="").prefetch_related("rigs"),
        required=False,
        widget=forms.CheckboxSelectMultiple,
        help_text="One bidirectional supply, or one load and one supply; and at most one scanner, chamber and pack.",
    )
    in_service = forms.BooleanField(label=_IN_SERVICE, required=False)

    def __init__(self, rig: Rig, data: QueryDict | None) -> None:
        own = list(rig.instruments.all()) if rig.pk else []
        super().__init__(data, initial={**vars(rig), "instruments": own})
        field: Any = self.fields["instruments"]
        field.queryset |= Instrument.objects.filter(pk__in=[instrument.pk for instrument in own])
        field.label_from_instance = lambda instrument: _offered(instrument, rig)


class CutoffForm(forms.Form):
    statement = forms.CharField(
        label="What switches this rig off, and when was that last tried?",
        max_length=1000,
        required=False,
        widget=forms.Textarea,
        help_text="Empty withdraws the statement.",
    )


class UnblockForm(forms.Form):
    reason = forms.CharField(
        label="How did you make sure that the output is off, and what was wrong?",
        max_length=1000,
        widget=forms.Textarea,
    )


def _offered(instrument: Instrument, rig: Rig) -> str:
    others = ", ".join(other.name for other in instrument.rigs.all() if other != rig)
    facts = [driver_title(instrument), ranges_of(instrument), others and f"part of {others}"]
    return f"{instrument}: {'; '.join(filter(None, facts))}"
