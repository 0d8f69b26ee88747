"""A Maccor's MacNet: JSON on one port, and the binary set-point on the next."""

import json
import struct
import time
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any, Self

from instruments.cyclers import State
from instruments.emulators import network
from instruments.emulators.base import HOST, LINK_FAULTS, Emulator, Fault
from instruments.emulators.bench import ranges_for
from instruments.emulators.cyclers.base import CyclerEmulator
from instruments.emulators.cyclers.channel import Channel, ScheduleStep
from instruments.emulators.sample import Ranges
from instruments.hardware import InstrumentSetup
from procedures.errors import InputError
from procedures.steps import OPEN_CIRCUIT, Mode, Setpoint

Json = dict[str, Any]

# Stat, RF1 and RF2.
_CODES = {State.FREE: (0, 0, 0), State.PAUSED: (3, 30, 192), State.FINISHED: (4, 31, 193), State.FAULT: (5, 29, 253)}
_LIMITS = ("VSafeMax", "VSafeMin", "ISafeChg", "ISafeDis", "PBatSafeChg", "PBatSafeDis")
_RANGE_SHARES = (3e-5, 1e-3, 0.03, 1.0)
_COMMAND_GAP_S = 0.1
_DIRECT = "DirectMode"


@dataclass
class _Output:
    values: dict[str, float] = field(default_factory=dict)  # only those that were in range at the start
    mode: str = "R"
    updated_s: float = 0.0  # on the channels' clock
    commanded_s: float = -inf  # on the real one


