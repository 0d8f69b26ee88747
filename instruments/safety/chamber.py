"""Notices a chamber that drifts, stops or never arrives.

Within the battery's limits that spoils a test without endangering it, so nothing trips here; beyond them the guard
trips.
"""

from math import inf, isnan

from procedures.steps import HOUR_S, MINUTE_S

TOLERANCE_K = 2.0
DRIFT_S = MINUTE_S  # an opened door is no drift
ARRIVAL_S = 3 * HOUR_S
WRONG_WAY_K = 5.0
FAULT_S = 10.0


class ChamberWatch:
    def __init__(self, target_c: float, *, arrived: bool = False) -> None:
        self.target_c = target_c
        self.arrived = arrived
        self.sound_c: float | None = None  # the last reading if it was in order: the same again needs no look
        self._alarmed = False
        self._off_s = self._wrong_way_s = self._fault_s = 0.0
        self._closest_k = inf

    def alarm(self, ambient_c: float | None, interval_s: float, fault: str = "") -> str:
        """What to tell people, once for each excursion. `fault` is what the chamber itself reports."""
        before_s, self._fault_s = self._fault_s, self._fault_s + interval_s if fault else 0.0
        if fault:
            self.sound_c = None
            return fault if before_s < FAULT_S <= self._fault_s else ""
        if ambient_c is None:
            return ""
        off_k = abs(ambient_c - self.target_c)
        self.sound_c = ambient_c if off_k <= TOLERANCE_K else None
        self._closest_k = min(self._closest_k, off_k)
        if off_k <= TOLERANCE_K:
            self._off_s = self._wrong_way_s = 0.0
            if off_k <= TOLERANCE_K / 2:  # not at the edge, where noise would ring the alarm again and again
                self.arrived, self._alarmed = True, False
            return ""
        self._off_s += interval_s
        wrong_way = self.arrived or isnan(off_k) or off_k > self._closest_k + WRONG_WAY_K
        self._wrong_way_s = self._wrong_way_s + interval_s if wrong_way else 0.0
        if self._alarmed or (self._wrong_way_s < DRIFT_S and self._off_s < ARRIVAL_S):
            return ""
        self._alarmed = True
        if isnan(off_k):
            return "The ambient temperature gives no reading."
        verb = "has drifted from" if self.arrived else "is moving away from" if wrong_way else "does not reach"
        return f"The ambient temperature {verb} {self.target_c:g} °C: it reads {ambient_c:.1f} °C."
