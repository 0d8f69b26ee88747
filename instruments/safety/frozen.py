"""Notices a voltage reading that stands still while so much charge moves that any battery would have answered."""

from collections import deque
from decimal import Decimal
from math import inf

from instruments.rig import SafetyLimits
from procedures.steps import HOUR_S, Mode, Setpoint

FROZEN_S = 30.0
# The charge that can move with no change in any digit, as a share of `max_charge_ah`. Charges have long plateaus.
_DISCHARGE_SHARE, _CHARGE_SHARE, _COARSE_METER_SHARE = 0.04, 0.08, 0.25
# Much less may move if the reading has lately changed this many times as often.
_LIVELY_SHARE, _LIVELIER, _CHANGES_KEPT = 0.01, 30.0, 20
_FLATTEST_V = 0.04  # per cell, over all of `max_charge_ah`: the plateau of iron phosphate
_FLOAT_SHARE_PER_H = 0.03  # a current below this can stay the same for days at constant voltage


class FrozenWatch:
    def __init__(self, limits: SafetyLimits) -> None:
        self._limits = limits
        self.voltage_v = self._before_v = self._current_a = inf
        self._moved_ah = self._for_s = 0.0
        self._lasted_ah: deque[float] = deque(maxlen=_CHANGES_KEPT)  # what each of the last values stood still for

    def new_setpoint(self) -> None:
        self._lasted_ah.clear()

    def moved(self, voltage_v: float, current_a: float) -> None:
        self._lasted_ah.append(self._moved_ah)
        self._before_v, self.voltage_v, self._current_a = self.voltage_v, voltage_v, current_a
        self._moved_ah = self._for_s = 0.0

    def stood_still(self, setpoint: Setpoint, current_a: float, interval_s: float) -> str:
        """For a reading with the same voltage as the last. Returns why the rig must trip, or nothing."""
        limits, voltage_v = self._limits, self.voltage_v
        same_current, self._current_a = current_a == self._current_a, current_a
        if setpoint.mode is Mode.REST or (current_a > 0 and voltage_v >= limits.gassing_voltage_v):
            return ""
        if _is_held(setpoint, voltage_v, current_a):  # then it is the current that has to move
            if not same_current:
                self._moved_ah = self._for_s = 0.0
            if not same_current or abs(current_a) < _FLOAT_SHARE_PER_H * limits.max_charge_ah:
                return ""
        self._for_s += interval_s
        self._moved_ah += abs(current_a) * interval_s / HOUR_S
        share = self._moved_ah / limits.max_charge_ah
        if self._for_s < FROZEN_S or share <= _LIVELY_SHARE:
            return ""
        if share <= (_CHARGE_SHARE if current_a > 0 else _DISCHARGE_SHARE) and not self._was_lively(
            abs(current_a) * interval_s / HOUR_S
        ):
            return ""
        # Two readings, because one may happen to end in zeros.
        resolution_v = min(last_digit(value) for value in (voltage_v, self._before_v) if value != inf)
        if share <= min(resolution_v / limits.cells / _FLATTEST_V, _COARSE_METER_SHARE):
            return ""
        return (
            f"The voltage reading is frozen: it has stayed at {voltage_v:g} V for {self._for_s:.0f} s, "
            f"while {self._moved_ah:.3g} Ah flowed."
        )

    def _was_lively(self, per_reading_ah: float) -> bool:
        lasted_ah = self._lasted_ah
        return len(lasted_ah) == _CHANGES_KEPT and self._moved_ah > _LIVELIER * (max(lasted_ah) + per_reading_ah)


def _is_held(setpoint: Setpoint, voltage_v: float, current_a: float) -> bool:
    """At a voltage that the rig regulates, with less current than it would give otherwise."""
    most_a = abs(setpoint.current_limit_a or inf)
    if setpoint.mode is Mode.VOLTAGE:
        held_v = setpoint.value
    else:
        held_v = (setpoint.voltage_ceiling_v if setpoint.value > 0 else setpoint.voltage_floor_v) or inf
        most_a = min(most_a, abs(setpoint.value) / (max(voltage_v, 0.1) if setpoint.mode is Mode.POWER else 1))
    return abs(voltage_v - held_v) <= 0.01 * voltage_v and abs(current_a) < 0.98 * most_a


def last_digit(value: float) -> float:
    """What the last digit of a reading is worth."""
    return 10.0 ** int(Decimal(str(value)).as_tuple().exponent)
