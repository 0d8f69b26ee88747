"""A rig's dealings with the battery's management system: the keep-alive, and keeping within its current limits."""

from dataclasses import replace
from math import copysign, inf

from instruments.drivers import Monitor
from instruments.hardware.power import is_charging
from instruments.rig import MonitorReading
from procedures.steps import OPEN_CIRCUIT, Setpoint


class Monitoring:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self._said = MonitorReading({})
        self._wanted = self._applied = OPEN_CIRCUIT

    def prepare(self) -> None:
        """With the output off."""
        self._wanted = self._applied = OPEN_CIRCUIT
        self.monitor.wake()
        self.monitor.wait_for_signals()

    def end(self) -> None:
        self._wanted = self._applied = OPEN_CIRCUIT
        self.monitor.end_keep_alive()

    def read(self) -> MonitorReading:
        self._said = self.monitor.read()
        return self._said

    def allowed(self, setpoint: Setpoint) -> Setpoint:
        """What the power stage is to be given for this set-point."""
        if (charging := is_charging(setpoint)) is not None:
            self.monitor.announce(charging)
        self._wanted, self._applied = setpoint, self._limited(setpoint)
        return self._applied

    def changed_setpoint(self) -> Setpoint | None:
        """What the power stage must be given now, if the last reading has moved the limit."""
        if self._said.lost or (limited := self._limited(self._wanted)) == self._applied:
            return None
        self._applied = limited
        return limited

    def _limited(self, setpoint: Setpoint) -> Setpoint:
        if not self.monitor.reduces_current or (charging := is_charging(setpoint)) is None:
            return setpoint
        limit_a = self._said.charge_limit_a if charging else self._said.discharge_limit_a
        if limit_a >= (inf if setpoint.current_limit_a is None else abs(setpoint.current_limit_a)):
            return setpoint
        return replace(setpoint, current_limit_a=copysign(limit_a, 1 if charging else -1)) if limit_a else OPEN_CIRCUIT
