"""What the efficiency tests of 7.9.2 and 7.9.3 share: a charge, the discharge that follows it, and their sums."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.conditions import fully_charged, not_given_up, starts_full
from procedures.analysis.discharges import Discharge, constant_discharges
from procedures.analysis.judging import condition, within
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import Timeline
from procedures.checks import Check, Status
from procedures.evaluation import Column, Evaluation, Formula, Table, Value
from procedures.iec62660_1 import findings, rules
from procedures.iec62660_1.capacity import began_full
from procedures.iec62660_1.conditions import ROOM_C, Condition, well_inside
from procedures.iec62660_1.findings import Finding
from procedures.iec62660_1.parameters import CellParameters
from procedures.iec62660_1.preparation import (
    charge_ratings,
    empty,
    measuring_discharge,
    prepare_and_wait,
    standard_charge,
)
from procedures.plans.basic import rest, settle
from procedures.plans.charging import charge
from procedures.plans.repeating import until_valid
from procedures.procedure import Result
from procedures.steps import HOUR_S, MINUTE_S, Outcome, Plan

OPENING_ROLE = "opening"
ROLE = "efficiency"
ROLES = {OPENING_ROLE: "The discharge that empties the cell first", ROLE: "A discharge after a measured charge"}
RESULTS = (
    Result("energy_efficiency_pct", "Energy efficiency", "%"),
    Result("coulomb_efficiency_pct", "Coulomb efficiency", "%"),
)
REST_S = 4 * HOUR_S
SOC_READING = (
    "A charge to a state of charge puts that share of the rated capacity into the empty cell. Counting it from the "
    "capacity that the cell has just given, or down from full as in 7.4, is also accepted, each within one point."
)
OPENING_REST_H = (1.0, 4.0)
SAMPLE_PERIOD_S = 5.0
_LONGEST_INTERVAL_S = 30.0
_PLAINLY_FULL_PCT = 80.0  # of Cn: a discharge that gave less did not begin full, or the cell is worn out
_SUMS = (
    Column("charge_ah", "Charge", "Ah"),
    Column("discharge_ah", "Discharge", "Ah"),
    Column("charge_wh", "Charge energy", "Wh"),
    Column("discharge_wh", "Discharge energy", "Wh"),
)


def open_test(p: CellParameters, temperature_c: float, window_h: tuple[float, float]) -> Plan[None]:
    """The opening charge and discharge, which only empty the cell."""
    yield from prepare_and_wait(lambda: standard_charge(p), window_h, temperature_c)
    yield from empty(p, role=OPENING_ROLE, tags=Condition(temperature_c).tags)


def makers_charge(p: CellParameters, at: Condition) -> Plan[Outcome]:
    limit_ah = at.soc_pct / 100 * p.rated_capacity_ah if at.soc_pct and at.soc_pct < 100 else None
    return charge(charge_ratings(p, at.temperature_c), limit_ah=limit_ah, sample_period_s=SAMPLE_PERIOD_S)


def measure_cycle(p: CellParameters, at: Condition, charging: Callable[[], Plan[Outcome]]) -> Plan[None]:
    """From empty: rest, charge, rest, discharge."""

    def attempt() -> Plan[Outcome]:
        yield from rest(REST_S + MINUTE_S)
        yield from charging()
        yield from settle(well_inside(at.temperature_c), min_s=REST_S + MINUTE_S, max_s=24 * HOUR_S)
        outcome = yield from measuring_discharge(p, at, ROLE)
        if outcome.void:
            yield from empty(p)
        return outcome

    yield from until_valid(attempt)


@dataclass(frozen=True)
class Cycle:
    discharge: Discharge
    charge: Stretch | None  # None where the recording starts later

    def charged_pct(self, p: CellParameters) -> float:
        return self.charge.charge_ah / p.rated_capacity_ah * 100 if self.charge else 0.0


def cycles_of(timeline: Timeline, p: CellParameters, role: str = ROLE) -> list[Cycle]:
    found = constant_discharges(timeline, role=role, current_a=p.standard_current_a, final_voltage_v=p.floor_v)
    return [Cycle(discharge, timeline.charge_before(discharge.stretch)) for discharge in found]


def opening_and_measured(
    timeline: Timeline,
    p: CellParameters,
    fits: Sequence[Callable[[Cycle], bool]],
    belongs: Callable[[Cycle], bool] = lambda cycle: True,
    *,
    ends_part_charged: bool = False,
) -> tuple[Cycle | None, list[Cycle]]:
    """`fits` has a loose test for each measured cycle, for a file that does not show where the test opens.

    If the test `ends_part_charged`, its measured cycles can be told even in a file that starts after the opening.
    """
    cycles = [cycle for cycle in cycles_of(timeline, p) if belongs(cycle)]
    if timeline.driven or timeline.has_role(ROLE):
        openings = [
            cycle for cycle in cycles_of(timeline, p, OPENING_ROLE) if belongs(cycle) and cycle.discharge.stretch.role
        ]
        return next(iter(openings), None), cycles[: len(fits)]
    alone = ends_part_charged and len(cycles) == len(fits) and _from_empty_and_rested(cycles[0])
    if alone and all(fit(cycle) for fit, cycle in zip(fits, cycles, strict=True)):
        return None, cycles
    if cycles and cycles[0].charge is None:
        # It is the opening discharge, or only the one before the opening charge.
        later = cycles[1:]
        fitting = len(later) <= len(fits) and all(fit(cycle) for fit, cycle in zip(fits, later, strict=False))
        if not (fitting and (len(later) == len(fits) > 1 or began_full(p, cycles[0].discharge))):
            cycles = later
    return next(iter(cycles), None), cycles[1 : len(fits) + 1]


def _from_empty_and_rested(cycle: Cycle) -> bool:
    """It gave back about what went in, after the rest of a measured cycle."""
    step = cycle.discharge.stretch
    balanced = (
        cycle.charge is not None and cycle.discharge.finished and step.discharge_ah <= cycle.charge.charge_ah * 1.01
    )
    return balanced and rules.lasts(rules.rest_before(step)[0], REST_S)


def opening_checks(
    p: CellParameters, clause: str, opening: Cycle | None, temperature_c: float, window_h: tuple[float, float]
) -> list[Check]:
    if opening is None:
        return []
    step = opening.discharge.stretch
    checks = [
        fully_charged(clause, opening.charge, p.ratings()),
        rules.rested(clause, "Rest before the opening discharge", step, *(h * HOUR_S for h in window_h)),
        rules.current_of(p, step, "the opening discharge"),
        *rules.at_temperature(step, temperature_c, "the opening discharge"),
    ]
    checks[0] = replace(checks[0], text="Fully charged at the opening")
    return [*checks, rules.charged_at(opening.charge, ROOM_C, "the opening charge")] if opening.charge else checks


def _charged_to(p: CellParameters, clause: str, at: Condition, found: Stretch) -> list[Check]:
    """By the maker's method, to full or to a share of the rated capacity."""
    if at.soc_pct is None or at.soc_pct >= 100:
        ratings = charge_ratings(p, at.temperature_c) if found.timeline.driven else p.ratings()
        return [fully_charged(clause, found, ratings)]
    found_pct, (low_pct, high_pct) = found.charge_ah / p.rated_capacity_ah * 100, charge_range_pct(p, at.soc_pct, found)
    met, limit = within(found_pct, low_pct, high_pct), f"{low_pct:.1f} to {high_pct:.1f} % of Cn"
    return [condition(clause, "Charged to the SOC", met, limit=limit, measured=f"{found_pct:.1f} %", at_s=found.end_s)]


