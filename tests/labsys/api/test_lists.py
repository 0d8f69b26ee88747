import itertools

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from labsys.audit.models import AuditEntry
from labsys.campaigns.models import Campaign
from labsys.campaigns.use_cases import cancel_run
from labsys.events.models import Attempt, Delivery, Event, Webhook
from labsys.imports.models import Import, SavedMapping, SourceFile
from labsys.rechecks.models import Recheck, RecheckOutcome
from labsys.recordings.models import Recording, RecordingFile
from labsys.reports.models import Comment, Report
from labsys.rigs.models import Calibration, Instrument, Rig
from labsys.runs.models import Alarm, Observation, Prompt, Run, RunEvent
from labsys.samples.models import BatteryType, Sample
from labsys.samples.use_cases import save_sample
from labsys.written.models import Revision, WrittenProcedure
from procedures.evaluation import EVALUATION_VERSION
from tests.support import factories, reports
from tests.support.api import Api, document, fields_of

PAGED = [
    path
    for path, methods in document()["paths"].items()
    if "as_of" in str(methods.get("get", {}).get("responses", {}).get("200"))
    and path != "/api/v1/rechecks/reports/"  # it works out each report's verdict afresh, and is short
]


def add(model, count, **fields):
    """Each field is a value, or a function of the row's number."""
    rows = [
        model(**{key: value(n) if callable(value) else value for key, value in fields.items()}) for n in range(count)
    ]
    return model.objects.bulk_create(rows)


def fill(count, first, numbers=itertools.count()):  # noqa: B008
    """Add so many rows to every list, each with all the relations that it can have."""
    user, today, now = factories.user(), timezone.localdate(), timezone.now()

    def unique(_):
        return f"n{next(numbers)}"

    types = add(BatteryType, count, maker="M", name=unique, ratings=factories.LEAD).__getitem__
    samples = add(Sample, count, battery_type=types, serial=unique).__getitem__
    ids = {"standard_id": "iec60254-1", "procedure_ids": [first.procedure_id]}
    campaigns = add(Campaign, count, battery_type=types, **ids).__getitem__
    add(Campaign.samples.through, count, campaign=campaigns, sample=samples)
    rigs, instruments = add(Rig, count, name=unique).__getitem__, add(Instrument, count, name=unique).__getitem__
    add(Rig.instruments.through, count, rig=rigs, instrument=instruments)
    ended = {name: getattr(first, name) for name in ("procedure_id", "status", "verdict", "evaluation", "started_by")}
    runs = add(Run, count, campaign=campaigns, sample=samples, rig=rigs, **ended).__getitem__
    add(Calibration, count, instrument=instruments, calibrated_on=today, due_on=today, file="c.pdf")
    add(Observation, count, sample=samples, run=runs, author=user)
    add(Prompt, count, run=runs, step_number=1, answered_by=user)
    add(Alarm, count, run=runs, acknowledged_by=user)
    Run.objects.filter(pk__gte=runs(0).pk).update(evaluation_error="Refused.")
    add(Recheck, count, run=runs, version=EVALUATION_VERSION, outcome=RecheckOutcome.values[-1])
    add(
        RecordingFile,
        count,
        collected_as=unique,
        recording=add(Recording, count, run=runs, created_by=user).__getitem__,
    )
    add(RunEvent, count, run=first, kind="note")
    add(
        Import.instruments.through,
        count,
        instrument=instruments,
        **{"import": add(Import, count, run=runs).__getitem__},
    )
    add(SourceFile, count, run=runs, size_bytes=1, uploaded_by=user)
    add(SavedMapping, count, name=unique, options={})
    people = {"drafted_by": user, "approved_by": user}
    drafts = add(Report, count, campaign=campaigns, run=runs, verdict="pass", basis={}, content={}, **people)
    add(Comment, count, report=drafts.__getitem__, author=user)
    events = add(Event, count, type="run.finished", data=Event.objects.earliest("pk").data).__getitem__
    webhooks = add(Webhook, count, event_types=["run.finished"]).__getitem__
    add(Attempt, count, delivery=add(Delivery, count, webhook=webhooks, event=events).__getitem__, at=now)
    written = add(WrittenProcedure, count, title=unique)
    for revision in add(Revision, count, written=written.__getitem__, number=1, text="Rest for 1 hour", author=user):
        WrittenProcedure.objects.filter(pk=revision.written_id).update(released=revision)
    add(AuditEntry, count, at=now, object_id=1, changes_json="{}")


def test_every_list_makes_as_many_queries_for_100_rows_as_for_1(db):
    api, run = Api("administrator"), reports.measured_run()
    fill(100, run)
    api.get("")  # notes that the token is in use
    assert len(PAGED) >= 18
    for path in PAGED:
        counts = []
        for rows in (1, 100):
            with CaptureQueriesContext(connection) as queries:
                page = api.get(path.removeprefix("/api/v1/").format(id=run.pk), limit=rows)
            assert len(page["results"]) == rows, path
            counts.append(len(queries))
        assert counts[0] == counts[1] <= 6, path


