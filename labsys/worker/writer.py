"""The thread that stores the records of all the runs of a process, and has their leases renewed."""

import logging
import queue
import random
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from itertools import takewhile
from typing import Any, TypeVar

from django.db import connection, transaction

from labsys.series.writing import MAX_OPEN_CHUNKS, compact
from labsys.worker import database
from labsys.worker.held_lease import HeldLease
from labsys.worker.lease_renewal import Load, locked_leases, renew_and_store
from labsys.worker.records import MEASURED, NEEDS_LAB_LOCK
from labsys.worker.timing import RENEW_S, steady_s
from procedures.recording import CHUNK_ROWS

logger = logging.getLogger(__name__)

PERIOD_S = 0.25
_CHORES_S = 0.2  # of each round, so that a hundred claims or compactions at once hold up no sample
_STATUS_CHANGES = 5  # in each round, since they are slow: each is audited, and a run's end seals its series

Returned = TypeVar("Returned")


class Writer:
    def __init__(self, held_leases: Callable[[], Sequence[HeldLease]]) -> None:
        self._held_leases = held_leases
        self._errands: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = queue.SimpleQueue()
        self._wake = threading.Event()
        self._trouble = database.Trouble("The database takes no samples; they are spooled")
        self._compaction_trouble = database.Trouble("A series could not be compacted")
        self.resting = threading.Event()  # simulations wait for this, or they would starve an open transaction

    def ask(self, errand: Callable[[], Returned]) -> "Future[Returned]":
        """Run a function on the writer's thread and database connection."""
        future: Future[Returned] = Future()
        self._errands.put((future, errand))
        self.hurry()
        return future

    @property
    def last_error(self) -> str:
        """Why the last round of writing failed, or nothing."""
        return self._trouble.text if self._trouble.present else ""

    def hurry(self) -> None:
        """Start the next round of writing now."""
        self._wake.set()

    def run(self, over: threading.Event) -> None:
        while not over.is_set():
            self.resting.set()
            self._wake.wait(PERIOD_S)
            self._wake.clear()
            self.resting.clear()
            with self._trouble.survived():
                self._write_all()
            self._run_errands()
            if not self._trouble.present:
                with self._compaction_trouble.survived():
                    self._compact()
        self.resting.set()
        connection.close()

    def _write_all(self) -> None:
        plain: Load = []
        locking: Load = []
        for held_lease in self._held_leases():
            records = held_lease.pending()
            if not (held_lease.lost or held_lease.released) and (records or held_lease.age_s >= RENEW_S - PERIOD_S / 2):
                (locking if any(r.kind in NEEDS_LAB_LOCK for r in records) else plain).append((held_lease, records))
        if len(locking) > _STATUS_CHANGES:
            random.shuffle(locking)  # so that some that keep failing shut no other out
            locking, deferred = locking[:_STATUS_CHANGES], locking[_STATUS_CHANGES:]
            # Their samples need not wait for their turn.
            due = [
                (held_lease, list(takewhile(lambda r: r.kind in MEASURED, records))) for held_lease, records in deferred
            ]
            plain += [(held_lease, records) for held_lease, records in due if records or held_lease.age_s >= RENEW_S]
            if not self._trouble.present:
                self.hurry()
        failures = [
            failure for load in (plain, locking) if load and (failure := _write_or_split(load, load is locking))
        ]
        if failures:
            raise failures[0]

    def _run_errands(self) -> None:
        until_s = steady_s() + _CHORES_S
        while not self._errands.empty():
            future, errand = self._errands.get()
            try:
                database.connect_impatiently()
                future.set_result(errand())
            except Exception as error:
                database.drop_if_broken()
                future.set_exception(error)
            if steady_s() > until_s:
                self.hurry()
                return

    def _compact(self) -> None:
        until_s = steady_s() + _CHORES_S / 4
        for held_lease in sorted(self._held_leases(), key=lambda held_lease: -held_lease.open_chunks):
            full = held_lease.open_rows >= CHUNK_ROWS
            if full or (held_lease.open_chunks >= MAX_OPEN_CHUNKS and steady_s() < until_s):
                held_lease.open_chunks = held_lease.open_rows = 0
                with transaction.atomic():
                    if locked_leases([held_lease]):
                        compact(held_lease.series_id)


def _write_or_split(load: Load, lab_lock: bool) -> Exception | None:
    """Write the load; if the database refuses it, write each half, so that one bad run holds up no other."""
    try:
        database.connect_impatiently()
        renew_and_store(load, lab_lock)
    except Exception as error:
        if database.drop_if_broken() or len(load) == 1 or database.is_busy(error):
            return error
        middle = len(load) // 2
        first, second = _write_or_split(load[:middle], lab_lock), _write_or_split(load[middle:], lab_lock)
        return first or second
    return None
