"""Electronic loads. They stay in constant current, the one mode in which the current is sure to be bounded."""

from typing import Annotated, ClassVar

from instruments.drivers.base import Demand, Kind, Measurement
from instruments.drivers.scpi import TRIP_DELAY_S, ScpiPowerStage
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
    von: ClassVar[str]  # the voltage below which it stops sinking, whatever has become of the host

    def arm(self, trips: SafetyLimits) -> None:
        self.confirmed.clear()
        self._range_a = min(trips.max_discharge_current_a, self.settings.max_current_a)
        self._von_v = trips.min_voltage_v
        self._set_level(0.0)

    def program(self, demand: Demand) -> None:
        self._set_level(demand.current_a)

    def _set_level(self, current_a: float) -> None:
        if not self.confirmed:
            # Neither is read back: a range answers with its own top, and the mode query is known to mislead.
            self.send([self.constant_current, *self._ranges()])
        self.set({self.level: current_a, self.sense: self.settings.remote_sense, self.von: self._von_v})

    def _ranges(self) -> list[str]:
        return [f"{self.current_range} {self._range_a:.3f}"]

    def zero_current(self) -> None:
        self.set({self.level: 0.0})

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
    von = ":CURR:VON"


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
    von = ":VOLT:ON"

    def arm(self, trips: SafetyLimits) -> None:
        settings = self.settings
        self._range_v = min(trips.max_voltage_v, settings.max_voltage_v)
        super().arm(trips)
        self.set({":VOLT:LATC": False})  # latched, it would go on sinking below Von
        for trip, level, most in (
            (":CURR:PROT", trips.max_discharge_current_a, settings.max_current_a),
            (":POW:PROT", 1.05 * settings.max_power_w, settings.max_power_w),
        ):
            if self.try_set({f"{trip}:LEV": level}):  # beyond its type plate
                self.set({f"{trip}:LEV": min(level, most)})
            self.set({f"{trip}:DEL": TRIP_DELAY_S, f"{trip}:STAT": True})

    def _ranges(self) -> list[str]:
        return [*super()._ranges(), f":CURR:VRANG {self._range_v:.3f}"]
