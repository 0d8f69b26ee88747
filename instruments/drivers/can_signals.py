"""The signals that are read from a CAN bus: where each lies in its frame, and what it means for a run."""

import math
import re
import struct
from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated, Self

from pydantic import Field, model_validator

from procedures import channels
from procedures.errors import InputError
from procedures.parameters import About, Declared
from procedures.recording import BMS_STOP

LARGEST_ID = 0x1FFFFFFF
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,128}$")]

# A DBC file's spelling of a unit: the ending of the channel's name, and the factor to that unit.
_UNITS = {
    **{ending: (ending, 1.0) for ending in ("v", "a", "w", "ah", "wh", "ohm", "s")},
    **{f"m{ending}": (ending, 1e-3) for ending in ("v", "a", "ah", "s")},
    **{f"k{ending}": (ending, 1e3) for ending in ("w", "wh", "ohm")},
    **dict.fromkeys(("volt", "volts"), ("v", 1.0)),
    **dict.fromkeys(("amp", "amps", "ampere"), ("a", 1.0)),
    **dict.fromkeys(("°c", "degc", "℃", "c", "celsius", "ºc"), ("c", 1.0)),
    **dict.fromkeys(("%", "percent"), ("pct", 1.0)),
}


class Use(StrEnum):
    RECORD = "record"
    VOLTAGE = "voltage"
    CURRENT = "current"
    STOP = "stop"
    FAULT = "fault"
    CHARGE_LIMIT = "charge-limit"
    DISCHARGE_LIMIT = "discharge-limit"


USE_TITLES = {
    Use.RECORD: "Only recorded",
    Use.VOLTAGE: "Pack voltage",
    Use.CURRENT: "Pack current",
    Use.STOP: "Stop request",
    Use.FAULT: "Fault",
    Use.CHARGE_LIMIT: "Charge current limit",
    Use.DISCHARGE_LIMIT: "Discharge current limit",
}
FIXED_CHANNELS = {
    Use.VOLTAGE: channels.BMS_VOLTAGE,
    Use.CURRENT: channels.BMS_CURRENT,
    Use.CHARGE_LIMIT: channels.BMS_CHARGE_LIMIT,
    Use.DISCHARGE_LIMIT: channels.BMS_DISCHARGE_LIMIT,
}
FLAGS = (Use.STOP, Use.FAULT)
LIMITS = (Use.CHARGE_LIMIT, Use.DISCHARGE_LIMIT)


class Bits(Declared):
    """A place in a frame, counted as in a DBC file."""

    name: Annotated[Name, About("Name")]
    start: Annotated[int, Field(ge=0, le=511), About("Start bit")]
    length: Annotated[int, Field(ge=1, le=64), About("Length")]
    big_endian: Annotated[bool, About("Big-endian")] = False
    signed: Annotated[bool, About("Signed")] = False

    def read(self, data: bytes) -> int | None:
        """None if the frame is too short."""
        # A big-endian signal starts at its highest bit, and a byte's bits are counted from its lowest.
        end = (self.start ^ 7 if self.big_endian else self.start) + self.length
        if end > 8 * len(data):
            return None
        if self.big_endian:
            raw = int.from_bytes(data, "big") >> 8 * len(data) - end
        else:
            raw = int.from_bytes(data, "little") >> self.start
        raw &= (1 << self.length) - 1
        return raw - (1 << self.length) if self.signed and raw >> self.length - 1 else raw


class Condition(Bits):
    """Another signal of the same frame, which must have one of these raw values."""

    values: Annotated[tuple[int, ...], Field(min_length=1), About("Values")]

    def holds(self, data: bytes) -> bool:
        return self.read(data) in self.values


