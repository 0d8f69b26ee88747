from procedures.iec61982_1 import application_endurance, available_energy, capacity, peak_power
from procedures.procedure import Accuracy, Standard

STANDARD = Standard(
    id="iec61982-1",
    name="IEC 61982-1:2006",
    title="Road vehicle batteries: test parameters",
    edition_note="IEC 61982-1:2006 has been replaced by IEC 61982:2012. "
    "The tests follow IEC 61982-1:2006; nothing is stated about IEC 61982:2012.",
    chemistries=("lead-acid", "nicd", "nimh", "nanicl2", "li-ion"),
    accuracy=Accuracy(clause="4.1", voltage_pct=0.5, current_pct=0.5, temperature_k=1.0),
    procedures=(capacity.PROCEDURE, available_energy.PROCEDURE, peak_power.PROCEDURE, application_endurance.PROCEDURE),
    usual_sequence=(capacity.PROCEDURE.id, peak_power.PROCEDURE.id),
)
