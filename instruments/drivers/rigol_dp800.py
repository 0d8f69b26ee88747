"""Rigol DP800 supply."""

from collections.abc import Sequence
from typing import Annotated, Literal

from instruments.drivers.base import Demand, Kind, Measurement
from instruments.drivers.scpi import ScpiPowerStage
from instruments.drivers.settings import PowerSettings
from instruments.rig import SafetyLimits
from procedures.parameters import About


class Dp800Settings(PowerSettings):
    channel: Annotated[Literal[1, 2, 3], About("Channel", help="Leave the other channels unused.")] = 1


class RigolDp800(ScpiPowerStage):
    id = "rigol-dp800"
    title = "Rigol DP800"
    kind = Kind.SUPPLY
    default_port = 5555
    settings_model = Dp800Settings
    settings: Dp800Settings
    models = ("DP8",)
    output = ":OUTP"
    set_value_steps = 3000

    def send(self, commands: Sequence[str]) -> list[str]:
        # Commands go to the selected channel, and a key on the front panel can select another.
        return super().send([f":INST:NSEL {self.settings.channel}", *commands]) if commands else []

    def arm(self, trips: SafetyLimits) -> None:
        self.confirmed.clear()
        self.send([":SYST:REM"])
        self.set(
            {
                ":INST:NSEL": self.settings.channel,
                ":SOUR:CURR": 0.0,
                ":VOLT:PROT:LEV": trips.max_voltage_v,
                ":VOLT:PROT:STAT": True,
                ":CURR:PROT:LEV": trips.max_charge_current_a,
                ":CURR:PROT:STAT": True,
            }
        )

    def program(self, demand: Demand) -> None:
        self.set_bounds({":SOUR:CURR": demand.current_a}, {":SOUR:VOLT": demand.voltage_v})

    def zero_current(self) -> None:
        self.set({":SOUR:CURR": 0.0})

    def measure(self) -> Measurement:
        return Measurement(self.ask_number(":MEAS:VOLT?"), self.ask_number(":MEAS:CURR?"))

    def release(self) -> None:
        self.send([":SYST:LOC"])
