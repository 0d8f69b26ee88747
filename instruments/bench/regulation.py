"""From a plan's set-point to a current, for the modes that an instrument lacks."""

import math

from instruments.drivers.base import Demand, Measurement

_GAIN = 0.7  # below 1, so that the loop stays stable when the resistance is up to nearly three times the estimate
_FIRST_SHARE = 0.1  # of the current limit, to find the resistance before a voltage is held


class Regulator:
    """Sees the battery as a voltage behind a resistance, which it learns from each change of set-point."""

    def __init__(self, first: Measurement) -> None:
        self._last = first
        self._resistance_ohm = 0.0  # not yet known
        self._stepped = False

    def observe(self, now: Measurement) -> None:
        step_a = now.current_a - self._last.current_a
        # Only across a change of set-point: while a voltage is held, the current moves and the voltage does not.
        if self._stepped and abs(step_a) > 0.2 * max(abs(now.current_a), abs(self._last.current_a)):
            seen_ohm = (now.voltage_v - self._last.voltage_v) / step_a
            if seen_ohm > 0:
                self._resistance_ohm = max(seen_ohm, self._resistance_ohm / 2)
        self._last, self._stepped = now, False

    def current_a(self, demand: Demand, *, power: bool, floor: bool, starting: bool) -> float:
        """The magnitude to set now. `power` and `floor` say which bounds are left to us."""
        self._stepped |= starting
        current_a = demand.current_a
        if power and demand.power_w is not None:
            current_a = min(current_a, self._for_power(demand.power_w if demand.charging else -demand.power_w))
        if floor:
            current_a = min(current_a, self._for_floor(demand, starting))
        return max(current_a, 0.0)

    def _for_power(self, power_w: float) -> float:
        open_circuit_v = self._last.voltage_v - self._resistance_ohm * self._last.current_a
        if open_circuit_v <= 0:
            return 0.0
        discriminant = open_circuit_v**2 + 4 * self._resistance_ohm * power_w
        if discriminant < 0:  # more than the battery can give: its peak is at half the open-circuit voltage
            return open_circuit_v / (2 * self._resistance_ohm)
        return 2 * abs(power_w) / (open_circuit_v + math.sqrt(discriminant))

    def _for_floor(self, demand: Demand, starting: bool) -> float:
        drawn_a, headroom_v = -self._last.current_a, self._last.voltage_v - demand.voltage_v
        if not self._resistance_ohm:
            self._stepped = True
            if headroom_v <= 0:
                return drawn_a / 2
            return max(drawn_a, 0) + _FIRST_SHARE * demand.current_a if demand.holds_voltage else math.inf
        if starting and not demand.holds_voltage:
            # Hopeful, so that a poor estimate does not cut short a pulse that the battery could have given.
            return drawn_a + (2 if headroom_v > 0 else 1) * headroom_v / self._resistance_ohm
        return drawn_a + _GAIN * headroom_v / self._resistance_ohm