def test_pages_neither_skip_nor_repeat_while_rows_arrive_and_change(api):
    battery_type = factories.battery_type()
    samples = [factories.sample(battery_type) for _ in range(7)]
    page = api.get("samples/", limit=3, battery_type=battery_type.pk)
    seen = [row["id"] for row in page["results"]]
    while page["next"]:
        samples.append(factories.sample(battery_type))
        factories.sample()  # of another type
        save_sample(factories.user(), samples[0], customer=f"Customer {len(samples)}")
        page = api.get(page["next"])
        seen += [row["id"] for row in page["results"]]
    assert seen == [sample.pk for sample in samples]

    assert api.get("samples/", cursor=page["cursor"], battery_type=battery_type.pk)["cursor"] == page["cursor"]
    late = factories.sample(battery_type)
    assert [
        row["id"] for row in api.get("samples/", cursor=page["cursor"], battery_type=battery_type.pk)["results"]
    ] == [late.pk]


@pytest.mark.parametrize("path", ["runs/", "campaigns/"])
def test_updated_since_finds_a_run_that_has_changed_and_its_campaign(api, path):
    run, _ = factories.campaign().runs.get(), factories.campaign()
    as_of = api.get(path, updated_since="2000-01-01T00:00:00Z")["as_of"]
    assert api.get(path, updated_since=as_of)["results"] == []
    cancel_run(factories.user(), run)
    (changed,) = api.get(path, updated_since=as_of)["results"]
    assert changed["id"] == (run.pk if path == "runs/" else run.campaign_id)


def test_filters_narrow_together_and_a_repeated_one_widens(api):
    planned, queued = factories.campaign(external_id="WO-1").runs.get(), factories.started_run()
    cancelled = cancel_run(factories.user(), factories.campaign().runs.get())

    def found(**filters):
        return [run["id"] for run in api.get("runs/", **filters)["results"]]

    assert found(status=["planned", "cancelled"]) == [planned.pk, cancelled.pk]
    assert found(campaign_external_id="WO-1") == found(serial=planned.sample.serial) == [planned.pk]
    assert found(simulated=True) == found(rig=queued.rig_id) == [queued.pk]
    assert found(simulated=True, status="planned") == []


def test_a_search_wants_every_word_in_any_field(api):
    wanted = factories.sample(serial="TUB-0101", customer="North Motors")
    factories.sample(serial="TUB-0102", customer="South Motors")
    assert [row["id"] for row in api.get("samples/", q="north tub-01")["results"]] == [wanted.pk]
    assert api.get("samples/", q="%")["results"] == []
    assert fields_of(api.get("samples/", 400, q=" ")) == ["q"]


def test_runs_and_reports_are_found_by_instrument_and_reports_by_serial_number(api):
    meter, rig = Instrument.objects.create(name="Meter"), factories.simulator()
    kind = factories.battery_type()
    campaign = factories.campaign(samples=[factories.sample(kind, serial=serial) for serial in ("A-1", "A-2")])
    relying, other = campaign.runs.order_by("pk")
    factories.started_run(relying, rig)
    relying.instruments.add(meter)
    relying.instrument_facts = [meter.frozen()]
    relying.save()
    subjects = [factories.finish(relying, reports.capacity_recording()), reports.measured_run(other)]
    on_first, on_second = (reports.submitted_report(subject).pk for subject in subjects)

    def found(path, **filters):
        return [row["id"] for row in api.get(path, **filters)["results"]]

    assert api.get(f"runs/{relying.pk}/")["instruments"] == [meter.pk]
    assert found("runs/", instrument=meter.pk) == [relying.pk]
    assert found("reports/", instrument=meter.pk) == [on_first]
    assert found("reports/", serial="A-2") == found("reports/", q="a-2") == [on_second]
    assert fields_of(api.get("runs/", 400, instrument=meter.pk + 1)) == ["instrument"]


@pytest.mark.parametrize("url", ["https://lab.example.test", "http://lab.example.test:8080"])
def test_links_lead_to_the_labs_address_behind_a_proxy_that_does_not_pass_the_host_on(db, settings, url):
    settings.LABSYS_URL, settings.ALLOWED_HOSTS = url, ["127.0.0.1"]
    settings.SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https") if url.startswith("https") else None
    api = Api()
    api.client.defaults["HTTP_HOST"] = "127.0.0.1:8000"
    factories.sample(), factories.sample()
    assert api.get("samples/", limit=1)["next"].startswith(f"{url}/api/v1/samples/?")
    assert api.get("")["schema"] == f"{url}/api/v1/schema/"
