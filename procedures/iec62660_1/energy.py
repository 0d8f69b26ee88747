"""7.6: energy and energy density."""

import numpy as np

from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import Timeline
from procedures.evaluation import Evaluation
from procedures.iec62660_1 import capacity, checklists, examples, findings
from procedures.iec62660_1.conditions import Condition
from procedures.iec62660_1.findings import three
from procedures.iec62660_1.parameters import SIZE_CARRIES, DensityParameters, RoomParameters
from procedures.iec62660_1.preparation import whole_test
from procedures.procedure import Procedure, Result
from procedures.recording import Floats, Recording
from procedures.steps import Plan

_EVERY_S = 5.0


class EnergyParameters(DensityParameters, RoomParameters):
    pass


@whole_test
def plan(p: EnergyParameters) -> Plan[None]:
    yield from capacity.measure_capacity(p, Condition(p.test_temperature_c))


def evaluate(recording: Recording, p: EnergyParameters) -> Evaluation:
    timeline = Timeline(recording, p.rated_capacity_ah)
    finding, found = capacity.find_capacity(timeline, p, Condition(p.test_temperature_c))
    if found and found.finished:
        voltages_v = _every_five_seconds(found.stretch)
        numbers = f"{voltages_v.sum():.6g} V / {len(voltages_v)}"
        symbolic = "Uavr = (U1 + U2 + … + Un) / n"
        average_v = finding.rounded("average_voltage_v", float(voltages_v.mean()), "7.6.2", symbolic, numbers, "V")
        capacity_ah = finding.results["capacity_ah"]
        numbers = f"{three(capacity_ah)} Ah × {three(average_v)} V"
        finding.rounded("energy_wh", capacity_ah * average_v, "7.6.3", "Wed = Cd × Uavr", numbers, "Wh")
        finding.exact["energy_wh"] = finding.exact["capacity_ah"] * finding.exact["average_voltage_v"]
        finding.densities(p, "energy_wh", "7.6.3", "Wed")
        finding.spans = [found.stretch.span("Capacity discharge", ["capacity_ah", "average_voltage_v", "energy_wh"])]
    return findings.evaluation_of(timeline, [finding], PROCEDURE.results)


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
        Result("energy_wh", "Energy Wed", "Wh", "energy", 3),
        capacity.CAPACITY,
        Result("average_voltage_v", "Average voltage", "V", significant_figures=3),
        Result("energy_density_wh_kg", "Energy density by mass", "Wh/kg", significant_figures=3),
        Result("energy_density_wh_l", "Energy density by volume", "Wh/l", significant_figures=3),
        findings.PEAK_TEMPERATURE,
    ),
    plan=plan,
    evaluate=evaluate,
    example=lambda settings: {**examples.cell(settings), **examples.size(settings)},
    roles=capacity.PROCEDURE.roles,
    checklist=checklists.SET_UP,
    carries=SIZE_CARRIES,
)
