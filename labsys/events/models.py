from django.db import models


class EventType(models.TextChoices):
    RUN_FINISHED = "run.finished"
    ALARM_RAISED = "alarm.raised"
    REPORT_ISSUED = "report.issued"


class Event(models.Model):
    type = models.CharField(max_length=40, choices=EventType.choices)
    data = models.JSONField()
    created_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return f"{self.type} {self.pk}"
