from typing import Any
from uuid import uuid4

from django.db import models
from django.urls import reverse

from labsys.audit.models import Audited
from labsys.core.models import Stamped


class EventType(models.TextChoices):
    RUN_FINISHED = "run.finished", "A run has ended and is evaluated"
    ALARM_RAISED = "alarm.raised", "A run has raised an alarm"
    REPORT_ISSUED = "report.issued", "A report is issued"


class Event(models.Model):
    uuid = models.UUIDField(default=uuid4, editable=False)  # unlike the row's number, not used again after a restore
    type = models.CharField(max_length=40, choices=EventType.choices)
    data = models.JSONField()
    created_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return f"{self.type} {self.pk}"

    @property
    def message(self) -> dict[str, Any]:
        """What a webhook carries, and the feed lists."""
        timestamp = self.created_at.isoformat().replace("+00:00", "Z")
        return {"id": str(self.uuid), "type": self.type, "timestamp": timestamp, "data": self.data}


class Webhook(Audited, Stamped):
    SECRET = ("secret", "url")  # an address often holds a key

    name = models.CharField(max_length=100)
    url = models.CharField("address", max_length=1000)
    event_types = models.JSONField()
    is_active = models.BooleanField("send events", default=True)
    secret = models.CharField(max_length=100)

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("events:webhook", args=[self.pk])


class Delivery(Stamped):
    """One event on its way to one webhook."""

    class State(models.TextChoices):
        WAITING = "waiting"
        DELIVERED = "delivered"
        FAILED = "failed"  # given up

    webhook = models.ForeignKey(Webhook, models.PROTECT, related_name="deliveries")
    event = models.ForeignKey(Event, models.PROTECT, related_name="deliveries")
    state = models.CharField(max_length=10, choices=State.choices, default=State.WAITING)
    due_at = models.DateTimeField(null=True, db_index=True)  # set while it is waiting
    tries = models.IntegerField(default=0)  # since it was last sent afresh

    def __str__(self) -> str:
        return f"delivery {self.pk}"


class Attempt(models.Model):
    delivery = models.ForeignKey(Delivery, models.CASCADE, related_name="attempts")
    at = models.DateTimeField()
    status_code = models.IntegerField(null=True)  # None without an answer
    outcome = models.TextField()

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.outcome
