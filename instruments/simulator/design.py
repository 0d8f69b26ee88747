"""Builds the cell that a maker with these ratings would have built."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import exp

from instruments.safety.limits import highest_current_a, largest_capacity_ah
from instruments.simulator import chemistry as kinds
from instruments.simulator.chemistry import Chemistry
from procedures.ratings import Ratings
from procedures.steps import HOUR_S

RESERVE = 1.04  # makers build a little more than they declare


@dataclass(frozen=True)
class Design:
    chemistry: Chemistry
    charge_ah: float  # all that a formed cell holds; any real discharge gets less
    final_v: float  # per cell, at the 3 h rate


def design_for(ratings: Ratings) -> Design:
    chemistry = _chemistry(ratings)
    final_v = ratings.final_voltage_v or ratings.min_voltage_v or chemistry.final_v
    if ratings.chemistry != "li-ion":
        final_v = max(final_v, chemistry.final_v)
    sizes = [_size_ah(chemistry, *point) for point in _rated_points(ratings, final_v)]
    return Design(chemistry, max(sizes), final_v)


def _chemistry(ratings: Ratings) -> Chemistry:
    capacity_ah = largest_capacity_ah(ratings)
    if ratings.chemistry == "lead-acid":
        return kinds.VRLA if ratings.construction == "vrla" else kinds.VENTED_LEAD
    if ratings.chemistry != "li-ion":
        return {"nicd": kinds.NICD, "nimh": kinds.NIMH, "nanicl2": kinds.SODIUM_NICKEL}[ratings.chemistry]
    cell = kinds.LITHIUM_POWER if ratings.application == "hev" else kinds.LITHIUM_ENERGY
    full_v = ratings.max_voltage_v or kinds.LITHIUM_FULL_V
    scale = full_v / kinds.LITHIUM_FULL_V
    # A narrow declared window squeezes the curve, so that its plateau stays above the lowest voltage.
    lowest_v = ratings.min_voltage_v or ratings.final_voltage_v or 0.0
    scale = min(scale, max(full_v - lowest_v, 0.05) / (kinds.LITHIUM_FULL_V - cell.final_v))
    # The declared currents must be possible for 10 s, in the cold too.
    pulse_v = cell.ohmic_v + cell.polarisation_v / 3
    drops = [
        allowed_v / (pulse_v * current_a / capacity_ah)
        for declared, allowed_v in ((ratings.max_discharge_current_a, 0.16), (ratings.max_charge_current_a, 0.11))
        if (current_a := highest_current_a(declared))
    ]
    stiffness = min([1.0, *drops])
    return replace(
        cell,
        base_v=full_v - (kinds.LITHIUM_FULL_V - cell.base_v) * scale,
        slope_v=cell.slope_v * scale,
        cubic_v=cell.cubic_v * scale,
        knee_v=cell.knee_v * scale,
        final_v=full_v - (kinds.LITHIUM_FULL_V - cell.final_v) * scale,
        ohmic_v=cell.ohmic_v * scale * stiffness,
        polarisation_v=cell.polarisation_v * scale * stiffness,
        lag=cell.lag * stiffness,
    )


def _rated_points(ratings: Ratings, final_v: float) -> Iterator[tuple[float, float, float, float]]:
    """Ampere-hours, hours, temperature and final voltage of each rating."""
    lead = ratings.chemistry == "lead-acid"
    for capacity_ah, hours, temperature_c, lead_v in (
        (ratings.nominal_capacity_ah, 5.0, 30.0, 1.7),
        (ratings.one_hour_current_a, 1.0, 30.0, 1.6),
        (ratings.five_hour_capacity_ah, 5.0, 25.0, 1.7),
        (ratings.rated_capacity_ah, 1.0 if ratings.application == "hev" else 3.0, 25.0, 1.68),
        (ratings.one_hour_capacity_ah, 1.0, 25.0, 1.6),
        (ratings.half_hour_capacity_ah, 0.5, 25.0, 1.5),
    ):
        if capacity_ah:
            yield capacity_ah, hours, temperature_c, lead_v if lead else final_v


def _size_ah(cell: Chemistry, capacity_ah: float, hours: float, temperature_c: float, final_v: float) -> float:
    """The charge that a cell must hold to reach the final voltage just as it has given its rating and reserve."""
    cold_k = 25 - temperature_c
    small_ah, large_ah = capacity_ah, 4 * capacity_ah
    for _ in range(30):
        size_ah = (small_ah + large_ah) / 2
        rate = capacity_ah / hours / size_ah
        lagging = rate * (1 - exp(-hours * HOUR_S / cell.lag_s))
        y = cell.lag * exp(cell.lag_per_k * cold_k) * lagging**cell.lag_exponent
        surface = 1 - capacity_ah * RESERVE / size_ah - y / (1 + y)
        drop_v = rate * (cell.ohmic_v + cell.polarisation_v) * exp(cell.resistance_per_k * cold_k)
        if cell.open_circuit_v(surface) - drop_v > final_v:
            large_ah = size_ah
        else:
            small_ah = size_ah
    return large_ah
