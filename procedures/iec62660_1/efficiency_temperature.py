"""7.9.2.2: efficiency in the cold and the heat."""

from dataclasses import replace
from functools import partial
from typing import Annotated

from procedures.analysis.timeline import Timeline
from procedures.evaluation import Evaluation
from procedures.iec62660_1 import checklists, cycles, examples, findings
from procedures.iec62660_1.conditions import ROOM_C, Condition
from procedures.iec62660_1.cycles import Cycle
from procedures.iec62660_1.findings import Finding, start_temperature_c
from procedures.iec62660_1.parameters import CellParameters, Choices
from procedures.iec62660_1.preparation import charge_ratings, refuse_overload, whole_test
from procedures.parameters import About
from procedures.procedure import Procedure
from procedures.ratings import Celsius
from procedures.recording import Recording
from procedures.steps import Plan

CLAUSE = "7.9.2.2"
_REQUIRED_C = (-20.0, 0.0, 45.0)
_SOAK_H = (16.0, 24.0)


class TemperatureEfficiencyParameters(CellParameters):
    test_temperature_c: Annotated[
        Celsius | None,
        About("Test temperature", "°C", help="Empty: a driven run covers all three, and a file those that it holds."),
    ] = None

    @property
    def temperatures_c(self) -> tuple[float, ...]:
        return _REQUIRED_C if self.test_temperature_c is None else (self.test_temperature_c,)

    def choices(self) -> Choices:
        return {"test_temperature_c": (_REQUIRED_C, ())}


@whole_test
def plan(p: TemperatureEfficiencyParameters) -> Plan[None]:
    for temperature_c in p.temperatures_c:
        refuse_overload(p, Condition(temperature_c))
        charge_ratings(p, temperature_c)
    for temperature_c in p.temperatures_c:
        at = Condition(temperature_c)
        yield from cycles.open_test(p, temperature_c, _SOAK_H)
        yield from cycles.measure_cycle(p, at, partial(cycles.makers_charge, p, at))


def evaluate(recording: Recording, p: TemperatureEfficiencyParameters) -> Evaluation:
    timeline = Timeline(recording, p.rated_capacity_ah)
    every = cycles.cycles_of(timeline, p)
    present_c = [t for t in p.temperatures_c if any(_belongs(t, cycle) for cycle in every)]
    if timeline.driven or present_c:
        found = [_judge(timeline, p, t) for t in (p.temperatures_c if timeline.driven else present_c)]
    else:
        found = [_judge(timeline, p, ROOM_C if p.test_temperature_c is None else p.test_temperature_c, anywhere=True)]
        if p.test_temperature_c is None:
            found[0].complete = False
            found[0].notes.append("Nothing shows a test at −20, 0 or 45 °C, and no test temperature is set.")
    evaluation = cycles.efficiency_evaluation(timeline, CLAUSE, found)
    return replace(
        evaluation, charts=[chart for result in cycles.RESULTS for chart in findings.charts_of(found, result)]
    )


def _judge(timeline: Timeline, p: CellParameters, temperature_c: float, *, anywhere: bool = False) -> Finding:
    def belongs(cycle: Cycle) -> bool:
        return anywhere or _belongs(temperature_c, cycle)

    opening, measured = cycles.opening_and_measured(timeline, p, [lambda cycle: True], belongs)
    if opening and not measured and not timeline.driven:  # the chamber may have strayed from the temperature
        measured = [
            c for c in cycles.cycles_of(timeline, p) if c.discharge.stretch.first > opening.discharge.stretch.first
        ]
    finding = cycles.judge_cycle(p, CLAUSE, Condition(temperature_c), next(iter(measured), None))
    finding.checks[:0] = cycles.opening_checks(p, CLAUSE, opening, temperature_c, _SOAK_H)
    return finding


def _belongs(temperature_c: float, cycle: Cycle) -> bool:
    step = cycle.discharge.stretch
    if step.timeline.driven:
        return step.tags.get("temperature_c") == temperature_c
    return start_temperature_c(step) is not None and findings.about_at(step, temperature_c)


PROCEDURE: Procedure[TemperatureEfficiencyParameters] = Procedure(
    id="iec62660-1-efficiency-temperature",
    title="Energy efficiency by temperature",
    clause=CLAUSE,
    summary="For −20, 0 and 45 °C: charge at 25 °C, soak 16 h and discharge. Then, at that temperature: rest 4 h, "
    "charge fully, rest 4 h and discharge.",
    parameters=TemperatureEfficiencyParameters,
    results=cycles.RESULTS,
    plan=plan,
    evaluate=evaluate,
    example=examples.cell,
    roles=cycles.ROLES,
    checklist=checklists.COLD,
)
