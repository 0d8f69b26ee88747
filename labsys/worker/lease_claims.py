"""Finding the runs that need a worker, and claiming a run's lease."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from django.db import transaction
from django.db.models import F, QuerySet

from instruments.executor import Json
from labsys.core.use_cases import serialised
from labsys.runs.models import ACTIVE, Command, Run, RunSource, RunState, RunStatus
from labsys.series.writing import compact
from labsys.worker import database
from labsys.worker.batch import Batch
from labsys.worker.held_lease import HeldLease
from labsys.worker.models import Lease
from labsys.worker.spool import read_spool, spool_path
from labsys.worker.timing import steady_s


class Sighting(NamedTuple):
    """An active run and its lease, as read at one moment. The lease's fields are None until its first claim."""

    run_id: int
    status: str
    command: str
    holder: str | None
    fence: int | None
    renewals: int | None
    maybe_on: bool | None
    watched: bool | None
    trip_order: str | None

    @property
    def wants_worker(self) -> bool:
        return self.status != RunStatus.TRIPPED or bool(self.command or self.maybe_on or self.watched)


def runs_on_rigs() -> QuerySet[Run]:
    return Run.objects.filter(status__in=ACTIVE, source=RunSource.RIG)


def sightings(runs: QuerySet[Run]) -> list[Sighting]:
    lease = [f"lease__{name}" for name in Sighting._fields[3:]]
    return [Sighting(*row) for row in runs.values_list("pk", "status", "state__command", *lease)]


@dataclass(frozen=True)
class Claim:
    """A newly claimed run with all that its thread needs, so that the thread never opens a database connection."""

    held_lease: HeldLease
    run: Run
    lease: Lease
    state: RunState
    journal: list[Json]
    away_s: float  # since the checkpoint
    after_crash: bool
    after_trip: bool
    earlier_battery: Json | None  # as the simulated sample's last run left it
    earlier_checkpoint: Json | None  # of the sample's last run, until this one has taken its count of charge over


def claim(seen: Sighting, holder: str) -> Claim | None:
    """Take the lease if it is still as it was seen. The caller knows that it was free, or its holder gone."""
    asked_s = steady_s()
    with serialised():
        if not runs_on_rigs().filter(pk=seen.run_id).exists():
            return None
        Lease.objects.get_or_create(run_id=seen.run_id)
        unchanged = Lease.objects.filter(pk=seen.run_id, fence=seen.fence or 0, renewals=seen.renewals or 0)
        if not unchanged.update(fence=F("fence") + 1, silent_sweeps=0):
            return None
        lease = Lease.objects.select_related("run").get(pk=seen.run_id)
        _merge_spool(lease)
        after_crash = bool(lease.holder)
        now = sightings(runs_on_rigs().filter(pk=seen.run_id))
        if not (now and now[0].wants_worker):
            Lease.objects.filter(pk=lease.pk).update(holder="")
            return None
        run, state = Run.objects.get(pk=lease.pk), RunState.objects.get(pk=lease.pk)
        after_trip = run.status == RunStatus.TRIPPED
        lease.holder, lease.sequence = holder, 0
        lease.crashes = 0 if state.command == Command.RESUME else lease.crashes + after_crash
        lease.save()
        if run.status == RunStatus.QUEUED:
            run.status = RunStatus.RUNNING
            run.save()
        assert run.series_id
        held_lease = HeldLease(run.pk, run.series_id, lease.fence, holder)
        held_lease.renewed_s, held_lease.epoch_s, held_lease.command = asked_s, database.epoch_s(), state.command
        held_lease.trip_order = lease.trip_order
        now_at = datetime.fromtimestamp(held_lease.epoch_s + steady_s(), UTC)
        away_s = max((now_at - (lease.checkpoint_at or now_at)).total_seconds(), 0.0)
        journal = list(run.journal.order_by("step_count").values_list("entry", flat=True))
        compact(run.series_id)
        earlier = _earlier_battery(run), None if _has_begun(lease.checkpoint) else _earlier_checkpoint(run)
        return Claim(held_lease, run, lease, state, journal, away_s, after_crash, after_trip, *earlier)


def _merge_spool(lease: Lease) -> None:
    """Store the records that the previous holder left in its spool file."""
    path = spool_path(lease.pk, lease.fence - 1, lease.holder)
    if records := read_spool(path, lease.sequence):
        assert lease.run.series_id
        batch = Batch()
        batch.add(lease, lease.run.series_id, records)
        batch.save()
    if path.is_file():
        transaction.on_commit(lambda: path.unlink(missing_ok=True), robust=True)


def _earlier_battery(run: Run) -> Any:
    earlier = Lease.objects.filter(run__sample=run.sample_id, simulation__isnull=False).exclude(pk=run.pk)
    return earlier.order_by("-checkpoint_at").values_list("simulation__battery", flat=True).first()


def _earlier_checkpoint(run: Run) -> Json | None:
    earlier = Lease.objects.filter(run__sample=run.sample_id, run__simulated=run.simulated, checkpoint_at__isnull=False)
    checkpoints = earlier.exclude(pk=run.pk).order_by("-checkpoint_at").values_list("checkpoint", flat=True)
    return next(filter(_has_begun, checkpoints), None)


def _has_begun(checkpoint: Json | None) -> bool:
    """Return whether the run has got past the check of its battery. One that trips there has a checkpoint too."""
    return bool(checkpoint and checkpoint.get("voltage_v") is not None)
