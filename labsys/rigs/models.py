from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

from django.core.exceptions import ValidationError
from django.core.validators import FileExtensionValidator, MaxValueValidator, MinValueValidator
from django.db import models
from django.urls import reverse
from django.utils import timezone

from instruments.rig import Capabilities
from labsys.audit.models import Audited
from labsys.celery import SIMULATOR_QUEUE, bench_queue
from labsys.core.models import Stamped
from labsys.core.run_status import ACTIVE

if TYPE_CHECKING:
    from instruments.hardware import InstrumentSetup

DUE_SOON = timedelta(days=30)


def _amount(name: str) -> "models.FloatField[float | None, float | None]":
    return models.FloatField(name, null=True, blank=True, validators=[MinValueValidator(0.0)])


def is_monitor(driver_id: str) -> bool:
    """Whether it reads a battery's own management system, which has neither an accuracy nor a calibration."""
    from instruments.drivers import Kind, all_drivers

    driver = all_drivers().get(driver_id)
    return driver is not None and driver.kind is Kind.MONITOR


class Instrument(Audited, Stamped):
    """Anything that a result relies on. One with a driver can be part of a rig; a cycler or a balance has none."""

    name = models.CharField(max_length=100, unique=True)
    model = models.CharField("maker and model", max_length=200, blank=True)
    serial = models.CharField("serial number", max_length=100, blank=True)
    driver = models.CharField(max_length=100, blank=True)
    settings = models.JSONField(default=dict, blank=True)  # as the driver declares them

    # Accuracy, as a data sheet gives it. Empty where the instrument does not measure the quantity.
    voltage_range_v = _amount("voltage range")
    voltage_reading_pct = _amount("voltage error, of reading")
    voltage_range_pct = _amount("voltage error, of range")
    current_range_a = _amount("current range")
    current_reading_pct = _amount("current error, of reading")
    current_range_pct = _amount("current error, of range")
    temperature_error_k = _amount("temperature error")

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("rigs:instrument", args=[self.pk])

    @property
    def setup(self) -> "InstrumentSetup":
        from instruments.hardware import InstrumentSetup

        return InstrumentSetup(self.name, self.driver, self.settings)

    @property
    def is_monitor(self) -> bool:
        return is_monitor(self.driver)

    def calibration_on(self, day: date) -> "Calibration | None":
        """The latest that is valid on that day, or else the one that ran out last before it."""
        made = [calibration for calibration in self.calibrations.all() if calibration.calibrated_on <= day]
        return max(made, key=lambda c: (min(c.due_on, day), c.calibrated_on, c.pk), default=None)

    @property
    def calibration(self) -> "Calibration | None":
        return self.calibration_on(timezone.localdate())

    def frozen(self, day: date | None = None) -> dict[str, Any]:
        """What a run that begins on that day keeps of this instrument, as JSON."""
        skipped = {"created_at", "updated_at"}
        facts = {f.name: getattr(self, f.name) for f in self._meta.concrete_fields if f.name not in skipped}
        calibration = self.calibration_on(day or timezone.localdate())
        return {**facts, "calibration": calibration.frozen() if calibration else None}


class DbcFile(models.Model):
    """A description of a CAN bus, as uploaded. Earlier ones are kept, since reports name them by their hash."""

    instrument = models.ForeignKey(Instrument, models.PROTECT, related_name="dbc_files")
    sha256 = models.CharField(max_length=64)
    content = models.BinaryField()

    def __str__(self) -> str:
        return f"DBC file {self.sha256[:12]}"


class Calibration(Audited, Stamped):
    instrument = models.ForeignKey(Instrument, models.PROTECT, related_name="calibrations")
    certificate = models.CharField("certificate number", max_length=100)
    laboratory = models.CharField("calibration laboratory", max_length=200, blank=True)
    calibrated_on = models.DateField()
    due_on = models.DateField("valid until")
    file = models.FileField(
        "certificate file",
        upload_to="calibrations",
        blank=True,
        validators=[FileExtensionValidator(["pdf", "png", "jpg", "jpeg"])],
    )

    def __str__(self) -> str:
        return f"calibration {self.certificate}"

    def clean(self) -> None:
        if not (isinstance(self.calibrated_on, date) and isinstance(self.due_on, date)):
            return  # the fields say so themselves
        if self.calibrated_on > timezone.localdate():
            raise ValidationError({"calibrated_on": "This date is in the future."})
        if self.due_on < self.calibrated_on:
            raise ValidationError({"due_on": "This is before the day of the calibration."})

    @property
    def state(self) -> str:
        today = timezone.localdate()
        return "overdue" if self.due_on < today else "due" if self.due_on <= today + DUE_SOON else "valid"

    def frozen(self) -> dict[str, str]:
        return {
            "certificate": self.certificate,
            "laboratory": self.laboratory,
            "calibrated_on": self.calibrated_on.isoformat(),
            "due_on": self.due_on.isoformat(),
        }


class Rig(Audited, Stamped):
    name = models.CharField(max_length=100, unique=True)
    in_service = models.BooleanField(default=True)
    simulated = models.BooleanField(default=False)
    speedup = models.FloatField("speed-up", default=600, validators=[MinValueValidator(1), MaxValueValidator(1e6)])
    simulation = models.JSONField(default=dict, blank=True)  # the fields of `SimulationOptions`
    bench = models.SlugField("bench computer", default="local", help_text="The name that its worker was started with.")
    instruments = models.ManyToManyField(Instrument, blank=True, related_name="rigs")
    cutoff_statement = models.TextField(blank=True, max_length=1000)  # an administrator's, where there is no watchdog
    blocked_reason = models.TextField(blank=True)  # set when the output could not be confirmed off

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("rigs:rig", args=[self.pk])

    @property
    def queue(self) -> str:
        return SIMULATOR_QUEUE if self.simulated else bench_queue(self.bench)

    @property
    def active_run(self) -> Any:
        return self.runs.filter(status__in=ACTIVE).first() if self.pk else None

    def capabilities(self) -> Capabilities | None:
        """None for a simulator, which delivers whatever is asked."""
        from instruments.hardware import capabilities_of

        if self.simulated:
            return None
        return capabilities_of([instrument.setup for instrument in self.instruments.all() if instrument.driver])


class ConnectionTest(models.Model):
    """A rig's latest "test connection". It lapses instead of being sent again, since a person is waiting for it."""

    PICK_UP = timedelta(seconds=10)
    PATIENCE = timedelta(seconds=60)

    rig = models.OneToOneField(Rig, models.CASCADE, related_name="connection_test")
    asked_at = models.DateTimeField(default=timezone.now)
    started_at = models.DateTimeField(null=True, blank=True)
    ended_at = models.DateTimeField(null=True, blank=True)
    results = models.JSONField(default=list, blank=True)  # each {"name", "identity", "readings", "error"}
    refusal = models.TextField(blank=True)

    def __str__(self) -> str:
        return f"connection test of {self.rig}"

    @property
    def is_pending(self) -> bool:
        return not self.ended_at and timezone.now() < self.asked_at + (
            self.PATIENCE if self.started_at else self.PICK_UP
        )

    @property
    def error(self) -> str:
        """Why there are no results."""
        if self.ended_at or self.is_pending:
            return self.refusal
        if self.started_at:
            return f"The worker of the bench {self.rig.bench} began the test but did not finish it."
        return (
            f"No worker answered for the bench {self.rig.bench}. "
            f"On that computer, start one with: labsys worker bench --bench {self.rig.bench}"
        )
