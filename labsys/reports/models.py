import hashlib
import json
import secrets
from typing import Any

from django.conf import settings
from django.db import models
from django.urls import reverse

from labsys.accounts.models import User
from labsys.audit.models import AppendOnly, Audited
from labsys.campaigns.models import Campaign
from labsys.core.models import Stamped
from labsys.runs.models import Evaluation, Run
from labsys.samples.models import Sample
from procedures.checks import Verdict


class ReportStatus(models.TextChoices):
    DRAFT = "draft", "Draft"
    IN_REVIEW = "in-review", "In review"
    ISSUED = "issued", "Issued"
    SUPERSEDED = "superseded", "Superseded"
    WITHDRAWN = "withdrawn", "Withdrawn"


OPEN = (ReportStatus.DRAFT, ReportStatus.IN_REVIEW)


def new_token() -> str:
    return secrets.token_urlsafe(18)


def reference_of(number: str, revision: int) -> str:
    return number if revision == 1 else f"{number}-R{revision}"


class Report(Audited, Stamped):
    """One revision of the report on a run or, without a run, on a whole campaign."""

    UNAUDITED = ("content", "basis", "token", "warnings", "issue_attempts")

    campaign = models.ForeignKey(Campaign, models.PROTECT, related_name="reports")
    run = models.ForeignKey(Run, models.PROTECT, null=True, blank=True, related_name="reports")
    status = models.CharField(max_length=20, choices=ReportStatus.choices, default=ReportStatus.DRAFT, db_index=True)
    number = models.CharField(max_length=20, blank=True, db_index=True)  # given at approval; revisions share it
    revision = models.PositiveIntegerField(default=1)
    replaces = models.OneToOneField("self", models.PROTECT, null=True, blank=True, related_name="replaced_by")
    revision_reason = models.TextField(blank=True, max_length=2000)
    customer = models.TextField(blank=True, max_length=1000)  # corrects what the runs froze
    place = models.TextField(blank=True, max_length=500)  # of testing; likewise
    remarks = models.TextField(blank=True, max_length=10_000)

    title = models.TextField()
    verdict = models.CharField(max_length=20, choices=[(verdict.value, verdict.value) for verdict in Verdict])
    simulated = models.BooleanField(default=False)
    evaluations = models.ManyToManyField(Evaluation, related_name="reports")
    basis = models.JSONField()  # what the content was built from, to tell when it is out of date
    warnings = models.JSONField(default=list, blank=True)  # what an assessor would miss in it; not printed

    drafted_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    submitted_at = models.DateTimeField(null=True, blank=True)
    approved_by = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")
    approved_at = models.DateTimeField(null=True, blank=True)  # from then on the compute worker owes the issue
    issue_attempts = models.PositiveSmallIntegerField(default=0)
    issue_error = models.TextField(blank=True)  # why the last approval did not lead to an issue
    issued_at = models.DateTimeField(null=True, blank=True)
    pdf_sha256 = models.CharField(max_length=64, blank=True)
    withdrawal_reason = models.TextField(blank=True, max_length=2000)
    token = models.CharField(max_length=40, unique=True, default=new_token)  # in the public status page's address
    content = models.JSONField()  # all that the page and the PDF show. It is large: defer it in lists

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["number", "revision"], condition=~models.Q(number=""), name="one_report_per_number"
            ),
            models.UniqueConstraint(fields=["run", "revision"], name="one_report_per_run"),
            models.UniqueConstraint(
                fields=["campaign", "revision"], condition=models.Q(run=None), name="one_report_per_campaign"
            ),
        ]

    def __str__(self) -> str:
        return f"Draft report {self.pk}" if self.is_open else f"Report {self.reference}"

    def get_absolute_url(self) -> str:
        return reverse("reports:report", args=[self.pk])

    @property
    def subject(self) -> Run | Campaign:
        return self.run or self.campaign

    @property
    def is_open(self) -> bool:
        return self.status in OPEN

    @property
    def is_being_sealed(self) -> bool:
        return self.status == ReportStatus.IN_REVIEW and self.approved_at is not None

    @property
    def reference(self) -> str:
        """The number as it is printed."""
        return reference_of(self.number, self.revision)

    @property
    def file_stem(self) -> str:
        return f"draft-report-{self.pk}" if self.is_open else f"report-{self.reference}"

    @property
    def unverified_checks(self) -> list[dict[str, Any]]:
        """What the approver must acknowledge, each with key, run, serial, procedure, clause, text and measured."""
        return list(self.content["unverified"])

    @property
    def content_sha256(self) -> str:
        return hashlib.sha256(json.dumps(self.content, sort_keys=True).encode()).hexdigest()

    @property
    def status_url(self) -> str:
        return settings.LABSYS_URL + reverse("reports:status", args=[self.token])


class PrintedSerial(models.Model):
    """A serial number that stands on a report, as its sample's present or former one. Searches find it."""

    report = models.ForeignKey(Report, models.CASCADE, related_name="serials")
    sample = models.ForeignKey(Sample, models.PROTECT, related_name="printed_serials")
    serial = models.CharField(max_length=100, db_index=True)

    def __str__(self) -> str:
        return self.serial


class NumberHold(models.Model):
    """Stops approvals after a restore, until someone has said which numbers the original lab gave out meanwhile."""

    backup_made_at = models.DateTimeField()

    def __str__(self) -> str:
        return "the hold on report numbers"


class LostNumber(models.Model):
    """A number, or a revision of one, that the original lab gave out after the backup that this lab comes from."""

    number = models.CharField(max_length=20, db_index=True)
    revision = models.PositiveIntegerField(default=1)

    def __str__(self) -> str:
        return reference_of(self.number, self.revision)


class DraftPdf(models.Model):
    """A request to the compute worker for a draft's PDF, and its answer. Whoever asked deletes it."""

    report = models.ForeignKey(Report, models.CASCADE, related_name="+")
    asked_at = models.DateTimeField(auto_now_add=True)
    error = models.TextField(blank=True)
    data = models.BinaryField(null=True)

    def __str__(self) -> str:
        return f"PDF of draft report {self.report_id}"


class Comment(models.Model):
    """Why an engineer returned a report."""

    report = models.ForeignKey(Report, models.CASCADE, related_name="comments")
    author = models.ForeignKey(User, models.PROTECT, related_name="+")
    text = models.TextField(max_length=5000)
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.text


class IssuedFile(AppendOnly):
    """A file of an issued report's bundle. In the database, so that it is stored in the approval's transaction."""

    report = models.ForeignKey(Report, models.PROTECT, related_name="files", db_index=False)
    name = models.CharField(max_length=100)
    data = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["report", "name"], name="one_file_per_name")]

    def __str__(self) -> str:
        return self.name
