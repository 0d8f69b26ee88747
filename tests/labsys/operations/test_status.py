import shutil
from datetime import timedelta
from types import SimpleNamespace

import pytest
from django.db import OperationalError, connection
from django.utils import timezone
from prometheus_client.parser import text_string_to_metric_families

from labsys.accounts.tokens import issue_token, revoke_token
from labsys.operations import health
from labsys.rigs.models import Rig
from labsys.worker.models import Heartbeat
from tests.support import factories
from tests.support.api import Api
from tests.support.servers import Redis

pytestmark = pytest.mark.django_db


@pytest.fixture(autouse=True)
def disk(monkeypatch, settings, tmp_path):
    settings.LABSYS_HOME = tmp_path
    usage = SimpleNamespace(free=50e9, total=100e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    return usage


def worker(role, bench="", silent_s=0, **fields):
    seen_at = timezone.now() - timedelta(seconds=silent_s)
    return Heartbeat.objects.create(
        name=role + bench, role=role, bench=bench, host="pc", pid=7, seen_at=seen_at, **fields
    )


def test_the_health_check_asks_only_the_database(client, django_assert_num_queries):
    client.force_login(factories.user())
    with django_assert_num_queries(1):
        assert client.get("/healthz").json() == {"status": "ok"}

    def away(*_):
        raise OperationalError("connection refused")

    with connection.execute_wrapper(away):
        response = client.get("/healthz")
    assert (response.status_code, response.json()) == (503, {"status": "unavailable"})


@pytest.mark.parametrize(
    ("free_gb", "total_gb", "warns"),
    [(1.9, 10, True), (2.1, 10, False), (4.9, 100, True), (5.1, 100, False), (19, 4000, True), (21, 4000, False)],
)
def test_it_warns_before_the_disk_is_full(disk, free_gb, total_gb, warns):
    worker("beat"), worker("compute")
    disk.free, disk.total = free_gb * 1e9, total_gb * 1e9
    expected = f"The data disk has only {free_gb:.1f} GB free. Nothing is stored once it is full."
    assert health.warnings() == [expected] * warns


def test_it_misses_only_the_workers_that_the_rigs_need(client):
    worker("compute"), worker("bench", "north", silent_s=60), worker("bench", "retired", silent_s=60)
    worker("bench", "south", draining=True)
    for bench in ("north", "south", "retired"):
        Rig.objects.create(name=bench, bench=bench, in_service=bench != "retired")
    assert [text.partition(".")[0] for text in health.warnings()] == [
        "The scheduler is not running",
        "The worker of the bench north has fallen silent",
        "The worker of the bench south is draining, and takes no run until it is started again",
    ]
    assert client.get("/status/").status_code == 302
    client.force_login(factories.user("viewer"))
    page = client.get("/status/").text
    assert all(text in page for text in ("labsys beat", "north has fallen silent", "never been backed up", "50.0 GB"))


@pytest.mark.skipif(not shutil.which("redis-server"), reason="Redis is not installed")
def test_it_notices_when_redis_goes(monkeypatch):
    assert health.broker() == health.Service("Embedded", True)
    redis = Redis()
    monkeypatch.setattr(
        health, "app", SimpleNamespace(conf=SimpleNamespace(broker_url=redis.url, broker_transport_options={}))
    )
    try:
        assert health.broker() == health.Service("Redis", True)
    finally:
        redis.stop()
    assert health.broker() == health.Service("Redis", False)


def test_metrics_need_a_valid_token_or_a_session(client):
    factories.started_run(), worker("compute")
    administrator = factories.user("administrator")
    token, text = issue_token(administrator, "Prometheus", "viewer", 30)
    bearer = {"Authorization": f"Bearer {text}"}

    families = text_string_to_metric_families(client.get("/metrics", headers=bearer).text)
    found = {(s.name, *filter(None, s.labels.values())): s.value for family in families for s in family.samples}
    expected = {
        ("labsys_runs", "queued"): 1,
        ("labsys_runs", "tripped"): 0,
        ("labsys_workers", "compute"): 1,
        ("labsys_workers", "simulator"): 0,
        ("labsys_warnings",): 2,
        ("labsys_broker_up",): 1,
        ("labsys_disk_free_bytes",): 50e9,
        ("labsys_last_backup_timestamp_seconds",): 0,
    }
    assert expected.items() <= found.items()

    revoke_token(administrator, token)
    for headers in ({}, bearer, {"Authorization": "Bearer wrong"}):
        assert client.get("/metrics", headers=headers).status_code == 401
    client.force_login(factories.user("viewer"))
    assert client.get("/metrics").status_code == 200


def test_a_program_reads_the_status(monkeypatch):
    api = Api("viewer")
    worker("beat"), worker("compute")
    status = api.get("status/")
    assert (status["warnings"], status["disk_free_bytes"], status["last_backup_at"]) == ([], 50e9, None)
    assert status["workers"][0] == {"role": "beat", "bench": "", "needed": True, "alive": 1}
    monkeypatch.setattr(health, "broker", lambda: health.Service("Redis", False))
    (warning,) = api.get("status/")["warnings"]
    assert warning.startswith("The broker does not answer.")
