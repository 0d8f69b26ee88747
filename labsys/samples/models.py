from datetime import date
from typing import Any

from django.core.exceptions import ValidationError
from django.db import models
from django.urls import reverse
from django.utils import timezone

from labsys.audit.models import Audited
from labsys.core.models import ExternallyKnown
from labsys.samples import serials
from procedures.catalogue import STANDARDS
from procedures.procedure import Standard
from procedures.ratings import Ratings

_EARLIEST_DATE = date(1950, 1, 1)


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

    def sample_like(self, serial: str) -> "Sample | None":
        """Return the sample with this serial number, or with one that looks the same."""
        alike = [
            s for s in self.samples.filter(serial_key=serials.key_of(serial)).order_by("pk") if s.looks_like(serial)
        ]
        return next((sample for sample in alike if sample.serial == serial), alike[0] if alike else None)


class Sample(Audited, ExternallyKnown):
    UNAUDITED = ("serial_key",)

    battery_type = models.ForeignKey(BatteryType, models.PROTECT, related_name="samples")
    serial = models.CharField("serial number", max_length=100, db_index=True)
    serial_key = models.CharField(max_length=serials.KEY_LENGTH, db_index=True, blank=True, editable=False)
    customer = models.CharField(max_length=200, blank=True)
    manufactured_on = models.DateField("date of manufacture", null=True, blank=True)
    received_on = models.DateField("date of receipt", null=True, blank=True)
    condition = models.TextField("condition on receipt", blank=True, max_length=2000)
    measurements = models.JSONField(default=dict, blank=True)  # the fields of `Measurements`

    class Meta:
        constraints = [models.UniqueConstraint(fields=["battery_type", "serial"], name="one_sample_per_serial")]

    def __str__(self) -> str:
        return self.serial

    def get_absolute_url(self) -> str:
        return reverse("samples:sample", args=[self.pk])

    def save(self, *args: Any, **options: Any) -> None:
        self.serial_key = serials.key_of(self.serial)
        super().save(*args, **options)

    @property
    def identity(self) -> dict[str, str | None]:
        """What a report says the test item is."""
        return {
            "serial": self.serial,
            "maker": self.battery_type.maker,
            "type": self.battery_type.name,
            "manufactured_on": self.manufactured_on.isoformat() if self.manufactured_on else None,
            "received_on": self.received_on.isoformat() if self.received_on else None,
            "condition": self.condition,
        }

    def looks_like(self, serial: str) -> bool:
        return serials.looks(serial) == serials.looks(self.serial)

    @property
    def namesakes(self) -> "models.QuerySet[Sample]":
        """The other samples of its type whose serial number differs from its own only in case, or not visibly."""
        alike = Sample.objects.filter(battery_type=self.battery_type_id, serial_key=serials.key_of(self.serial))
        return alike.exclude(pk=self.pk).order_by("pk")

    @property
    def warnings(self) -> list[str]:
        alike = [(other, self.looks_like(other.serial)) for other in self.namesakes]
        return [
            f"The serial number {self} {'looks like' if same else 'differs only in case from'} {other}, "
            "which is registered too. Make sure that they are two batteries."
            for other, same in alike
        ]

    def clean(self) -> None:
        """Check what has changed. What an earlier version accepted does not stand in the way of other changes."""
        super().clean()
        stored = Sample.objects.filter(pk=self.pk).first() or Sample()
        if (self.serial, self.battery_type_id) != (stored.serial, stored.battery_type_id):
            for twin in (other for other in self.namesakes if other.looks_like(self.serial)):
                spelt = "" if twin.serial == self.serial else ", in other characters that look the same"
                raise ValidationError({"serial": f"{twin.serial} is already registered for this battery type{spelt}."})
        today = timezone.localdate()
        for name in ("manufactured_on", "received_on"):
            day = getattr(self, name)
            if day and day != getattr(stored, name) and not _EARLIEST_DATE <= day <= today:
                text = f"Give a date from {_EARLIEST_DATE.year} up to today ({today}), or none; not {day}."
                raise ValidationError({name: text})
        if self.manufactured_on and self.received_on and self.manufactured_on > self.received_on:
            raise ValidationError({"manufactured_on": "The date of manufacture is after the date of receipt."})
