"""The parameters of the dynamic tests, and their 60 s micro-cycle."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from procedures.charge_methods import Positive
from procedures.errors import InputError
from procedures.iec61982_1.examples import example_battery
from procedures.iec61982_1.parameters import RoadBattery
from procedures.parameters import About, Source
from procedures.plans.examples import number_in
from procedures.procedure import Carry
from procedures.rated import rating
from procedures.steps import OPEN_CIRCUIT, Mode, Pulse, Setpoint

MICRO_CYCLE_S, HIGH_S, LOW_S, REGEN_S = 60.0, 10.0, 20.0, 5.0
CONDITIONING = "iec61982-2-conditioning"
CONDITIONED = Carry("actual_capacity_ah", CONDITIONING, "actual_capacity_ah")

_EXAMPLE_FINAL_V = {"lead-acid": 1.55, "nicd": 0.9, "nimh": 0.9, "nanicl2": 1.9, "li-ion": 2.8}


class DynamicParameters(RoadBattery):
    high_current_a: float = rating("high_current_a")
    low_current_a: float = rating("low_current_a")
    regen_current_a: float | None = rating("regen_current_a", default=None)
    final_voltage_v: float = rating("dynamic_final_voltage_v")
    # Here this name is the cap of 4.2.3. It only shapes a pulse; what trips the rig is `highest_voltage_v`.
    max_voltage_v: float | None = rating("regen_max_voltage_v", default=None)
    highest_voltage_v: float | None = rating("max_voltage_v", default=None)
    without_regen: Annotated[
        bool, About("Leave out the regenerative pulse", help="Measures Cda on a type that declares Irc.")
    ] = False
    actual_capacity_ah: Annotated[Positive | None, About("Ca from the conditioning", "Ah", Source.CARRIED)] = None

    @classmethod
    def rating_keys(cls, settings: Mapping[str, Any]) -> dict[str, str]:
        return super().rating_keys(settings) | {
            "final_voltage_v": "dynamic_final_voltage_v",
            "max_voltage_v": "regen_max_voltage_v",
            "highest_voltage_v": "max_voltage_v",
        }

    @model_validator(mode="after")
    def _pulses_make_sense(self) -> Self:
        if self.low_current_a >= self.high_current_a:
            raise InputError(f"must be below high_current_a ({self.high_current_a:g})", field="low_current_a")
        if self.mean_current_a <= 0:
            raise InputError("would put back all that a micro-cycle takes out", field="regen_current_a")
        if self.max_voltage_v and self.max_voltage_v <= self.final_voltage_v:
            raise InputError(f"must be above final_voltage_v ({self.final_voltage_v:g})", field="max_voltage_v")
        return self

    @property
    def end_voltage_v(self) -> float:
        return self.final_voltage_v

    @property
    def regen_a(self) -> float:
        """Zero without a regenerative pulse."""
        return 0.0 if self.without_regen else self.regen_current_a or 0.0

    @property
    def cycle_clause(self) -> str:
        return "4.2.3" if self.regen_a else "4.2.2"

    @property
    def mean_current_a(self) -> float:
        """Net, over a micro-cycle whose regenerative pulse is accepted in full."""
        return (self.high_current_a * HIGH_S + self.low_current_a * LOW_S - self.regen_a * REGEN_S) / MICRO_CYCLE_S

    def pulses(self) -> tuple[Pulse, ...]:
        pulses = [
            Pulse(HIGH_S, Setpoint(Mode.CURRENT, -self.high_current_a)),
            Pulse(LOW_S, Setpoint(Mode.CURRENT, -self.low_current_a)),
        ]
        if self.regen_a:
            caps_v = (self.max_voltage_v and self.max_voltage_v * self.cells, self.terminal_ceiling_v())
            ceiling_v = min(filter(None, caps_v), default=None)
            pulses.append(Pulse(REGEN_S, Setpoint(Mode.CURRENT, self.regen_a, voltage_ceiling_v=ceiling_v)))
        return (*pulses, Pulse(MICRO_CYCLE_S - sum(pulse.duration_s for pulse in pulses), OPEN_CIRCUIT))

    @property
    def annex_a_note(self) -> str:
        regen = f"Irc = {self.regen_a:g} A, " if self.regen_a else ""
        return (
            f"Entered by the lab for Annex A: Idh = {self.high_current_a:g} A, Idl = {self.low_current_a:g} A, "
            f"{regen}Uf = {self.final_voltage_v:g} V per cell."
        )


def example(settings: Mapping[str, Any]) -> dict[str, Any]:
    """These currents and voltages are made up. They are not those of Annex A."""
    values = example_battery(settings)
    if "max_voltage_v" in values:
        values["highest_voltage_v"] = values.pop("max_voltage_v")
    high_a = number_in(settings, "high_current_a", 1.5 * values["rated_capacity_ah"])
    final_v = _EXAMPLE_FINAL_V[values["chemistry"]]
    return values | {"high_current_a": high_a, "low_current_a": round(high_a / 3, 3), "final_voltage_v": final_v}
