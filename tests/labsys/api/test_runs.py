import io
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.utils import timezone
from PIL import Image

from labsys.core.models import Lab
from labsys.reports.models import Report
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import Run
from labsys.series.writing import store
from labsys.worker.alarms import raise_alarm
from procedures.recording import Recording, Samples
from tests.support import factories, reports
from tests.support.api import Api, fields_of


def test_a_run_is_paused_resumed_and_stopped(api):
    run = factories.started_run()
    api.post(f"runs/{run.pk}/resume/", status=409)
    for status, command in (("running", "pause"), ("paused", "resume"), ("running", "stop")):
        Run.objects.update(status=status)
        api.post(f"runs/{run.pk}/{command}/", status=202)
        assert api.get(f"runs/{run.pk}/live/")["command"] == command
    assert api.get(f"runs/{run.pk}/log/")["results"][-1]["text"] == "API token MES 1 asked to stop."
    assert api.post("runs/stop-all/") == {"runs": [run.pk]}
    assert Api("engineer").post(f"runs/{run.pk}/abandon/")["status"] == "failed"


def test_a_cancelled_run_can_be_planned_again(api):
    run = factories.campaign().runs.get()
    again = {"campaign": run.campaign_id, "sample": run.sample_id, "procedure": run.procedure_id}
    api.post("runs/", again, 409)
    assert api.post(f"runs/{run.pk}/cancel/")["status"] == "cancelled"
    assert api.post("runs/", again, 201)["status"] == "planned"


def test_a_faulty_setting_is_named_within_the_settings(api):
    run, start = factories.campaign().runs.get(), {"rig": factories.simulator().pk, "confirmed": True}
    for key in ("typo", "nominal_capacity_ah"):
        assert fields_of(api.post(f"runs/{run.pk}/start/", start | {"settings": {key: 1}}, 400)) == [f"settings.{key}"]


def test_only_an_engineer_waives_a_finding(api):
    run = factories.campaign(["iec60254-1-high-rate"]).runs.get()
    start = {"rig": factories.simulator().pk, "confirmed": True}
    api.post(f"runs/{run.pk}/start/", start, 409)
    api.post(f"runs/{run.pk}/start/", start | {"deviation_reason": "Agreed."}, 403)
    findings = [finding["text"] for finding in api.get(f"runs/{run.pk}/readiness/")["rigs"][0]["findings"]]
    Api("engineer").post(f"runs/{run.pk}/deviations/", {"findings": findings, "reason": "Agreed."})
    assert api.post(f"runs/{run.pk}/start/", start)["deviations"][0]["reason"] == "Agreed."


def test_mass_and_size_are_entered(api):
    run = factories.campaign(["iec62660-1-dimensions-mass"]).runs.get()
    values = {"mass_kg": 1.5, "shape": "prismatic", "width_mm": 150, "thickness_mm": 40, "height_mm": 100}
    refused = api.post(f"runs/{run.pk}/enter/", {"values": values | {"mass_kg": -1}, "confirmed": True}, 400)
    assert fields_of(refused) == ["values.mass_kg"]
    assert api.post(f"runs/{run.pk}/enter/", {"values": values, "confirmed": True})["source"] == "entry"
    assert api.get(f"samples/{run.sample_id}/")["measurements"]["mass_kg"] == 1.5


def test_a_prompt_is_answered_and_an_alarm_acknowledged(api):
    run = factories.started_run()
    entry = {"key": "mass_kg", "name": "Mass", "unit": "kg", "example": 1.0, "minimum": 0.1, "maximum": None}
    run.prompts.create(step_number=1, text="Weigh it.", entries=[entry])
    raise_alarm(run, "Too hot.")
    (prompt,), (alarm,) = (api.get(path, waiting=True)["results"] for path in ("prompts/", "alarms/"))
    path = f"prompts/{prompt['id']}/answer/"
    assert fields_of(api.post(path, {"answers": {"mass_kg": 0}}, 400)) == ["answers.mass_kg"]
    assert api.post(path, {"answers": {"mass_kg": 2}})["answers"] == {"mass_kg": 2}
    api.post(path, {"answers": {"mass_kg": 3}}, 409)
    assert api.post(f"alarms/{alarm['id']}/acknowledge/")["acknowledged_by"] == "API token MES 1"
    assert api.get("prompts/", waiting=True)["results"] == api.get("alarms/", waiting=True)["results"] == []
    assert api.get("events/", type="alarm.raised")["results"][0]["data"]["text"] == "Too hot."


