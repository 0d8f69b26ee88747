from datetime import timedelta
from pathlib import Path

from django.conf import settings as django_settings
from django.db import models
from django.urls import reverse
from django.utils import timezone

from labsys.accounts.models import User
from labsys.core.models import Stamped
from labsys.runs.models import Run, RunStatus
from labsys.series.models import Series
from procedures.recording import SIMULATED

LIVE_FOR = timedelta(minutes=15)  # after the last new row; some tests log only every ten minutes


class RecordingStatus(models.TextChoices):
    READING = "reading"  # some or all of its file has yet to be read
    READY = "ready"
    FAILED = "failed"  # see `error`; correct the options


class Recording(Stamped):
    """Samples to look at. Unlike a run's, they can grow, be read again or be removed; a verdict rests on a copy."""

    name = models.CharField(max_length=255)
    source = models.CharField(max_length=255, blank=True)  # the collector or cycler; empty for an upload
    created_by = models.ForeignKey(User, models.PROTECT, related_name="+")

    # `growth` keeps these. They are null until there are samples.
    series = models.ForeignKey(Series, models.PROTECT, null=True, blank=True, related_name="+")
    rows = models.BigIntegerField(null=True, blank=True)
    duration_s = models.FloatField(null=True, blank=True)
    charge_ah = models.FloatField(null=True, blank=True)
    discharge_ah = models.FloatField(null=True, blank=True)
    started_at = models.DateTimeField(null=True, blank=True)  # by the cycler's stamps
    grown_at = models.DateTimeField(null=True, blank=True, db_index=True)  # null for an upload
    latest = models.JSONField(default=dict, blank=True)  # see `growth._latest`

    run = models.ForeignKey(Run, models.PROTECT, null=True, blank=True, related_name="recordings")
    settings = models.JSONField(default=dict, blank=True)  # the parameters of the run's procedure
    preview = models.JSONField(default=dict, blank=True)  # the provisional evaluation, or {"error", "field"}
    # Who wants the run evaluated as soon as its import has been read.
    verdict_asked_by = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("recordings:recording", args=[self.pk])

    @property
    def stored_file(self) -> "RecordingFile | None":
        return getattr(self, "file", None)

    @property
    def error(self) -> str:
        return self.stored_file.error if self.stored_file else ""

    @property
    def status(self) -> str:
        if self.stored_file and self.stored_file.is_unread:
            return RecordingStatus.READING
        return RecordingStatus.FAILED if self.error else RecordingStatus.READY

    @property
    def simulated(self) -> bool:
        return self.series is not None and SIMULATED in self.series.warnings

    @property
    def is_live(self) -> bool:
        return self.grown_at is not None and timezone.now() - self.grown_at < LIVE_FOR

    @property
    def is_followed(self) -> bool:
        """Whether it is tied to a run that is still planned, and so gets that run's checks."""
        return self.run is not None and self.run.status == RunStatus.PLANNED


class RecordingFile(models.Model):
    """A recording's file, kept byte for byte, and the state of its reading. A collected one only ever grows.

    A collected file whose recording was removed keeps its row, without bytes, so that it is not sent again.
    """

    recording = models.OneToOneField(Recording, models.SET_NULL, null=True, related_name="file")
    stored_as = models.CharField(max_length=400)  # below MEDIA_ROOT
    size_bytes = models.BigIntegerField(default=0)
    sha256 = models.CharField(max_length=64, blank=True, db_index=True)  # empty while it grows
    options = models.JSONField(default=dict, blank=True)  # the fields of `ReadOptions`

    # Of a collected file.
    collector = models.CharField(max_length=255, blank=True)
    collected_as = models.CharField(max_length=1000, blank=True)  # its path in the folder; empty once overwritten
    crc32 = models.BigIntegerField(default=0)  # unlike a SHA-256, it can be carried on from a stored value
    changed_at = models.DateTimeField(null=True, blank=True)  # on the cycler's computer
    interval_s = models.FloatField(default=0)  # between the last two changes
    overwrote = models.ForeignKey("self", models.SET_NULL, null=True, blank=True, related_name="+")

    readable_bytes = models.BigIntegerField(default=0)  # less than the size while more pieces are on their way
    seen_bytes = models.BigIntegerField(default=0)  # what the last reading was given
    due_at = models.DateTimeField(null=True, blank=True, db_index=True)  # of the next reading
    rest_until = models.DateTimeField(null=True, blank=True)  # reading all of it again waits for this
    claimed = models.BooleanField(default=False)
    revision = models.IntegerField(default=0)  # rises with each claim and new options; a worker's writes check it
    attempts = models.IntegerField(default=0)
    progress = models.FloatField(default=0)
    updated_at = models.DateTimeField(default=timezone.now)  # the reading worker's last sign of life

    # What the last reading found.
    error = models.TextField(blank=True)
    error_field = models.CharField(max_length=100, blank=True)
    format = models.CharField(max_length=30, blank=True)
    about = models.TextField(blank=True)  # what stands above the headings
    columns = models.JSONField(default=list, blank=True)  # each the fields of a `FileColumn`
    bookmark = models.JSONField(default=dict, blank=True)  # the fields of a `Bookmark`, if it can be read on

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["collector", "collected_as"], condition=~models.Q(collected_as=""), name="one_file_per_path"
            )
        ]

    def __str__(self) -> str:
        return self.path.name

    @property
    def path(self) -> Path:
        return Path(django_settings.MEDIA_ROOT, self.stored_as)

    @property
    def is_unread(self) -> bool:
        return self.seen_bytes < self.size_bytes


class StoredAnalysis(models.Model):
    """The analysis of a series, be that a recording's or a run's. It can always be made again."""

    series = models.OneToOneField(Series, models.CASCADE, related_name="+")
    due_at = models.DateTimeField(null=True, blank=True, db_index=True)
    rest_until = models.DateTimeField(null=True, blank=True)  # a growing series is not analysed again before this
    rows = models.BigIntegerField(default=0)
    version = models.PositiveSmallIntegerField(default=0)  # `SUMMARY_VERSION`
    error = models.TextField(blank=True)
    guesses = models.JSONField(default=dict, blank=True)  # the document's "battery" and "suggestions"
    document = models.JSONField(default=dict, blank=True)  # as `labsys analyse --json` prints it

    def __str__(self) -> str:
        return f"analysis of series {self.series_id}"
