from typing import Any

from django import template

from labsys.campaigns.models import Campaign
from labsys.core.roles import Role, has_role
from labsys.reports.issuing import seal_warning
from labsys.reports.models import ReportStatus
from labsys.reports.scope import reports_on
from labsys.runs.models import Run

register = template.Library()


@register.inclusion_tag("reports/button.html", takes_context=True)
def report_button(context: Any, subject: Run | Campaign, ready: object, draft_route: str) -> dict[str, Any]:
    """Leads to the subject's latest report, drafting it on the way where the user may."""
    report = reports_on(subject).first()
    is_draft = report is None or report.status == ReportStatus.DRAFT
    drafts = ready and is_draft and has_role(context["user"], Role.TECHNICIAN)
    return {"report": report, "subject": subject, "draft_route": draft_route if drafts else ""}


@register.inclusion_tag("reports/next_step.html")
def report_step(run: Run) -> dict[str, Any]:
    """Say what is to be done next about the run's report."""
    return {"report": reports_on(run).first()}


register.simple_tag(seal_warning)


@register.filter
def beside(cells: list[str], columns: list[dict[str, str]]) -> list[tuple[str, dict[str, str]]]:
    return list(zip(cells, columns, strict=True))