def charge_range_pct(p: CellParameters, soc_pct: float, charge: Stretch) -> tuple[float, float]:
    """What takes an empty cell to this SOC, as a share of Cn. Few hold exactly Cn, so labs count it three ways."""
    held_pct = charge.timeline.taken_since_charge_ah(charge) / p.rated_capacity_ah * 100
    ways_pct = [soc_pct]
    if held_pct >= _PLAINLY_FULL_PCT:
        ways_pct += [soc_pct * held_pct / 100, held_pct - (100 - soc_pct)]
    return min(ways_pct) - rules.SOC_POINTS, max(ways_pct) + rules.SOC_POINTS


def judge_cycle(
    p: CellParameters,
    clause: str,
    at: Condition,
    cycle: Cycle | None,
    charge_checks: Callable[[Stretch], list[Check]] | None = None,
) -> Finding:
    finding = Finding(at)
    if cycle is None or cycle.charge is None or not cycle.discharge.finished:
        finding.notes.append(f"The charge and discharge for {at} are not both there.")
    if cycle is None or cycle.charge is None:
        return finding
    charged, step = cycle.charge, cycle.discharge.stretch
    (in_ah, in_wh, in_interval_s), (out_ah, out_wh, out_interval_s) = _sums(charged), _sums(step)
    interval_s = max(in_interval_s, out_interval_s)
    dense, measured = rules.lasts(interval_s, 0, _LONGEST_INTERVAL_S + 0.1), f"at most {interval_s:.4g} s apart"
    emptied = rules.emptied_before(p, clause, charged)
    if emptied.status is Status.UNVERIFIED and charged.timeline.charge_before(charged):
        emptied = replace(emptied, status=Status.VIOLATED)  # the file shows all since the charge before
    finding.checks += [
        emptied,
        rules.rested(clause, "Rest before the charge", charged, REST_S),
        *(charge_checks(charged) if charge_checks else _charged_to(p, clause, at, charged)),
        rules.charged_at(charged, at.temperature_c),
        rules.rested(clause, "Rest before the discharge", step, REST_S),
        starts_full(clause, step),
        *rules.constant_discharge(p, step, at),
        condition(clause, "Samples of charge and discharge", dense, limit="≤ 30 s apart", measured=measured),
    ]
    if at.soc_pct and at.soc_pct < 100:
        finding.readings.append(SOC_READING)
    if cycle.discharge.finished and in_ah > 0:
        finding.complete = True
        finding.results = dict(zip((c.key for c in _SUMS), (in_ah, out_ah, in_wh, out_wh), strict=True))
        for key, symbolic, out, put_in, unit in (
            ("coulomb_efficiency_pct", "ηc = Qd / Qc × 100", out_ah, in_ah, "Ah"),
            ("energy_efficiency_pct", "ηe = Wd / Wc × 100", out_wh, in_wh, "Wh"),
        ):
            finding.results[key] = out / put_in * 100
            worked = f"{symbolic[:2]} = {out:.5g} {unit} / {put_in:.5g} {unit} × 100 = {finding.results[key]:.2f} %"
            finding.formulas.append(Formula(clause, symbolic, worked))
        finding.spans += [charged.span("Charge"), step.span("Discharge")]
    return finding


