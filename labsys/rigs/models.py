from typing import Any

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models

from instruments.rig import Capabilities
from labsys.audit.models import Audited
from labsys.celery import SIMULATOR_QUEUE, bench_queue
from labsys.core.models import Stamped


def _amount(name: str) -> "models.FloatField[float | None, float | None]":
    return models.FloatField(name, null=True, blank=True, validators=[MinValueValidator(0.0)])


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
        return f"/instruments/{self.pk}/"

    def frozen(self) -> dict[str, Any]:
        """What a run keeps of this instrument, as JSON."""
        skipped = {"created_at", "updated_at"}
        facts = {f.name: getattr(self, f.name) for f in self._meta.concrete_fields if f.name not in skipped}
        calibration = self.calibrations.order_by("-calibrated_on", "-pk").first()
        return {**facts, "calibration": calibration.frozen() if calibration else None}


class Calibration(Audited, Stamped):
    instrument = models.ForeignKey(Instrument, models.PROTECT, related_name="calibrations")
    certificate = models.CharField("certificate number", max_length=100)
    laboratory = models.CharField("calibration laboratory", max_length=200, blank=True)
    calibrated_on = models.DateField()
    due_on = models.DateField("valid until")
    file = models.FileField("certificate file", upload_to="calibrations", blank=True)

    def __str__(self) -> str:
        return f"calibration {self.certificate}"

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
        return f"/rigs/{self.pk}/"

    @property
    def queue(self) -> str:
        return SIMULATOR_QUEUE if self.simulated else bench_queue(self.bench)

    def capabilities(self) -> Capabilities | None:
        """None for a simulator, which delivers whatever is asked."""
        from instruments.bench import InstrumentSetup, capabilities_of

        if self.simulated:
            return None
        driven = [instrument for instrument in self.instruments.all() if instrument.driver]
        return capabilities_of([InstrumentSetup(i.name, i.driver, i.settings) for i in driven])
