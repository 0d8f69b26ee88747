from typing import Any

from django import forms
from django.http import QueryDict

from labsys.core.declared_forms import DeclaredForm
from labsys.core.forms import NumberField
from labsys.rigs.models import Instrument, Rig
from labsys.runs.models import ACTIVE, Prompt, Run
from labsys.runs.parameters import known_values
from labsys.runs.readiness import history_on
from procedures.description import choices_of
from procedures.parameters import Source
from procedures.procedure import RecordedParameters


class PromptForm(forms.Form):
    def __init__(self, prompt: Prompt, data: QueryDict | None = None) -> None:
        super().__init__(data, prefix=f"prompt-{prompt.pk}")
        self.prompt = prompt
        self.fields.update({e["key"]: NumberField(label=e["name"], unit=e["unit"]) for e in prompt.entries})


class StartForm(DeclaredForm):
    """Asks for what the procedure needs and nothing else supplies; whatever else can be set is folded away."""

    rig = forms.ModelChoiceField(Rig.objects.filter(in_service=True), empty_label="Choose the rig that it is on")
    instruments = forms.ModelMultipleChoiceField(
        Instrument.objects.filter(driver=""),
        label="Balance and gauge",
        required=False,
        widget=forms.CheckboxSelectMultiple,
    )
    confirmed = forms.BooleanField(label="I have checked all of the above", required=False)
    deviation_reason = forms.CharField(label="Reason for the deviation", required=False, widget=forms.Textarea)

    def __init__(self, run: Run, data: QueryDict | None) -> None:
        model = run.procedure.parameters
        rigs = list(Rig.objects.filter(in_service=True))
        busy = set(Run.objects.filter(status__in=ACTIVE).values_list("rig", flat=True))
        notes = {rig.pk: " (busy)" if rig.pk in busy else " (blocked)" if rig.blocked_reason else "" for rig in rigs}
        likely = _likely_rig(run, [rig for rig in rigs if not notes[rig.pk]]) if run.procedure.needs_rig else None
        chosen = next((rig for rig in rigs if str(rig.pk) == data.get("rig")), None) if data else likely
        known = known_values(run, history_on(chosen, run), {})
        self.rating_keys = {key: rating for key, rating in model.rating_keys({}).items() if key not in known.values}
        self.rating_keys.pop("charge_method", None)  # the type's own form has the editor for it
        settable = [key for key in model.model_fields if model.about(key).source not in (Source.RATING, Source.FILE)]
        super().__init__(model, data, keys=[*self.rating_keys, *settable])
        self.fall_back_on(known.values, known.origins)
        self._drop_file_choices()
        by_hand = not run.procedure.needs_rig
        self.needed = [key for key in self.keys if self.fields[key].required or by_hand and key in settable]
        del self.fields["rig" if by_hand else "instruments"]
        if not by_hand:
            self.fields["rig"].label_from_instance = lambda rig: _rig_label(rig) + notes.get(rig.pk, "")  # type: ignore[attr-defined]
            self.initial["rig"] = likely and likely.pk

    def _drop_file_choices(self) -> None:
        """Take out the choices that only an import can use, such as all the conditions that a file holds."""
        for key, spec in RecordedParameters.model_fields.items():
            if isinstance(field := self.fields.get(key), forms.ChoiceField):
                unusable = set(choices_of(spec.annotation)) - {spec.default}
                field.choices = [choice for choice in field.choices if choice[0] not in unusable]  # type: ignore[union-attr,misc,index]

    @property
    def needed_fields(self) -> list[forms.BoundField]:
        return [self[key] for key in self.needed]

    @property
    def folded_fields(self) -> list[forms.BoundField]:
        return [self[key] for key in self.keys if key not in self.needed]

    @property
    def folded_has_errors(self) -> bool:
        return any(field.errors for field in self.folded_fields)

    @property
    def new_ratings(self) -> dict[str, Any]:
        return {self.rating_keys[key]: value for key, value in self.values.items() if key in self.rating_keys}

    @property
    def settings(self) -> dict[str, Any]:
        return {key: value for key, value in self.values.items() if key not in self.rating_keys}


def _likely_rig(run: Run, free: list[Rig]) -> Rig | None:
    """Return the rig to preselect: the only free one, or the one that the sample was on last."""
    last_id = run.sample.runs.filter(rig__isnull=False).order_by("started_at").values_list("rig", flat=True).last()
    return next((rig for rig in free if len(free) == 1 or rig.pk == last_id), None)


def _rig_label(rig: Rig) -> str:
    return f"{rig}, simulated at {rig.speedup:,.0f}×" if rig.simulated else rig.name
