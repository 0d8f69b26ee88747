import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, Protocol

from django import forms
from django.http import QueryDict

from instruments.files import COLUMN_SETTINGS, ReadOptions
from instruments.files.options import NO_COLUMN
from labsys.core.declared_forms import DeclaredForm
from labsys.imports.models import Import
from labsys.imports.readiness import known_for
from labsys.rigs.models import Instrument
from procedures.catalogue import standard_of
from procedures.parameters import Source
from procedures.recording import cell_channels, probe_channels

_USUAL_OPTIONS = [f"{name}_{what}" for name in ("time", "voltage", "current") for what in ("column", "unit")]
_USUAL_OPTIONS += ["discharge_sign", "temperature_columns", "ambient_column"]
_USUAL_SETTINGS = ("initial_temperature_c", "test_temperature_c", "from_s", "to_s")
_STRETCH_HELP = {
    "from_s": "Test time. To pick one of several tests, begin at its charge.",
    "to_s": "Test time. Empty goes on to the end.",
    "conditions": "With all, each result is a list with a value for each condition.",
}
_OPTION_KEY = re.compile(rf"\b(?:{'|'.join(key for key in ReadOptions.model_fields if '_' in key)})\b")


def with_labels(message: str) -> str:
    """Replace the keys of reading options in a message by the labels that the form shows."""
    return _OPTION_KEY.sub(lambda key: f"“{ReadOptions.about(key[0]).name}”", message)


def described_columns(columns: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Add to each of a file's columns what it is read as, in words."""
    return [{**column, "use": _use(column["channel"])} for column in columns]


def _use(channel: str | None) -> str:
    if channel in COLUMN_SETTINGS:
        return ReadOptions.about(COLUMN_SETTINGS[channel]).name.removesuffix(" column")
    if channel and (probe_channels([channel]) or cell_channels([channel])):
        kind, number, _ = channel.split("_")
        return f"Battery temperature {number}" if kind == "probe" else f"Voltage of cell {number}"
    return (channel or "").removesuffix("_s").replace("_", " ").capitalize()


class ReadFile(Protocol):
    """An import, or a recording's file."""

    options: Any
    columns: Any
    error: str
    error_field: str


class _FoldingForm(DeclaredForm):
    """Shows the fields in `wanted`, and those that have a value or an error; the others are folded away."""

    wanted: list[str]

    @property
    def shown_fields(self) -> list[forms.BoundField]:
        marked = [key for key in self.keys if self[key].errors or self.initial.get(key) is not None]
        return [self[key] for key in dict.fromkeys([*self.wanted, *marked]) if key in self.keys]

    @property
    def folded_fields(self) -> list[forms.BoundField]:
        shown = {field.name for field in self.shown_fields}
        return [self[key] for key in self.keys if key not in shown]


class OptionsForm(_FoldingForm):
    def __init__(self, job: ReadFile, data: QueryDict | None = None) -> None:
        initial = {key: ", ".join(value) if isinstance(value, list) else value for key, value in job.options.items()}
        super().__init__(ReadOptions, data, initial=initial)
        self.wanted = [*_USUAL_OPTIONS, job.error_field, *_OPTION_KEY.findall(job.error)]
        self.fields["temperature_columns"] = self._like("temperature_columns", forms.CharField)
        for key, field in self.fields.items():
            if isinstance(field, forms.ChoiceField):
                units = key.endswith("_unit")  # "mV" must keep its case
                field.choices = [("", "As detected"), *((v, v if units else text) for v, text in field.choices if v)]  # type: ignore[misc,union-attr]
        if not job.columns:
            return
        times = Counter(column["heading"].casefold() for column in job.columns)
        choices = [
            (c["heading"] if _names_it(c["heading"], times) else str(c["number"]), f"{c['number']}: {c['heading']}")
            for c in job.columns
        ]
        for channel, key in COLUMN_SETTINGS.items():
            if key.endswith("_column"):
                found = next((c["heading"] for c in job.columns if c["channel"] == channel), "")
                detected = f"As detected: {found}" if found and key not in initial else "As detected"
                offered = {"": detected, **dict(choices), NO_COLUMN: "None"}
                offered.setdefault(initial.get(key, ""), initial.get(key, ""))
                self.fields[key] = self._like(key, forms.ChoiceField, choices=list(offered.items()), help_text="")

    def _like(self, key: str, kind: type[forms.Field], **options: Any) -> forms.Field:
        old = self.fields[key]
        return kind(**{"label": old.label, "help_text": old.help_text, "required": False, **options})


def _names_it(heading: str, times: Counter[str]) -> bool:
    return bool(heading) and times[heading.casefold()] == 1 and not heading.isdigit() and heading.lower() != NO_COLUMN


def moment_field(label: str, help_text: str) -> forms.DateTimeField:
    widget = forms.DateTimeInput({"type": "datetime-local"}, "%Y-%m-%dT%H:%M")
    return forms.DateTimeField(label=label, help_text=help_text, required=False, widget=widget)


class DetailsForm(_FoldingForm):
    """Asks for what a file cannot say about its test."""

    instruments = forms.ModelMultipleChoiceField(
        Instrument.objects.all(), label="Instruments that measured", required=False, widget=forms.CheckboxSelectMultiple
    )
    stated_start = moment_field("The test began", "The files have no time stamps.")
    stated_end = moment_field("The test ended", "Empty takes the length of the recording.")
    stated_simulated = forms.BooleanField(label="This recording is simulated", required=False)
    place = forms.CharField(label="Place of testing", max_length=500, required=False, help_text="The report states it.")
    confirmed = forms.BooleanField(label="All of the above held during the test", required=False)
    deviation_reason = forms.CharField(label="Reason for the deviation", required=False, widget=forms.Textarea)
    correction_reason = forms.CharField(label="Reason for the correction", required=False, widget=forms.Textarea)

    def __init__(self, job: Import, data: QueryDict | None = None) -> None:
        model, known = job.run.procedure.parameters, known_for(job, {})
        keys = [key for key in model.model_fields if model.about(key).source is not Source.RATING]
        initial = {**job.settings, "instruments": list(job.instruments.all()), "stated_simulated": job.simulated}
        initial |= {"stated_start": job.stated_start, "stated_end": job.stated_end, "place": job.run.place}
        super().__init__(model, data, keys=keys, initial=initial)
        self.fall_back_on(known.values, known.origins)
        self.wanted = [*(key for key in keys if self.fields[key].required), *_USUAL_SETTINGS]
        for key in _STRETCH_HELP.keys() & self.fields.keys():
            self.fields[key].help_text = _STRETCH_HELP[key]
        procedure = job.run.procedure
        if any(result.key in standard_of(procedure.id).condition_results for result in procedure.results):
            self.wanted.append("conditions")
        self.wanted.append(job.preview.get("field") or "")
        if job.file_start:
            del self.fields["stated_start"], self.fields["stated_end"]
        if job.facts.get("simulated"):
            del self.fields["stated_simulated"]
        elif job.facts.get("driven"):
            self.fields["stated_simulated"].help_text = "labsys wrote this file. Clear this if a real rig recorded it."

    @property
    def details(self) -> dict[str, Any]:
        """The form's values as keyword arguments for `describe_test` and `evaluate_import`."""
        stated = {key: value for key, value in self.cleaned_data.items() if key.startswith("stated_")}
        return {"settings": self.values, "instruments": list(self.cleaned_data["instruments"]), **stated}
