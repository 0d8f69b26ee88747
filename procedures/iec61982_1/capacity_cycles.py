"""Constant-current cycles until the declared capacity is reached: 5.2, and the conditioning of IEC 61982-2."""

from dataclasses import dataclass, replace
from statistics import fmean
from typing import Annotated

from procedures.analysis.capacity_attempts import capacity_attempts, within_cycles
from procedures.analysis.conditions import not_given_up, rest_window, starts_full
from procedures.analysis.temperatures import readings_within, temperature_throughout
from procedures.analysis.tolerances import current_within, unbroken_record
from procedures.checks import Check
from procedures.errors import InputError
from procedures.evaluation import Chart, Column, Evaluation, Formula, Line, Table, Value
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge
from procedures.history.temperatures import just_before
from procedures.iec61982_1 import table1
from procedures.iec61982_1.conditions import REST_S, TYPE_TEST_TOLERANCE_K, charged_before
from procedures.iec61982_1.parameters import Table1Battery
from procedures.iec61982_1.plans import Bench
from procedures.judging import at_least, fold, requirement, within
from procedures.parameters import About
from procedures.plans.basic import confirm, discharge
from procedures.plans.repeating import until_valid
from procedures.procedure import Result
from procedures.ratings import Celsius
from procedures.steps import EndedBy, Entry, Outcome, Plan

ROLE = "capacity"
ROLES = {ROLE: "A constant-current discharge to the final voltage"}
CURRENT_TOLERANCE_PCT = 1.0
CURRENT_READING = "The discharge current is held within ± 1 %."
RESULTS = (
    Result("actual_capacity_ah", "Actual capacity Ca", "Ah", "capacity"),
    Result("capacity_ah", "Measured capacity C", "Ah", "capacity", uncorrected=True),
    Result("initial_temperature_c", "Initial temperature t0", "°C"),
    Result("cycle_count", "Cycles"),
    Result("cycle_capacities_ah", "Ca of each cycle", "Ah", "capacity"),
)
_T0 = "initial_temperature_c"
_DOUBT = 0.0001  # a plan stops only this far above the limit, so that the evaluation is sure to agree


