"""A pack's management system behind a socketcand server. It packs its frames by hand, apart from the driver."""

import re
import struct
import time
from collections import deque
from typing import Any

from instruments.drivers.dbc import read_dbc
from instruments.emulators.base import Emulator, Fault
from instruments.emulators.sample import Sample

KEEP_ALIVE_ID = 0x300
VOLTAGE_GAIN = 1.002  # its meters are a little off, as a real pack's are
CURRENT_OFFSET_A = 0.05
_CELLS_ID = 0x18FF2000
_MOST_CELLS = 96
_PAGES_A_TICK = 8
_KEEP_ALIVE_S = 1.0
_HANDSHAKE_S = 0.15  # python-can wants the last "< ok >" to arrive alone
_NOT_AVAILABLE = 0xFFFF
_SEND = re.compile(r"send ([0-9A-Fa-f]{1,8}) [0-8]((?: [0-9A-Fa-f]{1,2}){0,8})")

_DBC = """VERSION "An emulated pack"

BS_:

BU_: Pack Bench

BO_ 256 Measurements: 8 Pack
 SG_ PackVoltage : 7|32@0+ (0.001,0) [0|2000] "V" Bench
 SG_ PackCurrent : 39|32@0- (0.001,0) [-20000|20000] "A" Bench

BO_ 257 Status: 7 Pack
 SG_ StopRequest : 0|1@1+ (1,0) [0|1] "" Bench
 SG_ Fault : 1|1@1+ (1,0) [0|1] "" Bench
 SG_ ContactorsClosed : 2|1@1+ (1,0) [0|1] "" Bench
 SG_ Temperature : 8|16@1- (0.1,0) [-100|200] "degC" Bench
 SG_ ChargeLimit : 24|16@1+ (0.1,0) [0|6553.4] "A" Bench
 SG_ DischargeLimit : 40|16@1+ (0.1,0) [0|6553.4] "A" Bench

BO_ 2566856704 Cells: 4 Pack
 SG_ Page M : 0|8@1+ (1,0) [0|255] "" Bench
{cells}

BO_ 768 KeepAlive: 1 Bench
 SG_ Mode : 0|8@1+ (1,0) [0|2] "" Pack

CM_ SG_ 256 PackCurrent "Positive discharges.";
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 10000;
BA_ "GenMsgCycleTime" BO_ 256 100;
BA_ "GenMsgCycleTime" BO_ 257 100;
BA_ "GenMsgCycleTime" BO_ 2566856704 100;
VAL_ 257 ChargeLimit 65535 "Not available" ;
VAL_ 257 DischargeLimit 65535 "Not available" ;
VAL_ 768 Mode 0 "Standby" 1 "Discharge" 2 "Charge" ;
{flags}
"""
_USES: dict[str, dict[str, Any]] = {
    "PackVoltage": {"use": "voltage"},
    "PackCurrent": {"use": "current", "positive_discharges": True},
    "StopRequest": {"use": "stop"},
    "Fault": {"use": "fault"},
    "ChargeLimit": {"use": "charge-limit"},
    "DischargeLimit": {"use": "discharge-limit"},
}


