"""An Arbin's CTI port."""

import struct

from instruments.cyclers import State
from instruments.emulators.cyclers.base import CyclerEmulator
from instruments.emulators.cyclers.channel import Channel

_TOKEN = struct.pack("<Q", 0x11DDDDDDDDDDDDDD)
_CODES = {State.FREE: 0, State.PAUSED: 18, State.FINISHED: 15, State.FAULT: 8}
_STEP_KINDS = {1: (2, "Charge"), -1: (3, "Discharge"), 0: (4, "Rest")}
_ASSIGN, _START, _STOP, _SET_VARIABLE = 0xBB210001, 0xBB320004, 0xBB310001, 0xBB150001
_REPLY_CODES = {_ASSIGN: 0xBB120001, _START: 0xBB230004, _STOP: 0xBB130001, _SET_VARIABLE: 0xBB510001}


class ArbinEmulator(CyclerEmulator):
    driver = "arbin"
    name = "Arbin"

    def split(self, received: bytes) -> tuple[bytes | None, bytes]:
        received = received[max(received.find(_TOKEN), 0) :]
        if len(received) < 12 or len(received) < (size := 12 + struct.unpack_from("<I", received, 8)[0]):
            return None, received
        return received[:size], received[size:]

    def answer(self, message: bytes, connection: int) -> bytes | None:
        if len(message) < 22 or sum(message[:-2]) % 65536 != int.from_bytes(message[-2:], "little"):
            return None
        code = struct.unpack_from("<I", message, 12)[0]
        self.note(connection, f"{code:08X}", code not in _REPLY_CODES)
        try:
            if code == 0xEEAB0001:
                return self._log_in(message, connection)
            if not self.admits(connection):
                return None
            if code == 0xEEAB0003:
                return self._channel_info(*struct.unpack_from("<hhI", message, 20))
            return self._command(code, message) if code in _REPLY_CODES else None
        except (struct.error, IndexError):
            return None

    def _log_in(self, message: bytes, connection: int) -> bytes:
        words = (message[start : start + 32].rstrip(b"\0").decode(errors="replace") for start in (20, 52))
        frame = bytearray(8678)
        struct.pack_into("<I4x16s", frame, 20, 1 if self.log_in(connection, *words) else 2, b"EMULATED")
        struct.pack_into("<III", frame, 8656, 1, 1, len(self.channels))
        return _sealed(frame, 0xEEBA0001)

    def _channel_info(self, chosen: int, selection: int, extras: int) -> bytes:
        wanted = {2: State.RUNNING, 3: State.FAULT}.get(selection)
        channels = {index: self.channel(index) for index in (range(len(self.channels)) if chosen == -1 else [chosen])}
        found = [(index, channel) for index, channel in channels.items() if wanted in (None, channel.state)]
        return b"".join(_info(index, channel, bool(extras & 0x400)) for index, channel in found)

    def _command(self, code: int, message: bytes) -> bytes:
        index = struct.unpack_from(*(("<H", message, 168) if code == _START else ("<i", message, 20)))[0]
        result = self._result(code, self.channel(index), message) if 0 <= index < len(self.channels) else 0x10
        frame = bytearray(128)
        struct.pack_into("<iB", frame, 20, -1 if code == _START and not result else index, result)
        return _sealed(frame, _REPLY_CODES[code])

    def _result(self, code: int, channel: Channel, message: bytes) -> int:
        is_busy = channel.state.is_under_way
        if code == _ASSIGN:
            schedule = _text(message[25:425])
            if is_busy or not self.has_schedule(schedule):
                return 0x14 if is_busy else 0x13 if schedule else 0x12
            channel.schedule = schedule
        elif code == _START:
            if is_busy or not channel.schedule:
                return 0x12 if is_busy else 0x15
            self.run(channel, channel.schedule, _text(message[20:164]))
        elif code == _STOP:
            channel.enter(State.FREE)
        elif not is_busy:
            return 0x12
        return 0


def _text(data: bytes) -> str:
    return data.decode("utf-16-le", "replace").partition("\0")[0]


def _info(index: int, channel: Channel, with_aux: bool) -> bytes:
    frame, battery = bytearray(1779 + 16 * with_aux), channel.battery
    code, word = _STEP_KINDS[channel.direction]
    names = channel.schedule.encode("utf-16-le"), channel.test_name.encode("utf-16-le")
    struct.pack_into("<IIhB400s144s", frame, 20, 1, index, _CODES.get(channel.state, code), channel.mute, *names)
    struct.pack_into("64s", frame, 675, f"[{channel.cycle}] {channel.step}: Step_{channel.step}, {word}".encode())
    readings = battery.voltage_v, battery.current_a, battery.voltage_v * battery.current_a
    struct.pack_into(
        "<Hddfffff", frame, 1683, index, channel.test_time_s, channel.step_time_s, *readings, *channel.cycle_ah
    )
    if with_aux:  # one voltage and one temperature, each with its rate of change
        struct.pack_into("<HH24xffff", frame, 1749, 1, 1, battery.voltage_v, 0.0, battery.temperature_c, 0.0)
    return _sealed(frame, 0xEEBA0003)


def _sealed(frame: bytearray, code: int) -> bytes:
    struct.pack_into("<8sII", frame, 0, _TOKEN, len(frame), code)
    struct.pack_into("<H", frame, len(frame) - 2, sum(frame) % 65536)
    return bytes(frame)
