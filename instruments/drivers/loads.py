"""Electronic loads. They stay in constant current, the one mode in which the current is sure to be bounded."""

from typing import Annotated, ClassVar

from instruments.drivers.base import Demand, Kind, Measurement
from instruments.drivers.scpi import ScpiPowerStage
from instruments.drivers.settings import PowerSettings
from instruments.rig import SafetyLimits
from procedures.parameters import About


class LoadSettings(PowerSettings):
    remote_sense: Annotated[bool, About("Remote sense", help="Only if the sense leads are on the battery.")] = False


class _Load(ScpiPowerStage):
    kind = Kind.LOAD
    settings_model = LoadSettings
    settings: LoadSettings
    constant_current: ClassVar[str]
    current_range: ClassVar[str]
    level: ClassVar[str]
    sense: ClassVar[str]

    def arm(self, trips: SafetyLimits) -> None:
        self.confirmed.clear()
        self._range_a = min(trips.max_discharge_current_a, self.settings.max_current_a)
        self._set_level(0.0)

    def program(self, demand: Demand) -> None:
        self._set_level(demand.current_a)

    def _set_level(self, current_a: float) -> None:
        if not self.confirmed:
            # Neither is read back: a range answers with its own top, and the mode query is known to mislead.
            self.send([self.constant_current, f"{self.current_range} {self._range_a:.3f}"])
        self.set({self.level: current_a, **({self.sense: True} if self.settings.remote_sense else {})})

    def measure(self) -> Measurement:
        return Measurement(self.ask_number(":MEAS:VOLT?"), 0.0 - self.ask_number(":MEAS:CURR?"))


class RigolDl3000(_Load):
    id = "rigol-dl3000"
    title = "Rigol DL3000"
    default_port = 5555
    models = ("DL3",)
    output = ":INP"
    constant_current = ":FUNC CURR"
    current_range = ":CURR:RANG"
    level = ":CURR:LEV"
    sense = ":SENS"


class SiglentSdl1000x(_Load):
    id = "siglent-sdl1000x"
    title = "Siglent SDL1000X"
    default_port = 5025
    models = ("SDL1",)
    output = ":INP"
    constant_current = ":FUNC CURRENT"
    current_range = ":CURR:IRANG"
    level = ":CURR"
    sense = ":SYST:SENS"
