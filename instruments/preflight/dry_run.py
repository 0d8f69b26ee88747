"""Walks a plan on the ideal battery and notes what it demands."""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from instruments.executor.journal import Cursor
from instruments.preflight.demands import Preflight
from instruments.preflight.ideal import IdealBattery, Passage
from instruments.preflight.outline import Outline
from instruments.safety import limits_for
from instruments.safety.guard import beyond_limits
from instruments.safety.limits import highest_current_a
from procedures.errors import InputError
from procedures.procedure import Parameters, Procedure
from procedures.ratings import Ratings
from procedures.steps import HOUR_S, Ask, EndedBy, Hold, Mode, Plan, Profile, Setpoint, Step

MOST_STEPS = 12_000
_USUAL_CYCLES = 1000
_WEAK = 0.88  # of what the ideal battery gives: short of the rating, but not so far that a test ends at once
Hashes = dict[int, tuple[object, int]]  # by id, with the object, so that no other takes its id
_COUNTER = re.compile(r"^(?:Cycle|Day) \d+[,:] (.)")  # one line stands for every repeat


def preflight(procedure: Procedure[Any], parameters: Parameters, ratings: Ratings | None = None) -> Preflight:
    """`ratings` are those that the safety limits will come from; by default, the parameters' own."""
    if not procedure.needs_rig:
        return Preflight()
    life_cycles = None
    if "declared_cycles" in type(parameters).model_fields:
        life_cycles = parameters.ratings().declared_cycles or _USUAL_CYCLES
    ratings = ratings or parameters.ratings()
    battery = IdealBattery(ratings)
    most_steps = procedure.most_steps(parameters) if procedure.most_steps else None
    demands = dry_run(procedure.plan(parameters), ratings, life_cycles, battery, most_steps)
    if demands.open_ended or life_cycles or most_steps:
        return demands
    weak_s = _duration_if_weak_s(procedure.plan(parameters), battery)
    return replace(demands, longest_s=weak_s) if weak_s > 1.2 * demands.duration_s else demands


def _duration_if_weak_s(plan: Plan[Any], battery: IdealBattery) -> float:
    """Tells the plan that each capacity fell short, to see whether it tries again."""
    battery.start_again()
    cursor, duration_s = Cursor(plan), 0.0
    with suppress(InputError):
        while (step := cursor.step) is not None and cursor.index < MOST_STEPS:
            outcome = battery.go_through(step, drive_of(step, {}))[0].outcome
            duration_s += outcome.duration_s
            if step.label.role == "capacity":
                outcome = replace(outcome, discharge_ah=outcome.discharge_ah * _WEAK)
            cursor.advance(outcome)
    return duration_s


def dry_run(
    plan: Plan[Any],
    ratings: Ratings,
    life_cycles: int | None = None,
    battery: IdealBattery | None = None,
    most_steps: float | None = None,
) -> Preflight:
    """The battery wears out after `life_cycles` discharges, if given. A long plan is scaled up to `most_steps`."""
    battery, survey, outline, cursor = battery or IdealBattery(ratings), _Survey(ratings), Outline(), Cursor(plan)
    hashes: Hashes = {}
    duration_s, prompts, cycles, charged = 0.0, 0, 0, True
    while (step := cursor.step) is not None and cursor.index < MOST_STEPS:
        drive = drive_of(step, hashes)
        passage, new = battery.go_through(step, drive)
        outcome = passage.outcome
        if new:
            survey.add(step, passage)
        text = _COUNTER.sub(lambda match: match[1].upper(), step.text)
        outline.add((_kind(step, drive, passage, battery.ambient_c), isinstance(step, Profile) and text), text)
        duration_s += outcome.duration_s
        prompts += isinstance(step, Ask)
        if outcome.net_discharge_ah < 0:
            charged = True
        elif outcome.net_discharge_ah > 0 and charged:
            cycles, charged = cycles + 1, False
            battery.worn = life_cycles is not None and cycles > life_cycles
        cursor.advance(outcome)
    if cursor.step is not None and life_cycles and cycles:
        duration_s *= max(life_cycles / cycles, 1)
    elif cursor.step is not None and most_steps:
        duration_s *= max(most_steps / cursor.index, 1)
    return Preflight(
        duration_s=duration_s,
        open_ended=battery.worn or cursor.step is not None,
        max_discharge_current_a=0.0 - survey.currents_a[0],
        max_charge_current_a=survey.currents_a[1],
        max_discharge_power_w=0.0 - survey.powers_w[0],
        max_charge_power_w=survey.powers_w[1],
        min_voltage_v=min(survey.voltages_v),
        max_voltage_v=survey.voltages_v[1],
        temperature_range_c=(min(survey.chambers_c), max(survey.chambers_c)) if survey.chambers_c else None,
        prompts=prompts,
        needs_probe=survey.needs_probe,
        needed_cell_voltages=ratings.cells * survey.needs_cell_voltages,
        outline=outline.lines(),
        excesses=tuple(survey.excesses.values()),
        cautions=tuple(survey.cautions.values()),
    )


def drive_of(step: Step, hashes: Hashes) -> Hashable:
    """What stands for a step's set-points. A long profile that comes again is hashed once."""
    if not isinstance(step, Profile):
        return step.setpoint if isinstance(step, Hold) else step.text
    if id(step.pulses) not in hashes:
        hashes[id(step.pulses)] = step.pulses, hash(step.pulses)
    return hashes[id(step.pulses)][1]


