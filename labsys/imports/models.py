from contextlib import suppress
from datetime import datetime, timedelta
from math import inf
from pathlib import Path

from django.conf import settings as django_settings
from django.db import models
from django.urls import reverse

from labsys.accounts.models import User
from labsys.audit.models import Audited
from labsys.core.models import Stamped
from labsys.rigs.models import Instrument
from labsys.runs.checklists import own_checklist
from labsys.runs.models import Run, RunStatus
from labsys.series.models import Series
from procedures.errors import InputError
from procedures.evaluation import EVALUATION_VERSION
from procedures.procedure import RecordedParameters


class ImportStatus(models.TextChoices):
    EMPTY = "empty"  # no file
    QUEUED = "queued"
    READING = "reading"
    READY = "ready"  # the preview is there, and the run can be evaluated
    FAILED = "failed"  # see `error`; correct the options or the files


class Import(Stamped):
    """The work on one run's files. The run itself changes only when a person has it evaluated."""

    run = models.OneToOneField(Run, models.PROTECT, related_name="file_import")

    # What people say.
    options = models.JSONField(default=dict, blank=True)  # the fields of `ReadOptions`
    corrections = models.JSONField(default=list, blank=True)  # each one of `steps`, with "new_role" and "by"
    settings = models.JSONField(default=dict, blank=True)  # the procedure's parameters
    instruments = models.ManyToManyField(Instrument, blank=True, related_name="+")
    stated_start = models.DateTimeField(null=True, blank=True)  # for files without time stamps
    stated_end = models.DateTimeField(null=True, blank=True)
    stated_simulated = models.BooleanField(null=True, blank=True)

    status = models.CharField(max_length=10, choices=ImportStatus.choices, default=ImportStatus.EMPTY, db_index=True)
    revision = models.IntegerField(default=0)  # rises with each request and each attempt; a worker's writes check it
    attempts = models.IntegerField(default=0)
    progress = models.FloatField(default=0)
    error = models.TextField(blank=True)
    error_field = models.CharField(max_length=100, blank=True)  # the option that would resolve it

    # What the worker found.
    series = models.ForeignKey(Series, models.PROTECT, null=True, blank=True, related_name="+")
    series_kept = models.BooleanField(default=False)  # the run has had it, so it is never deleted
    must_read = models.BooleanField(default=True)  # files, options or corrections have changed since
    read_version = models.PositiveSmallIntegerField(default=1)  # the `EVALUATION_VERSION` that read the files
    header_sha256 = models.CharField(max_length=64, blank=True)
    columns = models.JSONField(default=list, blank=True)  # of the first file; each the fields of a `FileColumn`
    steps = models.JSONField(default=list, blank=True)  # as `labsys.imports.steps.correctable_steps` gives them
    facts = models.JSONField(default=dict, blank=True)  # of the whole recording; see `reading._facts`
    file_start = models.DateTimeField(null=True, blank=True)
    file_end = models.DateTimeField(null=True, blank=True)
    preview = models.JSONField(default=dict, blank=True)  # the provisional evaluation, or {"error", "field"}

    def __str__(self) -> str:
        return f"import of run {self.run_id}"

    def get_absolute_url(self) -> str:
        return reverse("imports:import", args=[self.run_id])

    @property
    def files(self) -> "models.QuerySet[SourceFile]":
        return SourceFile.objects.filter(run=self.run_id, removed=False)

    @property
    def is_busy(self) -> bool:
        return self.status in (ImportStatus.QUEUED, ImportStatus.READING)

    @property
    def read_by_earlier_version(self) -> bool:
        return self.series_id is not None and self.read_version < EVALUATION_VERSION

    @property
    def simulated(self) -> bool:
        """Whether the recording counts as simulated. One with a plan's labels does, until someone denies it."""
        presumed = self.facts.get("driven") if self.stated_simulated is None else self.stated_simulated
        return bool(presumed or self.facts.get("simulated"))

    @property
    def stretch_s(self) -> tuple[float, float]:
        """The test times that the settings confine the evaluation to; without end if they are missing or unusable."""
        with suppress(InputError):
            stretch = RecordedParameters.parse({key: self.settings.get(key) for key in ("from_s", "to_s")})
            return -inf if stretch.from_s is None else stretch.from_s, inf if stretch.to_s is None else stretch.to_s
        return -inf, inf

    @property
    def checklist(self) -> list[str]:
        """What the person who has it evaluated confirms."""
        return own_checklist(self.run, simulated=self.simulated, began_at=self.span[0] if self.span else None)

    @property
    def span(self) -> tuple[datetime, datetime] | None:
        """When the evaluated stretch began and ended by the files' stamps; or else the dates that someone stated."""
        if self.file_start and self.file_end:
            first_s, length_s = self.facts.get("start_s", 0), self.facts.get("duration_s", 0)
            from_s, to_s = (min(max(time_s - first_s, 0), length_s) for time_s in self.stretch_s)
            return self.file_start + timedelta(seconds=from_s), self.file_end - timedelta(seconds=length_s - to_s)
        if not self.stated_start:
            return None
        duration = timedelta(seconds=self.facts.get("duration_s", 0))
        return self.stated_start, self.stated_end or self.stated_start + duration


class SourceFile(models.Model):
    """An uploaded file, kept byte for byte. One that an evaluation rests on is never deleted."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="source_files")
    name = models.CharField(max_length=255)
    stored_as = models.CharField(max_length=400)  # below MEDIA_ROOT
    size_bytes = models.BigIntegerField()
    sha256 = models.CharField(max_length=64, db_index=True)
    uploaded_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    uploaded_at = models.DateTimeField(auto_now_add=True)
    summary = models.JSONField(default=dict, blank=True)  # as `labsys inspect --json` gives it
    evaluated = models.BooleanField(default=False)  # at any time
    current = models.BooleanField(default=False)  # the run's present series comes from it
    removed = models.BooleanField(default=False)

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("imports:original", args=[self.run_id, self.pk])

    @property
    def path(self) -> Path:
        return Path(django_settings.MEDIA_ROOT, self.stored_as)

    @property
    def twins(self) -> "models.QuerySet[SourceFile]":
        """The files of other runs that have the same content."""
        wanted = models.Q(current=True) | models.Q(run__status=RunStatus.PLANNED)
        return SourceFile.objects.filter(wanted, sha256=self.sha256).exclude(run=self.run_id)


class SavedMapping(Audited, Stamped):
    """Reading options, offered for every later file with the same header."""

    name = models.CharField(max_length=100, unique=True)
    header_sha256 = models.CharField(max_length=64, db_index=True)
    options = models.JSONField()

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name
