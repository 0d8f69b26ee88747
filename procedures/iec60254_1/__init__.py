from procedures.iec60254_1 import capacity, charge_retention, endurance, high_rate
from procedures.procedure import Accuracy, PilotCells, Standard

STANDARD = Standard(
    id="iec60254-1",
    name="IEC 60254-1:2005",
    title="Lead-acid traction batteries",
    chemistries=("lead-acid",),
    accuracy=Accuracy(clause="4.1", voltage_pct=0.5, current_pct=0.5, temperature_k=1.0),
    procedures=(capacity.PROCEDURE, charge_retention.PROCEDURE, high_rate.PROCEDURE, endurance.PROCEDURE),
    usual_sequence=(capacity.PROCEDURE.id, charge_retention.PROCEDURE.id, high_rate.PROCEDURE.id),
    order_is_binding=True,
    max_sample_age_days=92,
    pilot_cells=PilotCells(one_in=6, max_final_cell_v=1.7),
)
