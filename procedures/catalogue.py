"""Every standard and procedure, by id."""

from difflib import get_close_matches
from typing import Any

from procedures import iec60254_1, iec61982_1, iec61982_2, iec62660_1
from procedures.errors import InputError
from procedures.procedure import Procedure, Standard

STANDARDS: dict[str, Standard] = {
    package.STANDARD.id: package.STANDARD for package in (iec60254_1, iec61982_1, iec61982_2, iec62660_1)
}
PROCEDURES: dict[str, Procedure[Any]] = {
    procedure.id: procedure for standard in STANDARDS.values() for procedure in standard.procedures
}


def get_procedure(procedure_id: str) -> Procedure[Any]:
    if procedure_id not in PROCEDURES:
        close = get_close_matches(procedure_id, PROCEDURES, n=1)
        hint = f"did you mean {close[0]}?" if close else "`labsys procedures` lists them."
        raise InputError(f"There is no procedure {procedure_id!r}; {hint}", field="procedure")
    return PROCEDURES[procedure_id]


def standard_of(procedure_id: str) -> Standard:
    return next(s for s in STANDARDS.values() if any(p.id == procedure_id for p in s.procedures))
