"""5.5.4 and 5.5.5: the end of life, and the endurance that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, zip_longest

from procedures.analysis.conditions import not_given_up
from procedures.analysis.evaluating import from_history, listed
from procedures.analysis.life import first_of_two_low
from procedures.checks import Check
from procedures.evaluation import Chart, Column, Evaluation, Life, Line, Table, Value
from procedures.history import History, Stretch
from procedures.iec60254_1 import common
from procedures.iec60254_1.endurance.cycles import cycle_checks
from procedures.iec60254_1.endurance.parameters import CHECK, MIN_CELLS, EnduranceParameters
from procedures.iec60254_1.endurance.series import Series, find_series
from procedures.iec60254_1.five_hour import Capacity, conditions_of, passed_capacity_test
from procedures.judging import condition, fold, requirement, within
from procedures.presentation import format_duration

_READINGS = (
    common.STEADY_READING,
    "5.5.3: a cycle's current is held within ±1 % and its times within ±1 %. The recharge starts within 15 min, "
    "and the next cycle within 1 h.",
    "5.5.3: a cycle's discharge that reaches the safety floor ends there, and counts.",
    "5.5.3: a cycle that is paused and goes on counts; its times are those in which current flows.",
    "5.5.4: capacity discharges are not counted as cycles.",
)
_VENTED_READING = "5.5.3.1: the charge put back is within ±2 % of the table's."
_STOPPED_READING = (
    "5.5.5: a test that is stopped before the end of life passes once a check at or beyond the declared cycles "
    "gave 0.8 CN or more. Its endurance is then a lower bound."
)


@dataclass(frozen=True)
class _Progress:
    """The series that the verdict rests on, and what their checks gave."""

    series: Sequence[Series]
    capacities: Sequence[Capacity]
    ages: Sequence[int]  # the cycles done at each check
    cycle_count: int
    endurance: int | None  # a lower bound unless `ended`
    ended: bool
    passed: bool


@from_history
def evaluate(history: History, p: EnduranceParameters) -> Evaluation:
    found, broken_off = find_series(history, p)
    progress = _progress(found, p)
    capacities_ah = [capacity.actual_ah for capacity in progress.capacities]
    results: dict[str, Value] = {"cycle_count": progress.cycle_count}
    if capacities_ah:
        results["check_capacities_ah"] = capacities_ah
    if progress.endurance is not None:
        basis = "end of life" if progress.ended else "at least"
        results = {"endurance_cycles": progress.endurance, "endurance_basis": basis, **results}
    complete = progress.ended or progress.passed
    return Evaluation(
        checks=[
            *_enough_cells(p),
            passed_capacity_test(
                "5.5.2", p.actual_capacity_ah, p, history, found[0].cycles[0].stretch if found else None
            ),
            *_conditions(progress.series, p),
            *([] if complete else _mostly_broken_off(broken_off, progress.cycle_count, p)),
            *([] if complete else not_given_up("5.5.4", history, CHECK)),
            _requirement(progress, p),
        ],
        complete=complete,
        results=results if found else {},
        formulas=progress.capacities[-1].formulas() if capacities_ah else (),
        tables=[_table(progress, p)] if capacities_ah else (),
        spans=[
            c.stretch.span(f"Check after {age} cycles")
            for c, age in zip(progress.capacities, progress.ages, strict=True)
        ],
        charts=[_chart(progress, capacities_ah, p)] if capacities_ah else (),
        life=Life(
            age_unit="cycles",
            age=progress.cycle_count,
            target_age=p.declared_cycles,
            next_check_age=None if progress.ended else max(progress.ages, default=0) + p.series_cycles,
            check_ages=progress.ages,
            check_values=capacities_ah,
            value_title="Capacity / Ah",
            end_of_life_value=p.end_of_life_ah,
        ),
        notes=[*common.electrolyte_notes(history), *_notes(progress, broken_off)],
        readings=[*_READINGS, *[_VENTED_READING] * p.vented, *[_STOPPED_READING] * (not progress.ended)],
    )


def _enough_cells(p: EnduranceParameters) -> list[Check]:
    if p.cells >= MIN_CELLS:
        return []
    measured = f"this sample has {p.cells}; others may make up the number"
    return [condition("5.1.2", "Cells of one type in the test", None, limit=f"≥ {MIN_CELLS}", measured=measured)]


def _progress(series: Sequence[Series], p: EnduranceParameters) -> _Progress:
    capacities = [Capacity.of(one.check.stretch, p) for one in series if one.check and one.check.finished]
    ages = list(accumulate(one.count for one in series))
    lows = [not within(capacity.actual_ah, p.end_of_life_ah) for capacity in capacities]
    if (first := first_of_two_low(lows)) is not None:
        stop = first + 2
        passed = ages[first] >= p.declared_cycles
        return _Progress(series[:stop], capacities[:stop], ages[:stop], ages[stop - 1], ages[first], True, passed)
    proven = max((age for age, low in zip(ages, lows, strict=False) if not low), default=None)
    passed = proven is not None and proven >= p.declared_cycles
    # Once the declared cycles are proven, the verdict does not rest on a series that has no check yet.
    counted = series[: len(capacities)] if passed else series
    return _Progress(counted, capacities, ages[: len(capacities)], max(ages, default=0), proven, False, passed)


def _conditions(series: Sequence[Series], p: EnduranceParameters) -> list[Check]:
    cycles = [
        cycle_checks(cycle, following, following is None, p)
        for one in series
        for cycle, following in zip_longest(one.cycles, one.cycles[1:])
    ]
    checks = [[*_length(one, p), *(conditions_of(one.check.stretch, p) if one.check else ())] for one in series]
    return [*fold(cycles), *fold(checks, "check")]


def _mostly_broken_off(broken_off: Sequence[Stretch], cycle_count: int, p: EnduranceParameters) -> list[Check]:
    """A discharge that was stopped now and then is left out. When most are, the cycler is set to the wrong time."""
    if len(broken_off) <= max(cycle_count, 2):
        return []
    text, limit = "Discharges run for their set time", f"{format_duration(p.cycle_s)} ± 1 %, or to the floor"
    measured = f"{len(broken_off)} stopped early, the first after {format_duration(broken_off[0].active_s)}"
    return [condition(p.clause, text, False, limit=limit, measured=measured, at_s=broken_off[0].end_s)]


def _length(series: Series, p: EnduranceParameters) -> list[Check]:
    fewest, most = p.series_range
    if not series.check and series.count <= most:
        return []
    met, at_s = fewest <= series.count <= most, series.cycles[-1].stretch.end_s
    limit, measured = f"{fewest} to {most}", f"{series.count} cycles"
    return [condition("5.5.4", "Cycles before a capacity check", met, limit=limit, measured=measured, at_s=at_s)]


def _requirement(progress: _Progress, p: EnduranceParameters) -> Check:
    if progress.ended:
        met, measured = progress.passed, f"{progress.endurance} cycles"
    elif progress.passed:
        met, measured = True, f"at least {progress.endurance} cycles"
    else:
        met, measured = None, f"{progress.cycle_count} cycles done, {progress.endurance or 0} proven by a check"
    at_s = progress.capacities[-1].stretch.end_s if progress.capacities else None
    limit = f"≥ {p.declared_cycles} cycles"
    return requirement("5.5.5", "Endurance reaches the declared cycles", met, limit=limit, measured=measured, at_s=at_s)


def _table(progress: _Progress, p: EnduranceParameters) -> Table:
    rows = [(age, *capacity.row(p)) for age, capacity in zip(progress.ages, progress.capacities, strict=True)]
    return Table("checks", "Capacity checks", [Column("cycles", "After cycles"), *Capacity.COLUMNS], rows)


def _chart(progress: _Progress, capacities_ah: Sequence[float], p: EnduranceParameters) -> Chart:
    line = Line("Ca", progress.ages, capacities_ah)
    return Chart("capacity_fade", "Capacity over life", "Cycles", "Capacity / Ah", [line], p.end_of_life_ah)


def _notes(progress: _Progress, broken_off: Sequence[Stretch]) -> list[str]:
    cycles = [cycle for one in progress.series for cycle in one.cycles]
    notes = []
    if short := [number for number, cycle in enumerate(cycles, 1) if cycle.reached_voltage]:
        notes.append(f"Discharges that reached the safety floor early: {len(short)}, the first in cycle {short[0]}.")
    if paused := [number for number, cycle in enumerate(cycles, 1) if cycle.stretch.resumes and not cycle.stretch.role]:
        notes.append(f"Discharges that were paused, went on and count: {len(paused)}, the first in cycle {paused[0]}.")
    return [*notes, *listed("Discharges that are neither a whole cycle nor a check, and are not counted", broken_off)]
