"""Notices a battery that gets worse after a trip, when the output is off and nothing is left to trip."""

from math import inf, isfinite
from typing import NamedTuple

from instruments.rig import Hazard, Reading
from instruments.safety.guard import CREDIBLE_C, Guard

AGAIN_K = 5.0  # each further step beyond a limit raises another alarm
SELF_HEATING_K = 10.0
_AIR_MOVING_K = 2.0
_PROBES_LOST_S = 10.0
_CURRENT_S = 3.0


class Worsening(NamedTuple):
    text: str
    hazard: Hazard | None = None


class WorseningWatch:
    def __init__(self, guard: Guard, reported_k: dict[str, float]) -> None:
        """`reported_k` says how far beyond its limits each temperature was at its last alarm. It is kept up to date."""
        self._guard, self._limits, self._reported_k = guard, guard.limits, reported_k
        self.hazard: Hazard | None = None  # at the last reading
        self._coolest_c = self._least_air_k = inf
        self._probes_read = 0
        self._voltage_was_sound = self._current_was_zero = False
        self._probes_lost_s = self._current_s = 0.0

    def news(self, reading: Reading, interval_s: float) -> list[Worsening]:
        """What people must be told of this reading. Nothing is said twice."""
        self.hazard = None
        probes_c = [value for value in reading.probes_c if CREDIBLE_C[0] <= value <= CREDIBLE_C[1]]
        found = (
            self._battery(probes_c) or self._self_heating(probes_c, reading.ambient_c),
            self._air(reading.ambient_c),
            self._probes_lost(len(probes_c), interval_s),
            self._voltage(reading.voltage_v),
            self._current(reading.current_a, interval_s),
        )
        return [worsening for worsening in found if worsening]

    def _battery(self, probes_c: list[float]) -> Worsening | None:
        low_c, high_c = self._limits.min_temperature_c, self._limits.max_temperature_c
        if (hottest_c := max(probes_c, default=-inf)) > high_c:
            self.hazard, probe_c, beyond_k = Hazard.HOT_BATTERY, hottest_c, hottest_c - high_c
        elif (coldest_c := min(probes_c, default=inf)) < low_c:
            self.hazard, probe_c, beyond_k = Hazard.COLD_BATTERY, coldest_c, low_c - coldest_c
        else:
            if probes_c and low_c + AGAIN_K < coldest_c and hottest_c < high_c - AGAIN_K:
                self._reported_k.pop("battery", None)
            return None
        self._coolest_c = inf
        if not self._is_news("battery", beyond_k):
            return None
        text = f"Since the trip the battery has reached {probe_c:.1f} °C; its limits are {low_c:g} to {high_c:g} °C."
        return Worsening(text, self.hazard)

    def _self_heating(self, probes_c: list[float], ambient_c: float | None) -> Worsening | None:
        if not probes_c or self.hazard:
            return None
        hottest_c = max(probes_c)
        from_c = self._coolest_c = min(self._coolest_c, hottest_c)
        if hottest_c - from_c < SELF_HEATING_K or (ambient_c is not None and hottest_c < ambient_c + AGAIN_K):
            return None
        self._coolest_c = hottest_c
        return Worsening(f"With the output off, the battery has warmed from {from_c:.1f} to {hottest_c:.1f} °C.")

    def _air(self, ambient_c: float | None) -> Worsening | None:
        if ambient_c is None or not CREDIBLE_C[0] <= ambient_c <= CREDIBLE_C[1]:
            return None
        low_c, high_c = self._guard.ambient_range_c
        beyond_k = max(ambient_c - high_c, low_c - ambient_c)
        self._least_air_k = min(self._least_air_k, beyond_k)
        if beyond_k <= 0:
            if beyond_k < -AGAIN_K:
                self._reported_k.pop("air", None)
            return None
        if beyond_k > self._least_air_k + _AIR_MOVING_K:
            self.hazard = Hazard.RUNAWAY_CHAMBER
        elif not self.hazard:
            self.hazard = Hazard.HOT_BATTERY if ambient_c > high_c else Hazard.COLD_BATTERY
        if not self._is_news("air", beyond_k):
            return None
        return Worsening(f"Since the trip the air around the battery has reached {ambient_c:.1f} °C.", self.hazard)

    def _is_news(self, key: str, beyond_k: float) -> bool:
        if beyond_k < self._reported_k.get(key, -inf) + AGAIN_K:
            return False
        self._reported_k[key] = beyond_k
        return True

    def _probes_lost(self, count: int, interval_s: float) -> Worsening | None:
        self._probes_lost_s = self._probes_lost_s + interval_s if count < self._probes_read else 0.0
        self._probes_read = max(self._probes_read, count)
        if self._probes_lost_s < _PROBES_LOST_S:
            return None
        self._probes_read = count
        return Worsening("Since the trip a temperature probe has stopped giving readings.")

    def _voltage(self, voltage_v: float) -> Worsening | None:
        limits = self._limits
        if not isfinite(voltage_v):
            return None
        if limits.min_voltage_v <= voltage_v <= limits.max_voltage_v:
            self._voltage_was_sound |= 1.02 * limits.min_voltage_v < voltage_v < limits.max_voltage_v / 1.005
        elif self._voltage_was_sound:
            self._voltage_was_sound = False
            return Worsening(
                f"Since the trip the voltage has gone to {voltage_v:.3f} V, "
                f"outside the limits of {limits.min_voltage_v:g} to {limits.max_voltage_v:g} V."
            )
        return None

    def _current(self, current_a: float, interval_s: float) -> Worsening | None:
        if abs(current_a) <= self._guard.zero_a:
            self._current_was_zero, self._current_s = True, 0.0
        elif self._current_was_zero and isfinite(current_a):
            self._current_s += interval_s
            if self._current_s >= _CURRENT_S:
                self._current_was_zero = False
                return Worsening(
                    f"Since the trip {current_a:.3f} A has begun to flow, although the output should be off."
                )
        return None
