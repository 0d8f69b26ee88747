from django.db import models

from labsys.accounts.models import User
from labsys.core.models import Stamped
from labsys.runs.models.run import Run
from labsys.samples.models import Sample


class Observation(Stamped):
    """What someone saw on a sample or did to it. It is never edited."""

    class Kind(models.TextChoices):
        OBSERVATION = "observation"
        MAINTENANCE = "maintenance"

    sample = models.ForeignKey(Sample, models.PROTECT, related_name="observations")
    run = models.ForeignKey(Run, models.PROTECT, null=True, blank=True, related_name="observations")
    kind = models.CharField(max_length=20, choices=Kind.choices, default=Kind.OBSERVATION)
    text = models.TextField(max_length=5000)
    photo = models.ImageField(upload_to="photos/%Y", blank=True)
    author = models.ForeignKey(User, models.PROTECT, related_name="+")

    class Meta:
        app_label = "campaigns"
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.text
