"""Which results differ between two evaluations of a run by different versions of the rules. No Django."""

from collections.abc import Mapping
from typing import Any

from typing_extensions import TypedDict

from procedures.catalogue import get_procedure, is_written, result_of
from procedures.presentation import format_value
from procedures.procedure import Result

_SHOWN_VALUES = 6


class ResultChange(TypedDict):
    key: str
    name: str
    unit: str
    old: str
    new: str


def result_changes(procedure_id: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> list[ResultChange]:
    """Return the old results that the new evaluation lacks, or gives differently in the figures that are printed.

    A result that only the new evaluation has contradicts nothing, so it is no change.
    """
    declared = [] if is_written(procedure_id) else [result.key for result in get_procedure(procedure_id).results]
    changes = []
    for key in [*(key for key in declared if key in old), *(key for key in old if key not in declared)]:
        result = result_of(procedure_id, key)
        before, after = (_texts(results.get(key), result) for results in (old, new))
        if before != after:
            name, before, after = _narrowed(result.name, before, after)
            shown = [", ".join(texts) or "–" for texts in (before, after)]
            changes.append(ResultChange(key=key, name=name, unit=result.unit, old=shown[0], new=shown[1]))
    return changes


def _texts(value: Any, result: Result) -> list[str]:
    items = value if isinstance(value, list | tuple) else [] if value is None else [value]
    return [format_value(float(x) if isinstance(x, int) else x, result.significant_figures) for x in items]


def _narrowed(name: str, before: list[str], after: list[str]) -> tuple[str, list[str], list[str]]:
    """Cut long lists down to a few values, from the first that differs."""
    if max(len(before), len(after)) <= _SHOWN_VALUES:
        return name, before, after
    pairs = enumerate(zip(before, after, strict=False))
    first = next((index for index, (old, new) in pairs if old != new), min(len(before), len(after)))

    def cut(texts: list[str]) -> list[str]:
        return texts[first : first + _SHOWN_VALUES] + [f"… ({len(texts)} in all)"] * (
            len(texts) > first + _SHOWN_VALUES
        )

    return f"{name}, from value {first + 1} on", cut(before), cut(after)
