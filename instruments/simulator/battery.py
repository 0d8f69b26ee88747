"""An equivalent-circuit battery of equal cells in series. It knows nothing of rigs, procedures or verdicts."""

from collections.abc import Mapping
from math import ceil, exp, log1p, sqrt

from instruments.simulator.design import design_for
from instruments.simulator.options import SimulationOptions
from procedures.ratings import Ratings
from procedures.steps import DAY_S, HOUR_S, OPEN_CIRCUIT, Mode, Setpoint

_LONGEST_LOADED_S, _LONGEST_RESTING_S = 60.0, 600.0
_SLOW_S = 20.0  # temperature, ageing and self-discharge are brought up to date this often
_FORMATION_TURNOVERS = 1.0
_KNEE_FACTOR = 4.0
_CUTOFF_ABOVE_FINAL = 1.02
_OVERCHARGE_S = 1800.0
_FRESH_ACCEPTANCE = 8.0  # what was discharged a moment ago goes back in easily
_REST, _CURRENT, _POWER = Mode.REST, Mode.CURRENT, Mode.POWER
_STATE = (
    "soc",
    "temperature_c",
    "fade",
    "turnovers",
    "voltage_v",
    "current_a",
    "_polarising",
    "_lagging",
    "_overcharge",
)


class Battery:
    """Call `advance`, then read `voltage_v`, `current_a` (positive charges) and `temperature_c`."""

    def __init__(self, ratings: Ratings, options: SimulationOptions | None = None) -> None:
        self.options = options = options or SimulationOptions()
        self.design = design_for(ratings)
        self.cells = ratings.cells
        self.soc = options.sim_soc_pct / 100  # of all the charge held
        self.temperature_c = options.sim_room_c
        self.fade = 0.0  # the share of capacity lost to ageing
        self.turnovers = 10 * _FORMATION_TURNOVERS if options.sim_formed else 0.0
        self.voltage_v = self.current_a = 0.0
        self._size_ah = self.design.charge_ah * options.sim_capacity_pct / 100
        self._polarising = self._lagging = 0.0  # the rate, as the double layer and diffusion have followed it
        self._overcharge = 0.0
        self._stored = self._gassed = self._loss_v = 0.0  # by-products of `_cell_voltage_v`
        self._interval_s = self._polarised = self._lagged = self._soc_per_rate = 0.0
        self._slow_s = self._heat = self._discharged = 0.0
        self._slope_v = 0.1
        self._refresh()
        self.advance(OPEN_CIRCUIT, 0.0, self.temperature_c)

    @property
    def cutoff_v(self) -> float:
        """Where its management system ends a discharge."""
        return self.design.final_v * self.cells * _CUTOFF_ABOVE_FINAL

    def advance(self, setpoint: Setpoint, seconds: float, ambient_c: float, gain: float = 1.0) -> None:
        """Follow a set-point for that long; zero gives the instant response. `gain` is the source's current error."""
        mode = setpoint.mode
        if seconds > _LONGEST_LOADED_S:
            parts = ceil(seconds / (_LONGEST_RESTING_S if mode is _REST else _LONGEST_LOADED_S))
            if parts > 1:
                for _ in range(parts):
                    self.advance(setpoint, seconds / parts * (1 - 1e-12), ambient_c, gain)
                return
        if seconds != self._interval_s:
            self._set_interval(seconds)
        if mode is _REST:
            rate, cell_v = 0.0, self._cell_voltage_v(0.0)
        else:
            rate, cell_v = self._regulate(setpoint, gain)

        self.soc += self._stored * self._soc_per_rate
        self._polarising += (rate - self._polarising) * self._polarised
        self._lagging += (self._stored - self._lagging) * self._lagged
        self.voltage_v, self.current_a = cell_v * self.cells, rate * self._size_ah
        if rate < 0.0:
            self._discharged -= rate * seconds
        elif self._gassed:
            self._overcharge += self._gassed * seconds / HOUR_S
            self._heat += self._gassed * self.design.chemistry.gas_heat_v * seconds
        self._heat += rate * self._loss_v * seconds
        self._slow_s += seconds
        if self._slow_s >= _SLOW_S:
            self._catch_up(ambient_c)

    def state(self) -> dict[str, float]:
        return {name.lstrip("_"): getattr(self, name) for name in _STATE}

    def restore(self, state: Mapping[str, float]) -> None:
        for name in _STATE:
            setattr(self, name, float(state[name.lstrip("_")]))
        self._refresh()

    def _regulate(self, setpoint: Setpoint, gain: float) -> tuple[float, float]:
        """The rate that a source with this set-point drives, and the cell's voltage."""
        cells, mode, size_ah = self.cells, setpoint.mode, self._size_ah
        floor_v, ceiling_v, limit_a = setpoint.voltage_floor_v, setpoint.voltage_ceiling_v, setpoint.current_limit_a
        if mode is _CURRENT:
            rate = setpoint.value * gain / size_ah
            cell_v = self._cell_voltage_v(rate)
        elif mode is _POWER:
            cell_w, cell_v = setpoint.value * gain / size_ah / cells, self.voltage_v / cells
            for _ in range(12):
                guess_v = cell_v if cell_v > 0.2 else 0.2
                rate = cell_w / guess_v
                if limit_a is not None and abs(rate) * size_ah > abs(limit_a):
                    rate = abs(limit_a) / size_ah * (1 if rate > 0.0 else -1)
                cell_v = self._cell_voltage_v(rate)
                if abs(cell_v - guess_v) < 3e-4 * guess_v:
                    break
        else:
            if limit_a is None:
                limit_a = 50 * size_ah * (1 if setpoint.value > self._cell_voltage_v(0.0) * cells else -1)
            floor_v = ceiling_v = setpoint.value
            rate = limit_a * gain / size_ah
            cell_v = self._cell_voltage_v(rate)
        if rate > 0.0:
            if ceiling_v is not None and cell_v * cells > ceiling_v:
                return self._hold(ceiling_v / cells, rate)
        elif floor_v is not None and cell_v * cells < floor_v:
            return self._hold(floor_v / cells, rate)
        return rate, cell_v

    def _hold(self, target_v: float, full_rate: float) -> tuple[float, float]:
        """The rate between zero and `full_rate` that gives this voltage: secants, kept inside a bracket."""
        low, high = (0.0, full_rate) if full_rate > 0 else (full_rate, 0.0)
        rate = min(max(self.current_a / self._size_ah, low), high)
        error_v = self._cell_voltage_v(rate) - target_v
        for _ in range(40):
            if abs(error_v) < 2e-6 or (rate == 0 and error_v * full_rate > 0):
                break
            low, high = (low, rate) if error_v > 0 else (rate, high)
            next_rate = rate - error_v / self._slope_v
            if not low < next_rate < high:
                untried_zero = rate != 0 and 0 in (low, high) and next_rate * full_rate <= 0
                blocked = untried_zero and (self._cell_voltage_v(0.0) - target_v) * full_rate >= 0
                next_rate = 0.0 if blocked else (low + high) / 2
            next_error_v = self._cell_voltage_v(next_rate) - target_v
            if next_rate != rate:
                self._slope_v = max((next_error_v - error_v) / (next_rate - rate), 1e-4)
            rate, error_v = next_rate, next_error_v
        return rate, target_v + error_v

    def _cell_voltage_v(self, rate: float) -> float:
        """At the end of the interval, if this rate flows all through it. Looking ahead keeps long strides stable."""
        cell, stored, gassed, gas_v = self.design.chemistry, rate, 0.0, 0.0
        polarising = self._polarising + (rate - self._polarising) * self._polarised
        if rate > 0.0 and cell.acceptance:
            room = 1.0 - self.soc
            accepted = cell.acceptance * room if room > 0.0 else 0.0
            if self._polarising < 0.0 and room > 0.0:
                accepted -= _FRESH_ACCEPTANCE * self._polarising
            stored = rate * accepted / sqrt(sqrt(rate**4 + accepted**4) + 1e-30)
            gassed = rate - stored if rate > stored else 0.0
            gas_v = cell.gassing_v * log1p(gassed / self._gassing_rate)
            if cell.overcharge_sag_v:
                sag_v = cell.overcharge_sag_v * self._overcharge / (self._overcharge + 0.15)
                gas_v -= sag_v if sag_v < gas_v / 2 else gas_v / 2
        surface = self.soc + stored * self._soc_per_rate
        lagging = self._lagging + (stored - self._lagging) * self._lagged
        if lagging < 0.0:
            y = self._lag * (-lagging) ** cell.lag_exponent
            surface -= y / (1.0 + y)
        elif not cell.acceptance:
            y = self._lag * lagging
            surface += y / (2.0 + 2.0 * y)
        self._stored, self._gassed = stored, gassed
        self._loss_v = loss_v = rate * self._ohmic_v + polarising * self._polarisation_v
        voltage_v = cell.open_circuit_v(surface) + loss_v + gas_v
        return voltage_v if voltage_v > 0.0 else 0.0

    def _set_interval(self, seconds: float) -> None:
        self._interval_s = seconds
        self._polarised = 1 - exp(-seconds / self.design.chemistry.polarisation_s)
        self._lagged = 1 - exp(-seconds / self.design.chemistry.lag_s)
        self._soc_per_rate = seconds / HOUR_S / self._health

    def _catch_up(self, ambient_c: float) -> None:
        cell, options, seconds = self.design.chemistry, self.options, self._slow_s
        turnovers, days, warm_k = self._discharged / HOUR_S, seconds / DAY_S, self.temperature_c - 25
        settled_c = ambient_c + self._heat / seconds / cell.cooling_w_k
        self.temperature_c += (settled_c - self.temperature_c) * (1 - exp(-seconds * cell.cooling_w_k / cell.heat_j_k))
        if self.soc > 0:
            self.soc *= exp(-cell.self_discharge_per_day * options.sim_self_discharge * days * 2 ** (warm_k / 12))
        wear = (turnovers / cell.cycle_life + days / cell.calendar_life_days) * exp(cell.ageing_per_k * warm_k)
        if options.sim_knee_pct is not None and 1 - self.fade < options.sim_knee_pct / 100:
            wear *= _KNEE_FACTOR
        self.fade = min(self.fade + 0.2 * wear * options.sim_ageing, 0.9)
        self.turnovers += turnovers
        self._overcharge *= exp(-seconds / _OVERCHARGE_S)
        self._slow_s = self._heat = self._discharged = 0.0
        self._refresh()

    def _refresh(self) -> None:
        cell, cold_k = self.design.chemistry, 25 - min(self.temperature_c, 200)
        self._health = (1 - self.fade) * (1 - cell.unformed * exp(-self.turnovers / _FORMATION_TURNOVERS))
        resistance = exp(cell.resistance_per_k * cold_k) * (1 + 1.5 * self.fade) * self.options.sim_resistance_pct / 100
        self._ohmic_v, self._polarisation_v = cell.ohmic_v * resistance, cell.polarisation_v * resistance
        self._lag = cell.lag * exp(cell.lag_per_k * cold_k)
        self._gassing_rate = cell.gassing_rate * exp(-0.035 * cold_k)
        self._soc_per_rate = self._interval_s / HOUR_S / self._health
