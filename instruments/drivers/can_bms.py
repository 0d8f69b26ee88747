"""A battery management system on a CAN bus."""

import math
import re
import sys
import threading
import time
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from instruments.drivers.base import Monitor
from instruments.drivers.can_bus import BusThread, KeepAlive
from instruments.drivers.can_signals import FLAGS, LARGEST_ID, Signal, Use, by_channel
from instruments.drivers.dbc import NEEDS_EXTRA
from instruments.drivers.settings import Host, Settings
from instruments.rig import MonitorReading
from procedures.errors import InputError
from procedures.parameters import About

MOST_SIGNALS = 400
UNATTENDED_S = 15.0  # the keep-alive ends by itself this long after the last reading
SIGNAL_KEYS = ("dbc_name", "dbc_sha256", "signals")  # the settings that come from choosing signals
_OPEN_S = 4.0
_LOOK_S = 0.02
_LINUX = sys.platform == "linux"  # where python-can can turn off the delays of TCP


def _identifier(text: str) -> str:
    digits = text.strip().upper().removeprefix("0X")
    if text.strip() and not (
        re.fullmatch("[0-9A-F]{1,8}", digits) and int(digits, 16) <= (LARGEST_ID, 0x7FF)[len(digits) < 4]
    ):
        raise InputError(f"must be hexadecimal, up to 7FF, or with eight digits up to 1FFFFFFF, not {text!r}")
    return digits


def _frame_data(text: str) -> str:
    try:
        if len(data := bytes.fromhex(text)) <= 8:
            return data.hex(" ").upper()
    except ValueError:
        pass
    raise InputError(f"must be up to eight bytes in hexadecimal, like 01 00 FF, not {text!r}")


FrameData = Annotated[str, AfterValidator(_frame_data)]


class CanSettings(Settings):
    address: Annotated[Host, About("Address", help="Of the socketcand server. Other adapters need none.")] = "localhost"
    interface: Annotated[
        Literal["socketcand", "socketcan", "pcan", "kvaser", "vector", "ixxat", "slcan"],
        About("Adapter", help="A socketcand server on the network, or an adapter on the bench computer."),
    ] = "socketcand"
    channel: Annotated[
        str,
        Field(pattern=r"^[A-Za-z0-9_./-]{1,64}$"),
        About("CAN channel", help="As the adapter names it, like can0, PCAN_USBBUS1 or 0."),
    ] = "can0"
    bit_rate: Annotated[
        int,
        Field(ge=10_000, le=1_000_000),
        About("Bit rate", "bit/s", help="socketcand and socketcan keep the rate that their computer has set."),
    ] = 500_000
    over_limit: Annotated[
        Literal["trip", "reduce"],
        About("When a step needs more than the pack's current limit", help="Trip the run, or reduce the current."),
    ] = "trip"
    keep_alive_id: Annotated[
        str,
        AfterValidator(_identifier),
        About("Keep-alive identifier", help="Hexadecimal; more than three digits make it 29-bit. Empty sends nothing."),
    ] = ""
    keep_alive_data: Annotated[FrameData, About("Keep-alive data", help="Hexadecimal bytes, like 01 00 FF.")] = ""
    keep_alive_charge_data: Annotated[
        FrameData, About("Keep-alive data in a charge", help="Only if the pack needs other bytes for a charge.")
    ] = ""
    keep_alive_period_s: Annotated[float, Field(ge=0.02, le=10), About("Keep-alive period", "s")] = 0.1
    wake_up_s: Annotated[
        float,
        Field(ge=0, le=20),
        About("Wake-up time", "s", help="From the first keep-alive until the contactors have closed."),
    ] = 3.0
    dbc_name: Annotated[str, Field(max_length=255), About("DBC file")] = ""
    dbc_sha256: Annotated[str, Field(pattern=r"^([0-9a-f]{64})?$"), About("SHA-256 of the DBC file")] = ""
    signals: Annotated[tuple[Signal, ...], About("Signals")] = ()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.keep_alive_id and (self.keep_alive_data or self.keep_alive_charge_data):
            raise InputError("the keep-alive has data, so it needs an identifier", field="keep_alive_id")
        if len(self.signals) > MOST_SIGNALS:
            raise InputError(f"at most {MOST_SIGNALS} can be recorded, not {len(self.signals)}", field="signals")
        by_channel(self.signals)
        return self


@dataclass
class _Latest:
    """What has been heard of one signal."""

    channel: str
    signal: Signal
    value: float = math.nan  # the last valid one
    valid_s: float = -math.inf
    heard_s: float = -math.inf
    raised: bool = False
    was_raised: bool = False  # at any time since the last reading

    def take(self, data: bytes, now_s: float) -> None:
        self.heard_s, value = now_s, self.signal.value(data)
        if not math.isnan(value):
            self.value, self.valid_s = value, now_s
            self.raised = self.signal.use in FLAGS and self.signal.is_raised(data)
            self.was_raised |= self.raised

    def is_fresh(self, now_s: float) -> bool:
        return now_s - self.valid_s <= self.signal.max_age_s

    def lapse(self, now_s: float) -> str:
        name, age_s = self.signal.name, self.signal.max_age_s
        if now_s - self.heard_s <= age_s and self.heard_s > self.valid_s:
            return f"{name} is invalid"
        return f"{name} has not arrived" + (f" for more than {age_s:g} s" if self.heard_s > -math.inf else "")


