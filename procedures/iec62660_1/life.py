"""What the three life tests share: measurements that are repeated as the cell ages, and the fade that they show."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import TypeVar

import numpy as np

from procedures.checks import Check, Status
from procedures.evaluation import Chart, Column, Evaluation, Life, Line, Table, Value
from procedures.history import CHARGE, REST, History, Stretch
from procedures.history.sampling import blur_s
from procedures.history.segments import spells_of
from procedures.iec62660_1 import capacity, per_condition, power
from procedures.iec62660_1.conditions import REFERENCE, ROOM
from procedures.iec62660_1.current_voltage import POWER, REGENERATIVE_POWER
from procedures.iec62660_1.parameters import CellParameters
from procedures.iec62660_1.per_condition import ConditionResult
from procedures.plans.basic import Tags
from procedures.plans.repeating import GaveUp
from procedures.procedure import Result
from procedures.recording import Floats
from procedures.steps import Plan, Pulse

T = TypeVar("T")
END_OF_LIFE = 0.8
CHECK_CAPACITIES = Result("check_capacities_ah", "Capacity at each measurement", "Ah", "capacity", 3)
CHECK_POWERS = Result("check_powers_w", "Power at each measurement", "W", "power", 3)
TERMINATION = Result(
    "termination",
    "Ending",
    meanings=(("A", "full duration"), ("B", "below 80 %"), ("C", "too hot"), ("voltage", "lower limit reached")),
)
COOLING = Result("cooling_s", "Rest added at the temperature limit", "s")
ROLES = {**capacity.PROCEDURE.roles, **power.PROCEDURE.roles}
COUNT_READING = "A profile counts once it has begun, even if it is cut short."
# The plan goes by the executor's running sums and the evaluation by the recording. A plan that stopped a hair before
# the evaluation agrees would leave the test incomplete for ever, so it stops a hair later.
_PLAN_MARGIN = 0.999


def numbered(number: int) -> Tags:
    """Measurement 0 is the one before the ageing."""
    return {"check": number}


def measure_capacity(p: CellParameters, number: int) -> Plan[float]:
    return (yield from capacity.measure_capacity(p, ROOM, numbered(number))).discharge_ah


def measure_power(p: CellParameters, number: int) -> Plan[float]:
    """Months of ageing are not begun on a first measurement that is already invalid."""
    power_w, limited = yield from power.measure_power(p, REFERENCE, numbered(number))
    if number == 0 and (limited or not power_w):
        raise GaveUp
    return power_w


def plainly_faded(value: float, first: float) -> bool:
    return value < END_OF_LIFE * _PLAN_MARGIN * first


@dataclass(frozen=True)
class Measurement:
    """All that is measured at one age, by the result that each entry leads to."""

    number: int
    age_days: float
    found: Mapping[Result, ConditionResult]

    @property
    def complete(self) -> bool:
        return all(entry.complete for entry in self.found.values())

    def faded_from(self, first: "Measurement") -> list[str]:
        """The names of the results that are below 80 % of their first value."""
        return [
            result.name[0].lower() + result.name[1:]
            for result, entry in self.found.items()
            if entry.complete and entry.unrounded < END_OF_LIFE * first.found[result].unrounded
        ]


def find_capacity(
    history: History, p: CellParameters, number: int, during: Stretch | None
) -> dict[Result, ConditionResult]:
    """`during` is the stretch between two periods of ageing, if the recording has come that far."""
    return {
        capacity.CAPACITY: capacity.find_capacity(history, p, ROOM, during, aged=number > 0)[0]
        if during
        else ConditionResult(ROOM)
    }


def find_power(
    history: History, p: CellParameters, number: int, during: Stretch | None
) -> dict[Result, ConditionResult]:
    return {
        POWER: power.find_power(history, p, REFERENCE, during, aged=number > 0)
        if during
        else ConditionResult(REFERENCE)
    }


def in_blocks(history: History, parts: Sequence[T], extent: Callable[[T], Stretch]) -> list[list[T]]:
    """Cycles or days, grouped into the blocks of ageing between which the cell's power was measured."""
    pulse_places = [pulse.first for pulse in history.pulses if pulse.direction == CHARGE]
    return [list(block) for _, block in groupby(parts, lambda part: bisect_left(pulse_places, extent(part).first))]


def windows_between(history: History, blocks: Sequence[Stretch]) -> list[Stretch | None]:
    """Where the measurements lie: before the first block, and after each."""
    return [history.between(earlier, later) for earlier, later in pairwise([None, *blocks, None])]


def missing(measurements: Sequence[Measurement]) -> list[str]:
    """Why a file is incomplete."""
    return [
        " ".join([f"{result.name}, day {measurement.age_days:.4g}, is missing.", *entry.notes])
        for measurement in measurements
        for result, entry in measurement.found.items()
        if not entry.complete
    ]


