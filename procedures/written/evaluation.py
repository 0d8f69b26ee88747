"""Judges a recording against a text: its steps are the conditions, and its Require lines the requirements."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from procedures.analysis.evaluating import confinement_notes, reading_notes
from procedures.checks import Check, Margin
from procedures.evaluation import Chart, Column, Evaluation, Formula, Life, Line, Span, Table, Value
from procedures.judging import requirement
from procedures.presentation import LIFE_NOT_ENDED, format_value
from procedures.procedure import COUNT_ENDINGS, Result
from procedures.recording import Floats, Recording
from procedures.steps import Mode
from procedures.written.expressions import Call, Name, NoValue, names_in, paired, written_out
from procedures.written.figures import Figures
from procedures.written.following import Followed, follow, history_for
from procedures.written.parameters import WrittenParameters, name_and_unit
from procedures.written.program import CYCLES, ENDURANCE, MOST_REPEATS, Action, Program, Requirement
from procedures.written.step_checks import clause_of

BASIS = "endurance_basis"
_SPANS_AT_EACH_END = 3  # of the times that a step ran, reports and charts mark the first and the last few
_SIGNS = {"<=": "≤", ">=": "≥"}


def results_of(program: Program) -> list[Result]:
    life = [
        Result(ENDURANCE, "Endurance", "cycles"),
        Result(BASIS, "Basis of the endurance", only_in_data=True),
        Result(CYCLES, "Cycles"),
    ]
    return [*life * bool(program.end_of_life), *(Result(key, *name_and_unit(key)) for key in program.results)]


def margin_key(number: int) -> str:
    """Under which key the uncertainty of the text's n-th requirement stands."""
    return f"requirement {number}"


def evaluate(program: Program, recording: Recording, p: WrittenParameters) -> Evaluation:
    history = history_for(recording, program, p)
    followed = follow(history, program, p)
    figures = followed.sequence.figures
    results, notes = _results(program, figures, followed.complete)
    requirements = [_requirement(n, each, figures, followed.complete) for n, each in enumerate(program.requirements, 1)]
    if followed.waits_at and len(recording) and not any(check.status == "violated" for check in followed.checks):
        notes.append(f"The recording ends at line {followed.waits_at.line}: {followed.waits_at.text}")
    lists = {key: value for key, value in results.items() if isinstance(value, list) and len(value) > 1}
    evaluation = Evaluation(
        checks=[*followed.checks, *requirements],
        complete=followed.complete and all(check.status != "unverified" for check in requirements),
        results=results,
        formulas=[_formula(program, key, value) for key, value in results.items()],
        spans=_spans(followed),
        charts=[_chart(key, values) for key, values in lists.items()],
        notes=[*confinement_notes(recording, p), *notes, *reading_notes(history)],
    )
    return _with_life(evaluation, program, followed, p) if program.end_of_life else evaluation


def _results(program: Program, figures: Figures, complete: bool) -> tuple[dict[str, Value], list[str]]:
    results: dict[str, Value] = {}
    notes = []
    for key in program.results:
        try:
            value = figures.value(Name(key))
        except NoValue as reason:
            notes += [f"{key} cannot be worked out: {reason}."] * complete
            continue
        if isinstance(value, np.ndarray):
            results[key] = value.tolist()
        else:
            results[key] = int(value) if key.endswith(COUNT_ENDINGS) and value == int(value) else float(value)
    return results, notes


def _formula(program: Program, key: str, value: Value) -> Formula:
    worked = f"{key} = {format_value(value)} {name_and_unit(key)[1]}".strip()
    return Formula(clause_of(program.result_lines[key]), f"{key} = {written_out(program.results[key])}", worked)


