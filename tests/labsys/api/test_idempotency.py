import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.db import connection
from django.test import Client
from django.utils import timezone

from labsys.api.models import IdempotencyKey
from labsys.campaigns.models import Campaign
from labsys.events.models import Webhook
from tests.support import factories
from tests.support.api import ORDER, Api, document, fields_of
from tests.support.receiver import mock_network

WEBHOOK = {"name": "MES", "url": "http://mes.test/", "event_types": ["run.finished"]}


def test_a_repeat_gets_the_first_answer_whatever_the_order_of_its_keys(api):
    first = api.post("work-orders/", ORDER, 201, key="k")
    assert "Idempotent-Replayed" not in api.last
    assert api.post("work-orders/", dict(reversed(ORDER.items())), 201, key="k") == first
    assert api.last["Idempotent-Replayed"] == "true"
    assert Campaign.objects.count() == 1


def test_a_key_cannot_serve_another_request(api):
    first, second = (run["id"] for run in api.post("work-orders/", ORDER, key="k")["runs"])
    assert fields_of(api.post("work-orders/", ORDER | {"external_id": "WO-2"}, 422, key="k")) == ["Idempotency-Key"]
    api.post(f"runs/{first}/cancel/", key="c")
    api.post(f"runs/{second}/cancel/", status=422, key="c")


def test_each_token_has_its_own_keys(api):
    api.post("work-orders/", ORDER, key="k")
    assert Api().post("work-orders/", ORDER | {"external_id": "WO-2"}, 201, key="k")["external_id"] == "WO-2"


def test_a_refused_request_does_not_use_up_its_key(db, monkeypatch):
    names, _ = mock_network(monkeypatch)
    api = Api("administrator")
    api.post("work-orders/", ORDER | {"procedures": ["iec62660-1-capacity"]}, 400, key="quick")
    api.post("work-orders/", ORDER, 201, key="quick")
    api.post("webhooks/", WEBHOOK, 400, key="slow")
    names["mes.test"] = ["192.0.2.1"]
    assert api.post("webhooks/", WEBHOOK, 201, key="slow") == api.post("webhooks/", WEBHOOK, 201, key="slow")


def test_a_key_is_forgotten_after_seven_days(api):
    body = {"samples": [factories.sample().pk], "procedures": ["iec60254-1-capacity"]}
    for age_days, campaigns in ((0, 1), (6.9, 1), (7.1, 2)):
        IdempotencyKey.objects.update(created_at=timezone.now() - timedelta(days=age_days))
        api.post("campaigns/", body, key="k")
        assert Campaign.objects.count() == campaigns


def test_every_post_takes_a_key():
    posts = [methods["post"] for methods in document()["paths"].values() if "post" in methods]
    assert posts and all("Idempotency-Key" in [each["name"] for each in post["parameters"]] for post in posts)


def post_from_thread(api, path, body):
    try:
        headers = {"Authorization": f"Bearer {api.token}", "Idempotency-Key": "k"}
        return Client().post(f"/api/v1/{path}", body, "application/json", headers=headers)
    finally:
        connection.close()


@pytest.mark.django_db(transaction=True)
def test_identical_requests_at_the_same_moment_create_one_thing():
    api, together = Api(), threading.Barrier(6)
    body = {"samples": [factories.sample().pk], "procedures": ["iec60254-1-capacity"]}  # nothing in it is unique

    def send(_):
        together.wait()
        return post_from_thread(api, "campaigns/", body)

    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(send, range(6)))
    assert {(answer.status_code, answer.json()["id"]) for answer in answers} == {(201, Campaign.objects.get().pk)}


@pytest.mark.django_db(transaction=True)
def test_the_twin_of_a_slow_request_is_told_to_wait(monkeypatch):
    api, begun, may_end = Api("administrator"), threading.Event(), threading.Event()

    def slow_look_up(host, port):
        begun.set()
        may_end.wait(30)
        return ["192.0.2.1"]

    mock_network(monkeypatch)
    monkeypatch.setattr("labsys.events.targets.look_up", slow_look_up)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(post_from_thread, api, "webhooks/", WEBHOOK)
        begun.wait(30)
        assert "under way" in api.post("webhooks/", WEBHOOK, 409, key="k")["detail"]
        may_end.set()
    assert api.post("webhooks/", WEBHOOK, 201, key="k") == first.result().json()
    assert Webhook.objects.count() == 1