def test_a_run_states_no_verdict_until_it_has_ended(api):
    run = factories.started_run()
    api.get(f"runs/{run.pk}/results/", 404)
    Run.objects.update(series=store(reports.capacity_recording()))
    evaluate_run(run.pk)
    interim, shown = api.get(f"runs/{run.pk}/results/"), api.get(f"runs/{run.pk}/")
    assert (interim["final"], interim["verdict"], shown["verdict"], shown["results"]) == (False, None, None, None)

    factories.finish(Run.objects.get(), reports.capacity_recording())
    final, shown = api.get(f"runs/{run.pk}/results/"), api.get(f"runs/{run.pk}/")
    assert (final["final"], final["verdict"], final["simulated"], shown["verdict"]) == (True, "pass", True, "pass")
    assert shown["results"]["capacity_ah"] == pytest.approx(40 * 5.2, rel=1e-3)


def test_a_window_of_the_series_comes_complete_in_pages_or_thinned_with_its_peak(api):
    time_s = np.arange(40_000.0)
    voltage_v, probe_c = np.where(time_s == 16_500, 15.0, 12.0), np.where(time_s == 16_001, np.nan, 25.0)
    columns = {"time_s": time_s, "voltage_v": voltage_v, "current_a": -np.ones(40_000), "probe_1_c": probe_c}
    run = factories.started_run()
    Run.objects.update(series=store(Recording.from_samples(Samples(columns))))

    pages = [api.get(f"runs/{run.pk}/series/", start_s=16_000, end_s=16_999, limit=400)]
    while pages[-1]["next"]:
        pages.append(api.get(pages[-1]["next"]))
    assert [second for page in pages for second in page["columns"]["time_s"]] == list(range(16_000, 17_000))
    assert pages[0]["columns"]["probe_1_c"][:3] == [25, None, 25]

    thinned = api.get(f"runs/{run.pk}/curves/", points=100)
    values = thinned["curves"]["voltage_v"]["values"]
    assert (thinned["complete"], max(values)) == (False, 15) and len(values) <= 102
    assert api.get(f"runs/{run.pk}/curves/", start_s=10, end_s=12)["curves"]["current_a"]["time_s"] == [10, 11, 12]
    assert fields_of(api.get(f"runs/{run.pk}/series/", 400, start_s=2, end_s=1)) == ["end_s"]


def test_an_observation_takes_a_photo_but_no_other_file(api):
    picture, fields = io.BytesIO(), {"sample": factories.sample().pk, "text": "12"}
    Image.new("RGB", (4, 4)).save(picture, "PNG")
    refused = api.upload("observations/", fields | {"photo": SimpleUploadedFile("a.png", b"<html>")}, 400)
    assert fields_of(refused) == ["photo"]
    twice = [
        api.upload("observations/", fields | {"photo": SimpleUploadedFile("a.png", picture.getvalue())}, key="k")
        for _ in range(2)
    ]
    assert twice[0] == twice[1] and twice[0]["text"] == "12"
    assert api.get(f"observations/{twice[0]['id']}/photo/") == picture.getvalue()