def _requirement(number: int, required: Requirement, figures: Figures, complete: bool) -> Check:
    """On a list it holds for every value, so the one with the least room decides."""
    comparison, clause = required.comparison, clause_of(required.line)
    sign = _SIGNS.get(comparison.sign, comparison.sign)
    text = f"{written_out(comparison.left)} {sign} {written_out(comparison.right)}"
    try:
        values, limits = sides(required, figures)
    except NoValue as reason:
        return requirement(clause, text, None, measured=str(reason) if complete else "the test is not complete")
    worst = int(np.argmin((values - limits) * (1 if comparison.is_minimum else -1)))
    value, limit = float(values[worst]), float(limits[worst])
    met, unit = comparison.holds(value, limit), name_and_unit(next(names_in(comparison.left), "x"))[1]
    unit = unit if isinstance(comparison.left, Name | Call) else ""
    digits = next(
        (n for n in range(5, 13) if comparison.holds(float(f"{value:.{n}g}"), float(f"{limit:.{n}g}")) == met), 17
    )
    measured = f"{value:.{digits}g} {unit}".strip() + (
        f", value {worst + 1} of {len(values)}" if len(values) > 1 else ""
    )
    is_count = all(key.endswith(COUNT_ENDINGS) for key in names_in(comparison.left))
    return requirement(
        clause,
        text,
        met if complete else None,
        limit=f"{sign} {limit:.{digits}g} {unit}".strip(),
        measured=measured if complete else f"{measured} so far",
        margin=None
        if is_count
        else Margin(margin_key(number), value, *((limit, None) if comparison.is_minimum else (None, limit))),
    )


def sides(required: Requirement, figures: Figures) -> Sequence[Floats]:
    """Both sides of a requirement, as lists of one length. Raises `NoValue`."""
    comparison = required.comparison
    left, right = paired(figures.value(comparison.left), figures.value(comparison.right), figures.unfinished)
    return np.broadcast_arrays(np.atleast_1d(left), np.atleast_1d(right))


def _spans(followed: Followed) -> list[Span]:
    by_name: dict[str, list[Span]] = {}
    for step in followed.named:
        if (
            step.peak_a
            and step.sentence.action is not Action.ASK
            and (step.sentence.mode is not Mode.REST or step.sentence.action is not Action.HOLD)
        ):
            by_name.setdefault(step.sentence.name, []).append(step.span)
    found = [
        replace(span, title=f"{name} {number}" if len(spans) > 1 else name)
        for name, spans in by_name.items()
        for number, span in enumerate(spans, 1)
        if min(number, len(spans) + 1 - number) <= _SPANS_AT_EACH_END
    ]
    return sorted(found, key=lambda span: span.start_s)


def _axis_title(key: str) -> str:
    return " / ".join(filter(None, name_and_unit(key)))


def _chart(key: str, values: list[float]) -> Chart:
    name = name_and_unit(key)[0]
    return Chart(key, name, "Number", _axis_title(key), [Line(name, list(range(1, len(values) + 1)), values)])


def _with_life(evaluation: Evaluation, program: Program, followed: Followed, p: WrittenParameters) -> Evaluation:
    sequence, end = followed.sequence, program.end_of_life
    assert end
    checks, counts, key = sequence.life, sequence.figures.counts, end.figure.replace(".", "_")
    every = sequence.count(end.every) if end.every else 1
    most = float(np.prod([sequence.count(loop) for loop in end.loops], dtype=float))
    life = Life(
        age_unit="cycles",
        age=counts[CYCLES],
        target_age=p.model_value("declared_cycles") or (most if most < MOST_REPEATS else None),
        next_check_age=None if checks.ended or followed.complete else (counts[CYCLES] // every + 1) * every,
        check_ages=checks.ages,
        check_values=checks.values,
        value_title=_axis_title(key),
        end_of_life_value=checks.limit,
    )
    results: dict[str, Value] = {CYCLES: counts[CYCLES]}
    if not checks.ages:
        return replace(evaluation, life=life, results={**results, **evaluation.results})
    results = {ENDURANCE: counts[ENDURANCE], BASIS: "end of life" if checks.ended else "at least", **results}
    columns = [Column("cycles", "After cycles"), Column(key, *name_and_unit(key))]
    line = Line(name_and_unit(key)[0], checks.ages, checks.values)
    lower_bound = [f"{LIFE_NOT_ENDED}, so the endurance is at least {counts[ENDURANCE]} cycles."] * (not checks.ended)
    return replace(
        evaluation,
        life=life,
        results={**results, **evaluation.results},
        tables=[Table("checks", "Checks", columns, list(zip(checks.ages, checks.values, strict=True)))],
        charts=[Chart("fade", "Checks over life", "Cycles", life.value_title, [line], checks.limit)],
        notes=[*lower_bound, *evaluation.notes],
    )
