from procedures.iec62660_1 import capacity, dimensions_mass, energy
from procedures.procedure import Accuracy, Standard

# What leaves the cell as it was comes first; what ages it comes last.
_MODULES = (dimensions_mass, capacity, energy)

STANDARD = Standard(
    id="iec62660-1",
    name="IEC 62660-1:2018",
    title="Lithium-ion cells: performance",
    chemistries=("li-ion",),
    accuracy=Accuracy(clause="4.3", voltage_pct=0.1, current_pct=0.5, temperature_k=2.0),
    procedures=tuple(module.PROCEDURE for module in _MODULES),
    usual_sequence=tuple(module.PROCEDURE.id for module in (dimensions_mass, capacity, energy)),
)
