"""7.3: capacity."""

from dataclasses import replace
from typing import Annotated

from procedures.analysis.conditions import starts_full
from procedures.analysis.discharges import Discharge, constant_discharges, to_final_voltage
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import Timeline
from procedures.charge_methods import Positive
from procedures.checks import Status
from procedures.evaluation import Evaluation
from procedures.iec62660_1 import checklists, examples, findings, rules
from procedures.iec62660_1.conditions import ROOM_C, Condition
from procedures.iec62660_1.findings import Finding, about_at, last_attempt, prefer
from procedures.iec62660_1.parameters import CellParameters, Choices, Matrix, OneTemperature
from procedures.iec62660_1.preparation import (
    allowed_discharge_a,
    measuring_discharge,
    refuse_overload,
    standard_charge,
    whole_test,
)
from procedures.parameters import About
from procedures.plans.basic import Tags, stabilise
from procedures.plans.repeating import until_valid
from procedures.procedure import Procedure, Result
from procedures.recording import Recording
from procedures.steps import HOUR_S, Outcome, Plan

ROLE = "capacity"
CAPACITY = Result("capacity_ah", "Capacity", "Ah", "capacity", 3)
_REQUIRED_C = (ROOM_C, 0.0, 45.0)
_SELECTIVE_RATES = {"bev": (0.2, 1, 5), "hev": (0.2, 1 / 3, 10)}


class CapacityParameters(CellParameters):
    test_temperature_c: OneTemperature = None
    discharge_current_a: Annotated[
        Positive | None, About("Discharge current", "A", help="Empty takes It / 3 for BEV and It for HEV cells.")
    ] = None
    conditions: Matrix = "required"
    larger_scatter: Annotated[
        bool, About("Larger scatter", help="Results at a selective current scatter more than those at It / 3 and It.")
    ] = False

    def selective_currents_a(self, temperature_c: float) -> list[float]:
        """Table A.1."""
        currents_a = [rate * self.it_a for rate in _SELECTIVE_RATES[self.application]]
        if self.application == "hev" and self.max_discharge_current_a:
            currents_a.append(allowed_discharge_a(self, temperature_c))
        return [current_a for current_a in dict.fromkeys(currents_a) if current_a != self.standard_current_a]

    def matrix(self, driven: bool) -> list[Condition]:
        annex_a = driven and self.conditions == "annex-a"
        temperatures_c = [*_REQUIRED_C, -20.0] if annex_a else list(_REQUIRED_C) if driven else [ROOM_C]
        found = []
        for temperature_c in temperatures_c if self.test_temperature_c is None else [self.test_temperature_c]:
            found.append(Condition(temperature_c, current_a=self.discharge_current_a))
            if annex_a and self.discharge_current_a is None:
                allowed_a = allowed_discharge_a(self, temperature_c)
                currents_a = [a for a in self.selective_currents_a(temperature_c) if a <= allowed_a]
                found += [Condition(temperature_c, current_a=current_a) for current_a in currents_a]
        return found

    def choices(self) -> Choices:
        selective_a = self.selective_currents_a(self.matrix(False)[0].temperature_c) if self.discharge_current_a else []
        return {
            "test_temperature_c": (_REQUIRED_C, (-20.0,)),
            "discharge_current_a": ((self.standard_current_a,), tuple(selective_a)),
        }


def measure_capacity(p: CellParameters, at: Condition, tags: Tags | None = None) -> Plan[Outcome]:
    def attempt() -> Plan[Outcome]:
        yield from standard_charge(p)
        yield from stabilise(at.temperature_c)
        return (yield from measuring_discharge(p, at, ROLE, tags))

    return (yield from until_valid(attempt))


@whole_test
def plan(p: CapacityParameters) -> Plan[None]:
    for at in p.matrix(driven=True):
        refuse_overload(p, at)
    for at in p.matrix(driven=True):
        yield from measure_capacity(p, at)


