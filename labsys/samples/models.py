from django.core.exceptions import ValidationError
from django.db import models
from django.urls import reverse
from django.utils import timezone

from labsys.audit.models import Audited
from labsys.core.models import ExternallyKnown
from procedures.catalogue import STANDARDS
from procedures.procedure import Standard
from procedures.ratings import Ratings


class BatteryType(Audited, ExternallyKnown):
    maker = models.CharField(max_length=200)
    name = models.CharField("type designation", max_length=200)
    ratings = models.JSONField()  # the fields of `Ratings` that the maker declares

    class Meta:
        ordering = ["maker", "name"]
        constraints = [
            models.UniqueConstraint(
                fields=["maker", "name"],
                name="one_type_per_name",
                violation_error_message="This maker already has a battery type of that name.",
            )
        ]

    def __str__(self) -> str:
        return f"{self.maker} {self.name}"

    def get_absolute_url(self) -> str:
        return reverse("samples:type", args=[self.pk])

    @property
    def standards(self) -> list[Standard]:
        """The standards that cover this chemistry, beginning with one that was made for it alone."""
        covering = [standard for standard in STANDARDS.values() if self.ratings["chemistry"] in standard.chemistries]
        return sorted(covering, key=lambda standard: len(standard.chemistries))

    @property
    def declared(self) -> Ratings:
        return Ratings.parse(self.ratings)


class Sample(Audited, ExternallyKnown):
    battery_type = models.ForeignKey(BatteryType, models.PROTECT, related_name="samples")
    serial = models.CharField("serial number", max_length=100, db_index=True)
    customer = models.CharField(max_length=200, blank=True)
    manufactured_on = models.DateField("date of manufacture", null=True, blank=True)
    received_on = models.DateField("date of receipt", default=timezone.localdate)
    condition = models.TextField("condition on receipt", blank=True, max_length=2000)
    measurements = models.JSONField(default=dict, blank=True)  # the fields of `Measurements`

    class Meta:
        constraints = [models.UniqueConstraint(fields=["battery_type", "serial"], name="one_sample_per_serial")]

    def __str__(self) -> str:
        return self.serial

    def get_absolute_url(self) -> str:
        return reverse("samples:sample", args=[self.pk])

    def clean(self) -> None:
        super().clean()
        twins = Sample.objects.filter(battery_type=self.battery_type_id, serial=self.serial).exclude(pk=self.pk)
        if twins.exists():
            raise ValidationError({"serial": f"{self.serial} is already registered for this battery type."})
        if self.manufactured_on and self.received_on and self.manufactured_on > self.received_on:
            raise ValidationError({"manufactured_on": "The date of manufacture is after the date of receipt."})
