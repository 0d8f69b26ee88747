"""Recordings that need no run: uploaded, or sent piece by piece by a collector."""

from typing import Annotated, Any

from django.http import FileResponse
from pydantic import Field
from rest_framework.decorators import action
from typing_extensions import TypedDict

from instruments.files import ReadOptions
from labsys.accounts.requests import public_url
from labsys.api.files import ANY_FILE, Upload
from labsys.api.pagination import ChangesQuery, Lookup, PageQuery
from labsys.api.parsing import MULTIPART
from labsys.api.request_models import ABSENT, Body, Id, Settings, referred
from labsys.api.resources import series
from labsys.api.resources.imports import ImportSerializer
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict
from labsys.imports.models import Import
from labsys.recordings import analyses, collecting, use_cases, verdicts
from labsys.recordings.models import Recording, RecordingFile, RecordingStatus
from labsys.recordings.views.pages import original_response
from labsys.runs.models import Run
from procedures.checks import Check, Verdict
from procedures.errors import InputError
from procedures.evaluation import Value
from procedures.suggestions import BatteryGuess, Suggestion
from procedures.summary.cycles import Cycle, Pulse
from procedures.summary.steps import Step as AnalysedStep

CollectorName = Annotated[str, Field(min_length=1, max_length=255)]
FilePath = Annotated[str, Field(min_length=1, max_length=1000)]


class RecordingSerializer(ReadOnlySerializer):
    status = Typed(RecordingStatus, help_text="Poll until it is ready or has failed. Each growth is read in turn.")
    error = Typed(str)
    settings = Typed(dict[str, Any])

    class Meta:
        model = Recording
        fields = ["id", "name", "source", "status", "error", "rows", "duration_s", "charge_ah", "discharge_ah"]
        fields += ["started_at", "grown_at", "run", "settings", "created_at", "updated_at"]
        extra_kwargs = {"rows": {"help_text": "Null until the file has been read, as are the totals."}}


class RecordingAnalysis(TypedDict):
    """As `labsys analyse --json` gives it. While the recording grows, it may be a little behind."""

    steps: list[AnalysedStep]
    cycles: list[Cycle]
    pulses: list[Pulse]
    battery: BatteryGuess | None
    suggestions: list[Suggestion]
    notes: list[str]
    warnings: list[str]


class RecordingChecks(TypedDict):
    """What the tied run would get from the recording so far. It is not the run's verdict."""

    provisional_verdict: Verdict
    results: dict[str, Value]
    checks: list[Check]


class NewRecording(Body):
    file: Upload
    options: ReadOptions = ABSENT


class RecordingChange(Body):
    options: ReadOptions = ABSENT
    """Replaces all options. The file is read again."""


class Tie(Body):
    run: Id | None
    """A planned run, or null to untie."""
    settings: Settings = ABSENT


class RecordingQuery(ChangesQuery):
    name: str = ABSENT
    source: str = ABSENT
    run: Id = ABSENT
    sha256: Annotated[str, Lookup("file__sha256")] = ABSENT


