"""Turns the steps of a written procedure into those of a rig."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf, nan
from typing import Any

from procedures.judging import within
from procedures.plans.basic import rest
from procedures.plans.charging import charge
from procedures.plans.presets import ceiling_v, stages_of
from procedures.ratings import Ratings
from procedures.recording import Label
from procedures.steps import (
    MINUTE_S,
    OPEN_CIRCUIT,
    Ask,
    EndedBy,
    Entry,
    Hold,
    Interruption,
    Mode,
    Outcome,
    Plan,
    Profile,
    Pulse,
    Setpoint,
    Step,
    Until,
)
from procedures.written.parameters import WrittenParameters
from procedures.written.program import FIGURES, Action, Program, Quantity
from procedures.written.sequence import LONGEST_LOAD_S, CloseCall, Instruction, StepSequence, send
from procedures.written.words import TextError

NUMBER_TAG, LINE_TAG = "number", "line"  # on each step's label: its place in the test, and in the text
READING_KEY = "reading"
_HAIR = 0.999  # a rig that holds a voltage as its ceiling may read a hair below it
_AIM = 0.75  # of the temperature's tolerance, so that noise cannot undo a wait
_RATED_CURRENTS = {1: "max_charge_current_a", -1: "max_discharge_current_a"}
_UNTIL_FIELDS = {
    (Quantity.VOLTAGE, False): "voltage_below_v",
    (Quantity.VOLTAGE, True): "voltage_above_v",
    (Quantity.CELL_VOLTAGE, False): "cell_below_v",
    (Quantity.CELL_VOLTAGE, True): "cell_above_v",
    (Quantity.VOLTAGE_DROP, True): "voltage_drop_v",
    (Quantity.CURRENT, False): "current_below_a",
    (Quantity.CURRENT, True): "current_above_a",
    (Quantity.TEMPERATURE, False): "temperature_below_c",
    (Quantity.TEMPERATURE, True): "temperature_above_c",
}


def plan(program: Program, p: WrittenParameters) -> Plan[None]:
    sequence, steps = StepSequence(program, p), _Steps(program, p)
    steps.refuse_what_cannot_run(sequence)
    steps.last = yield from rest(
        1, tags={NUMBER_TAG: 0}
    )  # shows the voltage, from which a first hold takes its direction
    walk, number = sequence.walk(), 0
    asked = next(walk, None)
    while asked is not None:
        answer: Mapping[str, float] | bool
        if isinstance(asked, CloseCall):
            answer = asked.met
        else:
            number += 1
            answer = _figures((yield from steps.run(asked, {NUMBER_TAG: number, LINE_TAG: asked.sentence.line})))
        asked = send(walk, answer)
    yield from rest(1, tags={NUMBER_TAG: 0})  # shows that the last step has ended


def _figures(outcome: Outcome) -> dict[str, float]:
    figures = {key: nan if (value := getattr(outcome, key)) is None else value for key in FIGURES}
    return figures | {"": float(outcome.answers.get(READING_KEY, nan))}


class _Steps:
    def __init__(self, program: Program, p: WrittenParameters) -> None:
        self._program, self._p = program, p
        self._ratings: Ratings = p.ratings()
        self._floor_v = (self._ratings.min_voltage_v or 0) * self._ratings.cells
        self.last = Outcome(ended_by=EndedBy.TIME, duration_s=0)
        self._last_setpoint = OPEN_CIRCUIT
        self._profiles: dict[str, tuple[Pulse, ...]] = {}
        self._removed_ah: float | None = None  # since the last charge by the maker's method

    def refuse_what_cannot_run(self, sequence: StepSequence) -> None:
        """Before the first step, not after days of testing."""
        sequence.most_steps()
        for instruction in sequence.known_instructions():
            self._keep_to_the_ratings(instruction)
            if instruction.sentence.action is Action.METHOD:
                stages_of(self._ratings)

    def run(self, instruction: Instruction, tags: Mapping[str, int]) -> Plan[Outcome]:
        sentence, setpoint = instruction.sentence, OPEN_CIRCUIT
        self._keep_to_the_ratings(instruction)
        if sentence.action is Action.METHOD:
            outcome = yield from charge(
                self._ratings,
                removed_ah=self._removed_ah and max(self._removed_ah, 0.05 * self._p.scale_ah),
                tags=tags,
                chamber_c=instruction.chamber_c,
                sample_period_s=instruction.period_s or 30.0,
            )
            self._removed_ah = 1e-9
        else:
            step = self._step(instruction, tags)
            outcome, setpoint = (yield step), step.setpoint if isinstance(step, Hold) else OPEN_CIRCUIT
            if self._removed_ah is not None:
                self._removed_ah = max(self._removed_ah + outcome.net_discharge_ah, 1e-9)
        self.last, self._last_setpoint = outcome, setpoint
        return outcome

    def _step(self, instruction: Instruction, tags: Mapping[str, int]) -> Step:
        sentence, chamber_c = instruction.sentence, instruction.chamber_c
        if sentence.action is Action.ASK:
            entry = Entry(READING_KEY, sentence.subject, sentence.unit, example=1.0)
            entries = (entry,) if sentence.name else ()
            return Ask(text=sentence.subject, label=Label("rest", tags), entries=entries, chamber_c=chamber_c)
        direction = self._direction(instruction)
        common: dict[str, Any] = {
            "text": sentence.text,
            "duration_s": instruction.time_limit_s,
            "timeout_is_fault": instruction.duration_s is None,
            "chamber_c": chamber_c,
            "until": self._until(instruction, direction),
        }
        if sentence.action is Action.PROFILE:
            pulses = self._pulses(sentence.subject)
            period_s = instruction.period_s or 1.0
            return Profile(label=Label("profile", tags), pulses=pulses, sample_period_s=period_s, **common)
        if sentence.action is Action.WAIT:
            assert chamber_c is not None
            aim_k = _AIM * self._program.tolerances["temperature"]
            common["until"] = Until(temperature_within_c=(chamber_c - aim_k, chamber_c + aim_k))
        resting = sentence.mode is Mode.REST
        usual_s = min(max(instruction.time_limit_s // 300, 1.0), MINUTE_S if resting else 10.0)
        return Hold(
            label=Label("rest" if resting else "charge" if direction > 0 else "discharge", tags),
            setpoint=self._setpoint(instruction, direction),
            sample_period_s=instruction.period_s or usual_s,
            interruption=Interruption.GOES_ON if resting else Interruption.RESUMES,
            **common,
        )

    def _pulses(self, name: str) -> tuple[Pulse, ...]:
        if name not in self._profiles:  # thousands of rows, followed in thousands of cycles
            table = self._program.profiles[name]
            self._profiles[name] = tuple(Pulse(s, self._within_limits(table.mode, level)) for s, level in table.rows)
        return self._profiles[name]

    def _direction(self, instruction: Instruction) -> int:
        sentence, last = instruction.sentence, self.last
        if sentence.action is Action.PROFILE:
            return 1 if sum(s * level for s, level in self._program.profiles[sentence.subject].rows) > 0 else -1
        if sentence.direction or sentence.mode is not Mode.VOLTAGE:
            return sentence.direction
        # A hold goes on in the direction of the step that brought the battery to its voltage.
        arrived = self._last_setpoint.mode is not Mode.REST and abs(last.end_voltage_v / instruction.level - 1) < 0.02
        return 1 if (last.end_current_a if arrived else instruction.level - last.end_voltage_v) >= 0 else -1

    def _setpoint(self, instruction: Instruction, direction: int) -> Setpoint:
        mode = instruction.sentence.mode
        if mode is Mode.VOLTAGE:
            before, rated_a = self._last_setpoint, self._p.model_value(_RATED_CURRENTS[direction]) or inf
            limit_a = self._p.scale_ah
            if before.mode is not Mode.REST and self.last.end_current_a * direction > 0:
                limit_a = abs(
                    before.value if before.mode is Mode.CURRENT else before.current_limit_a or self.last.end_current_a
                )
            return Setpoint(mode, instruction.level, current_limit_a=direction * min(limit_a, rated_a))
        setpoint = self._within_limits(mode, instruction.level)
        stops_itself = any(end.quantity is Quantity.VOLTAGE and not end.rising for end in instruction.ends)
        return replace(setpoint, voltage_floor_v=None) if stops_itself else setpoint

    def _within_limits(self, mode: Mode, level: float) -> Setpoint:
        """The rig holds the maker's voltage limit rather than pass it, whatever the text says."""
        if not level:
            return OPEN_CIRCUIT
        if level > 0:
            return Setpoint(mode, level, voltage_ceiling_v=ceiling_v(self._ratings) * self._ratings.cells)
        return Setpoint(mode, level, voltage_floor_v=self._floor_v or None)

    def _until(self, instruction: Instruction, direction: int) -> Until:
        fields: dict[str, Any] = {}
        for end in instruction.ends:
            value, flow = end.value, "charged" if direction > 0 else "discharged"
            key = {Quantity.CHARGE: f"{flow}_ah", Quantity.ENERGY: f"{flow}_wh"}.get(end.quantity)
            key = key or _UNTIL_FIELDS[end.quantity, end.rising]
            if key == "voltage_above_v" and instruction.sentence.mode is not Mode.REST and direction > 0:
                value = min(value, _HAIR * ceiling_v(self._ratings) * self._ratings.cells)
            if key == "voltage_below_v" and instruction.sentence.action is Action.PROFILE:
                value = max(value, self._floor_v / _HAIR)
            fields[key] = (min if end.rising else max)(value, fields.get(key, value))
        return Until(**fields)

    def _keep_to_the_ratings(self, instruction: Instruction) -> None:
        sentence, ratings = instruction.sentence, self._ratings
        if instruction.time_limit_s > LONGEST_LOAD_S and (
            sentence.mode is not Mode.REST or sentence.action is Action.PROFILE
        ):
            raise TextError(sentence.line, "a step with current may last at most 7 days. Put it in a Repeat.")
        voltages_v = [instruction.level / ratings.cells] if sentence.mode is Mode.VOLTAGE else []
        for end in instruction.ends:
            if end.quantity in (Quantity.VOLTAGE, Quantity.CELL_VOLTAGE):
                voltages_v.append(end.value / (ratings.cells if end.quantity is Quantity.VOLTAGE else 1))
        may_charge = sentence.direction > 0 or sentence.mode is Mode.VOLTAGE
        low_v, high_v = ratings.min_voltage_v, ceiling_v(ratings) if may_charge else ratings.max_voltage_v
        for voltage_v in voltages_v:
            if not within(voltage_v, low_v, high_v):
                side = (
                    f"above the battery's highest, {high_v:g} V"
                    if voltage_v > (high_v or inf)
                    else f"below the battery's lowest, {low_v:g} V"
                )
                raise TextError(sentence.line, f"{voltage_v:.4g} V per cell is {side}.")
