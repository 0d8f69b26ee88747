from django.db import models
from django.db.models import Exists, F, OuterRef, Q

from labsys.reports.models import Report, ReportStatus
from labsys.runs.models import Evaluation, Run
from procedures.evaluation import EVALUATION_VERSION


class RecheckOutcome(models.TextChoices):
    SAME = "same", "Same verdict and results"
    VERDICT = "verdict", "Another verdict"
    RESULTS = "results", "Other results"
    REFUSED = "refused", "No verdict today"  # today's rules or importer refuse the test
    UNCHECKED = "unchecked", "Could not be checked"  # an original is missing, for instance


class RecheckQuerySet(models.QuerySet["Recheck"]):
    def by_todays_rules(self) -> "RecheckQuerySet":
        return self.filter(version=EVALUATION_VERSION).exclude(outcome="")

    def in_force(self) -> "RecheckQuerySet":
        """Keep those of a run's present verdict, and those of an evaluation that a valid report rests on."""
        issued = Report.objects.filter(status=ReportStatus.ISSUED, evaluations=OuterRef("evaluation"))
        still_without_verdict = Q(evaluation=None) & ~Q(run__evaluation_error="")
        return self.by_todays_rules().filter(
            Q(run__evaluation=F("evaluation")) | still_without_verdict | Exists(issued)
        )

    def differing(self) -> "RecheckQuerySet":
        return self.in_force().exclude(outcome=RecheckOutcome.SAME)


class Recheck(models.Model):
    """A stored evaluation compared with what one version of the rules gives for its run."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="rechecks")
    # None if the earlier rules refused to evaluate the run.
    evaluation = models.ForeignKey(Evaluation, models.PROTECT, null=True, related_name="rechecks")
    version = models.PositiveSmallIntegerField()
    attempts = models.PositiveSmallIntegerField(default=0)
    outcome = models.CharField(max_length=10, choices=RecheckOutcome.choices, blank=True)  # empty until it is done
    old_verdict = models.CharField(max_length=20, blank=True)
    new_verdict = models.CharField(max_length=20, blank=True)
    changes = models.JSONField(default=list)  # each a `ResultChange`
    remarks = models.JSONField(default=list)  # sentences: why the verdict differs, and which later runs rest on it
    checked_at = models.DateTimeField(auto_now=True)

    objects = RecheckQuerySet.as_manager()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["evaluation", "version"], name="one_recheck_per_evaluation"),
            models.UniqueConstraint(
                fields=["run", "version"], condition=Q(evaluation=None), name="one_recheck_per_refused_run"
            ),
        ]

    def __str__(self) -> str:
        return f"recheck of run {self.run_id}"

    @property
    def is_superseded(self) -> bool:
        """Whether the run has been evaluated again since, so that only a report still rests on the old evaluation."""
        return self.run.evaluation_id != self.evaluation_id
