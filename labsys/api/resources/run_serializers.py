"""How a run is shown, and what its operations take."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any

from django.db.models import Q
from pydantic import Field
from rest_framework import serializers
from typing_extensions import TypedDict

from labsys.api.pagination import ChangesQuery, Lookup
from labsys.api.request_models import ABSENT, Body, Id, Operator, ProcedureId, Reason, SerialFilter, Settings, referred
from labsys.api.serializers import ReadOnlySerializer, Typed, person
from labsys.rigs.models import Instrument
from labsys.rigs.traceability import runs_relying_on
from labsys.runs.models import Run, RunEvent, RunSource, RunState, RunStatus
from procedures.checks import Verdict
from procedures.evaluation import Evaluation, Life, Value
from procedures.forecast import Forecast

InstrumentIds = Annotated[list[Id], Field(max_length=20)]


class Deviation(TypedDict):
    text: str
    reason: str
    by: str
    at: datetime


class RunSerializer(ReadOnlySerializer):
    campaign_external_id = Typed(str)
    serial = Typed(str)
    sample_external_id = Typed(str)
    procedure = Typed(str, source="procedure_id")
    status = Typed(RunStatus, help_text="`failed` means that the test broke. What the battery did is in `verdict`.")
    source: Any = Typed(RunSource | None)
    verdict = Typed(Verdict | None, help_text="Null until the run has ended and is evaluated.")
    results = Typed(dict[str, Value | None] | None, help_text="Null while there is no verdict.")
    parameters = Typed(dict[str, Any], help_text="As they were frozen at the start.")
    deviations = Typed(list[Deviation])
    started_by = person(allow_null=True)

    class Meta:
        model = Run
        fields = ["id", "campaign", "campaign_external_id", "sample", "serial", "procedure", "status", "status_reason"]
        fields += ["hold_up", "source", "rig", "simulated", "verdict", "results", "evaluation_error", "parameters"]
        fields += [
            "sample_external_id",
            "instruments",
            "deviations",
            "started_by",
            "started_at",
            "expected_duration_s",
            "ended_at",
        ]
        fields += ["operator", "place", "created_at", "updated_at"]
        extra_kwargs = {"hold_up": {"help_text": "Why a planned run did not start by itself."}}

    def to_representation(self, run: Run) -> dict[str, Any]:
        shown = super().to_representation(run)
        results = shown["results"] if run.verdict else None
        return {**shown, "source": run.source or None, "verdict": run.verdict or None, "results": results}


class RunStateSerializer(ReadOnlySerializer):
    stale = serializers.BooleanField(source="is_stale", help_text="No worker has written these figures lately.")
    command = Typed(str, help_text="pause, resume or stop, until the worker has obeyed it; otherwise empty.")

    class Meta:
        model = RunState
        fields = ["run", "seen_at", "stale", "command", "test_time_s", "voltage_v", "current_a", "temperature_c"]
        fields += ["step_text", "step_role", "step_started_s", "step_charge_ah", "step_energy_wh"]


class LogEntrySerializer(ReadOnlySerializer):
    class Meta:
        model = RunEvent
        fields = ["id", "at", "test_time_s", "kind", "text"]


class UncertaintyPart(TypedDict):
    source: str
    limit: str
    effect_pct: float
    standard_pct: float


class ResultUncertainty(TypedDict):
    result: str
    expanded_pct: float
    expanded: float | None
    parts: list[UncertaintyPart]


class Export(TypedDict):
    name: str
    title: str
    kind: str


class ExportList(TypedDict):
    results: list[Export]


class ExportQuery(Body):
    name: str
    """As /runs/{id}/exports/ lists it, such as recording.bdf.parquet or results.xlsx."""


@dataclass(frozen=True, kw_only=True)
class RunEvaluation(Evaluation):
    """Until it is `final` it is an interim one, whose verdict is always null."""

    run: int
    procedure: str
    version: int
    final: bool
    simulated: bool
    verdict: Verdict | None = field()  # type: ignore[assignment]  # `field` hides the inherited property
    evaluated_at: datetime
    uncertainty: list[ResultUncertainty]
    uncertainty_note: str


class LifeProgress(TypedDict):
    """`forecast` is an estimate, not a result. It is null once the run ends, or while the checks show no fade."""

    life: Life
    forecast: Forecast | None


class RunQuery(ChangesQuery):
    campaign: Id = ABSENT
    campaign_external_id: Annotated[str, Lookup("campaign__external_id")] = ABSENT
    sample: Id = ABSENT
    serial: Annotated[SerialFilter, Lookup("sample__serial")] = ABSENT
    sample_external_id: Annotated[str, Lookup("sample__external_id")] = ABSENT
    rig: Id = ABSENT
    procedure: Annotated[ProcedureId, Lookup("procedure_id")] = ABSENT
    status: list[RunStatus] = ABSENT
    verdict: list[Verdict] = ABSENT
    simulated: bool = ABSENT
    instrument: Id = ABSENT
    """Those that relied on it."""

    def condition(self, name: str, value: Any) -> Q:
        if name != "instrument":
            return super().condition(name, value)
        return Q(pk__in=runs_relying_on(referred(Instrument, value, name)).values("pk"))


class NewRun(Body):
    campaign: Id
    sample: Id
    procedure: ProcedureId


class RunStart(Body):
    rig: Id
    confirmed: bool
    """A technician has seen to the run's checklist, and has connected this sample to this rig."""
    operator: Operator = ""
    settings: Settings = {}
    deviation_reason: Reason = ""
    """With the role engineer: why the run may go ahead despite findings that need a deviation."""


class RunEntry(Body):
    values: Settings
    operator: Operator = ""
    instruments: InstrumentIds = []
    confirmed: bool = False
    """A technician has seen to the run's checklist. Needed if it has one."""
    deviation_reason: Reason = ""


class NewDeviation(Body):
    findings: Annotated[list[Reason], Field(min_length=1, max_length=50)]
    """The texts to waive, as /runs/{id}/readiness/ gives them."""
    reason: Reason
