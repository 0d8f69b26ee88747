"""7.7.3: storage life."""

from typing import Annotated

from procedures.analysis.segments import REST
from procedures.analysis.timeline import Timeline
from procedures.evaluation import Evaluation
from procedures.iec62660_1 import checklists, examples, findings, life, storage
from procedures.iec62660_1.capacity import CAPACITY
from procedures.iec62660_1.conditions import HALF_SOC_PCT, REFERENCE, ROOM_C, Condition
from procedures.iec62660_1.current_voltage import POWER, refuse_uncovered
from procedures.iec62660_1.findings import Finding
from procedures.iec62660_1.life import Measurement
from procedures.iec62660_1.parameters import SIZE_CARRIES, CellParameters, Count, Days, DensityParameters
from procedures.iec62660_1.preparation import set_soc, whole_test
from procedures.parameters import About, Source
from procedures.procedure import Procedure, Result
from procedures.recording import Recording
from procedures.steps import DAY_S, HOUR_S, Plan

CLAUSE = "7.7.3"
READING = "There are three periods of storage in all, and the power is measured at 50 % SOC and 25 °C."
_RETAINED = Result("retained_capacity_ah", "Retained capacity", "Ah")
_RETAINED_LIST = Result("retained_capacities_ah", "Retained capacity after each period", "Ah", "capacity")
_WAITING = Result("waiting_h", "Waiting at room temperature", "h")


class StorageLifeParameters(DensityParameters, CellParameters):
    periods: Annotated[Count, About("Periods of storage", source=Source.DEVIATION)] = 3
    storage_days: Annotated[Days, About("Length of a period", "d", Source.DEVIATION)] = 42.0
    storage_temperature_c: storage.StorageTemperature = 45.0

    @property
    def stored_at(self) -> Condition:
        return Condition(ROOM_C, 100.0 if self.application == "bev" else HALF_SOC_PCT)


@whole_test
def plan(p: StorageLifeParameters) -> Plan[None]:
    refuse_uncovered(p, [REFERENCE])
    for period in range(p.periods + 1):
        if period:
            yield from set_soc(p, p.stored_at.soc_pct or 100)
            tags = life.numbered(period)
            yield from storage.store_and_discharge(p, p.storage_days, p.storage_temperature_c, p.stored_at, tags)
        yield from life.measure_capacity(p, period)
        yield from life.measure_power(p, period)


def evaluate(recording: Recording, p: StorageLifeParameters) -> Evaluation:
    timeline = Timeline(recording, p.rated_capacity_ah)
    if not timeline.driven:
        return Evaluation(checks=[], complete=False, notes=[life.UNLABELLED])
    storages = timeline.steps(storage.ROLE)[: p.periods]
    discharges = {step.tags.get("check"): step for step in timeline.steps(storage.RETAINED_ROLE, void=True)}
    measurements = [Measurement(0, 0.0, {**life.find_capacity(timeline, p, 0), **life.find_power(timeline, p, 0)})]
    age_days = 0.0
    for period, stored in enumerate(storages, 1):
        after = storage.as_discharge(p, discharges[period]) if period in discharges else None
        retained, _ = storage.judge_storage(
            p, CLAUSE, p.stored_at, after or stored, p.storage_days, p.storage_temperature_c
        )
        if after and retained.complete:
            retained.results[_RETAINED.key] = retained.unrounded
            retained.spans.append(after.stretch.span("Discharge after storage"))
        age_days += stored.duration_s / DAY_S
        found = {_RETAINED: retained, **life.find_capacity(timeline, p, period), **life.find_power(timeline, p, period)}
        measurements.append(Measurement(period, round(age_days, 2), found))
    done = sum(measurement.complete for measurement in measurements)
    ageing = Finding(p.stored_at, results={_WAITING.key: _waiting_h(timeline)}, readings=[READING])
    return life.life_evaluation(
        timeline,
        measurements,
        {_RETAINED: _RETAINED_LIST, CAPACITY: life.CHECK_CAPACITIES, POWER: life.CHECK_POWERS},
        ageing=ageing,
        age_days=age_days,
        target_days=p.periods * p.storage_days,
        next_days=None if done > p.periods else done * p.storage_days,
        has_end_of_life=False,
    )


def _waiting_h(timeline: Timeline) -> float:
    """All the time without current and outside the storage, including any that was lost to interruptions."""
    segments = timeline.segments
    flowing_s = float(segments.duration_s[segments.direction != REST].sum())
    stored_s = sum(step.duration_s for step in timeline.steps(storage.ROLE, storage.WARMING_ROLE))
    return (timeline.recording.end_s - float(segments.start_s[0]) - flowing_s - stored_s) / HOUR_S


PROCEDURE: Procedure[StorageLifeParameters] = Procedure(
    id="iec62660-1-storage-life",
    title="Storage life",
    clause=CLAUSE,
    summary="Measure capacity and power. Then three times: store for 42 days at 45 °C, full (BEV) or half full (HEV), "
    "discharge what is retained, and measure again.",
    parameters=StorageLifeParameters,
    results=(_RETAINED_LIST, life.CHECK_CAPACITIES, life.CHECK_POWERS, findings.ESTIMATED, _WAITING),
    plan=plan,
    evaluate=evaluate,
    example=lambda settings: {**examples.pulse_cell(settings), **examples.size(settings)},
    roles={**storage.ROLES, **life.ROLES},
    checklist=checklists.SET_UP,
    carries=SIZE_CARRIES,
    destructive=True,
)
