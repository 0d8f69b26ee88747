"""Which discharges are the cycles of a capacity test that is repeated until it reaches the declared capacity."""

from collections.abc import Sequence

from procedures.checks import Check
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge, steady_discharges, with_pauses_joined
from procedures.history.unseen_charges import LEAD_RESTS_FULL_V
from procedures.judging import condition

_CYCLES_THE_BATTERY = 0.5  # of the capacity: a discharge this deep forms the plates, finished or not
_PLAINLY_CHARGED = 0.85
_LEAD_RESTS_DISCHARGED_V = 2.05  # per cell, like the next
_LEAD_ALL_BUT_EMPTY_V = 1.76


def capacity_attempts(
    history: History, role: str, current_a: float, final_voltage_v: float
) -> tuple[list[Discharge], list[Stretch]]:
    """The discharges that count, and those that were broken off, or paused and later repeated.

    One that only empties the battery as it was received is neither.
    """
    found = steady_discharges(history, role, current_a=current_a, final_voltage_v=final_voltage_v)
    found = with_pauses_joined(found, final_voltage_v)
    if (may_be_as_received(found) and _rested_low(found[0].stretch)) or (found and only_empties(found[0].stretch)):
        del found[0]
    spoiled = [each for each in found if each.broken_off or (each.stretch.resumes and each is not found[-1])]
    return [each for each in found if each not in spoiled], [each.stretch for each in spoiled]


def only_empties(discharge: Stretch) -> bool:
    """Whether a lead-acid battery was plainly not charged for it, so that it can fail no test."""
    ratings, rest = discharge.phases.ratings, discharge.rest_before()
    if not (ratings and ratings.chemistry == "lead-acid" and rest) or discharge.role or discharge.charge_before():
        return False
    gave_little = discharge.discharge_ah < _PLAINLY_CHARGED * discharge.phases.capacity_ah
    return gave_little and rest.end_voltage_v < _LEAD_RESTS_DISCHARGED_V * ratings.cells


def may_be_as_received(found: Sequence[Discharge]) -> bool:
    """Whether the first comes before any charge and gives little, while a later one follows a charge."""
    if len(found) < 2 or (first := found[0].stretch).role or first.charge_before():
        return False
    return first.discharge_ah < _PLAINLY_CHARGED * first.phases.capacity_ah and bool(found[-1].stretch.charge_before())


def deep(spoiled: Sequence[Stretch], before: Stretch) -> list[Stretch]:
    """The spoiled discharges before this one that cycled the battery all the same."""
    least_ah = _CYCLES_THE_BATTERY * before.phases.capacity_ah
    return [
        each
        for each in spoiled
        if each.first < before.first
        and each.discharge_ah >= least_ah
        and (each.charge_before() or _full_to_empty(each))
    ]


def _full_to_empty(discharge: Stretch) -> bool:
    """Whether the voltages of a lead-acid battery show a whole cycle, though the file lacks its charge."""
    ratings = discharge.phases.ratings
    if ratings is None or discharge.rest_before() is None or _rested_low(discharge):
        return False
    return discharge.min_voltage_v <= _LEAD_ALL_BUT_EMPTY_V * ratings.cells


def within_cycles(clause: str, spoiled: Sequence[Stretch], cycles: Sequence[Stretch], max_cycles: int) -> list[Check]:
    """Nothing, or a check that discharges without a result have not given the battery too many cycles."""
    if not cycles or not (extra := deep(spoiled, cycles[-1])):
        return []
    count, text = len(cycles) + len(extra), "Cycles, with those that give no result"
    limit, measured = f"≤ {max_cycles}", f"{count}, of them {len(extra)} without a result"
    return [condition(clause, text, count <= max_cycles, limit=limit, measured=measured, at_s=extra[0].end_s)]


def _rested_low(discharge: Stretch) -> bool:
    """Whether its voltage at rest does not show a full battery. Only that of lead-acid can."""
    ratings, rest = discharge.phases.ratings, discharge.rest_before()
    if ratings is None or ratings.chemistry != "lead-acid":
        return True
    return rest is not None and rest.end_voltage_v < LEAD_RESTS_FULL_V * ratings.cells
