"""The EA PSB and the ITECH IT6000C."""

import math
import time

from instruments.emulators.sample import Flow, Ranges, Sample
from instruments.emulators.scpi import NOT_REMOTE, PowerEmulator, Refused, on_or_off, register

_EA_SET_VALUE_STEPS = 26214


class _Bidirectional(PowerEmulator):
    output = "OUTP"
    remote = False
    _heard_s = 0.0

    def answer(self, message: bytes, connection: int) -> bytes | None:
        self.advance()  # a watchdog that has run out acts before this message can feed it
        self._heard_s = time.monotonic()
        return super().answer(message, connection)

    def silent_for_s(self) -> float:
        return time.monotonic() - self._heard_s


class EaPsbEmulator(_Bidirectional):
    driver = "ea-psb"
    name = "EA PSB"
    identity = "EA Elektro-Automatik, PSB 10000, {}, V1.0"
    commands_per_message = 5
    switch_words = ("OFF", "ON")
    idle_close_s = 5.0

    def __init__(self, sample: Sample, ranges: Ranges) -> None:
        super().__init__(sample, ranges)
        volts, amperes, watts = ranges
        self.declare("VOLT SYST:CONF:UVD", 0, volts)
        self.declare("CURR SINK:CURR", 0, amperes)
        self.declare("POW SINK:POW", 0, watts)
        self.declare("VOLT:PROT", 0, 1.1 * volts, 1.1 * volts)
        self.declare("CURR:PROT SINK:CURR:PROT", 0, 1.1 * amperes, 1.1 * amperes)
        self.declare("POW:PROT SINK:POW:PROT", 0, 1.1 * watts, 1.1 * watts)
        self.declare("SYST:COMM:MON:TIM", 1, 36_000, 5)
        self.switches["SYST:COMM:MON:ACT"] = False
        for header in ("POW:STAG:AFT:REM", "SYST:CONF:OUTP:REST", "SYST:ALAR:ACT:PFA", "SYST:ALAR:ACT:OTEM"):
            self.declare_choice(header, "AUTO", "OFF")
        self.declare_choice("SYST:CONF:MODE", "UIP", "UIR")
        self.declare_choice("SYST:CONF:UVD:ACT", "NONE", "ALARM")
        self.watchdog_expired = False
        self._spaces_units = False

    def flow(self) -> Flow:
        value = self.numbers
        return Flow(value["VOLT"], value["CURR"], value["SINK:CURR"], value["POW"], value["SINK:POW"])

    def protect(self) -> None:
        value, voltage_v, current_a = self.numbers, self.sample.voltage_v, self.sample.current_a
        self.trip(
            {
                0: voltage_v > value["VOLT:PROT"],
                1: not -value["SINK:CURR:PROT"] <= current_a <= value["CURR:PROT"],
                2: not -value["SINK:POW:PROT"] <= voltage_v * current_a <= value["POW:PROT"],
                5: voltage_v < value["SYST:CONF:UVD"] and self.chosen["SYST:CONF:UVD:ACT"] == "ALARM" and current_a > 0,
            }
        )
        if self.remote and self.switches["SYST:COMM:MON:ACT"] and self.silent_for_s() > value["SYST:COMM:MON:TIM"]:
            self.watchdog_expired = True
            self._leave_remote()

    def _leave_remote(self) -> None:
        self.remote = False
        if self.chosen["POW:STAG:AFT:REM"] == "OFF":
            self.switch(False)

    def _range_and_unit(self, header: str) -> tuple[float, str]:
        if "CURR" in header:
            return self.ranges.current_a, "A"
        return (self.ranges.power_w, "W") if "POW" in header else (self.ranges.voltage_v, "V")

    def spell(self, header: str, value: float) -> str:
        if header == "SYST:COMM:MON:TIM":
            return f"{value:.0f}"
        rating, unit = self._range_and_unit(header)
        self._spaces_units = not self._spaces_units  # both forms occur in the field
        decimals = max(0, 4 - math.floor(math.log10(rating)))
        return f"{value:.{decimals}f}{' ' * self._spaces_units}{unit}"

    def query(self, header: str) -> str:
        if header == "MEAS:ARR":
            voltage_v, current_a = self.measured()
            values = {"VOLT": voltage_v, "CURR": current_a, "POW": voltage_v * current_a}
            return ", ".join(self.spell(*item) for item in values.items())
        if header in ("SYST:NOM:VOLT", "SYST:NOM:CURR", "SYST:NOM:POW"):
            return self.spell(header, self._range_and_unit(header)[0])
        if header == "SYST:LOCK:OWN":
            return "REMOTE" if self.remote else "NONE"
        if header == "STAT:QUES:COND":
            return register(self.alarms | {bit for bit, is_set in ((10, self.remote), (11, self.on)) if is_set})
        if header == "STAT:OPER:COND":
            states = (7, self.watchdog_expired), (12, self.sample.current_a < 0)
            return register({bit for bit, is_set in states if is_set})
        if header == "SYST:ERR":
            self.alarms.clear()
        return super().query(header)

    def obey(self, header: str, argument: str) -> None:
        if header == "SYST:LOCK":
            if on_or_off(argument):
                self.remote, self.watchdog_expired = True, False
            elif self.remote:
                self._leave_remote()
            return
        if not self.remote:
            raise Refused(NOT_REMOTE)
        super().obey(header, argument)
        if header in ("VOLT", "CURR", "SINK:CURR", "POW", "SINK:POW"):
            step = self._range_and_unit(header)[0] / _EA_SET_VALUE_STEPS
            self.numbers[header] = round(self.numbers[header] / step) * step
            self.sample.settle()


