"""Electronic loads, and the supply that goes with them."""

from typing import ClassVar

from instruments.emulators.sample import Flow, Ranges, Sample
from instruments.emulators.scpi import PowerEmulator


class _Load(PowerEmulator):
    level: ClassVar[str]
    current_range: ClassVar[str]
    constant_current: ClassVar[str]
    sense: ClassVar[str]
    von: ClassVar[str]  # it sinks only above this voltage

    def __init__(self, sample: Sample, ranges: Ranges) -> None:
        super().__init__(sample, ranges)
        self.declare(f"{self.level} {self.current_range}", 0, ranges.current_a)
        self.declare_choice("FUNC", self.constant_current)
        self.declare(self.von, 0, ranges.voltage_v)
        self.switches[self.sense] = False

    def leave_as_last_used(self) -> None:
        self.numbers[self.von] = min(1.05 * self.sample.voltage_v, self.ranges.voltage_v)
        self.switches[self.sense] = True

    def floor_v(self) -> float:
        return self.numbers[self.von]

    def flow(self) -> Flow:
        return Flow(self.floor_v(), 0.0, self.numbers[self.level], 0.0, self.ranges.power_w)

    def measured(self) -> tuple[float, float]:
        voltage_v, current_a = super().measured()
        return voltage_v, abs(current_a)


class RigolDl3000Emulator(_Load):
    driver = "rigol-dl3000"
    name = "Rigol DL3000"
    identity = "RIGOL TECHNOLOGIES,DL3031A,{},1.0"
    output = "INP"
    level = "CURR:LEV"
    current_range = "CURR:RANG"
    constant_current = "CURR"
    sense = "SENS"
    von = "CURR:VON"


class SiglentSdl1000xEmulator(_Load):
    driver = "siglent-sdl1000x"
    name = "Siglent SDL1000X"
    identity = "Siglent Technologies,SDL1030X,{},1.0"
    output = "INP"
    level = "CURR"
    current_range = "CURR:IRANG"
    constant_current = "CURRENT"
    sense = "SYST:SENS"
    von = "VOLT:ON"

    def __init__(self, sample: Sample, ranges: Ranges) -> None:
        super().__init__(sample, ranges)
        self.declare("CURR:VRANG", 0, ranges.voltage_v, ranges.voltage_v)
        self.declare("CURR:PROT:LEV", 0, ranges.current_a, ranges.current_a)
        self.declare("POW:PROT:LEV", 0, ranges.power_w, ranges.power_w)
        self.declare("CURR:PROT:DEL POW:PROT:DEL", 0, 60)
        self.switches |= {"VOLT:LATC": False, "CURR:PROT:STAT": False, "POW:PROT:STAT": False}

    def leave_as_last_used(self) -> None:
        super().leave_as_last_used()
        self.numbers |= {"CURR:VRANG": self.sample.voltage_v / 2, "CURR:PROT:DEL": 60.0}
        self.numbers["POW:PROT:LEV"] = self.ranges.power_w / 100
        self.switches |= {"VOLT:LATC": True, "POW:PROT:STAT": True}

    def floor_v(self) -> float:
        return 0.0 if self.switches["VOLT:LATC"] else super().floor_v()  # once latched, it sinks at any voltage

    def protect(self) -> None:
        value, voltage_v, drawn_a = self.numbers, self.sample.voltage_v, -self.sample.current_a
        exceeded = {
            0: voltage_v > value["CURR:VRANG"],
            1: self.switches["CURR:PROT:STAT"] and drawn_a > value["CURR:PROT:LEV"],
            2: self.switches["POW:PROT:STAT"] and voltage_v * drawn_a > value["POW:PROT:LEV"],
        }
        self.trip(exceeded, {1: value["CURR:PROT:DEL"], 2: value["POW:PROT:DEL"]})
        self.alarms.clear()  # no command is known that reads or clears them


class RigolDp800Emulator(PowerEmulator):
    """The battery is on channel 1. The other channels are idle, and forget what they are told."""

    driver = "rigol-dp800"
    name = "Rigol DP800"
    identity = "RIGOL TECHNOLOGIES,DP832,{},1.0"
    output = "OUTP"
    switch_words = ("OFF", "ON")

    def __init__(self, sample: Sample, ranges: Ranges) -> None:
        super().__init__(sample, ranges)
        self.declare("SOUR:VOLT", 0, ranges.voltage_v)
        self.declare("SOUR:CURR", 0, ranges.current_a)
        self.declare("VOLT:PROT:LEV", 0, 1.1 * ranges.voltage_v)
        self.declare("CURR:PROT:LEV", 0, 1.1 * ranges.current_a)
        self.switches |= {"VOLT:PROT:STAT": False, "CURR:PROT:STAT": False}
        self.declare_choice("INST:NSEL", "1", "2", "3")

    def leave_as_last_used(self) -> None:
        self.chosen["INST:NSEL"] = "3"
        self.switches |= {"VOLT:PROT:STAT": True, "CURR:PROT:STAT": True}  # both at zero

    def flow(self) -> Flow:
        return Flow(self.numbers["SOUR:VOLT"], self.numbers["SOUR:CURR"], 0.0, self.ranges.power_w, 0.0)

    def protect(self) -> None:
        over_voltage = self.switches["VOLT:PROT:STAT"] and self.sample.voltage_v > self.numbers["VOLT:PROT:LEV"]
        over_current = self.switches["CURR:PROT:STAT"] and self.sample.current_a > self.numbers["CURR:PROT:LEV"]
        if over_voltage or over_current:
            self.switch(False)

    def query(self, header: str) -> str:
        if self.chosen["INST:NSEL"] == "1" or header in ("*IDN", "SYST:ERR", "INST:NSEL"):
            return super().query(header)
        return "OFF" if header == self.output or header in self.switches else "0.000"

    def obey(self, header: str, argument: str) -> None:
        if header == "INST:NSEL" or (self.chosen["INST:NSEL"] == "1" and header not in ("SYST:REM", "SYST:LOC")):
            super().obey(header, argument)
