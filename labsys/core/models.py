from zoneinfo import available_timezones

from django.core.exceptions import ValidationError
from django.db import models


def validate_time_zone(name: str) -> None:
    if name not in available_timezones():
        raise ValidationError(f"{name!r} is not a time zone; use a name such as Europe/Berlin.")


class Lab(models.Model):
    """The lab's own particulars. There is one row."""

    name = models.CharField(max_length=200, default="Battery test laboratory")
    address = models.TextField(blank=True, max_length=1000)
    logo = models.FileField(upload_to="lab", blank=True)
    time_zone = models.CharField(max_length=64, default="UTC", validators=[validate_time_zone])
    tester_may_approve = models.BooleanField("a tester may approve their own run", default=False)
    is_demo = models.BooleanField(default=False, editable=False)

    def __str__(self) -> str:
        return self.name

    @classmethod
    def get(cls) -> "Lab":
        return cls.objects.filter(pk=1).first() or cls(pk=1)


class Stamped(models.Model):
    created_at = models.DateTimeField(auto_now_add=True)
    updated_at = models.DateTimeField(auto_now=True, db_index=True)

    class Meta:
        abstract = True


class ExternallyKnown(Stamped):
    external_id = models.CharField(
        "external id", max_length=100, blank=True, db_index=True, help_text="Its id in another system, such as an MES."
    )

    class Meta:
        abstract = True

    def clean(self) -> None:
        others = type(self)._default_manager.exclude(pk=self.pk)
        if self.external_id and others.filter(external_id=self.external_id).exists():
            raise ValidationError({"external_id": f"Another {self._meta.verbose_name} has the id {self.external_id}."})
