"""Goes through a text and a recording side by side, and keeps the checks and figures of each step."""

from dataclasses import dataclass, field, replace
from math import nan

import numpy as np

from procedures.checks import Check, Status
from procedures.evaluation import Span
from procedures.history import History
from procedures.judging import condition
from procedures.recording import Recording
from procedures.steps import HOUR_S, Mode
from procedures.written.adherence import Rules
from procedures.written.alignment import ByLabels, ByMeasurements, Departure
from procedures.written.parameters import WrittenParameters
from procedures.written.program import Action, Program, Quantity, Sentence
from procedures.written.recorded_step import RecordedStep
from procedures.written.sequence import CloseCall, Instruction, StepSequence, send
from procedures.written.step_checks import about, clause_of, step_checks
from procedures.written.words import TextError

_CHAMBER_FOLLOWS_S = 2 * HOUR_S
_SLOPE_SHARE = 0.005  # of the final voltage: the stretch of curve that gives the slope at the cut-off
_WORST_FIRST = (Status.VIOLATED, Status.UNVERIFIED, Status.MET)


@dataclass(frozen=True)
class NamedStep:
    """One time that a named step ran."""

    sentence: Sentence
    span: Span
    figures: dict[str, float]
    before_v: float
    peak_a: float
    share_per_v: float  # how much more it would give for a final voltage that is a volt further; 0 if none ended it
    ends_on_time: bool


@dataclass
class _Tally:
    """The worst of a check that is made each time that a step runs."""

    check: Check
    worst_at: int = 1
    worst_count: int = 1
    count: int = 1

    def add(self, check: Check) -> None:
        self.count += 1
        if _WORST_FIRST.index(check.status) < _WORST_FIRST.index(self.check.status):
            self.check, self.worst_at, self.worst_count = check, self.count, 0
        self.worst_count += check.status is self.check.status

    def folded(self) -> Check:
        check, times = self.check, f"{self.check.status} in {self.worst_count} of {self.count}"
        if self.count == 1:
            return check
        return replace(check, measured=f"pass {self.worst_at}: {check.measured} ({times})")


@dataclass
class Followed:
    sequence: StepSequence
    named: list[NamedStep] = field(default_factory=list)
    waits_at: Sentence | None = None  # the step in which the recording ends
    complete: bool = False
    _tallies: dict[tuple[str, str], _Tally] = field(default_factory=dict)

    @property
    def checks(self) -> list[Check]:
        return [tally.folded() for tally in self._tallies.values()]

    def keep(self, check: Check) -> None:
        if tally := self._tallies.get((check.clause, check.text)):
            tally.add(check)
        else:
            self._tallies[check.clause, check.text] = _Tally(check)


def history_for(recording: Recording, program: Program, p: WrittenParameters) -> History:
    """A text may ask for currents that would otherwise pass for a sensor's offset."""
    known = StepSequence(program, p).known_instructions()
    currents_a = [abs(each.level) for each in known if each.sentence.mode is Mode.CURRENT]
    currents_a += [end.value for each in known for end in each.ends if end.quantity is Quantity.CURRENT]
    scale_ah = min([p.scale_ah, *(50 * current_a for current_a in currents_a)])
    return History(recording, scale_ah, from_s=p.from_s, to_s=p.to_s)


def follow(history: History, program: Program, p: WrittenParameters) -> Followed:
    followed = Followed(StepSequence(program, p))
    try:
        _follow(followed, history, program, p)
    except Departure as departure:
        names = about(departure.sentence, "The recording follows the text at")
        followed.keep(condition(*names, False, measured=str(departure), at_s=departure.at_s))
    except TextError as fault:  # a value that comes from an earlier step
        followed.keep(condition(clause_of(fault.line), "The step can be worked out", None, measured=fault.reason))
    followed.sequence.figures.unfinished = not followed.complete
    return followed


def _follow(followed: Followed, history: History, program: Program, p: WrittenParameters) -> None:
    rules, ratings, labelled = Rules(program, history.phases.capacity_ah), p.ratings(), ByLabels.can_read(history)
    steps = ByLabels(history, program) if labelled else ByMeasurements(history, rules, followed.sequence)
    walk, chamber_c, settled_from_s, last = followed.sequence.walk(), None, 0.0, program.sentences[0]
    asked, has_waited = next(walk, None), False
    while asked is not None:
        if isinstance(asked, CloseCall):
            goes_on = steps.loop_goes_on(asked.loop)
            asked = send(walk, asked.met if goes_on is None else not goes_on)
            continue
        last = followed.waits_at = asked.sentence
        if (step := steps.find(asked)) is None:
            return
        if has_waited:  # in a file, a wait ends only where the next step turns out to begin
            settled_from_s = step.start_s
        if asked.chamber_c != chamber_c:
            chamber_c, settled_from_s = asked.chamber_c, step.start_s + _CHAMBER_FOLLOWS_S
        for check in step_checks(step, asked, rules, ratings, labelled=labelled, settled_from_s=settled_from_s):
            followed.keep(check)
        if step.is_open:
            return
        has_waited = last.action is Action.WAIT
        asked = send(walk, _figures(followed, step, asked, p) if last.name else {})
    followed.waits_at = None
    steps.finish(last)
    followed.complete = True


def _figures(
    followed: Followed, step: RecordedStep, instruction: Instruction, p: WrittenParameters
) -> dict[str, float]:
    sentence = instruction.sentence
    if sentence.action is Action.ASK:
        stated = getattr(p, sentence.name) if step.reading is None else step.reading
        figures = {"": nan if stated is None else float(stated)}
    else:
        finals_v = [end.value for end in instruction.ends if end.quantity is Quantity.VOLTAGE and not end.rising]
        figures = step.figures(max(finals_v, default=None), rests=instruction.sentence.rests)
    set_s = instruction.duration_s
    named = NamedStep(
        sentence=sentence,
        span=Span(sentence.name, step.start_s, step.end_s),
        figures=figures,
        before_v=step.before_v,
        peak_a=float(np.abs(step.samples.current_a).max(initial=0)),
        share_per_v=_share_per_v(step, instruction),
        ends_on_time=set_s is not None and step.duration_s >= 0.99 * set_s,
    )
    followed.named.append(named)
    return figures


def _share_per_v(step: RecordedStep, instruction: Instruction) -> float:
    for end in instruction.ends:
        if end.quantity is Quantity.VOLTAGE and step.duration_s and len(step.samples) > 1:
            reached = np.maximum.accumulate(step.samples.voltage_v * (1 if end.rising else -1))
            if abs(abs(reached[-1]) / end.value - 1) < 0.02 or reached[-1] > end.value * (1 if end.rising else -1):
                span_v = _SLOPE_SHARE * end.value
                return float(1 - np.interp(reached[-1] - span_v, reached, step.elapsed_s) / step.duration_s) / span_v
    return 0.0
