"""Reserving a shared chamber, so that no run changes the temperature while another needs it."""

from labsys.core.use_cases import serialised
from labsys.runs.models import ACTIVE
from labsys.worker.held_lease import HeldLease
from labsys.worker.models import ChamberHold, Lease

_SAME_K = 0.05


def hold_chamber(held_lease: HeldLease, chamber_id: int, temperature_c: float) -> str:
    """Reserve the chamber at this temperature. Return "" if that succeeded, or else what is in the way.

    A run that has to wait gives up its earlier reservation, so that two runs never wait for each other.
    """
    with serialised():
        if not Lease.objects.filter(pk=held_lease.run_id, fence=held_lease.fence).exists():
            return "another worker has the run"
        ChamberHold.objects.filter(pk=held_lease.run_id).delete()
        for other in ChamberHold.objects.filter(chamber=chamber_id, run__status__in=ACTIVE).order_by("pk"):
            if abs(other.temperature_c - temperature_c) > _SAME_K:
                return f"run {other.run_id} needs it at {other.temperature_c:g} °C"
        ChamberHold.objects.create(run_id=held_lease.run_id, chamber_id=chamber_id, temperature_c=temperature_c)
        return ""
