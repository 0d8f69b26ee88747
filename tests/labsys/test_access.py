"""Every route against every role. A route that is not in these tables fails the first test."""

import re

import pytest
from django.test import Client
from django.urls import URLResolver, get_resolver, path

from tests.support import factories
from tests.support.api import token_text

ROLES = ["viewer", "technician", "engineer", "administrator"]

# By the least role that gets in: the names of the pages.
PAGES = {
    "anyone": "accounts:login accounts:setup operations:healthz reports:status",
    "viewer": """
        accounts:logout accounts:account accounts:logo api:docs board:board board:search board:compare board:attention
        samples:types samples:type samples:samples samples:sample samples:labels
        campaigns:campaigns campaigns:campaign campaigns:photo runs:runs runs:run runs:live runs:curves
        rigs:rigs rigs:rig rigs:connection rigs:instruments rigs:instrument rigs:certificate rigs:dbc-file
        cyclers:list cyclers:cycler cyclers:channel
        operations:status operations:metrics imports:panel imports:original imports:export
        recordings:list recordings:recording recordings:live recordings:curves recordings:original recordings:compare
        recordings:analysis recordings:export recordings:run-analysis recordings:run-export recordings:collector
        reports:list reports:report reports:figure reports:pdf reports:bundle rechecks:runs rechecks:reports
        reports:sealing written:procedures written:procedure written:text
        manual:contents manual:page manual:picture
    """,
    "technician": """
        samples:new-type samples:edit-type samples:register samples:edit-sample
        written:new written:edit written:preview campaigns:new campaigns:edit campaigns:add-samples campaigns:new-note
        runs:start runs:prepare runs:pause runs:resume runs:stop runs:stop-all runs:cancel runs:repeat
        runs:answer runs:acknowledge rigs:test-connection
        imports:import imports:progress imports:findings imports:curves
        recordings:upload recordings:change recordings:verdict recordings:waiting cyclers:command cyclers:supersede
        reports:draft_for_run reports:draft_for_campaign reports:edit reports:submit reports:revise reports:discard
    """,
    "engineer": """
        audit:trail audit:check runs:abandon runs:evaluate-again reports:return reports:approve reports:withdraw
        rigs:new-simulated rigs:edit-rig rigs:unblock rigs:new-instrument rigs:edit-instrument
        rigs:new-calibration rigs:edit-calibration written:release written:withdraw
    """,
    "administrator": """
        cyclers:new cyclers:edit reports:numbers
        accounts:users accounts:new-user accounts:user accounts:user-password accounts:lab
        accounts:tokens accounts:new-token accounts:revoke-token rigs:new-hardware rigs:cutoff
        rigs:signals rigs:signal
        events:webhooks events:new-webhook events:webhook events:edit-webhook events:replace-secret events:resend
    """,
}

# By the least role and the method: the addresses below /api/v1/, with * for an id.
API = {
    ("viewer", "GET"): """
        . schema status ../* procedures procedures/* battery-types battery-types/* samples samples/*
        campaigns campaigns/* written-procedures written-procedures/*
        observations observations/* observations/*/photo prompts prompts/* alarms alarms/* events
        runs runs/* runs/*/readiness runs/*/live runs/*/log runs/*/results runs/*/curves runs/*/series
        runs/*/life runs/*/exports runs/*/export
        imports imports/* imports/*/preview source-files source-files/*/original mappings
        recordings recordings/* recordings/*/analysis recordings/*/series recordings/*/original recordings/*/checks
        collected-files
        reports reports/* reports/*/pdf reports/*/bundle rechecks rechecks/reports rechecks/totals
        rigs rigs/* rigs/*/connection-test drivers instruments instruments/*
        calibrations calibrations/* calibrations/*/file
    """,
    ("technician", "POST"): """
        written-procedures written-procedures/*/revisions
        work-orders battery-types samples observations campaigns campaigns/*/samples
        runs runs/stop-all runs/*/start runs/*/enter runs/*/cancel runs/*/pause runs/*/resume runs/*/stop
        prompts/*/answer alarms/*/acknowledge rigs/*/connection-test
        imports imports/*/steps imports/*/evaluate imports/*/mapping source-files/*/remove mappings/*/forget
        recordings recordings/*/tie recordings/*/import recordings/*/remove collected-files
        imports/*/read-again reports reports/*/submit reports/*/revise reports/*/discard
    """,
    ("technician", "PATCH"): "battery-types/* samples/* campaigns/* imports/* recordings/* reports/*",
    ("engineer", "GET"): "audit audit/check",
    ("engineer", "POST"): """
        written-procedures/*/release written-procedures/*/withdraw
        runs/*/deviations runs/*/abandon runs/*/evaluate-again reports/*/return reports/*/withdraw
        rigs rigs/*/unblock instruments calibrations
    """,
    ("engineer", "PATCH"): "rigs/* instruments/* calibrations/*",
    ("administrator", "GET"): "webhooks webhooks/* deliveries",
    ("administrator", "POST"): "rigs/*/cutoff webhooks webhooks/*/secret deliveries/*/resend",
    ("administrator", "PATCH"): "webhooks/*",
}

