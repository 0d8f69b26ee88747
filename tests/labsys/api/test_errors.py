import pytest
from django.test import Client
from openapi_spec_validator import OpenAPIV31SpecValidator

from labsys.accounts.models import User
from labsys.events.models import EventType
from labsys.events.publishing import publish
from labsys.rigs.models import Instrument
from tests.support import factories
from tests.support.api import Api, assert_conforms, document, fields_of


def assert_problem(response, status):
    assert (response.status_code, response["Content-Type"]) == (status, "application/problem+json")
    assert_conforms(response.json(), {"$ref": "#/components/schemas/Problem"})
    assert response.json()["status"] == status


@pytest.mark.parametrize(
    ("method", "path", "body", "status"),
    [
        ("GET", "/api/v1/nothing/", "", 404),
        ("POST", "/api/v2/runs/", "{}", 404),
        ("POST", "/api/v1/samples", "{}", 404),
        ("GET", "/api/", "", 404),
        ("GET", "/api/v1/runs/7/", "", 404),
        ("GET", f"/api/v1/runs/{'9' * 30}/", "", 404),
        ("GET", f"/api/v1/runs/{'9' * 5000}/", "", 404),
        ("GET", "/api/v1/procedures/none/", "", 404),
        ("GET", "/api/v1/samples/?serial=a%00", "", 400),
        ("DELETE", "/api/v1/samples/1/", "", 405),
        ("OPTIONS", "/api/v1/samples/", "", 405),
        ("GET", "/api/v1/runs/1/stop/", "", 405),
        ("POST", "/api/v1/samples/", "{", 400),
        ("POST", "/api/v1/samples/", "[]", 400),
        ("POST", "/api/v1/samples/", b"\xff\xfe\xfd", 400),
        ("POST", "/api/v1/samples/", "[" * 100_000, 400),
        ("POST", "/api/v1/samples/", " " * 2**21, 413),
    ],
    ids=lambda value: str(value)[:30],
)
def test_every_error_under_the_api_is_a_problem(api, method, path, body, status):
    assert_problem(api.client.generic(method, path, body, "application/json"), status)


def test_a_body_of_another_media_type_is_refused(api):
    assert_problem(api.client.post("/api/v1/samples/", {"serial": "A"}), 415)


def test_a_fault_of_ours_is_a_problem_too_and_tells_no_secret(api, monkeypatch):
    monkeypatch.setattr("labsys.core.models.Lab.get", lambda: {}["secret"])
    api.client.raise_request_exception = False
    response = api.client.get("/api/v1/")
    assert_problem(response, 500)
    assert b"secret" not in response.content


@pytest.mark.parametrize(
    "value", ['"a\\u0000"', '"\\ud800"', "NaN", "1e999", "9" * 30, "null", "5", '"a\\nb"', '{"\\u0000": 1}']
)
def test_a_value_that_cannot_be_stored_is_refused_by_name(api, value):
    body = f'{{"battery_type": {factories.battery_type().pk}, "serial": {value}}}'
    assert fields_of(api.client.post("/api/v1/samples/", body, "application/json").json()) == ["serial"]


@pytest.mark.parametrize(
    "query",
    [
        "colour=red",
        "format=json",
        "status=done",
        "serial=",
        "serial=a&serial=b",
        "simulated=maybe",
        "campaign=x",
        f"campaign={2**63}",
        "limit=0",
        "cursor=-1",
        "updated_since=2026-01-01T00:00:00",
        "updated_since=0001-01-01T00:00:00%2B05:00",
    ],
)
def test_an_unknown_or_unusable_filter_is_an_error(api, query):
    assert fields_of(api.get(f"runs/?{query}", 400))[0].startswith(query.partition("=")[0])


def test_a_reference_to_nothing_names_its_field(api):
    body = {"samples": [factories.sample().pk, 999_999], "procedures": ["iec60254-1-capacity"]}
    assert fields_of(api.post("campaigns/", body, 400)) == ["samples.1"]


def test_a_caller_who_asks_too_often_must_wait_but_can_still_stop_a_run(api, settings, monkeypatch):
    run, other = factories.started_run(), Api()
    monkeypatch.setattr("labsys.api.access.monotonic", lambda: 15.0)
    settings.API_REQUESTS_PER_MINUTE = 2
    for status in (200, 200, 429):
        api.get("runs/", status)
    assert api.last["Retry-After"] == "45"
    other.get("runs/")
    api.post(f"runs/{run.pk}/stop/", status=202)
    assert [Client().get("/api/v1/").status_code for _ in range(3)] == [401, 401, 429]
    monkeypatch.setattr("labsys.api.access.monotonic", lambda: 60.0)
    api.get("runs/")


