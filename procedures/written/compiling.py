"""Makes a `Procedure` of a text, so that all that serves a standard's procedure serves it too."""

import re
from functools import lru_cache, partial
from typing import Any

from procedures.procedure import Procedure
from procedures.written import evaluation, plan, sensitivity
from procedures.written.parameters import WrittenParameters, example_ratings, parameters_of
from procedures.written.parser import parse
from procedures.written.program import Action, Program
from procedures.written.sequence import StepSequence

UNTITLED = "Written procedure"
_MODES = {Action.METHOD: "method", Action.PROFILE: "profile"}


@lru_cache(maxsize=256)
def compile_procedure(text: str, procedure_id: str = "written", revision: int | None = None) -> Procedure[Any]:
    """A pure function of its arguments. Raises `TextError`."""
    program = parse(text)
    return Procedure(
        id=procedure_id,
        title=program.title or UNTITLED,
        clause="as written" if revision is None else f"revision {revision}",
        summary=_description(text) or _summary(program),
        parameters=parameters_of(program),
        results=evaluation.results_of(program),
        plan=partial(plan.plan, program),
        evaluate=partial(evaluation.evaluate, program),
        example=partial(example_ratings, program),
        destructive=program.end_of_life is not None,
        text=text,
        most_steps=lambda p: StepSequence(program, p).most_steps(),
        error_effects=partial(sensitivity.error_effects, program),
    )


def steps_of(text: str, p: WrittenParameters) -> list[dict[str, Any]]:
    """Each step of the text once, as plain data. A value that comes from an earlier step is None."""
    sequence = StepSequence(program := parse(text), p)
    known = {instruction.sentence.line: instruction for instruction in sequence.known_instructions()}
    steps = []
    for sentence in program.sentences:
        own = known.get(sentence.line)
        values = [end.value for end in own.ends] if own else [None] * len(sentence.limits)
        steps.append(
            {
                "line": sentence.line,
                "text": sentence.text,
                "name": sentence.name or None,
                "mode": _MODES.get(sentence.action, sentence.mode),
                "value": own and own.level,
                "duration_s": own and own.duration_s,
                "time_limit_s": own and own.time_limit_s,
                "period_s": own and own.period_s,
                "until": [
                    {"quantity": limit.quantity, "value": value, "rising": limit.rising}
                    for limit, value in zip(sentence.limits, values, strict=True)
                ],
            }
        )
    return steps


def _description(text: str) -> str:
    """The comment lines right below the title."""
    below = re.search(r"(?im)^\s*title\s*:.*\n((?:[ \t]*#.*\n)+)", text)
    return " ".join(line.strip().lstrip("#").strip() for line in below[1].splitlines())[:500] if below else ""


def _summary(program: Program) -> str:
    texts = [sentence.text for sentence in program.sentences]
    more = f" And {len(texts) - 3} more steps." if len(texts) > 4 else ""
    return ". ".join(texts[: 3 if more else 4]) + "." + more
