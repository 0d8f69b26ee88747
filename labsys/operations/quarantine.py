"""A restored lab does nothing to the outside by itself, because the original may still be running."""

from datetime import datetime

from django.apps import apps
from django.db import connection
from django.db.models import BigAutoField, F
from django.utils import timezone

from labsys.audit.models import record
from labsys.core.models import Lab
from labsys.events.models import Webhook
from labsys.operations import tables
from labsys.rigs.models import ConnectionTest, Rig
from labsys.runs.models import Command, Run, RunEvent, RunState, RunStatus
from labsys.worker.lease_claims import runs_on_rigs
from labsys.worker.models import Heartbeat, Lease, Mail

_FENCE_LEAP = 10_000  # past every claim that the original has made since, in case its workers reach this database
_ID_LEAP = 100_000
_IDS_PER_S = 10  # far more than a lab adds to any table that people or programs see, on average


def skip_ids(made_at: datetime) -> None:
    """Go on in every table with ids that the original lab cannot have reached since the backup.

    The leap grows with the backup's age, so a second restore of one backup also starts past the first one's ids.
    """
    leap = _ID_LEAP + round(_IDS_PER_S * max((timezone.now() - made_at).total_seconds(), 0))
    for model in apps.get_models(include_auto_created=True):
        if isinstance(model._meta.pk, BigAutoField):
            table = model._meta.db_table
            tables.set_last_id(table, tables.last_id(connection, table) + leap)


def quarantine(made_at: datetime) -> list[str]:
    """Trip the runs, block the rigs and switch off the webhooks. Return what people have to do next.

    Call it in the restore's transaction.
    """
    restored = f"The lab was restored from a backup of {made_at:%Y-%m-%d %H:%M} UTC."
    record(Lab.get(), "restored from a backup", {"made_at": [None, made_at]})
    Heartbeat.objects.all().delete()
    Mail.objects.all().delete()
    ConnectionTest.objects.filter(ended_at=None).delete()

    runs = list(runs_on_rigs().order_by("pk"))
    for run in runs:
        _trip(run, restored)
    rigs = list(Rig.objects.filter(simulated=False))
    for rig in rigs:
        doubt = f"{restored} The original lab may still drive this rig, and its output may be on."
        rig.blocked_reason = f"{rig.blocked_reason} {doubt}".strip()
        rig.save()
    webhooks = list(Webhook.objects.filter(is_active=True))
    for webhook in webhooks:
        webhook.is_active = False
        webhook.save()

    tasks = (
        (rigs, "Blocked until an engineer has made sure that the original lab no longer drives them"),
        (runs, "Tripped until someone resumes or stops them"),
        (webhooks, "Webhooks switched off until an administrator switches them on"),
    )
    return [f"{text}: {', '.join(map(str, items))}." for items, text in tasks if items]


def _trip(run: Run, restored: str) -> None:
    state = RunState.objects.get(run=run)
    words = [restored]
    if run.status == RunStatus.TRIPPED:
        words.append(f"The run had tripped before: {run.status_reason}")
    if state.command == Command.STOP:
        words.append("Someone had asked to stop it.")
    if not run.simulated:
        words.append("Resume it only if the sample has been neither charged nor discharged since then; else stop it.")
    run.status, run.status_reason = RunStatus.TRIPPED, " ".join(words)
    run.save()
    run.events.create(kind=RunEvent.Kind.INTERRUPTION, text=restored, test_time_s=state.test_time_s)
    RunState.objects.filter(run=run).update(command="")
    # With `maybe_on`, a worker would switch off an output that the original is using. The rig's block holds the doubt.
    untouched = {"holder": "", "maybe_on": False, "watched": False, "trip_order": ""}
    Lease.objects.filter(run=run).update(silent_sweeps=0, fence=F("fence") + _FENCE_LEAP, **untouched)
