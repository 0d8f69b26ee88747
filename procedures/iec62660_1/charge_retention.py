"""7.7.2: charge retention."""

from dataclasses import replace
from typing import Annotated

from procedures.analysis.conditions import is_first_load, not_given_up
from procedures.analysis.evaluating import from_history
from procedures.evaluation import Evaluation, Formula, Value
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge, steady_discharges
from procedures.history.state_of_charge import state_of_charge
from procedures.iec62660_1 import checklists, examples, per_condition, rules, storage
from procedures.iec62660_1.conditions import HALF_SOC_PCT, Condition
from procedures.iec62660_1.parameters import Days, RoomParameters, Soc, Waits
from procedures.iec62660_1.per_condition import ConditionResult
from procedures.iec62660_1.preparation import measuring_discharge, set_soc, whole_test
from procedures.judging import condition, prefer
from procedures.parameters import About, Source
from procedures.plans.basic import rest
from procedures.plans.repeating import until_valid
from procedures.presentation import format_duration
from procedures.procedure import Procedure, Result
from procedures.steps import DAY_S, HOUR_S, MINUTE_S, Outcome, Plan

CLAUSE = "7.7.2"
BEFORE_ROLE = "before-storage"
_PLAINLY_STORED_S = 3 * DAY_S  # longer than a weekend's wait


class RetentionParameters(Waits, RoomParameters):
    soc_pct: Annotated[Soc, About("State of charge", "%", Source.AGREED)] = HALF_SOC_PCT
    storage_days: Annotated[Days, About("Storage time", "d", Source.DEVIATION)] = 28.0
    storage_temperature_c: storage.StorageTemperature = 45.0

    @property
    def at(self) -> Condition:
        return Condition(self.test_temperature_c, self.soc_pct)


@whole_test
def plan(p: RetentionParameters) -> Plan[None]:
    def set_soc_and_wait() -> Plan[None]:
        yield from set_soc(p, p.soc_pct)
        yield from rest(HOUR_S + 2 * MINUTE_S, chamber_c=p.test_temperature_c)

    def before() -> Plan[Outcome]:
        yield from set_soc_and_wait()
        return (yield from measuring_discharge(p, p.at, BEFORE_ROLE))

    yield from until_valid(before)
    yield from set_soc_and_wait()
    yield from storage.store_and_discharge(p, p.storage_days, p.storage_temperature_c, p.at)


@from_history
def evaluate(history: History, p: RetentionParameters) -> Evaluation:
    before, after = _discharges(history, p)
    first, second = _before_storage(p, before), _after_storage(history, p, before, after)
    first.checks += not_given_up(CLAUSE, history, BEFORE_ROLE)
    results: dict[str, Value] = {}
    spans, formulas = [], []
    for entry, found, when in ((first, before, "before"), (second, after, "after")):
        if found and entry.complete:
            results[f"capacity_{when}_ah"] = entry.unrounded
            spans.append(found.stretch.span(f"Discharge {when} storage", [f"capacity_{when}_ah"]))
        else:
            entry.notes.append(f"The discharge {when} the storage is not there, or does not reach its end voltage.")
    if first.complete and second.complete:
        held = first.unrounded > 0.01 * p.rated_capacity_ah
        first.checks.append(
            condition(
                CLAUSE,
                "The cell holds a charge before storage",
                held,
                limit="> 1 % of Cn",
                measured=f"{first.unrounded:.5g} Ah",
            )
        )
        if held:
            results["retention_pct"] = retention_pct = second.unrounded / first.unrounded * 100
            worked = f"R = {second.unrounded:.5g} Ah / {first.unrounded:.5g} Ah × 100 = {retention_pct:.2f} %"
            formulas.append(Formula(CLAUSE, "R = Cr / Cb × 100", worked))
    whole = per_condition.gathered([first, second], ["before storage", "after storage"], "measurement")
    return replace(whole, results={**results, **second.results}, spans=spans, formulas=formulas)


def _before_storage(p: RetentionParameters, before: Discharge | None) -> ConditionResult:
    if before is None:
        return ConditionResult(p.at)
    step = before.stretch
    checks = [
        *rules.soc_was_set(p, step, p.soc_pct),
        rules.rested(CLAUSE, "Wait after setting the SOC", step, HOUR_S, HOUR_S + p.extra_rest_h * HOUR_S),
        *rules.constant_discharge(p, step, p.at),
    ]
    return ConditionResult(p.at, checks, before.finished, unrounded=step.discharge_ah, readings=[rules.SOC_READING])


