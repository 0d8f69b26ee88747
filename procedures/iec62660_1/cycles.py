"""What the efficiency tests of 7.9.2 and 7.9.3 share: a charge, the discharge that follows it, and their sums."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from procedures.analysis.conditions import not_given_up, starts_full
from procedures.checks import Check, Status
from procedures.evaluation import Column, Evaluation, Formula, Table, Value
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge, steady_discharges, to_final_voltage
from procedures.history.profiles import with_rests_as_pauses
from procedures.iec62660_1 import per_condition, rules
from procedures.iec62660_1.capacity import seems_full
from procedures.iec62660_1.conditions import ROOM_C, Condition, well_inside
from procedures.iec62660_1.parameters import CellParameters, Waits
from procedures.iec62660_1.per_condition import ConditionResult
from procedures.iec62660_1.preparation import (
    charge_ratings,
    empty,
    measuring_discharge,
    prepare_and_wait,
    standard_charge,
)
from procedures.judging import condition, prefer, violations, within
from procedures.plans.basic import rest, settle
from procedures.plans.charging import charge
from procedures.plans.repeating import until_valid
from procedures.presentation import format_duration
from procedures.procedure import Result
from procedures.steps import HOUR_S, MINUTE_S, Outcome, Plan

OPENING_ROLE = "opening"
ROLE = "efficiency"
ROLES = {OPENING_ROLE: "The discharge that empties the cell first", ROLE: "A discharge after a measured charge"}
RESULTS = (
    Result("energy_efficiency_pct", "Energy efficiency", "%", "energy efficiency"),
    Result("coulomb_efficiency_pct", "Coulomb efficiency", "%", "coulomb efficiency"),
)
REST_S = 4 * HOUR_S
SOC_READING = (
    "A charge to a state of charge puts that share of the rated capacity into the empty cell. Counting it from the "
    "capacity that the cell has just given, or down from full as in 7.4, is also accepted, each within one point."
)
OPENING_REST_H = (1.0, 4.0)
SAMPLE_PERIOD_S = 5.0
_LONGEST_INTERVAL_S = 30.0
_OVERRUN_SHARE = 0.002  # of Cn
_MISSING_WEIGHT = 1.5  # a missing cycle fits worse than one with a violation, and better than one with two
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


@dataclass(frozen=True)
class Measured:
    """One of the cycles that a test measures."""

    at: Condition
    charge_checks: Callable[[Stretch], list[Check]] | None = None  # None: by the maker's method
    is_plainly: Callable[[Stretch], bool] | None = None  # tells this cycle's charge from those of other tests


def cycles_of(history: History, p: CellParameters) -> list[Cycle]:
    found = steady_discharges(history, OPENING_ROLE, ROLE, current_a=p.standard_current_a, final_voltage_v=p.floor_v)
    return [Cycle(each, each.stretch.charge_before()) for each in found if not each.broken_off]


def judge_test(
    p: Waits, clause: str, cycles: Sequence[Cycle], measured: Sequence[Measured], window_h: tuple[float, float]
) -> list[ConditionResult]:
    """Judge the opening and the measured cycles at the place among `cycles` where they fit best, the last of equals."""

    def judged(first: int) -> list[ConditionResult]:
        own = [*cycles[first : first + len(measured)], *[None] * len(measured)]
        entries = [_judge_cycle(p, clause, one, cycle) for one, cycle in zip(measured, own, strict=False)]
        opening = cycles[first - 1] if first else None
        entries[0].checks[:0] = _opening_checks(p, clause, opening, measured[0].at.temperature_c, window_h)
        return entries

    def misfit(entries: Sequence[ConditionResult]) -> float:
        return sum(
            violations(entry.checks) + _MISSING_WEIGHT * (not entry.checks or not entry.complete) for entry in entries
        )

    labelled = [index for index, cycle in enumerate(cycles) if cycle.discharge.stretch.role == ROLE]
    if any(cycle.discharge.stretch.role for cycle in cycles):
        places = labelled[:1] or [len(cycles)]
    else:
        # A file may begin after the opening, if the test's last cycle, a part charge, shows where it ends.
        part_charged = (measured[-1].at.soc_pct or 100) < 100
        places = [first for first in range(len(cycles) + 1) if _may_begin(p, cycles, first, part_charged)]
    places = prefer(places, lambda first: _ends_plainly(cycles[first + len(measured) - 1 :][:1], measured[-1]))
    return min((judged(first) for first in reversed(places or [len(cycles)])), key=misfit)


def _ends_plainly(last: Sequence[Cycle], wanted: Measured) -> bool:
    return any(cycle.charge and wanted.is_plainly and wanted.is_plainly(cycle.charge) for cycle in last)


def _may_begin(p: CellParameters, cycles: Sequence[Cycle], first: int, part_charged: bool) -> bool:
    """Whether the measured cycles may begin at this place. The discharge before the opening charge opens nothing."""
    if first == 0:
        return part_charged and bool(cycles) and cycles[0].charge is not None
    opening = cycles[first - 1]
    return (
        opening.charge is not None
        or seems_full(p, opening.discharge.stretch)
        or (part_charged and len(cycles) > first + 1)
    )


def _opening_checks(
    p: CellParameters, clause: str, opening: Cycle | None, temperature_c: float, window_h: tuple[float, float]
) -> list[Check]:
    if opening is None:
        return []
    step = opening.discharge.stretch
    checks = [
        rules.charged_fully(p, clause, opening.charge, ROOM_C),
        rules.soaked(
            clause, "Rest before the opening discharge", step, temperature_c, window_h[0] * HOUR_S, window_h[1] * HOUR_S
        ),
        rules.current_of(p, step, "the opening discharge"),
        *rules.at_temperature(step, temperature_c, "the opening discharge"),
    ]
    checks[0] = replace(checks[0], text="Fully charged at the opening")
    return [*checks, rules.charged_at(opening.charge, ROOM_C, "the opening charge")] if opening.charge else checks


def _charged_to(p: CellParameters, clause: str, at: Condition, found: Stretch) -> list[Check]:
    """By the maker's method, to full or to a share of the rated capacity."""
    if at.soc_pct is None or at.soc_pct >= 100:
        return [rules.charged_fully(p, clause, found, at.temperature_c)]
    found_pct, (low_pct, high_pct) = found.charge_ah / p.rated_capacity_ah * 100, charge_range_pct(p, at.soc_pct, found)
    met, limit = within(found_pct, low_pct, high_pct), f"{low_pct:.1f} to {high_pct:.1f} % of Cn"
    return [condition(clause, "Charged to the SOC", met, limit=limit, measured=f"{found_pct:.1f} %", at_s=found.end_s)]


