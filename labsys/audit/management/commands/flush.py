from typing import Any

from django.core.management.commands import flush
from django.db import transaction

from labsys.audit.protection import protect, unprotect


class Command(flush.Command):
    """Django's `flush`, extended to empty the append-only tables too."""

    def handle(self, **options: Any) -> None:
        with transaction.atomic(options["database"]):
            unprotect(options["database"])
            super().handle(**options)
            protect(options["database"])
