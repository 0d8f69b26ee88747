"""7.7.3: storage life."""

from itertools import takewhile
from typing import Annotated

from procedures.analysis.evaluating import from_history
from procedures.evaluation import Evaluation
from procedures.history import REST, History, Stretch
from procedures.history.discharges import Discharge
from procedures.iec62660_1 import capacity, checklists, examples, life, per_condition, rules, storage
from procedures.iec62660_1.capacity import CAPACITY
from procedures.iec62660_1.conditions import HALF_SOC_PCT, REFERENCE, ROOM_C, Condition
from procedures.iec62660_1.current_voltage import POWER, refuse_uncovered
from procedures.iec62660_1.life import Measurement
from procedures.iec62660_1.parameters import SIZE_CARRIES, CellParameters, Count, Days, DensityParameters
from procedures.iec62660_1.per_condition import ConditionResult
from procedures.iec62660_1.preparation import set_soc, whole_test
from procedures.judging import violations
from procedures.parameters import About, Source
from procedures.procedure import Procedure, Result
from procedures.steps import DAY_S, HOUR_S, Plan

CLAUSE = "7.7.3"
READING = (
    "Three periods of storage complete the test, and the power is measured at 50 % SOC and 25 °C. A capacity test "
    "after a period is reported, but not demanded."
)
_RETAINED = Result("retained_capacity_ah", "Retained capacity", "Ah")
_RETAINED_LIST = Result(
    "retained_capacities_ah",
    "Retained capacity after each period",
    "Ah",
    "capacity",
    name_of_last="Retained capacity, last period",
)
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


@from_history
def evaluate(history: History, p: StorageLifeParameters) -> Evaluation:
    periods = _periods(history, p)
    windows = life.windows_between(history, [_stretch(period) for period in periods])
    measurements = [
        Measurement(
            0, 0.0, {**life.find_capacity(history, p, 0, windows[0]), **life.find_power(history, p, 0, windows[0])}
        )
    ]
    age_days = away_s = 0.0
    for number, period in enumerate(periods, 1):
        retained, stored = storage.judge_storage(
            p, CLAUSE, p.stored_at, period, p.storage_days, p.storage_temperature_c
        )
        if isinstance(period, Discharge) and retained.complete:
            retained.results[_RETAINED.key] = retained.unrounded
            retained.spans.append(period.stretch.span("Discharge after storage"))
        stored_s = stored.duration_s(p.storage_days * DAY_S)
        found = {
            _RETAINED: retained,
            **_capacity_if_measured(history, p, number, windows[number]),
            **life.find_power(history, p, number, windows[number]),
        }
        now = Measurement(number, round(age_days + stored_s / DAY_S, 2), found)
        away_s += stored_s + stored.warming_s
        if number <= p.periods or now.complete:  # the verdict does not wait for a further period
            measurements.append(now)
            age_days += stored_s / DAY_S
    done = len(list(takewhile(lambda measurement: measurement.complete, measurements)))
    ageing = ConditionResult(p.stored_at, readings=[READING])
    if len(history.recording):
        ageing.results[_WAITING.key] = _waiting_h(history, away_s)
        if not history.driven and len(periods) != p.periods:
            ageing.notes.append(f"The recording holds {len(periods)} of {p.periods} periods of storage.")
    return life.life_evaluation(
        history,
        measurements,
        {_RETAINED: _RETAINED_LIST, CAPACITY: life.CHECK_CAPACITIES, POWER: life.CHECK_POWERS},
        ageing=ageing,
        age_days=age_days,
        target_days=p.periods * p.storage_days,
        next_days=None if done > p.periods else done * p.storage_days,
        has_end_of_life=False,
    )


def _stretch(period: Period) -> Stretch:
    return period.stretch if isinstance(period, Discharge) else period


def _periods(history: History, p: StorageLifeParameters) -> list[Period]:
    """A storage is a long rest, or a long gap in the log. One before the first charge is only a wait."""
    least_s = p.storage_days * DAY_S / 2
    after = storage.discharges_after_storage(history, p, least_s)
    periods: list[Period] = [each for each in after if each.stretch.role or each.stretch.charge_before()]
    going_on = storage.storage_under_way(history, least_s)
    # A file may also end with a cell that was simply left on the cycler.
    if going_on and (going_on.role or not violations(rules.soc_was_set(p, going_on, p.stored_at.soc_pct or 100))):
        periods.append(going_on)
    return periods


def _capacity_if_measured(
    history: History, p: StorageLifeParameters, number: int, during: Stretch | None
) -> dict[Result, ConditionResult]:
    """A discharge that is no proper capacity test was only preparation, unless its label says otherwise."""
    entry = life.find_capacity(history, p, number, during)[CAPACITY]
    is_test = history.has_role(capacity.ROLE) or (entry.complete and not violations(entry.checks))
    return {CAPACITY: entry} if is_test and entry.checks else {}


def _waiting_h(history: History, stored_s: float) -> float:
    """All the time without current and outside the storage, including any that was lost to interruptions."""
    segments = history.segments
    flowing_s = float(segments.duration_s[segments.direction != REST].sum())
    return max(0.0, history.recording.end_s - float(segments.start_s[0]) - flowing_s - stored_s) / HOUR_S


PROCEDURE: Procedure[StorageLifeParameters] = Procedure(
    id="iec62660-1-storage-life",
    title="Storage life",
    clause=CLAUSE,
    summary="Measure capacity and power. Then three times: store for 42 days at 45 °C, full (BEV) or half full (HEV), "
    "discharge what is retained, and measure again.",
    parameters=StorageLifeParameters,
    results=(_RETAINED_LIST, life.CHECK_CAPACITIES, life.CHECK_POWERS, per_condition.ESTIMATED, _WAITING),
    plan=plan,
    evaluate=evaluate,
    example=lambda settings: {**examples.pulse_cell(settings), **examples.size(settings)},
    roles={**storage.ROLES, **life.ROLES},
    checklist=checklists.SET_UP,
    carries=SIZE_CARRIES,
    destructive=True,
)
