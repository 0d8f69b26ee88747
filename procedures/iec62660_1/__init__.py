from procedures.procedure import Accuracy, Standard

STANDARD = Standard(
    id="iec62660-1",
    name="IEC 62660-1:2018",
    title="Lithium-ion cells: performance",
    chemistries=("li-ion",),
    accuracy=Accuracy(clause="4.3", voltage_pct=0.1, current_pct=0.5, temperature_k=2.0),
    procedures=(),
    usual_sequence=(),
)
