"""Polling slow instruments (scanners, chambers). Each has one thread, shared by all the rigs of a process."""

import logging
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import Any, Generic, TypeVar

from instruments.drivers.base import Chamber, ChamberState, Driver, Scanner, with_retry
from instruments.drivers.settings import ChamberSettings, Sensor
from instruments.rig import ROOM_C, Hazard, RigError

logger = logging.getLogger(__name__)

CHAMBER_PERIOD_S = 2.0
_GRACE_S = 2.0
_RETRY_S = 0.5
_TURN_S = 0.02  # a gap for other threads' commands, even if a scan takes longer than its period
_SETPOINT_TOLERANCE_K = 0.06  # controllers keep one decimal

Value = TypeVar("Value")
Polled = TypeVar("Polled", bound=Driver)
_pollers: dict[Hashable, "Poller[Any, Any]"] = {}
_pollers_lock = threading.Lock()


class Poller(ABC, Generic[Polled, Value]):
    """Reads one instrument in the background, and keeps its latest value.

    Each rig that uses the instrument brings a driver object with its own settings; only the first one is connected.
    """

    def __init__(self, driver: Polled) -> None:
        self.driver = driver
        self.users: tuple[Polled, ...] = ()
        self.talking = threading.Lock()
        self._latest: tuple[Value, float] | None = None  # with the time at which it goes stale
        self._failure = ""  # why the last try gave no value
        self._wake = threading.Event()
        self._thread: threading.Thread | None = None

    @abstractmethod
    def _fetch(self) -> Value: ...

    @abstractmethod
    def _period_s(self) -> float: ...

    def latest(self) -> Value | None:
        """Return the latest value without waiting, or None if it is stale."""
        latest = self._latest
        return latest[0] if latest and time.monotonic() < latest[1] else None

    def greet(self) -> str:
        """Return the instrument's identity, after reading a first value and starting the thread if need be."""
        with self.talking:
            identity = with_retry(self.driver.identify)
            self._refresh()
        self.start()
        return identity

    def start(self) -> None:
        """Keep polling from now on, whether or not the instrument answers."""
        with _pollers_lock:
            if not self._thread:
                self._thread = threading.Thread(target=self._poll, name=f"poll {self.driver.id}", daemon=True)
                self._thread.start()
        self._wake.set()  # the period may be shorter now

    def refresh(self) -> Value:
        """A value of this moment."""
        with self.talking:
            return self._refresh()

    def leave(self, user: Polled) -> None:
        """Remove a user, and stop polling after the last. Nothing is sent, so a chamber goes on running."""
        with _pollers_lock:
            self.users = tuple(other for other in self.users if other is not user)
            if self.users:
                return
            for key in [key for key, poller in _pollers.items() if poller is self]:
                del _pollers[key]
        self._wake.set()
        if not self._thread:
            self.driver.close()

    def _refresh(self) -> Value:
        started_s = time.monotonic()
        value = with_retry(self._fetch)
        now_s = time.monotonic()
        self._latest = value, now_s + self._period_s() + (now_s - started_s) + _GRACE_S
        return value

    def _poll(self) -> None:
        last_s, failing = time.monotonic() if self._latest else -math.inf, False
        while self.users:
            wait_s = last_s + (_RETRY_S if failing else self._period_s()) - time.monotonic()
            if wait_s > 0:
                self._wake.wait(wait_s)
                self._wake.clear()
                continue
            try:
                with self.talking:
                    last_s = time.monotonic()
                    self._refresh()
                failing = False
                time.sleep(_TURN_S)
            except Exception as error:  # the thread must outlive even a driver's bug
                self._failure = str(error)
                if not failing and self.users:
                    logger.warning("%s", error, exc_info=not isinstance(error, RigError))
                last_s, failing = time.monotonic(), True
        self.driver.close()


