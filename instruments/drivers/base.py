"""What a driver declares and does. Every method but `close` may raise `RigError`."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar, NamedTuple, TypeVar

from instruments.drivers.settings import (
    ChamberSettings,
    PowerSettings,
    ScannerSettings,
    Sensor,
    Settings,
    WatchdogSettings,
)
from instruments.rig import MonitorReading, RigError, SafetyLimits

logger = logging.getLogger(__name__)

TIMEOUT_S = 1.5
_READING_GAP_S = 1.25  # the longest that a supply goes without a message while all is well
WATCHDOG_EXPIRED = "watchdog expired"  # the one alarm that says nothing about the battery

Returned = TypeVar("Returned")


def with_retry(exchange: Callable[[], Returned]) -> Returned:
    """Do it, and once more if it fails, so that one lost byte or late reply does no harm.

    A driver that has failed opens a fresh connection. The exchange must be safe to repeat.
    """
    try:
        return exchange()
    except RigError as error:
        logger.info("Asking again: %s", error)
        return exchange()


class Kind(StrEnum):
    SUPPLY_AND_LOAD = "supply-and-load"
    LOAD = "load"
    SUPPLY = "supply"
    SCANNER = "scanner"
    CHAMBER = "chamber"
    MONITOR = "monitor"


class Driver(ABC):
    id: ClassVar[str]  # stored with every rig and run, so it never changes
    title: ClassVar[str]
    kind: ClassVar[Kind]
    default_port: ClassVar[int]
    settings_model: ClassVar[type[Settings]]
    watchdog: ClassVar[bool] = False  # confirmed to switch the output off when the host falls silent

    def __init__(self, name: str, settings: Settings) -> None:
        """Opens no connection. `name` is the user's, for messages."""
        self.name = name
        self.settings = settings
        self.before_sending: Callable[[], None] = lambda: None  # its owner may raise here, to silence it at once

    @property
    def endpoint(self) -> tuple[str, int]:
        return self.settings.address, self.settings.port or self.default_port

    @property
    def timeout_s(self) -> float:
        """How long to wait for a reply: short enough to ask again before the watchdog runs out."""
        if isinstance(self.settings, WatchdogSettings):
            return min(TIMEOUT_S, self.settings.watchdog_s - _READING_GAP_S)
        return TIMEOUT_S

    def error(self, text: str) -> RigError:
        return RigError(f"{self.name} {text}.")

    @abstractmethod
    def identify(self) -> str:
        """Text that stays the same for one instrument. Changes nothing."""

    @abstractmethod
    def close(self) -> None:
        """Close the connection without a word to the instrument. The next call opens it again."""


@dataclass(frozen=True)
class Demand:
    """As much current, in one direction, as all three bounds allow. The bounds are magnitudes."""

    charging: bool
    current_a: float
    voltage_v: float  # a ceiling when charging, else a floor
    power_w: float | None = None
    holds_voltage: bool = False  # the voltage is the aim, and the current only a limit


class Measurement(NamedTuple):
    voltage_v: float
    current_a: float  # positive charges


class PowerStage(Driver):
    """A supply, a load, or both in one. What it cannot regulate itself, the rig does by adjusting the current."""

    settings: PowerSettings
    regulates_power = False
    regulates_floor = False
    highest_trip = 1.1  # as a multiple of its range

    @property
    def channel(self) -> int:
        """Which output it is, counted from 1, where several share an address; otherwise 0."""
        return 0

    @property
    def probes(self) -> int:
        """How many temperature probes it reads by itself."""
        return 0

    def probes_c(self) -> tuple[float, ...]:
        """Return a temperature for each of them, NaN without a reading. It raises no `RigError`."""
        return ()

    def regulates_voltage(self, demand: Demand) -> bool:
        return demand.charging or self.regulates_floor

    def needs_break(self, demand: Demand) -> bool:
        """Whether the output must be off while `demand` is programmed."""
        return False

    @abstractmethod
    def arm(self, trips: SafetyLimits) -> None:
        """With the output off, take control, program these trips and the watchdog, and read them back."""

    @abstractmethod
    def program(self, demand: Demand) -> None:
        """Send the set values and read them back. Never switches the output on."""

    @abstractmethod
    def switch(self, on: bool) -> bool:
        """Switch the output, and return whether a query then finds it on. Off must work without `arm`."""

    @abstractmethod
    def is_on(self) -> bool: ...

    @abstractmethod
    def measure(self) -> Measurement: ...

    def sample(self) -> tuple[Measurement, bool]:
        """The measurement and whether the output is on, for drivers that can get both in one round trip."""
        return self.measure(), self.is_on()

    def zero_current(self) -> None:
        """Set the current to zero, for an output that does not go off. It must work without `arm`."""

    def alarms(self) -> list[str]:
        """Why the output is off, as far as the instrument tells."""
        return []

    def release(self) -> None:
        """Give the front panel back."""


class Scanner(Driver):
    kind = Kind.SCANNER
    settings: ScannerSettings

    @abstractmethod
    def scan(self, sensors: Mapping[int, Sensor]) -> dict[int, float]:
        """°C or volts for each channel; NaN for an overload or an open wire."""


class Monitor(Driver):
    """The battery's own management system. It is under test too, so its values never stand in for a meter's."""

    kind = Kind.MONITOR
    channels: tuple[str, ...]  # the keys of each reading's `values`
    has_stop_request = False
    reduces_current = False
    bus = ""  # which one it is on, where several share an address

    @abstractmethod
    def read(self) -> MonitorReading:
        """The latest values, without waiting. A flag that was raised at any time since the last call is raised."""

    @abstractmethod
    def wait_for_signals(self) -> None:
        """Return once each signal has arrived or is overdue."""

    def wake(self) -> None:
        """Begin the keep-alive, if there is one, and wait for the contactors. It lapses unless `read` is called."""

    def announce(self, charging: bool) -> None:
        """Tell the pack which way the current is about to flow."""

    def end_keep_alive(self) -> None:
        """Send nothing more, but go on listening."""


class ChamberState(NamedTuple):
    temperature_c: float
    setpoint_c: float
    running: bool  # towards its set-point, with no alarm of its own


class Chamber(Driver):
    kind = Kind.CHAMBER
    settings: ChamberSettings

    @abstractmethod
    def state(self) -> ChamberState: ...

    @abstractmethod
    def run_at(self, temperature_c: float) -> None:
        """Set the temperature and start. The rig reads both back through `state`."""

    def stop(self) -> None:
        """Stop heating and cooling. The rig reads that back through `state`."""
        raise self.error("cannot be stopped from here")
