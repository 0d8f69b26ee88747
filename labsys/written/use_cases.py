"""Writing, releasing and withdrawing the lab's own procedures."""

import hashlib

from labsys.accounts.models import User
from labsys.audit.models import record
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, use_case
from labsys.written.models import Release, Revision, WrittenProcedure
from procedures.errors import InputError
from procedures.written.parser import parse
from procedures.written.words import TextError


def tidied(text: str) -> str:
    """The text with plain line ends, and without the spaces that nobody sees. Its lines keep their numbers."""
    lines = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return "\n".join(line.rstrip() for line in lines).rstrip() + "\n"


@use_case(Role.TECHNICIAN)
def save_revision(
    user: User, written: WrittenProcedure | None, text: str, note: str = "", based_on: int | None = None
) -> Revision:
    """Add a revision, or begin a new procedure. `based_on` is the latest revision that the author has seen."""
    text = tidied(text)
    if not (title := parse(text).title):
        raise TextError(1, "expected a line such as “Title: Incoming inspection”, by which people will find it.")
    latest = written.latest if written else None
    if latest and based_on not in (None, latest.number):
        raise Conflict(f"{latest.author} has saved {latest} meanwhile. Look at it first; saving again goes on from it.")
    if latest and latest.text == text:
        raise InputError(f"The text is the same as that of {latest}.", field="text")
    written = WrittenProcedure.objects.get(pk=written.pk) if written else WrittenProcedure()
    written.title = title
    written.save()
    number = latest.number + 1 if latest else 1
    revision = Revision.objects.create(written=written, number=number, text=text, note=note.strip(), author=user)
    # The hash ties the text into the trail without copying it there.
    record(written, f"saved {revision}", {"text_sha256": [None, hashlib.sha256(text.encode()).hexdigest()]})
    return revision


@use_case(Role.ENGINEER)
def release_revision(user: User, revision: Revision) -> WrittenProcedure:
    """Make this the revision that new runs take. Runs that are planned or under way keep theirs."""
    written = WrittenProcedure.objects.get(pk=revision.written_id)
    if written.released_id == revision.pk:
        raise Conflict(f"Revision {revision.number} is released already.")
    Release.objects.create(revision=revision, by=user)
    written.released = revision
    written.save()
    record(written, f"released {revision}", {})
    return written


@use_case(Role.ENGINEER)
def withdraw_procedure(user: User, written: WrittenProcedure) -> WrittenProcedure:
    """Offer it for no new run. Its revisions and their runs stay."""
    written.refresh_from_db()
    if written.released is None:
        raise Conflict(f"“{written}” has no released revision.")
    written.released = None
    written.save()
    return written
