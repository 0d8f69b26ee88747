"""7.9.2.2: efficiency in the cold and the heat."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

from procedures.analysis.evaluating import ambiguous, from_history
from procedures.evaluation import Evaluation
from procedures.history import History
from procedures.history.temperatures import start_temperature_c
from procedures.iec62660_1 import checklists, cycles, examples, per_condition
from procedures.iec62660_1.conditions import ROOM_C, Condition
from procedures.iec62660_1.cycles import Cycle
from procedures.iec62660_1.parameters import Choices, Waits
from procedures.iec62660_1.per_condition import ConditionResult, shown_at
from procedures.iec62660_1.preparation import charge_ratings, refuse_overload, whole_test
from procedures.parameters import About
from procedures.procedure import Procedure
from procedures.ratings import Celsius
from procedures.steps import Plan

CLAUSE = "7.9.2.2"
_REQUIRED_C = (-20.0, 0.0, 45.0)
_SOAK_H = (16.0, 24.0)


class TemperatureEfficiencyParameters(Waits):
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


@from_history
def evaluate(history: History, p: TemperatureEfficiencyParameters) -> Evaluation:
    every = cycles.cycles_of(history, p)
    held = {t: own for t in p.temperatures_c if (own := _cycles_at(every, t)) or history.driven}
    in_order = sorted(held, key=lambda t: held[t][-1].discharge.stretch.first if held[t] else len(history.segments))
    found = [_judge(p, t, held[t]) for t in in_order]
    if not found:
        found = [_judge(p, ROOM_C if p.test_temperature_c is None else p.test_temperature_c, every)]
        if p.test_temperature_c is None:
            found[0].complete = False
            found[0].notes.append("Nothing shows a test at −20, 0 or 45 °C, and no test temperature is set.")
        elif len(every) > 4 and all(start_temperature_c(cycle.discharge.stretch) is None for cycle in every):
            why = f"No temperature shows which cycles were at {p.test_temperature_c:g} °C"
            found[0].checks.append(ambiguous(CLAUSE, why, [cycle.discharge.stretch for cycle in every]))
    evaluation = cycles.efficiency_evaluation(history, CLAUSE, found)
    temperatures_c = [entry.at.temperature_c for entry in found if entry.complete]
    return replace(
        evaluation,
        results={**evaluation.results, **({per_condition.TEMPERATURE.key: temperatures_c} if temperatures_c else {})},
        charts=[chart for result in cycles.RESULTS for chart in per_condition.charts_of(found, result)],
    )


def _judge(p: Waits, temperature_c: float, found: Sequence[Cycle]) -> ConditionResult:
    return cycles.judge_test(p, CLAUSE, found, [cycles.Measured(Condition(temperature_c))], _SOAK_H)[0]


def _cycles_at(every: Sequence[Cycle], temperature_c: float) -> list[Cycle]:
    """With the cycle after a lone one, in case the chamber strayed from the temperature."""
    own = [index for index, cycle in enumerate(every) if shown_at(cycle.discharge.stretch, temperature_c)]
    if len(own) == 1 and not every[own[0]].discharge.stretch.role:
        return list(every[own[0] : own[0] + 2])
    return [every[index] for index in own]


PROCEDURE: Procedure[TemperatureEfficiencyParameters] = Procedure(
    id="iec62660-1-efficiency-temperature",
    title="Energy efficiency by temperature",
    clause=CLAUSE,
    summary="For −20, 0 and 45 °C: charge at 25 °C, soak 16 h and discharge. Then, at that temperature: rest 4 h, "
    "charge fully, rest 4 h and discharge.",
    parameters=TemperatureEfficiencyParameters,
    results=(*cycles.RESULTS, per_condition.TEMPERATURE),
    plan=plan,
    evaluate=evaluate,
    example=examples.cell,
    roles=cycles.ROLES,
    checklist=checklists.COLD,
)
