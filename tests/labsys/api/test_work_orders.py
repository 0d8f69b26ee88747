import pytest

from labsys.audit.models import AuditEntry
from labsys.campaigns.models import Campaign
from labsys.runs.models import Run
from labsys.samples.models import BatteryType, Sample
from tests.support import factories
from tests.support.api import ORDER, Api, document, fields_of


def test_one_call_enters_the_type_registers_the_samples_and_plans_the_runs(api):
    order = ORDER | {"procedures": ["iec60254-1-high-rate", "iec60254-1-capacity"], "customer": "Forklifts Ltd"}
    campaign = api.post("work-orders/", order, 201)
    assert (campaign["external_id"], campaign["verdict"]) == ("WO-1", "incomplete")
    assert [(s["serial"], s["external_id"]) for s in campaign["samples"]] == [("A-1", "UNIT-1"), ("A-2", "")]
    assert [run["procedure"] for run in campaign["runs"]] == ["iec60254-1-capacity", "iec60254-1-high-rate"] * 2
    assert {run["status"] for run in campaign["runs"]} == {"planned"}
    assert campaign.pop("warnings") == []
    assert api.get("campaigns/", external_id="WO-1")["results"] == [campaign]
    assert [sample["serial"] for sample in api.get("samples/", external_id="UNIT-1")["results"]] == ["A-1"]


def test_a_second_order_finds_the_type_and_the_samples_and_fills_their_gaps(api):
    api.post("work-orders/", ORDER | {"battery_type": ORDER["battery_type"] | {"external_id": "PART-7"}})
    samples = [{"serial": "A-2", "external_id": "UNIT-2"}, {"serial": "A-3"}]
    api.post(
        "work-orders/", ORDER | {"external_id": "WO-2", "battery_type": {"external_id": "PART-7"}, "samples": samples}
    )
    api.post("work-orders/", ORDER | {"external_id": "WO-3"})
    assert BatteryType.objects.count() == 1
    assert dict(Sample.objects.values_list("serial", "external_id")) == {"A-1": "UNIT-1", "A-2": "UNIT-2", "A-3": ""}


def with_ratings(**ratings):
    return {"battery_type": ORDER["battery_type"] | {"ratings": factories.LEAD | ratings}}


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"external_id": "WO-1"}, "external_id"),
        (with_ratings(cells=12), "battery_type.ratings.cells"),
        ({"samples": [{"serial": "A-9"}, {"serial": "A-1", "external_id": "OTHER"}]}, "samples.1.external_id"),
    ],
)
def test_an_order_that_contradicts_the_records_changes_nothing(api, change, field):
    api.post("work-orders/", ORDER)
    assert fields_of(api.post("work-orders/", ORDER | {"external_id": "WO-2"} | change, 409)) == [field]
    assert (Campaign.objects.count(), Sample.objects.count(), BatteryType.objects.get().ratings["cells"]) == (1, 2, 6)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"priority": 1}, "priority"),
        ({"external_id": " "}, "external_id"),
        ({"samples": []}, "samples"),
        ({"samples": [{"serial": "A", "colour": "red"}]}, "samples.0.colour"),
        ({"samples": [{"serial": "A"}, {}]}, "samples.1.serial"),
        ({"samples": [{"serial": "A"}, {"serial": " A"}]}, "samples.1.serial"),
        ({"samples": [{"serial": "A", "manufactured_on": "2999-01-01"}]}, "samples.0.manufactured_on"),
        ({"procedures": ["iec60254-1-capacty"]}, "procedures.0"),
        ({"procedures": ["iec62660-1-capacity"]}, "procedures"),
        ({"battery_type": {"external_id": "UNKNOWN"}}, "battery_type"),
        (with_ratings(nominal_capacity_ah=-200), "battery_type.ratings.nominal_capacity_ah"),
        (with_ratings(cells="6"), "battery_type.ratings.cells"),
        (with_ratings(cells=True), "battery_type.ratings.cells"),
        (with_ratings(min_voltage_v=2, max_voltage_v=1), "battery_type.ratings.max_voltage_v"),
        (
            with_ratings(charge_method=[{"mode": "current", "current_a": 1}]),
            "battery_type.ratings.charge_method.0.max_duration_h",
        ),
        ({"settings": {"iec60254-1-capacity": {"typo": 1}}}, "settings"),
    ],
)
def test_a_faulty_order_names_the_field_and_creates_nothing(api, change, field):
    assert fields_of(api.post("work-orders/", ORDER | change, 400)) == [field]
    assert not (BatteryType.objects.exists() or Sample.objects.exists() or Campaign.objects.exists())


def test_a_planned_run_tells_which_rigs_suit_it_and_waits_for_the_confirmation(api):
    busy, free = factories.simulator(name="A"), factories.simulator(name="B")
    factories.simulator(name="C", in_service=False)
    occupant = factories.started_run(rig=busy)
    run = api.post("work-orders/", ORDER)["runs"][0]["id"]
    readiness = api.get(f"runs/{run}/readiness/")
    assert [(rig["name"], rig["ready"]) for rig in readiness["rigs"]] == [("B", True), ("A", False)]
    assert {"weight": "blocks", "text": f"A is busy with {occupant}."} in readiness["rigs"][1]["findings"]
    assert api.get(f"runs/{run}/readiness/", rig=free.pk)["rigs"] == readiness["rigs"][:1]
    assert "connected" in readiness["checklist"][0]

    assert fields_of(api.post(f"runs/{run}/start/", {"rig": free.pk, "confirmed": False}, 400)) == ["confirmed"]
    assert "busy" in api.post(f"runs/{run}/start/", {"rig": busy.pk, "confirmed": True}, 409)["detail"]
    assert Run.objects.get(pk=run).status == "planned"
    assert api.post(f"runs/{run}/start/", {"rig": free.pk, "confirmed": True})["status"] == "queued"
    api.get(f"runs/{run}/readiness/", 409)


def test_a_missing_rating_is_what_stands_in_the_way(api):
    factories.simulator()
    ratings = {key: value for key, value in factories.LEAD.items() if key != "nominal_capacity_ah"}
    run = api.post("work-orders/", ORDER | {"battery_type": ORDER["battery_type"] | {"ratings": ratings}})["runs"][0]
    readiness = api.get(f"runs/{run['id']}/readiness/")
    assert "Nominal capacity" in readiness["findings"][0]["text"]
    assert not readiness["rigs"][0]["ready"]


def test_the_audit_trail_and_the_run_name_the_token(db):
    api = Api(name="Line 4")
    run = api.post("work-orders/", ORDER)["runs"][0]["id"]
    started = api.post(f"runs/{run}/start/", {"rig": factories.simulator().pk, "confirmed": True})
    assert started["started_by"] == "API token Line 4"
    entries = AuditEntry.objects.filter(object_type__regex="^(samples|campaigns)")
    assert set(entries.values_list("actor", flat=True)) == {"API token Line 4 (token:1)"}


def test_the_example_in_the_schema_is_an_order_that_can_start(api):
    factories.simulator()
    (run,) = api.post("work-orders/", *document()["components"]["schemas"]["WorkOrder"]["examples"])["runs"]
    assert api.get(f"runs/{run['id']}/readiness/")["rigs"][0]["ready"]


def test_a_run_carries_the_id_that_the_order_gave_its_sample(api):
    api.post("work-orders/", ORDER)
    (run,) = api.get("runs/", sample_external_id="UNIT-1")["results"]
    assert (run["serial"], run["sample_external_id"]) == ("A-1", "UNIT-1")
