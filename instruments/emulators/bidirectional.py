"""The EA PSB and the ITECH IT6000C."""

import math

from instruments.emulators.base import Fault
from instruments.emulators.sample import Flow, Ranges, Sample
from instruments.emulators.scpi import NOT_REMOTE, OUT_OF_RANGE, PowerEmulator, Refused, on_or_off, register

_EA_SET_VALUES = ("VOLT", "CURR", "SINK:CURR", "POW", "SINK:POW")
_EA_SET_VALUE_STEPS = 26214
_EA_OVER_VOLTAGE, _EA_OVERHEATED = 0, 3


class _Bidirectional(PowerEmulator):
    output = "OUTP"
    remote = False
    _heard_s = 0.0

    def answer(self, message: bytes, connection: int) -> bytes | None:
        self.advance()  # a watchdog that has run out acts before this message can feed it
        self._heard_s = self.sample.now_s()
        return super().answer(message, connection)

    def silent_for_s(self) -> float:
        return self.sample.now_s() - self._heard_s


class EaPsbEmulator(_Bidirectional):
    driver = "ea-psb"
    name = "EA PSB"
    identity = "EA Elektro-Automatik, PSB 10000, {}, V1.0"
    commands_per_message = 5
    switch_words = ("OFF", "ON")
    idle_close_s = 5.0
    possible_faults = PowerEmulator.possible_faults | {Fault.OVERHEATED}

    def __init__(self, sample: Sample, ranges: Ranges) -> None:
        super().__init__(sample, ranges)
        volts, amperes, watts = ranges
        self.declare("VOLT SYST:CONF:UVD", 0, volts)
        self.declare("CURR SINK:CURR", 0, amperes)
        self.declare("POW SINK:POW", 0, watts)
        self.declare("VOLT:PROT", 0, 1.1 * volts, 1.1 * volts)
        self.declare("CURR:PROT SINK:CURR:PROT", 0, 1.1 * amperes, 1.1 * amperes)
        self.declare("POW:PROT SINK:POW:PROT", 0, 1.1 * watts, 1.1 * watts)
        self.declare("VOLT:LIM:LOW", 0, volts)
        for header in _EA_SET_VALUES:
            self.declare(f"{header}:LIM:HIGH", *self.spans[header], self.spans[header][1])
        self.declare("SYST:COMM:MON:TIM", 1, 36_000, 5)
        self.switches["SYST:COMM:MON:ACT"] = False
        for header in ("POW:STAG:AFT:REM", "SYST:CONF:OUTP:REST", "SYST:ALAR:ACT:PFA", "SYST:ALAR:ACT:OTEM"):
            self.declare_choice(header, "AUTO", "OFF")
        self.declare_choice("SYST:CONF:MODE", "UIP", "UIR")
        self.declare_choice("SYST:CONF:UVD:ACT", "NONE", "ALARM")
        self.watchdog_expired = False
        self._spaces_units = False

    def leave_as_last_used(self) -> None:
        """From a smaller battery of a lower voltage."""
        volts = self.sample.voltage_v
        self.numbers |= {"VOLT:PROT": 0.6 * volts, "VOLT:LIM:HIGH": 0.55 * volts}
        self.numbers |= {"VOLT": 0.5 * volts, "VOLT:LIM:LOW": 0.3 * volts}
        self.numbers |= {f"{header}:LIM:HIGH": self.spans[header][1] / 100 for header in _EA_SET_VALUES[1:]}
        self.chosen["SYST:CONF:MODE"] = "UIR"

    def flow(self) -> Flow:
        value = self.numbers
        if _EA_OVERHEATED in self.alarms:
            return Flow(0.0, 0.0, 0.0, 0.0, 0.0)
        return Flow(value["VOLT"], value["CURR"], value["SINK:CURR"], value["POW"], value["SINK:POW"])

    def protect(self) -> None:
        value, voltage_v, current_a = self.numbers, self.sample.voltage_v, self.sample.current_a
        self.trip(
            {
                _EA_OVER_VOLTAGE: voltage_v > value["VOLT:PROT"],
                1: not -value["SINK:CURR:PROT"] <= current_a <= value["CURR:PROT"],
                2: not -value["SINK:POW:PROT"] <= voltage_v * current_a <= value["POW:PROT"],
                5: voltage_v < value["SYST:CONF:UVD"] and self.chosen["SYST:CONF:UVD:ACT"] == "ALARM" and current_a > 0,
            }
        )
        self.alarms |= self._standing_alarms()
        if self.remote and self.switches["SYST:COMM:MON:ACT"] and self.silent_for_s() > value["SYST:COMM:MON:TIM"]:
            self.watchdog_expired = True
            self._leave_remote()

    def _standing_alarms(self) -> set[int]:
        """These act with the output off too, and cannot be acknowledged."""
        causes = {
            _EA_OVER_VOLTAGE: self.sample.voltage_v > self.numbers["VOLT:PROT"],
            _EA_OVERHEATED: Fault.OVERHEATED in self.faults,
        }
        return {bit for bit, stands in causes.items() if stands}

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
        if unit == "W" and abs(value) >= 1000:
            rating, value, unit = rating / 1000, value / 1000, "kW"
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
            self.alarms &= self._standing_alarms()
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
        before = dict(self.numbers)
        super().obey(header, argument)
        value = self.numbers
        if value["VOLT"] < value["VOLT:LIM:LOW"] or any(
            value[name] > value[f"{name}:LIM:HIGH"] * (1 + 1e-9) for name in _EA_SET_VALUES
        ):
            self.numbers = before  # a set value stays within its adjustment limits, and a limit cannot pass it
            self.sample.settle()
            raise Refused(OUT_OF_RANGE)
        if header in _EA_SET_VALUES:
            step = self._range_and_unit(header)[0] / _EA_SET_VALUE_STEPS
            value[header] = min(round(value[header] / step) * step, value[f"{header}:LIM:HIGH"])
            self.sample.settle()


