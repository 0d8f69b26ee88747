"""Reports. There is no way to approve one here: that takes a person and their password."""

from typing import Annotated, Any, Self

from django.db.models import F, Q
from django.http import StreamingHttpResponse
from pydantic import model_validator
from rest_framework.decorators import action

from labsys.api.files import download
from labsys.api.pagination import ChangesQuery, Lookup, Search, Words
from labsys.api.request_models import ABSENT, Body, Id, Reason, SerialFilter, referred, text
from labsys.api.serializers import ReadOnlySerializer, Typed, person
from labsys.api.views import Resource, operation
from labsys.campaigns.models import Campaign
from labsys.core.roles import Role
from labsys.reports import use_cases
from labsys.reports.downloads import report_bundle, report_pdf
from labsys.reports.models import Comment, Report, ReportStatus
from labsys.reports.search import with_serial, with_serial_like
from labsys.rigs.models import Instrument
from labsys.rigs.traceability import reports_relying_on
from labsys.runs.models import Run
from procedures.checks import Verdict
from procedures.errors import InputError


class CommentSerializer(ReadOnlySerializer):
    author = person()

    class Meta:
        model = Comment
        fields = ["author", "text", "created_at"]


class ReportSerializer(ReadOnlySerializer):
    campaign_external_id = Typed(str)
    status = Typed(ReportStatus, help_text="Only an issued report is valid.")
    verdict = Typed(Verdict)
    warnings = Typed(list[str], help_text="What an assessor would miss in it, such as the customer. Not printed.")
    drafted_by = person()
    approved_by = person(allow_null=True)
    comments = CommentSerializer(many=True, help_text="Why engineers returned it.")

    class Meta:
        model = Report
        fields = ["id", "campaign", "campaign_external_id", "run", "status", "number", "revision", "replaces", "title"]
        fields += ["verdict", "simulated", "customer", "remarks", "revision_reason", "withdrawal_reason", "comments"]
        fields += ["drafted_by", "submitted_at", "approved_by", "issued_at", "pdf_sha256", "created_at", "updated_at"]
        fields += ["place", "warnings", "issue_error"]
        validators: list[Any] = []


class ReportQuery(ChangesQuery):
    q: Annotated[Words, Search(("number", "title"))] = ABSENT
    campaign: Id = ABSENT
    campaign_external_id: Annotated[str, Lookup("campaign__external_id")] = ABSENT
    run: Id = ABSENT
    number: str = ABSENT
    status: list[ReportStatus] = ABSENT
    serial: SerialFilter = ABSENT
    """Those that print this serial number, or cover the sample that has it now; alone or in a campaign."""
    instrument: Id = ABSENT
    """Those that relied on it."""

    def condition(self, name: str, value: Any) -> Q:
        if name == "serial":
            return with_serial(value)
        if name == "q":
            return super().condition(name, value) | with_serial_like(value)
        if name != "instrument":
            return super().condition(name, value)
        return Q(pk__in=reports_relying_on(referred(Instrument, value, name)).values("pk"))


class NewReport(Body):
    """Give either a run or a campaign."""

    run: Id = ABSENT
    campaign: Id = ABSENT

    @model_validator(mode="after")
    def _has_one_subject(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise InputError("give either a run or a campaign", field="run")
        return self


class ReportChange(Body):
    customer: Annotated[str, text(1000)] = ABSENT
    """Empty keeps the one that the runs froze."""
    place: Annotated[str, text(500)] = ABSENT
    """Of testing. Empty keeps that of the runs."""
    remarks: Annotated[str, text(10_000)] = ABSENT


class ReportReturn(Body):
    comments: Annotated[str, text(5000, 1)]


class WithReason(Body):
    reason: Reason


class Reports(Resource):
    queryset = (
        Report.objects.defer("content", "basis")
        .select_related("drafted_by", "approved_by")
        .prefetch_related("comments__author")
        .annotate(campaign_external_id=F("campaign__external_id"))
    )

    @operation(Role.VIEWER, ReportSerializer, query=ReportQuery)
    def list(self) -> Any:
        """List reports. Each revision is one."""
        return self.rows()

    @operation(Role.TECHNICIAN, ReportSerializer, body=NewReport, status=201, slow=True)
    def create(self, body: NewReport) -> Any:
        """Draft the report on a run or a campaign.

        If it has a report already, you get the latest revision of that; a draft is brought up to date.
        """
        subject = referred(Run, body.run, "run") if body.run else referred(Campaign, body.campaign, "campaign")
        return self._shown(use_cases.draft_report(self.user, subject))

    @operation(Role.VIEWER, ReportSerializer)
    def retrieve(self) -> Any:
        """Get a report."""
        return self.row()

    @operation(Role.TECHNICIAN, ReportSerializer, body=ReportChange, slow=True)
    def partial_update(self, body: ReportChange) -> Any:
        """Change a draft's customer, place of testing or remarks."""
        report = self._whole()
        texts = {"customer": report.customer, "remarks": report.remarks, "place": report.place, **body.given()}
        return self._shown(use_cases.edit_report(self.user, report, **texts))

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, ReportSerializer, slow=True)
    def submit(self) -> Any:
        """Put a draft in the engineers' queue. An engineer approves it in the browser."""
        return self._shown(use_cases.submit_report(self.user, self._whole()))

    @action(["post"], detail=True, url_path="return", url_name="return")
    @operation(Role.ENGINEER, ReportSerializer, body=ReportReturn)
    def send_back(self, body: ReportReturn) -> Any:
        """Return a report that is in review, so that it is a draft again."""
        return self._shown(use_cases.return_report(self.user, self._whole(), body.comments))

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, ReportSerializer, body=WithReason, status=201, slow=True)
    def revise(self, body: WithReason) -> Any:
        """Draft the next revision of a report."""
        return self._shown(use_cases.revise_report(self.user, self._whole(), body.reason))

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, None, status=204)
    def discard(self) -> None:
        """Drop a revision that is still a draft."""
        use_cases.discard_revision(self.user, self._whole())

    @action(["post"], detail=True)
    @operation(Role.ENGINEER, ReportSerializer, body=WithReason)
    def withdraw(self, body: WithReason) -> Any:
        """Withdraw an issued report. This cannot be undone."""
        return self._shown(use_cases.withdraw_report(self.user, self._whole(), body.reason))

    @action(["get"], detail=True)
    @operation(Role.VIEWER, ("application/pdf",))
    def pdf(self) -> StreamingHttpResponse:
        """Download the sealed PDF or, before the report is issued, one that is marked as a draft."""
        report = self.row()
        return download(iter([report_pdf(report)]), "application/pdf", f"{report.file_stem}.pdf")

    @action(["get"], detail=True)
    @operation(Role.VIEWER, ("application/zip",))
    def bundle(self) -> StreamingHttpResponse:
        """Download an issued report's evidence, which `labsys verify` checks offline."""
        report = self.row()
        return download(report_bundle(report), "application/zip", f"{report.file_stem}-evidence.zip")

    def _whole(self) -> Report:
        return Report.objects.get(pk=self.row().pk)

    def _shown(self, report: Report) -> Any:
        return self.rows().get(pk=report.pk)
