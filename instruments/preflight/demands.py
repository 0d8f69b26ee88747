from dataclasses import dataclass

from instruments.preflight.outline import Line
from instruments.rig import Capabilities


@dataclass(frozen=True, kw_only=True)
class Preflight:
    """Estimates for a healthy battery. Currents and powers are magnitudes, voltages at the terminals."""

    duration_s: float = 0.0  # without the time that people take to answer
    longest_s: float | None = None  # where a battery a little short of its capacity gets more cycles to reach it
    open_ended: bool = False  # the battery's life decides: its declared cycles are assumed, or else a usual life
    max_discharge_current_a: float = 0.0
    max_charge_current_a: float = 0.0
    max_discharge_power_w: float = 0.0
    max_charge_power_w: float = 0.0
    min_voltage_v: float = 0.0
    max_voltage_v: float = 0.0
    temperature_range_c: tuple[float, float] | None = None  # of the surroundings; None if the plan sets none
    prompts: int = 0  # on a rig with a chamber
    needs_probe: bool = False  # a step ends on the battery's temperature
    needed_cell_voltages: int = 0  # a step ends on one cell's voltage
    outline: tuple[Line, ...] = ()  # the plan in words
    excesses: tuple[str, ...] = ()  # steps that would trip the battery's safety limits
    cautions: tuple[str, ...] = ()  # steps beyond a declared rating, but inside those limits

    def shortfalls(self, capabilities: Capabilities) -> list[str]:
        """Why this rig cannot run the test. The `excesses` are among them, since no rig will run those."""
        found = []
        for key, name, unit in (
            ("max_voltage_v", "a voltage", "V"),
            ("max_discharge_current_a", "a discharge current", "A"),
            ("max_charge_current_a", "a charge current", "A"),
            ("max_discharge_power_w", "a discharge power", "W"),
            ("max_charge_power_w", "a charge power", "W"),
        ):
            needed, offered = getattr(self, key), getattr(capabilities, key)
            if needed > offered * (1 + 1e-9):
                found.append(
                    f"The test needs {name} of {round(needed, 2):g} {unit}; the rig reaches {offered:g} {unit}."
                )
        if self.temperature_range_c and capabilities.chamber_range_c:
            low_c, high_c = capabilities.chamber_range_c
            found += [
                f"The test needs {needed_c:g} °C; the chamber covers {low_c:g} to {high_c:g} °C."
                for needed_c in sorted(set(self.temperature_range_c))
                if not low_c <= needed_c <= high_c
            ]
        if self.needs_probe and not capabilities.probes:
            found.append("A step ends on the battery's temperature, and the rig has no probe.")
        if capabilities.cell_voltages < self.needed_cell_voltages:
            found.append(
                f"A step ends on one cell's voltage; the rig measures {capabilities.cell_voltages} "
                f"of {self.needed_cell_voltages} cells."
            )
        return [*found, *self.excesses]
