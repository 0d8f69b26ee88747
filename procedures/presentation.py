"""Results as people read them, the same on the command line, on pages and on certificates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_UP, Decimal
from math import floor, inf, isfinite, log10
from typing import Any, Literal

from procedures.procedure import Procedure, Result

VERDICT_MEANINGS: Mapping[str, str] = {
    "invalid": "A test condition was violated, so the test says nothing about the battery.",
    "fail": "The battery missed a requirement.",
    "incomplete": "Not enough was recorded to decide.",
    "pass": "The battery met every requirement.",
    "measured": "The test is complete; there is no pass mark.",
}
_CHOICE_NAMES = {
    "nicd": "NiCd",
    "nimh": "NiMH",
    "nanicl2": "Na/NiCl₂",
    "vrla": "Valve-regulated (VRLA)",
    "bev": "BEV (battery electric)",
    "hev": "HEV (hybrid)",
    "iui": "IUI",
    "iu": "IU",
    "cc-cv": "CC-CV",
    "minus-dv": "−dV",
    "required": "Those that the standard requires",
    "all": "All that the file holds",
    "annex-a": "Also the selective ones of Annex A",
}
_SHOWN_FIGURES = 5  # where the standard does not round
_PLAIN_DIGITS = 15  # a value with more digits before or behind the point gets an exponent
LONGEST_LIST = 12
LIFE_NOT_ENDED = "Life has not ended"  # begins the note on an endurance that is a lower bound


@dataclass(frozen=True)
class ShownResult:
    key: str
    name: str
    text: str
    unit: str
    form: Literal["figure", "row", "sentence"]  # rows are short lists that line up as a table
    cells: Sequence[str] = ()  # of a row
    unrounded: float | None = None  # of a figure that the standard does not round
    is_condition: bool = False
    only_in_data: bool = False
    last: "ShownResult | None" = None  # of a list whose last value is what a reader looks for


@dataclass(frozen=True)
class ArrangedResults:
    """Results in the order in which a page shows them."""

    conditions: Sequence[ShownResult]  # at which the figures were measured
    figures: Sequence[ShownResult]
    columns: Sequence[ShownResult]  # of a table with a row for each condition, cycle or check
    sentences: Sequence[ShownResult]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def format_value(value: Any, significant_figures: int | None = None) -> str:
    """Plain decimal notation. Trailing zeros stay where the standard makes them significant."""
    if value is None:
        return "–"
    if isinstance(value, list | tuple):
        texts = [format_value(item, significant_figures) for item in value]
        if len(texts) > LONGEST_LIST:
            return f"{', '.join(texts[:3])} … {', '.join(texts[-3:])} ({len(texts)} values)"
        return ", ".join(texts) or "–"
    if not isinstance(value, float):
        return str(value)
    exact = Decimal(repr(float(value)))
    if not exact.is_finite():
        return "–"
    if exact and abs(exact.adjusted()) > _PLAIN_DIGITS:
        return f"{value:.{significant_figures or _SHOWN_FIGURES}g}"
    figures = significant_figures or max(_SHOWN_FIGURES, exact.adjusted() + 1)
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() - figures + 1), ROUND_HALF_UP)
    return f"{rounded if significant_figures else rounded.normalize():f}"


def format_column(values: Sequence[Any], significant_figures: int | None = None) -> list[str]:
    """Format a column as the standard rounds it; or else with equal decimals, so that the points line up."""
    texts = [format_value(value, significant_figures) for value in values]
    sizes = [abs(value) for value in values if isinstance(value, float) and value and isfinite(value)]
    if significant_figures or not sizes or max(sizes) > min(1000 * min(sizes), 1e15):
        return texts
    decimals = min(max(len(text.partition(".")[2]) for text in texts), max(4 - floor(log10(max(sizes))), 0))
    return [
        f"{Decimal(repr(value)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP):f}"
        if isinstance(value, float) and isfinite(value)
        else text
        for value, text in zip(values, texts, strict=True)
    ]


def format_to_place_of(value: float, uncertainty: float) -> str:
    """Round a value to the last place of its uncertainty, which has two significant figures: 208.0 for ± 1.5."""
    if not (isfinite(value) and 0 < uncertainty < inf):
        return format_value(value)
    exact, place = Decimal(repr(float(value))), Decimal(f"{uncertainty:.1e}").adjusted() - 1
    place = min(place, exact.adjusted())  # or a value far below its uncertainty would read as 0
    if max(abs(exact.adjusted()), exact.adjusted() - place) > _PLAIN_DIGITS:
        return format_value(value)
    return f"{exact.quantize(Decimal(1).scaleb(place), ROUND_HALF_UP):f}"


def is_lower_bound(key: str, results: Mapping[str, Any], notes: Sequence[str]) -> bool:
    """Whether a result is the endurance of a battery whose life had not ended when the test did."""
    unended = results.get("endurance_basis") == "at least" or any(note.startswith(LIFE_NOT_ENDED) for note in notes)
    return key == "endurance_cycles" and unended


def shown_results(
    procedure: Procedure[Any], results: Mapping[str, Any], notes: Sequence[str] = ()
) -> list[ShownResult]:
    """The results that are there, in the procedure's order. `notes` are those of the evaluation."""
    declared = {result.key: result for result in procedure.results}
    specs = [*declared.values(), *(Result(key, key) for key in results if key not in declared)]
    lengths = [len(value) for value in results.values() if isinstance(value, list | tuple)]
    lined_up = len(lengths) > 1 and len(set(lengths)) == 1 and 1 < lengths[0] <= LONGEST_LIST
    shown = [_shown(spec, results[spec.key], lined_up) for spec in specs if spec.key in results]
    return [
        replace(s, text=f"at least {s.text}", unrounded=None) if is_lower_bound(s.key, results, notes) else s
        for s in shown
    ]


