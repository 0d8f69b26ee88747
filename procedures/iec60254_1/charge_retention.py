"""5.3: what is left after 28 days on open circuit."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from procedures.analysis.conditions import NO_CHARGE, fully_charged, not_given_up, starts_full
from procedures.analysis.evaluating import from_history
from procedures.analysis.temperatures import readings_within
from procedures.analysis.tolerances import current_within, unbroken_record
from procedures.charge_methods import Positive
from procedures.checks import Check, Status
from procedures.evaluation import Evaluation, Formula
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge
from procedures.history.temperatures import over, stay
from procedures.iec60254_1 import common
from procedures.iec60254_1.five_hour import (
    LAMBDA_PER_K,
    Capacity,
    best_capacity_before,
    five_hour_discharges,
    measure,
    passed_capacity_test,
)
from procedures.iec60254_1.pilots import PILOT_AIM_C, pilot_checks
from procedures.judging import METER_CLASS, at_least, condition, requirement, within
from procedures.parameters import About, Source
from procedures.plans.basic import confirm, rest, settle
from procedures.plans.charging import charge
from procedures.plans.repeating import GaveUp
from procedures.presentation import format_duration
from procedures.procedure import Procedure, Result
from procedures.recording import Recording
from procedures.steps import DAY_S, HOUR_S, MINUTE_S, Outcome, Plan

ROLE = "residual"
STORAGE_C = 20.0
MEAN_RANGE_C = (18.0, 22.0)
READING_RANGE_C = (15.0, 25.0)
ADJUSTING_S = DAY_S
COOLING_S = DAY_S
LONGER_SHARE = 1.1
RETAINED_SHARE = 0.85
_UNWATCHED_S = 25 * HOUR_S  # a reading a day is the least that shows a temperature
_READINGS = (
    common.STEADY_READING,
    "5.3.2: the storage of 672 h may be 1 % short, the accuracy of the timing, or 10 % longer. Before it the cells may "
    "cool for 24 h, and after it their temperature may be adjusted for 24 h.",
    "5.3.3: the discharge current is held within ±1 %, as in 5.2.3.",
)


class RetentionParameters(common.LeadAcidParameters):
    actual_capacity_ah: Annotated[Positive, common.CARRIED_CAPACITY]
    storage_h: Annotated[Positive, About("Storage time", "h", Source.DEVIATION)] = 672.0

    @property
    def storage_s(self) -> float:
        return self.storage_h * HOUR_S


def plan(p: RetentionParameters) -> Plan[None]:
    yield from common.inspect_electrolyte(p)
    with suppress(GaveUp):
        yield from measure(p, ROLE, partial(_charge_and_store, p))
    yield from common.recharge(p)


def _charge_and_store(p: RetentionParameters) -> Plan[Outcome]:
    # The storage begins when the charge ends, so the cells must be cool by then.
    charged = yield from charge(p.ratings(), steady=p.steady, chamber_c=STORAGE_C)
    if any(probe_c > READING_RANGE_C[1] - 0.5 for probe_c in charged.end_temperatures_c):
        cool_c = READING_RANGE_C[0] + 1
        yield from settle((cool_c - 0.5, cool_c + 1), min_s=0, max_s=2 * DAY_S, chamber_c=cool_c)
        yield from charge(p.ratings(), removed_ah=0.05 * p.nominal_capacity_ah, steady=p.steady, chamber_c=cool_c)
    cleaned = yield from confirm("Clean the battery's surfaces of anything conductive, and dry them.")
    left_s = max(p.storage_s - cleaned.duration_s - cleaned.away_s, 0) + MINUTE_S
    stored = yield from rest(left_s, chamber_c=STORAGE_C, role="storage", sample_period_s=5 * MINUTE_S)
    if all(within(probe_c, *PILOT_AIM_C) for probe_c in stored.end_temperatures_c):
        return stored
    return (yield from settle(PILOT_AIM_C, min_s=0, max_s=ADJUSTING_S - HOUR_S))


@from_history
def evaluate(history: History, p: RetentionParameters) -> Evaluation:
    charged, found = _storage_of(history, p)
    stretch = found.stretch if found else None
    checks = [passed_capacity_test("5.3.1", p.actual_capacity_ah, p, history, charged or stretch)]
    if charged or stretch:
        checks += [
            fully_charged("5.3.1", charged, p.ratings(), p.steady),
            *_storage_checks(history, charged, stretch, p),
        ]
    if stretch:
        checks += [
            *pilot_checks("5.3.3", stretch, p),
            starts_full("5.3.3", stretch),
            current_within("5.3.3", stretch, -p.nominal_current_a, 1),
            *unbroken_record("5.3.3", stretch),
        ]
    checks += not_given_up("5.3.3", history, ROLE)
    notes = common.electrolyte_notes(history)
    text, minimum_ah = "Cr is at least 0.85 Ca", RETAINED_SHARE * p.actual_capacity_ah
    if not (found and found.finished):
        waiting = "no discharge after the storage has reached the cut-off"
        checks.append(requirement("5.3.4", text, None, limit=f"≥ {minimum_ah:.5g} Ah", measured=waiting))
        return Evaluation(checks=checks, complete=False, notes=notes, readings=_READINGS)

    residual = Capacity.of(found.stretch, p)
    cr_ah, start_s = residual.actual_ah, _start_s(history, charged, found.stretch)
    retention_pct = cr_ah / p.actual_capacity_ah * 100
    worked = f"{cr_ah:.5g} Ah / {p.actual_capacity_ah:.5g} Ah = {retention_pct:.2f} %"
    kept = at_least("5.3.4", text, "residual_capacity_ah", cr_ah, minimum_ah, "Ah", at_s=found.stretch.end_s)
    shown = best_capacity_before(history, charged or stretch, p)
    if kept.status is Status.MET and shown and not within(cr_ah * (1 + METER_CLASS), RETAINED_SHARE * shown.actual_ah):
        why = f"too little for the Ca of {shown.actual_ah:.5g} Ah that the recording shows. Set actual_capacity_ah to"
        measured = f"{kept.measured}, which is {why} that, or from_s after that discharge"
        kept = requirement("5.3.4", text, None, limit=kept.limit, measured=measured, at_s=shown.stretch.end_s)
    return Evaluation(
        checks=[*checks, kept],
        complete=kept.status is not Status.UNVERIFIED,
        results={
            "residual_capacity_ah": cr_ah,
            "retention_pct": retention_pct,
            "capacity_ah": residual.uncorrected_ah,
            "initial_temperature_c": residual.t0_c,
            "storage_duration_h": (found.stretch.start_s - start_s) / HOUR_S,
        },
        formulas=[*residual.formulas("Cr"), Formula("5.3.4", "Cr / Ca", worked)],
        spans=[found.stretch.span("Discharge after storage", ("residual_capacity_ah", "capacity_ah"))],
        notes=notes,
        readings=_READINGS,
    )


def _start_s(history: History, charged: Stretch | None, discharge: Stretch | None) -> float:
    return charged.end_s if charged else discharge.charged_by_s() if discharge else history.recording.start_s


def _storage_of(history: History, p: RetentionParameters) -> tuple[Stretch | None, Discharge | None]:
    """The charge that began the storage and the discharge that ended it, as far as the recording has them.

    A file may also hold other tests, so the storage is its longest wait, or the first of full length.
    """

    def wait_s(found: Discharge) -> float:
        return min(
            found.stretch.start_s - _start_s(history, _charged(found.stretch, p), found.stretch), 0.99 * p.storage_s
        )

    attempts = [found for found in five_hour_discharges(history, p, ROLE) if not found.broken_off]
    found = max(attempts, key=wait_s, default=None)
    if history.charges and (resting := history.charges[-1].rest_after()) and resting.is_open:
        is_long = any(label.role == "storage" for label in resting.labels) or not resting.labels
        if is_long and (not found or wait_s(found) <= min(DAY_S, 0.98 * p.storage_s) < resting.duration_s):
            return history.charges[-1], None
    return (_charged(found.stretch, p), found) if found else (None, None)


def _charged(discharge: Stretch, p: RetentionParameters) -> Stretch | None:
    """The charge before the storage. A charger that stays on for days, or comes back, is part of the storage."""
    charge = discharge.charge_before()
    if (
        charge is None
        or charge.role
        or discharge.start_s - charge.end_s > min(charge.duration_s, 0.99 * p.storage_s)
        or charge.duration_s < 4 * DAY_S
    ):
        return charge
    longest = int(charge.segments.duration_s.argmax())
    return charge.part(charge.first, charge.first + max(longest, 1))


def _storage_checks(
    history: History, charged: Stretch | None, discharge: Stretch | None, p: RetentionParameters
) -> list[Check]:
    end_s = discharge.start_s if discharge else history.recording.end_s
    shortest_s, longest_s = 0.99 * p.storage_s, max(LONGER_SHARE * p.storage_s, p.storage_s + ADJUSTING_S)
    start_s = _start_s(history, charged, discharge)
    cooling = stay(history.recording, start_s, start_s + COOLING_S, READING_RANGE_C, "probe")
    if cooling and cooling.last_outside_s and cooling.first_inside_s:
        # They may have been on the edge of the range for a while.
        cool_s = max(cooling.last_outside_s, cooling.first_inside_s - 1e-3)
        if cooling.last_outside_s <= cooling.first_inside_s + HOUR_S and (
            not discharge or end_s - cool_s >= shortest_s
        ):
            start_s = cool_s
    met: bool | None = within(end_s - start_s, shortest_s, longest_s)
    measured = f"{(end_s - start_s) / HOUR_S:.1f} h"
    if not (charged and discharge) and within(end_s - start_s, high=longest_s):
        met, measured = None, f"{measured} so far" if charged else f"{measured} recorded; {NO_CHARGE}"
    limit = f"{shortest_s / HOUR_S:.5g} to {longest_s / HOUR_S:.5g} h"
    whole = bool(charged and discharge) or end_s - start_s >= (shortest_s if discharge else p.storage_s)
    watched_s = min(end_s, max(start_s + p.storage_s, end_s - ADJUSTING_S))
    return [
        condition("5.3.2", "Storage time", met, limit=limit, measured=measured, at_s=end_s),
        _open_circuit(
            discharge.since_charge() if discharge and not charged else history.between(charged, discharge), p
        ),
        *_temperature_checks(history.recording, start_s, watched_s, whole),
    ]


def _open_circuit(storage: Stretch | None, p: RetentionParameters) -> Check:
    """No current flows, and no charger holds the voltage. A trickle that shows in neither may be a sensor's offset."""
    text, limit = "Open circuit during the storage", "no current"
    if storage is None:
        return condition("5.3.2", text, None, limit=limit, measured="the storage was not recorded")
    segments = storage.segments
    loads = segments[segments.direction != 0]
    moved_ah = float(abs(loads.ah).sum())
    if moved_ah > 0.002 * p.nominal_capacity_ah:
        return condition("5.3.2", text, False, limit=limit, measured=f"{moved_ah:.4g} Ah flowed", at_s=loads.start_s[0])
    held = segments[
        (segments.min_voltage_v > (storage.phases.charger_v or np.inf) * 1.01)
        & (segments.end_s > storage.start_s + 2 * DAY_S)
    ]
    if held.duration_s.sum() > DAY_S:
        measured = f"still at {held.end_voltage_v[-1] / p.cells:.2f} V per cell after days, which takes a charger"
        return condition("5.3.2", text, False, limit=limit, measured=measured, at_s=held.end_s[-1])
    if abs(storage.net_discharge_ah) > 0.01 * p.nominal_capacity_ah:
        measured = f"{storage.mean_current_a:+.3g} A on average: a sensor's offset, or a real current"
        return condition("5.3.2", text, None, limit=limit, measured=measured, at_s=storage.start_s)
    return condition("5.3.2", text, True, limit=limit, measured="no current")