class Signal(Bits):
    message: Annotated[Name, About("Message")]
    frame_id: Annotated[int, Field(ge=0, le=LARGEST_ID), About("Identifier")]
    extended: Annotated[bool, About("29-bit identifier")] = False
    is_float: Annotated[bool, About("Floating-point")] = False
    scale: Annotated[float, About("Factor")] = 1.0
    offset: Annotated[float, About("Offset")] = 0.0
    unit: Annotated[str, Field(max_length=40), About("Unit")] = ""
    minimum: Annotated[float | None, About("Lowest valid value")] = None
    maximum: Annotated[float | None, About("Highest valid value")] = None
    pages: Annotated[tuple[Condition, ...], About("Multiplexers")] = ()

    use: Annotated[Use, About("Use")] = Use.RECORD
    raised_at: Annotated[tuple[int, ...], About("Raw values that raise it")] = ()  # none: any but 0
    positive_discharges: Annotated[bool, About("Positive current discharges")] = False
    invalid_at: Annotated[tuple[int, ...], About("Raw values that mean invalid")] = ()
    valid_if: Annotated[Condition | None, About("Validity flag")] = None
    max_age_s: Annotated[float, Field(ge=0.5, le=60), About("Longest age", "s")] = 3.0
    required: Annotated[bool, About("Trips when stale or invalid")] = True

    @model_validator(mode="after")
    def _fits_its_use(self) -> Self:
        if self.is_float and (self.signed or self.length not in (32, 64)):
            raise InputError(f"{self.name} is floating-point, so it must be unsigned and have 32 or 64 bits")
        wanted = FIXED_CHANNELS.get(self.use, "").rpartition("_")[2]
        if wanted and self.unit and self._stored_unit()[0] != wanted:
            what = f"{USE_TITLES[self.use].lower()} in {channels.UNIT_ENDINGS[wanted]}"
            raise InputError(f"{self.name} is in {self.unit}, so it is no {what}", field="use")
        if not self.required and self.use in (*FLAGS, *LIMITS):
            raise InputError("a stop request, a fault or a limit always trips when it is lost", field="required")
        lowest = -(1 << self.length - 1) if self.signed else 0
        for key in ("raised_at", "invalid_at"):
            if beyond := [raw for raw in getattr(self, key) if not 0 <= raw - lowest < 1 << self.length]:
                span = f"{lowest} to {lowest + (1 << self.length) - 1}"
                raise InputError(f"{self.name} is never {beyond[0]}: its raw values are {span}", field=key)
        return self

    @property
    def key(self) -> str:
        return f"{self.message}.{self.name}"

    def is_in(self, data: bytes) -> bool:
        return all(page.holds(data) for page in self.pages)

    def value(self, data: bytes) -> float:
        """In the unit of its channel. NaN if the frame marks it invalid, or it is outside its range."""
        raw = self.read(data)
        if raw is None or raw in self.invalid_at or (self.valid_if and not self.valid_if.holds(data)):
            return math.nan
        number = raw
        if self.is_float:
            [number] = struct.unpack(">f" if self.length == 32 else ">d", raw.to_bytes(self.length // 8, "big"))
        value, slack = number * self.scale + self.offset, abs(self.scale) * 1e-6
        low, high = -1e15 if self.minimum is None else self.minimum, 1e15 if self.maximum is None else self.maximum
        if not low - slack <= value <= high + slack:
            return math.nan
        value = round(value * self._stored_unit()[1], 9)
        if self.use in LIMITS:  # makers differ on the sign of a limit
            return abs(value)
        return 0.0 - value if self.use is Use.CURRENT and self.positive_discharges else value

    def is_raised(self, data: bytes) -> bool:
        raw = self.read(data)
        return raw in self.raised_at if self.raised_at else bool(raw)

    def channel_names(self) -> tuple[str, str]:
        """Its own name, and a longer one in case that is taken."""
        ending = self._stored_unit()[0]
        short, long = (_channel(name, ending) for name in (self.name, f"{self.message}_{self.name}"))
        return short, long

    def _stored_unit(self) -> tuple[str, float]:
        return _UNITS.get(self.unit.replace(" ", "").lower(), ("", 1.0))


def _channel(name: str, ending: str) -> str:
    words = re.sub(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[A-Z0-9])(?=[A-Z][a-z])", "_", name).lower().replace("_", " ").split()
    if words[:1] == ["bms"] and len(words) > 1:
        del words[0]
    if not ending and (not words or words[-1] in channels.UNIT_ENDINGS):
        ending = "value"  # or "Relay_A" would be read as amperes
    return channels.BMS_PREFIX + "_".join(filter(None, [*words, ending]))


def by_channel(signals: Sequence[Signal]) -> dict[str, Signal]:
    """The channel that each signal is stored in. Raises `InputError` if two would share one."""
    found: dict[str, Signal] = {}
    reserved = {BMS_STOP, *FIXED_CHANNELS.values()}
    for signal in signals:
        if channel := FIXED_CHANNELS.get(signal.use):
            if other := found.get(channel):
                raise InputError(f"{other.name} is already the {USE_TITLES[signal.use].lower()}", field="signals")
        elif not (channel := next((n for n in signal.channel_names() if n not in reserved and n not in found), "")):
            raise InputError(f"{signal.key} would be stored under the name of another signal", field="signals")
        found[channel] = signal
    return found