def life_evaluation(
    history: History,
    measurements: Sequence[Measurement],
    lists: Mapping[Result, Result],
    *,
    ageing: ConditionResult,
    age_days: float,
    target_days: float,
    next_days: float | None,
    has_end_of_life: bool = True,
) -> Evaluation:
    """`lists` names the result that collects each measured one. `next_days` is None once the test has ended."""
    absent = [] if history.driven or not len(history.recording) or next_days is None else missing(measurements)
    named = [
        (f"{result.name}, day {m.age_days:.4g}", entry)
        for m in measurements
        for result, entry in m.found.items()
        if entry.checks
    ]
    for name, entry in named:
        # The notes of an unfinished one only say that it is not over yet.
        entry.notes = [f"{name}: {note}" for note in entry.notes if entry.complete]
    whole = per_condition.gathered([entry for _, entry in named], [name for name, _ in named], "measurement")
    series = {
        result: [(m.age_days, m.found[result]) for m in measurements if result in m.found and m.found[result].complete]
        for result in lists
    }
    results: dict[str, Value] = {
        lists[result].key: [entry.results[result.key] for _, entry in points]
        for result, points in series.items()
        if points
    }
    results |= per_condition.estimated([entry for _, entry in named])
    capacities = series[capacity.CAPACITY]
    life = Life(
        age_unit="days",
        age=age_days,
        target_age=target_days,
        next_check_age=next_days,
        check_ages=[age for age, _ in capacities],
        check_values=[entry.unrounded for _, entry in capacities],
        value_title="Capacity / Ah",
        end_of_life_value=END_OF_LIFE * capacities[0][1].unrounded if capacities and has_end_of_life else None,
    )
    lines = [
        Line(result.name, [age for age, _ in points], [f.unrounded / points[0][1].unrounded * 100 for _, f in points])
        for result, points in series.items()
        if points and points[0][1].unrounded
    ]
    fade = Chart("fade", "Fade", "Age / days", "Share of the first value / %", lines, 80.0 if has_end_of_life else None)
    return replace(
        whole,
        checks=[*whole.checks, *ageing.checks],
        complete=next_days is None,
        results={**results, **ageing.results},
        unrounded={
            lists[result].key: [entry.unrounded for _, entry in points]
            for result, points in series.items()
            if points and result.significant_figures
        },
        formulas=[*ageing.formulas, *whole.formulas],
        tables=[_table(measurements, list(lists))] if results else [],
        charts=[fade] if lines else [],
        life=life,
        notes=[*ageing.notes, *absent, *whole.notes],
        readings=list(dict.fromkeys([*ageing.readings, *whole.readings])),
    )


def ended(evaluation: Evaluation, ending: str, why: str) -> Evaluation:
    """With the ending of a cycle life test, once there is one."""
    if not ending:
        return evaluation
    results = {TERMINATION.key: ending, **evaluation.results}
    return replace(evaluation, results=results, notes=[f"The test ended ({ending}): {why}.", *evaluation.notes])


def worst_of(groups: Sequence[Sequence[Check]]) -> list[Check]:
    """Of like checks on a few steps, a violated one, or else a met one: a step of seconds may show nothing."""
    order = {Status.VIOLATED: 0, Status.MET: 1, Status.UNVERIFIED: 2}
    return [min(alike, key=lambda check: order[check.status]) for alike in zip(*groups, strict=True)]


def _table(measurements: Sequence[Measurement], measured: Sequence[Result]) -> Table:
    rows = [
        {"age_days": m.age_days, **{k: v for f in m.found.values() if f.complete for k, v in f.results.items()}}
        for m in measurements
    ]
    shown = [Result("age_days", "Age", "d"), *measured, REGENERATIVE_POWER, *power.DENSITIES]
    columns = [Column(r.key, r.name, r.unit) for r in shown if any(r.key in row for row in rows)]
    cells = [[row.get(column.key) for column in columns] for row in rows if len(row) > 1]
    return Table("measurements", "Measurements", columns, cells)


def has_ended(step: Stretch) -> bool:
    """As planned: it is neither still running nor waiting to be resumed."""
    return not step.is_open and not any(label.interrupted for label in step.labels[-1:])


def repeats_of(step: Stretch, pulses: Sequence[Pulse]) -> tuple[Floats, float]:
    """When each repeat of the profile began, and what its last rests were lengthened by in all.

    The rest between two repeats is by far the longest in every profile of this standard, which gives them away.
    """
    segments = step.segments[~step.away] if step.resumes else step.segments
    lead_s = pulses[0].duration_s if pulses[0].setpoint.value == 0 else 0.0
    last_s = pulses[-1].duration_s
    firsts, stops = spells_of(segments.direction == REST)
    elapsed_s = np.append(0, np.cumsum(segments.duration_s))
    rests_s, inner = elapsed_s[stops] - elapsed_s[firsts], stops < len(segments)
    between = rests_s > 0.75 * (lead_s + last_s)
    added_s = rests_s - last_s - lead_s * inner
    starts_s = np.append(step.start_s, segments.start_s[stops[between & inner]] - lead_s)
    lengthened = added_s > 0.5
    if lengthened.any():
        lengthened &= added_s > 0.5 + blur_s(step)
    return starts_s, float(added_s[lengthened].sum())
