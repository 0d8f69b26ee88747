"""Climate chambers: a Watlow F4T, in Modbus written out by hand so that it checks the library, and an ESPEC."""

import re
import struct
from collections.abc import Callable
from typing import Any

from instruments.emulators.base import LINK_FAULTS, Emulator, Fault
from instruments.rig import ROOM_C

_LOWEST_C, _HIGHEST_C = -40.0, 100.0
_READ, _WRITE = 3, 16
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS = 1, 2


class ChamberEmulator(Emulator):
    possible_faults = LINK_FAULTS | {Fault.DRIFT, Fault.REFUSES}

    def __init__(self, rate_k_per_s: float, now_s: Callable[[], float]) -> None:
        super().__init__()
        self.rate_k_per_s = rate_k_per_s
        self.temperature_c = self.setpoint_c = ROOM_C
        self.running = False
        self._stopped = False  # by a command, which takes the power even from a heater that is stuck on
        self._now_s, self._time_s = now_s, now_s()

    def leave_as_last_used(self) -> None:
        self.setpoint_c = 85.0

    def start(self, running: bool) -> None:
        self.running, self._stopped = running, not running

    def holds_setpoint(self) -> bool:
        return self.running

    def settings(self) -> dict[str, Any]:
        return {"min_temperature_c": _LOWEST_C, "max_temperature_c": _HIGHEST_C}

    def advance(self) -> None:
        now_s = self._now_s()
        most_k, self._time_s = self.rate_k_per_s * (now_s - self._time_s), now_s
        target_c = self.setpoint_c if self.holds_setpoint() else ROOM_C
        if Fault.DRIFT in self.faults and not self._stopped:
            target_c = _HIGHEST_C
        self.temperature_c += max(-most_k, min(most_k, target_c - self.temperature_c))

    def accept(self, setpoint_c: float) -> bool:
        if accepted := Fault.REFUSES not in self.faults and _LOWEST_C - 0.01 <= setpoint_c <= _HIGHEST_C + 0.01:
            self.setpoint_c = setpoint_c
        return accepted


class WatlowF4tEmulator(ChamberEmulator):
    """Event output 1 starts it. The attributes are its front panel."""

    driver = "watlow-f4t"
    name = "Watlow F4T"
    fahrenheit = False
    low_word_first = True
    profile_running = False
    part_number = "F4T11EAA21G8001"
    loop_mode = 10  # 10 auto, 54 manual, 62 off
    limit_tripped = False  # of the limit controller in slot 5

    def leave_as_last_used(self) -> None:
        super().leave_as_last_used()
        self.loop_mode = 62

    def holds_setpoint(self) -> bool:
        return self.running and self.loop_mode == 10 and not self.limit_tripped

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "start_event": 1}

    def split(self, received: bytes) -> tuple[bytes | None, bytes]:
        end = 6 + int.from_bytes(received[4:6], "big")
        return (received[:end], received[end:]) if len(received) >= end else (None, received)

    def answer(self, message: bytes, connection: int) -> bytes | None:
        if len(message) < 12:
            return None
        self.advance()
        transaction, _, _, unit, function, first, count = struct.unpack(">HHHBBHH", message[:12])
        registers = self._registers()
        if function not in (_READ, _WRITE) or (function == _WRITE and len(message) != 13 + 2 * count):
            body = bytes([function | 0x80, _ILLEGAL_FUNCTION])
        elif not all(first + offset in registers for offset in range(count)):
            body = bytes([function | 0x80, _ILLEGAL_ADDRESS])
        elif function == _READ:
            self.note(connection, f"read {first}", True)
            body = struct.pack(f">BB{count}H", function, 2 * count, *(registers[first + n] for n in range(count)))
        else:
            words = struct.unpack(f">{count}H", message[13:])
            self.note(connection, f"write {first} {' '.join(f'{word:04X}' for word in words)}", False)
            self._write(first, words)
            body = message[7:12]
        return struct.pack(">HHHB", transaction, 0, len(body) + 1, unit) + body

    def _registers(self) -> dict[int, int]:
        registers = {
            **dict(enumerate(self.part_number.encode(), 16)),
            2730: self.loop_mode,
            11490: 28 if self.limit_tripped else 61,
            11504: 32 if self.limit_tripped else 1667,
            11528: 61,
            6730: 30 if self.fahrenheit else 15,
            16568: 149 if self.profile_running else 62,
            16594: 63 if self.running else 62,
        }
        for first, celsius in ((2782, self.setpoint_c), (2820, self.temperature_c), (27586, self.temperature_c)):
            words = struct.unpack(">HH", struct.pack(">f", celsius * 9 / 5 + 32 if self.fahrenheit else celsius))
            registers[first], registers[first + 1] = words[::-1] if self.low_word_first else words
        return registers

    def _write(self, first: int, words: tuple[int, ...]) -> None:
        if first == 16594:
            self.start(words == (63,))
        elif first == 2730:
            self.loop_mode, self._stopped = words[0], words[0] == 62
        elif first == 2782 and len(words) == 2:
            [value] = struct.unpack(">f", struct.pack(">HH", *(words[::-1] if self.low_word_first else words)))
            self.accept((value - 32) * 5 / 9 if self.fahrenheit else value)


class EspecEmulator(ChamberEmulator):
    driver = "espec"
    name = "ESPEC chamber"
    alarms = 0
    controller = "P-300"

    def answer(self, message: bytes, connection: int) -> bytes | None:
        if not message.endswith(b"\r"):
            return None
        self.advance()
        command = message.decode("latin-1").strip()
        self.note(connection, command, command.endswith("?"))
        return f"{self._reply(command)}\r\n".encode("latin-1")

    def _reply(self, command: str) -> str:
        mode = "CONSTANT" if self.running else "STANDBY"
        if command == "MON?":
            return f"{self.temperature_c:.1f},,{mode},{self.alarms}"
        if command == "TEMP?":
            return f"{self.temperature_c:.1f},{self.setpoint_c:.1f},{_HIGHEST_C:.1f},{_LOWEST_C:.1f}"
        if command == "TYPE?":
            return f"T,{self.controller},{_HIGHEST_C:.1f}"
        if command == "ROM?":
            return "EMULATED 1.00"
        if command == "MODE?":
            return mode
        if command in ("MODE,CONSTANT", "MODE,STANDBY", "MODE,OFF"):
            self.start(command == "MODE,CONSTANT")
            return f"OK:{command}"
        if setting := re.fullmatch(r"TEMP, ?S(-?\d+\.\d)", command):
            return f"OK:{command}" if self.accept(float(setting[1])) else "NA:DATA OUT OF RANGE"
        return "NA:COMMAND ERR"
