"""Parses the text of a written procedure, and checks its names and its nesting."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from procedures.procedure import RecordedParameters
from procedures.ratings import Ratings
from procedures.written.amounts import ONE_C, UNITS, parse_amount
from procedures.written.expressions import (
    FUNCTIONS,
    Comparison,
    Expression,
    Name,
    names_in,
    parse_comparisons,
    parse_expression,
    parse_operand,
)
from procedures.written.parameters import WrittenParameters
from procedures.written.profile_tables import parse_table
from procedures.written.program import (
    CYCLES,
    DEEPEST_NESTING,
    ENDURANCE,
    FIGURES,
    LONGEST_LINE,
    MOST_CHARACTERS,
    MOST_REPEATS,
    MOST_STATEMENTS,
    TOLERANCES,
    Action,
    Chamber,
    EndOfLife,
    Every,
    Program,
    Quantity,
    Repeat,
    Requirement,
    Sentence,
    Statement,
    statements_in,
)
from procedures.written.sentences import VERBS, parse_name, parse_sentence
from procedures.written.words import TextError, Words

_NOT_NUMBERS = ("chemistry", "monobloc", "construction", "application", "charge_method")
NUMERIC_RATINGS = [key for key in Ratings.model_fields if key not in _NOT_NUMBERS]
_KEYWORDS = {"for", "until", "or", "as", "of", "per", "any", "times", "cycles", "when", "confirmed", "endurance_basis"}
_TAKEN = {*_KEYWORDS, *UNITS, *FUNCTIONS, ENDURANCE, CYCLES}
_OPENERS = (*VERBS, "set", "repeat", "every", "title", "parameter", "tolerance", "profile", "result", "require", "end")
_CONTROL_SIGNS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LONGEST_TITLE = 100


def parse(text: str) -> Program:
    """Raises `TextError` at the first fault."""
    if len(text) > MOST_CHARACTERS:
        raise TextError(1, f"the text may have at most {MOST_CHARACTERS:,} characters.")
    lines = []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text.removeprefix("\ufeff")), 1):
        if sign := _CONTROL_SIGNS.search(line):
            raise TextError(number, f"expected plain text, but found the control sign U+{ord(sign[0]):04X}.")
        if len(line) > LONGEST_LINE:
            raise TextError(number, f"a line may have at most {LONGEST_LINE} characters.")
        if line.strip() and not line.lstrip().startswith("#"):
            lines.append((number, line))
    return _Parser(lines).parse()


def missing_profiles(text: str) -> list[str]:
    """The names of the profiles that a text follows but does not hold."""
    followed, held = (re.findall(rf'(?im)^\s*{word}\s*["“]([^"”\n]+)["”]', text) for word in ("follow", "profile"))
    return [name for name in dict.fromkeys(followed) if name not in held]


def _indent(line: str) -> int:
    return len(line[: len(line) - len(line.lstrip())].expandtabs(4))


class _Parser:
    def __init__(self, lines: list[tuple[int, str]]) -> None:
        self._lines, self._place, self._statements = lines, 0, 0
        self._program = Program()
        self._steps: dict[str, tuple[Sentence, tuple[Repeat | Every, ...]]] = {}
        self._chamber_is_set = False

    def parse(self) -> Program:
        program = self._program
        self._block(program.body, (), _indent(self._lines[0][1]) if self._lines else 0)
        if self._place < len(self._lines):
            raise TextError(self._lines[self._place][0], "expected it to be indented like the first line.")
        if not program.sentences:
            raise TextError(1, "expected at least one step, such as “Rest for 10 minutes”.")
        for sentence in program.sentences:
            if sentence.action is Action.PROFILE and sentence.subject not in program.profiles:
                raise TextError(sentence.line, f'expected its table under Profile "{sentence.subject}": in the text.')
        return program

    def _block(self, body: list[Statement], around: tuple[Repeat | Every, ...], indent: int) -> None:
        while self._place < len(self._lines) and _indent(self._lines[self._place][1]) >= indent:
            line, text = self._lines[self._place]
            self._place, self._statements = self._place + 1, self._statements + 1
            if _indent(text) > indent:
                raise TextError(line, "expected it to line up with the lines before it. Only Repeat and Every indent.")
            if self._statements > MOST_STATEMENTS:
                raise TextError(line, f"a text may have at most {MOST_STATEMENTS} statements.")
            if title := re.fullmatch(r"\s*title\s*:(.*)", text, re.IGNORECASE):
                self._title(line, title[1].strip())
            elif statement := self._statement(Words(line, text), around, indent):
                body.append(statement)

    def _statement(self, words: Words, around: tuple[Repeat | Every, ...], indent: int) -> Statement | None:
        opener = words.peek().lower()
        if opener not in _OPENERS or opener == "title":
            close = "".join(f" (did you mean {word.capitalize()}?)" for word in get_close_matches(opener, _OPENERS, 1))
            listed = "Charge, Discharge, Hold, Rest, Repeat, Result, Require or another statement"
            raise words.expected("“Title:”" if opener == "title" else listed + close)
        if opener in VERBS:
            return self._step(parse_sentence(words), around)
        words.next()
        if opener in ("repeat", "every"):
            return self._loop(words, opener, around, indent)
        if opener == "set":
            return self._chamber(words)
        if around:
            raise words.fault(f"expected a step. {opener.capitalize()} belongs outside the loops, without an indent.")
        if opener == "profile":
            self._profile(words, indent)
        else:
            declare = {
                "parameter": self._parameter,
                "tolerance": self._tolerance,
                "result": self._result,
                "require": self._require,
                "end": self._end_of_life,
            }
            declare[opener](words)
            words.end()
        return None

    def _step(self, sentence: Sentence, around: tuple[Repeat | Every, ...]) -> Sentence:
        self._use(sentence.line, sentence.expressions)
        if sentence.action is Action.WAIT and not self._chamber_is_set:
            raise TextError(sentence.line, "expected “Set the chamber to …” on an earlier line.")
        if sentence.name:
            self._claim(sentence.line, sentence.name, is_setting=sentence.action is Action.ASK)
            self._steps[sentence.name] = sentence, around
            if around:
                self._program.in_loops.add(sentence.name)
        return sentence

    def _chamber(self, words: Words) -> Chamber:
        words.take("the")
        words.need("chamber", "to")
        chamber = Chamber(words.line, parse_amount(words, [Quantity.TEMPERATURE])[1])
        words.end()
        self._use(words.line, [chamber.temperature])
        self._chamber_is_set = True
        return chamber

    def _loop(self, words: Words, opener: str, around: tuple[Repeat | Every, ...], indent: int) -> Repeat | Every:
        if len(around) >= DEEPEST_NESTING:
            raise words.fault(f"loops may be at most {DEEPEST_NESTING} deep.")
        loop: Repeat | Every
        if opener == "every":
            if not (around and isinstance(around[-1], Repeat)):
                raise words.fault("expected Every directly inside a Repeat, whose passes it counts.")
            loop = Every(words.line, self._count(words, "cycles"))
        else:
            times = None if words.peek().lower() == "until" else self._count(words, "times")
            until = None
            if words.take("or", "until") or words.take("until"):
                until, *more = parse_comparisons(words)
                if more:
                    raise words.fault("expected one comparison after “until”.")
            loop = Repeat(words.line, times, until)
        words.need(":")
        words.end()
        if self._place == len(self._lines) or _indent(self._lines[self._place][1]) <= indent:
            raise words.fault("expected indented steps below it.")
        self._block(loop.body, (*around, loop), _indent(self._lines[self._place][1]))
        if not any(isinstance(each, Sentence | Repeat) for each in loop.body):
            raise words.fault("expected a step that runs in each pass.")
        if isinstance(loop, Repeat) and loop.until:
            self._use(words.line, [loop.until.left, loop.until.right])
            inside = {each.name for each in statements_in(loop.body) if isinstance(each, Sentence)}
            keys = {key for side in (loop.until.left, loop.until.right) for key in names_in(side)}
            if not any(key.partition(".")[0] in inside for key in keys):
                raise words.fault("expected a condition on a named step of this loop, or it could never change.")
        return loop

    def _count(self, words: Words, noun: str) -> Expression:
        count = parse_operand(words)
        if not words.take(noun.removesuffix("s")):
            words.need(noun)
        if isinstance(count, float) and not (count.is_integer() and 1 <= count <= MOST_REPEATS):
            raise words.fault(f"expected a whole number from 1 to {MOST_REPEATS:,}.")
        self._use(words.line, [count], settings_only=True)
        return count

    def _title(self, line: int, title: str) -> None:
        if self._program.title or not 0 < len(title) <= _LONGEST_TITLE:
            raise TextError(line, f"expected one title, of up to {_LONGEST_TITLE} characters.")
        self._program.title = title

    def _parameter(self, words: Words) -> None:
        name = self._claim(words.line, parse_name(words), is_setting=True)
        words.need("=")
        sign = -1 if words.take("-") else 1
        if not words.peek().lstrip(".")[:1].isdigit() or not isinstance(number := parse_operand(words), float):
            raise words.expected("a number")
        self._program.parameters[name] = sign * number

    def _tolerance(self, words: Words) -> None:
        quantity = words.one_of(TOLERANCES, f"one of {', '.join(TOLERANCES)}")
        words.need("=")
        if not isinstance(size := parse_operand(words), float) or not 0 < size <= 50:
            raise words.fault("expected a number above 0 and up to 50.")
        words.need("k" if quantity == "temperature" else "%")
        self._program.tolerances[quantity] = size

    def _profile(self, words: Words, indent: int) -> None:
        name = words.quoted("the profile's name")
        words.need(":")
        words.end()
        if name in self._program.profiles:
            raise words.fault(f"there is a profile “{name}” already.")
        first = self._place
        while self._place < len(self._lines) and _indent(self._lines[self._place][1]) > indent:
            self._place += 1
        self._program.profiles[name] = parse_table(self._lines[first : self._place], words.line)

    def _result(self, words: Words) -> None:
        name = self._claim(words.line, parse_name(words))
        words.need("=")
        self._use(words.line, [expression := parse_expression(words)])
        self._program.results[name], self._program.result_lines[name] = expression, words.line

    def _require(self, words: Words) -> None:
        for comparison in parse_comparisons(words):
            self._use(words.line, [comparison.left, comparison.right])
            self._program.requirements.append(Requirement(words.line, comparison))

    def _end_of_life(self, words: Words) -> None:
        words.need("of", "life", "when")
        comparison: Comparison = (comparisons := parse_comparisons(words))[0]
        self._use(words.line, [comparison.left, comparison.right])
        figure = comparison.left.key if isinstance(comparison.left, Name) else ""
        around = self._steps[figure.partition(".")[0]][1] if "." in figure else ()
        if not around or comparison.is_minimum or len(comparisons) > 1:
            raise words.fault("expected a figure of a step in a loop, then < and a limit: check.discharge_ah < 80.")
        if self._program.end_of_life:
            raise words.fault("expected only one end of life.")
        loops = tuple(each for each in around if isinstance(each, Repeat))
        every = around[-1] if isinstance(around[-1], Every) else None
        self._program.end_of_life = EndOfLife(words.line, figure, comparison, loops, every)

    def _claim(self, line: int, name: str, *, is_setting: bool = False) -> str:
        """A parameter must not stand in for a rating, from which the safety limits come."""
        program = self._program
        if name in program.parameters or name in program.results or name in self._steps:
            raise TextError(line, f"expected a new name; “{name}” is in use already.")
        if name in Ratings.model_fields and (is_setting or name in program.used):
            raise TextError(
                line, f"expected another name. {name} is a rating of the battery type, which no text can set."
            )
        reserved = name.startswith(("sim_", "model_")) or name in RecordedParameters.model_fields
        if name in _TAKEN or (
            is_setting and (reserved or hasattr(WrittenParameters, name) or name in WrittenParameters.__class_vars__)
        ):
            raise TextError(line, f"expected another name; “{name}” has a meaning of its own.")
        return name

    def _use(self, line: int, expressions: Iterable[Expression], *, settings_only: bool = False) -> None:
        """Check that each name is known by this line, and note it."""
        program = self._program
        known = [*program.parameters, *NUMERIC_RATINGS, ONE_C]
        if not settings_only:
            known += [*program.results, *((ENDURANCE, CYCLES) if program.end_of_life else ())]
            for name, (sentence, _) in self._steps.items():
                known += [name] if sentence.action is Action.ASK else [f"{name}.{figure}" for figure in FIGURES]
        for key in (key for expression in expressions for key in names_in(expression)):
            if key not in known:
                raise TextError(line, self._unknown(key, known, settings_only))
            program.used.setdefault(key, line)

    def _unknown(self, key: str, known: list[str], settings_only: bool) -> str:
        if settings_only:
            return f"expected a number or a parameter, but found “{key[:60]}”."
        if f"{(step := key.partition('.')[0])}.{FIGURES[0]}" in known:
            return f"expected one of the figures of {step}: {', '.join(f'.{figure}' for figure in FIGURES)}."
        close = "".join(f" Did you mean {name}?" for name in get_close_matches(key, known, 1))
        return f"expected a parameter, a rating or a name from an earlier line, but found “{key[:60]}”.{close}"
