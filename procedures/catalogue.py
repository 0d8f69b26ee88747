"""Every standard and procedure, by id."""

from difflib import get_close_matches
from typing import Any, get_args

from procedures import iec60254_1, iec61982_1, iec61982_2, iec62660_1
from procedures.errors import InputError
from procedures.procedure import Accuracy, Procedure, Result, Standard
from procedures.ratings import Chemistry
from procedures.written.parameters import name_and_unit

STANDARDS: dict[str, Standard] = {
    package.STANDARD.id: package.STANDARD for package in (iec60254_1, iec61982_1, iec61982_2, iec62660_1)
}
PROCEDURES: dict[str, Procedure[Any]] = {
    procedure.id: procedure for standard in STANDARDS.values() for procedure in standard.procedures
}


# It stands in for a standard wherever a written procedure needs one. Its accuracy is that of the default tolerances.
LAB_METHOD = Standard(
    id="lab",
    name="The lab's own method",
    title="not a standard",
    chemistries=get_args(Chemistry),
    accuracy=Accuracy(clause="default tolerances", voltage_pct=0.5, current_pct=1.0, temperature_k=2.0),
    procedures=(),
    usual_sequence=(),
)
WRITTEN_PREFIX = "lab-"


def is_written(procedure_id: str) -> bool:
    """Whether this is the id of one of a lab's own procedures."""
    return procedure_id.startswith(WRITTEN_PREFIX)


def get_procedure(procedure_id: str) -> Procedure[Any]:
    if procedure_id not in PROCEDURES:
        close = get_close_matches(procedure_id, PROCEDURES, n=1)
        hint = f"did you mean {close[0]}?" if close else "`labsys procedures` lists them."
        raise InputError(f"There is no procedure {procedure_id!r}; {hint}", field="procedure")
    return PROCEDURES[procedure_id]


def result_of(procedure_id: str, key: str) -> Result:
    """How a result is named and rounded. That of a written procedure follows from its key, without the text."""
    if is_written(procedure_id):
        return Result(key, *name_and_unit(key))
    return next((result for result in get_procedure(procedure_id).results if result.key == key), Result(key, key))


def standard_of(procedure_id: str) -> Standard:
    return next((s for s in STANDARDS.values() if any(p.id == procedure_id for p in s.procedures)), LAB_METHOD)
