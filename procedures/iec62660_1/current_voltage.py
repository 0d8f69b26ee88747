"""Annex C: the current-voltage line, for a cell whose maximum currents are not known."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from procedures.analysis.evaluating import from_history
from procedures.evaluation import Chart, Evaluation, Formula, Line
from procedures.history import CHARGE, DISCHARGE, History, Stretch
from procedures.history.discharges import runs_at
from procedures.iec62660_1 import checklists, examples, per_condition, pulses
from procedures.iec62660_1.conditions import Condition
from procedures.iec62660_1.parameters import CellParameters, PulseConditions
from procedures.iec62660_1.per_condition import ConditionResult, conditions_in
from procedures.iec62660_1.preparation import whole_test
from procedures.iec62660_1.pulses import NAMES, RATES, SERIES_ROLE, FoundPulse
from procedures.judging import condition
from procedures.plans.basic import Tags
from procedures.procedure import Procedure, Result
from procedures.steps import Outcome, Plan

POWER = Result("power_w", "Power", "W", "power", 3)
REGENERATIVE_POWER = Result("regenerative_power_w", "Regenerative power", "W", "power", 3, of_charge=True)
POWERS = {DISCHARGE: POWER, CHARGE: REGENERATIVE_POWER}
READING = (
    "One least-squares line is fitted for each direction. Idmax and Icmax are where it meets the voltage limit, and "
    "the power is that limit times that current."
)


def series_currents_a(p: CellParameters, at: Condition, direction: int) -> list[float]:
    """Table C.1, up to the maker's limit. A line needs two points, so a very low limit sets its own."""
    limit_a = pulses.rated_current_a(p, at, direction) or float("inf")
    currents_a = [rate * p.it_a for rate in RATES[p.application] if rate * p.it_a <= limit_a * 1.001]
    return currents_a if len(currents_a) > 1 else [limit_a / 3, limit_a]


def give_series(p: CellParameters, at: Condition, tags: Tags | None = None) -> Plan[float]:
    """Returns the estimated discharge power, or zero if no line fits."""
    ranked = [(rank, side, a) for side in NAMES for rank, a in enumerate(series_currents_a(p, at, side))]
    points = []
    for _, direction, current_a in sorted(ranked):
        outcome = yield from pulses.pulse_and_rest(p, at, direction, current_a, SERIES_ROLE, tags)
        if direction == DISCHARGE and not pulses.met_limit(p, outcome, -current_a):
            points.append(outcome)
    line = _line(p, points, DISCHARGE) if len(points) > 1 else None
    return p.floor_v * line[2] if line else 0.0


def _line(p: CellParameters, ends: Sequence[Outcome | Stretch], direction: int) -> tuple[float, float, float] | None:
    """The resistance, the voltage at no current, and the current at the voltage limit."""
    fitted = np.polyfit([end.end_current_a for end in ends], [end.end_voltage_v for end in ends], 1)
    resistance_ohm, rest_v = map(float, fitted)
    headroom_v = direction * (pulses.limit_v(p, direction) - rest_v)
    return (resistance_ohm, rest_v, headroom_v / resistance_ohm) if resistance_ohm > 1e-9 and headroom_v > 0 else None


def refuse_uncovered(p: CellParameters, matrix: Sequence[Condition]) -> None:
    """A table of currents with a gap is refused before the first step."""
    for at in matrix:
        for direction in NAMES:
            pulses.rated_current_a(p, at, direction)


@whole_test
def plan(p: PulseConditions) -> Plan[None]:
    refuse_uncovered(p, p.matrix(driven=True))
    for at in p.matrix(driven=True):
        yield from pulses.pulse_test(p, at, partial(give_series, p, at))


def series_points(
    p: CellParameters, at: Condition, found: Sequence[FoundPulse], direction: int
) -> tuple[list[tuple[FoundPulse, float]], bool]:
    """The pulses that stayed within the voltage limit, each with its nominal current, and whether that is all."""
    currents_a = series_currents_a(p, at, direction)
    own = [pulse for pulse in found if pulse.direction == direction and pulse.whole.role != pulses.ROLE]
    if own and own[0].whole.phases.driven:  # a pulse that is held at a limit does not show its current
        tried = list(zip(own, currents_a, strict=False))
    else:
        tried = [(pulse, a) for a in currents_a for pulse in own if runs_at(pulse.stretch, a)]
    points = [(pulse, current_a) for pulse, current_a in tried if not pulse.limited]
    missing_a = set(currents_a) - {current_a for _, current_a in tried}
    # Once a pulse has met the limit, the higher currents would be left out anyway.
    beyond = all(a > current_a for a in missing_a for _, current_a in points) and any(pulse.limited for pulse in own)
    return points, not missing_a or beyond


