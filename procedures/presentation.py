"""Results as people read them, the same on the command line, on pages and on certificates."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from procedures.procedure import Procedure, Result

VERDICT_MEANINGS: Mapping[str, str] = {
    "invalid": "A test condition was violated, so the test says nothing about the battery.",
    "fail": "The battery missed a requirement.",
    "incomplete": "Not enough was recorded to decide under the standard.",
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
}
_SHOWN_FIGURES = 5  # where the standard does not round
_LONGEST_LIST = 12


@dataclass(frozen=True)
class ShownResult:
    key: str
    name: str
    text: str
    unit: str


def format_value(value: Any, significant_figures: int | None = None) -> str:
    """Plain decimal notation. Trailing zeros stay where the standard makes them significant."""
    if value is None:
        return "–"
    if isinstance(value, list | tuple):
        texts = [format_value(item, significant_figures) for item in value]
        if len(texts) > _LONGEST_LIST:
            return f"{', '.join(texts[:3])} … {', '.join(texts[-3:])} ({len(texts)} values)"
        return ", ".join(texts) or "–"
    if not isinstance(value, float):
        return str(value)
    exact = Decimal(repr(float(value)))
    if not exact.is_finite():
        return "–"
    figures = significant_figures or max(_SHOWN_FIGURES, exact.adjusted() + 1)
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() - figures + 1), ROUND_HALF_UP)
    return f"{rounded if significant_figures else rounded.normalize():f}"


def shown_results(procedure: Procedure[Any], results: Mapping[str, Any]) -> list[ShownResult]:
    """The results that are there, in the procedure's order."""
    declared = {result.key: result for result in procedure.results}
    specs = [*declared.values(), *(Result(key, key) for key in results if key not in declared)]
    return [
        ShownResult(spec.key, spec.name, format_value(results[spec.key], spec.significant_figures), spec.unit)
        for spec in specs
        if spec.key in results
    ]


def format_duration(duration_s: float) -> str:
    """The two largest units: "3 h 20 min"."""
    for limit_s, small_s, ratio, large, small in (
        (3600, 1, 60, "min", "s"),
        (48 * 3600, 60, 60, "h", "min"),
        (float("inf"), 3600, 24, "d", "h"),
    ):
        if duration_s < limit_s:
            whole, part = divmod(round(duration_s / small_s), ratio)
            return " ".join(f"{n} {unit}" for n, unit in ((whole, large), (part, small)) if n) or "0 s"
    return "–"


def format_choice(choice: Any) -> str:
    return _CHOICE_NAMES.get(choice) or format_value(choice).capitalize()
