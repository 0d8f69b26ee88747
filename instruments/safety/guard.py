"""Checks every reading. It knows the limits and the set-point, and nothing of plans."""

from math import inf, isfinite

from instruments.rig import Capabilities, Hazard, Reading, SafetyLimits
from instruments.safety.frozen import FrozenWatch
from instruments.safety.meters import MeterComparison
from instruments.safety.probes import LOOK_EVERY_S, ProbeWatch
from instruments.safety.stop_signal import StopSignal
from procedures.steps import HOUR_S, OPEN_CIRCUIT, Mode, Setpoint

SETTLING_S = 2.0  # a wrong current must last this long: instruments report the old one just after a change
SENSOR_GRACE_S = 5.0  # a probe, a cell or the stop signal may miss one scan
AIR_OVERSHOOT_K = 10.0  # a chamber may drive its air this far past the set-point
CREDIBLE_C = (-100.0, 500.0)
# Discharge counts double against the charge put in, or each cycle's normal overcharge would add up to a trip.
_FORGIVEN = 2.0


class Trip(Exception):
    """The rig must go off, and only a person may resume. The message says why."""


class NotReady(Trip):
    """A fault before the start that the next reading may no longer show."""


class TemperatureTrip(Trip):
    """A trip that switching the output off does not cure."""

    def __init__(self, reason: str, hazard: Hazard) -> None:
        super().__init__(reason)
        self.hazard = hazard


