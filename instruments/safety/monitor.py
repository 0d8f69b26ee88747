"""Acts on what a battery management system reports: its faults, its current limits, and signals that are lost."""

from math import inf

from instruments.rig import MonitorReading, Reading
from instruments.safety.guard import SETTLING_S, NotReady, Trip
from procedures.steps import OPEN_CIRCUIT, Mode, Setpoint

_WHO = "The battery management system"
_MARGIN = 1.02  # its meter and ours differ
_NEAR_SHARE = 0.03  # of a voltage that is to be held
_LEAST_SHARE = 0.1  # a current that is reduced further is no longer the step that was asked for


class MonitorWatch:
    """`zero_a` is what our meter may show when nothing flows. The stop request is the guard's to follow."""

    def __init__(self, zero_a: float) -> None:
        self._zero_a = zero_a
        self._setpoint = OPEN_CIRCUIT
        self._over_s = 0.0
        self._told_lost = False
        self._told_reduced: set[str] = set()

    def begin_step(self) -> None:
        self._told_reduced.clear()

    def check_before_start(self, said: MonitorReading) -> None:
        _check_fault(said)
        if said.lost:
            raise NotReady(_lost(said))

    def expect(self, setpoint: Setpoint, last: Reading) -> None:
        """Call before each set-point goes to the rig. Refuses one that the pack does not allow."""
        if setpoint.mode is not Mode.REST and last.monitor:
            if last.monitor.lost:
                raise Trip(_lost(last.monitor))
            self._check_demand(setpoint, last, last.monitor)
        self._setpoint = setpoint

    def check(self, reading: Reading, said: MonitorReading, interval_s: float) -> str:
        """Raises `Trip`, or returns a warning that has not been given yet."""
        _check_fault(said)
        told_lost, self._told_lost = self._told_lost, bool(said.lost)
        if self._setpoint.mode is Mode.REST:  # a pack may sleep through weeks of storage
            self._over_s = 0.0
            return f"{_lost(said)} No current will be switched on like this." if said.lost and not told_lost else ""
        if said.lost:
            raise Trip(_lost(said))
        current_a = reading.current_a
        direction, limit_a = _limit(said, current_a)
        too_much = abs(current_a) > limit_a * _MARGIN + self._zero_a
        self._over_s = self._over_s + min(interval_s, 1.0) if too_much else 0.0
        if self._over_s > SETTLING_S + 0.5:
            raise Trip(f"{_WHO} allows a {direction} at {limit_a:.4g} A, but {abs(current_a):.4g} A flows.")
        # A limit that falls together with a stop request must not keep that request from ending the step.
        return "" if said.stop and _demand_a(self._setpoint, reading) < 0 else self._reduction(reading, said)

    def _reduction(self, reading: Reading, said: MonitorReading) -> str:
        direction, limit_a = _limit(said, _demand_a(self._setpoint, reading))
        if not self._check_demand(self._setpoint, reading, said, flowing=True) or direction in self._told_reduced:
            return ""
        self._told_reduced.add(direction)
        return f"{_WHO} has reduced the {direction} current to {limit_a:.4g} A, less than the step asks for."

    def _check_demand(self, setpoint: Setpoint, reading: Reading, said: MonitorReading, flowing: bool = False) -> bool:
        """Returns whether the limit reduces the current, and trips where it may not."""
        demand_a = _demand_a(setpoint, reading)
        direction, limit_a = _limit(said, demand_a)
        if abs(demand_a) <= limit_a * _MARGIN or (said.stop and demand_a < 0 and not flowing):
            return False
        if _may_taper(setpoint, reading.voltage_v) and limit_a > 0:  # it may well draw less than it is allowed to
            if not flowing or abs(reading.current_a) * _MARGIN < limit_a:
                return False
            if said.reduces_current or abs(reading.current_a) <= limit_a * _MARGIN + self._zero_a:
                return said.reduces_current
            demand_a = reading.current_a
        elif said.reduces_current and limit_a >= _LEAST_SHARE * abs(demand_a):
            return True
        raise Trip(f"{_WHO} allows a {direction} at {limit_a:.4g} A, and the step needs {abs(demand_a):.4g} A.")


def _check_fault(said: MonitorReading) -> None:
    if said.fault:
        raise Trip(f"{_WHO} reports a fault: {said.fault}.")


def _lost(said: MonitorReading) -> str:
    return f"{_WHO}'s signals are stale or invalid: {said.lost}."


def _limit(said: MonitorReading, current_a: float) -> tuple[str, float]:
    return ("charge", said.charge_limit_a) if current_a > 0 else ("discharge", said.discharge_limit_a)


def _may_taper(setpoint: Setpoint, voltage_v: float) -> bool:
    if setpoint.mode is Mode.VOLTAGE:
        return abs(voltage_v - setpoint.value) <= _NEAR_SHARE * setpoint.value
    bound_v = setpoint.voltage_ceiling_v if setpoint.value > 0 else setpoint.voltage_floor_v
    return bound_v is not None and abs(voltage_v - bound_v) <= _NEAR_SHARE * bound_v


def _demand_a(setpoint: Setpoint, reading: Reading) -> float:
    """The most that the set-point may draw at this voltage. Positive charges."""
    if setpoint.mode is Mode.VOLTAGE:
        return setpoint.current_limit_a or 0.0
    wanted_a = setpoint.value / max(reading.voltage_v, 0.1) if setpoint.mode is Mode.POWER else setpoint.value
    most_a = inf if setpoint.current_limit_a is None else abs(setpoint.current_limit_a)
    return max(-most_a, min(wanted_a, most_a))