def _temperature_checks(recording: Recording, start_s: float, end_s: float, whole: bool) -> list[Check]:
    """Unless the `whole` storage is there, its mean can still come right."""
    each_text, mean_text = "Every cell temperature in the storage", "Mean cell temperature in the storage"
    found = over(recording, start_s, end_s)
    if found is None:
        return [
            readings_within("5.3.2", mean_text, [], MEAN_RANGE_C, None),
            readings_within("5.3.2", each_text, [], READING_RANGE_C, None),
        ]
    worst_at_s = found.max_at_s if found.max_c - STORAGE_C >= STORAGE_C - found.min_c else found.min_at_s
    each = readings_within("5.3.2", each_text, [found.min_c, found.max_c], READING_RANGE_C, worst_at_s)
    mean = readings_within("5.3.2", mean_text, [found.mean_c], MEAN_RANGE_C, start_s)
    if found.longest_gap_s > _UNWATCHED_S:
        why = f", but no reading for {format_duration(found.longest_gap_s)}"
        return [_in_doubt(mean, why), each if each.status is Status.VIOLATED else _in_doubt(each, why)]
    return [mean if whole else _in_doubt(mean, " over the part that is recorded"), each]


def _in_doubt(check: Check, why: str) -> Check:
    return replace(check, status=Status.UNVERIFIED, measured=check.measured + why)


