"""ESPEC chambers with a controller of the P300 family."""

import re

from instruments.drivers.base import Chamber, ChamberState
from instruments.drivers.link import Link
from instruments.drivers.settings import ChamberSettings, Settings

_PAUSE_AFTER_QUERY_S = 0.2
_PAUSE_AFTER_SETTING_S = 0.5
_TEMPERATURES = re.compile(r"([+-]?\d+\.?\d*), *([+-]?\d+\.?\d*), *[+-]?[\d.]+, *[+-]?[\d.]+")
_TYPE = re.compile(r"(?:[A-Z]\w*, *){1,2}([A-Z][^,]*), *(\d+\.?\d*)")
_SAME_K = 1.0
_MONITOR = re.compile(r"([+-]?\d+\.?\d*),(?:[^,]*,)? *([A-Z][A-Z ]*), *(\d+)")


class Espec(Chamber):
    id = "espec"
    title = "ESPEC (P300 family)"
    default_port = 57732
    settings_model = ChamberSettings

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self._link = Link(self, ending="\r\n")

    def identify(self) -> str:
        controller, highest_c = self._ask("TYPE?", _TYPE)  # it tells no serial number, so the address stands in
        firmware = self._link.query("ROM?", pause_s=_PAUSE_AFTER_QUERY_S)
        place = f"{self.endpoint[0]} port {self.endpoint[1]}"
        return f"ESPEC chamber at {place}, {controller[:40]}, up to {highest_c} °C, {firmware[:40]}"

    def close(self) -> None:
        self._link.close()

    def state(self) -> ChamberState:
        temperature, setpoint = self._ask("TEMP?", _TEMPERATURES)
        again, mode, alarms = self._ask("MON?", _MONITOR)
        if abs(float(again) - float(temperature)) > _SAME_K:  # one of the two has lost a digit, or it is moving fast
            third, _ = self._ask("TEMP?", _TEMPERATURES)
            temperature = sorted((temperature, again, third), key=float)[1]
        return ChamberState(float(temperature), float(setpoint), mode == "CONSTANT" and not int(alarms))

    def run_at(self, temperature_c: float) -> None:
        _, mode, alarms = self._ask("MON?", _MONITOR)
        if int(alarms):
            raise self.error("has an alarm; see its front panel")
        if mode not in ("OFF", "STANDBY", "CONSTANT"):
            raise self.error(f"is in the mode {mode[:20]}; end its program at the front panel")
        self._command(f"TEMP, S{temperature_c:.1f}")
        if mode != "CONSTANT":
            self._command("MODE,CONSTANT")

    def stop(self) -> None:
        self._command("MODE,STANDBY")

    def _ask(self, question: str, shape: re.Pattern[str]) -> tuple[str, ...]:
        reply = self._link.query(question, pause_s=_PAUSE_AFTER_QUERY_S)
        if not (match := shape.fullmatch(reply)):
            raise self._link.rubbish(question, reply)
        return match.groups()

    def _command(self, command: str) -> None:
        reply = self._link.query(command, pause_s=_PAUSE_AFTER_SETTING_S)
        if reply.startswith("NA:"):
            raise self.error(f"refused {command}: {reply[3:60]}")
        if not reply.startswith("OK:"):
            raise self._link.rubbish(command, reply)
