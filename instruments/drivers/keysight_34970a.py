"""Keysight 34970A, 34972A and DAQ970A scanners."""

import math
import re
from collections.abc import Iterable, Mapping

from instruments.drivers.base import TIMEOUT_S, Scanner
from instruments.drivers.scpi import ScpiDriver
from instruments.drivers.settings import ScannerSettings, Sensor

_OVERLOAD = 9.8e37
_TIME_PER_CHANNEL_S = 0.1
_RESET_TIMEOUT_S = 5.0
_FULL_FORM = re.compile(r"[+-]\d\.\d{8,}E[+-]\d\d")


def _listed(channels: Iterable[int]) -> str:
    return f"(@{','.join(str(channel) for channel in sorted(channels))})"


class Keysight34970a(ScpiDriver, Scanner):
    id = "keysight-34970a"
    title = "Keysight 34970A / 34972A / DAQ970A"
    default_port = 5025
    settings_model = ScannerSettings
    models = ("3497", "DAQ97")
    _configured: Mapping[int, Sensor] | None = None
    _length = 0  # of a value in the last scan

    def scan(self, sensors: Mapping[int, Sensor]) -> dict[int, float]:
        configured, self._configured = self._configured, None  # whatever goes wrong, the next scan starts afresh
        if configured != sensors:
            self._configure(sensors)
        reply = self.link.query("READ?", timeout_s=TIMEOUT_S + _TIME_PER_CHANNEL_S * len(sensors))
        numbers = [float(self.number("READ?", part)) for part in reply.split(",")]
        # Each value comes with its channel, so a scan list that someone else has changed cannot pass for ours.
        if numbers[1::2] != sorted(sensors):
            raise self.error("scanned other channels than it was told to")
        self._require_whole(reply)
        self._configured = dict(sensors)
        values = (value if abs(value) < _OVERLOAD else math.nan for value in numbers[::2])
        return dict(zip(sorted(sensors), values, strict=False))

    def _require_whole(self, reply: str) -> None:
        """Its values all have one length, so a value that has lost a digit on the way cannot pass for another."""
        values = [value.strip() for value in reply.split(",")[::2]]
        known, self._length = self._length, 0
        length = known or max((len(value) for value in values if _FULL_FORM.fullmatch(value)), default=0)
        if length and any(len(value) != length for value in values):
            raise self.link.rubbish("READ?", reply)
        self._length = length

    def _configure(self, sensors: Mapping[int, Sensor]) -> None:
        self.send(["ABOR", "*RST", "*CLS"])
        self.link.query("*OPC?", timeout_s=_RESET_TIMEOUT_S)
        for sensor in sorted(set(sensors.values())):
            channels = _listed(channel for channel in sensors if sensors[channel] == sensor)
            if sensor.thermocouple:
                self.send(
                    [
                        f"CONF:TEMP TC,{sensor.thermocouple},{channels}",
                        f"UNIT:TEMP C,{channels}",
                        f"SENS:TEMP:TRAN:TC:RJUN:TYPE INT,{channels}",
                        f"SENS:TEMP:TRAN:TC:CHECK ON,{channels}",
                        f"SENS:TEMP:NPLC 1,{channels}",
                    ]
                )
            else:
                self.send([f"CONF:VOLT:DC {sensor.range_v},{channels}"])
        self.send([f"ROUT:SCAN {_listed(sensors)}", "FORM:READ:CHAN ON"])  # last, because CONF undoes both
        if errors := self.drain_errors():
            raise self.error(f"refused its channel set-up: {errors[0]}")
