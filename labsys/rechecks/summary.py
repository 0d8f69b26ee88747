"""What the stored rechecks mean for the lab: the totals, and the issued reports that they touch."""

from dataclasses import dataclass
from typing import Any

from django.db.models import Exists, OuterRef, QuerySet

from labsys.campaigns.models import Campaign
from labsys.campaigns.verdict import verdict_of
from labsys.rechecks.backlog import waiting
from labsys.rechecks.models import Recheck, RecheckOutcome
from labsys.reports.models import Report, ReportStatus
from procedures.evaluation import EVALUATION_VERSION


@dataclass(frozen=True)
class RecheckTotals:
    """`waiting` evaluations are not rechecked yet. `runs` and `reports` would differ, or could not be checked."""

    version: int
    waiting: int
    runs: int
    reports: int

    @property
    def notice(self) -> str:
        """One or two sentences for the lab, or "" if there is nothing to look at."""
        sentences = []
        if self.runs or self.reports:
            counts = f"{_counted(self.runs, 'run')} and {_counted(self.reports, 'issued report')}"
            sentences.append(f"Under today's rules, {counts} would differ or could not be checked.")
        if self.waiting:
            sentences.append(f"Still to be checked against today's rules: {_counted(self.waiting, 'run')}.")
        return " ".join(sentences)


def totals() -> RecheckTotals:
    runs = Recheck.objects.differing().values("run").distinct().count()
    return RecheckTotals(EVALUATION_VERSION, len(waiting()), runs, affected_reports().count())


def affected_reports() -> QuerySet[Report]:
    """Return the valid reports that rest on an evaluation which would now differ."""
    differing = Recheck.objects.by_todays_rules().exclude(outcome=RecheckOutcome.SAME)
    touched = Exists(differing.filter(evaluation__reports=OuterRef("pk")))
    return Report.objects.filter(touched, status=ReportStatus.ISSUED).defer("content", "basis")


def rechecks_of(report: Report) -> list[Recheck]:
    """Return the rechecks of the report's evaluations that found a difference."""
    found = Recheck.objects.by_todays_rules().filter(evaluation__reports=report).exclude(outcome=RecheckOutcome.SAME)
    return list(found.select_related("run__sample").order_by("run"))


def report_change(report: Report) -> dict[str, Any]:
    """Return a report's old and new verdict as JSON, for the command and the API."""
    rechecks = rechecks_of(report)
    return {
        "report": report.pk,
        "reference": report.reference,
        "old_verdict": report.verdict,
        "new_verdict": new_verdict_of(report, rechecks) or None,
        "runs": [recheck.run_id for recheck in rechecks],
    }


def new_verdict_of(report: Report, rechecks: list[Recheck]) -> str:
    """Return the verdict that a revision would have once its runs are evaluated again, or "" if none is known."""
    if report.run_id:
        return rechecks[0].new_verdict if rechecks else report.verdict
    if any(recheck.outcome == RecheckOutcome.UNCHECKED for recheck in rechecks):
        return ""
    campaign = Campaign.objects.select_related("battery_type").prefetch_related("runs").get(pk=report.campaign_id)
    checked = Recheck.objects.differing().filter(run__campaign=campaign).exclude(outcome=RecheckOutcome.UNCHECKED)
    verdicts = {(each.run_id, each.evaluation_id): each.new_verdict for each in checked}
    for run in campaign.runs.all():
        run.verdict = verdicts.get((run.pk, run.evaluation_id), run.verdict)  # in memory only
    return str(verdict_of(campaign).verdict)


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"