class PackEmulator(Emulator):
    """Its contactors are closed only while keep-alives arrive."""

    driver = "can-bms"
    name = "Emulated pack"
    possible_faults = frozenset(
        {Fault.SILENT, Fault.RUBBISH, Fault.DROPPED, Fault.UNREACHABLE}
        | {Fault.BMS_STOP, Fault.BMS_FAULT, Fault.BMS_LIMIT, Fault.BMS_STALE, Fault.BMS_INVALID}
    )
    greeting = b"< hi >"
    tick_s = 0.1

    def __init__(self, sample: Sample, limit_a: float, capacity_ah: float) -> None:
        super().__init__()
        self.charge_limit_a = self.discharge_limit_a = limit_a
        self.keep_alives: deque[tuple[float, bytes]] = deque(maxlen=10_000)  # on `time.monotonic`
        self._sample, self._low_limit_a = sample, capacity_ah / 10
        self._cells = min(sample.battery.cells, _MOST_CELLS)
        self._raw_from_s: dict[int, float] = {}
        self._next_pages: dict[int, int] = {}
        sample.contactors_closed, sample.managed = False, True

    def dbc(self) -> str:
        cells, flags = [], []
        for page in range(self._cells):
            name = f"CellVoltage{page + 1}"
            cells.append(f' SG_ {name} m{page} : 8|16@1+ (1,0) [0|65535] "mV" Bench')
            cells.append(f' SG_ {name}_Valid m{page} : 24|1@1+ (1,0) [0|1] "" Bench')
            flags.append(f'VAL_ 2566856704 {name}_Valid 0 "Invalid" 1 "Valid" ;')
        return _DBC.format(cells="\n".join(cells), flags="\n".join(flags))

    def settings(self) -> dict[str, Any]:
        signals = [
            signal.model_dump(mode="json", exclude_defaults=True) | _USES.get(signal.name, {})
            for signal in (offer.signal for offer in read_dbc(self.dbc()).values())
            if signal.name not in ("Page", "Mode") and not signal.name.endswith("_Valid")
        ]
        keep_alive = {"keep_alive_id": f"{KEEP_ALIVE_ID:X}", "keep_alive_data": "01", "keep_alive_charge_data": "02"}
        return {**keep_alive, "wake_up_s": 0.5, "signals": signals}

    def split(self, received: bytes) -> tuple[bytes | None, bytes]:
        message, ending, rest = received.partition(b">")
        return (message, rest) if ending else (None, received)

    def advance(self) -> None:
        sample = self._sample
        sample.advance()
        heard_s, data = self.keep_alives[-1] if self.keep_alives else (0.0, b"")
        closed = data[:1] in (b"\x01", b"\x02") and time.monotonic() - heard_s < _KEEP_ALIVE_S
        if closed != sample.contactors_closed:
            sample.contactors_closed = closed
            sample.settle()

    def answer(self, message: bytes, connection: int) -> bytes | None:
        text = message.decode(errors="replace").strip("< \r\n")
        self.note(connection, text, False)
        if sent := _SEND.fullmatch(text):
            if int(sent[1], 16) == KEEP_ALIVE_ID:
                self.keep_alives.append((time.monotonic(), bytes(int(byte, 16) for byte in sent[2].split())))
            return None
        if text == "rawmode":
            self._raw_from_s[connection] = time.monotonic() + _HANDSHAKE_S
        return b"< ok >" if text in ("open can0", "rawmode") else b"< error unknown command >"

    def unasked(self, connection: int) -> bytes | None:
        if time.monotonic() < self._raw_from_s.get(connection, float("inf")):
            return None
        frames = [("100", self._measurements())]
        if Fault.BMS_STALE not in self.faults:
            frames.append(("101", self._status()))
        first, cells_v = self._next_pages.get(connection, 0), self._sample.cells_v()
        pages = range(first, min(first + _PAGES_A_TICK, self._cells))
        self._next_pages[connection] = pages.stop % self._cells
        for page in pages:
            cell_mv, valid = min(max(round(cells_v[page] * 1000), 0), 0xFFFF), Fault.BMS_INVALID not in self.faults
            frames.append((f"{_CELLS_ID:08X}", struct.pack("<BHB", page, cell_mv, valid)))
        return "".join(f"< frame {id_} {time.time():.6f} {data.hex().upper()} >" for id_, data in frames).encode()

    def _measurements(self) -> bytes:
        voltage_v, current_a = self._sample.voltage_v * VOLTAGE_GAIN, self._sample.current_a + CURRENT_OFFSET_A
        return struct.pack(">Ii", max(round(voltage_v * 1000), 0), round(-current_a * 1000))

    def _status(self) -> bytes:
        sample, faults = self._sample, self.faults
        stop = sample.bms_stop() or Fault.BMS_STOP in faults
        flags = stop | (Fault.BMS_FAULT in faults) << 1 | sample.contactors_closed << 2
        limits_a = (
            [self._low_limit_a] * 2 if Fault.BMS_LIMIT in faults else [self.charge_limit_a, self.discharge_limit_a]
        )
        limits = [_NOT_AVAILABLE if Fault.BMS_INVALID in faults else min(round(a * 10), 0xFFFE) for a in limits_a]
        return struct.pack("<BhHH", flags, round(sample.battery.temperature_c * 10), *limits)
