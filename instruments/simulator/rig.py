"""A source, meters and a chamber around the simulated battery, on a clock of their own."""

import time
from collections.abc import Mapping, Sequence
from math import ceil, exp, floor, inf, log10
from random import Random
from typing import Any

from instruments.rig import Capabilities, Hazard, Reading, SafetyLimits
from instruments.simulator.battery import Battery
from instruments.simulator.options import SimulationOptions
from procedures.ratings import Ratings
from procedures.steps import DAY_S, HOUR_S, OPEN_CIRCUIT, Ask, Mode, Setpoint, Step

CAPABILITIES = Capabilities(
    max_voltage_v=6000.0,
    max_discharge_current_a=100_000.0,
    max_charge_current_a=100_000.0,
    max_discharge_power_w=1e8,
    max_charge_power_w=1e8,
    chamber_range_c=(-40.0, 85.0),
    probes=1,
    bms_signal=True,
    watchdog=True,
)
_CHAMBER_S = 240.0
_SCAN_S = 10.0  # temperatures are measured this often
_STRIDE_V = 0.002  # per cell and stride
_LONGEST_STRIDE_S = 600.0
_NOISE_LENGTH = 4099


class SimulatedRig:
    """A `Rig`, its own `Clock`, and `Virtual`.

    `speedup` paces it against the wall clock; None runs flat out. With `real_time_prompts`, prompts and pauses pass
    in real time, so that a person's coffee break does not become a week of storage.
    """

    def __init__(
        self,
        ratings: Ratings,
        options: SimulationOptions | None = None,
        *,
        speedup: float | None = None,
        real_time_prompts: bool = False,
        state: Mapping[str, Any] | None = None,
    ) -> None:
        self.options = options = options or SimulationOptions()
        self.battery = battery = Battery(ratings, options)
        probes = ceil(ratings.cells / 6) if options.sim_probes is None else options.sim_probes
        fitted: dict[str, Any] = {
            "chamber_range_c": CAPABILITIES.chamber_range_c if options.sim_chamber else None,
            "probes": probes,
            "cell_voltages": ratings.cells if options.sim_cell_voltages else 0,
            "bms_signal": options.sim_bms == "signal",
        }
        self.capabilities = Capabilities(**vars(CAPABILITIES) | fitted)
        self.setpoint = OPEN_CIRCUIT
        self.speedup = self._usual_speedup = speedup or inf
        self._last_stride_s = self._moved_v = 0.0
        self._real_time_prompts = real_time_prompts
        self._head_start_until_s = options.sim_head_start_days * DAY_S
        self._now_s = self._step_from_s = self._set_at_s = self._paced_from_s = 0.0
        self._paced_from_wall_s = time.monotonic()
        self._ambient_c = self._target_c = options.sim_room_c
        self._air_drifts = options.sim_chamber_drift_k_h != 0
        self._gain = 1.0
        self._bms_below_v = -inf
        self._bms_stop = False

        random = Random(options.sim_seed)
        self._noise = [random.gauss(0, options.sim_noise) for _ in range(_NOISE_LENGTH)]
        self._draw = 0
        self._probe_offsets_k = [random.uniform(-0.2, 0.2) for _ in range(probes)]
        spread = [random.gauss(0, 0.001) for _ in range(self.capabilities.cell_voltages)]
        self._cell_shares = [(1 + part - sum(spread) / len(spread)) / ratings.cells for part in spread]
        # Five digits or so, like a real meter; round figures also compress well.
        self._per_volt = 10.0 ** (4 - floor(log10(ratings.cells * 1.9)))
        self._per_ampere = 10.0 ** max(4 - floor(log10(battery.design.charge_ah * 0.7)), 0)
        self._scan_at_s = 0.0
        self._scanned: tuple[float, tuple[float, ...]] = (0.0, ())
        if state:
            self.restore(state)

    @property
    def clock(self) -> "SimulatedRig":
        return self

    def now_s(self) -> float:
        return self._now_s

    def sleep_until(self, deadline_s: float) -> None:
        seconds = deadline_s - self._now_s
        if seconds <= 0.0:
            return
        if self.speedup != inf:
            self._pace(deadline_s)
        battery, before_v = self.battery, self.battery.voltage_v
        if self._ambient_c != self._target_c or self._air_drifts:
            self._move_air(seconds)
        battery.advance(self.setpoint, seconds, self._ambient_c, self._gain)
        self._now_s = deadline_s
        self._last_stride_s, self._moved_v = seconds, battery.voltage_v - before_v

    @property
    def stride_s(self) -> float:
        even_s = self._last_stride_s * _STRIDE_V * self.battery.cells / (abs(self._moved_v) + 1e-9)
        return floor(min(even_s, 4 * self._last_stride_s, _LONGEST_STRIDE_S)) or 1.0

    def idle(self, seconds: float) -> None:
        """Let the battery stand for that long, at once: for the time between runs or after a crash."""
        self.battery.advance(OPEN_CIRCUIT, seconds, self._target_c)
        self._move_air(seconds)
        self._scan_at_s = self._now_s

    def connect(self) -> Sequence[str]:
        return ["labsys,simulated rig,0,1"]

    def arm(self, limits: SafetyLimits) -> None:
        self.switch_off()
        self._restart_pacing()

    def apply(self, setpoint: Setpoint) -> None:
        contactor_open = self._bms_stop and self.options.sim_bms == "contactor"
        self.setpoint = OPEN_CIRCUIT if contactor_open else setpoint
        self._last_stride_s = 0.0

    def set_chamber(self, temperature_c: float) -> None:
        self._target_c, self._set_at_s = temperature_c + self.options.sim_chamber_error_k, self._now_s
        self._air_drifts = self.options.sim_chamber_drift_k_h != 0

    def secure_chamber(self, hazard: Hazard) -> str:
        if hazard is Hazard.RUNAWAY_CHAMBER:
            self._target_c, self._air_drifts = self.options.sim_room_c, False
            return "The chamber has been stopped."
        safe_c = hazard.safe_setpoint_c(self._target_c - self.options.sim_chamber_error_k)
        self.set_chamber(safe_c)
        return f"The chamber has been set to {round(safe_c, 1):g} °C."

    def expect(self, step: Step | None) -> None:
        options = self.options
        waits = self._real_time_prompts and (step is None or isinstance(step, Ask))
        usual = inf if self._now_s < self._head_start_until_s else self._usual_speedup
        if self.speedup != (speedup := 1.0 if waits else usual):
            self.speedup = speedup
            self._restart_pacing()
        if isinstance(step, Ask) and step.chamber_c is not None and not options.sim_chamber:
            self.set_chamber(step.chamber_c)
        managed = step is not None and not isinstance(step, Ask) and step.until.bms_stop and options.sim_bms != "none"
        self._bms_below_v = self.battery.cutoff_v if managed else -inf
        self._bms_stop, self._step_from_s = False, self._now_s
        self._gain = 1 + options.sim_current_error_pct / 100

    def read(self) -> Reading:
        battery, noise = self.battery, self._noise
        voltage_v, current_a = battery.voltage_v, battery.current_a
        if self._now_s >= self._scan_at_s:
            self._scan()
        if voltage_v <= self._bms_below_v and current_a < 0:
            self._bms_stop = True
            self.apply(self.setpoint)
        self._draw = draw = (self._draw + 2) % _NOISE_LENGTH
        # Adding 0.5 and flooring is much quicker than round().
        voltage_v = floor(voltage_v * (1.0 + 2e-5 * noise[draw]) * self._per_volt + 0.5) / self._per_volt
        current_a = floor(current_a * (1.0 + 1e-4 * noise[draw - 1]) * self._per_ampere + 0.5) / self._per_ampere
        cells_v = tuple(round(voltage_v * share, 4) for share in self._cell_shares) if self._cell_shares else ()
        ambient_c, probes_c = self._scanned
        stop = self._bms_stop if self.capabilities.bms_signal else None
        return Reading._make((voltage_v, current_a, ambient_c, probes_c, cells_v, stop, None, "", None))

    def observe(self) -> Reading:
        return self.read()

    def switch_off(self) -> None:
        self.setpoint = OPEN_CIRCUIT
        self.battery.advance(OPEN_CIRCUIT, 0.0, self._ambient_c)

    def close(self) -> None:
        self.switch_off()

    def state(self) -> dict[str, Any]:
        """Small JSON from which `restore` brings back the sample and its surroundings, with the output off."""
        return {
            "battery": self.battery.state(),
            "ambient_c": self._ambient_c,
            "target_c": self._target_c,
            "air_drifts": self._air_drifts,
            "draw": self._draw,
            "head_start_s": max(self._head_start_until_s - self._now_s, 0.0),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.battery.restore(state["battery"])
        self._ambient_c, self._target_c, self._draw = state["ambient_c"], state["target_c"], state["draw"]
        self._air_drifts = state.get("air_drifts", self._air_drifts)
        self._head_start_until_s = self._now_s + state["head_start_s"]
        self._scan_at_s = self._now_s
        self.switch_off()

    def _scan(self) -> None:
        options, jitter_k = self.options, 0.02 * self._noise[self._draw - 2]
        cell_c = self.battery.temperature_c - jitter_k
        probes_c = tuple([floor((cell_c + offset_k) * 10.0 + 0.5) / 10 for offset_k in self._probe_offsets_k])
        self._scanned = (floor((self._ambient_c + jitter_k) * 10.0 + 0.5) / 10, probes_c)
        self._scan_at_s = self._now_s + _SCAN_S
        if options.sim_current_drift_pct_h and self.setpoint.mode is not Mode.REST:
            drift_pct = options.sim_current_drift_pct_h * (self._now_s - self._step_from_s) / HOUR_S
            self._gain = max(1 + (options.sim_current_error_pct + drift_pct) / 100, 0.0)

    def _move_air(self, seconds: float) -> None:
        drift_k = self._air_drifts * self.options.sim_chamber_drift_k_h * (self._now_s - self._set_at_s) / HOUR_S
        aim_c = self._target_c + max(-50.0, min(drift_k, 50.0))
        gap_k = (self._ambient_c - aim_c) * exp(-seconds / _CHAMBER_S)
        self._ambient_c = aim_c + gap_k if abs(gap_k) > 0.005 else aim_c

    def _pace(self, deadline_s: float) -> None:
        wait_s = self._paced_from_wall_s + (deadline_s - self._paced_from_s) / self.speedup - time.monotonic()
        if wait_s > 0.005:
            time.sleep(wait_s)
        elif wait_s < -1:  # too slow a computer does not owe the time
            self._restart_pacing()

    def _restart_pacing(self) -> None:
        self._paced_from_s, self._paced_from_wall_s = self._now_s, time.monotonic()
