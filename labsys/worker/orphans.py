"""Finding active runs that no worker drives: wake a worker for them, and raise an alarm if none comes."""

from django.db import transaction
from django.db.models import F, Q
from django.db.models.functions import Now

from labsys.core.use_cases import serialised
from labsys.runs.control import dispatch, store_kept_stops
from labsys.runs.models import RunStatus
from labsys.worker.alarms import raise_alarm
from labsys.worker.lease_claims import runs_on_rigs
from labsys.worker.models import ALIVE_FOR, Heartbeat, Lease

# Silence is counted in sweeps, not seconds, so that an outage of the whole lab or a clock change raises no alarm.
SILENT_SWEEPS = 6


def sweep_runs() -> None:
    """Count one more sweep without a renewal on each lease, and act on those that have been silent too long."""
    store_kept_stops()
    still_needs_one = Q(lease__maybe_on=True) | Q(lease__watched=True) | ~Q(state__command="")
    expected = runs_on_rigs().filter(~Q(status=RunStatus.TRIPPED) | still_needs_one)
    with transaction.atomic():
        unlocked = Lease.objects.select_for_update(skip_locked=True).filter(
            run__in=expected, silent_sweeps__lt=SILENT_SWEEPS
        )
        Lease.objects.filter(pk__in=list(unlocked.values_list("pk", flat=True))).update(
            silent_sweeps=F("silent_sweeps") + 1
        )
    for lease in Lease.objects.filter(run__in=expected, silent_sweeps=SILENT_SWEEPS):
        _report_silence(lease)
    served = set(Heartbeat.objects.alive().filter(draining=False).values_list("role", "bench"))
    for run in expected.filter(Q(status=RunStatus.QUEUED) | Q(lease__silent_sweeps__gt=1)):
        # Messages for a worker that is not there would pile up.
        if (("simulator", "") if run.simulated else ("bench", run.rig_facts["bench"])) in served:
            dispatch(run)
    _forget_replaced_workers()


def _report_silence(lease: Lease) -> None:
    with serialised():
        unchanged = Lease.objects.filter(pk=lease.pk, silent_sweeps=SILENT_SWEEPS)
        if not unchanged.update(silent_sweeps=SILENT_SWEEPS + 1):
            return
        run = lease.run
        worker = "simulator worker" if run.simulated else f"worker of the bench “{run.rig_facts['bench']}”"
        if run.status == RunStatus.TRIPPED and not lease.maybe_on:
            text = f"No {worker} is watching the battery of this tripped run. The output is off."
        elif lease.holder:
            text = f"The {worker} has fallen silent. Nobody is watching the battery, and the output may still be on."
        else:
            text = f"No {worker} has taken the run up. The output {'may still be on' if lease.maybe_on else 'is off'}."
        raise_alarm(run, text, run.state.test_time_s)


def _forget_replaced_workers() -> None:
    """Delete a dead worker's heartbeat once another does its job. Until then the status page shows it."""
    for dead in Heartbeat.objects.filter(seen_at__lt=Now() - ALIVE_FOR):
        if Heartbeat.objects.alive().filter(role=dead.role, bench=dead.bench).exists():
            dead.delete()