def _after_storage(
    history: History, p: RetentionParameters, before: Discharge | None, after: Discharge | None
) -> ConditionResult:
    stored: Discharge | Stretch | None = after
    if after is None and before and before.stretch.charge_after():  # it may be going on
        stored = storage.storage_under_way(history, DAY_S)
    if stored is None:
        return ConditionResult(p.at)
    entry, kept = storage.judge_storage(p, CLAUSE, p.at, stored, p.storage_days, p.storage_temperature_c)
    if kept.arrival_s and before:
        step = stored.stretch if isinstance(stored, Discharge) else stored
        least_s, most_s = (time_s - step.start_s + step.rested_s()[0] for time_s in kept.arrival_s)
        longest_s = HOUR_S + p.extra_rest_h * HOUR_S
        met: bool | None = rules.lasts(least_s, HOUR_S, longest_s + kept.warming_s)
        measured = format_duration(least_s)
        if not met and least_s < HOUR_S < most_s:  # the hour ended between two readings
            met, measured = None, f"{measured} to {format_duration(most_s)}"
        limit = f"1 h to {format_duration(longest_s)}"
        entry.checks.append(condition(CLAUSE, "Wait before the storage", met, limit=limit, measured=measured))
    return entry


def _discharges(history: History, p: RetentionParameters) -> tuple[Discharge | None, Discharge | None]:
    """Cr follows the storage, and Cb is the last discharge from a set SOC before that."""

    def from_set_soc(found: Discharge) -> bool:
        step = found.stretch
        return not is_first_load(step) if p.soc_pct < 100 else is_first_load(step) and bool(step.charge_before())

    def stored_off_s(found: Discharge) -> float:
        return abs(found.stretch.rested_s()[0] - p.storage_days * DAY_S)

    def at_the_soc(found: Discharge) -> bool:
        soc = state_of_charge(found.stretch, p.ratings())
        return soc is None or abs(soc.pct - p.soc_pct) <= 3 * rules.SOC_POINTS + soc.doubt_pct

    every = steady_discharges(history, BEFORE_ROLE, current_a=p.standard_current_a, final_voltage_v=p.floor_v)
    stored = storage.discharges_after_storage(history, p, min(_PLAINLY_STORED_S, p.storage_days * DAY_S / 2))
    after = min(prefer(stored, lambda found: not found.broken_off), key=stored_off_s, default=None)
    measuring = [found for found in every if found.finished and from_set_soc(found) and not found.stretch.role]
    if after is None and len(measuring) > 1:  # the storage was left out, or far too short
        after = max(measuring[1:], key=lambda found: found.stretch.rested_s()[0])
    if after is None:
        return next(reversed(measuring or [found for found in every if found.stretch.role]), None), None
    earlier = [found for found in every if found.finished and found.stretch.first < after.stretch.first]
    # With no better one, a discharge from full charge is taken, and violates 7.4.
    best = prefer(
        earlier,
        from_set_soc,
        lambda found: found.stretch.charge_before() is not None,
        at_the_soc,
        lambda found: rules.lasts(found.stretch.rested_s()[0], HOUR_S),
    )
    return best[-1] if best else None, after


PROCEDURE: Procedure[RetentionParameters] = Procedure(
    id="iec62660-1-charge-retention",
    title="Charge retention",
    clause=CLAUSE,
    summary="Discharge from 50 % SOC. Set 50 % again, store for 28 days at 45 °C, and discharge at 25 °C.",
    parameters=RetentionParameters,
    results=(
        Result("retention_pct", "Charge retention", "%"),
        Result("capacity_before_ah", "Capacity before storage Cb", "Ah", "capacity"),
        Result("capacity_after_ah", "Capacity after storage Cr", "Ah", "capacity"),
        Result("storage_days", "Time in storage", "d"),
    ),
    plan=plan,
    evaluate=evaluate,
    example=examples.cell,
    roles={BEFORE_ROLE: "The discharge before the storage", **storage.ROLES},
    checklist=checklists.SET_UP,
)
