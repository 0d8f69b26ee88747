"""What a report on a run or a campaign covers at this moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from django.db.models import QuerySet

from labsys.campaigns.models import Campaign
from labsys.campaigns.verdict import CampaignVerdict, verdict_of
from labsys.core.models import Lab
from labsys.core.use_cases import Conflict
from labsys.reports.models import Report
from labsys.runs.models import Evaluation, Observation, Run


@dataclass(frozen=True)
class Scope:
    lab: Lab
    campaign: Campaign
    campaign_verdict: CampaignVerdict | None  # None in a report on one run
    evaluations: Sequence[Evaluation]  # final ones, each with its run
    observations: Sequence[Observation]
    verdict: str

    @property
    def runs(self) -> list[Run]:
        return [evaluation.run for evaluation in self.evaluations]

    @property
    def simulated(self) -> bool:
        return any(run.simulated for run in self.runs)

    @property
    def basis(self) -> dict[str, Any]:
        """A summary of all that the report is built from. It changes whenever the report would say something else."""
        cells = [cell for _, row in self.campaign_verdict.rows for cell in row] if self.campaign_verdict else []
        return {
            "evaluations": [evaluation.pk for evaluation in self.evaluations],
            "verdict": str(self.verdict),
            "runs": [[[run.pk, run.has_ended, run.verdict] for run in cell.runs] for cell in cells],
            "observations": [observation.pk for observation in self.observations],
            "lab": [self.lab.name, self.lab.address, self.lab.logo.name or "", self.lab.time_zone],
        }


def scope_of(subject: Run | Campaign) -> Scope:
    """Read what a report on this subject would cover now. Raises `Conflict` while there is nothing to report."""
    if isinstance(subject, Run):
        run = Run.objects.select_related("campaign", "evaluation").get(pk=subject.pk)
        if not run.has_ended:
            raise Conflict(f"{run} is {run.status}; it can be reported once it has ended.")
        if run.evaluation_error:
            raise Conflict(f"{run} could not be evaluated: {run.evaluation_error}")
        campaign, campaign_verdict, counted, verdict = run.campaign, None, [run], run.verdict
    else:
        campaign = Campaign.objects.get(pk=subject.pk)
        campaign_verdict = verdict_of(campaign)
        counted, verdict = campaign_verdict.counted_runs, campaign_verdict.verdict
    if waiting := next((run for run in counted if run.evaluation_due_at), None):
        raise Conflict(f"{waiting} is being evaluated. Try again in a moment.")
    evaluations = []
    for run in counted:
        if run.verdict and run.evaluation:
            run.evaluation.run = run
            evaluations.append(run.evaluation)
    if not evaluations:
        raise Conflict(f"No run of “{campaign}” has ended with a verdict yet.")
    runs = [evaluation.run for evaluation in evaluations]
    on_samples = Observation.objects.filter(sample__in={run.sample_id for run in runs}, run=None)
    observations = (on_samples | Observation.objects.filter(run__in=runs)).select_related("author")
    return Scope(Lab.get(), campaign, campaign_verdict, evaluations, list(observations), verdict)


def reports_on(subject: Run | Campaign) -> QuerySet[Report]:
    """All revisions, the latest first."""
    reports = subject.reports.all() if isinstance(subject, Run) else subject.reports.filter(run=None)
    return reports.defer("content").order_by("-revision")


def what_changed(report: Report) -> str:
    """Why the report no longer matches the lab's records; empty if it does."""
    try:
        basis = scope_of(report.subject).basis
    except Conflict as conflict:
        return str(conflict)
    reasons = {
        "evaluations": "The results have been evaluated again, or other runs count now.",
        "verdict": "The verdict has changed.",
        "runs": "The campaign's runs have changed.",
        "observations": "An observation has been added.",
        "lab": "The lab's name, address, logo or time zone has changed.",
    }
    # Later news about the lab or the sample does not date a report that has gone out.
    keys = reasons if report.is_open else ("evaluations", "verdict")
    return next((reasons[key] for key in keys if basis[key] != report.basis[key]), "")