def efficiency_evaluation(timeline: Timeline, clause: str, found: Sequence[Finding]) -> Evaluation:
    done = [finding for finding in found if finding.complete]
    results: dict[str, Value] = {r.key: [finding.results[r.key] for finding in done] for r in RESULTS if done}
    columns = [Column("condition", "Condition"), *_SUMS, *(Column(r.key, r.name, r.unit) for r in RESULTS)]
    rows: list[list[float | str]] = [[str(f.at), *(f.results[c.key] for c in columns[1:])] for f in done]
    whole = findings.gathered(timeline, found, [str(finding.at) for finding in found])
    return replace(
        whole,
        checks=[*whole.checks, *not_given_up(clause, timeline, ROLE)],
        results=results,
        tables=[Table("efficiency", "Charge and discharge", columns, rows)] if rows else [],
    )


def _sums(step: Stretch) -> tuple[float, float, float]:
    """Equations 13 and 14, and the longest interval. Time with the output off between two attempts adds nothing."""
    samples, segments = step.samples(), step.segments
    before_s = np.append(step.start_s, samples.time_s[:-1])
    before_s[segments.first_row - step.first_row] = segments.start_s
    interval_s = samples.time_s - before_s
    flowing = np.repeat(segments.direction != 0, np.diff(segments.first_row, append=step.first_row + len(samples)))
    charge_as = np.abs(samples.current_a) * interval_s * flowing
    longest_s = float(interval_s[flowing].max(initial=0))
    return float(charge_as.sum()) / HOUR_S, float((charge_as * samples.voltage_v).sum()) / HOUR_S, longest_s
