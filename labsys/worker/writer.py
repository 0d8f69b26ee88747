"""The one thread of a process that writes for all its rigs."""

import logging
import queue
import random
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from datetime import UTC, datetime
from itertools import takewhile
from typing import Any, TypeVar

from django.db import connection, transaction

from labsys.campaigns.models import ACTIVE, RunState
from labsys.core.use_cases import serialised
from labsys.series.writing import MAX_OPEN_CHUNKS, compact
from labsys.worker import database
from labsys.worker.models import Lease
from labsys.worker.records import MEASURED, NEEDS_LAB_LOCK, Record
from labsys.worker.storing import Batch
from labsys.worker.tenure import Tenure
from labsys.worker.timing import RENEW_S, steady_s
from procedures.recording import CHUNK_ROWS

logger = logging.getLogger(__name__)

PERIOD_S = 0.25
SETTLED_S = 300.0  # a run that has been driven for this long is in no crash loop
_CHORES_S = 0.2  # of each round, so that a hundred claims or compactions at once hold up no sample
_STATUS_CHANGES = 5  # likewise: each is audited, and the end of a run seals its series

Returned = TypeVar("Returned")
Load = list[tuple[Tenure, list[Record]]]


class Writer:
    def __init__(self, tenures: Callable[[], Sequence[Tenure]]) -> None:
        self._tenures = tenures
        self._errands: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = queue.SimpleQueue()
        self._wake = threading.Event()
        self._trouble = database.Trouble("The database takes no samples; they are spooled")
        self._compaction_trouble = database.Trouble("A series could not be compacted")
        self.resting = threading.Event()  # simulations wait for this, or they would starve an open transaction

    def ask(self, errand: Callable[[], Returned]) -> "Future[Returned]":
        """Have something done on the writer's connection."""
        future: Future[Returned] = Future()
        self._errands.put((future, errand))
        self.hurry()
        return future

    def hurry(self) -> None:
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
        weighty: Load = []
        for tenure in self._tenures():
            records = tenure.pending()
            if not (tenure.lost or tenure.released) and (records or tenure.age_s >= RENEW_S - PERIOD_S / 2):
                (weighty if any(r.kind in NEEDS_LAB_LOCK for r in records) else plain).append((tenure, records))
        if len(weighty) > _STATUS_CHANGES:
            random.shuffle(weighty)  # so that some that keep failing shut no other out
            weighty, deferred = weighty[:_STATUS_CHANGES], weighty[_STATUS_CHANGES:]
            # Their samples need not wait for their turn.
            due = [(tenure, list(takewhile(lambda r: r.kind in MEASURED, records))) for tenure, records in deferred]
            plain += [(tenure, records) for tenure, records in due if records or tenure.age_s >= RENEW_S]
            if not self._trouble.present:
                self.hurry()
        failures = [
            failure for load in (plain, weighty) if load and (failure := _write_or_split(load, load is weighty))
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
        for tenure in sorted(self._tenures(), key=lambda tenure: -tenure.open_chunks):
            full = tenure.open_rows >= CHUNK_ROWS
            if full or (tenure.open_chunks >= MAX_OPEN_CHUNKS and steady_s() < until_s):
                tenure.open_chunks = tenure.open_rows = 0
                with transaction.atomic():
                    if _locked([tenure]):
                        compact(tenure.series_id)


def _write_or_split(load: Load, lab_lock: bool) -> Exception | None:
    """One run whose rows the database refuses must not take the others with it."""
    try:
        database.connect_impatiently()
        _write(load, lab_lock)
    except Exception as error:
        if database.drop_if_broken() or len(load) == 1 or database.is_busy(error):
            return error
        middle = len(load) // 2
        first, second = _write_or_split(load[:middle], lab_lock), _write_or_split(load[middle:], lab_lock)
        return first or second
    return None


def _write(load: Load, lab_lock: bool) -> None:
    asked_s = steady_s()
    batch, states, rows = Batch(), [], {}
    with serialised() if lab_lock else transaction.atomic():
        leases = _locked([tenure for tenure, _ in load])
        epoch_s = database.epoch_s()
        seen_at = datetime.fromtimestamp(epoch_s + steady_s(), UTC)
        for tenure, records in load:
            if lease := leases.get(tenure.run_id):
                lease.renewals, lease.silent_sweeps = lease.renewals + 1, 0
                if asked_s - tenure.began_s > SETTLED_S:
                    lease.crashes = 0
                rows[lease.pk] = batch.add(lease, tenure.series_id, records)
                states.append(RunState(run_id=lease.pk, seen_at=seen_at, **tenure.live))
        shown = [f.name for f in RunState._meta.concrete_fields if f.name not in ("run", "command")]
        states.sort(key=lambda state: state.pk)  # the order in which stop-all locks them
        RunState.objects.bulk_create(states, update_conflicts=True, unique_fields=["run"], update_fields=shown)
        batch.save()
    for tenure, _ in load:
        if lease := leases.get(tenure.run_id):
            tenure.open_chunks += bool(rows[lease.pk])
            tenure.open_rows += rows[lease.pk]
            tenure.renewed(lease.sequence, asked_s, epoch_s, released=not lease.holder)
        else:
            tenure.lose()


def _locked(tenures: Sequence[Tenure]) -> dict[int, Lease]:
    """The leases that are still ours, locked until the transaction ends."""
    fences = {tenure.run_id: tenure.fence for tenure in tenures}
    leases = Lease.objects.select_for_update(of=["self"]).filter(pk__in=fences, run__status__in=ACTIVE).order_by("pk")
    return {lease.pk: lease for lease in leases if lease.fence == fences[lease.pk]}
