from procedures.procedure import Accuracy, Standard

STANDARD = Standard(
    id="iec60254-1",
    name="IEC 60254-1:2005",
    title="Lead-acid traction batteries",
    chemistries=("lead-acid",),
    accuracy=Accuracy(clause="4.1", voltage_pct=0.5, current_pct=0.5, temperature_k=1.0),
    procedures=(),
    usual_sequence=(),
)
