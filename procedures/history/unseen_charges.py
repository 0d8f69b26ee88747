"""Finds where a battery was charged without the cycler seeing it: on a separate charger, between two discharges."""

import numpy as np

from procedures.history.readings import Ints
from procedures.history.segments import DISCHARGE, Segments
from procedures.ratings import Ratings
from procedures.recording import Recording
from procedures.steps import HOUR_S

LEAD_RESTS_FULL_V = 2.08  # per cell, like the next two
_LEAD_EMPTY_V = 1.8
_LEAD_ON_CHARGE_V = 2.3
_LEAST_TAKEN = 0.2  # of the capacity: a short, hard pulse can reach the final voltage of a full battery


def unseen_charges(
    recording: Recording, segments: Segments, active: Ints, capacity_ah: float, ratings: Ratings | None
) -> dict[int, float]:
    """For each rest in which an emptied battery became full: its first segment, and the latest end of that charge.

    No battery recovers that far by itself. The log must also have a gap for the charge, or show a charger's voltage.
    """
    if ratings is None:
        return {}
    if ratings.chemistry == "lead-acid":
        empty_v, full_v, charger_v, least_s = _LEAD_EMPTY_V, LEAD_RESTS_FULL_V, _LEAD_ON_CHARGE_V, 3 * HOUR_S
    elif ratings.chemistry == "li-ion" and ratings.min_voltage_v and ratings.max_voltage_v:
        empty_v, full_v, charger_v, least_s = 1.02 * ratings.min_voltage_v, 0.96 * ratings.max_voltage_v, np.inf, HOUR_S
    else:
        return {}
    found = {}
    emptied = (segments.direction == DISCHARGE) & (segments.end_voltage_v <= empty_v * ratings.cells)
    for index in np.flatnonzero(emptied[active[:-1]]).tolist():
        before, after = int(active[index]), int(active[index + 1])
        if (
            segments.direction[after] != DISCHARGE
            or segments.start_s[after] - segments.end_s[before] < least_s
            or segments.end_voltage_v[after - 1] < full_v * ratings.cells
            or -segments.ah[before] < _LEAST_TAKEN * capacity_ah
        ):
            continue
        rows = recording.rows(int(segments.stop_row[before]) - 1, int(segments.first_row[after]))
        is_gap, is_full = np.diff(rows.time_s) >= least_s, rows.voltage_v >= full_v * ratings.cells
        on_charger = rows.voltage_v[1:] >= charger_v * ratings.cells
        if len(charged := np.flatnonzero(is_full[1:] & np.where(is_gap, ~is_full[:-1], on_charger))):
            found[before + 1] = float(rows.time_s[charged[-1] + 1])
    return found
