from typing import Any

from django.db import models
from django.urls import reverse

from labsys.audit.models import Audited
from labsys.core.models import ExternallyKnown
from labsys.runs.models import DecisionRule
from labsys.samples.models import BatteryType, Sample
from labsys.written.catalogue import procedure_of
from procedures.catalogue import LAB_METHOD, STANDARDS, is_written
from procedures.procedure import Procedure, Standard


class Campaign(Audited, ExternallyKnown):
    """Some samples of one type, taken through some procedures: those of one standard, and the lab's own."""

    name = models.CharField(max_length=200)
    customer = models.TextField(blank=True, max_length=1000, help_text="Name and address, as on the report.")
    battery_type = models.ForeignKey(BatteryType, models.PROTECT, related_name="campaigns")
    samples = models.ManyToManyField(Sample, related_name="campaigns")
    standard_id = models.CharField(max_length=40)
    procedure_ids = models.JSONField()  # in the order in which each sample takes them
    settings = models.JSONField(default=dict, blank=True)  # by procedure id: parameters for all samples
    customer_limits = models.JSONField(default=list, blank=True)  # each a `CustomerLimit`
    decision_rule = models.CharField(max_length=20, choices=DecisionRule.choices, default=DecisionRule.SIMPLE)
    auto_continue = models.BooleanField(
        "start each sample's next run automatically", default=True, help_text="On the same rig, after a good result."
    )

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("campaigns:campaign", args=[self.pk])

    def full_id(self, procedure_id: str) -> str:
        """The id with its revision, for one of its written procedures that is named without."""
        return next(
            (own for own in self.procedure_ids if own.startswith(f"{procedure_id}-r") and is_written(own)), procedure_id
        )

    def limits_on(self, procedure_id: str) -> list[dict[str, Any]]:
        """Return the customer's limits on the results of one procedure."""
        return [limit for limit in self.customer_limits if limit["procedure"] == procedure_id]

    @property
    def standard(self) -> Standard:
        return STANDARDS.get(self.standard_id, LAB_METHOD)

    @property
    def procedures(self) -> list[Procedure[Any]]:
        return [procedure_of(procedure_id) for procedure_id in self.procedure_ids]
