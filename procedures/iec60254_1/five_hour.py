"""5.2.2 to 5.2.7: one discharge at IN, which the capacity, retention and endurance tests all use."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from procedures.analysis.conditions import fully_charged, rest_window, starts_full
from procedures.analysis.tolerances import current_within, unbroken_record
from procedures.checks import Check
from procedures.errors import InputError
from procedures.evaluation import Column, Formula
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge, steady_discharges, with_pauses_joined
from procedures.iec60254_1.common import LeadAcidParameters
from procedures.iec60254_1.pilots import PILOT_AIM_C, initial_temperature_c, pilot_checks, read_pilots
from procedures.judging import condition, violations, within
from procedures.plans.basic import discharge
from procedures.plans.charging import charge_and_rest
from procedures.plans.repeating import until_valid
from procedures.steps import HOUR_S, Outcome, Plan

REST_S = (1 * HOUR_S, 24 * HOUR_S)
LAMBDA_PER_K = 0.006


def corrected_ah(capacity_ah: float, t0_c: float) -> float:
    """5.2.7"""
    return capacity_ah / (1 + LAMBDA_PER_K * (t0_c - 30))


def prepare(p: LeadAcidParameters, removed_ah: float | None = None) -> Plan[Outcome]:
    """Charge, then rest for an hour, or for up to a day while the pilot cells are out of range."""
    return (
        yield from charge_and_rest(
            p.ratings(),
            rest_s=REST_S,
            within_c=PILOT_AIM_C,
            removed_ah=removed_ah,
            steady=p.steady,
            chamber_c=p.chamber_temperature_c,
        )
    )


def measure(p: LeadAcidParameters, role: str, before: Callable[[], Plan[Outcome]]) -> Plan[float]:
    """Run `before`, which ends in a rest, and discharge; again if interrupted. Returns the corrected capacity."""
    t0_c = 0.0

    def attempt() -> Plan[Outcome]:
        nonlocal t0_c
        t0_c = yield from read_pilots(p, (yield from before()))
        return (
            yield from discharge(
                p.nominal_current_a, p.cutoff_voltage_v, cells=p.cells, capacity_ah=p.nominal_capacity_ah, role=role
            )
        )

    outcome = yield from until_valid(attempt)
    return corrected_ah(outcome.discharge_ah, t0_c)


def five_hour_discharges(history: History, p: LeadAcidParameters, role: str) -> list[Discharge]:
    final_v = p.five_hour_cutoff_v * p.cells
    found = steady_discharges(history, role, current_a=p.nominal_current_a, final_voltage_v=final_v)
    return with_pauses_joined(found, final_v)


def conditions_of(stretch: Stretch, p: LeadAcidParameters) -> list[Check]:
    return [
        *pilot_checks("5.2.1", stretch, p),
        fully_charged("5.2.2", stretch.charge_before(), p.ratings(), p.steady),
        rest_window("5.2.3", stretch, *REST_S),
        starts_full("5.2.3", stretch),
        current_within("5.2.3", stretch, -p.nominal_current_a, 1),
        *unbroken_record("5.2.4", stretch),
    ]


@dataclass(frozen=True)
class Capacity:
    """The figures of a discharge that reached the cut-off."""

    COLUMNS: ClassVar = (
        Column("duration_h", "Time", "h"),
        Column("initial_temperature_c", "t0", "°C"),
        Column("capacity_ah", "C", "Ah"),
        Column("actual_capacity_ah", "Ca", "Ah"),
        Column("share_pct", "Ca / CN", "%"),
    )

    stretch: Stretch
    t0_c: float

    @classmethod
    def of(cls, stretch: Stretch, p: LeadAcidParameters) -> "Capacity":
        return cls(stretch, initial_temperature_c(stretch, p))

    @property
    def hours(self) -> float:
        return self.stretch.duration_s / HOUR_S

    @property
    def uncorrected_ah(self) -> float:
        return self.stretch.discharge_ah

    @property
    def actual_ah(self) -> float:
        return corrected_ah(self.uncorrected_ah, self.t0_c)

    def row(self, p: LeadAcidParameters) -> tuple[float, ...]:
        return self.hours, self.t0_c, self.uncorrected_ah, self.actual_ah, self.actual_ah / p.nominal_capacity_ah * 100

    def formulas(self, symbol: str = "Ca") -> list[Formula]:
        current_a, capacity_ah = -self.stretch.mean_current_a, self.uncorrected_ah
        return [
            Formula("5.2.6", "C = I × t", f"C = {current_a:.5g} A × {self.hours:.4f} h = {capacity_ah:.5g} Ah"),
            Formula(
                "5.2.7",
                f"{symbol} = C / (1 + 0.006 (t0 − 30))",
                f"{symbol} = {capacity_ah:.5g} Ah / (1 + 0.006 ({self.t0_c:.2f} − 30)) = {self.actual_ah:.5g} Ah",
            ),
        ]


def passed_capacity_test(
    clause: str, stated_ah: float | None, p: LeadAcidParameters, history: History, before: Stretch | None
) -> Check:
    """By the stated result, and by any proper capacity discharge that the recording holds `before` the test."""
    text, limit = "The sample has passed the capacity test", f"Ca ≥ {p.nominal_capacity_ah:g} Ah"
    best = best_capacity_before(history, before, p)
    shown = []
    if stated_ah is not None:
        shown.append((stated_ah, f"Ca = {stated_ah:.5g} Ah"))
    if best:
        shown.append((best.actual_ah, f"the recording shows Ca = {best.actual_ah:.5g} Ah"))
    if not shown:
        return condition(clause, text, None, limit=limit, measured="the result of the capacity test was not stated")
    met = all(within(capacity_ah, p.nominal_capacity_ah) for capacity_ah, _ in shown)
    measured = "; ".join(words for _, words in shown)
    if best and not within(best.actual_ah, p.nominal_capacity_ah):
        measured += ". If a later capacity test passed, set from_s after this one"
    return condition(clause, text, met, limit=limit, measured=measured, at_s=best.stretch.end_s if best else None)


def best_capacity_before(history: History, before: Stretch | None, p: LeadAcidParameters) -> Capacity | None:
    return max(_earlier_capacities(history, before, p), key=lambda found: found.actual_ah, default=None)


def _earlier_capacities(history: History, before: Stretch | None, p: LeadAcidParameters) -> Iterator[Capacity]:
    for found in five_hour_discharges(history, p, "capacity") if before else ():
        stretch = found.stretch
        is_earlier = before and stretch.stop <= before.first and found.finished and stretch.charge_before()
        if is_earlier and not violations(conditions_of(stretch, p)):
            with suppress(InputError):  # without t0 it shows nothing
                yield Capacity.of(stretch, p)
