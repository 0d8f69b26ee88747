import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from instruments.simulator import SimulationOptions, simulate
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import Run
from labsys.series.writing import store
from labsys.written.examples import example_texts
from labsys.written.models import Revision
from tests.labsys.written.support import TEXT, released
from tests.support import factories, reports

pytestmark = pytest.mark.django_db


@pytest.fixture
def engineer(client):
    client.force_login(factories.user("engineer"))
    return client


@pytest.mark.parametrize("key", example_texts())
def test_each_example_opens_in_the_editor_and_simulates_without_a_warning(engineer, key):
    text = engineer.get("/procedures/new/", {"example": key}).context["form"]["text"].value()
    page = engineer.post("/procedures/preview/", {"text": text}).text
    assert text == example_texts()[key]
    assert "Expected duration" in page and "notice" not in page


def test_the_preview_says_what_a_battery_type_lacks_or_cannot_take(engineer):
    lead = factories.battery_type().pk
    for text, words in (
        ("Discharge at Idmax for 1 s", "because line 1 uses it"),
        ("Discharge at 20C for 1 s", "No rig"),
    ):
        assert words in engineer.post("/procedures/preview/", {"text": text, "battery_type": lead}).text


def test_a_text_that_cannot_be_saved_stays_in_the_editor(engineer):
    page = engineer.post("/procedures/new/", {"text": "Title: <i>A</i>\nRest for ever"}).text
    assert (
        "Not saved" in page and "Title: &lt;i&gt;A&lt;/i&gt;\nRest for ever" in page and not Revision.objects.exists()
    )


def test_after_a_conflict_the_author_can_save_again(engineer):
    written = released(TEXT + "# two", released().written).written
    refused = engineer.post(f"/procedures/{written.pk}/edit/", {"text": TEXT + "# mine", "based_on": 1})
    again = {key: refused.context["form"][key].value() for key in ("text", "based_on")}
    assert "meanwhile" in refused.text
    assert engineer.post(f"/procedures/{written.pk}/edit/", again).url.endswith("?revision=3")


def test_a_csv_file_goes_into_the_text_and_replaces_an_earlier_one_of_its_name(engineer):
    text = 'Title: A\nFollow "p.csv"'
    for amps in (1, 2):
        file = SimpleUploadedFile("p.csv", f"duration_s;current_a\r\n10;-{amps},5\r\n".encode("utf-16"))
        page = engineer.post("/procedures/new/", {"text": text, "add-profile": 1, "profile": file})
        text = page.context["form"]["text"].value()
    assert text == 'Title: A\nFollow "p.csv"\n\nProfile "p.csv":\n    duration_s, current_a\n    10, -2.5\n'


def test_a_revision_shows_what_differs(engineer):
    second = released(TEXT.replace("12 hours", "14 hours"), released().written)
    page = engineer.get(second.get_absolute_url()).text
    assert "<del>Charge at 20 A for 12 hours</del>" in page and "<ins>Charge at 20 A for 14 hours</ins>" in page
    assert page.count("<ins>") == 1 and "<b>check</b>" not in page
    assert engineer.get(f"/procedures/{second.written_id}/revisions/1/text/").text == TEXT


def test_every_page_of_a_written_run_opens(engineer):
    own = released().procedure_id
    limits = [{"procedure": own, "result": "capacity_ah", "minimum": 205}]
    campaign = factories.campaign([own], customer_limits=limits)
    run = campaign.runs.get()
    assert "Charge at 20 A for 12 hours" in engineer.get(f"/start/plan/?run={run.pk}").text
    reports.measured_run(run)
    for path in (
        run,
        campaign,
        run.sample,
        "/runs/",
        f"/start/?sample={run.sample_id}",
        "/campaigns/new/?standard=lab",
    ):
        page = engineer.get(path if isinstance(path, str) else path.get_absolute_url()).text
        assert "Quick &lt;b&gt;check&lt;/b&gt;" in page and "<b>check</b>" not in page
    assert "Capacity ≥ 205 Ah" in engineer.get(campaign.get_absolute_url()).text
    assert "Rest" in engineer.get(f"/campaigns/{campaign.pk}/edit/").text


def test_a_written_life_test_has_the_endurance_page_and_a_forecast(engineer):
    text = example_texts()["cycle-life"].replace("= 50", "= 2")
    sample = factories.sample(factories.battery_type(factories.LITHIUM))
    run = factories.started_run(factories.campaign([released(text).procedure_id], [sample]).runs.get())
    whole = simulate(run.procedure, run.procedure.parameters.parse(run.parameters), SimulationOptions(sim_ageing=100))
    part = whole.confined(None, 0.7 * whole.end_s)
    Run.objects.filter(pk=run.pk).update(series=store(part), status="running")
    evaluate_run(run.pk)

    page = engineer.get(run.get_absolute_url()).text

    assert "Checks over the life" in page and "Forecast, not a result" in page
