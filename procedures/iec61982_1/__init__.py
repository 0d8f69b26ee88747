from procedures.procedure import Accuracy, Standard

STANDARD = Standard(
    id="iec61982-1",
    name="IEC 61982-1:2006",
    title="Road vehicle batteries: test parameters",
    chemistries=("lead-acid", "nicd", "nimh", "nanicl2", "li-ion"),
    accuracy=Accuracy(clause="4.1", voltage_pct=0.5, current_pct=0.5, temperature_k=1.0),
    procedures=(),
    usual_sequence=(),
)
