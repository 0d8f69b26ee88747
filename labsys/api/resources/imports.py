"""Runs from a cycler's files: upload, poll until the preview is ready, correct if need be, evaluate."""

from typing import Annotated, Any, Literal

from django.db.models import Prefetch
from pydantic import Field
from rest_framework.decorators import action
from typing_extensions import TypedDict

from instruments.files import FileColumn, ReadOptions
from labsys.api.files import Upload
from labsys.api.pagination import ChangesQuery, Moment
from labsys.api.parsing import MULTIPART
from labsys.api.request_models import ABSENT, Body, Id, Operator, Reason, Serial, Settings, all_referred, referred, text
from labsys.api.resources.readiness import Finding, findings_of
from labsys.api.resources.run_serializers import InstrumentIds, RunSerializer
from labsys.api.resources.runs import Runs
from labsys.api.resources.source_files import MappingSerializer
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.core.findings import Weight
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, serialised
from labsys.imports import use_cases
from labsys.imports.models import Import, ImportStatus, SavedMapping
from labsys.imports.readiness import readiness_of
from labsys.rigs.models import Instrument
from labsys.runs.models import Run
from procedures.checks import Check, Verdict
from procedures.errors import InputError
from procedures.evaluation import Value


class ImportSerializer(ReadOnlySerializer):
    status = Typed(ImportStatus, help_text="Each change queues it again. Poll until it is ready or has failed.")
    options = Typed(ReadOptions)
    settings = Typed(dict[str, Any])
    columns = Typed(list[FileColumn])
    simulated = Typed(bool)
    read_by_earlier_version = Typed(bool, help_text="If so, post to read-again before evaluating.")

    class Meta:
        model = Import
        fields = ["id", "run", "status", "progress", "error", "error_field", "options", "settings", "instruments"]
        fields += ["stated_start", "stated_end", "stated_simulated", "simulated", "file_start", "file_end", "columns"]
        fields += ["header_sha256", "read_by_earlier_version", "created_at", "updated_at"]


class ImportedStep(TypedDict):
    """`corrected_role` is empty unless someone has corrected it."""

    number: int
    kind: Literal["charge", "discharge", "rest", "profile"]
    role: str
    corrected_role: str
    start_s: float
    duration_s: float
    mean_current_a: float
    end_voltage_v: float
    charge_ah: float


class ImportPreview(TypedDict):
    """What evaluating would give, and what stands in its way. It is not the run's verdict."""

    provisional_verdict: Verdict | None
    results: dict[str, Value]
    checks: list[Check]
    findings: list[Finding]
    checklist: list[str]
    steps: list[ImportedStep]


class NewImport(Body):
    run: Id
    """A planned run; or an imported one, to add to its files."""
    files: Annotated[list[Upload], Field(min_length=1, max_length=use_cases.MAX_FILES)]
    options: ReadOptions = ABSENT


class Circumstances(Body):
    settings: Settings = ABSENT
    instruments: InstrumentIds = ABSENT
    """Those that made the recording."""
    stated_start: Moment | None = ABSENT
    """For files without time stamps."""
    stated_end: Moment | None = ABSENT
    stated_simulated: bool | None = ABSENT

    def details(self) -> dict[str, Any]:
        details = {name: value for name, value in self.given().items() if name in Circumstances.model_fields}
        if "instruments" in details:
            details["instruments"] = all_referred(Instrument, self.instruments, "instruments")
        return details


class ImportChange(Circumstances):
    options: ReadOptions = ABSENT
    """Replaces all options. The files are read again, which undoes corrections of steps."""


class StepRole(Body):
    number: Id
    role: str
    """One of the procedure's roles, not-counted, or empty to undo a correction."""


class StepCorrections(Body):
    roles: Annotated[list[StepRole], Field(min_length=1)]


class ImportEvaluation(Circumstances):
    confirmed: bool = False
    """Someone has seen to the procedure's checklist. Needed if it has one."""
    deviation_reason: Reason = ""
    correction_reason: Reason = ""
    """Needed if the run has been evaluated before."""
    operator: Operator = ""
    place: Annotated[str, text(500)] = ABSENT
    """Where the test was done. The report states it."""