def test_a_program_takes_a_report_everywhere_but_through_its_approval(db):
    api, run = Api("administrator"), reports.measured_run()
    assert fields_of(api.post("reports/", {"run": run.pk, "campaign": run.campaign_id}, 400)) == ["run"]
    path = f"reports/{api.post('reports/', {'run': run.pk})['id']}"
    assert api.patch(f"{path}/", {"remarks": "Dented."})["remarks"] == "Dented."
    api.post(f"{path}/submit/")
    assert api.post(f"{path}/return/", {"comments": "Where?"})["comments"][0]["text"] == "Where?"
    assert api.post(f"{path}/submit/")["status"] == "in-review"
    api.get(f"{path}/bundle/", 409)
    assert api.client.post(f"/api/v1/{path}/approve/").status_code == 404
    assert api.client.post(f"/{path}/approve/", {"password": ""}).status_code == 403
    assert Report.objects.get().status == "in-review"

    reports.approve(Report.objects.get())
    with zipfile.ZipFile(io.BytesIO(api.get(f"{path}/bundle/"))) as bundle:
        assert bundle.read("report.pdf") == api.get(f"{path}/pdf/")
    assert [event["type"] for event in api.get("events/")["results"]] == ["run.finished", "report.issued"]
    revision = api.post(f"{path}/revise/", {"reason": "Wrong customer."})
    assert (revision["revision"], revision["status"]) == (2, "draft")
    api.post(f"reports/{revision['id']}/discard/", status=204)
    assert api.post(f"{path}/withdraw/", {"reason": "Wrong sample."})["status"] == "withdrawn"


def test_a_procedure_brings_the_schema_of_its_parameters(api):
    assert len(api.get("procedures/")["results"]) == 25
    assert len(api.get("procedures/", standard="iec60254-1")["results"]) == 4
    capacity = api.get("procedures/iec60254-1-capacity/")["parameters_schema"]["properties"]["nominal_capacity_ah"]
    assert (capacity["x-unit"], capacity["exclusiveMinimum"]) == ("Ah", 0)


def test_a_change_leaves_the_other_fields_alone(api):
    entered = api.post("battery-types/", {"maker": "M", "name": "N", "ratings": factories.LEAD})
    assert api.patch(f"battery-types/{entered['id']}/", {"name": "O"})["ratings"] == factories.LEAD
    first, second = (api.post("samples/", {"battery_type": entered["id"], "serial": s, "customer": "C"}) for s in "AB")
    made_on = (timezone.localdate() - timedelta(days=3)).isoformat()
    changed = api.patch(f"samples/{first['id']}/", {"manufactured_on": made_on})
    assert (changed["manufactured_on"], changed["customer"]) == (made_on, "C")
    campaign = api.post("campaigns/", {"samples": [first["id"]], "procedures": ["iec60254-1-capacity"], "name": "Q"})
    limit = {"procedure": "iec60254-1-capacity", "result": "capacity_ah", "minimum": 190}
    changed = api.patch(f"campaigns/{campaign['id']}/", {"customer_limits": [limit], "decision_rule": "guard-band"})
    assert (changed["name"], changed["customer_limits"]) == ("Q", [limit | {"maximum": None}])
    assert len(api.post(f"campaigns/{campaign['id']}/samples/", {"samples": [second["id"]]})["runs"]) == 2


def test_today_is_the_labs_day_and_times_are_in_utc(api, monkeypatch):
    Lab.objects.create(pk=1, time_zone="Asia/Tokyo")
    monkeypatch.setattr(timezone, "now", lambda: datetime(2020, 3, 1, 20, 0, tzinfo=UTC))
    sample = api.post(
        "samples/", {"battery_type": factories.battery_type().pk, "serial": "A", "received_on": "2020-03-02"}
    )
    assert (sample["received_on"], sample["created_at"]) == ("2020-03-02", "2020-03-01T20:00:00Z")


def test_a_life_test_has_a_forecast_only_while_it_runs(api):
    run = reports.measured_run()
    api.get(f"runs/{run.pk}/life/", 404)
    checks = {"check_ages": [50, 100, 150, 200, 250], "check_values": [200, 196, 192, 188, 184]}  # 160 at cycle 550
    ages = {"age_unit": "cycles", "age": 260, "target_age": 500, "next_check_age": 300}
    run.evaluation.document["life"] = life = {**ages, **checks, "value_title": "Ca / Ah", "end_of_life_value": 160}
    run.evaluation.save()
    assert api.get(f"runs/{run.pk}/life/") == {"life": life, "forecast": None}
    Run.objects.update(status="running")
    forecast = api.get(f"runs/{run.pk}/life/")["forecast"]
    assert 260 < forecast["earliest_age"] < 550 < forecast["latest_age"]
