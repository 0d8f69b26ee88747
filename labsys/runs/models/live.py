"""What passes between a run's worker and the people who watch it."""

from datetime import timedelta

from django.db import models
from django.utils import timezone

from labsys.accounts.models import User
from labsys.runs.models.run import Run

STALE_AFTER = timedelta(seconds=10)
STILL_CONNECTED_FOR = timedelta(minutes=10)  # after longer, someone may have taken a finished sample off its rig


class Command(models.TextChoices):
    PAUSE = "pause"
    RESUME = "resume"
    STOP = "stop"


class RunState(models.Model):
    """The present moment of a run on a rig. Its worker rewrites it every second, and polls `command`."""

    run = models.OneToOneField(Run, models.PROTECT, primary_key=True, related_name="state")
    command = models.CharField(max_length=10, choices=Command.choices, blank=True)
    seen_at = models.DateTimeField(null=True, blank=True)
    test_time_s = models.FloatField(default=0)
    voltage_v = models.FloatField(null=True, blank=True)
    current_a = models.FloatField(null=True, blank=True)
    temperature_c = models.FloatField(null=True, blank=True)  # the hottest probe
    step_text = models.TextField(blank=True)
    step_role = models.CharField(max_length=100, blank=True)
    step_started_s = models.FloatField(default=0)
    step_charge_ah = models.FloatField(default=0)  # net since the step began; positive charges
    step_energy_wh = models.FloatField(default=0)
    voltage_trace = models.JSONField(default=list)  # at most 120 voltages, evenly spaced over the last 34 h

    class Meta:
        app_label = "campaigns"

    def __str__(self) -> str:
        return f"state of run {self.run_id}"

    @property
    def is_stale(self) -> bool:
        return self.seen_at is None or timezone.now() - self.seen_at > STALE_AFTER


class RunEvent(models.Model):
    class Kind(models.TextChoices):
        NOTE = "note"
        COMMAND = "command"
        INTERRUPTION = "interruption"  # the report lists these
        ALARM = "alarm"

    run = models.ForeignKey(Run, models.PROTECT, related_name="events")
    at = models.DateTimeField(default=timezone.now)
    test_time_s = models.FloatField(null=True, blank=True)
    kind = models.CharField(max_length=20, choices=Kind.choices)
    text = models.TextField()

    class Meta:
        app_label = "campaigns"
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.text


class Prompt(models.Model):
    """A question to the technician. The plan waits, output off, for a confirmation or for readings."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="prompts")
    step_number = models.IntegerField()  # its place in the plan
    text = models.TextField()
    entries = models.JSONField(default=list)  # each the fields of a `procedures.steps.Entry`
    asked_at = models.DateTimeField(default=timezone.now)
    answers = models.JSONField(default=dict, blank=True)
    answered_by = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")
    answered_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        app_label = "campaigns"
        constraints = [models.UniqueConstraint(fields=["run", "step_number"], name="one_prompt_per_step")]

    def __str__(self) -> str:
        return self.text


class Alarm(models.Model):
    run = models.ForeignKey(Run, models.PROTECT, related_name="alarms")
    text = models.TextField()
    raised_at = models.DateTimeField(default=timezone.now)
    acknowledged_by = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")
    acknowledged_at = models.DateTimeField(null=True, blank=True, db_index=True)

    class Meta:
        app_label = "campaigns"

    def __str__(self) -> str:
        return self.text