class NewMapping(Body):
    name: Serial


class ImportQuery(ChangesQuery):
    run: Id = ABSENT
    status: list[ImportStatus] = ABSENT


class Imports(Resource):
    queryset = Import.objects.defer("steps", "preview").prefetch_related(
        Prefetch("instruments", Instrument.objects.only("pk"))
    )

    @operation(Role.VIEWER, ImportSerializer, query=ImportQuery)
    def list(self) -> Any:
        """List imports. A run has at most one."""
        return self.rows()

    @operation(Role.TECHNICIAN, ImportSerializer, body=NewImport, media_type=MULTIPART, status=202, slow=True)
    def create(self, body: NewImport) -> Import:
        """Upload a cycler's files to a run. A worker reads them."""
        run = referred(Run, body.run, "run")
        return use_cases.upload_files(self.user, run, body.files, body.given().get("options"))

    @operation(Role.VIEWER, ImportSerializer)
    def retrieve(self) -> Any:
        """Get an import."""
        return self.row()

    @operation(Role.TECHNICIAN, ImportSerializer, body=ImportChange, loose="settings")
    def partial_update(self, body: ImportChange) -> Any:
        """Change how the files are read, or what is said about the test."""
        with serialised():
            run = self.row().run
            if body.options:
                use_cases.set_read_options(self.user, run, body.given()["options"])
            if details := body.details():
                use_cases.describe_test(self.user, run, **details)
            return self.row()

    @action(["get"], detail=True)
    @operation(Role.VIEWER, ImportPreview)
    def preview(self) -> dict[str, Any]:
        """The recognised steps and the provisional results of an import that is ready."""
        job = self.row()
        if job.status != ImportStatus.READY:
            raise Conflict(job.error or f"The import is {job.status}, not ready.")
        return _preview(job)

    @action(["post"], detail=True, url_path="read-again")
    @operation(Role.TECHNICIAN, ImportSerializer, status=202)
    def read_again(self) -> Import:
        """Read the files with today's importer, keeping options and corrections. The run stays as it is."""
        return use_cases.read_again(self.user, self.row().run)

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, ImportSerializer, body=StepCorrections, status=202)
    def steps(self, body: StepCorrections) -> Import:
        """Correct the roles of recognised steps. The report lists each correction."""
        return use_cases.correct_steps(self.user, self.row().run, {step.number: step.role for step in body.roles})

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, RunSerializer, body=ImportEvaluation, status=202, loose="settings")
    def evaluate(self, body: ImportEvaluation) -> Any:
        """End the run with the previewed recording. Its verdict follows with the event run.finished."""
        reasons = {"deviation_reason": body.deviation_reason, "correction_reason": body.correction_reason}
        run = use_cases.evaluate_import(
            self.user,
            self.row().run,
            confirmed=body.confirmed,
            operator=body.operator,
            place=body.place,
            **reasons,
            **body.details(),
        )
        return Runs.queryset.get(pk=run.pk)

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, MappingSerializer, body=NewMapping, status=201)
    def mapping(self, body: NewMapping) -> SavedMapping:
        """Keep an import's reading options for later files with the same header."""
        return use_cases.save_mapping(self.user, self.row().run, body.name)


def _preview(job: Import) -> dict[str, Any]:
    texts = [job.preview["error"]] if "error" in job.preview else []
    try:
        findings = findings_of(readiness_of(job, list(job.instruments.all())))
    except InputError as error:
        findings, texts = [], list(dict.fromkeys([*texts, str(error)]))
    corrected = {correction["number"]: correction["new_role"] for correction in job.corrections}
    steps = [{**step, "corrected_role": corrected.get(step["number"], "")} for step in job.steps]
    return {
        "provisional_verdict": job.preview.get("verdict"),
        "results": job.preview.get("results", {}),
        "checks": job.preview.get("checks", []),
        "findings": [*(Finding(weight=Weight.BLOCKS, text=text) for text in texts), *findings],
        "checklist": job.checklist,
        "steps": [{key: step[key] for key in ImportedStep.__annotations__} for step in steps],
    }