def find_capacity(
    timeline: Timeline, p: CellParameters, at: Condition, tags: Tags | None = None, during: Stretch | None = None
) -> tuple[Finding, Discharge | None]:
    """Of repeated measurements, `tags` picks one in a driven run and `during` one in a file."""
    finding, current_a = Finding(at), at.current_a or p.standard_current_a
    if timeline.driven:
        steps, finding.checks = last_attempt(timeline, "7.3", [ROLE], at, tags)
        ended = to_final_voltage(steps[-1], p.floor_v) if steps else None
        found = Discharge(ended or steps[-1], ended is not None) if steps else None
    else:
        found = _last_in_file(timeline, p, at, during)
    if found is None or not found.finished:
        finding.notes.append(
            f"No discharge at {current_a:.4g} A and {at.temperature_c:g} °C runs from a charge "
            f"to {p.min_voltage_v:g} V."
        )
    if found is None:
        return finding, None
    step = found.stretch
    finding.checks += [
        *rules.standard_charge_before(p, step),
        rules.stabilised(step, at.temperature_c),
        starts_full("7.3", step),
        *rules.constant_discharge(p, step, at),
    ]
    if found.finished:
        finding.complete, finding.unrounded = True, step.discharge_ah
        numbers = f"{abs(step.mean_current_a):.5g} A × {step.duration_s / HOUR_S:.5g} h"
        finding.rounded(CAPACITY.key, step.discharge_ah, "7.3", "C = I × t", numbers, "Ah")
        finding.self_heating(step)
        finding.spans.append(step.span("Capacity discharge", [CAPACITY.key]))
    return finding, found


def began_full(p: CellParameters, found: Discharge) -> bool:
    """For a discharge with no charge before it in the file: what it gave, or its voltage, says that it did."""
    rest = found.stretch.timeline.rest_before(found.stretch)
    high = rest is not None and rest.end_voltage_v >= p.ceiling_v - 0.1 * (p.ceiling_v - p.floor_v)
    return high or found.stretch.discharge_ah >= 0.9 * p.rated_capacity_ah


def _last_in_file(timeline: Timeline, p: CellParameters, at: Condition, during: Stretch | None) -> Discharge | None:
    current_a = at.current_a or p.standard_current_a
    found = constant_discharges(timeline, role=ROLE, current_a=current_a, final_voltage_v=p.floor_v, abandoned=True)
    found = [discharge for discharge in found if during is None or during.holds(discharge.stretch)]
    if found and not timeline.has_role(ROLE):
        first = found[0].stretch
        before_charge = timeline.charge_before(first) is None and timeline.charge_after(first) is not None
        if before_charge and (len(found) > 1 or not began_full(p, found[0])):
            del found[0]  # it only emptied the cell for the charge of 7.2
    best = prefer(
        [discharge for discharge in found if discharge.finished or _running_after_charge(discharge)],
        lambda discharge: about_at(discharge.stretch, at.temperature_c),
        lambda discharge: discharge.finished,
        lambda discharge: starts_full("7.3", discharge.stretch).status is Status.MET,
    )
    return best[-1] if best else None


def _running_after_charge(found: Discharge) -> bool:
    return found.stretch.is_open and found.stretch.timeline.charge_before(found.stretch) is not None


def evaluate(recording: Recording, p: CapacityParameters) -> Evaluation:
    timeline = Timeline(recording, p.rated_capacity_ah)
    matrix = p.matrix(timeline.driven)
    found = [find_capacity(timeline, p, at)[0] for at in matrix]
    if any(at.current_a for at in matrix):
        for finding in found:
            finding.at = replace(finding.at, current_a=finding.at.current_a or p.standard_current_a)
    if p.larger_scatter:
        found[0].notes.append("At the selective current, the results scatter more than at It / 3 and It.")
    evaluation = findings.evaluation_of(timeline, found, PROCEDURE.results)
    return replace(evaluation, charts=findings.charts_of(found, CAPACITY))


PROCEDURE: Procedure[CapacityParameters] = Procedure(
    id="iec62660-1-capacity",
    title="Capacity",
    clause="7.3",
    summary="At 25, 0 and 45 °C: charge at room temperature, stabilise, and discharge at the standard current.",
    parameters=CapacityParameters,
    results=(CAPACITY, findings.TEMPERATURE, findings.CURRENT, findings.PEAK_TEMPERATURE),
    plan=plan,
    evaluate=evaluate,
    example=examples.cell,
    roles={ROLE: "The discharge that measures the capacity"},
    checklist=checklists.SET_UP,
)
