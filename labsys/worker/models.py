"""What workers keep in the database: leases, the journal of steps, chamber reservations, heartbeats and mail."""

from datetime import timedelta

from django.db import models
from django.db.models.functions import Now

from labsys.rigs.models import Instrument
from labsys.runs.models import Run

HEARTBEAT_S = 3.0
ALIVE_FOR = timedelta(seconds=20)


class Lease(models.Model):
    """Which worker drives a run, and all that the next worker needs to go on with it.

    It has no time of expiry, because clocks get set. A worker treats it as expired once it has watched `renewals` stand
    still for a whole lease period.
    """

    run = models.OneToOneField(Run, models.PROTECT, primary_key=True, related_name="lease")
    holder = models.CharField(max_length=40, blank=True)  # a `Heartbeat.name`; empty once released
    fence = models.IntegerField(default=0)  # rises with every claim; every write checks it
    renewals = models.BigIntegerField(default=0)
    silent_sweeps = models.IntegerField(default=0)  # since the last renewal
    crashes = models.IntegerField(default=0)  # in quick succession
    sequence = models.BigIntegerField(default=0)  # of the holder's last stored record
    rows = models.BigIntegerField(default=0)  # in the series
    checkpoint = models.JSONField(null=True)
    checkpoint_at = models.DateTimeField(null=True)
    simulation = models.JSONField(null=True)  # the simulated battery at the checkpoint
    identities = models.JSONField(default=list)  # what the instruments answered at the start
    maybe_on = models.BooleanField(default=False)  # driven, and not confirmed off since
    watched = models.BooleanField(default=False)  # while the run is tripped, a worker goes on reading its battery
    trip_order = models.TextField(blank=True, default="")  # why its worker must trip it: a hazard in its chamber

    def __str__(self) -> str:
        return f"lease {self.fence} of run {self.run_id}"


class JournalEntry(models.Model):
    """One attempt at a step, or a pause."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="journal", db_index=False)
    step_count = models.IntegerField()
    late_s = models.FloatField()  # the worst delay of a set-point change
    entry = models.JSONField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "step_count"], name="one_entry_per_step")]

    def __str__(self) -> str:
        return f"step {self.step_count} of run {self.run_id}"


class ChamberHold(models.Model):
    """A run's reservation of a chamber. While the run is active, no other may set another temperature."""

    run = models.OneToOneField(Run, models.PROTECT, primary_key=True, related_name="chamber_hold")
    chamber = models.ForeignKey(Instrument, models.PROTECT, related_name="+")
    temperature_c = models.FloatField()
    closed_because = models.CharField(max_length=100, blank=True, default="")  # if so, no other may set it at all

    def __str__(self) -> str:
        return f"{self.temperature_c:g} °C for run {self.run_id}"


class HeartbeatQuerySet(models.QuerySet["Heartbeat"]):
    def alive(self) -> "HeartbeatQuerySet":
        return self.filter(seen_at__gt=Now() - ALIVE_FOR)


class Heartbeat(models.Model):
    """A worker process. One that ends in good order removes its row."""

    name = models.CharField(max_length=40, primary_key=True)  # new at every start
    role = models.CharField(max_length=20)  # bench, simulator, compute or beat
    bench = models.CharField(max_length=50, blank=True)
    host = models.CharField(max_length=255)
    pid = models.IntegerField()
    seen_at = models.DateTimeField()  # by the database's clock
    draining = models.BooleanField(default=False)

    objects = HeartbeatQuerySet.as_manager()

    def __str__(self) -> str:
        return f"{self.role} {self.bench}".strip() + f" on {self.host}"


class Mail(models.Model):
    """An e-mail that the mail server has not yet taken."""

    subject = models.TextField()
    body = models.TextField()
    due_at = models.DateTimeField()
    attempts = models.IntegerField(default=0)

    def __str__(self) -> str:
        return self.subject