def charge_range_pct(p: CellParameters, soc_pct: float, charge: Stretch) -> tuple[float, float]:
    """What takes an empty cell to this SOC, as a share of Cn. Few hold exactly Cn, so labs count it three ways."""
    held_pct = charge.taken_since_charge_ah() / p.rated_capacity_ah * 100
    ways_pct = [soc_pct]
    if held_pct >= _PLAINLY_FULL_PCT:
        ways_pct += [soc_pct * held_pct / 100, held_pct - (100 - soc_pct)]
    return min(ways_pct) - rules.SOC_POINTS, max(ways_pct) + rules.SOC_POINTS


def _stopped_at_the_end_voltage(p: CellParameters, clause: str, charge: Stretch) -> list[Check]:
    """What is taken out below the end voltage is missing from Qd, while Qc has to put it back."""
    since = charge.since_charge()
    if since is None or charge.role or not (emptied := to_final_voltage(since, p.floor_v)):
        return []
    beyond_ah = since.loaded_ah - emptied.loaded_ah
    allowed_ah = _OVERRUN_SHARE * p.rated_capacity_ah
    met = beyond_ah <= allowed_ah or (since.min_voltage_v >= 0.99 * p.floor_v and beyond_ah <= 2 * allowed_ah)
    text, measured = (
        "The discharge before the charge stops at the end voltage",
        f"{beyond_ah:.3g} Ah more, down to {since.min_voltage_v / p.cells:.3f} V",
    )
    return [condition(clause, text, met, limit=f"{p.min_voltage_v:g} V", measured=measured, at_s=emptied.end_s)]


def _in_one_go(clause: str, charge: Stretch) -> list[Check]:
    """A charge may be paused. After hours it is two charges, unless the test stood still in between."""
    for earlier, later in pairwise(with_rests_as_pauses(charge).attempts()):
        if (pause_s := later.start_s - earlier.end_s) > HOUR_S:
            text, measured = "The measured charge runs without a long pause", format_duration(pause_s)
            met = None if earlier.stopped_until(later) else False
            return [condition(clause, text, met, limit="≤ 1 h", measured=measured, at_s=earlier.end_s)]
    return []