PAGE_RULES = {name: role for role, names in PAGES.items() for name in names.split()}
API_RULES = {(method, address): role for (role, method), listed in API.items() for address in listed.split()}


def routes(patterns=None, prefix="", namespace=""):
    for pattern in get_resolver().url_patterns if patterns is None else patterns:
        route = prefix + str(pattern.pattern)
        if isinstance(pattern, URLResolver):
            yield from routes(pattern.url_patterns, route, pattern.namespace or namespace)
        else:
            yield f"{namespace}:{pattern.name}", route, getattr(pattern.callback, "actions", None)


def filled(route):
    """With ids that name nothing, so that whoever gets in changes nothing."""
    return "/" + re.sub(r"<[^>]+>", "999999", route)


def pages():
    return [(name, filled(route)) for name, route, actions in routes() if actions is None]


def operations():
    for _, route, actions in routes():
        address = re.sub(r"<[^>]+>", "*", route).replace("api/v1/", "").replace("api/", "../").strip("/") or "."
        yield from (((method.upper(), address), filled(route)) for method in [*(actions or ())] if method != "head")


def is_enough(role, least):
    return least == "anyone" or role in ROLES and ROLES.index(role) >= ROLES.index(least)


@pytest.fixture(autouse=True)
def _no_rate_limit(settings):
    settings.API_REQUESTS_PER_MINUTE = 10**9


def test_every_route_has_a_rule_and_every_rule_a_route():
    assert {name for name, _ in pages()} == set(PAGE_RULES)
    assert {key for key, _ in operations()} == set(API_RULES)
    assert len(pages()) == len(PAGE_RULES)  # no two routes shelter under one name


@pytest.mark.django_db
@pytest.mark.parametrize("role", ["nobody", "a token", *ROLES])
def test_a_page_lets_in_the_roles_of_its_rule_and_no_others(role):
    client = Client(headers={"Authorization": f"Bearer {token_text('administrator')}"} if role == "a token" else {})
    if role in ROLES:
        client.force_login(factories.user(role))
    wrong = []
    for name, address in pages():
        allowed = is_enough(role, PAGE_RULES[name]) or (role, name) == ("a token", "operations:metrics")
        for method in ["GET"] if allowed or name == "operations:metrics" else ["GET", "POST"]:
            response = client.generic(method, address)
            refused = response.status_code in (401, 403) or response.get("Location", "").startswith("/login/?next=")
            if refused == allowed or response.status_code >= 500:
                wrong.append((method, name, response.status_code))
    assert not wrong


@pytest.mark.django_db
@pytest.mark.parametrize("role", ["nobody", *ROLES])
def test_an_operation_lets_in_the_roles_of_its_rule_and_no_others(role):
    client = Client(headers={"Authorization": f"Bearer {token_text(role)}"} if role in ROLES else {})
    refusal, wrong = 403 if role in ROLES else 401, []
    for (method, address), url in operations():
        status = client.generic(method, url).status_code
        if status not in ((200, 202, 400, 404) if is_enough(role, API_RULES[method, address]) else (refusal,)):
            wrong.append((method, address, status))
    assert not wrong


@pytest.mark.django_db
def test_a_view_without_a_rule_answers_no_one(client, settings):
    settings.ROOT_URLCONF = type(
        "Urls", (), {"urlpatterns": [path("forgotten/", lambda _: pytest.fail("It was called."))]}
    )
    client.force_login(factories.user("administrator"))
    assert client.get("/forgotten/").status_code == 403


@pytest.mark.django_db
def test_uploaded_files_are_not_among_the_static_ones(client, settings):
    settings.MEDIA_ROOT.mkdir(exist_ok=True)
    (settings.MEDIA_ROOT / "private.txt").write_text("private")
    for address in ("/files/private.txt", "/media/private.txt", "/static/private.txt", "/private.txt"):
        assert client.get(address).status_code == 404