class CanBms(Monitor):
    id = "can-bms"
    title = "Battery management system on CAN"
    default_port = 29536
    settings_model = CanSettings
    settings: CanSettings

    def __init__(self, name: str, settings: CanSettings) -> None:
        super().__init__(name, settings)
        self._signals = by_channel(settings.signals)
        self.channels = tuple(self._signals)
        self.has_stop_request = any(signal.use is Use.STOP for signal in settings.signals)
        self.reduces_current = settings.over_limit == "reduce"
        self.bus = f"{settings.interface} {settings.channel}"
        self._bus: BusThread | None = None
        self._lock = threading.Lock()
        self._latest: list[_Latest] = []
        self._by_frame: dict[tuple[int, bool], list[_Latest]] = {}

    @property
    def endpoint(self) -> tuple[str, int]:
        return super().endpoint if self.settings.interface == "socketcand" else ("localhost", 0)

    def identify(self) -> str:
        """CAN has no question for who is there, so this only says that the bus is open."""
        bus = self._listening()
        if not bus.tried.wait(_OPEN_S) or bus.failure:
            raise self.error(f"cannot be reached on {self.settings.channel}: {bus.failure or 'no answer'}")
        return f"CAN bus {self.settings.channel} ({self.settings.interface})"

    def wait_for_signals(self) -> None:
        self._listening()
        began_s = time.monotonic()
        while any(
            not each.is_fresh(time.monotonic()) and time.monotonic() - began_s < each.signal.max_age_s
            for each in self._latest
        ):
            self._renew()
            time.sleep(_LOOK_S)

    def wake(self) -> None:
        bus, settings = self._listening(), self.settings
        if settings.keep_alive_id and not (bus.keep_alive and bus.keep_alive.until_s > time.monotonic()):
            frame_id, data = settings.keep_alive_id, bytes.fromhex(settings.keep_alive_data)
            until_s = time.monotonic() + settings.wake_up_s + UNATTENDED_S
            bus.keep_alive = KeepAlive(
                int(frame_id, 16), len(frame_id) > 3, data, settings.keep_alive_period_s, until_s
            )
            time.sleep(settings.wake_up_s)
            self.read()  # forgets what was raised only while the pack woke

    def announce(self, charging: bool) -> None:
        settings = self.settings
        self._renew(data=bytes.fromhex(charging and settings.keep_alive_charge_data or settings.keep_alive_data))

    def end_keep_alive(self) -> None:
        with self._lock:
            if self._bus:
                self._bus.keep_alive = None

    def read(self) -> MonitorReading:
        bus = self._listening()
        self._renew()
        with self._lock:
            now_s, latest = time.monotonic(), self._latest
            raised = [each.signal for each in latest if each.was_raised or (each.raised and each.is_fresh(now_s))]
            for each in latest:
                each.was_raised = False
            fresh = [each for each in latest if each.is_fresh(now_s)]
            lapsed = [each for each in latest if not each.is_fresh(now_s)]
            values = dict.fromkeys(self.channels, math.nan)
            values |= {each.channel: each.value for each in fresh if each.heard_s == each.valid_s}
            limits_a = {each.signal.use: each.value for each in fresh}
            lost = [each.lapse(now_s) for each in lapsed if each.signal.required]
            if (alive := bus.keep_alive) and alive.until_s <= now_s:  # only `wake` may close the contactors again
                lost.insert(0, "the keep-alive has lapsed")
        stop: bool | None = any(signal.use is Use.STOP for signal in raised)
        if not (stop or (self.has_stop_request and all(each.signal.use is not Use.STOP for each in lapsed))):
            stop = None
        if len(lost) > 2:
            lost[2:] = [f"and {len(lost) - 2} more"]
        return MonitorReading(
            values=values,
            stop=stop,
            fault=", ".join(signal.name for signal in raised if signal.use is Use.FAULT),
            lost=", ".join(lost) + (f" ({bus.failure})" if lost and bus.failure else ""),
            charge_limit_a=limits_a.get(Use.CHARGE_LIMIT, math.inf),
            discharge_limit_a=limits_a.get(Use.DISCHARGE_LIMIT, math.inf),
            reduces_current=self.reduces_current,
        )

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus:
            bus.close()

    def _listening(self) -> BusThread:
        if self._bus is None:
            if not find_spec("can"):
                raise self.error(f"{NEEDS_EXTRA} on the bench computer")
            self._latest = [_Latest(channel, signal) for channel, signal in self._signals.items()]
            self._by_frame = {}
            for each in self._latest:
                self._by_frame.setdefault((each.signal.frame_id, each.signal.extended), []).append(each)
            # Early enough that a dropped connection lets no signal go stale.
            silence_s = min((signal.max_age_s for signal in self.settings.signals), default=3.0) / 2
            self._bus = BusThread(self._bus_options(), silence_s, self._take)
        return self._bus

    def _bus_options(self) -> dict[str, Any]:
        settings = self.settings
        options: dict[str, Any] = {"interface": settings.interface, "channel": settings.channel}
        if settings.interface == "socketcand":
            return options | {"host": settings.address, "port": settings.port or self.default_port, "tcp_tune": _LINUX}
        if settings.interface == "socketcan":
            return options | {"fd": True}  # receives classic frames too
        channel = int(settings.channel) if settings.channel.isdigit() else settings.channel
        return options | {"channel": channel, "bitrate": settings.bit_rate}

    def _take(self, frame_id: int, extended: bool, data: bytes) -> None:
        if found := [each for each in self._by_frame.get((frame_id, extended), ()) if each.signal.is_in(data)]:
            with self._lock:
                for each in found:
                    each.take(data, time.monotonic())

    def _renew(self, **changes: Any) -> None:
        with self._lock:
            if self._bus and (alive := self._bus.keep_alive) and alive.until_s > time.monotonic():
                self._bus.keep_alive = alive._replace(until_s=time.monotonic() + UNATTENDED_S, **changes)