class ItechEmulator(_Bidirectional):
    """The doubtful kind of unit, whose lower voltage limit is no floor; widen `spans["VOLT:LIM:NEG"]` for the other."""

    driver = "itech-it6000c"
    name = "ITECH IT6000C"
    identity = "ITECH Ltd.,IT6000C,{},1.0"
    _ONLY_IN_PRIORITY = {"VOLT:LIM": "CURR", "VOLT:LIM:NEG": "CURR", "CURR:LIM": "VOLT", "CURR:LIM:NEG": "VOLT"}

    def __init__(self, sample: Sample, ranges: Ranges) -> None:
        super().__init__(sample, ranges)
        volts, amperes, watts = ranges
        self.declare("VOLT VOLT:LIM VOLT:UND:PROT", 0, volts)
        self.declare("VOLT:LIM:NEG", 0, 0.2)
        self.declare("CURR", -amperes, amperes)
        self.declare("CURR:LIM", 0, amperes)
        self.declare("CURR:LIM:NEG", -amperes, 0)
        self.declare("POW:LIM", 0, watts)
        self.declare("POW:LIM:NEG", -watts, 0)
        self.declare("VOLT:PROT", 0, 1.1 * volts)
        self.declare("CURR:PROT", 0, 1.1 * amperes)
        self.declare("OUTP:PROT:WDOG:DEL", 1, 3600, 60)
        for header in ("VOLT:PROT", "CURR:PROT", "VOLT:UND:PROT", "OUTP:PROT:WDOG"):
            self.switches[f"{header}:STAT"] = False
        self.declare_choice("FUNC", "VOLT", "CURR")
        self.declare_choice("FUNC:MODE", "FIXED")

    def flow(self) -> Flow:
        value = self.numbers
        powers_w = value["POW:LIM"], -value["POW:LIM:NEG"]
        if self.chosen["FUNC"] == "VOLT":
            return Flow(value["VOLT"], value["CURR:LIM"], -value["CURR:LIM:NEG"], *powers_w)
        if value["CURR"] >= 0:
            return Flow(value["VOLT:LIM"], value["CURR"], 0.0, *powers_w)
        return Flow(value["VOLT:LIM:NEG"], 0.0, -value["CURR"], *powers_w)

    def protect(self) -> None:
        value, enabled = self.numbers, self.switches
        voltage_v, current_a = self.sample.voltage_v, self.sample.current_a
        self.trip(
            {
                0: enabled["VOLT:PROT:STAT"] and voltage_v > value["VOLT:PROT"],
                1: enabled["CURR:PROT:STAT"] and current_a > value["CURR:PROT"],
                2: enabled["CURR:PROT:STAT"] and -current_a > value["CURR:PROT"],
                5: enabled["VOLT:UND:PROT:STAT"] and voltage_v < value["VOLT:UND:PROT"],
            }
        )
        if enabled["OUTP:PROT:WDOG:STAT"] and self.silent_for_s() > value["OUTP:PROT:WDOG:DEL"]:
            self.switch(False)

    def query(self, header: str) -> str:
        return register(self.alarms) if header == "STAT:QUES:COND" else super().query(header)

    def obey(self, header: str, argument: str) -> None:
        if header in ("SYST:REM", "SYST:LOC"):
            self.remote = header == "SYST:REM"
        elif not self.remote or self._ONLY_IN_PRIORITY.get(header) not in (None, self.chosen["FUNC"]):
            raise Refused(NOT_REMOTE)
        elif header == "OUTP:PROT:CLE":
            self.alarms.clear()
        else:
            if header == "FUNC" and argument != self.chosen["FUNC"]:
                self.numbers |= {"VOLT:LIM": self.numbers["VOLT"], "CURR:LIM": abs(self.numbers["CURR"])}
            super().obey(header, argument)
