"""What the two tests of 7.7 share: a storage at 45 °C, and the discharge that measures what is left."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from procedures.analysis.temperatures import readings_within
from procedures.checks import Check, Status
from procedures.history import REST, History, Stretch
from procedures.history.discharges import Discharge, has_emptied
from procedures.history.history import rejoined
from procedures.history.phases import LONGEST_PULSE_S
from procedures.history.temperatures import Sensor, Temperatures, over, readings
from procedures.iec62660_1 import rules
from procedures.iec62660_1.conditions import ROOM_C, TOLERANCE_K, Condition, band, well_inside
from procedures.iec62660_1.parameters import CellParameters
from procedures.iec62660_1.per_condition import ConditionResult
from procedures.iec62660_1.preparation import measuring_discharge
from procedures.judging import condition
from procedures.parameters import About, Source
from procedures.plans.basic import Tags, rest, settle, stabilise
from procedures.plans.repeating import GaveUp
from procedures.presentation import format_duration
from procedures.ratings import Celsius
from procedures.recording import Recording
from procedures.steps import DAY_S, HOUR_S, MINUTE_S, Plan

ROLE = "storage"
WARMING_ROLE = "warming"
RETAINED_ROLE = "retained"
ROLES = {ROLE: "The storage on open circuit", RETAINED_ROLE: "The discharge after the storage"}
READING = (
    "Storage time counts while the ambient is within ±2 K of its temperature, or while the cell is off the cycler. "
    "It may be up to 10 % longer. If it is long enough only with the time of warming, it is unverified."
)
StorageTemperature = Annotated[Celsius, About("Storage temperature", "°C", Source.DEVIATION)]
_LONGEST_GAP_S = 6 * HOUR_S
_OFF_THE_CYCLER_S = 2 * DAY_S
_UNSEEN_WAIT_S = 25 * HOUR_S  # without a sensor, the rest also holds the wait before and the stabilising after
_TEXT = "Temperature throughout the storage"


def store_and_discharge(
    p: CellParameters, days: float, storage_c: float, at: Condition, tags: Tags | None = None
) -> Plan[None]:
    """What a cell has retained can be measured only once, so an interruption of that ends the test."""
    yield from settle(well_inside(storage_c), min_s=0, max_s=12 * HOUR_S, chamber_c=storage_c, role=WARMING_ROLE)
    yield from rest(days * DAY_S + MINUTE_S, chamber_c=storage_c, role=ROLE, tags=tags, sample_period_s=5 * MINUTE_S)
    yield from stabilise(at.temperature_c)
    if (yield from measuring_discharge(p, at, RETAINED_ROLE, tags)).void:
        raise GaveUp


@dataclass
class Stored:
    """What the temperatures of one rest show."""

    warm_s: float = 0.0  # at the storage temperature
    unseen_s: float = 0.0  # in holes of the log, when the cell may have been in an oven
    warming_s: float = 0.0
    arrival_s: tuple[float, float] | None = None  # the readings between which it came to the temperature
    last_warm_s: float = 0.0

    def duration_s(self, set_s: float) -> float:
        return self.warm_s + (0 if rules.lasts(self.warm_s, set_s) else self.unseen_s)


def judge_storage(
    p: CellParameters, clause: str, at: Condition, after: Discharge | Stretch, days: float, storage_c: float
) -> tuple[ConditionResult, Stored]:
    """`after` is the discharge after the storage or, until that has begun, the storage so far."""
    assert at.soc_pct is not None
    step = after.stretch if isinstance(after, Discharge) else after
    entry = ConditionResult(at, rules.soc_was_set(p, step, at.soc_pct), readings=[READING, rules.SOC_READING])
    recording, from_s = step.recording, step.start_s - step.rested_s()[0]
    to_s = step.start_s if isinstance(after, Discharge) else step.end_s
    air = over(recording, from_s, to_s, "ambient")
    sensor: Sensor = "ambient" if air else "probe"
    whole = air or over(recording, from_s, to_s, sensor)
    stored = _stored(recording, from_s, to_s, storage_c, sensor) if whole else Stored(unseen_s=to_s - from_s)
    if stored.arrival_s or stored.unseen_s or isinstance(after, Discharge):
        entry.checks.append(_temperature(recording, stored, whole, sensor, storage_c, from_s))
    if isinstance(after, Discharge):
        entry.checks += [
            _time(clause, stored, days, storage_c, from_s, has_sensor=whole is not None),
            rules.stabilised(step, at.temperature_c, "the discharge after storage"),
            *rules.constant_discharge(p, step, at),
        ]
        if step.void or step.resumes:
            text, measured = "The discharge after storage runs without a break", "interrupted, and cannot be repeated"
            entry.checks.append(condition(clause, text, False, measured=measured, at_s=step.end_s))
        entry.complete, entry.unrounded = after.finished and not step.void, step.discharge_ah
        entry.results["storage_days"] = stored.duration_s(days * DAY_S) / DAY_S
    return entry, stored


def discharges_after_storage(history: History, p: CellParameters, least_s: float) -> list[Discharge]:
    """The discharges that follow so long a rest, each with any part that went on after a pause."""

    def seen() -> list[Stretch]:
        loads = rejoined(
            history.discharges, lambda first, _: first.rested_s()[0] >= least_s and not has_emptied(first, p.floor_v)
        )
        return [load for load in loads if load.rested_s()[0] >= least_s and load.active_s > LONGEST_PULSE_S]

    return [Discharge.to_voltage(load, p.floor_v) for load in history.find([RETAINED_ROLE], seen, void=True)]


def storage_under_way(history: History, least_s: float) -> Stretch | None:
    """The rest in which the recording ends, if it is a storage."""
    found = history.find([ROLE], lambda: history.spells(REST)[-1:])
    last = found[-1] if found and found[-1].is_last_current else None
    return last if last and (last.role or last.rested_s()[0] + last.duration_s >= least_s) else None


def _time(clause: str, stored: Stored, days: float, storage_c: float, at_s: float, *, has_sensor: bool) -> Check:
    set_s = days * DAY_S
    stored_s, longest_s = stored.duration_s(set_s), rules.LONGER_SHARE * set_s
    met: bool | None = rules.lasts(stored_s, set_s, max(longest_s, set_s + (HOUR_S if has_sensor else _UNSEEN_WAIT_S)))
    measured = format_duration(stored_s)
    if stored_s < set_s and not met and rules.lasts(stored_s + stored.warming_s, set_s):
        met, measured = None, f"{measured}, after {format_duration(stored.warming_s)} of warming"
    limit = f"{days:g} to {longest_s / DAY_S:.3g} d"
    return condition(clause, f"Time in storage at {storage_c:g} °C", met, limit=limit, measured=measured, at_s=at_s)


def _temperature(
    recording: Recording, stored: Stored, whole: Temperatures | None, sensor: Sensor, storage_c: float, from_s: float
) -> Check:
    """On the way there and back the cell passes through cooler air, but never through hotter."""
    range_c = band(storage_c)
    inside = stored.arrival_s and over(recording, stored.arrival_s[0], stored.last_warm_s, sensor)
    too_hot = whole is not None and storage_c > ROOM_C and whole.max_c > range_c[1]
    if whole is None or (stored.unseen_s and not too_hot):  # it is out of the oven when it is read
        measured = f"no reading for {format_duration(stored.unseen_s)}"
        return condition(
            "4.3", _TEXT, None, limit=f"{range_c[0]:g} to {range_c[1]:g} °C", measured=measured, at_s=from_s
        )
    inside = inside or whole
    hottest = whole if too_hot else inside
    at_s = hottest.max_at_s if hottest.max_c - storage_c > storage_c - inside.min_c else inside.min_at_s
    check = readings_within("4.3", _TEXT, [inside.min_c, hottest.max_c], range_c, at_s)
    if check.status is Status.MET and inside.longest_gap_s > _LONGEST_GAP_S:
        measured = f"{check.measured}, but no reading for {format_duration(inside.longest_gap_s)}"
        return condition("4.3", _TEXT, None, limit=check.limit, measured=measured, at_s=at_s)
    return check


def _stored(recording: Recording, from_s: float, to_s: float, storage_c: float, sensor: Sensor) -> Stored:
    found, (low_c, high_c) = Stored(), band(storage_c)
    before_s, was_warm = from_s, False
    for time_s, _, values_c in readings(recording, from_s, to_s, sensor):
        warm, interval_s = (values_c >= low_c) & (values_c <= high_c), np.diff(time_s, prepend=before_s)
        earlier = np.append(was_warm, warm[:-1])
        hole = (interval_s > np.where(warm | earlier, _LONGEST_GAP_S, _OFF_THE_CYCLER_S)) & ~(warm & earlier)
        found.warm_s += float(interval_s[warm & ~hole].sum())
        found.unseen_s += float(interval_s[hole].sum())
        if found.arrival_s is None:
            first = int(warm.argmax()) if warm.any() else len(warm)
            on_the_way = (np.abs(values_c - ROOM_C) > TOLERANCE_K / 2) & ~hole
            found.warming_s += float(interval_s[:first][on_the_way[:first]].sum())
            if warm.any():
                found.arrival_s = float(time_s[first] - interval_s[first]), float(time_s[first])
        found.last_warm_s = float(time_s[warm][-1]) if warm.any() else found.last_warm_s
        before_s, was_warm = float(time_s[-1]), bool(warm[-1])
    if to_s - before_s > (_LONGEST_GAP_S if was_warm else _OFF_THE_CYCLER_S):
        found.unseen_s += to_s - before_s
    found.warming_s = min(found.warming_s, _LONGEST_GAP_S) if found.arrival_s else 0.0
    return found
