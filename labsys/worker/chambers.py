"""Sharing a chamber: its runs agree on the temperature or wait, and a trip on temperature stops them all."""

from labsys.core.use_cases import serialised
from labsys.runs.models import ACTIVE, Run, RunStatus
from labsys.worker.held_lease import HeldLease
from labsys.worker.models import ChamberHold, Lease

_SAME_K = 0.05
_TRIPPED = "has tripped on temperature"


def hold_chamber(held_lease: HeldLease, chamber_id: int, temperature_c: float) -> str:
    """Reserve the chamber at this temperature. Return nothing if that worked, or else who is in the way.

    A run that has to wait gives up its own hold, so that two never wait for each other.
    """
    with serialised():
        if not _is_current(held_lease):
            return "another worker has the run"
        ChamberHold.objects.filter(pk=held_lease.run_id).delete()
        for other in _holds(chamber_id):
            if other.closed_because:
                return f"run {other.run_id} {other.closed_because}"
            if abs(other.temperature_c - temperature_c) > _SAME_K:
                return f"run {other.run_id} needs it at {other.temperature_c:g} °C"
        ChamberHold.objects.create(run_id=held_lease.run_id, chamber_id=chamber_id, temperature_c=temperature_c)
        return ""


def release_chamber(held_lease: HeldLease, chamber_id: int) -> bool:
    """Give up the hold of a run that is ending. Return whether it was the last, and so has to see to the chamber.

    The last keeps the chamber closed to others until it has ended, so that it undoes no newcomer's set-point.
    """
    with serialised():
        own = ChamberHold.objects.filter(pk=held_lease.run_id)
        if not _is_current(held_lease):
            return False
        if any(hold.run_id != held_lease.run_id for hold in _holds(chamber_id)):
            own.delete()
            return False
        return bool(own.update(closed_because="is just ending"))


def close_chamber(run: Run, chamber_id: int) -> None:
    """After a trip on temperature: trip the chamber's other runs, and let none set it while this run is tripped."""
    closed = {"closed_because": _TRIPPED}
    ChamberHold.objects.update_or_create(
        run=run, defaults=closed, create_defaults=closed | {"chamber_id": chamber_id, "temperature_c": 0.0}
    )
    order = f"{run} on {run.rig_facts['name']} has tripped on temperature in the same chamber."
    others = Run.objects.filter(rig__instruments=chamber_id, status__in=ACTIVE).exclude(pk=run.pk)
    for run_id in others.exclude(status=RunStatus.TRIPPED).order_by("pk").values_list("pk", flat=True):
        Lease.objects.update_or_create(run_id=run_id, defaults={"trip_order": order})


def reopen_chamber(run: Run) -> None:
    """Undo `close_chamber` for a run that a person has resumed. It asks for a new hold if it needs one."""
    ChamberHold.objects.filter(run=run, closed_because=_TRIPPED).delete()


def _holds(chamber_id: int) -> list[ChamberHold]:
    return list(ChamberHold.objects.filter(chamber=chamber_id, run__status__in=ACTIVE).order_by("pk"))


def _is_current(held_lease: HeldLease) -> bool:
    return Lease.objects.filter(pk=held_lease.run_id, fence=held_lease.fence).exists()
