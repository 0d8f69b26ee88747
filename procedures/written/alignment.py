"""Finds each step of a text in a recording, one after the other: by its label, or else by what was measured."""

from dataclasses import replace
from itertools import groupby, takewhile
from math import nan

import numpy as np

from procedures.history import CHARGE, REST, History, Stretch
from procedures.history.phases import LONGEST_PAUSE_S
from procedures.presentation import format_duration
from procedures.steps import Mode
from procedures.written.adherence import Rules, ending_of, level_errors
from procedures.written.plan import LINE_TAG, NUMBER_TAG, READING_KEY
from procedures.written.program import Action, Program, Quantity, Repeat, Sentence, statements_in
from procedures.written.recorded_step import RecordedStep
from procedures.written.sequence import Instruction, StepSequence

_CHANGEOVER_S = 10.0  # a cycler may take this long from one step to the next
_DYING_AWAY_S = 0.5  # and a row this soon after a step's end may still show its current
_NEAR_ITS_END = 0.03  # a step that starts this close to its final voltage may end before its first row
_MOST_EMPTY_STEPS = 20
_KINDS = {1: "a charge", 0: "a rest", -1: "a discharge"}


class Departure(Exception):
    """The recording no longer follows the text, so no later step can be found."""

    def __init__(self, sentence: Sentence, measured: str, at_s: float) -> None:
        super().__init__(measured)
        self.sentence, self.at_s = sentence, at_s


def _lines_of(loop: Repeat) -> set[int]:
    return {each.line for each in statements_in(loop.body) if isinstance(each, Sentence)}


class ByLabels:
    """A plan numbers its steps, so their edges are known. What happened in them is judged like any file."""

    def __init__(self, history: History, program: Program) -> None:
        self._history, self._program, self._place = history, program, 0
        numbered = [step for step in history.steps() if step.tags.get(NUMBER_TAG)]
        self._steps = [list(own) for _, own in groupby(numbered, lambda step: step.tags[NUMBER_TAG])]

    @staticmethod
    def can_read(history: History) -> bool:
        return any(NUMBER_TAG in label.tags for label in history.recording.labels.values())

    def find(self, instruction: Instruction) -> RecordedStep | None:
        if self._place == len(self._steps):
            return None
        parts, self._place = self._steps[self._place], self._place + 1
        whole = replace(parts[0].through(parts[-1]), resumes=tuple(at for part in parts for at in part.resumes))
        step = RecordedStep.of_rows(
            whole, whole.first_row, whole.stop_row, whole.start_s, rests=instruction.sentence.rests
        )
        waits = whole.labels[-1].interrupted and self._place == len(self._steps)
        return replace(step, is_open=whole.is_open or waits, reading=whole.tags.get(READING_KEY))

    def loop_goes_on(self, loop: Repeat) -> bool | None:
        if self._place == len(self._steps):
            return False if self._has_ended() else None
        if self._steps[self._place][0].tags[LINE_TAG] not in _lines_of(loop):
            return False
        # The next pass of a loop that holds nothing but this one looks the same.
        others = (each for each in statements_in(self._program.body) if isinstance(each, Repeat) and each is not loop)
        return None if any(_lines_of(each) == _lines_of(loop) for each in others) else True

    def finish(self, last: Sentence) -> None:
        if self._place < len(self._steps):
            at_s = self._steps[self._place][0].start_s
            raise Departure(last, f"{len(self._steps) - self._place} more steps follow the text's last", at_s)

    def _has_ended(self) -> bool:
        labels = self._history.recording.labels
        return labels[max(labels)].tags.get(NUMBER_TAG) == 0


