"""Checking that no entry of the audit trail has been changed, removed or slipped in."""

from dataclasses import dataclass

from labsys.audit.models import AuditEntry

_BATCH = 2000  # each in a query of its own, so that a long check holds no transaction open


@dataclass(frozen=True)
class Chain:
    entries: int  # that are sound
    last_sha256: str
    broken_at: int | None = None  # the id of the first entry that is not

    def __str__(self) -> str:
        if self.broken_at:
            return f"The chain breaks at entry {self.broken_at}: it was changed, or entries before it were removed."
        last = f" The last hash is {self.last_sha256}." if self.entries else ""
        return f"The chain of {self.entries} entries is intact.{last}"


def check_chain() -> Chain:
    count, last_pk, last_sha256 = 0, 0, ""
    while entries := list(AuditEntry.objects.filter(pk__gt=last_pk).order_by("pk")[:_BATCH]):
        for entry in entries:
            if entry.digest(last_sha256) != entry.sha256:
                return Chain(count, last_sha256, entry.pk)
            count, last_pk, last_sha256 = count + 1, entry.pk, entry.sha256
    return Chain(count, last_sha256)
