"""Notices a temperature probe whose reading stands still."""

from collections import deque
from math import isfinite, nan

from instruments.safety.frozen import last_digit
from procedures.steps import HOUR_S

LOOK_EVERY_S = 10.0
# A reading this fine always flickers, so standing still is enough. A coarser one needs a reason to have moved.
_FINE_K = 0.001
_FINE_STILL_S = 120.0
_LONGER_THAN_USUAL = 8.0
_SLOWEST_SCAN_S = 30.0
_AIR_MOVED_K, _AIR_MOVED_K_H = 5.0, 10.0  # even a battery that takes a day to follow the air has moved by then
_NEIGHBOUR_MOVED_K = 10.0


class ProbeWatch:
    def __init__(self, number: int) -> None:
        self._number = number
        self._probe_c = self._air_from_c = nan
        self._others_from_c: tuple[float, ...] = ()
        self._still_s = self._air_moved_k_h = 0.0
        self._usual_s: deque[float] = deque(maxlen=8)  # how long its last values lasted

    def frozen(self, probes_c: tuple[float, ...], ambient_c: float | None, interval_s: float) -> str:
        """Why this probe cannot be believed, or nothing."""
        probe_c, air_c = probes_c[self._number - 1], nan if ambient_c is None else ambient_c
        self._still_s += interval_s
        if probe_c != self._probe_c:
            if isfinite(self._probe_c):
                self._usual_s.append(self._still_s)
            self._probe_c, self._air_from_c, self._others_from_c = probe_c, air_c, probes_c
            self._still_s = self._air_moved_k_h = 0.0
            return ""
        if (air_moved_k := min(abs(air_c - self._air_from_c), abs(air_c - probe_c))) > _AIR_MOVED_K:
            self._air_moved_k_h += air_moved_k * interval_s / HOUR_S
        if self._still_s < _FINE_STILL_S:
            return ""
        if self._air_moved_k_h > _AIR_MOVED_K_H:
            evidence = f", while the air went to {air_c:.1f} °C"
        elif any(
            abs(now - then) > _NEIGHBOUR_MOVED_K for now, then in zip(probes_c, self._others_from_c, strict=False)
        ):
            evidence = f", while another probe moved by more than {_NEIGHBOUR_MOVED_K:g} K"
        elif self._should_have_flickered():
            evidence = ""
        else:
            return ""
        still = f"it has read {probe_c:g} °C for {self._still_s:.0f} s"
        return f"Temperature probe {self._number} is frozen: {still}{evidence}."

    def _should_have_flickered(self) -> bool:
        usual_s = max(self._usual_s, default=_SLOWEST_SCAN_S)
        return self._still_s >= _LONGER_THAN_USUAL * usual_s and last_digit(self._probe_c) <= _FINE_K * 1.01
