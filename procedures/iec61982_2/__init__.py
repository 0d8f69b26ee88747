from procedures.procedure import Accuracy, Standard

STANDARD = Standard(
    id="iec61982-2",
    name="IEC 61982-2:2002",
    title="Road vehicle batteries: dynamic discharge and endurance",
    chemistries=("lead-acid", "nicd", "nimh", "nanicl2", "li-ion"),
    accuracy=Accuracy(clause="3.1", voltage_pct=0.5, current_pct=0.5, temperature_k=0.5),
    procedures=(),
    usual_sequence=(),
)
