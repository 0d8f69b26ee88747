"""The power side of a rig: one bidirectional supply, or a load and a supply that are never on together."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from statistics import median

from instruments.drivers.base import WATCHDOG_EXPIRED, Demand, Measurement, PowerStage, with_retry
from instruments.hardware.regulation import Regulator
from instruments.rig import OutputUnconfirmed, RigError, SafetyLimits
from procedures.steps import Mode, Setpoint

# These margins put the protections in order: the executor's limits, the instrument's regulation, then its trips.
_BACKSTOP_MARGIN = 0.01
_VOLTAGE_TRIP_MARGIN = 0.02
_CURRENT_TRIP_MARGIN = 0.05
_JUMP_V, _JUMP_A = 0.005, 0.05  # shares by which a reading may differ from the last without being asked for again
_OFF_ATTEMPTS = 3
_OFF_PATIENCE_S = 2.5
_OFF_PAUSE_S = 0.2


def trips_for(limits: SafetyLimits, stage: PowerStage) -> SafetyLimits:
    """Return the levels for the instrument's own trips, a little outside the run's safety limits."""
    ranges = stage.settings

    def beyond(limit: float, range_top: float, margin: float) -> float:
        return min(min(limit, range_top) * (1 + margin), range_top * stage.highest_trip)

    return replace(
        limits,
        min_voltage_v=limits.min_voltage_v * (1 - _VOLTAGE_TRIP_MARGIN),
        max_voltage_v=beyond(limits.max_voltage_v, ranges.max_voltage_v, _VOLTAGE_TRIP_MARGIN),
        max_charge_current_a=beyond(limits.max_charge_current_a, ranges.max_current_a, _CURRENT_TRIP_MARGIN),
        max_discharge_current_a=beyond(limits.max_discharge_current_a, ranges.max_current_a, _CURRENT_TRIP_MARGIN),
    )


def is_charging(setpoint: Setpoint) -> bool | None:
    """Return whether the set-point charges or discharges, or None if no current is to flow."""
    signed = setpoint.current_limit_a if setpoint.mode is Mode.VOLTAGE else setpoint.value
    if setpoint.mode is Mode.REST or signed == 0:
        return None
    if signed is None or not math.isfinite(signed + setpoint.value):
        raise RigError(f"This set-point cannot be used: {setpoint}.")
    return signed > 0


def demand_for(setpoint: Setpoint, charging: bool, limits: SafetyLimits, stage: PowerStage) -> Demand:
    """Turn a set-point into what the instrument is asked for.

    One beyond the instrument's range is refused, because quietly giving less would falsify the test.
    """
    ranges = stage.settings
    allowed_a = limits.max_charge_current_a if charging else limits.max_discharge_current_a
    limit_a = math.inf if setpoint.current_limit_a is None else abs(setpoint.current_limit_a)
    floor_v = max(setpoint.voltage_floor_v or 0.0, limits.min_voltage_v * (1 - _BACKSTOP_MARGIN))
    ceiling_v = min(setpoint.voltage_ceiling_v or math.inf, limits.max_voltage_v * (1 + _BACKSTOP_MARGIN))
    ceiling_v = min(ceiling_v, ranges.max_voltage_v)
    demand = Demand(charging, min(limit_a, allowed_a, ranges.max_current_a), ceiling_v if charging else floor_v)
    size = abs(setpoint.value)
    if setpoint.mode is Mode.CURRENT:
        size, most, unit = min(size, limit_a), ranges.max_current_a, "A"
        demand = replace(demand, current_a=size)
    elif setpoint.mode is Mode.POWER:
        most, unit = ranges.max_power_w, "W"
        demand = replace(demand, power_w=size)
    else:
        most, unit = ranges.max_voltage_v, "V"
        demand = replace(demand, voltage_v=min(size, ceiling_v) if charging else max(size, floor_v), holds_voltage=True)
    if size > most:
        raise stage.error(f"cannot give {size:g} {unit}; its range ends at {most:g} {unit}")
    return demand


def _alike(first: Measurement, second: Measurement, range_a: float) -> bool:
    return math.isclose(first.voltage_v, second.voltage_v, rel_tol=_JUMP_V) and math.isclose(
        first.current_a, second.current_a, rel_tol=_JUMP_A, abs_tol=0.001 * range_a
    )


class Power:
    def __init__(self, supply: PowerStage, load: PowerStage) -> None:
        self._supply, self._load = supply, load
        self.stages = [load] if load is supply else [load, supply]
        self._limits: SafetyLimits | None = None  # set while armed
        self._in_control = False
        self._maybe_on: PowerStage | None = None  # told to go on, and not confirmed off since
        self._demand: Demand | None = None
        self._last = Measurement(0.0, 0.0)
        self._regulator = Regulator(self._last)
        self.second_voltage_v: float | None = None  # from the idle one of a load and a supply, at the last `read`

    def require_untripped(self) -> None:
        for stage in self.stages:
            if alarms := [alarm for alarm in with_retry(stage.alarms) if alarm != WATCHDOG_EXPIRED]:
                raise stage.error(f"tripped while the run had no worker: {', '.join(alarms)}")

    def arm(self, limits: SafetyLimits) -> None:
        self._limits = None
        self.switch_off()
        self._in_control = True
        for stage in self.stages:
            with_retry(partial(stage.arm, trips_for(limits, stage)))
        self._last = with_retry(self._load.measure)
        self._regulator = Regulator(self._last)
        self._limits = limits

    def apply(self, setpoint: Setpoint) -> None:
        if (charging := is_charging(setpoint)) is None:
            if self._maybe_on or not self._limits:
                self._switch_off([self._maybe_on] if self._maybe_on else self.stages)
            return
        if not self._limits:
            raise RigError("The rig is not armed, so its output stays off.")
        stage = self._supply if charging else self._load
        demand = demand_for(setpoint, charging, self._limits, stage)
        if self._maybe_on is not stage and (others := [other for other in self.stages if other is not stage]):
            self._switch_off(others)
        try:
            self._drive(stage, demand)
        except RigError:
            self._limits = self._demand = None  # half a set-point may be in force: the caller switches off
            raise

    def _drive(self, stage: PowerStage, demand: Demand) -> None:
        if self._maybe_on is stage and stage.needs_break(demand):
            self._check(stage, with_retry(stage.is_on))
            self._switch_off([stage])
        with_retry(partial(stage.program, self._regulated(stage, demand, starting=True)))
        if self._maybe_on is not stage:  # switching on again could undo a trip since the last reading
            self._maybe_on = stage
            self._switch_on(stage)
        self._demand = demand

    def _switch_on(self, stage: PowerStage) -> None:
        with suppress(RigError):
            if stage.switch(True):
                return
        if stage.is_on():  # only the reply was lost
            return
        if (cause := self._cause(stage)) or not stage.switch(True):
            raise stage.error(f"did not switch on{cause}")

    def read(self) -> Measurement:
        meter = self._maybe_on or self._load
        measurement, is_on = with_retry(meter.sample)
        self._last = measurement = self._confirmed(meter, measurement)
        self.second_voltage_v = None
        if self._limits:
            self._check(meter, is_on)
            for idle in (stage for stage in self.stages if stage is not meter):
                (voltage_v, _), is_on = with_retry(idle.sample)
                self._check(idle, is_on)
                if voltage_v > 0.05 * self._limits.min_voltage_v:  # some supplies read zero while they are off
                    self.second_voltage_v = voltage_v
        self._regulator.observe(measurement)
        if self._demand:  # sends only what has changed
            with_retry(partial(meter.program, self._regulated(meter, self._demand, starting=False)))
        return measurement

    def observe(self) -> Measurement:
        """One try at a reading, with no check."""
        return self._load.measure()

    def _confirmed(self, meter: PowerStage, first: Measurement) -> Measurement:
        """A reading that jumps is asked for again: a number that has lost a digit on the way is still a number."""
        range_a = meter.settings.max_current_a
        if _alike(first, self._last, range_a) or _alike(first, second := with_retry(meter.measure), range_a):
            return first
        return Measurement(*map(median, zip(first, second, with_retry(meter.measure), strict=True)))

    def _check(self, stage: PowerStage, is_on: bool) -> None:
        if is_on != (stage is self._maybe_on):  # a status, too, can lose a digit
            is_on = with_retry(stage.sample)[1]
        if is_on and stage is not self._maybe_on:
            self._limits = self._demand = None
            raise stage.error("is on although it was switched off")
        if not is_on and stage is self._maybe_on and self._demand:
            self._limits = self._demand = None
            raise stage.error(f"has switched off by itself{self._cause(stage)}")

    def _regulated(self, stage: PowerStage, demand: Demand, *, starting: bool) -> Demand:
        power, floor = not stage.regulates_power, not stage.regulates_voltage(demand)
        return replace(demand, current_a=self._regulator.current_a(demand, power=power, floor=floor, starting=starting))

    def _cause(self, stage: PowerStage) -> str:
        alarms = with_retry(stage.alarms)
        return f": {', '.join(alarms)}" if alarms else ""

    def switch_off(self) -> None:
        self._switch_off(sorted(self.stages, key=lambda stage: stage is not self._maybe_on))

    def _switch_off(self, stages: list[PowerStage]) -> None:
        """Switch the stages off, or raise `OutputUnconfirmed`. All are tried once before any is tried again."""
        self._demand = None
        deadline_s = time.monotonic() + _OFF_PATIENCE_S
        doubts: dict[PowerStage, str] = {}
        for attempt in range(_OFF_ATTEMPTS):
            if attempt:
                time.sleep(_OFF_PAUSE_S)
            doubts = {stage: doubt for stage in doubts or stages if (doubt := self._try_off(stage))}
            if not doubts:
                return
            if time.monotonic() > deadline_s:
                break
        self._limits = None
        raise OutputUnconfirmed(" ".join(doubts.values()))

    def _try_off(self, stage: PowerStage) -> str | None:
        try:
            if stage.switch(False):
                with suppress(RigError):
                    stage.zero_current()
                return f"{stage.name} says that it is still on."
        except RigError as error:
            return str(error)
        if stage is self._maybe_on:
            self._maybe_on = None
        return None

    def release(self) -> None:
        """Hand the instruments back to local control, and disconnect.

        An output that is not confirmed off stays under remote control, where its watchdog can still act.
        """
        if self._in_control:
            for stage in self.stages:
                if stage is not self._maybe_on or not self._try_off(stage):
                    with suppress(RigError):
                        stage.release()
        self.disconnect()

    def disconnect(self) -> None:
        self._limits = self._demand = self._maybe_on = None
        self._in_control = False
        for stage in self.stages:
            stage.close()
