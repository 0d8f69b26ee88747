"""Decides whether current may flow while the battery management system's stop signal is raised."""

from math import inf

from instruments.rig import SafetyLimits
from procedures.steps import HOUR_S

_AFTER_DISCHARGE_S = 35.0  # the slowest scan may report it this late
_RECOVERY_SHARE = 0.05  # of `max_charge_ah`
_EMPTY_SHARE = 0.4  # of the range of resting voltages


class StopSignal:
    """A signal that says "empty" stays raised until some charge has gone in, so it must not forbid that charge."""

    def __init__(self, limits: SafetyLimits) -> None:
        self._limits = limits
        self.raised = False
        self.discharged_at_s = -inf  # the guard's time when the last discharge ended
        self._allowed_ah = 0.0

    def start(self, raised: bool, voltage_v: float, *, last_load_discharged: bool) -> None:
        """With the first reading, which cannot tell when the signal was raised."""
        limits = self._limits
        low_v = limits.min_rest_voltage_v or limits.min_voltage_v
        high_v = limits.max_rest_voltage_v or limits.max_voltage_v
        self._change(raised, last_load_discharged or voltage_v < low_v + _EMPTY_SHARE * (high_v - low_v))

    def follow(self, raised: bool, direction: int, current_a: float, time_s: float, interval_s: float) -> None:
        """`direction` is that of the set-point: 1 charges, -1 discharges, 0 rests."""
        if raised != self.raised:
            self._change(raised, direction < 0 or time_s - self.discharged_at_s <= _AFTER_DISCHARGE_S)
        elif direction > 0:
            self._allowed_ah -= current_a * interval_s / HOUR_S

    def refusal(self, direction: int) -> str:
        """Why the present set-point may not go on, or nothing."""
        if not self.raised or direction == 0 or (direction > 0 and self._allowed_ah > 0):
            return ""
        return f"The battery management system demands a stop{' of the charge' if direction > 0 else ''}."

    def _change(self, raised: bool, says_empty: bool) -> None:
        self.raised = raised
        self._allowed_ah = _RECOVERY_SHARE * self._limits.max_charge_ah if says_empty else 0.0
