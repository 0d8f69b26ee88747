"""Runs that share a chamber agree on its temperature, or wait."""

from labsys.campaigns.models import ACTIVE
from labsys.core.use_cases import serialised
from labsys.worker.models import ChamberHold, Lease
from labsys.worker.tenure import Tenure

_SAME_K = 0.05


def hold_chamber(tenure: Tenure, chamber_id: int, temperature_c: float) -> str:
    """Nothing if the run may now set this temperature, or else who is in the way.

    A run that has to wait gives up its own hold, so that two never wait for each other.
    """
    with serialised():
        if not Lease.objects.filter(pk=tenure.run_id, fence=tenure.fence).exists():
            return "another worker has the run"
        ChamberHold.objects.filter(pk=tenure.run_id).delete()
        for other in ChamberHold.objects.filter(chamber=chamber_id, run__status__in=ACTIVE).order_by("pk"):
            if abs(other.temperature_c - temperature_c) > _SAME_K:
                return f"run {other.run_id} needs it at {other.temperature_c:g} °C"
        ChamberHold.objects.create(run_id=tenure.run_id, chamber_id=chamber_id, temperature_c=temperature_c)
        return ""
