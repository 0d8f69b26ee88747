"""Schemathesis against the application in this process. LABSYS_TEST_EXAMPLES=100 makes it dig deeper."""

import itertools
import os
import socket

import jsonschema
import pytest
import schemathesis
from django.core import signals
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.wsgi import get_wsgi_application
from django.db import close_old_connections, transaction
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.specs.openapi import checks

from labsys.events.models import Webhook
from labsys.imports.reading import make_preview
from labsys.imports.use_cases import upload_files
from labsys.rigs.models import Instrument
from labsys.runs.models import Run
from labsys.worker.alarms import raise_alarm
from tests.support import factories, reports
from tests.support.api import document, token_text

EXAMPLES = int(os.environ.get("LABSYS_TEST_EXAMPLES", "3"))
CHECKS = [
    schemathesis.checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
    checks.negative_data_rejection,
]
REFERENCES = {"battery_type": "battery-types", "sample": "samples", "run": "runs", "rig": "rigs"}
REFERENCES |= {"campaign": "campaigns", "instrument": "instruments"}


@pytest.fixture
def _offline(monkeypatch):
    """Generated addresses reach neither a resolver nor a socket. No task is sent either, since nothing commits."""

    def refuse(*args, **_):
        pytest.fail(f"The network was used: {args}")

    monkeypatch.setattr("labsys.events.targets.look_up", lambda host, port: ["192.0.2.1"])
    for owner, name in ((socket, "getaddrinfo"), (socket.socket, "connect"), (socket.socket, "connect_ex")):
        monkeypatch.setattr(owner, name, refuse)
    for signal in (signals.request_started, signals.request_finished):
        signal.disconnect(close_old_connections)
    yield
    for signal in (signals.request_started, signals.request_finished):
        signal.connect(close_old_connections)


def furnish_lab():
    """Returns the ids in each list, in an endless round."""
    from labsys.api.urls import router

    Webhook.objects.create(name="MES", url="http://mes.test/", event_types=["alarm.raised"], secret="whsec_")
    ended, active = reports.measured_run(), factories.started_run()
    reports.submitted_report(ended)
    raise_alarm(active, "Too hot.")
    active.prompts.create(step_number=1, text="Move the sample.")
    Instrument.objects.create(name="Cycler").calibrations.create(calibrated_on="2020-01-01", due_on="2021-01-01")
    factories.simulator()
    factories.campaign(["iec62660-1-dimensions-mass", "iec62660-1-capacity"])
    file = SimpleUploadedFile("a.bdf.csv", b"Test Time / s,Voltage / V,Current / A\n0,4,-20\n60,3.9,-20\n120,3.8,-20")
    make_preview(upload_files(factories.user(), Run.objects.latest("pk"), [file]).pk)
    lists = {prefix: view.queryset for prefix, view, _ in router.registry if hasattr(view, "queryset")}
    return {prefix: itertools.cycle(sorted(row.pk for row in rows.all()) or [1]) for prefix, rows in lists.items()}


def aim(case, ids):
    """A generated id names nothing, so that the request would end at the look-up."""

    def is_id(value):
        return type(value) is int and 0 < value < 2**53

    if is_id(case.path_parameters.get("id")):
        case.path_parameters["id"] = next(ids[case.path.split("/")[3]])
    for field, prefix in REFERENCES.items():
        if isinstance(case.body, dict) and is_id(case.body.get(field)) and "work-orders" not in case.path:
            case.body[field] = next(ids[prefix])


def test_the_document_is_valid_openapi():
    schemathesis.openapi.from_dict(document()).validate()
    operations = [operation for methods in document()["paths"].values() for operation in methods.values()]
    assert len({operation["operationId"] for operation in operations}) == len(operations)
    assert all(operation["summary"] for operation in operations)


def test_every_default_is_allowed_by_its_own_schema():
    def with_defaults(node):
        if isinstance(node, dict) and "default" in node and "type" in node:
            yield node
        for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
            yield from with_defaults(child)

    whole = jsonschema.Draft202012Validator(document())
    schemas = list(with_defaults(document()))
    assert len(schemas) > 10 and [s for s in schemas if not whole.evolve(schema=s).is_valid(s["default"])] == []


@pytest.mark.usefixtures("db", "_offline")
def test_schemathesis_finds_no_server_error_and_no_mismatch_with_the_schema():
    ids, headers = furnish_lab(), {"Authorization": f"Bearer {token_text('administrator')}"}
    schema = schemathesis.openapi.from_dict(document())
    schema.app = get_wsgi_application()
    successes, failures = set(), []

    def exercise(strategy):
        @settings(
            max_examples=EXAMPLES,
            derandomize=True,
            database=None,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(strategy)
        def send(case):
            aim(case, ids)
            with transaction.atomic():
                response = case.call(headers=headers)
                transaction.set_rollback(True)
            case.validate_response(response, checks=CHECKS)
            if response.status_code < 300:
                successes.add(case.operation.label)

        send()

    operations = [result.ok() for result in schema.get_all_operations()]
    for operation in operations:
        try:
            modes = list(schemathesis.GenerationMode)
            for mode in modes if operation.body or operation.query else modes[:1]:
                exercise(operation.as_strategy(generation_mode=mode))
        except BaseExceptionGroup as found:
            failures.append(f"{operation.label}: {found.exceptions} {found}")
    assert not failures, "\n\n".join(failures)
    # Generated requests must get past the look-ups too. That each operation can succeed is in test_every_operation.
    assert len(successes) > len(operations) / 2
