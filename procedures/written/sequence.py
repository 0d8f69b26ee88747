"""Goes through a text's loops one step at a time. The plan and the evaluation both follow it, so they cannot differ."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field

from procedures.steps import DAY_S, HOUR_S, Mode
from procedures.written.expressions import Comparison, Expression, NoValue, names_in
from procedures.written.figures import Figures
from procedures.written.parameters import WrittenParameters
from procedures.written.program import (
    CYCLES,
    ENDURANCE,
    MOST_REPEATS,
    Action,
    Chamber,
    Every,
    Program,
    Quantity,
    Repeat,
    Sentence,
    Statement,
    statements_in,
)
from procedures.written.words import TextError

LONGEST_LOAD_S = 7 * DAY_S
_CLOSE = 0.01  # a condition this near to its limit may have come out the other way on the cycler
_SHORTEST_S, _LONGEST_S = 0.1, 3650 * DAY_S


@dataclass(frozen=True)
class End:
    quantity: Quantity
    value: float
    rising: bool


@dataclass(frozen=True, kw_only=True)
class Instruction:
    """A step with its numbers worked out. Send back its figures."""

    sentence: Sentence
    level: float  # signed, except a voltage
    duration_s: float | None
    time_limit_s: float
    ends: tuple[End, ...]
    period_s: float | None
    chamber_c: float | None = None


@dataclass(frozen=True)
class CloseCall:
    """A loop's condition is all but met, or only just. Send back whether the loop ended."""

    loop: Repeat
    met: bool


@dataclass
class LifeChecks:
    ages: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    limit: float | None = None
    ended: bool = False


Walk = Generator[Instruction | CloseCall, Mapping[str, float] | bool, None]


def send(walk: Walk, answer: Mapping[str, float] | bool) -> Instruction | CloseCall | None:
    """What comes next, or None at the end of the text."""
    try:
        return walk.send(answer)
    except StopIteration:
        return None


