"""Regulating power or a voltage floor in software, by setting the current, where an instrument lacks that mode."""

import math

from instruments.drivers.base import Demand, Measurement

_GAIN = 0.7  # below 1, so that the loop stays stable when the resistance is up to nearly three times the estimate
_FIRST_SHARE = 0.1  # of the current limit, to find the resistance before a voltage is held
_RECHARGED = 1.02


class Regulator:
    """Models the battery as a voltage behind a resistance, which it learns from each change of set-point."""

    def __init__(self, first: Measurement) -> None:
        self._last = first
        # By `Demand.charging`, because a full battery resists charge far more than discharge. Zero is not yet known.
        self._resistance_ohm = {True: 0.0, False: 0.0}
        self._stepped = False
        self._met_floor_from_v = 0.0  # the open-circuit voltage when the floor was last reached

    def observe(self, now: Measurement) -> None:
        last_a, largest_a = self._last.current_a, max(abs(now.current_a), abs(self._last.current_a))
        one_direction = now.current_a * last_a > -0.05 * largest_a**2
        # Only across a change of set-point: while a voltage is held, the current moves and the voltage does not.
        if self._stepped and one_direction and abs(now.current_a - last_a) > 0.2 * largest_a:
            seen_ohm = (now.voltage_v - self._last.voltage_v) / (now.current_a - last_a)
            charging = now.current_a + last_a > 0
            if seen_ohm > 0:
                self._resistance_ohm[charging] = max(seen_ohm, self._resistance_ohm[charging] / 2)
        self._last, self._stepped = now, False

    def current_a(self, demand: Demand, *, power: bool, floor: bool, starting: bool) -> float:
        """Return the size of the current to set now. `power` and `floor` say what the instrument cannot regulate."""
        self._stepped |= starting
        current_a = demand.current_a
        if power and demand.power_w is not None:
            current_a = min(current_a, self._for_power(demand.power_w if demand.charging else -demand.power_w))
        if floor:
            current_a = min(current_a, self._for_floor(demand, starting))
        return max(current_a, 0.0)

    def _open_circuit_v(self) -> float:
        return self._last.voltage_v - self._resistance_ohm[self._last.current_a > 0] * self._last.current_a

    def _for_power(self, power_w: float) -> float:
        open_circuit_v, resistance_ohm = self._open_circuit_v(), self._resistance_ohm[power_w > 0]
        if open_circuit_v <= 0:
            return 0.0
        discriminant = open_circuit_v**2 + 4 * resistance_ohm * power_w
        if discriminant < 0:  # more than the battery can give: its peak is at half the open-circuit voltage
            return open_circuit_v / (2 * resistance_ohm)
        return 2 * abs(power_w) / (open_circuit_v + math.sqrt(discriminant))

    def _for_floor(self, demand: Demand, starting: bool) -> float:
        resistance_ohm, open_circuit_v = self._resistance_ohm[False], self._open_circuit_v()
        drawn_a, headroom_v = max(-self._last.current_a, 0.0), self._last.voltage_v - demand.voltage_v
        if headroom_v <= 0:
            self._met_floor_from_v = open_circuit_v
        if not resistance_ohm:
            self._stepped = True
            if headroom_v <= 0:
                return drawn_a / 2
            return drawn_a + _FIRST_SHARE * demand.current_a if demand.holds_voltage else math.inf
        if starting and not demand.holds_voltage:
            # An estimate must not cut short a pulse that the battery could give, so it counts only near empty.
            near_empty = open_circuit_v <= self._met_floor_from_v * _RECHARGED
            return (open_circuit_v - demand.voltage_v) / resistance_ohm if near_empty else math.inf
        if headroom_v > 0 and not demand.holds_voltage and open_circuit_v > self._met_floor_from_v * _RECHARGED:
            return math.inf
        return drawn_a + _GAIN * headroom_v / resistance_ohm
