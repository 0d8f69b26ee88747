from datetime import timedelta

from django.utils import timezone

from labsys.rigs.models import Calibration, Instrument, Rig
from labsys.rigs.use_cases import save_calibration, save_hardware_rig, save_instrument
from labsys.runs.models import Run
from tests.support import factories

RANGES = {"max_voltage_v": 80, "max_current_a": 200, "max_power_w": 5000}
ACCURATE = {"voltage_reading_pct": 0.1, "current_reading_pct": 0.1}


def admin():
    return factories.user("administrator")


def day(offset):
    return timezone.localdate() + timedelta(days=offset)


def instrument(driver, settings, **fields):
    name = f"Instrument {Instrument.objects.count() + 1}"
    return save_instrument(admin(), Instrument(), **{"name": name, "driver": driver, "settings": settings, **fields})


def supply(address="supply.invalid", driver="ea-psb", **fields):
    return instrument(driver, {"address": address, **RANGES}, **{**ACCURATE, **fields})


def scanner(channels="101", **fields):
    settings = {"address": "scanner.invalid", "probe_channels": channels, "ambient_channel": 120}
    return instrument("keysight-34970a", settings, **{"temperature_error_k": 0.5, **fields})


def chamber():
    return instrument("espec", {"address": "chamber.invalid", "min_temperature_c": -40, "max_temperature_c": 100})


def rig(*instruments, **fields):
    return save_hardware_rig(admin(), Rig(), instruments, name=f"Rig {Rig.objects.count() + 1}", **fields)


def calibrate(instrument, first=-10, last=300):
    fields = {"certificate": f"C{first}", "calibrated_on": day(first), "due_on": day(last)}
    save_calibration(admin(), Calibration(instrument=instrument), **fields)
    return instrument


def occupy(rig):
    run = factories.campaign().runs.get()
    Run.objects.filter(pk=run.pk).update(rig=rig, status="paused")
    return run
