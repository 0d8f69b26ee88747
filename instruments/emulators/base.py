"""What all emulators share: faults, the log of commands, and a place on the network."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple

from instruments.hardware import InstrumentSetup

HOST = "127.0.0.1"
_LOG_LENGTH = 50_000

# One lock for all emulated state, because benches can share a chamber. It is never held while waiting.
lock = threading.RLock()


class Fault(StrEnum):
    SILENT = "silent"  # a pulled cable: nothing arrives and nothing comes back
    LATE = "late"  # obeys at once, answers after `late_s`
    RUBBISH = "rubbish"  # obeys, and answers nonsense
    DROPPED = "dropped"  # closes its connections, once
    UNREACHABLE = "unreachable"  # closes every connection, new ones too
    REFUSES = "refuses"  # keeps the old value of every number it is given
    STUCK_ON = "stuck-on"  # once on, the output ignores every reason to go off
    FROZEN = "frozen"  # repeats its last measurement
    REVERSED = "reversed"  # measures a negative voltage
    OPEN_THERMOCOUPLE = "open-thermocouple"  # of the first probe
    DRIFT = "drift"  # the chamber warms, whatever its set-point, until it is told to stop
    LATE_ONCE = "late-once"  # one reply comes 2 s late
    LOST_BYTE = "lost-byte"  # one reply loses its first digit
    LOST_ENDING = "lost-ending"  # one reply loses its last byte
    LOST_COMMAND_ENDING = "lost-command-ending"  # one message to the instrument loses its last byte
    OVERHEATED = "overheated"  # the PSB's power stage goes off, but its status still says that it is on
    FROZEN_PROBE = "frozen-probe"  # the first probe repeats its last reading
    HOT_PROBE = "hot-probe"  # the first probe reads 80 °C
    BMS_STOP = "bms-stop"  # the management system raises its stop signal
    BMS_FAULT = "bms-fault"  # the pack on CAN reports a fault
    BMS_LIMIT = "bms-limit"  # it lowers both current limits to C/10
    BMS_STALE = "bms-stale"  # it no longer sends its status message
    BMS_INVALID = "bms-invalid"  # it marks its limits and its cell voltages invalid


ONE_OFF_FAULTS = frozenset({Fault.LATE_ONCE, Fault.LOST_BYTE, Fault.LOST_ENDING, Fault.LOST_COMMAND_ENDING})
LINK_FAULTS = ONE_OFF_FAULTS | {Fault.SILENT, Fault.LATE, Fault.RUBBISH, Fault.DROPPED, Fault.UNREACHABLE}


class Command(NamedTuple):
    time_s: float  # on `time.monotonic`
    instrument: str
    connection: int  # counts up in the order of opening
    text: str
    is_query: bool


class Emulator(ABC):
    driver: ClassVar[str]
    name: ClassVar[str]
    possible_faults: ClassVar[frozenset[Fault]] = LINK_FAULTS
    idle_close_s: float | None = None
    late_s = 3.0
    tick_s = 0.25
    greeting = b""  # sent to each new connection

    def __init__(self) -> None:
        self.port = 0
        self.faults: set[Fault] = set()
        self.connections: set[Any] = set()
        self._log: deque[Command] = deque(maxlen=_LOG_LENGTH)

    def inject(self, fault: Fault) -> None:
        if fault not in self.possible_faults:
            raise ValueError(f"{self.name} cannot have the fault {fault}")
        with lock:
            self.advance()
            if fault is not Fault.DROPPED:
                self.faults.add(fault)
            if fault in (Fault.DROPPED, Fault.UNREACHABLE):
                for connection in list(self.connections):
                    connection.drop()

    def clear(self, fault: Fault | None = None) -> None:
        """End one fault, or all."""
        with lock:
            self.advance()
            self.faults -= {fault} if fault else set(Fault)

    def spend(self, fault: Fault) -> bool:
        """Whether this one-off fault was due. It no longer is."""
        due = fault in self.faults
        self.faults.discard(fault)
        return due

    def leave_as_last_used(self) -> None:  # noqa: B027
        """Take on settings that an earlier user might have left, and that a driver must not inherit."""

    @property
    def log(self) -> list[Command]:
        """The latest commands that arrived."""
        with lock:
            return list(self._log)

    def note(self, connection: int, text: str, is_query: bool) -> None:
        self._log.append(Command(time.monotonic(), self.name, connection, text, is_query))

    def setup(self, **overrides: Any) -> InstrumentSetup:
        settings = {"address": HOST, "port": self.port, **self.settings(), **overrides}
        return InstrumentSetup(self.name, self.driver, settings)

    def split(self, received: bytes) -> tuple[bytes | None, bytes]:
        """The first whole message, if there is one, and the rest."""
        message, ending, rest = received.partition(b"\n")
        return (message, rest) if ending else (None, received)

    def unasked(self, connection: int) -> bytes | None:
        """What it sends by itself at each tick."""
        return None

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """What the driver must be told, apart from the address."""

    @abstractmethod
    def advance(self) -> None:
        """Bring the state up to the present."""

    @abstractmethod
    def answer(self, message: bytes, connection: int) -> bytes | None: ...