class MaccorEmulator(CyclerEmulator):
    """With the fault `refuses` it says OK to each set-point, and ignores it. So it does for a rest sent as JSON."""

    driver = "maccor-direct"
    name = "Maccor"
    possible_faults = LINK_FAULTS | {Fault.REFUSES, Fault.STUCK_ON}

    @cached_property
    def ranges(self) -> Ranges:
        voltage_v, current_a, _ = ranges_for(self.ratings)
        return Ranges(voltage_v, current_a, voltage_v * current_a)

    @cached_property
    def _outputs(self) -> list[_Output]:
        return [_Output() for _ in self.channels]

    @cached_property
    def _limits(self) -> list[dict[str, float]]:
        return [dict.fromkeys(_LIMITS, 0.0) for _ in self.channels]

    def __enter__(self) -> Self:
        self._binary, chosen = _BinaryPort(self), self.port
        while True:
            network.serve(self, chosen)
            try:
                network.serve(self._binary, self.port + 1)
                return self
            except (InputError, OverflowError):
                network.stop(self)
                if chosen:
                    raise

    def __exit__(self, *_: object) -> None:
        network.stop(self._binary)
        network.stop(self)

    def channel_setup(self, number: int) -> InstrumentSetup:
        """Return the instrument that drives a channel, counted from 1."""
        ranges = dict(zip(("max_voltage_v", "max_current_a", "max_power_w"), self.ranges, strict=True))
        settings = {"address": HOST, "port": self.port, "channel": number, "probes": 1, **ranges}
        return InstrumentSetup(f"Maccor channel {number}", self.driver, settings)

    def channel(self, index: int) -> Channel:
        channel, watchdog_s = self.channels[index], self.options.watchdog_s
        expires_s = self._outputs[index].updated_s + watchdog_s
        if watchdog_s and channel.schedule == _DIRECT and channel.state is State.RUNNING and self.clock_s() > expires_s:
            channel.advance(expires_s)
            channel.enter(State.PAUSED)
        return super().channel(index)

    def split(self, received: bytes) -> tuple[bytes | None, bytes]:
        """A request has no ending: it is over when its braces close."""
        text = received.decode("latin-1").lstrip()
        try:
            size = json.JSONDecoder().raw_decode(text)[1]
        except ValueError:
            if not text or (text.startswith("{") and text.count("{") > text.count("}")):
                return None, received
            size = len(text)
        return text[:size].encode("latin-1"), text[size:].encode("latin-1")

    def answer(self, message: bytes, connection: int) -> bytes | None:
        reply: Json = {"jsonrpc": "2.0", "id": None}
        try:
            request = json.loads(message)
            reply["id"], params = request["id"], request["params"]
            function = params["FClass"], params["FNum"]
            self.note(connection, f"{function[0]},{function[1]} {params.get('Chan', '')}".strip(), function[0] != 6)
            if "Chan" in params and function != (4, 1) and self.channel(params["Chan"]).mute:
                return None
            echo = {key: params[key] for key in ("FClass", "FNum", "Chan") if key in params}
            reply["result"] = echo | self._result(function, params, connection)
        except PermissionError:
            reply["error"] = {"code": -32000, "message": "Not logged in"}
        except (ValueError, LookupError, TypeError):
            reply["error"] = {"code": -32602, "message": "Invalid params"}
        return json.dumps(reply).encode() + b"\r\n"

    def _result(self, function: tuple[int, int], params: Json, connection: int) -> Json:
        if function == (8, 1):
            return {"Result": "PASSED" if self.log_in(connection, params["UserID"], params["Password"]) else "FAILED"}
        if not self.admits(connection):
            raise PermissionError
        if function[0] == 1:
            count = len(self.channels)
            return {"SystemID": "EMULATED", "SystemType": 0, "TestChannels": count, "AuxChannels": 2 * count}
        index = params["Chan"]
        if function == (4, 1):
            indexes = range(max(index, 0), len(self.channels))[: min(params["Len"], 128)]
            return {"Len": len(indexes), "Status": [_codes(self.channel(each)) for each in indexes]}
        if function == (6, 10):
            limits = self._limits[index] = {
                key: struct.unpack("f", struct.pack("f", params[key]))[0] for key in _LIMITS
            }
            self.channel(index).safe_v = limits["VSafeMin"], limits["VSafeMax"]
            return dict(limits)
        if function[0] == 6:
            return {"Result": self._command(function[1], index, params) or "OK"}
        return self._query(function, index)

    def _query(self, function: tuple[int, int], index: int) -> Json:
        channel = self.channel(index)
        battery = channel.battery
        match function:
            case (3, 1):
                tops_a = {f"IR{n}{way}": self._top_a(n) for n in (1, 2, 3, 4) for way in ("Chg", "Dis")}
                return {"Vmax": self.ranges.voltage_v, "Vmin": 0.0, **tops_a, **self._limits[index]}
            case (4, 4):
                return {"Len": 2, "AuxValues": [round(battery.voltage_v, 4), round(battery.temperature_c, 2)]}
            case (4, 5):
                return {"Len": 2, "AuxUnit": ["V", "C"]}
            case (4, 6):
                return {"TestName": channel.test_name, "ProcName": channel.schedule}
            case (4, 7):
                return _codes(channel) | {
                    "LastRecNum": channel.logged[channel.test_id],
                    "Cycle": channel.cycle - 1,
                    "Step": channel.step,
                    "TestTime": round(channel.test_time_s, 2),
                    "StepTime": round(channel.step_time_s, 2),
                    "Capacity": channel.step_ah,
                    "Energy": channel.step_wh,
                    "Current": abs(battery.current_a),
                    "Voltage": battery.voltage_v,
                    "TesterTime": self.stamp(channel.clock_s).isoformat(),
                }
        raise LookupError

    def _command(self, number: int, index: int, params: Json) -> str:
        """Return the refusal, if there is one."""
        channel = self.channel(index)
        if number in (2, 7, 11) and channel.state is not State.FREE:
            return "Channel not available"
        if number in (2, 11):
            if not self.has_schedule(params["ProcName"]):
                return "Procedure not found"
            if number == 2:
                self.run(channel, params["ProcName"], params["TestName"])
        elif number == 7:
            self._outputs[index] = _Output(self._in_range(params), params["ChMode"], self.clock_s(), time.monotonic())
            channel.start(params["TestName"], _DIRECT, [ScheduleStep(_setpoint(self._outputs[index]), inf)])
        elif number == 8:
            return self.set_output(index, params, rests=False)
        elif number in (3, 4):
            if channel.state is not (State.RUNNING if number == 3 else State.PAUSED):
                return "Channel not active" if number == 3 else "Channel not suspended"
            self._outputs[index].updated_s = self.clock_s()
            if number == 4 or Fault.STUCK_ON not in self.faults:
                channel.enter(State.PAUSED if number == 3 else State.RUNNING)
        elif number == 5:
            if channel.state is State.RUNNING:
                return "Channel active"
            channel.enter(State.FREE)
        elif number not in (6, 9):
            raise LookupError
        return ""

    def set_output(self, index: int, params: Json, *, rests: bool) -> str:
        channel, output = self.channel(index), self._outputs[index]
        if channel.state is not State.RUNNING or channel.schedule != _DIRECT:
            return "Channel not active in direct mode"
        if time.monotonic() < output.commanded_s + _COMMAND_GAP_S:
            return "Command sent too fast"
        output.updated_s, output.commanded_s = self.clock_s(), time.monotonic()
        if Fault.REFUSES not in self.faults and (rests or params["ChMode"] != "R"):
            output.values |= {key: value for key, value in self._in_range(params).items() if key in output.values}
            output.mode = params["ChMode"]
            channel.steps = [ScheduleStep(_setpoint(output), inf)]
            channel.settle()
        return ""

    def _top_a(self, current_range: int) -> float:
        return self.ranges.current_a * _RANGE_SHARES[current_range - 1]

    def _in_range(self, params: Json) -> dict[str, float]:
        tops = {"Current": self._top_a(params["CurrentRange"]), "Voltage": self.ranges.voltage_v}
        tops["Power"] = self.ranges.power_w
        return {key: params[key] for key, top in tops.items() if 0 <= params[key] <= top}


