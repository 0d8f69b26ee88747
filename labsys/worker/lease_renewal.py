"""Renewing leases. The same transaction stores the runs' new records, so only a lease's holder can store any."""

from collections.abc import Sequence
from datetime import UTC, datetime

from django.db import transaction

from labsys.core.use_cases import serialised
from labsys.runs.models import ACTIVE, RunState
from labsys.worker import database
from labsys.worker.batch import Batch
from labsys.worker.held_lease import HeldLease
from labsys.worker.models import Lease
from labsys.worker.records import Record
from labsys.worker.timing import steady_s

SETTLED_S = 300.0  # a run that has been driven for this long is in no crash loop

Load = list[tuple[HeldLease, list[Record]]]


def renew_and_store(load: Load, lab_lock: bool) -> None:
    """Renew the leases and store their records, in one transaction."""
    asked_s = steady_s()
    batch, states, rows = Batch(), [], {}
    with serialised() if lab_lock else transaction.atomic():
        leases = locked_leases([held_lease for held_lease, _ in load])
        epoch_s = database.epoch_s()
        seen_at = datetime.fromtimestamp(epoch_s + steady_s(), UTC)
        for held_lease, records in load:
            if lease := leases.get(held_lease.run_id):
                lease.renewals, lease.silent_sweeps = lease.renewals + 1, 0
                if asked_s - held_lease.began_s > SETTLED_S:
                    lease.crashes = 0
                rows[lease.pk] = batch.add(lease, held_lease.series_id, records)
                states.append(RunState(run_id=lease.pk, seen_at=seen_at, **held_lease.live))
        shown = [f.name for f in RunState._meta.concrete_fields if f.name not in ("run", "command")]
        states.sort(key=lambda state: state.pk)  # the order in which stop-all locks them
        RunState.objects.bulk_create(states, update_conflicts=True, unique_fields=["run"], update_fields=shown)
        batch.save()
    for held_lease, _ in load:
        if lease := leases.get(held_lease.run_id):
            held_lease.open_chunks += bool(rows[lease.pk])
            held_lease.open_rows += rows[lease.pk]
            held_lease.renewed(lease.sequence, asked_s, epoch_s, released=not lease.holder)
        else:
            held_lease.lose()


def locked_leases(held_leases: Sequence[HeldLease]) -> dict[int, Lease]:
    """Lock the leases that are still ours until the transaction ends, and return them by run."""
    fences = {held_lease.run_id: held_lease.fence for held_lease in held_leases}
    leases = Lease.objects.select_for_update(of=["self"]).filter(pk__in=fences, run__status__in=ACTIVE).order_by("pk")
    return {lease.pk: lease for lease in leases if lease.fence == fences[lease.pk]}
