import io
from datetime import timedelta

import numpy as np
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.utils import timezone
from PIL import Image

from labsys.campaigns.models import Campaign
from labsys.runs.models import Run, RunState
from labsys.runs.progress import progress_of
from labsys.series.writing import tail_chunk
from procedures.catalogue import PROCEDURES
from procedures.parameters import Source
from procedures.recording import Samples
from tests.support import factories

pytestmark = pytest.mark.django_db


@pytest.fixture(autouse=True)
def technician(client):
    client.force_login(factories.user())


def plan_url(sample, procedure_id="iec60254-1-capacity"):
    return f"/start/plan/?sample={sample.pk}&procedure={procedure_id}"


def running(**state):
    run = factories.started_run()
    Run.objects.update(status="running")
    RunState.objects.update(**{"seen_at": timezone.now(), **state})
    return Run.objects.get(pk=run.pk)


@pytest.mark.parametrize("procedure", PROCEDURES.values(), ids=PROCEDURES)
def test_the_start_page_of_every_procedure_names_what_it_lacks_and_then_gives_the_plan(client, procedure):
    model, example = procedure.parameters, procedure.example({})
    ratings = model.parse(example).ratings().model_dump(mode="json", exclude_none=True)
    rig = factories.simulator()

    bare = factories.sample(factories.battery_type({"chemistry": ratings["chemistry"]}))
    faults = client.get(plan_url(bare, procedure.id)).context["faults"]
    needed = [key for key, spec in model.model_fields.items() if spec.is_required() and key != "chemistry"]
    assert faults and all(any(model.about(key).name in fault for fault in faults) for key in needed), faults

    typed = {key: value for key, value in example.items() if model.about(key).source is not Source.RATING}
    url = plan_url(factories.sample(factories.battery_type(ratings)), procedure.id)
    context = client.post(url, {**typed, "rig": rig.pk}).context
    assert context.get("faults") is None and context["findings"]["blocks"] == []
    assert not procedure.needs_rig or context["readiness"].demands.outline
    assert not Campaign.objects.exists()


def test_a_serial_that_two_types_share_offers_both_and_an_unknown_one_can_be_registered(client):
    twins = {factories.sample(serial="X1"), factories.sample(serial="X1")}
    assert set(client.get("/start/", {"serial": "x1"}).context["similar"]) == twins
    assert "Register N/1 as a new sample" in client.get("/start/", {"serial": "N/1"}).text


def test_a_refused_start_keeps_neither_the_campaign_nor_the_new_rating(client):
    busy = factories.started_run().rig
    sample = factories.sample(factories.battery_type({"chemistry": "lead-acid"}))
    data = {"action": "start", "rig": busy.pk, "confirmed": "on", "nominal_capacity_ah": "120,5"}
    page = client.post(plan_url(sample), data)
    sample.battery_type.refresh_from_db()
    assert "is busy with" in page.text and 'value="120,5"' in page.text
    assert not sample.campaigns.exists() and "nominal_capacity_ah" not in sample.battery_type.ratings

    client.post(plan_url(sample), {**data, "rig": factories.simulator().pk})
    assert sample.runs.get().ratings["nominal_capacity_ah"] == 120.5


def test_an_engineer_records_a_deviation_and_a_technician_then_starts(client):
    sample = factories.sample(manufactured_on=timezone.localdate() - timedelta(days=200))
    data = {"rig": factories.simulator().pk, "confirmed": "on"}
    client.force_login(factories.user("engineer"))
    client.post(plan_url(sample), {**data, "action": "deviation", "deviation_reason": "Stock sample"})
    assert sample.runs.get().status == "planned"
    client.force_login(factories.user())
    client.post(plan_url(sample), {**data, "action": "start"})
    assert sample.runs.get().status == "queued"


def test_mass_and_size_are_typed_in(client):
    sample = factories.sample(factories.battery_type(factories.LITHIUM))
    values = {"mass_kg": "0,07", "shape": "cylindrical", "diameter_mm": "21", "height_mm": "70"}
    client.post(plan_url(sample, "iec62660-1-dimensions-mass"), {**values, "action": "start", "confirmed": "on"})
    assert (sample.runs.get().source, sample.runs.get().parameters["mass_kg"]) == ("entry", 0.07)


def test_only_new_points_cross_the_wire(client):
    run = running()
    columns = {"time_s": np.arange(5.0), "voltage_v": np.array([12, 12.1, 12.2, 12.3, 12.4]), "current_a": np.zeros(5)}
    tail_chunk(run.series_id, 0, Samples(columns)).save()
    news = client.get(f"/runs/{run.pk}/curves/", {"after": 2}).json()
    curve = news["curves"]["voltage_v"]
    assert (curve["t"], curve["y"], news["end_s"]) == ([3, 4], [12.3, 12.4], 4)
    assert client.get(f"/runs/{run.pk}/curves/", {"after": 4}).json()["end_s"] is None
    assert client.get(f"/runs/{run.pk}/curves/", {"start": "nan"}).json() == {"error": "start must be a number"}


def test_a_poll_resends_only_the_sections_that_changed(client):
    run = running()
    versions = client.get(run.get_absolute_url()).context["versions"]
    assert "hx-swap-oob" not in client.get(f"/runs/{run.pk}/live/", versions).text
    run.prompts.create(step_number=1, text="Dry the lid.")
    update = client.get(f"/runs/{run.pk}/live/", versions).text
    assert update.count("hx-swap-oob") == 2 and "Dry the lid." in update and ">waiting<" in update


