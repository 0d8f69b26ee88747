"""The connection test, against emulators on loopback."""

from datetime import timedelta

import pytest
from django.utils import timezone

from labsys.core.use_cases import Conflict
from labsys.rigs.models import ConnectionTest
from labsys.rigs.tasks import try_connection
from labsys.rigs.use_cases import request_connection_test
from tests.instruments.emulators.benches import new_bench
from tests.labsys.rigs.support import calibrate, instrument, occupy, rig, scanner, supply
from tests.support import factories

pytestmark = pytest.mark.django_db


def rig_on(bench):
    return rig(*(instrument(setup.driver, setup.settings) for setup in bench.setups()), bench="north")


def test_it_goes_to_the_rigs_bench_and_shows_readings_with_nothing_switched_on(client, monkeypatch):
    rung = []
    monkeypatch.setattr(
        "labsys.rigs.use_cases.enqueue_on_commit", lambda task, test_id, queue: rung.append((task, queue))
    )
    client.force_login(factories.user())
    with new_bench(scanner=True, chamber="watlow-f4t") as bench:
        tested = rig_on(bench)
        assert "Waiting for the worker" in client.post(f"/rigs/{tested.pk}/test-connection/", follow=True).text
        try_connection(ConnectionTest.objects.get().pk)
        assert not bench.output_on
    assert rung == [(try_connection.name, "bench.north")]
    results = ConnectionTest.objects.get().results
    assert [(bool(result["identity"]), result["error"]) for result in results] == [(True, "")] * 3
    readings = {reading["name"]: reading["value"] for reading in results[0]["readings"]}
    assert 7 < readings["Voltage"] < 8.4 and readings["Output"] == "off"  # two lithium cells at 60 %
    assert "Probe 1 (channel 101)" in client.get(f"/rigs/{tested.pk}/connection/").text


def test_an_instrument_that_does_not_answer_is_named():
    with new_bench() as bench:
        tested = rig_on(bench)
    try_connection(request_connection_test(factories.user(), tested).pk)
    assert "Instrument 1" in ConnectionTest.objects.get().results[0]["error"]


def test_without_a_worker_it_says_so_and_a_late_worker_leaves_the_instruments_alone():
    with new_bench() as bench:
        test = request_connection_test(factories.user(), rig_on(bench))
        ConnectionTest.objects.update(asked_at=timezone.now() - timedelta(seconds=11))
        try_connection(test.pk)
        assert not bench.log
    assert "labsys worker bench --bench north" in ConnectionTest.objects.get().error


def test_a_run_that_started_meanwhile_is_left_alone():
    with new_bench() as bench:
        test = request_connection_test(factories.user(), rig_on(bench))
        run = occupy(test.rig)
        try_connection(test.pk)
        assert not bench.log
    assert f"while {run} is using" in ConnectionTest.objects.get().error


def test_it_and_a_run_on_a_shared_scanner_exclude_each_other():
    first, second = rig(calibrate(supply()), calibrate(scanner("101"))), rig(supply("b.invalid"), scanner("102"))
    ConnectionTest.objects.create(rig=second, started_at=timezone.now())
    with pytest.raises(Conflict, match="Rig 2 is being tested"):
        factories.started_run(rig=first)
    ConnectionTest.objects.update(ended_at=timezone.now())
    factories.started_run(rig=first)
    with pytest.raises(Conflict, match="is using Rig 1"):
        request_connection_test(factories.user(), second)
