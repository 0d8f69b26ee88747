"""A disk that fills up: people are warned, and runs can still be stopped."""

import shutil
import sqlite3
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from django.db import OperationalError, connection

from instruments.emulators import EmulatedBench
from labsys.accounts.models import User
from labsys.operations.disk_warning import DiskWarning
from labsys.runs import control
from labsys.runs.kept_stops import keep_stops, kept_stops, reserve_room
from labsys.worker.batch import Batch
from labsys.worker.run_pool import RunPool
from procedures.ratings import Ratings
from tests.labsys.worker.test_chambers import RATINGS, charging
from tests.labsys.worker.test_run_pool import reaches
from tests.support import factories
from tests.support.api import Api
from tests.support.servers import wait_until


@pytest.fixture(autouse=True)
def disk(monkeypatch, settings, tmp_path, transactional_db):
    settings.LABSYS_HOME, settings.EMAIL_HOST = tmp_path, "127.0.0.1"
    User.objects.filter(pk=factories.user().pk).update(email="technician@example.org")
    usage = SimpleNamespace(free=50e9, total=100e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    reserve_room()
    return usage


def no_room(*_, **__):
    raise OperationalError("database or disk is full") from sqlite3.OperationalError()


@contextmanager
def full_for_this_thread():
    def refuse_writes(execute, sql, *rest):
        return no_room() if sql.startswith(("INSERT", "UPDATE", "DELETE")) else execute(sql, *rest)

    with connection.execute_wrapper(refuse_writes):
        yield


def test_people_are_mailed_when_room_gets_short_each_time_it_has_halved_and_when_it_is_gone(disk, mailoutbox):
    warning, mailed_at_gb = DiskWarning(), []
    for free_gb in (50, 5.1, 4.9, 5.1, 4.9, 2.5, 2.4, 1.3, 1.1, 0, 0, 50, 4):
        disk.free, before = free_gb * 1e9, len(mailoutbox)
        with full_for_this_thread():
            warning.check()
        mailed_at_gb += [free_gb] * (len(mailoutbox) - before)
    assert mailed_at_gb == [4.9, 2.4, 1.1, 0, 4]
    assert "only 4.9 GB free" in mailoutbox[0].body and mailoutbox[3].subject == "[labsys] The data disk is full"


def test_the_health_check_warns_of_a_disk_that_fills_and_fails_when_it_is_full(client, disk):
    disk.free = 1e9
    assert client.get("/healthz").json() == {"status": "ok", "warning": "The data disk is filling up."}
    disk.free = 4096
    response = client.get("/healthz")
    assert response.status_code == 503 and "disk is full" in response.json()["reason"]


@pytest.mark.parametrize("key", [None, "stop-1"])
@pytest.mark.parametrize("path", ["runs/{}/stop/", "runs/stop-all/"])
def test_a_stop_is_taken_and_stored_once_there_is_room(path, key):
    run, api, viewer = factories.started_run(), Api(), Api("viewer")
    with full_for_this_thread():
        viewer.post(path.format(run.pk), status=403)
        assert kept_stops() == {}
        api.post(path.format(run.pk), status=202, key=key)
        assert "disk is full" in api.post(f"runs/{run.pk}/pause/", status=503)["detail"]
    assert list(kept_stops()) == [run.pk]
    control.store_kept_stops()
    run.refresh_from_db()
    assert run.status == "stopped" and "asked to stop" in run.events.latest("pk").text and kept_stops() == {}


def test_the_stop_button_works_too(client):
    run = factories.started_run()
    client.force_login(factories.user())
    with full_for_this_thread():
        assert "Asked to stop" in client.post(f"/runs/{run.pk}/stop/", follow=True).text
    assert list(kept_stops()) == [run.pk]


def test_a_kept_stop_never_hits_a_later_run_of_a_restored_lab():
    keep_stops([999], factories.user().pk)
    control.store_kept_stops()
    assert kept_stops() == {}


def test_a_stop_switches_off_while_nothing_can_be_stored_and_holds_afterwards(monkeypatch, tmp_path):
    pool = RunPool("local").start()
    with EmulatedBench(Ratings.parse(RATINGS)) as bench:
        try:
            run = charging(bench, {})
            with monkeypatch.context() as patched, full_for_this_thread():
                patched.setattr(Batch, "save", no_room)
                control.stop_run(factories.user(), run)
                wait_until(lambda: not bench.output_on, 10, "the output to go off")
                pool.shut_down(1)
                pool._process_lock._file.close()  # the worker dies too, and had no room for its spool
                wait_until(lambda: not pool._busy, 10, "its threads to end")
                shutil.rmtree(tmp_path / "spool")
            commands, pool = len(bench.log), RunPool("local").start()
            reaches(run, status="stopped")
            assert not [command for command in bench.log[commands:] if command.text.endswith("OUTP ON")]
        finally:
            pool.shut_down(10)
