"""7.6: energy and energy density."""

import numpy as np

from procedures.analysis.evaluating import from_history
from procedures.evaluation import Evaluation
from procedures.history import History, Stretch
from procedures.iec62660_1 import capacity, checklists, examples, per_condition
from procedures.iec62660_1.conditions import Condition
from procedures.iec62660_1.parameters import SIZE_CARRIES, DensityParameters, RoomParameters
from procedures.iec62660_1.per_condition import three
from procedures.iec62660_1.preparation import whole_test
from procedures.procedure import Procedure, Result
from procedures.recording import Floats
from procedures.steps import Plan

_EVERY_S = 5.0


class EnergyParameters(DensityParameters, RoomParameters):
    pass


@whole_test
def plan(p: EnergyParameters) -> Plan[None]:
    yield from capacity.measure_capacity(p, Condition(p.test_temperature_c))


@from_history
def evaluate(history: History, p: EnergyParameters) -> Evaluation:
    entry, found = capacity.find_capacity(history, p, Condition(p.test_temperature_c), integral=True)
    if found and found.finished:
        voltages_v = _every_five_seconds(found.stretch)
        numbers = f"{voltages_v.sum():.6g} V / {len(voltages_v)}"
        symbolic = "Uavr = (U1 + U2 + … + Un) / n"
        average_v = entry.rounded("average_voltage_v", float(voltages_v.mean()), "7.6.2", symbolic, numbers, "V")
        capacity_ah = entry.results["capacity_ah"]
        numbers = f"{three(capacity_ah)} Ah × {three(average_v)} V"
        entry.rounded("energy_wh", capacity_ah * average_v, "7.6.3", "Wed = Cd × Uavr", numbers, "Wh")
        entry.exact["energy_wh"] = entry.exact["capacity_ah"] * entry.exact["average_voltage_v"]
        entry.densities(p, "energy_wh", "7.6.3", "Wed")
        entry.spans = [found.stretch.span("Capacity discharge", ["capacity_ah", "average_voltage_v", "energy_wh"])]
    return per_condition.evaluation_of([entry], PROCEDURE.results)


def _every_five_seconds(step: Stretch) -> Floats:
    samples, count = step.samples(), max(1, int(step.duration_s / _EVERY_S + 1e-9))
    return np.interp(step.start_s + _EVERY_S * np.arange(1, count + 1), samples.time_s, samples.voltage_v)


PROCEDURE: Procedure[EnergyParameters] = Procedure(
    id="iec62660-1-energy",
    title="Energy",
    clause="7.6",
    summary="A capacity test at 25 °C. The energy is the capacity times the mean of the voltages every 5 s.",
    parameters=EnergyParameters,
    results=(
        Result("energy_wh", "Energy Wed", "Wh", "energy", 3, rounded_factors=("capacity_ah", "average_voltage_v")),
        capacity.CAPACITY,
        Result("average_voltage_v", "Average voltage", "V", significant_figures=3),
        Result("energy_density_wh_kg", "Energy density by mass", "Wh/kg", "density", 3, rounded_factors=("energy_wh",)),
        Result("energy_density_wh_l", "Energy density by volume", "Wh/l", "density", 3, rounded_factors=("energy_wh",)),
        per_condition.PEAK_TEMPERATURE,
    ),
    plan=plan,
    evaluate=evaluate,
    example=lambda settings: {**examples.cell(settings), **examples.size(settings)},
    roles=capacity.PROCEDURE.roles,
    checklist=checklists.SET_UP,
    carries=SIZE_CARRIES,
)
