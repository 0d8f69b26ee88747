"""Reading reports."""

from typing import Any

from django.http import Http404, HttpRequest, HttpResponse, StreamingHttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404, redirect, render
from django.utils.http import content_disposition_header
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from labsys.accounts.requests import UserRequest
from labsys.core.forms import errors_as_messages
from labsys.core.listing import Filter, list_rows
from labsys.core.roles import Role, allow, has_role
from labsys.reports.downloads import report_bundle, report_pdf
from labsys.reports.forms import ApprovalForm
from labsys.reports.issuing import seal_warning
from labsys.reports.models import OPEN, NumberHold, Report, ReportStatus
from labsys.reports.numbering import HELD, lost_revisions_after
from labsys.reports.pdf import figures_in
from labsys.reports.plots import figure_svg
from labsys.reports.scope import reports_on, what_changed
from labsys.reports.search import with_serial_like
from labsys.reports.use_cases import bars_to_approval
from procedures.checks import Verdict


@allow(Role.VIEWER)
@require_safe
def report_list(request: UserRequest) -> HttpResponse:
    reports = Report.objects.defer("content", "basis").select_related("campaign", "approved_by", "drafted_by")
    listing = list_rows(
        request,
        reports,
        sorts={"number": "number", "title": "title", "status": "status", "changed": "updated_at"},
        default_sort="-changed",
        search=["number", "title", "campaign__name", "campaign__customer", "campaign__external_id"],
        also=with_serial_like,
        filters=[
            Filter("status", "Status", "status", ReportStatus.choices),
            Filter("verdict", "Verdict", "verdict", [(verdict.value, verdict.value) for verdict in Verdict]),
        ],
    )
    queue = reports.filter(status=ReportStatus.IN_REVIEW, approved_at=None).order_by("submitted_at")
    return render(request, "reports/report_list.html", {"listing": listing, "queue": queue, "held": _held()})


@allow(Role.VIEWER)
@require_safe
def report_page(request: UserRequest, pk: int) -> HttpResponse:
    return show_report(request, get_object_or_404(Report, pk=pk))


def show_report(request: UserRequest, report: Report, approval: ApprovalForm | None = None) -> HttpResponse:
    for number, figure in enumerate(figures_in(content := _copy_for_page(report.content)), 1):
        figure["number"] = number
    revisions = list(reports_on(report.subject))
    context = {
        "report": report,
        "content": content,
        "revisions": revisions,
        "later": next((each for each in reversed(revisions) if each.revision > report.revision), None),
        "change": what_changed(report) if report.status in (*OPEN, ReportStatus.ISSUED) else "",
        "comments": report.comments.select_related("author"),
        "held": _held() if report.is_open else "",
        "warnings": list(filter(None, [*report.warnings, seal_warning()])) if report.is_open else [],
        "lost": [] if report.is_open else lost_revisions_after(report),
    }
    if report.status == ReportStatus.IN_REVIEW and not report.is_being_sealed and has_role(request.user, Role.ENGINEER):
        context |= {"bar": bars_to_approval(request.user, report), "approval": approval or ApprovalForm(report)}
    return render(request, "reports/report.html", context)


@allow(Role.VIEWER)
@require_safe
def sealing(request: UserRequest, pk: int) -> HttpResponse:
    """Have the page of an approved report reload once the worker is done with it."""
    report = get_object_or_404(Report.objects.only("status", "approved_at"), pk=pk)
    return HttpResponse(status=204, headers={} if report.is_being_sealed else {"HX-Refresh": "true"})


def _held() -> str:
    return HELD if NumberHold.objects.exists() else ""


def _copy_for_page(content: dict[str, Any]) -> dict[str, Any]:
    sections = [{**each, "blocks": [dict(block) for block in each["blocks"]]} for each in content["sections"]]
    return {**content, "sections": sections}


@allow(Role.VIEWER)
@require_safe
def figure(request: UserRequest, pk: int, number: int) -> HttpResponse:
    figures = figures_in(get_object_or_404(Report, pk=pk).content)
    if not 1 <= number <= len(figures):
        raise Http404
    return HttpResponse(figure_svg(figures[number - 1]["plot"]), "image/svg+xml")


@allow(Role.VIEWER)
@require_safe
def pdf(request: UserRequest, pk: int) -> HttpResponseBase:
    report = get_object_or_404(Report, pk=pk)
    with errors_as_messages(request):
        return HttpResponse(report_pdf(report), "application/pdf", headers=_saved_as(f"{report.file_stem}.pdf"))
    return redirect(report)


@allow(Role.VIEWER)
@require_safe
def bundle(request: UserRequest, pk: int) -> HttpResponseBase:
    report = get_object_or_404(Report, pk=pk)
    with errors_as_messages(request):
        headers = _saved_as(f"{report.file_stem}-evidence.zip")
        return StreamingHttpResponse(report_bundle(report), "application/zip", headers=headers)
    return redirect(report)


def _saved_as(name: str) -> dict[str, str]:
    return {"Content-Disposition": content_disposition_header(True, name) or ""}


@allow(None)
@require_safe
@never_cache
def public_status(request: HttpRequest, token: str) -> HttpResponse:
    """Show anyone who scans the QR code whether the report is valid, and nothing about its content."""
    report = Report.objects.defer("content").exclude(status__in=OPEN).filter(token=token).first()
    if report is None:
        response = render(request, "reports/status.html", {"state": "unknown"}, status=404)
    else:
        state = report.status if report.status != ReportStatus.ISSUED else "valid"
        state = ReportStatus.SUPERSEDED if state == "valid" and lost_revisions_after(report) else state
        response = render(request, "reports/status.html", {"reference": report.reference, "state": state})
    response["X-Robots-Tag"] = "noindex"
    return response
