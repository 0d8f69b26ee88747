"""The simulated battery on the terminals of emulated instruments, in real time."""

from collections.abc import Callable
from math import ceil
from random import Random
from typing import NamedTuple, Protocol

from instruments.emulators.chambers import ChamberEmulator
from instruments.simulator.battery import Battery
from instruments.simulator.options import SimulationOptions
from procedures.ratings import Ratings
from procedures.steps import OPEN_CIRCUIT, Mode, Setpoint

_SHORTEST_STRIDE_S = 0.02
_BMS_ABOVE_FINAL = 1.02


class Ranges(NamedTuple):
    voltage_v: float
    current_a: float
    power_w: float


class Flow(NamedTuple):
    """A source that drives the terminals towards a voltage, within ceilings for each direction."""

    voltage_v: float
    charge_a: float
    discharge_a: float
    charge_w: float
    discharge_w: float


class Stage(Protocol):
    on: bool

    def flow(self) -> Flow: ...

    def protect(self) -> None: ...


class Sample:
    def __init__(
        self, ratings: Ratings, options: SimulationOptions, chamber: ChamberEmulator | None, now_s: Callable[[], float]
    ) -> None:
        self.now_s = now_s
        self.battery = Battery(ratings, options)
        self.stages: list[Stage] = []
        self.both_were_on = False
        self.bms_signal: bool | None = None  # None raises it near the final voltage, if `managed`
        self.managed = False
        self.contactors_closed = True
        self._chamber = chamber
        self._probes = ceil(ratings.cells / 6) if options.sim_probes is None else options.sim_probes
        self._random = Random(options.sim_seed)
        self._setpoint = OPEN_CIRCUIT
        self._time_s = now_s()

    @property
    def voltage_v(self) -> float:
        return self.battery.voltage_v

    @property
    def current_a(self) -> float:
        return self.battery.current_a

    def advance(self) -> None:
        now_s = self.now_s()
        if now_s - self._time_s >= _SHORTEST_STRIDE_S:
            self.battery.advance(self._setpoint, now_s - self._time_s, self.ambient_c())
            self._time_s = now_s
            self.settle()

    def settle(self) -> None:
        """Follow the set values at once, and let the instruments' protections see the result."""
        self._follow()
        for stage in self.stages:
            stage.protect()
        self._follow()

    def _follow(self) -> None:
        flows = [stage.flow() for stage in self.stages if stage.on]
        self.both_were_on |= len(flows) > 1
        setpoint = self._setpoint_for(flows[0]) if flows and self.contactors_closed else OPEN_CIRCUIT
        if setpoint != self._setpoint:
            self._setpoint = setpoint
            self.battery.advance(setpoint, 0.0, self.ambient_c())

    def _setpoint_for(self, flow: Flow) -> Setpoint:
        can_charge, can_discharge = flow.charge_a * flow.charge_w > 0, flow.discharge_a * flow.discharge_w > 0
        if can_charge and (not can_discharge or flow.voltage_v > self.voltage_v):
            return Setpoint(Mode.POWER, flow.charge_w, None, flow.voltage_v, flow.charge_a)
        if can_discharge:
            return Setpoint(Mode.POWER, -flow.discharge_w, flow.voltage_v, None, flow.discharge_a)
        return OPEN_CIRCUIT

    def measure(self) -> tuple[float, float]:
        noise = self.battery.options.sim_noise
        return (
            self.voltage_v * self._random.gauss(1, 2e-5 * noise),
            self.current_a * self._random.gauss(1, 1e-4 * noise),
        )

    def noisy(self, value: float, deviation: float) -> float:
        return self._random.gauss(value, deviation * self.battery.options.sim_noise)

    def ambient_c(self) -> float:
        if not self._chamber:
            return self.battery.options.sim_room_c
        self._chamber.advance()
        return self._chamber.temperature_c

    def probes_c(self) -> list[float]:
        return [self.battery.temperature_c] * self._probes

    def cells_v(self) -> list[float]:
        return [self.voltage_v / self.battery.cells] * self.battery.cells

    def bms_stop(self) -> bool:
        if self.bms_signal is not None:
            return self.bms_signal
        return self.managed and self.voltage_v <= self.battery.design.final_v * self.battery.cells * _BMS_ABOVE_FINAL