class Guard:
    def __init__(self, limits: SafetyLimits, capabilities: Capabilities, charged_ah: float = 0.0) -> None:
        self.limits = limits
        self.charged_ah = charged_ah  # since the lowest state of charge
        self.carried_ah = 0.0  # the part of that from the sample's earlier runs
        self.ambient_range_c = limits.min_temperature_c, limits.max_temperature_c
        self._stop_signal = StopSignal(limits)
        self._direction = 0  # of the set-point: 1 charges, -1 discharges
        self._chamber_is_set = False
        self._has_stop_signal = capabilities.bms_signal
        self._time_s = self._no_stop_signal_s = self._probes_seen_s = 0.0
        self._probe_watches = [ProbeWatch(number) for number in range(1, capabilities.probes + 1)]
        whole = capabilities.cell_voltages == limits.cells
        self._by_cells = MeterComparison("the cells add up to", limits.cells, whole_battery=whole)
        self._by_second_meter = MeterComparison("the rig's other meter reads", limits.cells)
        self._probes, self._cells = capabilities.probes, capabilities.cell_voltages
        rig_range_a = max(capabilities.max_charge_current_a, capabilities.max_discharge_current_a)
        # What a meter may show when nothing flows: its zero error, but never enough to harm this battery.
        self.zero_a = max(0.01, limits.max_charge_ah * 0.002, min(rig_range_a * 0.002, limits.max_charge_ah * 0.02))
        self._wrong_current_s = self._missing_s = 0.0
        self._frozen = FrozenWatch(limits)
        self._sound_probes_c: tuple[float, ...] | None = None
        self.expect(OPEN_CIRCUIT)

    def check_before_start(self, reading: Reading, *, fresh: bool, last_load_discharged: bool = False) -> None:
        """With the output off. A run that is not `fresh` may have been cut off far from a resting voltage."""
        limits, voltage_v = self.limits, reading.voltage_v
        low_v = fresh and limits.min_rest_voltage_v or limits.min_voltage_v
        high_v = fresh and limits.max_rest_voltage_v or limits.max_voltage_v
        if reading.ambient_c is not None:
            self._check_ambient(reading.ambient_c)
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
        if abs(reading.current_a) > self.zero_a:
            raise NotReady(f"{reading.current_a:.3f} A flows although the output is off.")
        if missing := self._check_sensors(reading):
            raise NotReady(missing)
        self._stop_signal.start(bool(reading.bms_stop), voltage_v, last_load_discharged=last_load_discharged)

    def check_chamber(self, temperature_c: float) -> None:
        """Refuse a chamber temperature beyond the battery's limits. A pre-flight cannot see one that is typed later."""
        low_c, high_c = self.limits.min_temperature_c, self.limits.max_temperature_c
        if not low_c <= temperature_c <= high_c:
            raise Trip(
                f"The step was refused: {temperature_c:g} °C is outside the limits of {low_c:g} to {high_c:g} °C."
            )

    def expect_ambient(self, temperature_c: float) -> None:
        """Call with each temperature that the plan asks for. The range only widens, as the air takes time to follow."""
        low_c, high_c = self.ambient_range_c
        self.ambient_range_c = min(low_c, temperature_c - AIR_OVERSHOOT_K), max(high_c, temperature_c + AIR_OVERSHOOT_K)
        self._chamber_is_set = True

    def expect(self, setpoint: Setpoint) -> None:
        """Call before each set-point goes to the rig. Refuses one that is itself beyond the limits."""
        if refusal := beyond_limits(setpoint, self.limits):
            raise Trip(f"The step was refused: {refusal}.")
        self._setpoint, self.powered = setpoint, setpoint.mode is not Mode.REST
        demand_a = self._highest_demand_a(setpoint)
        if self._direction < 0:
            self._stop_signal.discharged_at_s = self._time_s
        self._direction = 0 if not self.powered else -1 if demand_a < 0 else 1
        self._frozen.new_setpoint()
        self._low_a, self._high_a = min(demand_a * 1.1, 0) - self.zero_a, max(demand_a * 1.1, 0) + self.zero_a
        regulated = setpoint.mode in (Mode.CURRENT, Mode.POWER)
        self._least_a = 0.05 * abs(demand_a) if regulated and abs(demand_a) > 2 * self.zero_a else 0.0
        if setpoint.mode is Mode.VOLTAGE and setpoint.current_limit_a is None:
            self._low_a, self._high_a = -inf, inf

    def check(self, reading: Reading, interval_s: float, powered_s: float = 0.0) -> None:
        """`interval_s` has passed since the last reading, and the step has lasted `powered_s` if it is no rest."""
        limits = self.limits
        voltage_v, current_a, ambient_c, probes_c, cells_v, bms_stop, second_voltage_v, _, monitor = reading
        self._time_s += interval_s
        if ambient_c is not None and not self.ambient_range_c[0] <= ambient_c <= self.ambient_range_c[1]:
            self._check_ambient(ambient_c)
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
        if self._time_s - self._probes_seen_s >= LOOK_EVERY_S:
            self._check_probes_move(probes_c, ambient_c)
        if (
            bms_stop
            or self._stop_signal.raised
            or self._no_stop_signal_s
            or (bms_stop is None and self._has_stop_signal)
        ):
            self._follow_stop_signal(bms_stop, current_a, interval_s, on_bus=bool(monitor and monitor.stop))
        if cells_v or second_voltage_v is not None:
            self._compare_meters(reading, interval_s)

        if self.powered:  # at rest, a meter's zero error would add up over weeks of storage
            charged_ah = (
                self.charged_ah + (current_a if current_a > 0.0 else current_a * _FORGIVEN) * interval_s / HOUR_S
            )
            self.charged_ah = charged_ah if charged_ah > 0.0 else 0.0
            if self.carried_ah > self.charged_ah:
                self.carried_ah = self.charged_ah
            if charged_ah > limits.max_charge_ah and current_a > 0.0:
                raise Trip(self._describe_overcharge())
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

    def stop_refusal(self) -> str:
        """Why the management system's signal forbids the present set-point, or nothing."""
        return self._stop_signal.refusal(self._direction)

    def collapsed(self, reading: Reading) -> bool:
        """Whether next to no current flows although a discharge is demanded, as when a contactor has opened."""
        demanded = self._setpoint.value < 0 and self._least_a > 0
        return demanded and abs(reading.current_a) < self._least_a and not self._tapers(reading.voltage_v)

    def _describe_overcharge(self) -> str:
        text = f"{self.charged_ah:.4g} Ah has been put in, more than the limit of {self.limits.max_charge_ah:g} Ah."
        if not self.carried_ah:
            return text
        return (
            f"{text} {self.carried_ah:.4g} Ah of that went in during the sample's earlier runs. "
            "Resume only if it has been discharged elsewhere since."
        )

    def _check_ambient(self, ambient_c: float) -> None:
        (low_c, high_c), limits = self.ambient_range_c, self.limits
        if CREDIBLE_C[0] <= ambient_c <= CREDIBLE_C[1] and not low_c <= ambient_c <= high_c:
            hazard = Hazard.HOT_BATTERY if ambient_c > high_c else Hazard.COLD_BATTERY
            raise TemperatureTrip(
                f"The air around the battery is at {ambient_c:.1f} °C, outside the limits of "
                f"{limits.min_temperature_c:g} to {limits.max_temperature_c:g} °C.",
                Hazard.RUNAWAY_CHAMBER if self._chamber_is_set else hazard,
            )

    def _check_probes_move(self, probes_c: tuple[float, ...], ambient_c: float | None) -> None:
        interval_s, self._probes_seen_s = self._time_s - self._probes_seen_s, self._time_s
        if len(probes_c) >= self._probes:
            for watch in self._probe_watches:
                if frozen := watch.frozen(probes_c, ambient_c, interval_s):
                    raise Trip(frozen)

    def _follow_stop_signal(self, raised: bool | None, current_a: float, interval_s: float, *, on_bus: bool) -> None:
        missing = raised is None and self.powered
        self._no_stop_signal_s = self._no_stop_signal_s + interval_s if missing else 0.0
        if self._no_stop_signal_s >= SENSOR_GRACE_S:
            raise Trip("The management system's stop signal gives no reading.")
        if on_bus and self._direction > 0:  # unlike a scan it is not late, so it is about this charge
            self._stop_signal.discharged_at_s = -inf
        if raised is not None:
            self._stop_signal.follow(raised, self._direction, current_a, self._time_s, interval_s)

    def _compare_meters(self, reading: Reading, interval_s: float) -> None:
        voltage_v, current_a = reading.voltage_v, reading.current_a if self.powered else 0.0
        if reading.cells_v and isfinite(sum_v := sum(reading.cells_v) * self.limits.cells / len(reading.cells_v)):
            if doubt := self._by_cells.doubt(voltage_v, sum_v, current_a, interval_s):
                raise Trip(doubt)
            if self._by_cells.other_is_frozen():
                raise Trip(
                    f"The cell voltages are frozen at {sum_v:.3f} V in all; the terminals read {voltage_v:.3f} V."
                )
        second_v = reading.second_voltage_v
        if second_v is not None and (doubt := self._by_second_meter.doubt(voltage_v, second_v, current_a, interval_s)):
            raise Trip(doubt)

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
                raise TemperatureTrip(
                    f"Probe {number} reads {probe_c:.1f} °C, outside the limits of "
                    f"{limits.min_temperature_c:g} to {limits.max_temperature_c:g} °C.",
                    Hazard.HOT_BATTERY if probe_c > limits.max_temperature_c else Hazard.COLD_BATTERY,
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
