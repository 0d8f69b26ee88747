"""The threads of a worker process that drives rigs: one for each run, plus a writer, a poller and a spooler."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future

from django.db import Error, connection

from labsys.runs.control import store_kept_stops
from labsys.runs.models import Command
from labsys.worker.held_lease import HeldLease
from labsys.worker.host import Orders
from labsys.worker.lease_claims import Claim, claim
from labsys.worker.outage import OutageMail
from labsys.worker.poller import CommandPoller
from labsys.worker.process_lock import ProcessLock
from labsys.worker.run_thread import drive_claimed
from labsys.worker.spool import OVERDUE_S, Spool
from labsys.worker.timing import steady_s
from labsys.worker.writer import Writer

logger = logging.getLogger(__name__)

_POLL_S, _IDLE_POLL_S, _SPOOL_S = 0.25, 0.5, 0.2
_RETRY_S = 1.0


class RunPool:
    """Claims runs that have no worker, and drives each in a thread of its own."""

    current: "RunPool | None" = None  # this process's pool, for the Celery task `drive`

    def __init__(self, bench: str | None) -> None:
        """Serve the rigs of this bench computer, or the simulated rigs if `bench` is None."""
        self._process_lock = ProcessLock()
        self.name = self._process_lock.name
        self.orders = Orders()
        self.writer = Writer(lambda: list(self._held_leases.copy().values()))
        self._poller = CommandPoller(self.name, bench)
        self._outage_mail = OutageMail(bench)
        self._busy: set[int] = set()  # being claimed or driven
        self._held_leases: dict[int, HeldLease] = {}
        self._spools: dict[int, Spool] = {}
        self._lock, self._spooling = threading.Lock(), threading.Lock()
        self._over = threading.Event()
        self._threads: list[threading.Thread] = []

    def start(self) -> "RunPool":
        self._threads = [_thread(job) for job in (lambda: self.writer.run(self._over), self._poll, self._spool)]
        return self

    def drive(self, run_id: int) -> None:
        """Claim the run and drive it until it ends or is handed over. Return at once if it cannot be claimed."""
        with self._lock:
            if run_id in self._busy or self.orders.leave:
                return
            self._busy.add(run_id)
        try:
            if claimed := self._outcome(self.writer.ask(lambda: self._claim(run_id))):
                drive_claimed(claimed, self.orders, self.writer)
                self._wait_until_stored(claimed.held_lease)
        except Exception as error:  # the lease stays in our name, so the next claim counts this as a crash
            logger.warning("Run %s could not be driven: %s", run_id, error, exc_info=not isinstance(error, Error))
            self._over.wait(_RETRY_S)
        finally:
            self._tend_spools(0.0, only=run_id)
            self._spools.pop(run_id, None)
            self._held_leases.pop(run_id, None)
            self._busy.discard(run_id)

    def shut_down(self, patience_s: float) -> None:
        """Switch every rig off at once, and release the leases. What the database does not take is spooled."""
        self.orders.leave = True
        until_s = steady_s() + patience_s
        while self._busy and steady_s() < until_s:
            self._over.wait(0.05)
        self._tend_spools(0.0)
        leases_left = bool(self._busy)
        self._over.set()
        self.writer.hurry()
        for thread in self._threads:
            thread.join(0.5)
        # Keep the process lock while any thread may still be switching a rig off. Releasing it lets another worker
        # take the rig at once; the kernel releases it at exit.
        if not leases_left:
            self._process_lock.end()

    def _claim(self, run_id: int) -> Claim | None:
        store_kept_stops()  # or a run that was stopped while the disk was full would be switched on again
        seen = self._poller.free(run_id)
        if not (seen and self._accepts(seen.command) and (claimed := claim(seen, self.name))):
            return None
        state, held_lease = claimed.state, claimed.held_lease
        held_lease.live = {
            f.name: getattr(state, f.name) for f in state._meta.concrete_fields if f.name not in _NOT_LIVE
        }
        self._held_leases[run_id], self._spools[run_id] = held_lease, Spool(held_lease)
        return claimed

    def _accepts(self, command: str) -> bool:
        return not self.orders.leave and (not self.orders.drain or command == Command.STOP)

    def _outcome(self, future: "Future[Claim | None]") -> Claim | None:
        while not self._over.is_set():
            try:
                return future.result(0.5)
            except TimeoutError:
                continue
        return None

    def _wait_until_stored(self, held_lease: HeldLease) -> None:
        """Wait until the writer has stored the run's last records, or the lease is lost."""
        self.writer.hurry()
        while held_lease.pending() and not (held_lease.lost or self._over.is_set()):
            held_lease.wait(0.1)
        if held_lease.lost:
            logger.warning("Run %s is no longer this worker's.", held_lease.run_id)

    def _poll(self) -> None:
        while True:
            for seen in self._poller.poll(self._held_leases.copy()):
                if seen.run_id not in self._busy and self._accepts(seen.command):
                    _thread(self.drive, seen.run_id)
            self._outage_mail.note_recipients()
            if self._over.wait(_POLL_S if self._busy else _IDLE_POLL_S):
                connection.close()
                return

    def _spool(self) -> None:
        while not self._over.wait(_SPOOL_S):
            self._tend_spools(OVERDUE_S)
            self._outage_mail.check(self._held_leases.copy().values(), self.writer.last_error)

    def _tend_spools(self, overdue_s: float, only: int | None = None) -> None:
        with self._spooling:
            for run_id, spool in self._spools.copy().items():
                if only in (None, run_id):
                    spool.tend(overdue_s)


_NOT_LIVE = ("run", "command", "seen_at")


def _thread(job: Callable[..., None], *args: int) -> threading.Thread:
    thread = threading.Thread(target=job, args=args, daemon=True)
    thread.start()
    return thread
