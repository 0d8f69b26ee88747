"""7.7.3: storage life."""

from collections.abc import Sequence
from typing import Annotated

from procedures.analysis.discharges import Discharge
from procedures.analysis.segments import DISCHARGE, REST
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import LONGEST_PULSE_S, Timeline
from procedures.checks import Status
from procedures.evaluation import Evaluation
from procedures.iec62660_1 import checklists, examples, findings, life, rules, storage
from procedures.iec62660_1.capacity import CAPACITY
from procedures.iec62660_1.conditions import HALF_SOC_PCT, REFERENCE, ROOM, ROOM_C, Condition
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

Period = Discharge | Stretch  # the discharge after a storage or, until that has begun, the storage so far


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
    periods = (_by_label if timeline.driven else _by_current)(timeline, p)[: p.periods + 1]
    measurements = [Measurement(0, 0.0, _measured(timeline, p, 0, periods))]
    age_days = 0.0
    for number, period in enumerate(periods[: p.periods], 1):
        retained, _ = storage.judge_storage(p, CLAUSE, p.stored_at, period, p.storage_days, p.storage_temperature_c)
        if isinstance(period, Discharge) and retained.complete:
            retained.results[_RETAINED.key] = retained.unrounded
            retained.spans.append(period.stretch.span("Discharge after storage"))
        age_days += _stored_days(timeline, number, period, retained)
        found = {_RETAINED: retained, **_measured(timeline, p, number, periods)}
        measurements.append(Measurement(number, round(age_days, 2), found))
    done = sum(measurement.complete for measurement in measurements)
    ageing = Finding(p.stored_at, readings=[READING])
    if len(recording):
        ageing.results[_WAITING.key] = _waiting_h(timeline, age_days)
    if len(recording) and not timeline.driven and done <= p.periods:
        ageing.notes = _missing(p, measurements)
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


def _by_label(timeline: Timeline, p: StorageLifeParameters) -> list[Period]:
    discharges = {step.tags.get("check"): step for step in timeline.steps(storage.RETAINED_ROLE, void=True)}
    return [
        storage.as_discharge(p, discharges[number]) if number in discharges else stored
        for number, stored in enumerate(timeline.steps(storage.ROLE), 1)
    ]


def _by_current(timeline: Timeline, p: StorageLifeParameters) -> list[Period]:
    """A storage is a long rest, or a long gap in the log. One before the first charge is only a wait."""
    least_s = p.storage_days * DAY_S / 2
    marked = timeline.steps(storage.RETAINED_ROLE)
    long_loads = [] if marked else timeline.phases(DISCHARGE, min_s=LONGEST_PULSE_S)
    after = marked or [load for load in long_loads if not load.role and rules.rest_before(load)[0] >= least_s]
    going_on = [rest for rest in timeline.phases(REST, min_s=least_s) if rest.is_open]
    return [
        *(storage.as_discharge(p, load) for load in after if marked or timeline.charge_before(load)),
        *(rest for rest in going_on if _was_set(p, rest)),
    ]


def _was_set(p: StorageLifeParameters, rest: Stretch) -> bool:
    """A file may also end with a cell that was simply left on the cycler."""
    return not any(check.status is Status.VIOLATED for check in rules.soc_was_set(p, rest, p.stored_at.soc_pct or 100))


def _measured(
    timeline: Timeline, p: StorageLifeParameters, number: int, periods: Sequence[Period]
) -> dict[Result, Finding]:
    """In a file, a measurement lies between the first charge after one storage and the end of the next."""
    during = None
    if not timeline.driven and periods:
        ends = [period.stretch if isinstance(period, Discharge) else period for period in periods]
        charge = timeline.charge_after(ends[number - 1]) if number else None
        during = timeline.between(charge, ends[number] if number < len(ends) else None)
        if during is None or (number and not charge):
            return {CAPACITY: Finding(ROOM), POWER: Finding(REFERENCE)}
    return {**life.find_capacity(timeline, p, number, during), **life.find_power(timeline, p, number, during)}


def _missing(p: StorageLifeParameters, measurements: Sequence[Measurement]) -> list[str]:
    """Why a file is incomplete."""
    return [f"The recording holds {len(measurements) - 1} of {p.periods} periods of storage."] + [
        " ".join([f"{result.name}, day {measurement.age_days:.4g}, is missing.", *finding.notes])
        for measurement in measurements
        for result, finding in measurement.found.items()
        if not finding.complete
    ]


def _stored_days(timeline: Timeline, number: int, period: Period, retained: Finding) -> float:
    if timeline.driven:
        return timeline.steps(storage.ROLE)[number - 1].duration_s / DAY_S
    return retained.results["storage_days"] if isinstance(period, Discharge) else period.duration_s / DAY_S


def _waiting_h(timeline: Timeline, age_days: float) -> float:
    """All the time without current and outside the storage, including any that was lost to interruptions."""
    segments = timeline.segments
    flowing_s = float(segments.duration_s[segments.direction != REST].sum())
    stored_s = age_days * DAY_S + sum(step.duration_s for step in timeline.steps(storage.WARMING_ROLE))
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
