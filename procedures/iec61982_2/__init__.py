from procedures.iec61982_2 import conditioning, dynamic_capacity, dynamic_endurance
from procedures.procedure import Accuracy, Standard

_PROCEDURES = (conditioning.PROCEDURE, dynamic_capacity.PROCEDURE, dynamic_endurance.PROCEDURE)

STANDARD = Standard(
    id="iec61982-2",
    name="IEC 61982-2:2002",
    title="Road vehicle batteries: dynamic discharge and endurance",
    edition_note="IEC 61982-2:2002 has been replaced by IEC 61982:2012. "
    "The tests follow IEC 61982-2:2002; nothing is stated about IEC 61982:2012.",
    chemistries=("lead-acid", "nicd", "nimh", "nanicl2", "li-ion"),
    accuracy=Accuracy(clause="3.1", voltage_pct=0.5, current_pct=0.5, temperature_k=0.5),
    procedures=_PROCEDURES,
    usual_sequence=tuple(procedure.id for procedure in _PROCEDURES),
    order_is_binding=True,
)