class ByMeasurements:
    """Each step ends where its own end condition does, or at a change of step close to that."""

    def __init__(self, history: History, rules: Rules, sequence: StepSequence) -> None:
        self._sequence = sequence
        self._history, self._rules, self._segments = history, rules, history.segments
        self._row, self._time_s = 0, float(self._segments.start_s[0]) if len(self._segments) else 0.0
        self._last: Instruction | None = None
        self._may_wait = True  # no time is set for the rest that goes on here
        self._spare_s = 0.0  # the tolerances of the rests just before, whose edges nothing shows
        self._ran_on = False  # the last step has met its end, but its current still flows
        self._empty_steps = 0
        self._turns = np.append(np.flatnonzero(np.diff(self._segments.direction)) + 1, len(self._segments))
        self._loads = np.flatnonzero(self._segments.direction != REST)

    def find(self, instruction: Instruction) -> RecordedStep | None:
        if self._row >= len(self._history.recording):
            return None
        step = self._rest(instruction) if instruction.sentence.rests else self._load(instruction)
        self._empty_steps = 0 if step is None or step.duration_s else self._empty_steps + 1
        if self._empty_steps > _MOST_EMPTY_STEPS:
            raise Departure(instruction.sentence, f"{self._empty_steps} steps in a row left no trace", self._time_s)
        self._last = instruction
        return step

    def loop_goes_on(self, loop: Repeat) -> bool | None:
        """Only further current tells, where no step follows the loop. A file that ends here may have been cut."""
        is_last = self._rules.program.sentences[-1].line in _lines_of(loop)
        return True if is_last and self._next_load() is not None else None

    def finish(self, last: Sentence) -> None:
        self._refuse_overrun()
        if (place := self._next_load()) is not None:
            measured = f"{self._described(place)} follows the text's last step. Set to_s if that is another test"
            raise Departure(last, measured, float(self._segments.start_s[place]))

    @property
    def _place(self) -> int:
        return int(np.searchsorted(self._segments.stop_row, np.int32(self._row), side="right"))

    def _next_load(self) -> int | None:
        index = int(np.searchsorted(self._loads, self._place))
        return int(self._loads[index]) if index < len(self._loads) else None

    def _start_of(self, place: int) -> float:
        return max(self._time_s, float(self._segments.start_s[place]))

    def _described(self, place: int) -> str:
        return f"{_KINDS[int(self._segments.direction[place])]} at {abs(self._segments.mean_current_a[place]):.4g} A"

    def _voltage_before(self) -> float:
        before = self._history.recording.rows(self._row - 1, self._row).voltage_v
        return float(before[0]) if len(before) else nan

    def _refuse_overrun(self) -> None:
        if self._ran_on and self._last:
            raise Departure(self._last.sentence, "the step goes on past its end", self._time_s)

    def _rows(
        self, place: int, stop: int, instruction: Instruction, start_s: float, resumes: tuple[int, ...] = ()
    ) -> RecordedStep:
        """From here to the segment `stop`, but not far beyond the step's time."""
        stretch, recording = Stretch(self._history.phases, place, stop, resumes=resumes), self._history.recording
        first_row, stop_row = max(self._row, stretch.first_row), stretch.stop_row
        if instruction.duration_s and not (resumes or stretch.segments.after_pause[1:].any()):
            latest_s = start_s + instruction.duration_s * (1 + self._rules.share("time"))
            stop_row = min(stop_row, max(recording.row_after(latest_s), first_row) + 3)
        return RecordedStep.of_rows(stretch, first_row, stop_row, start_s, rests=instruction.sentence.rests)

    def _rest(self, instruction: Instruction) -> RecordedStep:
        self._refuse_overrun()
        place, load, start_s = self._place, self._next_load(), self._time_s
        stop = len(self._segments) if load is None else load
        end_s = self._history.recording.end_s if load is None else self._start_of(load)
        set_s, has_no_time = instruction.duration_s, instruction.sentence.action is not Action.HOLD
        if set_s and self._may_wait and not instruction.ends:  # the wait before it takes what is over
            later = self._sequence.rests_after(instruction.sentence)
            if self._last or all(each.duration_s for each in later):  # at the opening, a later wait takes it
                start_s = max(start_s, end_s - set_s - sum(each.duration_s or 0 for each in later if not each.ends))
            self._row = max(
                self._row, self._history.recording.row_after(start_s + 1e-6) if start_s > self._time_s else 0
            )
            place = min(self._place, stop)
        step = RecordedStep.without_rows(start_s, 0.0, self._voltage_before())
        if place < stop:
            step = self._rows(place, stop, instruction, start_s)
        if has_no_time:  # it may last the whole rest, of which a later step takes the end
            self._may_wait = True
            return replace(
                step, end_s=end_s, duration_s=end_s - start_s, is_open=load is None and not len(step.samples)
            )
        whole_s, count = end_s - start_s, self._end_row(step, instruction, complete=False)
        slack_s = self._rules.time_tolerance_s(set_s, step) if set_s else 0.0
        ends_here = bool(set_s) and abs(whole_s - (set_s or 0)) <= slack_s + self._spare_s
        if ends_here and not (count and step.elapsed_s[count - 1] < whole_s - slack_s - self._spare_s):
            step = replace(step, end_s=end_s, duration_s=whole_s, spare_s=self._spare_s)
        elif set_s and whole_s > set_s and not (count and instruction.ends and step.elapsed_s[count - 1] < set_s):
            step = step.first_rows(int(np.searchsorted(step.elapsed_s, set_s + 1e-3)))
            step = replace(step, end_s=start_s + set_s, duration_s=set_s)
        elif count:
            step = step.first_rows(count)
        else:
            step = replace(step, end_s=end_s, duration_s=whole_s, is_open=load is None)
        self._spare_s += slack_s
        self._may_wait = self._may_wait or bool(step.end_s < end_s and instruction.ends and not count)
        self._row, self._time_s = self._row + len(step.samples), step.end_s
        return step

    def _load(self, instruction: Instruction) -> RecordedStep | None:
        sentence, place = instruction.sentence, self._next_load()
        direction = None if place is None else int(self._segments.direction[place])
        lead_s = self._leading_rest_s(instruction)
        waited_s = 0.0 if place is None else self._start_of(place) - self._time_s - lead_s
        waited_too_long = not self._may_wait and waited_s > max(_CHANGEOVER_S, self._spare_s)
        fits = place is not None and sentence.direction in (0, direction)
        if (not fits or waited_too_long) and self._may_be_empty(instruction):
            return RecordedStep.without_rows(self._time_s, 0.0, self._voltage_before())
        if place is None:
            return None
        if not fits:
            self._refuse_overrun()
            hint = "" if self._last else ". Set from_s if the test begins later"
            raise Departure(sentence, f"the recording has {self._described(place)} here{hint}", self._start_of(place))
        if waited_too_long and self._last:
            more = "the rest goes on for" if self._last.sentence.rests else "it is followed by a rest of"
            raise Departure(
                self._last.sentence, f"{more} {format_duration(waited_s)} that the text lacks", self._time_s
            )
        start_s, stop = self._start_of(place) - lead_s, self._stop_of(place, instruction)
        if lead_s:
            self._row = self._history.recording.row_after(start_s)  # the rest before may have taken these rows
            place = self._place
        self._row = max(self._row, int(self._segments.first_row[place]))
        resumes: tuple[int, ...] = ()
        while True:
            step = self._rows(place, stop, instruction, start_s, resumes)
            reaches_stop = step.end_s >= self._segments.end_s[stop - 1] - 1e-6
            count: int | None = len(step.samples)
            if sentence.action is not Action.METHOD:
                count = self._end_row(step, instruction, complete=reaches_stop, cut=stop == len(self._segments))
            if count is not None or sentence.action is not Action.HOLD or (again := self._resumes_at(stop)) is None:
                break
            resumes, stop = (*resumes, again), self._stop_of(again, instruction)
        is_open = count is None or (sentence.action is Action.METHOD)
        step = replace(step, is_open=is_open and reaches_stop and stop == len(self._segments))
        step = step if count is None or count == len(step.samples) else step.first_rows(count)
        self._row = self._history.recording.row_after(step.end_s) if resumes else self._row + len(step.samples)
        self._time_s = step.end_s
        self._may_wait, self._spare_s = False, 0.0
        self._ran_on = self._row < self._segments.stop_row[stop - 1] and self._flows_on(sentence)
        if self._ran_on and self._segments.end_s[stop - 1] - step.end_s <= _DYING_AWAY_S:
            self._row, self._ran_on = int(self._segments.stop_row[stop - 1]), False
        return step

    def _resumes_at(self, stop: int) -> int | None:
        """The segment in which the same current flows again, if what follows `stop` is only a pause."""
        segments, index = self._segments, int(np.searchsorted(self._loads, stop))
        if index == len(self._loads) or (again := int(self._loads[index])) == stop:
            return None
        same = abs(segments.mean_current_a[again] / segments.mean_current_a[stop - 1] - 1) < 0.1
        return again if same and segments.start_s[again] - segments.end_s[stop - 1] <= LONGEST_PAUSE_S else None

    def _flows_on(self, sentence: Sentence) -> bool:
        """Whether the current of the last row goes on in the next."""
        place = self._place
        same_segment = self._row > self._segments.first_row[place]
        turned = not same_segment and self._segments.direction[place] != self._segments.direction[place - 1]
        return bool(self._segments.direction[place] != REST and not turned and sentence.action is not Action.PROFILE)

    def _leading_rest_s(self, instruction: Instruction) -> float:
        if instruction.sentence.action is not Action.PROFILE:
            return 0.0
        rows = self._rules.program.profiles[instruction.sentence.subject].rows
        return sum(seconds for seconds, _ in takewhile(lambda row: not row[1], rows))

    def _stop_of(self, place: int, instruction: Instruction) -> int:
        """The segment before which the step must have ended."""
        sentence, segments = instruction.sentence, self._segments
        stop = int(self._turns[np.searchsorted(self._turns, place, side="right")])
        if sentence.action is Action.PROFILE:
            latest_s = segments.start_s[place] + 1.1 * instruction.time_limit_s + LONGEST_PAUSE_S
            return max(int(np.searchsorted(segments.start_s, latest_s)), place + 1)
        # A pulsed charge has short rests, and a held voltage's current may die away to what looks like a rest.
        fades = sentence.mode is Mode.VOLTAGE and not any(end.quantity is Quantity.CURRENT for end in instruction.ends)
        while stop < len(segments) and segments.direction[stop] == REST and (fades or sentence.action is Action.METHOD):
            after = int(self._turns[np.searchsorted(self._turns, stop, side="right")])
            if fades:
                return after
            pause_s = segments.end_s[after - 1] - segments.start_s[stop]
            if after == len(segments) or segments.direction[after] != CHARGE or pause_s > LONGEST_PAUSE_S / 2:
                break
            stop = int(self._turns[np.searchsorted(self._turns, after, side="right")])
        return stop

    def _end_row(
        self, step: RecordedStep, instruction: Instruction, *, complete: bool, cut: bool = False
    ) -> int | None:
        """How many rows the step has, or None if it never ends as it should.

        With `complete`, no later row is its. With `cut`, the file ends under this load, which shows no end by itself.
        """
        if not len(step.samples):
            return None
        ending = ending_of(step, instruction, self._rules)
        may_end = np.append(step.opens[1:], complete and (not cut or ending.near[-1]))
        if not instruction.sentence.rests and instruction.sentence.action is Action.HOLD:
            error, allowed = level_errors(step, instruction, self._rules)
            held = np.abs(error) <= allowed
            if not held[0] and ending.near[0] and self._may_be_empty(instruction) and not may_end[0]:
                return 0  # the next step began at once
            if len(leaves := np.flatnonzero(held[:-1] & ~held[1:] & ending.fits[:-1])):
                may_end[leaves[0]], may_end[leaves[0] + 1 :] = True, False
        # Of the changes of step or level that fit, the one nearest to where the condition was met.
        fitting = np.flatnonzero(may_end & ending.fits)
        first_met = int(ending.met.argmax()) if ending.met.any() else len(ending.met)
        if len(fitting):
            distance_s = np.abs(step.elapsed_s[fitting] - step.elapsed_s[min(first_met, len(ending.met) - 1)])
            return int(fitting[distance_s.argmin() if ending.met.any() and not ending.unseen else 0]) + 1
        return first_met + 1 if ending.met.any() else None

    def _may_be_empty(self, instruction: Instruction) -> bool:
        """Whether an end condition held, or all but held, before the step began."""
        voltage_v, before = self._voltage_before(), self._history.recording.rows(self._row - 1, self._row)
        if not len(before):
            before = self._history.recording.rows(0, 1)
            voltage_v = float(before.voltage_v[0])
        near = _NEAR_ITS_END
        if instruction.sentence.mode is Mode.CURRENT:  # a small current moves the voltage less when it is switched on
            near = min(near, self._rules.share("voltage") + near * abs(instruction.level) / self._sequence.capacity_ah)
        for end in instruction.ends:
            if end.quantity is Quantity.VOLTAGE and (voltage_v / end.value - 1) * (1 if end.rising else -1) > -near:
                return True
            held = instruction.sentence.mode is Mode.VOLTAGE and end.quantity is Quantity.CURRENT and not end.rising
            if held and abs(voltage_v / instruction.level - 1) <= self._rules.share("voltage"):
                return bool(abs(before.current_a[0]) <= end.value * 1.1)
        return False
