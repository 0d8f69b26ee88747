"""What a user types in about an instrument. Only numbers and fixed choices from here ever reach a command."""

import ipaddress
import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from procedures.errors import InputError
from procedures.parameters import About, Declared

_HOST_NAME = re.compile(r"(?=.*[A-Za-z])(?=.{1,253}$)[\w-]{1,63}(\.[\w-]{1,63})*", re.ASCII)
_VISA_RESOURCE = re.compile(r"(USB|GPIB|ASRL|TCPIP)[\w./-]*(::[\w.,-]+)*::(INSTR|SOCKET)", re.ASCII)
_CHANNEL_SPAN = re.compile(r"([1-9]\d\d)(?:[:-]([1-9]\d\d))?", re.ASCII)


def is_visa_resource(address: str) -> bool:
    return _VISA_RESOURCE.fullmatch(address) is not None


def _host(text: str) -> str:
    text = text.strip()
    if _HOST_NAME.fullmatch(text):
        return text.lower()
    try:
        return str(ipaddress.ip_address(text))
    except ValueError:
        raise InputError(f"must be an IP address or a host name, without a port, not {text!r}") from None


def _host_or_resource(text: str) -> str:
    return text.strip() if is_visa_resource(text.strip()) else _host(text)


def channel_numbers(text: str) -> tuple[int, ...]:
    """The channels of a list such as "101:104, 107", in the order given."""
    numbers: list[int] = []
    for part in text.replace(",", " ").split():
        span = _CHANNEL_SPAN.fullmatch(part)
        first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
        if first % 100 == 0 or last < first or first // 100 != last // 100:
            raise InputError(f"must list channels like 101:104, 107, each range within one slot, not {part!r}")
        numbers.extend(range(first, last + 1))
    return tuple(numbers)


def _channel_list(text: str) -> str:
    channel_numbers(text)
    return text.strip()


def _one_channel(number: int) -> int:
    if not 100 < number < 1000 or number % 100 == 0:
        raise InputError(f"must be a slot digit and two channel digits, like 101, not {number}")
    return number


Host = Annotated[str, AfterValidator(_host)]
Range = Annotated[float, Field(gt=0, le=2e6)]
Celsius = Annotated[float, Field(ge=-100, le=400)]
Channel = Annotated[int, AfterValidator(_one_channel)]
ChannelList = Annotated[
    str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value), AfterValidator(_channel_list)
]


class Settings(Declared):
    address: Annotated[Host, About("Address", help="IP address or host name.")]
    port: Annotated[
        Annotated[int, Field(ge=1, le=65535)] | None, About("TCP port", help="Empty takes the instrument's usual port.")
    ] = None


class LineSettings(Settings):
    """For instruments that speak lines of text, over TCP or VISA."""

    address: Annotated[
        str,
        AfterValidator(_host_or_resource),
        About("Address", help="IP address or host name; for USB, GPIB or serial, a VISA resource name."),
    ]
    baud_rate: Annotated[
        Annotated[int, Field(ge=300, le=1_000_000)] | None, About("Baud rate", help="Only for a serial port.")
    ] = None


class PowerSettings(LineSettings):
    max_voltage_v: Annotated[Range, About("Highest voltage", "V", help="From the type plate.")]
    max_current_a: Annotated[
        Range, About("Highest current", "A", help="From the type plate, or less if the cables carry less.")
    ]
    max_power_w: Annotated[Range, About("Highest power", "W", help="From the type plate.")]


class WatchdogSettings(PowerSettings):
    watchdog_s: Annotated[
        int, Field(ge=2, le=10), About("Watchdog time", "s", help="How long a silent host is put up with.")
    ] = 5


class ChamberSettings(Settings):
    min_temperature_c: Annotated[Celsius, About("Lowest temperature", "°C")]
    max_temperature_c: Annotated[Celsius, About("Highest temperature", "°C")]
    after_last_run: Annotated[
        Literal["room-temperature", "stop", "keep"],
        About("When its last run ends", help="Go to 25 °C, stop heating and cooling, or keep the temperature."),
    ] = "room-temperature"

    @model_validator(mode="after")
    def _range_is_in_order(self) -> Self:
        if self.min_temperature_c >= self.max_temperature_c:
            raise InputError("must be above the lowest temperature", field="max_temperature_c")
        return self


class Sensor(NamedTuple):
    """What a scanner's channel measures: a thermocouple of some type, or else a voltage in some range."""

    thermocouple: str = ""
    range_v: int = 0


class ScannerSettings(LineSettings):
    probe_channels: Annotated[
        ChannelList, About("Pilot temperature channels", help="In the order of the probes, like 101:104, 107.")
    ] = ""
    ambient_channel: Annotated[
        Channel | None, About("Ambient temperature channel", help="Empty takes the chamber's own sensor.")
    ] = None
    thermocouple: Annotated[Literal["K", "J", "T"], About("Thermocouple type")] = "K"
    cell_channels: Annotated[ChannelList, About("Cell voltage channels", help="One for each cell, like 201:206.")] = ""
    bms_channel: Annotated[
        Channel | None, About("Stop signal channel", help="A voltage from the battery management system.")
    ] = None
    bms_threshold_v: Annotated[float, Field(gt=0, le=100), About("Stop signal threshold", "V")] = 2.5
    bms_stops_when: Annotated[Literal["high", "low"], About("The signal means stop when it is")] = "high"
    scan_period_s: Annotated[
        float, Field(ge=0.2, le=30), About("Scan period", "s", help="Every scan wears the scanner's relays.")
    ] = 5.0

    def sensors(self) -> dict[int, Sensor]:
        return {channel: sensor for _, channel, sensor in self._uses()}

    def _uses(self) -> list[tuple[str, int, Sensor]]:
        temperature = Sensor(thermocouple=self.thermocouple)
        uses = [("probe_channels", channel, temperature) for channel in channel_numbers(self.probe_channels)]
        uses += [("cell_channels", channel, Sensor(range_v=10)) for channel in channel_numbers(self.cell_channels)]
        if self.ambient_channel:
            uses.append(("ambient_channel", self.ambient_channel, temperature))
        if self.bms_channel:
            uses.append(("bms_channel", self.bms_channel, Sensor(range_v=100)))
        return uses

    @model_validator(mode="after")
    def _each_channel_has_one_use(self) -> Self:
        seen: set[int] = set()
        for key, channel, _ in self._uses():
            if channel in seen:
                raise InputError(f"channel {channel} is used twice", field=key)
            seen.add(channel)
        if not seen:
            raise InputError("name at least one channel to scan", field="probe_channels")
        return self