class StepSequence:
    def __init__(self, program: Program, p: WrittenParameters) -> None:
        self.program, self.figures, self.life = program, Figures(program, p), LifeChecks()
        self.capacity_ah = p.scale_ah
        self._chamber_c: float | None = None
        self._life_is_close = False

    def walk(self) -> Walk:
        yield from self._block(self.program.body, 0)

    def instruction(self, sentence: Sentence) -> Instruction:
        """With the values as they stand now. Raises `TextError` if one is missing or makes no sense."""
        line, size = sentence.line, 0.0
        if sentence.mode is not Mode.REST:
            size = self.number(line, sentence.level, str(sentence.mode), 1e-9, 1e9)
        duration_s, period_s = (
            None if time is None else self.number(line, time, "time in seconds", _SHORTEST_S, _LONGEST_S)
            for time in (sentence.duration, sentence.period)
        )
        ends = []
        for limit in sentence.limits:
            low, high = (-100, 500) if limit.quantity is Quantity.TEMPERATURE else (1e-9, 1e9)
            ends.append(End(limit.quantity, self.number(line, limit.value, "limit", low, high), limit.rising))
        if sentence.action is Action.PROFILE and duration_s is None and not ends:
            duration_s = sum(seconds for seconds, _ in self.program.profiles[sentence.subject].rows)
        usual_s = max(2 * self.capacity_ah / size * HOUR_S, HOUR_S) if sentence.mode is Mode.CURRENT else DAY_S
        return Instruction(
            sentence=sentence,
            level=size if sentence.mode is Mode.VOLTAGE else size * sentence.direction,
            duration_s=duration_s,
            time_limit_s=duration_s or min(usual_s, LONGEST_LOAD_S),
            ends=tuple(ends),
            period_s=period_s,
            chamber_c=self._chamber_c,
        )

    def known_instructions(self) -> list[Instruction]:
        """Each step of the text once, but for those that wait for the figures of another."""
        return [self.instruction(sentence) for sentence in self.program.sentences if self._is_known(sentence)]

    def rests_after(self, sentence: Sentence) -> list[Instruction]:
        """The steps without current that are sure to come straight after this one."""
        blocks = [
            self.program.body,
            *(each.body for each in statements_in(self.program.body) if isinstance(each, Repeat | Every)),
        ]
        block = next(body for body in blocks if any(each is sentence for each in body))
        later, found = [each for each in block if each.line > sentence.line], []
        while later:
            each = later.pop(0)
            if isinstance(each, Repeat):
                later = list(each.body)
            elif isinstance(each, Sentence) and each.rests and self._is_known(each):
                found.append(self.instruction(each))
            elif not isinstance(each, Chamber):
                break
        return found

    def _is_known(self, sentence: Sentence) -> bool:
        return all(self.figures.is_set_beforehand(key) for each in sentence.expressions for key in names_in(each))

    def number(self, line: int, expression: Expression, what: str, low: float, high: float) -> float:
        try:
            value = self.figures.latest(expression)
        except NoValue as reason:
            raise TextError(line, f"the {what} cannot be worked out: {reason}.") from None
        if not low <= value <= high:
            span = f"above zero and up to {high:g}" if 0 < low < 1e-6 else f"from {low:g} to {high:g}"
            raise TextError(line, f"expected a {what} {span}, but it comes to {value:g}.")
        return value

    def count(self, loop: Repeat | Every) -> int:
        """How often a loop runs at most, or every how many cycles."""
        expression = loop.times if isinstance(loop, Repeat) else loop.cycles
        count = MOST_REPEATS if expression is None else self.number(loop.line, expression, "count", 1, MOST_REPEATS)
        if count != int(count):
            raise TextError(loop.line, f"expected a whole number, but it comes to {count:g}.")
        return int(count)

    def most_steps(self, body: Sequence[Statement] | None = None) -> float:
        """How many steps there are if no loop ends early."""
        total = 0.0
        for each in self.program.body if body is None else body:
            if isinstance(each, Repeat | Every):
                total += self.most_steps(each.body) * self.count(each) ** (1 if isinstance(each, Repeat) else -1)
            total += isinstance(each, Sentence)
        return total

    def _block(self, body: Sequence[Statement], cycle: int) -> Walk:
        for statement in body:
            if isinstance(statement, Sentence):
                figures = yield self.instruction(statement)
                assert not isinstance(figures, bool)
                if statement.name:
                    self.figures.add(statement.name, figures)
                    self._note_check(statement.name)
            elif isinstance(statement, Chamber):
                self._chamber_c = self.number(statement.line, statement.temperature, "temperature", -100, 500)
            elif isinstance(statement, Repeat):
                yield from self._repeat(statement)
            elif cycle % self.count(statement) == 0:
                yield from self._block(statement.body, cycle)

    def _repeat(self, loop: Repeat) -> Walk:
        end = self.program.end_of_life
        ages, is_cycle = (any(loop is each for each in end.loops), loop is end.loops[-1]) if end else (False, False)
        for cycle in range(1, self.count(loop) + 1):
            yield from self._block(loop.body, cycle)
            self.figures.counts[CYCLES] += is_cycle
            if is_cycle and self._life_is_close:
                self._life_is_close = False
                self.life.ended = bool((yield CloseCall(loop, self.life.ended)))
            if ages and self.life.ended:
                return
            if loop.until and (compared := self._compared(loop.until)):
                met, close = compared
                if (yield CloseCall(loop, met)) if close else met:
                    return

    def _note_check(self, name: str) -> None:
        end, life = self.program.end_of_life, self.life
        if end and end.figure.partition(".")[0] == name and (compared := self._compared(end.comparison)):
            life.ages.append(self.figures.counts[CYCLES] + 1)
            life.values.append(self.figures.latest(end.comparison.left))
            life.limit, (life.ended, self._life_is_close) = self.figures.latest(end.comparison.right), compared
            if not life.ended and (len(life.ages) == 1 or self.figures.counts[ENDURANCE] == life.ages[-2]):
                self.figures.counts[ENDURANCE] = life.ages[-1]

    def _compared(self, comparison: Comparison) -> tuple[bool, bool] | None:
        """Whether it holds and whether that is close, or None while a step that it needs has not run."""
        try:
            left, right = self.figures.latest(comparison.left), self.figures.latest(comparison.right)
        except NoValue:
            return None
        return comparison.holds(left, right), abs(left - right) <= _CLOSE * abs(right)