def format_result(spec: Result, value: Any) -> str:
    text = format_value(value, spec.significant_figures)
    meaning = dict(spec.meanings).get(text)
    return f"{text} ({meaning})" if meaning else text


def arranged(results: Sequence[ShownResult]) -> ArrangedResults:
    """Put the test conditions first, and sort the results into big figures, a table and sentences.

    Figures of one unit get equal decimals.
    """
    shown = sorted((each for each in results if not each.only_in_data), key=lambda each: not each.is_condition)
    figures = [each.last or each for each in shown if each.last or each.form == "figure"]
    for unit in {each.unit for each in figures}:
        alike = [each for each in figures if each.unit == unit and each.unrounded is not None]
        for each, text in zip(alike, format_column([each.unrounded for each in alike]), strict=True):
            figures[figures.index(each)] = replace(each, text=text)
    return ArrangedResults(
        conditions=[each for each in figures if each.is_condition],
        figures=[each for each in figures if not each.is_condition],
        columns=[each for each in shown if each.form == "row"],
        sentences=[each for each in shown if each.form == "sentence"],
    )


def _shown(spec: Result, value: Any, lined_up: bool) -> ShownResult:
    text = format_result(spec, value)
    shown = ShownResult(spec.key, spec.name, text, spec.unit, "figure")
    shown = replace(shown, is_condition=spec.is_condition, only_in_data=spec.only_in_data)
    if not isinstance(value, list | tuple) or len(value) < 2:
        return replace(shown, unrounded=value if isinstance(value, float) and not spec.significant_figures else None)
    cells = format_column(value, spec.significant_figures)
    last = replace(shown, name=spec.name_of_last, text=cells[-1]) if spec.name_of_last else None
    if lined_up:
        return replace(shown, form="row", cells=cells, last=last)
    return replace(shown, form="sentence", text=format_value(cells), last=last)


def format_duration(duration_s: float) -> str:
    """The two largest units: "3 h 20 min". A first step begins before the first sample; that is "0 s"."""
    for limit_s, small_s, ratio, large, small in (
        (3600, 1, 60, "min", "s"),
        (48 * 3600, 60, 60, "h", "min"),
        (float("inf"), 3600, 24, "d", "h"),
    ):
        if duration_s < limit_s:
            whole, part = divmod(round(max(duration_s, 0) / small_s), ratio)
            return " ".join(f"{n} {unit}" for n, unit in ((whole, large), (part, small)) if n) or "0 s"
    return "–"


def format_choice(choice: Any) -> str:
    return _CHOICE_NAMES.get(choice) or format_value(choice).capitalize()
