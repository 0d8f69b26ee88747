import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from labsys.imports.reading import make_preview
from labsys.rigs.models import Rig
from labsys.runs.evaluation import evaluate_run
from tests.support import factories
from tests.support.api import Api, fields_of

# Never connected to: a connection test is only asked for, and no worker runs.
SUPPLY = {
    "name": "Supply",
    "driver": "ea-psb",
    "settings": {"address": "127.0.0.1", "max_voltage_v": 60, "max_current_a": 120, "max_power_w": 5000},
}


def cycler_file():
    """40 A for 5.2 h at 30 °C, which is 208 Ah; with a sign and a heading that the reader has to be told about."""
    rows = [f"{minute * 60},{12.3 - 2.1 * minute / 312:.4f},40,30" for minute in range(313)]
    head = "Test Time / s,Voltage / V,Shunt,Surface Temperature / degC"
    return SimpleUploadedFile("bench.csv", "\n".join([head, *rows]).encode())


def test_a_file_is_uploaded_corrected_evaluated_and_exported(api):
    run = factories.campaign().runs.get()
    job = api.upload("imports/", {"run": run.pk, "files": [cycler_file()], "options": '{"current_unit": "A"}'}, 202)
    path = f"imports/{job['id']}"
    api.get(f"{path}/preview/", 409)
    make_preview(job["id"])
    assert api.get(f"{path}/")["status"] == "failed"

    assert fields_of(api.patch(f"{path}/", {"options": {"current_unit": "gallon"}}, 400)) == ["options.current_unit"]
    options = {"current_column": "Shunt", "current_unit": "A", "discharge_sign": "positive"}
    api.patch(f"{path}/", {"options": options, "stated_start": "2020-03-01T08:00:00Z"})
    make_preview(job["id"])
    (step,) = api.get(f"{path}/preview/")["steps"]
    assert (step["kind"], step["charge_ah"]) == ("discharge", pytest.approx(-208, rel=1e-3))
    api.post(f"{path}/steps/", {"roles": [{"number": 1, "role": "capacity"}]})
    make_preview(job["id"])
    assert api.get(f"{path}/preview/")["steps"][0]["corrected_role"] == "capacity"
    mapping = api.post(f"{path}/mapping/", {"name": "Old bench"})
    assert api.get("mappings/")["results"][0]["options"] == options
    api.post(f"mappings/{mapping['id']}/forget/", status=204)

    assert api.post(f"{path}/evaluate/", {"confirmed": True})["source"] == "file"
    evaluate_run(run.pk)
    assert api.get(f"runs/{run.pk}/")["results"]["capacity_ah"] == pytest.approx(208, rel=1e-3)
    assert "recording.bdf.csv" in [export["name"] for export in api.get(f"runs/{run.pk}/exports/")["results"]]
    assert b"Voltage / V" in api.get(f"runs/{run.pk}/export/", name="recording.bdf.csv")
    (source,) = api.get("source-files/", run=run.pk)["results"]
    assert api.get(f"source-files/{source['id']}/original/") == cycler_file().read()
    api.post(f"source-files/{source['id']}/remove/", status=204)
    assert api.get("source-files/")["results"][0]["removed"]


def test_a_large_upload_that_is_repeated_is_stored_once_and_whole(api):
    run, content = factories.campaign().runs.get(), b"1,2,3\n" * 2**19
    for _ in range(2):
        api.upload("imports/", {"run": run.pk, "files": [SimpleUploadedFile("a.csv", content)]}, 202, key="k")
    api.upload("imports/", {"run": run.pk, "files": [SimpleUploadedFile("a.csv", content + b"4")]}, 422, key="k")
    assert [source["size_bytes"] for source in api.get("source-files/")["results"]] == [len(content)]


def test_an_engineer_has_the_simulated_rigs_and_an_administrator_the_wiring(db):
    engineer, administrator = Api("engineer"), Api("administrator")
    simulator = engineer.post("rigs/", {"name": "Sim", "simulated": True, "simulation": {"sim_capacity_pct": 90}})
    assert engineer.patch(f"rigs/{simulator['id']}/", {"speedup": 10})["simulation"] == {"sim_capacity_pct": 90}
    assert fields_of(engineer.patch(f"rigs/{simulator['id']}/", {"bench": "b"}, 400)) == ["bench"]
    run = factories.started_run(rig=Rig.objects.get())
    assert engineer.get("rigs/")["results"][0]["active_run"] == run.pk

    assert SUPPLY["driver"] in [driver["id"] for driver in engineer.get("drivers/")["results"]]
    engineer.post("instruments/", SUPPLY, 403)
    faulty = SUPPLY | {"settings": SUPPLY["settings"] | {"max_current_a": -1}}
    assert fields_of(administrator.post("instruments/", faulty, 400)) == ["settings.max_current_a"]
    bench = {"name": "Bench", "simulated": False, "instruments": [administrator.post("instruments/", SUPPLY)["id"]]}
    engineer.post("rigs/", bench, 403)
    path = f"rigs/{administrator.post('rigs/', bench)['id']}"
    engineer.patch(f"{path}/", {"name": "Mine"}, 403)
    assert administrator.patch(f"{path}/", {"name": "Bench 1"})["instruments"] == bench["instruments"]
    assert administrator.post(f"{path}/cutoff/", {"statement": "A relay."})["cutoff_statement"] == "A relay."
    engineer.get(f"{path}/connection-test/", 404)
    assert engineer.post(f"{path}/connection-test/")["pending"] and engineer.get(f"{path}/connection-test/")["pending"]
    Rig.objects.update(blocked_reason="No answer.")
    assert engineer.post(f"{path}/unblock/", {"reason": "Measured 0 A."})["blocked_reason"] == ""


def test_a_calibration_is_added_with_its_certificate_and_shows_in_the_trail(db):
    api = Api("engineer")
    instrument = api.post("instruments/", {"name": "Cycler", "voltage_reading_pct": 0.1})["id"]
    assert api.patch(f"instruments/{instrument}/", {"voltage_reading_pct": None})["voltage_reading_pct"] is None
    fields = {"instrument": instrument, "certificate": "17", "calibrated_on": "2020-01-01", "due_on": "2021-01-01"}
    assert fields_of(api.upload("calibrations/", fields | {"file": SimpleUploadedFile("c.html", b"x")}, 400)) == [
        "file"
    ]
    added = api.upload("calibrations/", fields | {"file": SimpleUploadedFile("c.pdf", b"%PDF-1.7")})
    assert api.get(f"calibrations/{added['id']}/file/") == b"%PDF-1.7"
    assert api.patch(f"calibrations/{added['id']}/", {"due_on": "2022-01-01"})["has_file"]
    assert api.get("calibrations/", due_before="2021-06-01")["results"] == []
    entry = api.get("audit/", object_type="rigs.instrument", object_id=instrument)["results"][-1]
    assert entry["changes"] == {"due_on": ["2021-01-01", "2022-01-01"]}
    assert api.get("audit/check/")["broken_at"] is None
