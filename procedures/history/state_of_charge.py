"""The state of charge at a moment: counted in ampere-hours from the nearest full or empty battery."""

from dataclasses import dataclass

from procedures.history.charges import charge_end
from procedures.history.discharges import has_emptied, to_final_voltage
from procedures.history.phases import LONGEST_PULSE_S
from procedures.history.segments import REST
from procedures.history.stretch import Stretch
from procedures.plans.presets import stages_of
from procedures.ratings import Ratings

_CAPACITY_DOUBT_PCT = 12.0  # counted from empty, it is off by as much as the true capacity differs from the rated
_OPENING_DOUBT_PCT = 5.0


@dataclass(frozen=True)
class StateOfCharge:
    """100 % less what has been taken from the full battery, as a share of the rated capacity."""

    pct: float
    doubt_pct: float  # zero if it is counted from a full charge
    anchor: str


def state_of_charge(stretch: Stretch, ratings: Ratings) -> StateOfCharge | None:
    """At the start of the stretch. None if nothing before or after it shows the battery full or empty."""
    assert ratings.min_voltage_v
    floor_v, per_ah = ratings.min_voltage_v * ratings.cells, 100 / stretch.phases.capacity_ah
    later, out_ah = stretch, 0.0
    while True:  # back from charge to charge
        charge, since = later.charge_before(), later.since_charge()
        is_full = charge and (stretch.phases.driven or charge_end(charge, ratings).counts_as_full)
        if is_full and (later is stretch or not has_emptied(since, floor_v)):
            return StateOfCharge(100 - (out_ah + _net_out_ah(since)) * per_ah, 0.0, "the last full charge")
        if since and (emptied := to_final_voltage(since, floor_v)):
            pct = -(out_ah + _net_out_ah(emptied.up_to(later))) * per_ah
            return StateOfCharge(pct, _CAPACITY_DOUBT_PCT, "the last full discharge")
        out_ah += _net_out_ah(since)
        if charge is None:
            break
        later, out_ah = charge, out_ah + _net_out_ah(charge)
    if opens_full(stretch, ratings):
        return StateOfCharge(100 - out_ah * per_ah, _OPENING_DOUBT_PCT, "the voltage at the start of the recording")
    ahead = stretch.through(stretch.up_to(stretch.charge_after()) or stretch)
    # A pulse may reach the voltage long before the battery is empty.
    if (emptied := to_final_voltage(ahead, floor_v)) and emptied.segments.duration_s[-1] > LONGEST_PULSE_S:
        return StateOfCharge(_net_out_ah(emptied) * per_ah, _CAPACITY_DOUBT_PCT, "the next full discharge")
    return None


def opens_full(stretch: Stretch, ratings: Ratings) -> bool:
    """Whether the recording opens with a lithium cell that rests close to the voltage that it is charged to."""
    segments = stretch.phases.segments
    full_v = max(stage.voltage_v or ratings.max_voltage_v or 0 for stage in stages_of(ratings))
    near_v = full_v - 0.04 * (full_v - (ratings.min_voltage_v or 0))
    return bool(segments.direction[0] == REST and segments.end_voltage_v[0] >= near_v * ratings.cells)


def _net_out_ah(stretch: Stretch | None) -> float:
    return stretch.loaded_ah if stretch else 0.0
