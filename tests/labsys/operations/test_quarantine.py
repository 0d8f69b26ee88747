from datetime import UTC, datetime

import pytest
from django.utils import timezone

from labsys.core.use_cases import Conflict
from labsys.events.models import Delivery, EventType, Webhook
from labsys.events.publishing import publish
from labsys.events.webhook_delivery import send_due
from labsys.operations.quarantine import quarantine
from labsys.rigs.models import Rig
from labsys.rigs.use_cases import unblock_rig
from labsys.runs.control import resume_run
from labsys.runs.models import Run, RunState
from labsys.worker.lease_claims import runs_on_rigs, sightings
from labsys.worker.models import Lease, Mail
from labsys.worker.poller import CommandPoller
from tests.support import factories

pytestmark = pytest.mark.django_db
MADE_AT = datetime(2026, 3, 4, 5, 6, tzinfo=UTC)


def real_run(status, command=""):
    run = factories.started_run()
    Rig.objects.filter(runs=run).update(simulated=False)
    Run.objects.filter(pk=run.pk).update(simulated=False, status=status, status_reason="Too hot.")
    RunState.objects.filter(run=run).update(command=command)
    if status != "queued":
        Lease.objects.create(run=run, holder="the original's worker", fence=3, maybe_on=True)
    return run


def free_runs():
    bench = CommandPoller("a worker of the copy", "local")
    return [run.pk for run in runs_on_rigs() if bench.free(run.pk)]


def test_no_worker_takes_a_restored_run_until_people_have_unblocked_its_rig_and_resumed_it():
    states = [("queued", ""), ("running", "stop"), ("paused", "resume"), ("tripped", "")]
    queued, stopping, _, tripped = (real_run(*state) for state in states)
    idle = Rig.objects.create(name="Idle")
    assert free_runs() == [queued.pk]

    notes = quarantine(MADE_AT)

    assert free_runs() == []
    assert {(seen.status, seen.wants_worker) for seen in sightings(runs_on_rigs())} == {("tripped", False)}
    assert not Lease.objects.filter(fence__lt=1000).exists()
    assert "2026-03-04 05:06 UTC" in Rig.objects.get(pk=idle.pk).blocked_reason and "Idle" in notes[0]
    assert "asked to stop" in Run.objects.get(pk=stopping.pk).status_reason
    assert "Too hot." in Run.objects.get(pk=tripped.pk).status_reason
    assert stopping.events.filter(kind="interruption").count() == 1
    with pytest.raises(Conflict, match="blocked"):
        resume_run(factories.user(), tripped)
    unblock_rig(factories.user("engineer"), tripped.rig, "The old server is off.")
    resume_run(factories.user(), tripped)
    assert free_runs() == [tripped.pk]


def test_a_restored_lab_sends_nothing_that_the_original_owed(monkeypatch):
    Webhook.objects.create(name="MES", url="https://nowhere.invalid/", event_types=EventType.values)
    publish(EventType.RUN_FINISHED, {})
    Mail.objects.create(subject="Alarm", body="", due_at=timezone.now())
    monkeypatch.setattr("labsys.events.webhook_delivery._try", lambda delivery: pytest.fail("It was sent."))

    assert quarantine(MADE_AT) == ["Webhooks switched off until an administrator switches them on: MES."]
    send_due()

    assert Delivery.objects.get().state == "waiting" and not Mail.objects.exists()
