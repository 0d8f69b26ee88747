"""What a report on a run or a campaign covers at this moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

from django.db.models import QuerySet, prefetch_related_objects

from labsys.campaigns.models import Campaign
from labsys.campaigns.verdict import CampaignVerdict, verdict_of
from labsys.core.models import Lab
from labsys.core.use_cases import Conflict
from labsys.imports.models import SourceFile
from labsys.reports.models import Report
from labsys.reports.numbering import next_revision
from labsys.runs.models import Evaluation, Observation, Run
from labsys.samples.models import Sample

LAYOUT = 2  # of a report's content. A draft of an earlier one is built again before it can be approved


@dataclass(frozen=True)
class Scope:
    lab: Lab
    campaign: Campaign
    campaign_verdict: CampaignVerdict | None  # None in a report on one run
    evaluations: Sequence[Evaluation]  # final ones, each with its run
    observations: Sequence[Observation]
    verdict: str
    shared_files: Mapping[
        int, list[tuple[str, int]]
    ]  # by run: each file that another sample's run has too, and that run

    @property
    def runs(self) -> list[Run]:
        return [evaluation.run for evaluation in self.evaluations]

    @property
    def samples(self) -> list[Sample]:
        return list(dict.fromkeys(run.sample for run in self.runs))

    @property
    def customers(self) -> list[str]:
        """As the runs froze them. One that was not known then may have been entered since."""
        named = (run.sample_facts["customer"] or self.campaign.customer or run.sample.customer for run in self.runs)
        return list(dict.fromkeys(filter(None, named)))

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
            "samples": {str(sample.pk): sample.identity for sample in self.samples},
            "order": [self.campaign.external_id, *self.customers],
            "shared_files": [[run, *shared] for run, found in sorted(self.shared_files.items()) for shared in found],
            "layout": LAYOUT,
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
    prefetch_related_objects(runs, "sample__battery_type")
    on_samples = Observation.objects.filter(sample__in={run.sample_id for run in runs}, run=None)
    observations = (on_samples | Observation.objects.filter(run__in=runs)).select_related("author")
    return Scope(Lab.get(), campaign, campaign_verdict, evaluations, list(observations), verdict, _shared_files(runs))


def _shared_files(runs: list[Run]) -> dict[int, list[tuple[str, int]]]:
    files = SourceFile.objects.filter(current=True)
    same = files.filter(sha256__in=files.filter(run__in=runs).values("sha256")).order_by("pk")
    holders: dict[str, list[tuple[int, int, str]]] = {}
    for sha256, run_id, sample_id, name in same.values_list("sha256", "run", "run__sample", "name"):
        holders.setdefault(sha256, []).append((run_id, sample_id, name))
    shared: dict[int, list[tuple[str, int]]] = {}
    own = {run.pk for run in runs}
    for found in holders.values():
        for (run_id, sample_id, name), (other_run, other_sample, _) in permutations(found, 2):
            if run_id in own and sample_id != other_sample:
                shared.setdefault(run_id, []).append((name, other_run))
    return shared


def printed_identities(report: Report) -> dict[str, dict[str, Any]]:
    """Return what a report says each of its samples is, by the sample's id. Layout 1 printed what the runs froze."""
    if "samples" in report.basis:
        return dict(report.basis["samples"])
    runs = Run.objects.filter(evaluations__reports=report).select_related("sample__battery_type").order_by("started_at")
    return {str(run.sample_id): {key: run.sample_facts[key] for key in run.sample.identity} for run in runs}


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
        "layout": "An earlier version of labsys drafted it.",
        "samples": "A sample's serial number, maker, type, dates or condition have been corrected.",
        "order": "The order number or the customer has changed.",
        "shared_files": "Which of its files other samples have too has changed.",
    }
    # Other news does not date a report that has gone out.
    keys = reasons if report.is_open else ("evaluations", "verdict", "samples")
    stated = {**report.basis, "samples": printed_identities(report)}
    if report.is_open and report.replaces and report.revision != next_revision(report.replaces):
        return f"{report.reference} was given out before the lab was restored."
    return next((reasons[key] for key in keys if basis[key] != stated.get(key)), "")
