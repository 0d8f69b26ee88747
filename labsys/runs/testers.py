"""Who had a hand in a run's data, and what they corrected. Both come from the audit trail, which nobody can edit."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from labsys.accounts.actors import users_by_actor
from labsys.accounts.models import User
from labsys.audit.models import AuditEntry
from labsys.runs.models import Evaluation

_SUPERSEDED = "evaluation superseded"
_ANSWERED = "answered a prompt"
_CHANGES_OF_DATA = (
    "file uploaded",
    "file removed",
    "steps corrected",
    "import options changed",
    "import settings changed",
    "import details changed",
)


@dataclass(frozen=True)
class Testers:
    """Whoever started a run, or supplied, corrected or evaluated its data."""

    users: Sequence[User]
    operators: Sequence[tuple[User | None, str]]  # each with the user, as a rule a program, that named them

    @property
    def names(self) -> list[str]:
        """As a report prints them. A program that has named its operator stands back."""
        spoken_for = {user for user, _ in self.operators if user and user.is_program}
        people = [str(user) for user in self.users if user not in spoken_for]
        return list(dict.fromkeys([*(name for _, name in self.operators), *people]))

    def include(self, user: User) -> bool:
        own_names = {_plain(user.username), _plain(user.full_name)}
        return user in self.users or any(_plain(name) in own_names for _, name in self.operators)


@dataclass(frozen=True)
class Correction:
    at: datetime
    by: str
    reason: str
    superseded: Evaluation | None  # None if the run could not be evaluated before
    changes: Sequence[AuditEntry]  # of its data, since that evaluation


def testers_of(evaluation: Evaluation) -> Testers:
    """Return the testers of a run, up to this evaluation of it."""
    run = evaluation.run
    uploads = list(
        run.source_files.filter(evaluated=True, uploaded_at__lte=evaluation.evaluated_at).select_related("uploaded_by")
    )
    entries = [*_entries(evaluation), *(e for file in uploads for e in _as_a_recording(file.sha256, file.uploaded_at))]
    by_actor = users_by_actor(entry.actor for entry in entries)
    users = [run.started_by, *(by_actor.get(entry.actor) for entry in entries)]
    users += [file.uploaded_by for file in uploads]
    operators = [(run.started_by, run.operator), *((by_actor.get(e.actor), _operator(e)) for e in entries)]
    return Testers(list(dict.fromkeys(filter(None, users))), [pair for pair in operators if pair[1]])


def corrections_before(evaluation: Evaluation) -> list[Correction]:
    """Return each time that the run was evaluated again on the way to this evaluation, oldest first."""
    entries, corrections = _entries(evaluation), []
    by_actor = users_by_actor(entry.actor for entry in entries)
    since: list[AuditEntry] = []
    for entry in entries:
        if entry.action in _CHANGES_OF_DATA:
            since.append(entry)
        elif entry.action == _SUPERSEDED:
            old = Evaluation.objects.filter(pk=entry.changes["evaluation"][0]).first()
            by = _operator(entry) or str(by_actor.get(entry.actor, entry.actor))
            changes = [each for each in since if old is None or each.at > old.evaluated_at]
            corrections.append(Correction(entry.at, by, entry.changes["reason"][1], old, changes))
            since = []
    return corrections


def _entries(evaluation: Evaluation) -> list[AuditEntry]:
    found = AuditEntry.objects.filter(
        object_type=evaluation.run._meta.label_lower,
        object_id=evaluation.run_id,
        action__in=(*_CHANGES_OF_DATA, _SUPERSEDED, _ANSWERED),
        at__lte=evaluation.evaluated_at,
    )
    return [entry for entry in found.order_by("pk") if entry.changes]  # a prompt without readings supplies no data


def _as_a_recording(sha256: str, until: datetime) -> list[AuditEntry]:
    """Return what people did to a file while it was a recording to look at, before a run was given a copy."""
    entries = AuditEntry.objects.filter(object_type="recordings.recording", at__lte=until)
    uploaded = entries.filter(action="file uploaded", changes_json__contains=sha256).values("object_id")
    return list(entries.filter(object_id__in=uploaded, action__in=("file uploaded", "options changed")).order_by("pk"))


def _operator(entry: AuditEntry) -> str:
    return str(entry.changes.get("operator", ["", ""])[1]) if entry.action == _SUPERSEDED else ""


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())