class Recordings(Resource):
    queryset = Recording.objects.select_related("file").defer("preview", "latest", "file__about", "file__columns")

    @operation(Role.VIEWER, RecordingSerializer, query=RecordingQuery)
    def list(self) -> Any:
        """List recordings."""
        return self.rows()

    @operation(Role.TECHNICIAN, RecordingSerializer, body=NewRecording, media_type=MULTIPART, status=202, slow=True)
    def create(self, body: NewRecording) -> Recording:
        """Upload a cycler's file. A worker reads it. A file that the lab has already gives that recording."""
        return use_cases.upload_recording(self.user, body.file, body.given().get("options"))

    @operation(Role.VIEWER, RecordingSerializer)
    def retrieve(self) -> Any:
        """Get a recording."""
        return self.row()

    @operation(Role.TECHNICIAN, RecordingSerializer, body=RecordingChange)
    def partial_update(self, body: RecordingChange) -> Any:
        """Change how the file is read."""
        given = body.given()
        return use_cases.set_read_options(self.user, self.row(), given["options"]) if given else self.row()

    @action(["get"], detail=True)
    @operation(Role.VIEWER, RecordingAnalysis)
    def analysis(self) -> dict[str, Any]:
        """The steps, cycles, pulses and suggestions of a recording that has been read."""
        recording = self.row()
        stored = recording.series and analyses.stored_for(recording.series)
        if not stored or stored.error:
            raise Conflict((stored and stored.error) or recording.error or "The recording is still being read.")
        return {key: stored.document[key] for key in RecordingAnalysis.__annotations__}

    @action(["get"], detail=True, url_path="series")
    @operation(Role.VIEWER, series.Rows, query=series.RowsQuery)
    def samples(self, query: series.RowsQuery) -> series.Rows:
        """The samples in a time window, complete and exactly as they are stored."""
        return series.rows_of(self.row(), query, public_url(self.request))

    @action(["get"], detail=True)
    @operation(Role.VIEWER, (ANY_FILE,))
    def original(self) -> FileResponse:
        """Download the file, byte for byte as it was sent."""
        return original_response(self.row())

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, RecordingSerializer, body=Tie, loose="settings")
    def tie(self, body: Tie) -> Recording:
        """Have the recording checked as a planned run, now and whenever it grows."""
        run = None if body.run is None else referred(Run, body.run, "run")
        return verdicts.tie(self.user, self.row(), run, body.given().get("settings"))

    @action(["get"], detail=True)
    @operation(Role.VIEWER, RecordingChecks)
    def checks(self) -> dict[str, Any]:
        """The checks so far of a recording that is tied to a planned run."""
        recording = self.row()
        if not recording.is_followed:
            raise Conflict("The recording is not tied to a planned run.")
        if "verdict" not in (preview := recording.preview):
            raise Conflict(preview.get("error") or "The checks are still being worked out.")
        return {"provisional_verdict": preview["verdict"], "results": preview["results"], "checks": preview["checks"]}

    @action(["post"], detail=True, url_path="import")
    @operation(Role.TECHNICIAN, ImportSerializer, status=202, slow=True)
    def start_import(self) -> Import:
        """Copy the recording, as it is now, into the import of its run. Evaluate that once it is ready."""
        return verdicts.import_recording(self.user, self.row())

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, None, status=204)
    def remove(self) -> None:
        """Delete a recording and its file. Another user's needs an engineer."""
        use_cases.remove_recording(self.user, self.row())


class CollectedFileSerializer(ReadOnlySerializer):
    path = Typed(str, source="collected_as")

    class Meta:
        model = RecordingFile
        fields = ["collector", "path", "size_bytes", "crc32", "recording"]
        extra_kwargs = {"recording": {"help_text": "Null if it has been removed."}}


class CollectedFileQuery(PageQuery):
    collector: str = ABSENT


class FilePiece(Body):
    collector: CollectorName
    path: FilePath
    """Within the watched folder, with slashes."""
    data: Upload
    """At most 8 MB."""
    known_bytes: Annotated[int, Field(ge=0)] = 0
    """With known_crc32, what the lab has under this path. If it has anything else, the answer is 409."""
    known_crc32: Annotated[int, Field(ge=0)] = 0
    rewritten: bool = False
    """The data is the start of new content, and does not follow what the lab has."""
    moved_from: FilePath = ABSENT
    """The path under which the lab knows the file."""
    more: bool = False
    """Further pieces follow at once, so the file is not read yet."""
    age_s: Annotated[float, Field(ge=0, le=3e9)] = 0
    """Since the file last changed."""


class CollectedFiles(Resource):
    queryset = RecordingFile.objects.exclude(collected_as="").defer("about", "columns")

    @operation(Role.VIEWER, CollectedFileSerializer, query=CollectedFileQuery)
    def list(self) -> Any:
        """List what the lab has of the files that collectors watch."""
        return self.rows()

    @operation(Role.TECHNICIAN, CollectedFileSerializer, body=FilePiece, media_type=MULTIPART, status=202)
    def create(self, body: FilePiece) -> RecordingFile:
        """Add a piece to a watched file."""
        if body.data.size > collecting.MAX_PIECE_BYTES:
            raise InputError(f"must have at most {collecting.MAX_PIECE_BYTES >> 20} MB", field="data")
        body.data.seek(0)
        return collecting.receive(self.user, collecting.Piece(**body.given(without=("data",)), data=body.data.read()))
