"""What the two tests of 7.7 share: a storage at 45 °C, and the discharge that measures what is left."""

from typing import Annotated

import numpy as np

from procedures.analysis.discharges import Discharge, to_final_voltage
from procedures.analysis.judging import condition
from procedures.analysis.stretch import Stretch
from procedures.analysis.temperatures import Sensor, Temperatures, over, readings_within
from procedures.checks import Check, Status
from procedures.iec62660_1 import rules
from procedures.iec62660_1.conditions import Condition, band, well_inside
from procedures.iec62660_1.findings import Finding
from procedures.iec62660_1.parameters import CellParameters
from procedures.iec62660_1.preparation import measuring_discharge
from procedures.parameters import About, Source
from procedures.plans.basic import Tags, rest, settle, stabilise
from procedures.plans.repeating import GaveUp
from procedures.presentation import format_duration
from procedures.ratings import Celsius
from procedures.recording import AMBIENT, Recording
from procedures.steps import DAY_S, HOUR_S, MINUTE_S, Plan

ROLE = "storage"
WARMING_ROLE = "warming"
RETAINED_ROLE = "retained"
ROLES = {ROLE: "The storage on open circuit", RETAINED_ROLE: "The discharge after the storage"}
READING = "Storage time counts while the ambient is within ±2 K of its temperature, so warming and cooling do not."
StorageTemperature = Annotated[Celsius, About("Storage temperature", "°C", Source.DEVIATION)]
_LONGEST_GAP_S = 6 * HOUR_S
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


def as_discharge(p: CellParameters, step: Stretch) -> Discharge:
    ended = to_final_voltage(step, p.floor_v)
    return Discharge(ended or step, ended is not None)


def judge_storage(
    p: CellParameters, clause: str, at: Condition, stored: Discharge | Stretch, days: float, storage_c: float
) -> tuple[Finding, tuple[float, float] | None]:
    """`stored` is the discharge after the storage or, until that has begun, the storage so far.

    Also returns the least and the most that the cell waited before the storage began, where temperatures show it.
    """
    assert at.soc_pct is not None
    step = stored.stretch if isinstance(stored, Discharge) else stored
    finding = Finding(at, rules.soc_was_set(p, step, at.soc_pct), readings=[READING, rules.SOC_READING])
    recording, from_s = step.timeline.recording, step.start_s - rules.rest_before(step)[0]
    to_s = step.start_s if isinstance(stored, Discharge) else step.end_s
    air = over(recording, from_s, to_s, "ambient")
    sensor: Sensor = "ambient" if air else "probe"
    whole = air or over(recording, from_s, to_s, sensor)
    window = _window(recording, from_s, to_s, storage_c, sensor) if whole else None
    if whole and window:
        (start_s, _), end_s, stored_s = window
        finding.checks.append(_temperature(over(recording, start_s, end_s, sensor) or whole, whole, storage_c, at))
    elif whole and whole.longest_gap_s <= _LONGEST_GAP_S:
        stored_s = 0.0
        if isinstance(stored, Discharge):
            finding.checks.append(_temperature(whole, whole, storage_c, at))
    else:  # no sensor, or the cell was taken off the cycler to be stored
        stored_s = whole.longest_gap_s if whole else to_s - from_s
        measured = f"no reading for {format_duration(stored_s)}"
        finding.checks.append(condition("4.3", _TEXT, None, measured=measured, at_s=from_s))
    if isinstance(stored, Discharge):
        text, met = f"Time in storage at {storage_c:g} °C", rules.lasts(stored_s, days * DAY_S)
        finding.checks += [
            condition(clause, text, met, limit=f"≥ {days:g} d", measured=format_duration(stored_s), at_s=from_s),
            rules.stabilised(step, at.temperature_c, "the discharge after storage"),
            *rules.constant_discharge(p, step, at),
        ]
        if step.void:
            text, measured = "The discharge after storage runs without a break", "interrupted, and cannot be repeated"
            finding.checks.append(condition(clause, text, False, measured=measured, at_s=step.end_s))
        finding.complete, finding.unrounded = stored.finished and not step.void, step.discharge_ah
        finding.results["storage_days"] = stored_s / DAY_S
    return finding, (window[0][0] - from_s, window[0][1] - from_s) if window else None


def _temperature(inside: Temperatures, whole: Temperatures, storage_c: float, at: Condition) -> Check:
    """On the way there and back the cell passes through cooler air, but never through hotter."""
    hottest = whole if storage_c > at.temperature_c else inside
    at_s = hottest.max_at_s if hottest.max_c - storage_c > storage_c - inside.min_c else inside.min_at_s
    check = readings_within("4.3", _TEXT, [inside.min_c, hottest.max_c], band(storage_c), at_s)
    if check.status is Status.MET and inside.longest_gap_s > _LONGEST_GAP_S:
        measured = f"{check.measured}, but no reading for {format_duration(inside.longest_gap_s)}"
        return condition("4.3", _TEXT, None, limit=check.limit, measured=measured, at_s=at_s)
    return check


def _window(
    recording: Recording, from_s: float, to_s: float, storage_c: float, sensor: Sensor
) -> tuple[tuple[float, float], float, float] | None:
    """Between which two readings they came within tolerance, when they last were, and how long they were in all."""
    (low_c, high_c), entry_s, end_s, inside_s, before_s = band(storage_c), None, 0.0, 0.0, from_s
    for block in recording.blocks(recording.row_after(from_s), recording.row_after(to_s)):
        channels = block.probes_c if sensor == "probe" else [block.columns[AMBIENT]] if AMBIENT in block.columns else []
        if not channels:
            continue
        values_c = np.fmax.reduce(channels)
        time_s, values_c = block.time_s[np.isfinite(values_c)], values_c[np.isfinite(values_c)]
        inside = np.flatnonzero((values_c >= low_c) & (values_c <= high_c))
        if len(inside):
            entry_s = entry_s or (float(np.append(before_s, time_s)[inside[0]]), float(time_s[inside[0]]))
            end_s = float(time_s[inside[-1]])
            inside_s += float(np.diff(time_s, prepend=before_s)[inside].sum())
        before_s = float(time_s[-1]) if len(time_s) else before_s
    return (entry_s, end_s, inside_s) if entry_s else None
