"""The registry of instrument drivers: ours, and those of the entry-point group `labsys.drivers`."""

import inspect
import logging
from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points

from instruments.drivers.base import Chamber, Driver, Kind, Monitor, PowerStage, Scanner
from instruments.drivers.can_bms import CanBms
from instruments.drivers.ea_psb import EaPsb
from instruments.drivers.espec import Espec
from instruments.drivers.itech_it6000c import ItechIt6000c
from instruments.drivers.keysight_34970a import Keysight34970a
from instruments.drivers.loads import RigolDl3000, SiglentSdl1000x
from instruments.drivers.maccor import Maccor
from instruments.drivers.rigol_dp800 import RigolDp800
from instruments.drivers.watlow_f4t import WatlowF4t
from procedures.errors import InputError

__all__ = ["Chamber", "Driver", "Kind", "Monitor", "PowerStage", "Scanner", "all_drivers", "get_driver"]

logger = logging.getLogger(__name__)

BUILT_IN: tuple[type[Driver], ...] = (
    EaPsb,
    ItechIt6000c,
    Maccor,
    RigolDl3000,
    SiglentSdl1000x,
    RigolDp800,
    Keysight34970a,
    WatlowF4t,
    Espec,
    CanBms,
)


@cache
def all_drivers() -> Mapping[str, type[Driver]]:
    """Drivers by id. A broken plug-in is logged and left out, so that it cannot take the other rigs down."""
    drivers = {driver.id: driver for driver in BUILT_IN}
    for entry_point in entry_points(group="labsys.drivers"):
        try:
            driver = entry_point.load()
            if not issubclass(driver, PowerStage | Scanner | Chamber | Monitor) or inspect.isabstract(driver):
                raise TypeError("it is not a complete PowerStage, Scanner, Chamber or Monitor")
            if drivers.setdefault(driver.id, driver) is not driver:
                raise ValueError(f"the id {driver.id} is taken")
        except Exception:
            logger.exception("The driver %s cannot be used", entry_point.value)
    return drivers


def get_driver(driver_id: str) -> type[Driver]:
    try:
        return all_drivers()[driver_id]
    except KeyError:
        raise InputError(f"There is no driver {driver_id!r} (known: {', '.join(all_drivers())}).") from None
