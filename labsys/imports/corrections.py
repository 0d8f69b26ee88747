"""Finding the steps that a person corrected again, after a later importer has read the files differently."""

from collections.abc import Sequence
from math import isclose
from typing import Any

from labsys.imports.steps import Step, role_choices
from procedures.procedure import Procedure

_LEAST_OVERLAP = 0.8
_CHARGE_TOLERANCE = 0.1  # relative


def matched_again(
    corrections: Sequence[Step], steps: Sequence[Step], procedure: Procedure[Any]
) -> tuple[list[Step], list[str]]:
    """Return the corrections moved onto `steps`, and a warning for each one that has no such step any more.

    Rows shift when readings are left out, and times shift when pauses are put in, so a step may match by either.
    """
    matched, warnings = [], []
    for correction in corrections:
        alike = [step for step in steps if _is_alike(correction, step)]
        if len(alike) == 1 and correction["new_role"] in role_choices(procedure):
            matched.append({**alike[0], "new_role": correction["new_role"], "by": correction["by"]})
        else:
            warnings.append(
                f"{correction['by']} had marked step {correction['number']} as “{correction['new_role']}”. The files "
                "now read differently there, so that mark is not used. Look at the steps again."
            )
    return matched, warnings


def _is_alike(old: Step, new: Step) -> bool:
    by_rows = _overlap(*((step["first_row"], step["stop_row"]) for step in (old, new)))
    by_time = _overlap(*((step["start_s"], step["start_s"] + step["duration_s"]) for step in (old, new)))
    same_charge = old["kind"] == "rest" or isclose(old["charge_ah"], new["charge_ah"], rel_tol=_CHARGE_TOLERANCE)
    return old["kind"] == new["kind"] and same_charge and max(by_rows, by_time) >= _LEAST_OVERLAP


def _overlap(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Return the share of two intervals' whole extent that both cover."""
    extent = max(one[1], other[1]) - min(one[0], other[0])
    return (min(one[1], other[1]) - max(one[0], other[0])) / extent if extent > 0 else 1.0
