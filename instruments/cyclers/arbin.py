"""Arbin's CTI: binary frames, little-endian. Offsets here count from the start of a frame, as its manual's do."""

import re
import struct
import time
from typing import Any

import numpy as np

from instruments.cyclers.base import CyclerLink, Refused, Row, State, Status
from instruments.cyclers.stream import Stream

_TOKEN = b"\xdd" * 7 + b"\x11"
_TIMEOUT_S = 10.0
# Each a request's code and its reply's.
_LOG_IN = 0xEEAB0001, 0xEEBA0001
_CHANNEL_INFO = 0xEEAB0003, 0xEEBA0003
_ASSIGN = 0xBB210001, 0xBB120001
_START = 0xBB320004, 0xBB230004
_STOP = 0xBB310001, 0xBB130001
_WITH_AUX = 0x400

_WORDS = (
    "idle, transition, charge, discharge, rest, wait, external charge, calibration, unsafe, pulse, internal resistance,"
    " AC impedance, ACI cell, test settings, error, finished, voltmeter, waiting for ACS, pause, empty, idle, start,"
    " running, step transfer, resume, pausing, stopping, next step, online update, memory unsafe, ACR"
)
_STATUS_WORDS = dict(enumerate(_WORDS.split(", ")))
_STATES = {
    **dict.fromkeys(_STATUS_WORDS, State.RUNNING),
    **dict.fromkeys((0, 7, 13, 16, 19, 20), State.FREE),
    **dict.fromkeys((8, 14, 29), State.FAULT),
    15: State.FINISHED,
    18: State.PAUSED,
}
_ANY_REFUSAL = {0x10: "there is no such channel", 0x11: "an operator has the monitor window in use"}
_REFUSALS = {
    _ASSIGN: {
        0x12: "the schedule's name is empty",
        0x13: "it has no schedule of that name",
        0x14: "the channel is running",
        0x15: "the channel is downloading",
        0x16: "a batch file is open",
    },
    _START: {
        0x12: "the channel is running or unsafe",
        0x13: "the channel is not connected",
        0x14: "the schedule does not fit the system",
        0x15: "no schedule is assigned",
        0x16: "the schedule is of another version",
        0x21: "the schedule is still downloading",
        0x22: "its database has a fault",
        0x23: "the test name is not allowed",
        0x26: "its safety check failed",
    },
}
_CYCLE_AND_STEP = re.compile(rb"\[(\d+)\] *(\d+)")


class ArbinLink(CyclerLink):
    make = "arbin"
    title = "Arbin (CTI)"
    default_port = 9031
    schedule_help = "The file's name in MITS Pro, with its ending, such as Capacity.sdx."
    longest_login = 32
    _stream: Stream | None = None

    def read(self) -> list[Status]:
        with self._talking():
            self._connect()
            self._send(_CHANNEL_INFO, struct.pack("<hhI32x", -1, 1, _WITH_AUX))
            return [_status(self._receive(_CHANNEL_INFO)) for _ in range(self._channels)]

    def start(self, channel: str, schedule: str, test_name: str) -> None:
        self.check_names(schedule, test_name)
        index = int(channel) - 1
        self._command(_ASSIGN, struct.pack("<iB400sf144x64x32x", index, 0, schedule.encode("utf-16-le"), 0.0))
        self._command(_START, struct.pack("<144sIH", test_name.encode("utf-16-le"), 1, index))

    def stop(self, channel: str) -> None:
        self._command(_STOP, struct.pack("<IB101x", int(channel) - 1, 0))

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()

    def _connect(self) -> None:
        if self._stream:
            return
        self._stream = Stream(self.endpoint)
        self._send(_LOG_IN, struct.pack("32s32s", self._login.username.encode(), self._login.password.encode()))
        reply = self._receive(_LOG_IN)
        if _unpack("<I", reply, 20)[0] not in (1, 3):  # accepted, or logged in already
            self.close()
            raise Refused("The cycler refused the log-in. It needs a user who is registered in MITS Pro.")
        self._may_control, self._channels = _unpack("<II", reply, 8660)
        self.identity = "Arbin " + reply[28:44].partition(b"\0")[0].decode("latin-1")

    def _command(self, codes: tuple[int, int], arguments: bytes) -> None:
        with self._talking():
            self._connect()
            if not self._may_control:
                raise Refused("The cycler lets this log-in only watch.")
            self._send(codes, arguments)
            result = self._receive(codes)[24]
        if result:
            reason = (_ANY_REFUSAL | _REFUSALS.get(codes, {})).get(result, f"code 0x{result:02X}")
            raise Refused(f"The cycler refused: {reason}.")

    def _send(self, codes: tuple[int, int], arguments: bytes) -> None:
        assert self._stream
        frame = _TOKEN + struct.pack("<III", len(arguments) + 10, codes[0], 0) + arguments  # its size less 12
        self._stream.send(frame + struct.pack("<H", _checksum(frame)))

    def _receive(self, codes: tuple[int, int]) -> bytes:
        assert self._stream
        deadline_s = time.monotonic() + _TIMEOUT_S
        head = self._stream.take(12, deadline_s)
        if head[:8] != _TOKEN or (size := _unpack("<I", head, 8)[0]) < 22:  # a reply gives its whole size
            raise ValueError
        frame = head + self._stream.take(size - 12, deadline_s)
        if _unpack("<I", frame, 12)[0] != codes[1] or _unpack("<H", frame, size - 2)[0] != _checksum(frame[:-2]):
            raise ValueError
        return frame


def _checksum(data: bytes) -> int:
    return int(np.frombuffer(data, np.uint8).sum()) & 0xFFFF


def _unpack(layout: str, frame: bytes, offset: int) -> tuple[Any, ...]:
    try:
        return struct.unpack_from(layout, frame, offset)
    except struct.error:
        raise ValueError from None


def _text(data: bytes) -> str:
    return data.decode("utf-16-le", "replace").partition("\0")[0]


def _status(frame: bytes) -> Status:
    index, code, link_lost = _unpack("<IhB", frame, 24)
    if link_lost:
        return Status(str(index + 1), State.OFFLINE, "no link to the controller")
    test_s, step_s, voltage_v, current_a, _, charge_ah, discharge_ah = _unpack("<ddfffff", frame, 1685)
    voltages, temperatures = _unpack("<HH", frame, 1749)
    probes_c = _unpack(f"<{2 * temperatures}f", frame, 1777 + 8 * voltages)[::2]  # each has its rate of change too
    if code in (2, 3):  # the sign is not documented, so the state decides where it can
        current_a = abs(current_a) if code == 2 else -abs(current_a)
    place = _CYCLE_AND_STEP.search(frame[675:739])
    cycle, step = (int(place[1]), int(place[2])) if place else (0, 0)
    row = Row(test_s, step_s, voltage_v, current_a, cycle, step, charge_ah, discharge_ah, probes_c)
    name, word = _text(frame[431:575]), _STATUS_WORDS.get(code, f"status {code}")
    return Status(str(index + 1), _STATES.get(code, State.OFFLINE), word, name, name, _text(frame[31:431]), row)
