"""5.2.2 to 5.2.7: one discharge at IN, which the capacity, retention and endurance tests all use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from procedures.analysis.conditions import fully_charged, rest_window, starts_full
from procedures.analysis.discharges import Discharge, constant_discharges
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import Timeline
from procedures.analysis.tolerances import current_within, no_gaps
from procedures.checks import Check
from procedures.evaluation import Column, Formula
from procedures.iec60254_1.common import LeadAcidParameters
from procedures.iec60254_1.pilots import PILOT_AIM_C, initial_temperature_c, pilot_checks, read_pilots
from procedures.plans.basic import discharge
from procedures.plans.charging import charge_and_rest
from procedures.plans.repeating import until_valid
from procedures.steps import HOUR_S, Outcome, Plan

REST_S = (1 * HOUR_S, 24 * HOUR_S)


def corrected_ah(capacity_ah: float, t0_c: float) -> float:
    """5.2.7"""
    return capacity_ah / (1 + 0.006 * (t0_c - 30))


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


def five_hour_discharges(timeline: Timeline, p: LeadAcidParameters, role: str) -> list[Discharge]:
    final_v = p.cutoff_voltage_v * p.cells
    return constant_discharges(timeline, role=role, current_a=p.nominal_current_a, final_voltage_v=final_v)


def conditions_of(stretch: Stretch, p: LeadAcidParameters) -> list[Check]:
    return [
        *pilot_checks("5.2.1", stretch, p),
        fully_charged("5.2.2", stretch.timeline.charge_before(stretch), p.ratings(), p.steady),
        rest_window("5.2.3", stretch, *REST_S),
        starts_full("5.2.3", stretch),
        current_within("5.2.3", stretch, -p.nominal_current_a, 1),
        no_gaps("5.2.4", stretch),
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
