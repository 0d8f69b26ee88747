"""Checks every reading. It knows the limits and the set-point, and nothing of plans."""

from math import inf, isfinite

from instruments.rig import Capabilities, Reading, SafetyLimits
from instruments.safety.frozen import FrozenWatch
from procedures.steps import HOUR_S, OPEN_CIRCUIT, Mode, Setpoint

SETTLING_S = 2.0  # a wrong current must last this long: instruments report the old one just after a change
SENSOR_GRACE_S = 5.0  # a probe or cell may miss one scan
CREDIBLE_C = (-100.0, 500.0)
# Discharge counts double against the charge put in, or each cycle's normal overcharge would add up to a trip.
_FORGIVEN = 2.0


class Trip(Exception):
    """The rig must go off, and only a person may resume. The message says why."""


class NotReady(Trip):
    """A fault before the start that the next reading may no longer show."""


class Guard:
    def __init__(self, limits: SafetyLimits, capabilities: Capabilities, charged_ah: float = 0.0) -> None:
        self.limits = limits
        self.charged_ah = charged_ah  # since the lowest state of charge
        self._probes, self._cells = capabilities.probes, capabilities.cell_voltages
        rig_range_a = max(capabilities.max_charge_current_a, capabilities.max_discharge_current_a)
        # What a meter may show when nothing flows: its zero error, but never enough to harm this battery.
        self._zero_a = max(0.01, limits.max_charge_ah * 0.002, min(rig_range_a * 0.002, limits.max_charge_ah * 0.02))
        self._wrong_current_s = self._missing_s = 0.0
        self._frozen = FrozenWatch(limits)
        self._sound_probes_c: tuple[float, ...] | None = None
        self.expect(OPEN_CIRCUIT)

    def check_before_start(self, reading: Reading, *, fresh: bool) -> None:
        """With the output off. A run that is not `fresh` may have been cut off far from a resting voltage."""
        limits, voltage_v = self.limits, reading.voltage_v
        low_v = fresh and limits.min_rest_voltage_v or limits.min_voltage_v
        high_v = fresh and limits.max_rest_voltage_v or limits.max_voltage_v
        self._check_credible(reading)
        if voltage_v < -0.05 * low_v:
            raise Trip(f"The polarity is reversed: the terminals read {voltage_v:.3f} V.")
        if voltage_v < 0.05 * low_v:
            raise Trip(f"No battery seems to be connected: the terminals read {voltage_v:.3f} V.")
        if not low_v <= voltage_v <= high_v:
            raise Trip(
                f"{voltage_v:.3f} V does not fit the declared cell count of {limits.cells}: "
                f"at rest it should read {low_v:g} to {high_v:g} V."
            )
        if abs(reading.current_a) > self._zero_a:
            raise NotReady(f"{reading.current_a:.3f} A flows although the output is off.")
        if missing := self._check_sensors(reading):
            raise NotReady(missing)

    def expect(self, setpoint: Setpoint) -> None:
        """Call before each set-point goes to the rig. Refuses one that is itself beyond the limits."""
        if refusal := beyond_limits(setpoint, self.limits):
            raise Trip(f"The step was refused: {refusal}.")
        self._setpoint, self.powered = setpoint, setpoint.mode is not Mode.REST
        demand_a = self._highest_demand_a(setpoint)
        self._low_a, self._high_a = min(demand_a * 1.1, 0) - self._zero_a, max(demand_a * 1.1, 0) + self._zero_a
        regulated = setpoint.mode in (Mode.CURRENT, Mode.POWER)
        self._least_a = 0.05 * abs(demand_a) if regulated and abs(demand_a) > 2 * self._zero_a else 0.0
        if setpoint.mode is Mode.VOLTAGE and setpoint.current_limit_a is None:
            self._low_a, self._high_a = -inf, inf

    def check(self, reading: Reading, interval_s: float, powered_s: float = 0.0) -> None:
        """`interval_s` has passed since the last reading, and the step has lasted `powered_s` if it is no rest."""
        limits = self.limits
        voltage_v, current_a, _, probes_c, cells_v, _ = reading
        # Each comparison is written so that NaN fails it.
        if not (
            limits.min_voltage_v <= voltage_v <= limits.max_voltage_v
            and -limits.max_discharge_current_a <= current_a <= limits.max_charge_current_a
        ):
            self._trip_electrical(reading)
        if probes_c != self._sound_probes_c or self._cells or cells_v:
            missing = self._check_sensors(reading)
            self._missing_s = self._missing_s + interval_s if missing else 0.0
            if self._missing_s >= SENSOR_GRACE_S:
                raise Trip(missing)

        if self.powered:  # at rest, a meter's zero error would add up over weeks of storage
            charged_ah = (
                self.charged_ah + (current_a if current_a > 0.0 else current_a * _FORGIVEN) * interval_s / HOUR_S
            )
            self.charged_ah = charged_ah if charged_ah > 0.0 else 0.0
            if charged_ah > limits.max_charge_ah and current_a > 0.0:
                raise Trip(f"{charged_ah:.4g} Ah has been put in, more than the limit of {limits.max_charge_ah:g} Ah.")
        if powered_s > limits.max_powered_step_s:
            raise Trip(f"The step has lasted longer than the limit of {limits.max_powered_step_s / HOUR_S:g} h.")

        if self._low_a <= current_a <= self._high_a and (abs(current_a) >= self._least_a or self._tapers(voltage_v)):
            self._wrong_current_s = 0.0
        else:
            self._wrong_current_s += min(interval_s, 1.0)
            if self._wrong_current_s > SETTLING_S + 0.5:
                raise Trip(self._describe_wrong_current(current_a))

        if voltage_v != self._frozen.voltage_v:
            self._frozen.moved(voltage_v, current_a)
        elif frozen := self._frozen.stood_still(self._setpoint, current_a, interval_s):
            raise Trip(frozen)

    def collapsed(self, reading: Reading) -> bool:
        """Whether next to no current flows although a discharge is demanded, as when a contactor has opened."""
        demanded = self._setpoint.value < 0 and self._least_a > 0
        return demanded and abs(reading.current_a) < self._least_a and not self._tapers(reading.voltage_v)

    def _highest_demand_a(self, setpoint: Setpoint) -> float:
        if setpoint.mode is Mode.POWER:
            return setpoint.value / max(self.limits.min_voltage_v, 0.1)
        if setpoint.mode is Mode.VOLTAGE:
            return setpoint.current_limit_a or 0.0
        return setpoint.value if setpoint.mode is Mode.CURRENT else 0.0

    def _tapers(self, voltage_v: float) -> bool:
        floor_v, ceiling_v = self._setpoint.voltage_floor_v, self._setpoint.voltage_ceiling_v
        return bool(floor_v and voltage_v <= floor_v * 1.01 or ceiling_v and voltage_v >= ceiling_v * 0.99)

    def _describe_wrong_current(self, current_a: float) -> str:
        if self._setpoint.mode is Mode.REST:
            return f"{current_a:.3f} A flows although the output is off."
        if self._low_a <= current_a <= self._high_a:
            return "No current flows although the output is on: a fuse, a contactor or a cable is open."
        if current_a * self._highest_demand_a(self._setpoint) < 0:
            return f"{current_a:.3f} A flows in the wrong direction."
        return f"{current_a:.3f} A flows, far more than was set."

    def _check_credible(self, reading: Reading) -> None:
        limits = self.limits
        for name, value, unit, scale in (
            ("voltage", reading.voltage_v, "V", max(limits.max_voltage_v, 200.0)),
            ("current", reading.current_a, "A", max(limits.max_discharge_current_a, limits.max_charge_current_a, 200)),
        ):
            if not isfinite(value):
                raise Trip(f"The {name} reading is missing.")
            if abs(value) > 10 * scale:
                raise Trip(f"The {name} reading is absurd: {value:g} {unit}.")

    def _trip_electrical(self, reading: Reading) -> None:
        self._check_credible(reading)
        limits, voltage_v, current_a = self.limits, reading.voltage_v, reading.current_a
        if voltage_v > limits.max_voltage_v:
            raise Trip(f"The voltage is {voltage_v:.3f} V, above the limit of {limits.max_voltage_v:g} V.")
        if voltage_v < limits.min_voltage_v:
            raise Trip(f"The voltage is {voltage_v:.3f} V, below the limit of {limits.min_voltage_v:g} V.")
        name, limit_a = (
            ("charge", limits.max_charge_current_a) if current_a > 0 else ("discharge", limits.max_discharge_current_a)
        )
        raise Trip(f"The {name} current is {abs(current_a):.3f} A, above the limit of {limit_a:g} A.")

    def _check_sensors(self, reading: Reading) -> str:
        """Trips on a probe or a cell beyond its limits, and names one that gives no reading."""
        limits, missing = self.limits, ""
        if len(reading.probes_c) < self._probes or len(reading.cells_v) < self._cells:
            missing = "A temperature probe or a cell voltage is missing from the readings."
        for number, probe_c in enumerate(reading.probes_c, 1):
            if limits.min_temperature_c <= probe_c <= limits.max_temperature_c:
                continue
            if CREDIBLE_C[0] <= probe_c <= CREDIBLE_C[1]:
                raise Trip(
                    f"Probe {number} reads {probe_c:.1f} °C, outside the limits of "
                    f"{limits.min_temperature_c:g} to {limits.max_temperature_c:g} °C."
                )
            missing = f"Temperature probe {number} is open or gives no reading."
        low_v, high_v = limits.min_voltage_v / limits.cells, limits.max_voltage_v / limits.cells
        for number, cell_v in enumerate(reading.cells_v, 1):
            if not isfinite(cell_v):
                missing = f"Cell {number} gives no voltage reading."
            elif not low_v <= cell_v <= high_v:
                raise Trip(f"Cell {number} reads {cell_v:.4g} V, outside the limits of {low_v:.4g} to {high_v:.4g} V.")
        self._sound_probes_c = None if missing else reading.probes_c
        return missing


def beyond_limits(setpoint: Setpoint, limits: SafetyLimits) -> str:
    """Why the rig may not be given this set-point, or nothing."""
    if not isfinite(setpoint.value):
        return "its set-point is not a number"
    if setpoint.mode is Mode.VOLTAGE and not limits.min_voltage_v <= setpoint.value <= limits.max_voltage_v:
        return f"{setpoint.value:.4g} V is outside the limits of {limits.min_voltage_v:g} to {limits.max_voltage_v:g} V"
    current_a = 0.0
    if setpoint.mode is Mode.CURRENT:
        current_a = setpoint.value
    elif setpoint.mode is Mode.POWER and setpoint.current_limit_a is None:
        current_a = setpoint.value / limits.max_voltage_v  # the least that it can take
    if current_a > limits.max_charge_current_a:
        return f"a charge at {current_a:.4g} A is above the limit of {limits.max_charge_current_a:g} A"
    if -current_a > limits.max_discharge_current_a:
        return f"a discharge at {-current_a:.4g} A is above the limit of {limits.max_discharge_current_a:g} A"
    return ""
