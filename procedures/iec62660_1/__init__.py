from procedures.iec62660_1 import (
    capacity,
    charge_retention,
    current_voltage,
    cycle_life_bev,
    cycle_life_hev,
    dimensions_mass,
    dynamic_capacity,
    efficiency,
    efficiency_fast_charge,
    efficiency_hev,
    efficiency_temperature,
    energy,
    power,
    storage_life,
)
from procedures.procedure import Accuracy, Standard

# What leaves the cell as it was comes first; what ages it comes last.
_MODULES = (
    dimensions_mass,
    capacity,
    energy,
    current_voltage,
    power,
    dynamic_capacity,
    efficiency,
    efficiency_fast_charge,
    efficiency_hev,
    efficiency_temperature,
    charge_retention,
    storage_life,
    cycle_life_bev,
    cycle_life_hev,
)

STANDARD = Standard(
    id="iec62660-1",
    name="IEC 62660-1:2018",
    title="Lithium-ion cells: performance",
    chemistries=("li-ion",),
    accuracy=Accuracy(clause="4.3", voltage_pct=0.1, current_pct=0.5, temperature_k=2.0),
    procedures=tuple(module.PROCEDURE for module in _MODULES),
    usual_sequence=tuple(
        module.PROCEDURE.id for module in (dimensions_mass, capacity, energy, power, efficiency, charge_retention)
    ),
    condition_results={"soc_pct": "{} % SOC", "temperature_c": "{} °C", "current_a": "{} A"},
)
