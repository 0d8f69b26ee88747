"""Every procedure that this lab has, by id: those of the standards, and each revision of its own."""

import re
from functools import lru_cache
from typing import Any

from labsys.written.models import Revision, WrittenProcedure
from procedures.catalogue import WRITTEN_PREFIX, get_procedure, is_written
from procedures.errors import InputError
from procedures.procedure import Procedure
from procedures.terms import WrittenText

ID_PATTERN = rf"^{WRITTEN_PREFIX}([1-9][0-9]{{0,8}})(?:-r([1-9][0-9]{{0,8}}))?$"


def procedure_of(procedure_id: str) -> Procedure[Any]:
    """That of a run or a campaign, released or not."""
    return revision_of(procedure_id).procedure if is_written(procedure_id) else get_procedure(procedure_id)


def written_text_of(procedure_id: str) -> WrittenText | None:
    return revision_of(procedure_id).written_text if is_written(procedure_id) else None


@lru_cache(maxsize=256)  # a revision never changes, and no id is used twice
def revision_of(procedure_id: str) -> Revision:
    found = re.fullmatch(ID_PATTERN, procedure_id)
    if not (
        found
        and found[2]
        and (revision := Revision.objects.filter(written=int(found[1]), number=int(found[2])).first())
    ):
        raise InputError(f"There is no procedure {procedure_id!r}.", field="procedure")
    return revision


def procedure_to_order(procedure_id: str) -> Procedure[Any]:
    """For new work: a standard's procedure, or the released revision of one of the lab's."""
    if not is_written(procedure_id):
        return get_procedure(procedure_id)
    found = re.fullmatch(ID_PATTERN, procedure_id)
    if not (found and (written := WrittenProcedure.objects.filter(pk=found[1]).first())):
        raise InputError(f"There is no procedure {procedure_id!r}.", field="procedure")
    if written.released is None:
        raise InputError(f"“{written}” has no released revision. An engineer must release one.", field="procedure")
    if found[2] and int(found[2]) != written.released.number:
        released = f"{written.released.procedure_id} is; {written.procedure_id} always means the released one"
        raise InputError(f"Revision {found[2]} of “{written}” is not the released one: {released}.", field="procedure")
    return written.released.procedure


def released_procedures() -> list[Procedure[Any]]:
    released = WrittenProcedure.objects.exclude(released=None).select_related("released")
    return [written.released.procedure for written in released if written.released]


def newer_release(procedure_id: str) -> str:
    """Nothing, or a sentence if this revision is no longer the released one."""
    if not is_written(procedure_id):
        return ""
    revision = revision_of(procedure_id)
    written = WrittenProcedure.objects.select_related("released").get(pk=revision.written_id)
    if written.released_id == revision.pk:
        return ""
    since = f"{written.released} has been released" if written.released else "the procedure has been withdrawn"
    return f"This run was planned with {revision} of “{written}”; since then {since}."