class ItechEmulator(_Bidirectional):
    """The doubtful kind of unit, whose lower voltage limit is no floor; widen `spans["VOLT:LIM:NEG"]` for the other."""

    driver = "itech-it6000c"
    name = "ITECH IT6000C"
    identity = "ITECH Ltd.,IT6000C,{},1.0"
    _ONLY_IN_PRIORITY = {"VOLT:LIM": "CURR", "VOLT:LIM:NEG": "CURR", "CURR:LIM": "VOLT", "CURR:LIM:NEG": "VOLT"}
    # By alarm bit. No source gives the bit of the under-current trip.
    _TRIPS = {
        0: "VOLT:PROT",
        1: "CURR:PROT",
        2: "CURR:PROT",
        3: "POW:PROT",
        4: "POW:PROT",
        5: "VOLT:UND:PROT",
        7: "CURR:UND:PROT",
    }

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
        for header, rating in (("VOLT:PROT", volts), ("CURR:PROT", amperes), ("POW:PROT", watts)):
            self.declare(header, 0, round(1.01 * rating, 6), rating)
        self.declare("CURR:UND:PROT", 0, amperes)
        self.declare("VOLT:UND:PROT:WARM", 0, 60, 60)
        self.declare("OUTP:DEL:RISE OUTP:DEL:FALL", 0, 60)
        self.declare("OUTP:PROT:WDOG:DEL", 1, 3600, 60)
        self.switches |= {"OUTP:PROT:WDOG:STAT": False, "SINK:RES:STAT": False}
        for header in self._TRIPS.values():
            self.switches[f"{header}:STAT"] = False
            self.declare(f"{header}:DEL", 0, 60, 60)
        self._on_since_s = 0.0
        self.declare_choice("FUNC", "VOLT", "CURR")
        self.declare_choice("FUNC:MODE", "FIXED", "LIST")

    def leave_as_last_used(self) -> None:
        self.numbers |= {"POW:PROT": self.ranges.power_w / 100, "CURR:UND:PROT": self.ranges.current_a / 2}
        self.numbers |= {"POW:PROT:DEL": 0.0, "CURR:UND:PROT:DEL": 0.0, "OUTP:DEL:RISE": 30.0, "OUTP:DEL:FALL": 30.0}
        self.switches |= {"POW:PROT:STAT": True, "CURR:UND:PROT:STAT": True, "SINK:RES:STAT": True}
        self.chosen["FUNC:MODE"] = "LIST"

    def switch(self, on: bool) -> None:
        if not self.on:
            self._on_since_s = self.sample.now_s()
        super().switch(on)

    def flow(self) -> Flow:
        value = self.numbers
        if self.sample.now_s() - self._on_since_s < value["OUTP:DEL:RISE"]:
            return Flow(0.0, 0.0, 0.0, 0.0, 0.0)
        powers_w = value["POW:LIM"], -value["POW:LIM:NEG"]
        if self.chosen["FUNC"] == "VOLT":
            return Flow(value["VOLT"], value["CURR:LIM"], -value["CURR:LIM:NEG"], *powers_w)
        if value["CURR"] >= 0:
            return Flow(value["VOLT:LIM"], value["CURR"], 0.0, *powers_w)
        return Flow(value["VOLT:LIM:NEG"], 0.0, -value["CURR"], *powers_w)

    def protect(self) -> None:
        value, enabled = self.numbers, self.switches
        voltage_v, current_a = self.sample.voltage_v, self.sample.current_a
        warm = self.sample.now_s() - self._on_since_s >= value["VOLT:UND:PROT:WARM"]
        exceeded = {
            0: voltage_v > value["VOLT:PROT"],
            1: current_a > value["CURR:PROT"],
            2: -current_a > value["CURR:PROT"],
            3: voltage_v * current_a > value["POW:PROT"],
            4: -voltage_v * current_a > value["POW:PROT"],
            5: voltage_v < value["VOLT:UND:PROT"] and warm,
            7: abs(current_a) < value["CURR:UND:PROT"],
        }
        self.trip(
            {bit: exceeded[bit] and enabled[f"{header}:STAT"] for bit, header in self._TRIPS.items()},
            {bit: value[f"{header}:DEL"] for bit, header in self._TRIPS.items()},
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
