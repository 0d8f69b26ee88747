"""Mailing people when a worker cannot write to the database, where an ordinary alarm would have to be stored."""

import math
import socket
import threading
from collections.abc import Iterable

from django.conf import settings
from django.db import connection

from labsys.worker import timing
from labsys.worker.alarms import mail_at_once, recipients
from labsys.worker.database import Trouble
from labsys.worker.held_lease import HeldLease
from labsys.worker.timing import steady_s

_RECIPIENTS_S = 60.0


class OutageMail:
    """Sends one mail for each outage, halfway to the moment at which the worker has to switch off."""

    def __init__(self, bench: str | None) -> None:
        self._worker = "The simulator worker" if bench is None else f"The worker of the bench “{bench}”"
        self._recipients: list[str] = []
        self._noted_s = -math.inf
        self._trouble = Trouble("The addresses for mail cannot be read")
        self._mailed = False

    def note_recipients(self) -> None:
        """Read the addresses now and then, while the database still answers."""
        if settings.EMAIL_HOST and steady_s() - self._noted_s > _RECIPIENTS_S:
            self._noted_s = steady_s()
            with self._trouble.survived():
                self._recipients = recipients()

    def check(self, held_leases: Iterable[HeldLease], error: str) -> None:
        stuck = [lease.run_id for lease in held_leases if lease.age_s > timing.LEASE_S / 3 and not lease.lost]
        if stuck and error and not self._mailed:
            self._mailed = True
            threading.Thread(target=self._send, args=[sorted(stuck), error], daemon=True).start()
        self._mailed &= bool(stuck)

    def _send(self, run_ids: list[int], error: str) -> None:
        text = (
            f"{self._worker} on {socket.gethostname()} cannot write to the database: {error}\n\n"
            f"Unless that ends within {timing.LEASE_S / 3:.0f} s, it switches off, and nobody watches the batteries "
            f"until the database is back. Runs: {', '.join(map(str, run_ids))}."
        )
        mail_at_once("The database takes no samples", text, self._recipients)
        connection.close()
