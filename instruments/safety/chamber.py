"""Notices a chamber that drifts or never arrives. That spoils a test without endangering it, so nothing trips."""

from procedures.steps import HOUR_S, MINUTE_S

TOLERANCE_K = 2.0
DRIFT_S = MINUTE_S  # an opened door is no drift
ARRIVAL_S = 3 * HOUR_S


class ChamberWatch:
    def __init__(self, target_c: float) -> None:
        self.target_c = target_c
        self.sound_c: float | None = None  # the last reading if it was in order: the same again needs no look
        self._arrived = self._alarmed = False
        self._off_s = 0.0

    def alarm(self, ambient_c: float | None, interval_s: float) -> str:
        """What to tell people, once for each excursion."""
        if ambient_c is None:
            return ""
        off_k = abs(ambient_c - self.target_c)
        self.sound_c = ambient_c if off_k <= TOLERANCE_K else None
        if off_k <= TOLERANCE_K:
            self._off_s = 0.0
            if off_k <= TOLERANCE_K / 2:  # not at the edge, where noise would ring the alarm again and again
                self._arrived, self._alarmed = True, False
            return ""
        self._off_s += interval_s
        if self._alarmed or self._off_s < (DRIFT_S if self._arrived else ARRIVAL_S):
            return ""
        self._alarmed = True
        verb = "has drifted from" if self._arrived else "does not reach"
        return f"The ambient temperature {verb} {self.target_c:g} °C: it reads {ambient_c:.1f} °C."
