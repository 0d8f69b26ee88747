"""A battery that remembers nothing but its state of charge, so that a step is worked out once and then looked up."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import count
from math import inf

from instruments.executor.conditions import Conditions
from instruments.executor.progress import Progress
from instruments.rig import Reading
from instruments.simulator.battery import Battery
from instruments.simulator.options import SimulationOptions
from procedures.ratings import Ratings
from procedures.steps import HOUR_S, Ask, EndedBy, Hold, Mode, Outcome, Profile, Setpoint, Step

_WORN_FADE = 0.4
_SOC_GRAIN = 0.01
_SETTLING_S = 0.5 * HOUR_S


@dataclass(frozen=True)
class Passage:
    """One step as the ideal battery goes through it."""

    outcome: Outcome
    end_soc: float
    currents_a: tuple[float, float]  # the lowest and the highest, signed
    powers_w: tuple[float, float]


class IdealBattery:
    """As good as new until it is declared `worn`, and then too weak for any life test."""

    def __init__(self, ratings: Ratings) -> None:
        self._battery = Battery(ratings, SimulationOptions(sim_ageing=0, sim_self_discharge=0, sim_formed=True))
        self._rested = self._battery.state()
        self._known: dict[Hashable, Passage] = {}
        self.design = self._battery.design
        self._start = self._battery.soc, self._battery.temperature_c
        self.start_again()

    def start_again(self) -> None:
        self.soc, self.ambient_c = self._start
        self.worn = False

    def go_through(self, step: Step, drive: Hashable) -> tuple[Passage, bool]:
        """The passage, and whether it is new. `drive` stands for the step's set-points."""
        moved = step.chamber_c not in (None, self.ambient_c)
        self.ambient_c = self.ambient_c if step.chamber_c is None else step.chamber_c
        ends: tuple[Hashable, ...] = ()
        if isinstance(step, Hold):
            ends = (step.until, step.min_duration_s)
        elif isinstance(step, Profile):
            ends = (step.until, step.finish_repeat_after, step.repeats)
        key = (drive, ends, step.duration_s, round(self.soc / _SOC_GRAIN), self.ambient_c, moved, self.worn)
        passage = self._known.get(key)
        if new := passage is None:
            state = {"soc": self.soc, "temperature_c": self.ambient_c, "fade": _WORN_FADE if self.worn else 0.0}
            self._battery.restore(self._rested | state)
            passage = self._known[key] = self._work_out(step, moved)
        assert passage
        self.soc = passage.end_soc
        return passage, new

    def _work_out(self, step: Step, moved: bool) -> Passage:
        battery, probes_c = self._battery, (self.ambient_c,)
        battery.advance(Setpoint(Mode.REST), 0.0, self.ambient_c)
        progress = Progress(0, "", "", list(probes_c))
        progress.add_temperatures(probes_c)
        if isinstance(step, Ask) or (isinstance(step, Hold) and step.setpoint.mode is Mode.REST):
            ended_by, seconds = _rest(step, moved)
            # The step before may have passed empty by one of its long strides.
            progress.add(seconds, max(battery.voltage_v, battery.cutoff_v), 0.0, False)
            answers = {entry.key: entry.example for entry in step.entries} if isinstance(step, Ask) else None
            return Passage(progress.outcome(ended_by, answers), battery.soc, (0.0, 0.0), (0.0, 0.0))
        currents_a, powers_w = [0.0], [0.0]
        ended_by = self._load(step, progress, currents_a, powers_w)
        extremes = (min(currents_a), max(currents_a)), (min(powers_w), max(powers_w))
        return Passage(progress.outcome(ended_by), battery.soc, *extremes)

    def _load(
        self, step: Hold | Profile, progress: Progress, currents_a: list[float], powers_w: list[float]
    ) -> EndedBy:
        battery, ambient_c = self._battery, self.ambient_c
        until = Conditions(step.until, lambda _: False, min_duration_s=getattr(step, "min_duration_s", 0.0))
        finish = Conditions(step.finish_repeat_after, lambda _: False) if isinstance(step, Profile) else None
        finishing = None
        empty_v, floor_v = battery.cutoff_v, max(until.floor_v, 0.0)
        for setpoint, left_s, closes_repeat in _pulses(step):
            pulse_s = 0.0
            while left_s > 1e-6:
                # The first second shows the highest power; after that, a hundredth of the charge at a time.
                stride_s = 0.01 * HOUR_S * self.design.charge_ah / (abs(battery.current_a) + 1e-9)
                stride_s = min(max(stride_s, 1.0), 600.0) if pulse_s else inf if finish else 1.0
                if pulse_s and until.counts:
                    stride_s = min(stride_s, max(until.seconds_to_count(progress), 0.1))
                stride_s = min(stride_s, left_s, step.duration_s - progress.elapsed_s)
                battery.advance(setpoint.at_voltage(battery.voltage_v), stride_s, ambient_c)
                left_s, pulse_s = left_s - stride_s, pulse_s + stride_s
                voltage_v, current_a = battery.voltage_v, battery.current_a
                if voltage_v < floor_v:  # a real rig would have stopped there
                    current_a *= voltage_v / floor_v if setpoint.mode is Mode.POWER else 1
                    voltage_v = floor_v
                progress.add(stride_s, voltage_v, current_a, False)
                currents_a.append(current_a)
                powers_w.append(current_a * voltage_v)
                cells_v = (voltage_v / battery.cells,)
                reading = Reading(voltage_v, current_a, ambient_c, (ambient_c,), cells_v, voltage_v <= empty_v)
                if ended_by := until.met(reading, progress, pulse_s):
                    return ended_by
                finishing = finishing or (finish and finish.met(reading, progress, pulse_s))
                if progress.elapsed_s >= step.duration_s - 1e-6 and (left_s > 1e-6 or not closes_repeat):
                    return EndedBy.TIME
                if not -0.2 < battery.soc < 1.2:  # nothing in the step protects the battery; the limits will
                    return EndedBy.TIME
            progress.repeats += closes_repeat
            if closes_repeat and (finishing or progress.elapsed_s >= step.duration_s - 1e-6):
                return finishing or EndedBy.TIME
        return EndedBy.REPEATS if finish else EndedBy.TIME


def _rest(step: Hold | Ask, moved: bool) -> tuple[EndedBy, float]:
    if isinstance(step, Ask):
        return EndedBy.ANSWER, 0.0
    until = step.until
    if step.timeout_is_fault and not (until.steady or until.temperature_within_c):  # it waits for the battery
        return EndedBy.STEADY, min(_SETTLING_S, step.duration_s)
    if not (until.steady or until.temperature_within_c):
        return EndedBy.TIME, step.duration_s
    seconds = (until.steady.window_s if until.steady else 0.0) + (_SETTLING_S if moved else 0.0)
    return EndedBy.STEADY if until.steady else EndedBy.TEMPERATURE, min(
        max(seconds, step.min_duration_s), step.duration_s
    )


def _pulses(step: Hold | Profile) -> Iterator[tuple[Setpoint, float, bool]]:
    if isinstance(step, Hold):
        yield step.setpoint, step.duration_s, False
        return
    for _ in count() if step.repeats is None else range(step.repeats):
        for number, pulse in enumerate(step.pulses, 1):
            yield pulse.setpoint, pulse.duration_s, number == len(step.pulses)
