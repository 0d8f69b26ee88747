"""Testing the connection to instruments: what each one says that it is, and what it reads."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from instruments.drivers import Chamber, Driver, Monitor, PowerStage, Scanner
from instruments.drivers.settings import channel_numbers
from instruments.hardware.setups import InstrumentSetup, make_driver
from instruments.rig import RigError
from procedures.channels import describe
from procedures.errors import InputError


class LiveReading(NamedTuple):
    name: str
    value: float | str  # text for a state, and where a sensor gives no reading
    unit: str = ""


@dataclass(frozen=True)
class ConnectionResult:
    name: str
    identity: str = ""
    readings: tuple[LiveReading, ...] = ()
    error: str = ""  # empty if all went well


def test_connection(setups: Sequence[InstrumentSetup]) -> list[ConnectionResult]:
    """Connect to each instrument and return its identity and readings. Nothing is switched on or off.

    It replaces a scanner's scan list and feeds a supply's watchdog, so use it only on instruments that are not in use.
    """
    with ThreadPoolExecutor(max(1, len(setups))) as pool:
        return list(pool.map(_try, setups))


test_connection.__test__ = False  # type: ignore[attr-defined]  # pytest would collect it wherever it is imported


def _try(setup: InstrumentSetup) -> ConnectionResult:
    identity, driver = "", None
    try:
        driver = make_driver(setup)
        identity = driver.identify()
        return ConnectionResult(setup.name, identity, tuple(_readings(driver)))
    except (InputError, RigError) as error:
        return ConnectionResult(setup.name, identity, error=str(error))
    finally:
        if driver:
            driver.close()


def _monitor_readings(monitor: Monitor) -> list[LiveReading]:
    """It only listens: a keep-alive would close the pack's contactors."""
    monitor.wait_for_signals()
    said = monitor.read()
    if said.values and all(map(math.isnan, said.values.values())):
        raise monitor.error("sends none of the chosen signals. If the pack needs a keep-alive to wake, start a run")
    readings = [] if said.stop is None else [LiveReading("Stop request", "raised" if said.stop else "not raised")]
    for channel, value in said.values.items():
        title, unit = describe(channel)
        shown = "stale or invalid" if math.isnan(value) else value if unit else f"{value:.10g}"
        readings.append(LiveReading(title, shown, unit if isinstance(shown, float) else ""))
    return readings


def _readings(driver: Driver) -> list[LiveReading]:
    if isinstance(driver, PowerStage):
        (voltage_v, current_a), is_on = driver.sample()
        return [
            LiveReading("Voltage", voltage_v, "V"),
            LiveReading("Current", current_a, "A"),
            LiveReading("Output", "on" if is_on else "off"),
            *(LiveReading("Alarm", alarm) for alarm in driver.alarms()),
        ]
    if isinstance(driver, Chamber):
        state = driver.state()
        return [
            LiveReading("Temperature", state.temperature_c, "°C"),
            LiveReading("Set-point", state.setpoint_c, "°C"),
            LiveReading("State", "running" if state.running else "not running"),
        ]
    if isinstance(driver, Monitor):
        return _monitor_readings(driver)
    assert isinstance(driver, Scanner)
    settings = driver.settings
    values = driver.scan(settings.sensors())
    channels = [
        *((f"Probe {n}", channel, "°C") for n, channel in enumerate(channel_numbers(settings.probe_channels), 1)),
        ("Ambient", settings.ambient_channel, "°C"),
        *((f"Cell {n}", channel, "V") for n, channel in enumerate(channel_numbers(settings.cell_channels), 1)),
        ("Stop signal", settings.bms_channel, "V"),
    ]
    return [
        LiveReading(f"{name} (channel {channel})", "no reading")
        if math.isnan(values[channel])
        else LiveReading(f"{name} (channel {channel})", values[channel], unit)
        for name, channel, unit in channels
        if channel
    ]
