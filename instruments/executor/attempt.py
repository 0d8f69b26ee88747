"""One attempt at one step, from its first set-point to its end or its interruption."""

from collections.abc import Mapping
from math import inf, isfinite

from instruments.executor.conditions import Conditions
from instruments.executor.guarded_rig import LATE_S, READING_PERIOD_S, GuardedRig
from instruments.executor.host import Level
from instruments.executor.progress import Progress
from instruments.safety import Trip
from procedures.recording import Tag
from procedures.steps import HOUR_S, OPEN_CIRCUIT, Ask, EndedBy, Hold, Mode, Outcome, Profile, Setpoint, Step, Until

_INSTANT_S = 1e-4
_SHORTEST_INTERVAL_S = 0.05
_RESISTOR_STEP = 0.002


class Attempt:
    def __init__(self, guarded: GuardedRig, step: Step, progress: Progress, due_s: float) -> None:
        self._guarded, self._ledger, self._step, self._progress = guarded, guarded.ledger, step, progress
        self._due_s: float | None = due_s  # of the first set-point; None once that is applied
        self._origin_s = 0.0  # the test time at which `elapsed_s` was, or would have been, zero
        self._store_at_s = 0.0
        self._limit_s = progress.limit_from_s + step.duration_s
        until = Until() if isinstance(step, Ask) else step.until
        self._heeds_bms, self._is_profile = until.bms_stop, isinstance(step, Profile)
        min_duration_s = step.min_duration_s if isinstance(step, Hold) else 0.0
        self._until = Conditions(
            until, guarded.guard.collapsed, min_duration_s=min_duration_s, must_end=step.timeout_is_fault
        )
        self._finish: Conditions | None = None
        if isinstance(step, Profile) and step.finish_repeat_after != Until():
            self._finish = Conditions(step.finish_repeat_after, guarded.guard.collapsed)
            self._heeds_bms |= step.finish_repeat_after.bms_stop
        self._answers: dict[str, Tag] = {}
        self._refused: Mapping[str, Tag] | None = None

    def run(self) -> Outcome:
        step, progress = self._step, self._progress
        if isinstance(step, Profile):
            ended_by = self._repeat(step)
        else:
            setpoint = step.setpoint if isinstance(step, Hold) else OPEN_CIRCUIT
            if setpoint.mode is Mode.REST:  # even a rest that ran out during an interruption ends on a sample
                self._limit_s = max(self._limit_s, progress.elapsed_s + (READING_PERIOD_S if progress.elapsed_s else 0))
            ended_by = self._dwell(setpoint, 0.0, self._limit_s)
        if ended_by is None and step.timeout_is_fault:
            progress.limit_from_s = progress.elapsed_s
            waited = "Nobody answered" if isinstance(step, Ask) else "No end condition was met"
            raise Trip(f"{waited} within the time limit of {step.duration_s / HOUR_S:.4g} h: {step.text}")
        return progress.outcome(ended_by or EndedBy.TIME, self._answers)

    def _repeat(self, step: Profile) -> EndedBy | None:
        progress = self._progress
        if sum(pulse.duration_s for pulse in step.pulses) <= 0:
            raise ValueError(f"A profile has no length: {step.text}")
        while step.repeats is None or progress.repeats < step.repeats:
            pulse = step.pulses[progress.pulse]
            end_s = progress.pulse_from_s + pulse.duration_s
            ended_by = self._dwell(pulse.setpoint, progress.pulse_from_s, min(end_s, self._limit_s))
            last = progress.pulse == len(step.pulses) - 1
            while last and not ended_by and self._too_hot(step) and progress.elapsed_s < self._limit_s - _INSTANT_S:
                before_s = progress.elapsed_s
                ended_by = self._dwell(pulse.setpoint, before_s, min(before_s + READING_PERIOD_S, self._limit_s))
                progress.cooling_s += progress.elapsed_s - before_s
                end_s = progress.elapsed_s
            if ended_by or progress.elapsed_s < end_s - _INSTANT_S:
                return ended_by
            # Small delays are made up for, so that months of pulses do not drift; after a long one, none is skipped.
            progress.pulse_from_s = end_s if progress.elapsed_s - end_s < LATE_S else progress.elapsed_s
            progress.pulse = 0 if last else progress.pulse + 1
            progress.repeats += last
            if last and progress.finishing:
                return EndedBy(progress.finishing)
        return EndedBy.REPEATS

    def _too_hot(self, step: Profile) -> bool:
        hottest_c = max(self._progress.end_temperatures_c, default=-inf)
        return step.cool_below_c is not None and hottest_c >= step.cool_below_c

    def _switch(self, setpoint: Setpoint, from_s: float) -> None:
        guarded, ledger = self._guarded, self._ledger
        guarded.apply(setpoint)
        now_s = guarded.now_s()
        if self._due_s is None:
            guarded.note_lateness(now_s - self._origin_s - from_s)
            return
        # A step's time counts from when its set-point took effect, so that a pulse gets its full length.
        assert ledger.attempt
        guarded.note_lateness(now_s - self._due_s)
        ledger.attempt["start_s"] = ledger.time_s = now_s
        self._due_s, self._origin_s = None, now_s - self._progress.elapsed_s
        self._store_at_s = now_s + self._step.sample_period_s

    def _dwell(self, setpoint: Setpoint, from_s: float, to_s: float) -> EndedBy | None:
        """Hold a set-point over this span of the step's time, or return what ended it sooner."""
        guarded, ledger, progress, until, finish = (
            self._guarded,
            self._ledger,
            self._progress,
            self._until,
            self._finish,
        )
        if progress.elapsed_s >= to_s - _INSTANT_S:
            return None
        self._switch(setpoint.at_voltage(guarded.reading.voltage_v), from_s)
        is_resistor = setpoint.mode is Mode.RESISTANCE
        virtual, period_s, powered = guarded.virtual, self._step.sample_period_s, setpoint.mode is not Mode.REST
        ask = self._step if isinstance(self._step, Ask) else None
        if ask:
            guarded.poll_answer()
        start_s = due_s = time_s = ledger.time_s
        end_s = self._origin_s + to_s
        continuous = False
        while True:
            due_s = (due_s if time_s - due_s < READING_PERIOD_S else time_s) + READING_PERIOD_S
            if continuous:
                if virtual and self._store_at_s > due_s and not (ask or is_resistor):
                    due_s = min(time_s + virtual.stride_s, self._store_at_s)
                if until.counts and time_s + (left_s := until.seconds_to_count(progress)) < due_s:
                    due_s = time_s + max(left_s, _SHORTEST_INTERVAL_S)
            if time_s + _INSTANT_S < self._store_at_s < due_s:
                due_s = self._store_at_s
            if due_s > end_s - _SHORTEST_INTERVAL_S:
                due_s = end_s

            before_s, before = time_s, guarded.reading
            reading = guarded.read_at(due_s, progress.elapsed_s if powered else 0.0)
            time_s = ledger.time_s
            interval_s = time_s - before_s
            voltage_v, current_a = reading.voltage_v, reading.current_a
            if voltage_v < until.floor_v and continuous:
                share = (progress.end_voltage_v - until.floor_v) / (progress.end_voltage_v - voltage_v)
                crossing_a = progress.end_current_a + share * (current_a - progress.end_current_a)
                progress.add(interval_s * share, until.floor_v, crossing_a, True)
            else:
                progress.add(interval_s, voltage_v, current_a, continuous)
            if reading.probes_c != progress.end_temperatures_c:
                progress.add_temperatures(reading.probes_c)

            ended_by = self._answered(ask) if ask else until.met(reading, progress, time_s - start_s)
            in_charge_pulse = ended_by is EndedBy.BMS and self._is_profile and guarded.setpoint.value > 0
            if in_charge_pulse and (refusal := guarded.guard.stop_refusal()):
                ledger.keep(time_s, reading)  # in a profile's charge pulse, it means "too full" and not "empty"
                raise Trip(refusal)
            if ended_by:
                if continuous:
                    ledger.keep(before_s, before)
                ledger.keep(time_s, reading)
                return ended_by
            if finish and not progress.finishing and (met := finish.met(reading, progress, time_s - start_s)):
                progress.finishing = met.value
            if reading.bms_stop and not self._heeds_bms and (refusal := guarded.guard.stop_refusal()):
                ledger.keep(time_s, reading)
                raise Trip(refusal)
            over = time_s >= end_s - _INSTANT_S
            if time_s >= self._store_at_s - _INSTANT_S:
                self._store_at_s += period_s
                if self._store_at_s <= time_s:  # behind: skip what was missed, and stay on the grid
                    self._store_at_s += period_s * ((time_s - self._store_at_s) // period_s + 1)
                ledger.keep(time_s, reading)
            elif over or not continuous:
                ledger.keep(time_s, reading)
            if over:
                return None
            if is_resistor:
                self._follow_voltage(setpoint.at_voltage(voltage_v))
            continuous = True

    def _follow_voltage(self, wanted: Setpoint) -> None:
        """Only for a change beyond noise, since each new set-point restarts the watch on a frozen voltage."""
        if abs(wanted.value - self._guarded.setpoint.value) > _RESISTOR_STEP * abs(wanted.value):
            self._guarded.apply(wanted)

    def _answered(self, ask: Ask) -> EndedBy | None:
        given = self._guarded.answer
        if given is None or given == self._refused:
            return None
        answers: dict[str, Tag] = {}
        for entry in ask.entries:
            value = given.get(entry.key)
            low, high = (
                (-inf if entry.minimum is None else entry.minimum),
                (inf if entry.maximum is None else entry.maximum),
            )
            if not (isinstance(value, int | float) and isfinite(value) and low <= value <= high):
                self._refused = dict(given)
                self._ledger.tell(Level.WARNING, "answer-refused", f"{entry.name} cannot be {value!r}.")
                return None
            answers[entry.key] = value
        self._answers = answers | {"confirmed": True}
        return EndedBy.ANSWER
