"""The notices on the page of a run or a report that today's rules would judge differently."""

from typing import Any

from django import template

from labsys.rechecks.models import Recheck, RecheckOutcome
from labsys.rechecks.summary import new_verdict_of, rechecks_of
from labsys.reports.models import Report, ReportStatus
from labsys.runs.models import Run
from procedures.evaluation import EVALUATION_VERSION

register = template.Library()


@register.inclusion_tag("rechecks/run_notice.html", takes_context=True)
def run_recheck(context: Any, run: Run) -> dict[str, Any]:
    if not run.may_be_evaluated_again:
        return {}
    recheck = Recheck.objects.by_todays_rules().filter(run=run, evaluation=run.evaluation_id).first()
    differs = recheck is not None and recheck.outcome != RecheckOutcome.SAME
    shown = {"recheck": recheck if differs else None, "waiting": recheck is None and bool(run.verdict)}
    return {**shown, "run": run, "user": context["user"], "csrf_token": context.get("csrf_token")}


@register.inclusion_tag("rechecks/report_notice.html")
def report_recheck(report: Report) -> dict[str, Any]:
    if report.status in (ReportStatus.SUPERSEDED, ReportStatus.WITHDRAWN):
        return {}
    old = report.evaluations.filter(version__lt=EVALUATION_VERSION)
    if not old.exists():
        return {}
    rechecks = rechecks_of(report)
    return {
        "report": report,
        "rechecks": rechecks,
        "new_verdict": new_verdict_of(report, rechecks) if rechecks else "",
        "waiting": old.exclude(rechecks__in=Recheck.objects.by_todays_rules()).exists(),
    }
