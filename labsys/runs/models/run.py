from functools import cached_property
from typing import Any

from django.db import models
from django.urls import reverse

from labsys.accounts.models import User
from labsys.audit.models import Audited
from labsys.core.models import Stamped
from labsys.core.run_status import ACTIVE, ENDED, RunStatus
from labsys.rigs.models import Instrument, Rig
from labsys.samples.models import Sample
from labsys.series.models import Series
from labsys.written.catalogue import procedure_of, revision_of, written_text_of
from labsys.written.models import Revision
from procedures.catalogue import is_written, standard_of
from procedures.checks import Verdict
from procedures.evaluation import EVALUATION_VERSION
from procedures.presentation import ShownResult, shown_results
from procedures.procedure import Procedure, Standard
from procedures.steps import Plan
from procedures.terms import Terms


class DecisionRule(models.TextChoices):
    SIMPLE = "simple", "Simple acceptance"
    GUARD_BAND = "guard-band", "Guard band of one expanded uncertainty"


class RunSource(models.TextChoices):
    RIG = "rig"
    FILE = "file"
    ENTRY = "entry"  # typed in, such as mass and size


class Run(Audited, Stamped):
    """One procedure on one sample. Change it inside `serialised()`, after reading it afresh."""

    UNAUDITED = ("evaluation", "evaluation_due_at", "hold_up")

    campaign = models.ForeignKey("campaigns.Campaign", models.PROTECT, related_name="runs")
    sample = models.ForeignKey(Sample, models.PROTECT, related_name="runs")
    procedure_id = models.CharField(max_length=60, db_index=True)
    status = models.CharField(max_length=20, choices=RunStatus.choices, default=RunStatus.PLANNED, db_index=True)
    hold_up = models.TextField(blank=True)  # why a planned run did not start by itself
    deviations = models.JSONField(default=list, blank=True)  # each {"text", "reason", "by", "at"}

    # Frozen at the start: later edits of the type, the sample or the instruments never reach a run.
    source = models.CharField(max_length=10, choices=RunSource.choices, blank=True)
    rig = models.ForeignKey(Rig, models.PROTECT, null=True, blank=True, related_name="runs")
    simulated = models.BooleanField(default=False)
    ratings = models.JSONField(default=dict, blank=True)
    parameters = models.JSONField(default=dict, blank=True)
    plan_version = models.PositiveSmallIntegerField(default=1)  # of the procedure's plan, on a rig
    sample_facts = models.JSONField(default=dict, blank=True)
    rig_facts = models.JSONField(default=dict, blank=True)  # name, bench, speedup, simulation
    instrument_facts = models.JSONField(default=list, blank=True)  # each `Instrument.frozen()`
    instruments = models.ManyToManyField(Instrument, blank=True, related_name="runs")
    customer_limits = models.JSONField(default=list, blank=True)
    decision_rule = models.CharField(max_length=20, choices=DecisionRule.choices, default=DecisionRule.SIMPLE)
    checklist = models.JSONField(default=list, blank=True)  # what the tester confirmed, for this and following runs
    expected_duration_s = models.FloatField(null=True, blank=True)
    started_by = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="runs")
    operator = models.CharField(max_length=200, blank=True)  # the person for whom a program started it
    place = models.CharField(max_length=500, blank=True)  # where an imported test was done
    started_at = models.DateTimeField(null=True, blank=True, db_index=True)

    series = models.OneToOneField(Series, models.PROTECT, null=True, blank=True, related_name="run")
    ended_at = models.DateTimeField(null=True, blank=True)
    status_reason = models.TextField(blank=True)  # why it tripped, stopped or failed

    evaluation = models.ForeignKey("Evaluation", models.PROTECT, null=True, blank=True, related_name="+")  # the latest
    evaluation_due_at = models.DateTimeField(null=True, blank=True, db_index=True)  # set while the final one is owed
    evaluation_error = models.TextField(blank=True)
    verdict = models.CharField(  # of the final evaluation only
        max_length=20, choices=[(verdict.value, verdict.value) for verdict in Verdict], blank=True, db_index=True
    )

    class Meta:
        app_label = "campaigns"
        constraints = [
            models.UniqueConstraint(fields=[field], condition=models.Q(status__in=ACTIVE), name=f"one_run_per_{field}")
            for field in ("rig", "sample")
        ]

    def __str__(self) -> str:
        return f"Run {self.pk}"

    def get_absolute_url(self) -> str:
        return reverse("runs:run", args=[self.pk])

    @property
    def procedure(self) -> Procedure[Any]:
        return procedure_of(self.procedure_id)

    @property
    def standard(self) -> Standard:
        """Its own, which for a written procedure is not its campaign's."""
        return standard_of(self.procedure_id)

    @property
    def revision(self) -> Revision | None:
        """Of a written procedure: the text that this run follows."""
        return revision_of(self.procedure_id) if is_written(self.procedure_id) else None

    def plan(self) -> Plan[None]:
        """Return the steps of the plan that this run began with, whatever a later release has made of it."""
        return self.procedure.plan_of_version(self.plan_version)(self.procedure.parameters.parse(self.parameters))

    @property
    def is_active(self) -> bool:
        return self.status in ACTIVE

    @cached_property
    def has_open_prompt(self) -> bool:
        """A list of runs saves this query by being annotated with `open_prompt_annotation()`."""
        return self.prompts.filter(answered_at=None).exists()

    @property
    def shown_status(self) -> str:
        """The status, or "waiting" while a running test waits for a person to answer a prompt."""
        return "waiting" if self.status == RunStatus.RUNNING and self.has_open_prompt else self.status

    @property
    def has_ended(self) -> bool:
        return self.status in ENDED

    @property
    def may_be_evaluated_again(self) -> bool:
        """Whether today's rules might say something new: earlier ones gave the verdict, or the evaluation failed."""
        by_earlier_rules = self.verdict and self.evaluation and self.evaluation.version < EVALUATION_VERSION
        return bool(by_earlier_rules or self.evaluation_error)

    @property
    def terms(self) -> Terms:
        return Terms(
            procedure=self.procedure_id,
            parameters=self.parameters,
            customer_limits=self.customer_limits,
            decision_rule=self.decision_rule,
            instruments=self.instrument_facts,
            written=written_text_of(self.procedure_id),
        )


def open_prompt_annotation() -> dict[str, models.Exists]:
    asking = Run.objects.filter(pk=models.OuterRef("pk"), prompts__isnull=False, prompts__answered_at=None)
    return {"has_open_prompt": models.Exists(asking)}


class Evaluation(models.Model):
    """A final evaluation is kept for good, even when a later one supersedes it. An interim one is overwritten."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="evaluations")
    series = models.ForeignKey(Series, models.PROTECT, null=True, related_name="+")
    rows = models.BigIntegerField()  # how much of the series it saw
    final = models.BooleanField()
    version = models.PositiveSmallIntegerField(default=1, db_index=True)  # of the rules: `EVALUATION_VERSION`
    terms = models.JSONField()
    document = models.JSONField()  # what `procedures.terms.judge` returned
    evaluated_at = models.DateTimeField(auto_now=True)

    class Meta:
        app_label = "campaigns"

    def __str__(self) -> str:
        return f"evaluation of run {self.run_id}"

    @property
    def shown_results(self) -> list[ShownResult]:
        document = self.document
        return shown_results(procedure_of(document["procedure"]), document["results"], document["notes"])
