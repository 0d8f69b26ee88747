"""Electronic loads, and the supply that goes with them."""

from typing import ClassVar

from instruments.emulators.sample import Flow, Ranges, Sample
from instruments.emulators.scpi import PowerEmulator


class _Load(PowerEmulator):
    level: ClassVar[str]
    current_range: ClassVar[str]
    constant_current: ClassVar[str]
    sense: ClassVar[str]

    def __init__(self, sample: Sample, ranges: Ranges) -> None:
        super().__init__(sample, ranges)
        self.declare(f"{self.level} {self.current_range}", 0, ranges.current_a)
        self.declare_choice("FUNC", self.constant_current)
        self.switches[self.sense] = False

    def flow(self) -> Flow:
        return Flow(0.0, 0.0, self.numbers[self.level], 0.0, self.ranges.power_w)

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


class SiglentSdl1000xEmulator(_Load):
    driver = "siglent-sdl1000x"
    name = "Siglent SDL1000X"
    identity = "Siglent Technologies,SDL1030X,{},1.0"
    output = "INP"
    level = "CURR"
    current_range = "CURR:IRANG"
    constant_current = "CURRENT"
    sense = "SYST:SENS"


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