@pytest.mark.parametrize("url", ["/", "/runs/{}/"])
def test_old_readings_look_stale(client, url):
    run = running(voltage_v=12.0)
    assert "Not live" not in client.get(url.format(run.pk)).text
    RunState.objects.update(seen_at=timezone.now() - timedelta(minutes=1))
    assert "Not live" in client.get(url.format(run.pk)).text


def test_a_reading_out_of_range_is_refused_and_stays_in_its_box(client):
    entry = {"key": "density_kg_m3", "name": "Density", "unit": "kg/m³", "minimum": 1000, "maximum": 1400}
    prompt = running().prompts.create(step_number=1, text="Measure.", entries=[entry])
    page = client.post(f"/prompts/{prompt.pk}/answer/", {f"prompt-{prompt.pk}-density_kg_m3": "1,28"})
    assert "at least 1000 kg/m³" in page.text and 'value="1,28"' in page.text


def test_progress_allows_for_the_speed_up():
    run = Run(status="running", expected_duration_s=36_000, rig_facts={"speedup": 10})
    progress = progress_of(run, RunState(test_time_s=9_000))
    assert progress.fraction == 0.25
    assert (progress.expected_end - timezone.now()).total_seconds() == pytest.approx(2_700, abs=60)


def test_a_note_with_a_photo_joins_the_run_in_progress(client):
    run, picture = running(), io.BytesIO()
    Image.new("RGB", (4, 4)).save(picture, "PNG")
    url, note = f"/samples/{run.sample_id}/notes/new/", {"kind": "maintenance", "text": "Topped up"}
    assert "valid image" in client.post(url, {**note, "photo": SimpleUploadedFile("a.png", b"<svg/>")}).text
    client.post(url, {**note, "photo": SimpleUploadedFile("a.png", picture.getvalue())})
    photo = client.get(f"/notes/{run.observations.get().pk}/photo/")
    assert (photo["Content-Type"], b"".join(photo.streaming_content)) == ("image/png", picture.getvalue())


def test_a_missing_value_is_named_by_its_label(client):
    cell = factories.sample(factories.battery_type(factories.LITHIUM))
    assert client.get(plan_url(cell, "iec62660-1-dimensions-mass")).context["faults"] == ["Mass: a value is required"]


def test_a_tripped_run_does_not_claim_to_charge_and_leads_to_its_blocked_rig(client):
    run = running(step_text="Charge at 20 A.")
    Run.objects.update(status="tripped", status_reason="No answer.")
    run.rig.blocked_reason = "No answer."
    run.rig.save()
    page = client.get(run.get_absolute_url()).text
    assert "Open the rig" in page and "Charge at 20 A." not in page + client.get("/").text


def test_the_boards_button_stops_every_run(client):
    running()
    running()
    assert "2 runs were told to stop" in client.post("/runs/stop-all/", follow=True).text
    assert list(RunState.objects.values_list("command", flat=True)) == ["stop", "stop"]


def test_an_acknowledged_alarm_leaves_the_page_and_stays_in_the_log(client):
    run = running()
    alarm = run.alarms.create(text="Too hot.")
    button = f"/alarms/{alarm.pk}/acknowledge/"
    assert button in client.get(run.get_absolute_url()).text
    page = client.post(button, follow=True).text
    assert button not in page
    assert "technician acknowledged the alarm: Too hot." in client.get(run.get_absolute_url(), {"tab": "log"}).text


def test_a_run_is_planned_again_only_once(client):
    run = factories.finished_run()
    assert client.post(f"/runs/{run.pk}/repeat/").url == f"/start/plan/?run={Run.objects.get(status='planned').pk}"
    assert "is already planned" in client.post(f"/runs/{run.pk}/repeat/", follow=True).text


def test_a_sample_joins_a_campaign_with_a_run_of_its_own(client):
    campaign = factories.campaign()
    late = factories.sample(campaign.battery_type)
    client.post(f"/campaigns/{campaign.pk}/samples/", {"samples": [late.pk]})
    assert late.runs.get().campaign == campaign


def test_a_run_that_waits_for_a_person_is_not_shown_as_running(client):
    run = running()
    urls = ("/runs/", run.get_absolute_url(), run.campaign.get_absolute_url())
    assert all('">running</span>' in client.get(url).text for url in urls)
    prompt = run.prompts.create(step_number=1, text="Dry the lid.")
    for url in urls:
        page = client.get(url).text
        assert '">waiting</span>' in page and '">running</span>' not in page
    run.prompts.filter(pk=prompt.pk).update(answered_at=timezone.now())
    assert all('">running</span>' in client.get(url).text for url in urls)


@pytest.mark.parametrize("tab", ["overview", "results", "checks", "curves", "analysis", "log", "files", "../run"])
def test_every_tab_opens_whether_the_run_is_planned_or_finished(client, tab):
    for run in (factories.finished_run(), factories.campaign().runs.get()):
        answer = client.get(run.get_absolute_url(), {"tab": tab})
        assert answer.status_code == 200 and answer.context["tab"] in (tab, "overview")
        assert client.get(f"/runs/{run.pk}/live/", {"tab": tab, "page": answer.context["versions"]["page"]}).text
