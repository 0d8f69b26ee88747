"""A Keysight 34972A with three cards: temperatures and the stop signal on the first, cells on the others."""

import re
from typing import Any

from instruments.emulators.base import LINK_FAULTS, Fault
from instruments.emulators.sample import Sample
from instruments.emulators.scpi import OUT_OF_RANGE, UNKNOWN, Refused, ScpiEmulator, on_or_off

_OVERLOAD = 9.9e37
_HOT_C = 80.0
_NOISE_K, _NOISE_V = 0.005, 1e-5
_PROBES = range(101, 119)
_BMS, _AMBIENT = 119, 120
_CELLS = (*range(201, 221), *range(301, 321))
_CHANNEL_SETTINGS = ("UNIT:TEMP", "SENS:TEMP:TRAN:TC:RJUN:TYPE", "SENS:TEMP:TRAN:TC:CHECK", "SENS:TEMP:NPLC")


class ScannerEmulator(ScpiEmulator):
    driver = "keysight-34970a"
    name = "Keysight scanner"
    identity = "Agilent Technologies,34972A,{},1.0"
    no_error = '+0,"No error"'
    possible_faults = LINK_FAULTS | {Fault.OPEN_THERMOCOUPLE, Fault.FROZEN_PROBE, Fault.HOT_PROBE, Fault.BMS_STOP}

    def __init__(self, sample: Sample, scan_period_s: float) -> None:
        super().__init__(sample)
        self.scan_period_s = scan_period_s
        self.probe_c: float | None = None  # what the first probe is held at, in place of the battery's temperature
        self._first_probe_c: float | None = None  # as last scanned
        self._scan_list: list[int] = []
        self._ranges_v: dict[int, float | None] = {}  # None for a thermocouple
        self._with_channels = False

    def settings(self) -> dict[str, Any]:
        probes, cells = len(self.sample.probes_c()), len(self.sample.cells_v())
        settings = {
            "probe_channels": _spans([_PROBES[:probes]]),
            "ambient_channel": _AMBIENT,
            "cell_channels": _spans([_CELLS[:cells][:20], _CELLS[20:cells]]) if cells <= len(_CELLS) else "",
            "bms_channel": _BMS,
            "scan_period_s": self.scan_period_s,
        }
        return {key: value for key, value in settings.items() if value}

    def advance(self) -> None:
        self.sample.advance()

    def query(self, header: str) -> str:
        if header == "*OPC":
            return "1"
        if header != "READ":
            return super().query(header)
        sample, temperatures_c = self.sample, self._temperatures_c()
        cells_v = (sample.noisy(cell_v, _NOISE_V) for cell_v in sample.cells_v())
        stop = sample.bms_stop() or Fault.BMS_STOP in self.faults
        voltages_v = {_BMS: 5.0 * stop, **dict(zip(_CELLS, cells_v, strict=False))}
        fields = []
        for channel in sorted(self._scan_list):
            if (range_v := self._ranges_v.get(channel)) is None:
                value = temperatures_c.get(channel, _OVERLOAD)
            elif abs(value := voltages_v.get(channel, 0.0)) > 1.2 * range_v:
                value = _OVERLOAD
            fields.append(f"{value:+.8E},{channel}" if self._with_channels else f"{value:+.8E}")
        return ",".join(fields)

    def _temperatures_c(self) -> dict[int, float]:
        sample, first = self.sample, _PROBES[0]
        true_c = {_AMBIENT: sample.ambient_c(), **dict(zip(_PROBES, sample.probes_c(), strict=False))}
        if (held_c := _HOT_C if Fault.HOT_PROBE in self.faults else self.probe_c) is not None:
            true_c[first] = held_c
        read_c = {channel: round(sample.noisy(value, _NOISE_K), 4) for channel, value in true_c.items()}
        if Fault.FROZEN_PROBE in self.faults and self._first_probe_c is not None:
            read_c[first] = self._first_probe_c
        self._first_probe_c = read_c.get(first)
        if Fault.OPEN_THERMOCOUPLE in self.faults:
            read_c.pop(first, None)
        return read_c

    def clear(self, fault: Fault | None = None) -> None:
        super().clear(fault)
        if fault in (None, Fault.HOT_PROBE):
            self.probe_c = None

    def obey(self, header: str, argument: str) -> None:
        if header == "*RST":
            self._scan_list, self._ranges_v, self._with_channels = [], {}, False
        elif header == "*CLS":
            self.errors.clear()
        elif header == "FORM:READ:CHAN":
            self._with_channels = on_or_off(argument)
        elif header == "ROUT:SCAN":
            self._scan_list = _channels(argument)
        elif header in ("CONF:TEMP", "CONF:VOLT:DC"):
            if not (setting := re.match(r"TC,[KJT]," if header == "CONF:TEMP" else r"(\d+),", argument)):
                raise Refused(UNKNOWN)
            self._scan_list, self._with_channels = _channels(argument), False
            self._ranges_v |= dict.fromkeys(self._scan_list, float(setting[1]) if setting.groups() else None)
        elif header in _CHANNEL_SETTINGS:
            _channels(argument)
        elif header != "ABOR":
            raise Refused(UNKNOWN)


def _spans(cards: list[Any]) -> str:
    return ", ".join(f"{card[0]}:{card[-1]}" if len(card) > 1 else str(card[0]) for card in cards if card)


def _channels(argument: str) -> list[int]:
    if not (listed := re.search(r"\(@(\d{3}(?:,\d{3})*)\)$", argument)):
        raise Refused(UNKNOWN)
    channels = [int(channel) for channel in listed[1].split(",")]
    if not all(1 <= channel // 100 <= 3 and 1 <= channel % 100 <= 20 for channel in channels):
        raise Refused(OUT_OF_RANGE)
    return channels
