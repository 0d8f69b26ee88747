from datetime import timedelta

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.urls import reverse
from django.utils import timezone

from instruments.cyclers import LINKS, CyclerLink, Login
from labsys.accounts.models import User
from labsys.audit.models import Audited
from labsys.core.models import Stamped
from labsys.recordings.models import Recording


class Cycler(Audited, Stamped):
    """A cycler's computer. Its channels are whatever it reports."""

    SECRET = ("username", "password")

    name = models.CharField(max_length=60, unique=True)
    make = models.CharField(max_length=20)  # a key of `LINKS`
    address = models.CharField(max_length=253)
    port = models.PositiveIntegerField()
    username = models.CharField(max_length=100, blank=True)
    password = models.CharField(max_length=100, blank=True)
    bench = models.SlugField("bench computer", default="local")
    period_s = models.FloatField(default=1, validators=[MinValueValidator(1), MaxValueValidator(60)])
    in_service = models.BooleanField(default=True)
    added_by = models.ForeignKey(User, models.PROTECT, related_name="+")

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("cyclers:cycler", args=[self.pk])

    @property
    def link_class(self) -> type[CyclerLink]:
        return LINKS[self.make]

    @property
    def make_title(self) -> str:
        return self.link_class.title

    @property
    def endpoint(self) -> tuple[str, int]:
        return self.address, self.port

    @property
    def login(self) -> Login:
        return Login(self.username, self.password)


class CyclerState(models.Model):
    """What a cycler last reported, and which worker follows it. One row holds all its channels."""

    SILENT_AFTER = timedelta(seconds=15)

    cycler = models.OneToOneField(Cycler, models.CASCADE, primary_key=True, related_name="state")
    follower = models.CharField(max_length=40, blank=True)  # a worker's name
    seen_at = models.DateTimeField(null=True, blank=True)  # that worker's last sign of life, by the database's clock
    identity = models.TextField(blank=True)
    error = models.TextField(blank=True)  # why the last reading failed
    channels = models.JSONField(default=list, blank=True)  # see `reader.shown`

    def __str__(self) -> str:
        return f"state of {self.cycler}"

    @property
    def trouble(self) -> str:
        """Why the channels' values are not live, if they are not."""
        if not self.cycler.in_service:
            return "It is out of service, and is not followed."
        if not self.seen_at or timezone.now() - self.seen_at > self.SILENT_AFTER:
            bench = self.cycler.bench
            return f"No worker follows it. On the computer {bench}, start one with: labsys worker bench --bench {bench}"
        return self.error or ("" if self.channels else "Waiting for its first answer.")


class FollowedTest(models.Model):
    """One test on one channel, under the cycler's own schedule."""

    cycler = models.ForeignKey(Cycler, models.PROTECT, related_name="tests")
    channel = models.CharField(max_length=40)
    uid = models.CharField(max_length=16, unique=True)
    position = models.JSONField()  # the fields of a `Position`
    is_latest = models.BooleanField(default=True, db_index=True)  # on its channel
    # Null once a person has removed it. The rest of the test is then not stored.
    recording = models.OneToOneField(Recording, models.SET_NULL, null=True, related_name="followed_test")
    superseded_by = models.ForeignKey(Recording, models.SET_NULL, null=True, blank=True, related_name="supersedes")

    def __str__(self) -> str:
        return f"test on {self.cycler}, channel {self.channel}"

    @property
    def channel_url(self) -> str:
        return reverse("cyclers:channel", args=[self.cycler_id, self.channel])


class ChannelCommand(models.Model):
    """A start or a stop. It is sent at most once, and lapses rather than being sent when nobody expects it any more."""

    PICK_UP = timedelta(seconds=15)
    PATIENCE = timedelta(seconds=75)

    cycler = models.ForeignKey(Cycler, models.CASCADE, related_name="commands")
    channel = models.CharField(max_length=40)
    schedule = models.CharField(max_length=200, blank=True)  # empty for a stop
    test = models.CharField(max_length=255)  # the name of the one to start, or the key of the one to stop
    asked_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    asked_at = models.DateTimeField()  # by the database's clock
    taken = models.BooleanField(default=False)
    done = models.BooleanField(default=False, db_index=True)
    error = models.TextField(blank=True)

    def __str__(self) -> str:
        return f"{'Start' if self.schedule else 'Stop'} of channel {self.channel}"

    @property
    def is_pending(self) -> bool:
        return not self.done and timezone.now() < self.asked_at + (self.PATIENCE if self.taken else self.PICK_UP)

    @property
    def failure(self) -> str:
        if self.done or self.is_pending:
            return self.error
        if self.taken:
            return "The worker took the command, but did not report back. Look at the channel."
        return "No worker took the command, so it was not sent. Use the cycler's own software."
