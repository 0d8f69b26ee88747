"""One channel of an emulated cycler: a battery, the schedule that runs on it, and the rows that it has logged."""

from collections import deque
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from instruments.cyclers import State
from instruments.simulator.battery import Battery
from instruments.simulator.design import design_for
from procedures.ratings import Ratings
from procedures.steps import HOUR_S, OPEN_CIRCUIT, Mode, Setpoint

_STRIDE_S = 1.0
_KEPT_ROWS = 200_000
_CHARGED_CELL_V = {"lead-acid": 2.4}
_NICKEL_CHARGED_CELL_V = 1.45


class ScheduleStep(NamedTuple):
    setpoint: Setpoint
    duration_s: float
    until_v: float | None = None  # falling
    until_a: float | None = None  # falling


class LoggedRow(NamedTuple):
    clock_s: float
    test_time_s: float
    step_time_s: float
    cycle: int
    step: int
    voltage_v: float
    current_a: float
    step_ah: float
    step_wh: float
    temperature_c: float


def example_cycle(ratings: Ratings) -> list[ScheduleStep]:
    """Rest, charge, rest, discharge at a third of the capacity an hour, and rest."""
    design = design_for(ratings)
    current_a = (ratings.rated_capacity_ah or design.charge_ah) / 3
    top_v = ratings.max_voltage_v or _CHARGED_CELL_V.get(ratings.chemistry, _NICKEL_CHARGED_CELL_V) * ratings.cells
    return [
        ScheduleStep(OPEN_CIRCUIT, 60),
        ScheduleStep(Setpoint(Mode.CURRENT, current_a, None, top_v), 8 * HOUR_S, until_a=current_a * 0.15),
        ScheduleStep(OPEN_CIRCUIT, 1.5 * HOUR_S),
        ScheduleStep(Setpoint(Mode.CURRENT, -current_a), 8 * HOUR_S, until_v=design.final_v * ratings.cells),
        ScheduleStep(OPEN_CIRCUIT, 600),
    ]


class Channel:
    def __init__(self, battery: Battery, clock_s: float, log_period_s: float) -> None:
        self.battery, self.clock_s, self._log_period_s = battery, clock_s, log_period_s
        self.state = State.FREE
        self.mute = False
        self.test_id = 0
        self.test_name = self.schedule = ""
        self.logs: dict[int, deque[LoggedRow]] = {0: deque()}  # of this test and the one before
        self.logged: dict[int, int] = {0: 0}
        self.steps: list[ScheduleStep] = []
        self.safe_v = (-inf, inf)
        self._cycles = 1
        self._clear()

    def _clear(self) -> None:
        self.test_time_s = self.step_time_s = self.step_ah = self.step_wh = self._logged_s = 0.0
        self.cycle_ah = [0.0, 0.0]  # charge and discharge
        self.cycle = self.step = 1

    @property
    def setpoint(self) -> Setpoint:
        return self.steps[self.step - 1].setpoint if self.state is State.RUNNING else OPEN_CIRCUIT

    @property
    def direction(self) -> int:
        return 0 if self.setpoint.mode is Mode.REST else 1 if self.setpoint.value >= 0 else -1

    def start(self, name: str, schedule: str, steps: Sequence[ScheduleStep], cycles: int = 1) -> None:
        self._clear()
        self.test_name, self.schedule, self.steps, self._cycles = name, schedule, list(steps), cycles
        self.test_id += 1
        self.logs = {self.test_id - 1: self.logs[self.test_id - 1], self.test_id: deque(maxlen=_KEPT_ROWS)}
        self.logged[self.test_id] = 0
        self.enter(State.RUNNING)

    def enter(self, state: State) -> None:
        if self.state is State.RUNNING:
            self._log()
        self.state = state
        self.settle()
        if state is State.RUNNING:
            self._log()

    def settle(self) -> None:
        self.battery.advance(self.setpoint, 0.0, self.battery.options.sim_room_c)

    def advance(self, clock_s: float) -> None:
        battery = self.battery
        while (left_s := clock_s - self.clock_s) > 1e-3:
            if self.state is not State.RUNNING:
                battery.advance(OPEN_CIRCUIT, left_s, battery.options.sim_room_c)
                self.clock_s = clock_s
                return
            step = self.steps[self.step - 1]
            stride_s = min(left_s, _STRIDE_S, step.duration_s - self.step_time_s)
            battery.advance(step.setpoint, stride_s, battery.options.sim_room_c)
            self.clock_s, self.test_time_s = self.clock_s + stride_s, self.test_time_s + stride_s
            self.step_time_s += stride_s
            moved_ah = abs(battery.current_a) * stride_s / HOUR_S
            self.step_ah, self.step_wh = self.step_ah + moved_ah, self.step_wh + moved_ah * battery.voltage_v
            self.cycle_ah[battery.current_a < 0] += moved_ah
            if not self.safe_v[0] <= battery.voltage_v <= self.safe_v[1]:
                self.enter(State.FAULT)
            elif self._is_over(step):
                self._next_step()
            elif self.test_time_s >= self._logged_s + self._log_period_s - 1e-6:
                self._log()

    def _is_over(self, step: ScheduleStep) -> bool:
        return (
            self.step_time_s >= step.duration_s - 1e-6
            or (step.until_v is not None and self.battery.voltage_v <= step.until_v)
            or (step.until_a is not None and abs(self.battery.current_a) <= step.until_a)
        )

    def _next_step(self) -> None:
        if (self.step, self.cycle) == (len(self.steps), self._cycles):
            return self.enter(State.FINISHED)
        self._log()
        if self.step == len(self.steps):
            self.cycle, self.step, self.cycle_ah = self.cycle + 1, 0, [0.0, 0.0]
        self.step += 1
        self.step_time_s = self.step_ah = self.step_wh = 0.0
        self.settle()
        return self._log()

    def _log(self) -> None:
        times = self.clock_s, self.test_time_s, self.step_time_s
        readings = self.battery.voltage_v, self.battery.current_a, self.step_ah, self.step_wh
        self.logs[self.test_id].append(LoggedRow(*times, self.cycle, self.step, *readings, self.battery.temperature_c))
        self.logged[self.test_id] += 1
        self._logged_s = self.test_time_s
