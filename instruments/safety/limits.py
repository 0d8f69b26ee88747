"""Where the rig trips for a battery type: a little beyond what the maker declares or the chemistry usually allows."""

from dataclasses import dataclass
from math import inf

from instruments.rig import Relaxation, SafetyLimits
from procedures.errors import InputError
from procedures.ratings import CurrentLimit, Ratings

CURRENT_MARGIN = 1.1
COLD_MARGIN_K = 5.0
HEAT_MARGIN_K = 5.0  # plans cool off at the maker's limit, so the trip has to lie above it


@dataclass(frozen=True, kw_only=True)
class Envelope:
    """Per cell; currents and charge are multiples of the capacity."""

    lowest_v: float
    highest_v: float
    under_v: float  # room for the reading that crosses a final voltage
    over_v: float  # room for regulation and noise at constant voltage
    rest_v: tuple[float, float] | None  # None where the working range is the resting range
    discharge_rate: float
    charge_rate: float
    hottest_c: float
    charge: float
    relaxation: Relaxation  # of a cell of 1 Ah
    gassing_v: float = inf


# fmt: off
_NICKEL = Envelope(lowest_v=0.9, highest_v=1.85, under_v=0.15, over_v=0.05, rest_v=(0.9, 1.55),
                   discharge_rate=10, charge_rate=5, hottest_c=55, charge=2.0,
                   relaxation=Relaxation(0.07, 0.1, 0.06, 1.25, 1.3), gassing_v=1.35)
ENVELOPES = {
    "lead-acid": Envelope(lowest_v=1.5, highest_v=2.8, under_v=0.2, over_v=0.05, rest_v=(1.75, 2.4),
                          discharge_rate=8, charge_rate=4, hottest_c=55, charge=2.0,
                          relaxation=Relaxation(0.1, 0.15, 0.25, 1.95, 2.1), gassing_v=2.3),
    "nicd": _NICKEL,
    "nimh": _NICKEL,
    "nanicl2": Envelope(lowest_v=2.0, highest_v=3.05, under_v=0.2, over_v=0.05, rest_v=(2.0, 2.75),
                        discharge_rate=5, charge_rate=3, hottest_c=60, charge=1.5,
                        relaxation=Relaxation(0.1, 0.1, 0.2, 2.5, 2.6)),
    "li-ion": Envelope(lowest_v=2.5, highest_v=4.2, under_v=0.2, over_v=0.05, rest_v=None,
                       discharge_rate=6, charge_rate=6, hottest_c=60, charge=1.4,
                       relaxation=Relaxation(0.1, 0.35, 0.05, inf, 3.7)),
}
# fmt: on
_POWER_CELL_RATE = 20.0
_COLDEST_C = -25.0


def limits_for(ratings: Ratings) -> SafetyLimits:
    usual, cells, capacity_ah = ENVELOPES[ratings.chemistry], ratings.cells, largest_capacity_ah(ratings)
    finals = [v for v in (ratings.final_voltage_v, ratings.dynamic_final_voltage_v) if v]
    lowest_v = ratings.min_voltage_v or min([usual.lowest_v, *finals])
    highest_v = max(ratings.max_voltage_v or usual.highest_v, ratings.regen_max_voltage_v or 0)
    min_v, max_v = max(lowest_v - usual.under_v, lowest_v / 2), highest_v + usual.over_v
    rest_v = usual.rest_v or (min_v, max_v)

    power_cell = ratings.application == "hev"
    discharge_a = highest_current_a(ratings.max_discharge_current_a) or max(
        capacity_ah * (_POWER_CELL_RATE if power_cell else usual.discharge_rate),
        ratings.high_current_a or 0,
        ratings.one_hour_current_a or 0,
    )
    charge_a = highest_current_a(ratings.max_charge_current_a) or max(
        capacity_ah * (_POWER_CELL_RATE if power_cell else usual.charge_rate), ratings.regen_current_a or 0
    )
    coldest_c = _COLDEST_C if ratings.min_temperature_c is None else ratings.min_temperature_c
    hottest_c = usual.hottest_c if ratings.max_temperature_c is None else ratings.max_temperature_c
    relaxation = Relaxation(*(value * cells for value in usual.relaxation))
    return SafetyLimits(
        cells=cells,
        min_voltage_v=round(min_v * cells, 6),
        max_voltage_v=round(max_v * cells, 6),
        max_discharge_current_a=round(discharge_a * CURRENT_MARGIN, 6),
        max_charge_current_a=round(charge_a * CURRENT_MARGIN, 6),
        min_temperature_c=coldest_c - COLD_MARGIN_K,
        max_temperature_c=hottest_c + HEAT_MARGIN_K,
        max_charge_ah=round(capacity_ah * usual.charge, 6),
        relaxation=relaxation._replace(resistance_ohm=relaxation.resistance_ohm / capacity_ah),
        gassing_voltage_v=usual.gassing_v * cells,
        min_rest_voltage_v=round(rest_v[0] * cells, 6),
        max_rest_voltage_v=round(rest_v[1] * cells, 6),
    )


def largest_capacity_ah(ratings: Ratings) -> float:
    """The best figure for what the battery holds at a slow rate."""
    slow = [ah for ah in (ratings.nominal_capacity_ah, ratings.five_hour_capacity_ah, ratings.rated_capacity_ah) if ah]
    if slow:
        return max(slow)
    lead = ratings.chemistry == "lead-acid"  # gives far less at high rates
    if one_hour_ah := ratings.one_hour_capacity_ah or ratings.one_hour_current_a:
        return one_hour_ah * (1.5 if lead else 1.1)
    if ratings.half_hour_capacity_ah:
        return ratings.half_hour_capacity_ah * (1.85 if lead else 1.15)
    raise InputError(
        "The battery needs a declared capacity: its safety limits follow from it.", field="rated_capacity_ah"
    )


def highest_current_a(declared: float | tuple[CurrentLimit, ...] | None) -> float | None:
    return max(row.current_a for row in declared) if isinstance(declared, tuple) else declared