def _example(given: Mapping[str, Any]) -> dict[str, Any]:
    return {**common.example(given), "actual_capacity_ah": round(1.02 * common.example_capacity_ah(given), 6)}


PROCEDURE = Procedure(
    id="iec60254-1-charge-retention",
    title="Charge retention",
    clause="5.3",
    summary="Charge, store for 28 days on open circuit at 20 °C, then discharge at the five-hour current. "
    "At least 85 % of the actual capacity must be left.",
    parameters=RetentionParameters,
    results=(
        Result("residual_capacity_ah", "Residual capacity Cr", "Ah", "capacity"),
        Result("retention_pct", "Retention Cr / Ca", "%"),
        Result("capacity_ah", "Uncorrected capacity C", "Ah", "capacity", uncorrected=True),
        Result("initial_temperature_c", "Initial temperature t0", "°C"),
        Result("storage_duration_h", "Time on open circuit", "h"),
    ),
    plan=plan,
    evaluate=evaluate,
    example=_example,
    roles={ROLE: "The discharge at IN after the storage"},
    checklist=(*common.CHECKLIST, "The surfaces are cleaned and dried between the charge and the storage (5.3.1)."),
    correction_per_k=lambda p: LAMBDA_PER_K,
    needs_passed=(common.CAPACITY_TEST,),
    carries=(common.CARRY_CAPACITY,),
)
