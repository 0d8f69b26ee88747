from collections.abc import Sequence
from typing import Any

from django import forms
from django.db.models import QuerySet
from django.http import QueryDict

from labsys.campaigns.models import Campaign
from labsys.core.declared_forms import DeclaredForm
from labsys.core.forms import NumberField
from labsys.runs.models import DecisionRule, Observation
from labsys.samples.models import Sample
from labsys.written.catalogue import released_procedures
from procedures.parameters import Source
from procedures.procedure import Procedure, Standard

CHOSEN_PER_RUN = (Source.SETTING, Source.AGREED, Source.DEVIATION)
EMPTY_LIMIT_ROWS = 3
MAX_PHOTO_BYTES = 20 * 2**20


class CampaignDetailsForm(forms.ModelForm):
    name = forms.CharField(max_length=200, required=False, help_text="Empty takes the battery type and the standard.")
    decision_rule = forms.ChoiceField(choices=DecisionRule.choices, help_text="It is fixed once a run has started.")

    class Meta:
        model = Campaign
        fields = ["name", "decision_rule", "customer", "auto_continue"]


class SamplesForm(forms.Form):
    samples = forms.ModelMultipleChoiceField(
        Sample.objects.none(),
        widget=forms.CheckboxSelectMultiple,
        error_messages={"required": "Choose at least one sample."},
    )

    def __init__(self, data: QueryDict | None, offered: QuerySet[Sample], **options: Any) -> None:
        super().__init__(data, **options)
        self.fields["samples"].queryset = offered  # type: ignore[attr-defined]


class CampaignScopeForm(SamplesForm):
    procedures = forms.MultipleChoiceField(
        widget=forms.CheckboxSelectMultiple,
        help_text="The standard's usual sequence is ticked. Each sample takes them in this order.",
        error_messages={"required": "Choose at least one procedure."},
    )

    def __init__(
        self, data: QueryDict | None, offered: QuerySet[Sample], standard: Standard, ticked: Sequence[int]
    ) -> None:
        super().__init__(data, offered, initial={"samples": ticked, "procedures": list(standard.usual_sequence)})
        procedures = [*released_procedures(), *standard.procedures]
        self.fields["procedures"].choices = [(p.id, _described(p)) for p in procedures]  # type: ignore[attr-defined]


def _described(procedure: Procedure[Any]) -> str:
    notes = [f"the lab's own, {procedure.clause}" if procedure.text else procedure.clause]
    notes += ["uses the sample up"] * procedure.destructive
    notes += [f"at least {procedure.min_samples} samples"] * (procedure.min_samples > 1)
    notes += [f"at least {procedure.min_cells} cells"] * (procedure.min_cells > 1)
    return f"{procedure.title} ({'; '.join(notes)})"


class LimitForm(forms.Form):
    result = forms.ChoiceField(required=False)
    minimum = NumberField(label="At least", required=False)
    maximum = NumberField(label="At most", required=False)

    def __init__(self, data: QueryDict | None, campaign: Campaign, number: int, stored: dict[str, Any]) -> None:
        initial = {**stored, "result": f"{stored['procedure']} {stored['result']}"} if stored else {}
        super().__init__(data, initial=initial, prefix=f"limit-{number}")
        groups = [
            (p.title, [(f"{p.id} {r.key}", f"{r.name} / {r.unit}" if r.unit else r.name) for r in p.results])
            for p in campaign.procedures
        ]
        self.fields["result"].choices = [("", "–"), *groups]  # type: ignore[attr-defined]
        for field in self.fields.values():
            field.widget.attrs["aria-label"] = f"Limit {number + 1}: {field.label or 'Result'}"

    def clean(self) -> None:
        bounds = (self.cleaned_data.get("minimum"), self.cleaned_data.get("maximum"))
        if bounds != (None, None) and not self.cleaned_data.get("result"):
            self.add_error("result", "Choose the result that this limit is for.")

    def limit(self) -> dict[str, Any] | None:
        procedure_id, _, key = self.cleaned_data["result"].partition(" ")
        return {**self.cleaned_data, "procedure": procedure_id, "result": key} if key else None


def limit_forms(data: QueryDict | None, campaign: Campaign) -> list[LimitForm]:
    rows: list[dict[str, Any]] = [*campaign.customer_limits, *[{}] * EMPTY_LIMIT_ROWS]
    return [LimitForm(data, campaign, number, stored) for number, stored in enumerate(rows)]


def settings_form(data: QueryDict | None, campaign: Campaign, procedure: Procedure[Any]) -> DeclaredForm:
    model = procedure.parameters
    keys = [key for key in model.model_fields if model.about(key).source in CHOSEN_PER_RUN]
    form = DeclaredForm(model, data, keys=keys, prefix=procedure.id, initial=campaign.settings.get(procedure.id))
    for field in form.fields.values():
        field.required = False  # it can still be given at the start
    return form


class ObservationForm(forms.Form):
    text = forms.CharField(label="What did you see or do?", max_length=5000, widget=forms.Textarea)
    kind = forms.ChoiceField(choices=Observation.Kind.choices)
    photo = forms.ImageField(required=False)

    def clean_photo(self) -> Any:
        photo = self.cleaned_data["photo"]
        if photo and (photo.image.format not in ("JPEG", "MPO", "PNG", "WEBP") or photo.size > MAX_PHOTO_BYTES):
            raise forms.ValidationError(f"Use a JPEG, PNG or WebP picture of at most {MAX_PHOTO_BYTES >> 20} MB.")
        return photo or ""
