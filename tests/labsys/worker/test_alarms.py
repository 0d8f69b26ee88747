import pytest
from django.db.models.functions import Now

from labsys.accounts.models import User
from labsys.runs.models import Run
from labsys.worker import orphans
from labsys.worker.alarms import raise_alarm, send_due_mail
from labsys.worker.batch import Batch
from labsys.worker.lease_claims import claim, runs_on_rigs, sightings
from labsys.worker.models import Heartbeat, Lease, Mail
from labsys.worker.records import Kind
from tests.support import factories
from tests.support.drill import started_drill
from tests.support.servers import free_port


@pytest.fixture
def run(db):
    return started_drill(factories.simulator(name="Rig\nBcc: 7"))


@pytest.fixture
def staff(settings, db):
    settings.EMAIL_HOST = "127.0.0.1"
    for role in ("viewer", "technician", "administrator"):
        User.objects.filter(pk=factories.user(role).pk).update(email=f"{role}@example.org")
    User.objects.create_user("left", role="engineer", email="left@example.org", is_active=False)


def sweep(times):
    for _ in range(times):
        orphans.sweep_runs()


def test_an_alarm_is_mailed_once_to_active_technicians_and_above(run, staff, mailoutbox):
    raise_alarm(run, "Probe 1 is open.")
    send_due_mail()
    send_due_mail()
    [mail] = mailoutbox
    assert mail.to == ["administrator@example.org", "technician@example.org"]
    assert mail.subject == f"[labsys] Alarm: Rig Bcc: 7, sample {run.sample.serial} (simulated)"
    assert mail.body.startswith("Probe 1 is open.") and f"/runs/{run.pk}/" in mail.body


def test_a_prompt_that_is_asked_again_after_an_interruption_is_mailed_once(run, staff):
    held_lease, batch = claim(sightings(runs_on_rigs())[0], "first").held_lease, Batch()
    for _ in range(2):
        held_lease.put(Kind.PROMPT, {"number": 3, "text": "Top up the water.", "entries": []})
    batch.add(Lease.objects.get(), run.series_id, held_lease.pending())
    batch.save()
    assert Mail.objects.get().body.startswith("Top up the water.")


def test_mail_waits_for_a_mail_server_that_is_down(run, staff, settings):
    settings.EMAIL_BACKEND, settings.EMAIL_PORT = "django.core.mail.backends.smtp.EmailBackend", free_port()
    raise_alarm(run, "Probe 1 is open.")
    send_due_mail()
    send_due_mail()
    assert Mail.objects.get().attempts == 1


def test_no_mail_is_queued_without_a_mail_server(run):
    raise_alarm(run, "Probe 1 is open.")
    assert run.alarms.exists() and not Mail.objects.exists()


def test_a_silent_worker_raises_one_alarm(run):
    claim(sightings(runs_on_rigs())[0], "silent")
    sweep(orphans.SILENT_SWEEPS - 1)
    assert not run.alarms.exists()
    sweep(orphans.SILENT_SWEEPS)
    assert "fallen silent" in run.alarms.get().text


def test_a_tripped_run_needs_no_worker(run):
    Lease.objects.create(run=run)
    Run.objects.update(status="tripped")
    sweep(orphans.SILENT_SWEEPS + 1)
    assert not run.alarms.exists()


def test_a_queued_run_is_sent_again_only_while_a_worker_can_take_it(run, monkeypatch):
    sent = []
    monkeypatch.setattr(orphans, "dispatch", sent.append)
    Heartbeat.objects.create(name="a", role="bench", bench="local", pid=1, seen_at=Now())
    sweep(1)
    assert sent == []
    Heartbeat.objects.create(name="b", role="simulator", pid=2, seen_at=Now())
    sweep(1)
    assert sent == [run]


def test_an_alarm_does_not_wait_for_every_page_to_be_imported(run, staff, settings):
    link = f"{settings.LABSYS_URL}{run.get_absolute_url()}"
    settings.ROOT_URLCONF = "not.to.be.imported"
    raise_alarm(run, "Probe 1 is open.")
    assert link in Mail.objects.get().body


def test_a_tripped_run_that_nobody_watches_raises_an_alarm(run):
    Lease.objects.create(run=run, watched=True)
    Run.objects.update(status="tripped")
    sweep(orphans.SILENT_SWEEPS + 1)
    assert "is watching the battery of this tripped run" in run.alarms.get().text