def _codes(channel: Channel) -> Json:
    state, kind, reason = _CODES.get(channel.state, (2, {1: 1, -1: 2, 0: 4}[channel.direction], 0))
    return {"RF1": kind, "RF2": reason, "Stat": state}


def _setpoint(output: _Output) -> Setpoint:
    current_a, voltage_v = output.values.get("Current", 0.0), output.values.get("Voltage")
    power_w = output.values.get("Power", 1e9)
    if output.mode not in ("C", "D") or not (current_a and power_w):
        return OPEN_CIRCUIT
    if output.mode == "C":
        return Setpoint(Mode.POWER, power_w, None, voltage_v, current_a)
    return Setpoint(Mode.POWER, -power_w, voltage_v, None, current_a)


class _BinaryPort(Emulator):
    """Takes only the set-point, which other clients send here for a rest."""

    driver = MaccorEmulator.driver
    name = "Maccor's binary port"

    def __init__(self, cycler: MaccorEmulator) -> None:
        super().__init__()
        self._cycler = cycler

    def settings(self) -> Json:
        return {}

    def advance(self) -> None:
        """The JSON port keeps the channels up to date."""

    def split(self, received: bytes) -> tuple[bytes | None, bytes]:
        size = 8 + int.from_bytes(received[6:8], "little")
        return (received[:size], received[size:]) if len(received) >= size else (None, received)

    def answer(self, message: bytes, connection: int) -> bytes:
        try:
            *function, index, _, current_a, voltage_v, power_w, _, current_range, mode = struct.unpack(
                "<4H4fBc", message
            )
            params = {"Current": current_a, "Voltage": voltage_v, "Power": power_w, "CurrentRange": current_range}
            params["ChMode"] = mode.decode("latin-1")
            refused = function != [6, 8] or bool(self._cycler.set_output(index, params, rests=True))
        except (struct.error, IndexError):
            refused = True
        return message[:6] + struct.pack("<HH", 2, 2 * refused)
