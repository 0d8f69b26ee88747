"""Which sets of instruments make a rig, and what that rig can do. Nothing here connects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from instruments.drivers import Chamber, Driver, Kind, Monitor, PowerStage, Scanner, get_driver
from instruments.drivers.settings import channel_numbers
from instruments.rig import Capabilities
from procedures.errors import InputError


@dataclass(frozen=True)
class InstrumentSetup:
    name: str  # the user's name for it; appears in messages only
    driver: str  # a driver's id
    settings: Mapping[str, Any]  # plain values for the driver's `settings_model`


def make_driver(setup: InstrumentSetup) -> Driver:
    driver = get_driver(setup.driver)
    try:
        return driver(setup.name, driver.settings_model.parse(setup.settings))
    except InputError as error:
        raise InputError(f"{setup.name}: {error}", field=error.field) from None


@dataclass(frozen=True)
class Instruments:
    supply: PowerStage
    load: PowerStage  # the same as `supply` where one instrument does both
    scanner: Scanner | None
    chamber: Chamber | None
    in_order: tuple[Driver, ...]
    monitor: Monitor | None = None

    def capabilities(self) -> Capabilities:
        supply, load = self.supply.settings, self.load.settings
        scanner = self.scanner.settings if self.scanner else None
        chamber = self.chamber.settings if self.chamber else None
        return Capabilities(
            max_voltage_v=min(supply.max_voltage_v, load.max_voltage_v),
            max_discharge_current_a=load.max_current_a,
            max_charge_current_a=supply.max_current_a,
            max_discharge_power_w=load.max_power_w,
            max_charge_power_w=supply.max_power_w,
            chamber_range_c=(chamber.min_temperature_c, chamber.max_temperature_c) if chamber else None,
            probes=(len(channel_numbers(scanner.probe_channels)) if scanner else 0) + self.load.probes,
            cell_voltages=len(channel_numbers(scanner.cell_channels)) if scanner else 0,
            bms_signal=bool(scanner and scanner.bms_channel or self.monitor and self.monitor.has_stop_request),
            watchdog=self.supply.watchdog and self.load.watchdog,
        )


def assemble(setups: Sequence[InstrumentSetup]) -> Instruments:
    """Make the drivers and sort them by their job. Raise `InputError` for a set that makes no rig."""
    drivers = tuple(make_driver(setup) for setup in setups)
    by_endpoint: dict[tuple[str, int], Driver] = {}
    for driver in drivers:
        if (other := by_endpoint.setdefault(driver.endpoint, driver)) is not driver:
            raise InputError(f"{other.name} and {driver.name} have the same address and port.")
    stages = [driver for driver in drivers if isinstance(driver, PowerStage)]
    supplies = [stage for stage in stages if stage.kind is not Kind.LOAD]
    loads = [stage for stage in stages if stage.kind is not Kind.SUPPLY]
    if len(supplies) != 1 or len(loads) != 1:
        found = ", ".join(f"{stage.name} ({stage.kind})" for stage in stages) or "none of these"
        raise InputError(f"A rig needs either one bidirectional supply, or one load and one supply. It has {found}.")
    scanners = [driver for driver in drivers if isinstance(driver, Scanner)]
    chambers = [driver for driver in drivers if isinstance(driver, Chamber)]
    if len(scanners) > 1 or len(chambers) > 1:
        raise InputError(f"A rig can have only one {'scanner' if len(scanners) > 1 else 'chamber'}.")
    monitors = [driver for driver in drivers if isinstance(driver, Monitor)]
    if len(monitors) > 1:
        raise InputError("A rig can have only one battery management system.")
    if (monitor := next(iter(monitors), None)) and not monitor.channels:
        raise InputError(f"{monitor.name} has no signals yet. Choose them on its page.")
    scanner, chamber = next(iter(scanners), None), next(iter(chambers), None)
    return Instruments(supplies[0], loads[0], scanner, chamber, drivers, monitor)


def capabilities_of(setups: Sequence[InstrumentSetup]) -> Capabilities:
    """Return what a rig of these instruments can do. Raise `InputError` for a set that makes no rig."""
    return assemble(setups).capabilities()