def _kind(step: Step, drive: Hashable, passage: Passage, ambient_c: float) -> Hashable:
    """Steps differ for a reader if they do something else, not if they only count another cycle or charge."""
    timed = isinstance(step, Hold) and passage.outcome.ended_by is EndedBy.TIME and not passage.outcome.charge_ah
    return step.label.role, drive, ambient_c, step.duration_s if timed else None


class _Survey:
    def __init__(self, ratings: Ratings) -> None:
        self._ratings, self._limits = ratings, limits_for(ratings)
        self.currents_a = self.powers_w = (0.0, 0.0)
        self.voltages_v = (inf, 0.0)
        self.chambers_c: set[float] = set()
        self.needs_probe = self.needs_cell_voltages = False
        self.excesses: dict[str, str] = {}  # the first step for each cause
        self.cautions: dict[str, str] = {}

    def add(self, step: Step, passage: Passage) -> None:
        outcome = passage.outcome
        self.currents_a = _widened(self.currents_a, *passage.currents_a)
        self.powers_w = _widened(self.powers_w, *passage.powers_w)
        self.voltages_v = _widened(self.voltages_v, outcome.min_voltage_v, outcome.max_voltage_v)
        if step.chamber_c is not None:
            self.chambers_c.add(step.chamber_c)
            self._judge_temperature(step, step.chamber_c)
        if isinstance(step, Ask):
            return
        until = step.until
        self.needs_probe |= {until.temperature_above_c, until.temperature_below_c} != {None}
        self.needs_cell_voltages |= {until.cell_below_v, until.cell_above_v} != {None}
        for setpoint in {step.setpoint} if isinstance(step, Hold) else {pulse.setpoint for pulse in step.pulses}:
            self._add_setpoint(step, setpoint.at_voltage(outcome.max_voltage_v))
        self._judge_load(step, passage)

    def _add_setpoint(self, step: Hold | Profile, setpoint: Setpoint) -> None:
        """What the rig must be able to do, whether or not the ideal battery takes it there."""
        current_a, floor_v = 0.0, setpoint.voltage_floor_v or step.until.voltage_below_v
        if setpoint.mode is Mode.CURRENT:
            current_a = setpoint.value
        elif setpoint.mode is Mode.VOLTAGE:
            current_a = setpoint.current_limit_a or 0.0
            self.voltages_v = _widened(self.voltages_v, setpoint.value)
        elif setpoint.mode is Mode.POWER:
            self.powers_w = _widened(self.powers_w, setpoint.value)
            if setpoint.value < 0 and floor_v:
                current_a = max(setpoint.value / floor_v, -abs(setpoint.current_limit_a or inf))
        self.currents_a = _widened(self.currents_a, current_a)
        if setpoint.value > 0 and setpoint.voltage_ceiling_v:
            self.voltages_v = _widened(self.voltages_v, setpoint.voltage_ceiling_v)
        if refusal := beyond_limits(setpoint, self._limits):
            cause = "voltage" if setpoint.mode is Mode.VOLTAGE else "charge" if setpoint.value > 0 else "discharge"
            self._exceeds(cause, step, refusal)

    def _judge_load(self, step: Hold | Profile, passage: Passage) -> None:
        limits, ratings, outcome = self._limits, self._ratings, passage.outcome
        for name, current_a, limit_a, declared in (
            ("discharge", -passage.currents_a[0], limits.max_discharge_current_a, ratings.max_discharge_current_a),
            ("charge", passage.currents_a[1], limits.max_charge_current_a, ratings.max_charge_current_a),
        ):
            if current_a > limit_a:
                self._exceeds(name, step, f"a {name} at {current_a:.4g} A is above the limit of {limit_a:g} A")
            elif (declared_a := highest_current_a(declared)) and current_a > declared_a * 1.001:
                text = f"“{step.text}” takes {current_a:.4g} A, above the declared {name} current of {declared_a:g} A."
                self.cautions.setdefault(name, text)
        if outcome.min_voltage_v < limits.min_voltage_v:
            self._exceeds("voltage", step, f"the voltage falls below the limit of {limits.min_voltage_v:g} V")
        if outcome.max_voltage_v > limits.max_voltage_v and not step.until.voltage_above_v:
            self._exceeds("voltage", step, f"the voltage rises above the limit of {limits.max_voltage_v:g} V")
        if -outcome.net_discharge_ah > limits.max_charge_ah:
            self._exceeds("charge put in", step, f"it puts in more than the limit of {limits.max_charge_ah:g} Ah")
        if outcome.duration_s > limits.max_powered_step_s and passage.currents_a != (0, 0):
            self._exceeds("time", step, f"it lasts longer than the limit of {limits.max_powered_step_s / HOUR_S:g} h")

    def _judge_temperature(self, step: Step, chamber_c: float) -> None:
        limits, ratings = self._limits, self._ratings
        low_c, high_c = ratings.min_temperature_c, ratings.max_temperature_c
        if not limits.min_temperature_c < chamber_c < limits.max_temperature_c:
            span = f"{limits.min_temperature_c:g} to {limits.max_temperature_c:g} °C"
            self._exceeds("temperature", step, f"{chamber_c:g} °C is not inside the limits of {span}")
        elif (low_c is not None and chamber_c < low_c) or (high_c is not None and chamber_c > high_c):
            self.cautions.setdefault("temperature", f"“{step.text}” at {chamber_c:g} °C is outside the declared range.")

    def _exceeds(self, cause: str, step: Step, why: str) -> None:
        self.excesses.setdefault(cause, f"“{step.text}” would trip the battery's safety limits: {why}.")


def _widened(span: tuple[float, float], *values: float) -> tuple[float, float]:
    return min(span[0], *values), max(span[1], *values)
