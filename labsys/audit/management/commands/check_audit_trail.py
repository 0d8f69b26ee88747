from typing import Any

from django.core.management.base import BaseCommand, CommandError

from labsys.audit.chain import check_chain


class Command(BaseCommand):
    help = "Recompute the hash of every entry in the audit trail."

    def handle(self, **options: Any) -> None:
        chain = check_chain()
        if chain.broken_at:
            raise CommandError(str(chain))
        self.stdout.write(str(chain))