class ScannerPoller(Poller[Scanner, Mapping[int, float]]):
    """Scans the channels of all its users, at the pace of the fastest."""

    def _fetch(self) -> Mapping[int, float]:
        sensors: dict[int, Sensor] = {}
        for user in self.users:
            sensors |= user.settings.sensors()
        return self.driver.scan(sensors) if sensors else {}

    def _period_s(self) -> float:
        return min((user.settings.scan_period_s for user in self.users), default=0.0)


class ChamberPoller(Poller[Chamber, ChamberState]):
    def _fetch(self) -> ChamberState:
        return self.driver.state()

    def _period_s(self) -> float:
        return CHAMBER_PERIOD_S

    def fault(self, temperature_c: float) -> str:
        """Why the chamber is not holding this temperature, or nothing."""
        if (state := self.latest()) is None:
            return self._failure or f"{self.driver.name} gives no reading."
        if _holds(state, temperature_c) or math.isnan(state.setpoint_c):  # NaN while it is being set
            return ""
        return f"{self.driver.name} should hold {temperature_c:g} °C, but {_doing(state)}."

    def run_at(self, temperature_c: float) -> None:
        if not _holds(self.latest(), temperature_c):
            with_retry(lambda: self._run_at(temperature_c))

    def stop(self) -> None:
        with self.talking:
            with_retry(self.driver.stop)
            if self._refresh().running:
                raise self.driver.error("was told to stop, but is still running")

    def secure(self, hazard: Hazard) -> str:
        """Returns a sentence on what the chamber now does. One that is not running is never started."""
        if hazard is not Hazard.RUNAWAY_CHAMBER:
            with suppress(RigError):  # then it is stopped instead
                if (state := self.refresh()).running:
                    safe_c = hazard.safe_setpoint_c(state.setpoint_c)
                    self.run_at(safe_c)
                    verb = "stays at" if _holds(state, safe_c) else "has been set to"
                    return f"{self.driver.name} {verb} {round(safe_c, 1):g} °C."
        self.stop()
        return f"{self.driver.name} has been stopped."

    def go_to_room_temperature(self) -> bool:
        """Returns whether it had to be told. One that is not running is never started."""
        state = self.refresh()
        if told := state.running and not _holds(state, ROOM_C):
            self.run_at(ROOM_C)
        return told

    def _run_at(self, temperature_c: float) -> None:
        with self.talking:
            self._latest = self._latest and (self._latest[0]._replace(setpoint_c=math.nan), self._latest[1] + _GRACE_S)
            self.driver.run_at(temperature_c)
            state = self._refresh()
        if not _holds(state, temperature_c):
            raise self.driver.error(f"was told to hold {temperature_c:g} °C, but {_doing(state)}")


def _doing(state: ChamberState) -> str:
    return f"is set to {state.setpoint_c:.1f} °C" if state.running else "is not running"


def _holds(state: ChamberState | None, temperature_c: float) -> bool:
    return state is not None and state.running and abs(state.setpoint_c - temperature_c) <= _SETPOINT_TOLERANCE_K


def _join(key: Hashable, user: Driver, make: Callable[[Any], Poller[Any, Any]]) -> Any:
    poller = _pollers[key] = _pollers.get(key) or make(user)
    poller.users += (user,)
    return poller


def join_scanner(scanner: Scanner) -> ScannerPoller:
    key = scanner.id, scanner.endpoint
    sensors = scanner.settings.sensors()
    with _pollers_lock:
        for user in _pollers[key].users if key in _pollers else ():
            for channel, sensor in user.settings.sensors().items():
                if sensors.get(channel, sensor) != sensor:
                    raise scanner.error(f"measures something else on channel {channel} for another rig")
        return _join(key, scanner, ScannerPoller)


def join_chamber(chamber: Chamber) -> ChamberPoller:
    how_to_talk = chamber.settings.model_dump_json(exclude=set(ChamberSettings.model_fields) - {"address"})
    with _pollers_lock:
        return _join((chamber.id, chamber.endpoint, how_to_talk), chamber, ChamberPoller)