def test_a_browser_session_needs_its_csrf_token_to_change_anything(db):
    browser, path = Client(enforce_csrf_checks=True), f"/api/v1/samples/{factories.sample().pk}/"
    browser.force_login(factories.user())
    assert_problem(browser.patch(path, {"customer": "X"}, "application/json"), 403)
    headers = {"X-CSRFToken": str(browser.get("/api/v1/docs/").context["csrf_token"])}
    assert browser.patch(path, {"customer": "X"}, "application/json", headers=headers).json()["customer"] == "X"


@pytest.mark.parametrize(
    ("ratings", "field", "message"),
    [
        ({"nominal_capacity_ah": "200"}, "nominal_capacity_ah", 'must be a number above 0 or null, not the text "200"'),
        ({"nominal_capacity_ah": -1}, "nominal_capacity_ah", "must be a number above 0 or null, not -1"),
        ({"cells": 1.5}, "cells", "must be a whole number of at least 1 and at most 1000, not 1.5"),
        ({"cells": True}, "cells", "must be a whole number of at least 1 and at most 1000, not true"),
        ({"construction": "gel"}, "construction", 'must be one of "vented", "vrla" or null, not the text "gel"'),
        ({"monobloc": "yes"}, "monobloc", 'must be true or false or null, not the text "yes"'),
        (
            {"charge_method": [{"mode": "current", "current_a": 1}]},
            "charge_method.0.max_duration_h",
            "a value is required: a number above 0",
        ),
        ({"cell": 6}, "cell", "unknown field (known: chemistry, cells, "),
    ],
)
def test_an_error_names_the_field_and_the_expected_value_in_plain_words(api, ratings, field, message):
    body = {"maker": "M", "name": "N", "ratings": {"chemistry": "lead-acid", **ratings}}
    [fault] = api.post("battery-types/", body, 400)["errors"]
    assert fault["field"] == f"ratings.{field}" and fault["message"].startswith(message)


def test_dates_cursors_and_endless_numbers_are_explained_without_jargon(api):
    sample = {"battery_type": 1, "serial": "A", "received_on": "31.03.2026"}
    assert "must be a date such as 2026-03-31" in api.post("samples/", sample, 400)["detail"]
    assert "must be the cursor of an earlier page" in api.get("samples/", 400, cursor="x")["detail"]
    endless = api.client.post("/api/v1/samples/", f'{{"battery_type": {"9" * 5000}}}', "application/json").json()
    assert fields_of(endless) == ["battery_type"] and "sys." not in endless["detail"]


def test_what_may_have_a_file_is_also_taken_as_json(db):
    api, instrument = Api("engineer"), Instrument.objects.create(name="Meter")
    assert api.post("observations/", {"sample": factories.sample().pk, "text": "Dry."})["text"] == "Dry."
    dates = {"calibrated_on": "2024-01-01", "due_on": "2025-01-01"}
    assert (
        api.post("calibrations/", {"instrument": instrument.pk, "certificate": "K-1", **dates})["certificate"] == "K-1"
    )
    assert fields_of(api.post("observations/", {"sample": 1, "text": "Dry.", "photo": "x"}, 400)) == ["photo"]
    api.post("imports/", {"run": 1}, 415)


def test_a_cursor_past_the_end_is_refused(api):
    last = publish(EventType.ALARM_RAISED, {}).pk
    assert api.get("events/", cursor=last)["results"] == []
    assert fields_of(api.get("events/", 409, cursor=last + 1)) == ["cursor"]


def test_the_audit_trail_is_searched_by_the_name_that_runs_and_reports_show(db):
    api = Api("engineer", name="MES")
    api.post("samples/", {"battery_type": factories.battery_type().pk, "serial": "A"})
    User.objects.filter(username="technician").update(full_name="Day shift")
    for name, actor in (("API token MES", "API token MES (token:1)"), ("Day shift", "technician")):
        [entry] = api.get("audit/", actor=name)["results"]
        assert (entry["actor"], entry["actor_name"]) == (actor, name)
        assert api.get("audit/", actor=actor)["results"] == [entry]


def test_the_openapi_document_is_valid():
    assert [error.message for error in OpenAPIV31SpecValidator(document()).iter_errors()] == []
