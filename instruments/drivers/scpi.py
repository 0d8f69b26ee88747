"""What the SCPI drivers share: identity, replies, and settings that are read back."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import ClassVar

from instruments.drivers.base import Driver, PowerStage
from instruments.drivers.link import Link
from instruments.drivers.settings import Settings

Value = float | bool | str
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?) ?(?:(k)?[VAW]|s)?")
_IDENTITY = re.compile(r"[^,]*[A-Za-z]{3}[^,]*,[^,]*,.*")  # a maker, and at least two more fields
_SWITCH = {"ON": True, "1": True, "OFF": False, "0": False}
_TIMES = (":DEL", ":WARM", ":TIM", ":RISE", ":FALL")
_LONGEST_ERROR_QUEUE = 32
TRIP_DELAY_S = 0.1  # rides out the overshoot of a change of set-point


def _spelled(value: Value) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return value if isinstance(value, str) else f"{round(value, 5) + 0.0:.5f}".rstrip("0").rstrip(".")


class ScpiDriver(Driver):
    models: ClassVar[tuple[str, ...]]  # one of these is part of the identity

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self.link = Link(self, marker=("*IDN?", _IDENTITY.fullmatch))

    def identify(self) -> str:
        identity = self.link.query("*IDN?")
        if not any(model in identity.upper() for model in self.models):
            self.close()
            raise self.error(f"is no {self.title}: it calls itself {identity[:80]!r}")
        return identity[:200]

    def close(self) -> None:
        self.link.close()

    def send(self, commands: Sequence[str]) -> list[str]:
        """The replies to those of the commands that are queries."""
        replies = []
        for command in commands:
            if command.endswith("?"):
                replies.append(self.link.query(command))
            else:
                self.link.write(command)
        return replies

    def ask(self, question: str) -> str:
        return self.send([question])[0]

    def ask_number(self, question: str) -> float:
        return float(self.number(question, self.ask(question)))

    def number(self, question: str, reply: str) -> Decimal:
        if not (match := _NUMBER.fullmatch(reply.strip())):
            raise self.link.rubbish(question, reply)
        return Decimal(match[1]).scaleb(3 if match[2] else 0)

    def on_or_off(self, question: str, reply: str) -> bool:
        if reply.upper() not in _SWITCH:
            raise self.link.rubbish(question, reply)
        return _SWITCH[reply.upper()]

    def drain_errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < _LONGEST_ERROR_QUEUE:
            reply = self.ask("SYST:ERR?")
            if self.number("SYST:ERR?", reply.partition(",")[0]) == 0:
                break
            errors.append(reply[:80])
        return errors


class ScpiPowerStage(ScpiDriver, PowerStage):
    output: ClassVar[str]  # the header that switches the output
    locks_panel: ClassVar[bool] = False  # if not, anyone may turn a knob while the output is off
    set_value_steps: ClassVar[int] = 10_000  # the resolution of a set value, as steps in the range

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self.confirmed: dict[str, Value] = {}  # what has been read back, and so need not be sent again
        self.ratings = {
            "V": self.settings.max_voltage_v,
            "A": self.settings.max_current_a,
            "W": self.settings.max_power_w,
        }

    def switch(self, on: bool) -> bool:
        if not (on or self.locks_panel):
            self.confirmed.clear()
        self.send([f"{self.output} {_spelled(on)}"])  # by itself, so that it goes out even if nothing comes back
        return self.is_on()

    def is_on(self) -> bool:
        return self.on_or_off(f"{self.output}?", self.ask(f"{self.output}?"))

    def set(self, values: Mapping[str, Value]) -> None:
        """Send, in order, what differs from the confirmed values, and read it back."""
        if refusals := self.try_set(values):
            raise self.error(f"refused {' and '.join(refusals)}")

    def try_set(self, values: Mapping[str, Value]) -> list[str]:
        changes = {header: value for header, value in values.items() if self.confirmed.get(header) != value}
        for header in changes:
            self.confirmed.pop(header, None)
        commands = [f"{header} {_spelled(value)}" for header, value in changes.items()]
        replies = self.send([*commands, *(f"{header}?" for header in changes)])
        refusals = []
        for (header, value), command, reply in zip(changes.items(), commands, replies, strict=True):
            if self._agrees(header, value, reply):
                self.confirmed[header] = value
            else:
                refusals.append(f"{command} (it holds {reply[:20]})")
        return refusals

    def set_bounds(self, bounds: Mapping[str, float], aim: Mapping[str, float]) -> None:
        """Tighten bounds first and widen them last, so that no state on the way lets more current flow."""
        tighter = {key: new for key, new in bounds.items() if abs(new) <= abs(float(self.confirmed.get(key, 0)))}
        self.set({**tighter, **aim, **bounds})

    def _agrees(self, header: str, value: Value, reply: str) -> bool:
        if isinstance(value, bool):
            return self.on_or_off(f"{header}?", reply) == value
        if isinstance(value, str):
            return len(reply) >= min(3, len(value)) and reply.upper()[:3] == value[:3]  # short or long form
        held = self.number(f"{header}?", reply)
        last_digit = min(1000.0 if "k" in reply else 1.0, 10.0 ** int(held.as_tuple().exponent))
        if header.endswith(_TIMES):
            return abs(float(held) - value) <= 0.501 * last_digit
        unit = "V" if header.endswith("VON") else "A" if "CURR" in header else "W" if "POW" in header else "V"
        rating = self.ratings[unit]
        return abs(float(held) - value) <= 0.501 * last_digit + rating / self.set_value_steps


def named_bits(register: int, names: Mapping[int, str]) -> list[str]:
    return [name for bit, name in names.items() if register >> bit & 1]