class CycleParameters(Table1Battery):
    initial_temperature_c: Annotated[
        Celsius | None, About("Initial temperature t0", "°C", help="Only used where no probe recorded it.")
    ] = None

    @property
    def current_a(self) -> float:
        return self.rated_capacity_ah / self.rate


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What differs between the tests that are made of these cycles."""

    max_cycles: int
    reference_c: float | None  # None: one discharge, uncorrected and without a requirement
    charge_clause: str
    rest_clause: str
    temperature_clause: str
    discharge_clause: str
    requirement_clause: str

    def lambda_per_k(self, p: CycleParameters) -> float:
        return 0.0 if self.reference_c is None else table1.lambda_per_k(p.chemistry, p.rate)

    def corrected_ah(self, p: CycleParameters, capacity_ah: float, t0_c: float | None) -> float:
        if self.reference_c is None or not self.lambda_per_k(p):
            return capacity_ah
        if t0_c is None:
            raise InputError(f"The recording has no battery temperature to correct by; set {_T0}.", field=_T0)
        return capacity_ah / (1 + self.lambda_per_k(p) * (t0_c - self.reference_c))


def plan_cycles(p: CycleParameters, rules: Rules, bench: Bench) -> Plan[None]:
    t0_c = p.initial_temperature_c

    def attempt() -> Plan[Outcome]:
        nonlocal t0_c
        rested = yield from bench.charge_and_rest()
        if not rested.end_temperatures_c and p.initial_temperature_c is None and rules.lambda_per_k(p):
            entry = Entry(_T0, "Battery temperature", "°C", p.test_temperature_c, -60, 100)
            asked = yield from confirm("Measure the battery's temperature. The discharge starts at once.", entry)
            if rested.duration_s + rested.away_s + asked.duration_s + asked.away_s > REST_S[1]:
                return replace(asked, ended_by=EndedBy.INTERRUPTION)  # too late: charge again
            t0_c = float(asked.answers[_T0])
        outcome = yield from discharge(
            p.current_a,
            p.end_voltage_v,
            role=ROLE,
            cells=p.cells,
            capacity_ah=p.rated_capacity_ah,
            sample_period_s=2 * p.rate,
        )
        return bench.discharged(outcome)

    def cycles() -> Plan[None]:
        for _ in range(rules.max_cycles):
            outcome = yield from until_valid(attempt)
            probes_c = outcome.start_temperatures_c
            actual_ah = rules.corrected_ah(p, outcome.discharge_ah, fmean(probes_c) if probes_c else t0_c)
            if actual_ah >= p.rated_capacity_ah * (1 + _DOUBT):
                return

    yield from bench.run(cycles)


@dataclass(frozen=True)
class _Cycle:
    stretch: Stretch
    t0_c: float | None
    actual_ah: float


def evaluate_cycles(history: History, p: CycleParameters, rules: Rules) -> Evaluation:
    found, spoiled = capacity_attempts(history, ROLE, p.current_a, p.terminal_end_voltage_v)
    if here := _at_test_temperature(found, p):  # the others have cycled the battery all the same
        found, spoiled = here, [*spoiled, *(each.stretch for each in found if each not in here)]
    cycles: list[_Cycle] = []
    groups, reached = [], False
    for each in found:
        readings_c = _start_temperatures(each.stretch, p)
        groups.append(_conditions(each.stretch, readings_c, p, rules))
        if each.finished:
            t0_c = fmean(readings_c) if readings_c else None
            cycles.append(_Cycle(each.stretch, t0_c, rules.corrected_ah(p, each.stretch.discharge_ah, t0_c)))
            reached = within(cycles[-1].actual_ah, p.rated_capacity_ah)
        if reached or len(cycles) == rules.max_cycles:
            break
    complete = reached or len(cycles) == rules.max_cycles
    checks = [*fold(groups), *not_given_up(rules.discharge_clause, history, ROLE)]
    if rules.reference_c is not None:
        checks += within_cycles(
            rules.requirement_clause, spoiled, [cycle.stretch for cycle in cycles], rules.max_cycles
        )
        checks.append(_requirement(cycles, complete, p, rules))
    notes = p.table1_notes()
    if not cycles:
        notes.append(f"No discharge at {p.current_a:.4g} A reaches {p.end_voltage_v:g} V per cell.")
    elif later := len(found) - len(groups):
        notes.append(f"Discharges after the deciding one do not count: {later}.")
    evaluation = Evaluation(checks=checks, complete=complete, notes=notes, readings=[CURRENT_READING])
    return _with_results(evaluation, cycles, p, rules) if cycles else evaluation


def _at_test_temperature(found: list[Discharge], p: CycleParameters) -> list[Discharge]:
    """A file may also hold the tests at other temperatures, which lie 20 K or more apart."""
    range_c = p.around_test_temperature(3 * TYPE_TEST_TOLERANCE_K)
    return [
        each
        for each in found
        if each.stretch.role or all(within(value, *range_c) for value in just_before(each.stretch))
    ]


def _start_temperatures(stretch: Stretch, p: CycleParameters) -> list[float]:
    if readings_c := just_before(stretch):
        return readings_c
    rest = stretch.rest_before()
    stated_c = (rest.tags if rest else {}).get(_T0, p.initial_temperature_c)
    return [] if stated_c is None else [float(stated_c)]


def _conditions(stretch: Stretch, readings_c: list[float], p: CycleParameters, rules: Rules) -> list[Check]:
    range_c = p.around_test_temperature(TYPE_TEST_TOLERANCE_K)
    at_start = "Battery temperature at the start of the discharge"
    return [
        charged_before(rules.charge_clause, stretch, p.ratings()),
        starts_full(rules.charge_clause, stretch),
        rest_window(rules.rest_clause, stretch, *REST_S),
        readings_within(rules.temperature_clause, at_start, readings_c, range_c, stretch.start_s),
        temperature_throughout(rules.temperature_clause, stretch, range_c),
        current_within(rules.discharge_clause, stretch, -p.current_a, CURRENT_TOLERANCE_PCT),
        *unbroken_record(rules.discharge_clause, stretch),
    ]


def _requirement(cycles: list[_Cycle], decided: bool, p: CycleParameters, rules: Rules) -> Check:
    clause, text = rules.requirement_clause, f"Ca reaches the declared capacity within {rules.max_cycles} cycles"
    best = max(cycles, key=lambda cycle: cycle.actual_ah, default=None)
    if best and decided:
        minimum_ah, at_s = p.rated_capacity_ah, best.stretch.end_s
        check = at_least(clause, text, "actual_capacity_ah", best.actual_ah, minimum_ah, "Ah", at_s=at_s)
        return replace(check, measured=f"{check.measured} in cycle {cycles.index(best) + 1}")
    measured = f"at best {best.actual_ah:.5g} Ah up to cycle {len(cycles)}" if best else "no finished discharge"
    return requirement(clause, text, None, limit=f"≥ {p.rated_capacity_ah:.5g} Ah", measured=measured)


def _with_results(evaluation: Evaluation, cycles: list[_Cycle], p: CycleParameters, rules: Rules) -> Evaluation:
    last, numbers = cycles[-1], range(1, len(cycles) + 1)
    capacity_ah, actual_ah = last.stretch.discharge_ah, [cycle.actual_ah for cycle in cycles]
    results: dict[str, Value] = {
        "actual_capacity_ah": last.actual_ah,
        "capacity_ah": capacity_ah,
        **({} if last.t0_c is None else {_T0: last.t0_c}),
        "cycle_count": len(cycles),
        "cycle_capacities_ah": actual_ah,
    }
    hours = last.stretch.duration_s / 3600
    worked = f"C = {-last.stretch.mean_current_a:.5g} A × {hours:.5g} h = {capacity_ah:.5g} Ah"
    formulas = [Formula(rules.discharge_clause, "C = I × t", worked)]
    if lambda_per_k := rules.lambda_per_k(p):
        reference = f"{rules.reference_c:g}"
        worked = f"{capacity_ah:.5g} Ah / (1 + {lambda_per_k:g} × ({last.t0_c:.4g} − {reference}))"
        symbolic = f"Ca = C / (1 + λ (t0 − {reference}))"
        formulas.append(Formula(rules.temperature_clause, symbolic, f"Ca = {worked} = {last.actual_ah:.5g} Ah"))
    columns = (
        Column("cycle", "Cycle"),
        Column("capacity_ah", "C", "Ah"),
        Column(_T0, "t0", "°C"),
        Column("actual_capacity_ah", "Ca", "Ah"),
    )
    rows = [(n, cycle.stretch.discharge_ah, cycle.t0_c, cycle.actual_ah) for n, cycle in enumerate(cycles, 1)]
    keys = ("actual_capacity_ah", "capacity_ah")
    limit_ah = None if rules.reference_c is None else p.rated_capacity_ah
    chart = Chart(
        "cycle_capacities", "Capacity by cycle", "Cycle", "Ca / Ah", [Line("Ca", [*numbers], actual_ah)], limit_ah
    )
    return replace(
        evaluation,
        results=results,
        formulas=formulas,
        tables=[Table("cycles", "Cycles", columns, rows)],
        spans=[cycle.stretch.span(f"Discharge {n}", keys * (cycle is last)) for n, cycle in enumerate(cycles, 1)],
        charts=[chart] if len(cycles) > 1 else [],
    )