def fit_line(p: CellParameters, entry: ConditionResult, found: Sequence[FoundPulse], direction: int) -> float | None:
    """Adds the checks and results of one direction, and returns its unrounded power once the series is over."""
    name, (points, over) = NAMES[direction], series_points(p, entry.at, found, direction)
    if points:
        entry.checks += pulses.pulse_checks("C.2", entry.at, points)
        entry.checks.append(pulses.sampled_each_second("C.2", [pulse for pulse, _ in points]))
    if left_out := sum(pulse.limited and pulse.direction == direction for pulse in found):
        entry.notes.append(f"Left out at {entry.at}: {left_out} of the {name} pulses, at the voltage limit.")
    if not over:
        wanted = ", ".join(f"{current_a:.4g}" for current_a in series_currents_a(p, entry.at, direction))
        entry.notes.append(f"The {name} pulses at {wanted} A and {entry.at} are not all there.")
        return None
    count = len({current_a for _, current_a in points})
    line = _line(p, [pulse.stretch for pulse, _ in points], direction) if count > 1 else None
    limit, measured = "≥ 2 currents within the voltage limit, on a sloping line", f"{count} currents"
    entry.checks.append(condition("C.2", f"A line fits the {name} pulses", bool(line), limit=limit, measured=measured))
    if line is None:
        return None
    (resistance_ohm, rest_v, max_a), end_v = line, pulses.limit_v(p, direction)
    entry.results |= {f"{name}_resistance_ohm": resistance_ohm, f"max_{name}_current_a": max_a}
    symbol = f"I{name[0]}max"
    worked = f"{symbol} = |{end_v:g} V − {rest_v:.5g} V| / {resistance_ohm:.5g} Ω = {max_a:.5g} A"
    entry.formulas.append(Formula("C.2", f"{symbol} = |Ulimit − U0| / R", worked))
    entry.spans += [pulse.stretch.span(f"{name.capitalize()} pulse at {a:.4g} A") for pulse, a in points]
    return estimate_power(p, entry, direction, max_a)


def estimate_power(p: CellParameters, entry: ConditionResult, direction: int, max_a: float) -> float:
    letter, end_v = NAMES[direction][0], pulses.limit_v(p, direction)
    symbolic, numbers = f"P{letter} = Ulimit × I{letter}max", f"{end_v:g} V × {max_a:.5g} A"
    entry.rounded(POWERS[direction].key, end_v * max_a, "C.2", symbolic, numbers, "W, estimated")
    entry.estimated.append(POWERS[direction].name.lower())
    entry.readings.append(READING)
    return end_v * max_a


def _coordinates(points: Sequence[tuple[FoundPulse, float]]) -> tuple[list[float], list[float]]:
    return [pulse.stretch.end_current_a for pulse, _ in points], [pulse.stretch.end_voltage_v for pulse, _ in points]


@from_history
def evaluate(history: History, p: PulseConditions) -> Evaluation:
    found, lines = [], []
    for at in conditions_in(history, p, p.matrix, partial(pulses.locate, history, p)):
        entry = ConditionResult(at)
        series = pulses.find_pulses(history, p, entry, "C.2", suits=lambda series: len(series) > 2)
        entry.complete = None not in [fit_line(p, entry, series, direction) for direction in NAMES]
        found.append(entry)
        points = [point for direction in NAMES for point in series_points(p, at, series, direction)[0]]
        if points:
            lines.append(Line(str(at), *_coordinates(sorted(points, key=lambda point: point[0].direction * point[1]))))
    chart = Chart("voltage_over_current", "Voltage after 10 s over current", "Current / A", "Voltage / V", lines)
    charts = [
        *([chart] if lines else []),
        *(c for power in POWERS.values() for c in per_condition.charts_of(found, power)),
    ]
    return replace(per_condition.evaluation_of(found, PROCEDURE.results, as_lists=p.conditions == "all"), charts=charts)


PROCEDURE: Procedure[PulseConditions] = Procedure(
    id="iec62660-1-current-voltage",
    title="Current-voltage characteristic",
    clause="Annex C",
    summary="At each SOC and temperature of the power test: 10 s pulses at rising currents. A straight line through "
    "their end voltages gives the resistance, and estimates of the maximum currents and powers.",
    parameters=PulseConditions,
    results=(
        POWER,
        REGENERATIVE_POWER,
        Result("discharge_resistance_ohm", "Discharge resistance", "Ω", "fitted resistance"),
        Result("charge_resistance_ohm", "Charge resistance", "Ω", "fitted resistance", of_charge=True),
        Result("max_discharge_current_a", "Estimated Idmax", "A"),
        Result("max_charge_current_a", "Estimated Icmax", "A"),
        per_condition.ESTIMATED,
        per_condition.SOC,
        per_condition.TEMPERATURE,
    ),
    plan=plan,
    evaluate=evaluate,
    example=examples.cell,
    roles={SERIES_ROLE: "A 10 s pulse at one of the rising currents"},
    checklist=checklists.COLD,
)
