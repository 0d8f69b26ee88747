"""7.7.2: charge retention."""

from dataclasses import replace
from typing import Annotated

from procedures.analysis.conditions import not_given_up
from procedures.analysis.discharges import NEAR_FINAL, Discharge, constant_discharges
from procedures.analysis.judging import condition
from procedures.analysis.segments import DISCHARGE, REST
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import Timeline
from procedures.evaluation import Evaluation, Formula, Value
from procedures.iec62660_1 import checklists, examples, findings, rules, storage
from procedures.iec62660_1.conditions import HALF_SOC_PCT, Condition
from procedures.iec62660_1.findings import Finding, prefer
from procedures.iec62660_1.parameters import Days, RoomParameters, Soc
from procedures.iec62660_1.preparation import measuring_discharge, set_soc, whole_test
from procedures.parameters import About, Source
from procedures.plans.basic import rest
from procedures.plans.repeating import until_valid
from procedures.presentation import format_duration
from procedures.procedure import Procedure, Result
from procedures.recording import Recording
from procedures.steps import DAY_S, HOUR_S, MINUTE_S, Outcome, Plan

CLAUSE = "7.7.2"
BEFORE_ROLE = "before-storage"
_PLAINLY_STORED_S = 3 * DAY_S  # longer than a weekend's wait


class RetentionParameters(RoomParameters):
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


def evaluate(recording: Recording, p: RetentionParameters) -> Evaluation:
    timeline = Timeline(recording, p.rated_capacity_ah)
    labelled = timeline.driven or timeline.has_role(BEFORE_ROLE, storage.RETAINED_ROLE)
    before, after = _by_label(timeline, p) if labelled else _by_current(timeline, p)
    first, second = _before_storage(p, before), _after_storage(timeline, p, before, after)
    first.checks += not_given_up(CLAUSE, timeline, BEFORE_ROLE)
    results: dict[str, Value] = {}
    spans, formulas = [], []
    for finding, found, when in ((first, before, "before"), (second, after, "after")):
        if found and finding.complete:
            results[f"capacity_{when}_ah"] = finding.unrounded
            spans.append(found.stretch.span(f"Discharge {when} storage", [f"capacity_{when}_ah"]))
        else:
            finding.notes.append(f"The discharge {when} the storage is not there, or does not reach its end voltage.")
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
    whole = findings.gathered(timeline, [first, second], ["before storage", "after storage"], "measurement")
    return replace(whole, results={**results, **second.results}, spans=spans, formulas=formulas)


def _before_storage(p: RetentionParameters, before: Discharge | None) -> Finding:
    if before is None:
        return Finding(p.at)
    step = before.stretch
    checks = [
        *rules.soc_was_set(p, step, p.soc_pct),
        rules.rested(CLAUSE, "Wait after setting the SOC", step, HOUR_S),
        *rules.constant_discharge(p, step, p.at),
    ]
    return Finding(p.at, checks, before.finished, unrounded=step.discharge_ah, readings=[rules.SOC_READING])


def _after_storage(
    timeline: Timeline, p: RetentionParameters, before: Discharge | None, after: Discharge | None
) -> Finding:
    stored: Discharge | Stretch | None = after
    if after is None and before and timeline.charge_after(before.stretch):  # it may be going on
        stored = next((found for found in timeline.phases(REST, min_s=DAY_S) if found.is_open), None)
    if stored is None:
        return Finding(p.at)
    finding, waited_s = storage.judge_storage(p, CLAUSE, p.at, stored, p.storage_days, p.storage_temperature_c)
    if waited_s is not None and before:
        least_s, most_s = waited_s
        met: bool | None = rules.lasts(least_s, HOUR_S)
        measured = format_duration(least_s)
        if not met and most_s > HOUR_S:  # the hour ended between two readings
            met, measured = None, f"{measured} to {format_duration(most_s)}"
        finding.checks.append(condition(CLAUSE, "Wait before the storage", met, limit="≥ 1 h", measured=measured))
    return finding


def _by_label(timeline: Timeline, p: RetentionParameters) -> tuple[Discharge | None, Discharge | None]:
    before, after = timeline.steps(BEFORE_ROLE), timeline.steps(storage.RETAINED_ROLE, void=True)
    return storage.as_discharge(p, before[-1]) if before else None, storage.as_discharge(p, after[0]) if after else None


def _by_current(timeline: Timeline, p: RetentionParameters) -> tuple[Discharge | None, Discharge | None]:
    """Cr follows the longest rest, and Cb is the last discharge from a set SOC before that."""
    found = constant_discharges(
        timeline, role=BEFORE_ROLE, current_a=p.standard_current_a, final_voltage_v=p.floor_v, abandoned=True
    )

    def from_set_soc(discharge: Discharge) -> bool:
        return _follows_part_discharge(p, discharge.stretch) != (p.soc_pct >= 100) and bool(
            timeline.charge_before(discharge.stretch) or p.soc_pct < 100
        )

    def rest_s(discharge: Discharge) -> float:
        return rules.rest_before(discharge.stretch)[0]

    measuring = [discharge for discharge in found if discharge.finished and from_set_soc(discharge)]
    after = max(found, key=rest_s, default=None)
    if after is None or rest_s(after) < _PLAINLY_STORED_S:
        after = measuring[1] if len(measuring) > 1 else None
    earlier = [d for d in found if d.finished and (after is None or d.stretch.first < after.stretch.first)]
    if after is None:
        return next(iter(measuring), None), None
    # With no better one, a discharge from full charge is taken, and violates 7.4.
    best = prefer(earlier, from_set_soc, lambda d: timeline.charge_before(d.stretch) is not None)
    return best[-1] if best else None, after


def _follows_part_discharge(p: RetentionParameters, step: Stretch) -> bool:
    since = step.timeline.between(step.timeline.charge_before(step), step)
    loads = since.segments[since.segments.direction == DISCHARGE] if since else None
    return bool(loads and loads.min_voltage_v.min() > p.floor_v * (1 + NEAR_FINAL))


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
