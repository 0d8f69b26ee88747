"""The SCPI that the emulators understand: the short forms that are documented for each instrument, and no others."""

import math
from abc import abstractmethod
from collections import deque
from typing import Any, ClassVar

from instruments.emulators.base import LINK_FAULTS, Emulator, Fault
from instruments.emulators.sample import Flow, Ranges, Sample

UNKNOWN = '-100,"Command error"'
NOT_REMOTE = '-221,"Settings conflict"'
OUT_OF_RANGE = '-222,"Data out of range"'


class Refused(Exception):
    """The argument is the entry for the error queue."""


def on_or_off(argument: str) -> bool:
    if argument not in ("ON", "1", "OFF", "0"):
        raise Refused(UNKNOWN)
    return argument in ("ON", "1")


class ScpiEmulator(Emulator):
    identity: ClassVar[str]  # with a place for the serial number
    no_error: ClassVar[str] = '0,"No error"'
    commands_per_message: ClassVar[int] = 1

    def __init__(self, sample: Sample) -> None:
        super().__init__()
        self.sample = sample
        self.serial_number: str | None = None  # None derives it from the port, so that it survives a restart
        self.errors: deque[str] = deque(maxlen=20)
        self.unknown_commands: deque[str] = deque(maxlen=20)

    def answer(self, message: bytes, connection: int) -> bytes | None:
        self.advance()
        if not message.strip():
            return None
        commands = message.decode("latin-1").strip().split(";")
        if len(commands) > self.commands_per_message:
            commands = [f"(too long) {message!r}"]
        replies = []
        for command in commands:
            header, _, argument = command.strip().lstrip(":").upper().partition(" ")
            self.note(connection, command, header.endswith("?"))
            try:
                if header.endswith("?"):
                    replies.append(self.query(header[:-1]))
                else:
                    self.obey(header, argument.strip())
            except Refused as refusal:
                self.errors.append(refusal.args[0])
                if refusal.args[0] == UNKNOWN:
                    self.unknown_commands.append(command)
        return (";".join(replies) + "\n").encode() if replies else None

    def query(self, header: str) -> str:
        if header == "*IDN":
            return self.identity.format(self.serial_number or f"EMULATED-{self.port}")
        if header == "SYST:ERR":
            return self.errors.popleft() if self.errors else self.no_error
        raise Refused(UNKNOWN)

    @abstractmethod
    def obey(self, header: str, argument: str) -> None: ...


class PowerEmulator(ScpiEmulator):
    possible_faults = LINK_FAULTS | {Fault.REFUSES, Fault.STUCK_ON, Fault.FROZEN, Fault.REVERSED}
    output: ClassVar[str]
    switch_words: ClassVar[tuple[str, str]] = ("0", "1")

    def __init__(self, sample: Sample, ranges: Ranges) -> None:
        super().__init__(sample)
        self.ranges = ranges
        self.on = False
        self.alarms: set[int] = set()
        self.spans: dict[str, tuple[float, float]] = {}  # what each number may be
        self.numbers: dict[str, float] = {}
        self.switches: dict[str, bool] = {}
        self.choices: dict[str, tuple[str, ...]] = {}
        self.chosen: dict[str, str] = {}
        self._measured = (sample.voltage_v, 0.0)
        self._exceeded_since_s: dict[int, float] = {}
        sample.stages.append(self)

    def declare(self, headers: str, lowest: float, highest: float, initial: float = 0.0) -> None:
        for header in headers.split():
            self.spans[header], self.numbers[header] = (lowest, highest), initial

    def declare_choice(self, header: str, *choices: str) -> None:
        self.choices[header], self.chosen[header] = choices, choices[0]

    def settings(self) -> dict[str, Any]:
        return {f"max_{key}": value for key, value in self.ranges._asdict().items()}

    def advance(self) -> None:
        self.sample.advance()

    @abstractmethod
    def flow(self) -> Flow:
        """What the set values ask for while the output is on."""

    def protect(self) -> None:
        """Act on trips and the watchdog. Called after each advance of the battery."""

    def switch(self, on: bool) -> None:
        self.on = (on and not self.alarms) or (self.on and Fault.STUCK_ON in self.faults)

    def trip(self, exceeded: dict[int, bool], delays_s: dict[int, float] | None = None) -> None:
        """Switch off for each alarm bit whose level has been exceeded for its delay."""
        now_s, before = self.sample.now_s(), self._exceeded_since_s
        self._exceeded_since_s = {bit: before.get(bit, now_s) for bit in exceeded if exceeded[bit] and self.on}
        if due := {bit for bit, s in self._exceeded_since_s.items() if now_s - s >= (delays_s or {}).get(bit, 0.0)}:
            self.alarms |= due
            self.switch(False)

    def measured(self) -> tuple[float, float]:
        if Fault.FROZEN not in self.faults:
            voltage_v, current_a = self.sample.measure()
            self._measured = -voltage_v if Fault.REVERSED in self.faults else voltage_v, current_a if self.on else 0.0
        return self._measured

    def spell(self, header: str, value: float) -> str:
        return f"{value:.6f}"

    def query(self, header: str) -> str:
        if header == self.output:
            return self.switch_words[self.on]
        if header in ("MEAS:VOLT", "MEAS:CURR"):
            return self.spell(header, self.measured()[header == "MEAS:CURR"])
        if header in self.numbers:
            return self.spell(header, self.numbers[header])
        if header in self.switches:
            return self.switch_words[self.switches[header]]
        return self.chosen.get(header) or super().query(header)

    def obey(self, header: str, argument: str) -> None:
        if header == self.output:
            self.switch(on_or_off(argument))
        elif header in self.switches:
            self.switches[header] = on_or_off(argument)
        elif header in self.numbers:
            self.numbers[header] = self._accepted(argument, *self.spans[header])
        elif argument in self.choices.get(header, ()):
            self.chosen[header] = argument
        else:
            raise Refused(UNKNOWN)
        self.sample.settle()

    def _accepted(self, argument: str, lowest: float, highest: float) -> float:
        try:
            value = float(argument)
        except ValueError:
            value = math.nan
        if Fault.REFUSES in self.faults or not lowest <= value <= highest:
            raise Refused(OUT_OF_RANGE)  # not clamped: the old value stays
        return value


def register(bits: set[int]) -> str:
    return str(sum(1 << bit for bit in bits))