def _judge_cycle(p: Waits, clause: str, wanted: Measured, cycle: Cycle | None) -> ConditionResult:
    at, charge_checks, longest_s = wanted.at, wanted.charge_checks, REST_S + p.extra_rest_h * HOUR_S
    entry = ConditionResult(at)
    if cycle is None or cycle.charge is None or not cycle.discharge.finished:
        entry.notes.append(f"The charge and discharge for {at} are not both there.")
    if cycle is None or cycle.charge is None:
        return entry
    charged, step = cycle.charge, cycle.discharge.stretch
    (in_ah, in_wh), (out_ah, out_wh) = _sums(charged), _sums(step)
    interval_s = max(map(_longest_interval_s, [*with_rests_as_pauses(charged).attempts(), step]))
    dense, measured = rules.lasts(interval_s, 0, _LONGEST_INTERVAL_S + 0.1), f"at most {interval_s:.4g} s apart"
    emptied = rules.emptied_before(p, clause, charged)
    if emptied.status is Status.UNVERIFIED and charged.charge_before():
        emptied = replace(emptied, status=Status.VIOLATED)  # the file shows all since the charge before
    entry.checks += [
        emptied,
        *_stopped_at_the_end_voltage(p, clause, charged),
        rules.rested(clause, "Rest before the charge", charged, REST_S, longest_s),
        *(charge_checks(charged) if charge_checks else _charged_to(p, clause, at, charged)),
        *_in_one_go(clause, charged),
        rules.charged_at(charged, at.temperature_c),
        rules.rested(clause, "Rest before the discharge", step, REST_S, longest_s),
        starts_full(clause, step),
        *rules.constant_discharge(p, step, at, integral=True),
        condition(clause, "Samples of charge and discharge", dense, limit="≤ 30 s apart", measured=measured),
    ]
    if at.soc_pct and at.soc_pct < 100:
        entry.readings.append(SOC_READING)
    if cycle.discharge.finished and in_ah > 0:
        entry.complete = True
        entry.results = dict(zip((c.key for c in _SUMS), (in_ah, out_ah, in_wh, out_wh), strict=True))
        for key, symbolic, out, put_in, unit in (
            ("coulomb_efficiency_pct", "ηc = Qd / Qc × 100", out_ah, in_ah, "Ah"),
            ("energy_efficiency_pct", "ηe = Wd / Wc × 100", out_wh, in_wh, "Wh"),
        ):
            entry.results[key] = out / put_in * 100
            worked = f"{symbolic[:2]} = {out:.5g} {unit} / {put_in:.5g} {unit} × 100 = {entry.results[key]:.2f} %"
            entry.formulas.append(Formula(clause, symbolic, worked))
        entry.spans += [charged.span("Charge"), step.span("Discharge")]
    return entry


def efficiency_evaluation(history: History, clause: str, found: Sequence[ConditionResult]) -> Evaluation:
    done = [entry for entry in found if entry.complete]
    results: dict[str, Value] = {r.key: [entry.results[r.key] for entry in done] for r in RESULTS if done}
    columns = [Column("condition", "Condition"), *_SUMS, *(Column(r.key, r.name, r.unit) for r in RESULTS)]
    rows: list[list[float | str]] = [[str(f.at), *(f.results[c.key] for c in columns[1:])] for f in done]
    whole = per_condition.gathered(found, [str(entry.at) for entry in found])
    return replace(
        whole,
        checks=[*whole.checks, *not_given_up(clause, history, ROLE)],
        results=results,
        tables=[Table("efficiency", "Charge and discharge", columns, rows)] if rows else [],
    )


def _sums(step: Stretch) -> tuple[float, float]:
    """Equations 13 and 14. Time with the output off between two attempts adds nothing."""
    samples, segments = step.samples(), step.segments
    before_s = np.append(step.start_s, samples.time_s[:-1])
    before_s[segments.first_row - step.first_row] = segments.start_s
    interval_s = samples.time_s - before_s
    flowing = np.repeat(segments.direction != 0, np.diff(segments.first_row, append=step.first_row + len(samples)))
    charge_as = np.abs(samples.current_a) * interval_s * flowing
    return float(charge_as.sum()) / HOUR_S, float((charge_as * samples.voltage_v).sum()) / HOUR_S


def _longest_interval_s(step: Stretch) -> float:
    return float(np.diff([step.start_s, *step.logged_samples().time_s, step.end_s]).max())
