"""Finds the runs that nobody drives."""

from django.db import transaction
from django.db.models import F, Q
from django.db.models.functions import Now

from labsys.core.use_cases import serialised
from labsys.runs.control import dispatch
from labsys.runs.models import RunStatus
from labsys.worker.alarms import raise_alarm
from labsys.worker.leases import runs_on_rigs
from labsys.worker.models import ALIVE_FOR, Heartbeat, Lease

SILENT_SWEEPS = 6  # counted, not timed: an outage of the whole lab, or a clock that is set, is no silence


def sweep_runs() -> None:
    expected = runs_on_rigs().filter(~Q(status=RunStatus.TRIPPED) | Q(lease__maybe_on=True) | ~Q(state__command=""))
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
        if (("simulator", "") if run.simulated else ("bench", run.rig_facts["bench"])) in served:  # or they pile up
            dispatch(run)
    _forget_replaced_workers()


def _report_silence(lease: Lease) -> None:
    with serialised():
        unchanged = Lease.objects.filter(pk=lease.pk, silent_sweeps=SILENT_SWEEPS)
        if not unchanged.update(silent_sweeps=SILENT_SWEEPS + 1):
            return
        run = lease.run
        worker = "simulator worker" if run.simulated else f"worker of the bench “{run.rig_facts['bench']}”"
        if lease.holder:
            text = f"The {worker} has fallen silent. Nobody is watching the battery, and the output may still be on."
        else:
            text = f"No {worker} has taken the run up. The output {'may still be on' if lease.maybe_on else 'is off'}."
        raise_alarm(run, text, run.state.test_time_s)


def _forget_replaced_workers() -> None:
    """A dead worker's row stays, for the status page, until another does its job."""
    for dead in Heartbeat.objects.filter(seen_at__lt=Now() - ALIVE_FOR):
        if Heartbeat.objects.alive().filter(role=dead.role, bench=dead.bench).exists():
            dead.delete()
