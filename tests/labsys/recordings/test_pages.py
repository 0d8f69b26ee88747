import pytest
from django.core.cache import cache

from labsys.recordings.models import Recording
from labsys.recordings.serials import propose_sample
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import Run
from labsys.samples.models import BatteryType, Sample
from tests.labsys.imports.support import BEGAN, cycles, evaluated, file, planned_run, previewed, table
from tests.labsys.recordings.support import collected, uploaded, work
from tests.labsys.written.support import released
from tests.support import factories

pytestmark = pytest.mark.django_db
NEW_TYPE = {"maker": "Example Works", "name": "6 PzS", "chemistry": "lead-acid", "cells": 6, "nominal_capacity_ah": 200}
FORM = {"procedure": "iec60254-1-capacity", "serial": "A-17", "declared": "on", "confirmed": "on", **NEW_TYPE}


@pytest.fixture(autouse=True)
def _logged_in(client):
    client.force_login(factories.user())


def ask(client, recording, **changes):
    fields = {key: value for key, value in {**FORM, "action": "evaluate", **changes}.items() if value is not None}
    answer = client.post(f"/recordings/{recording.pk}/verdict/", fields)
    work()
    return answer


def test_a_file_dropped_twice_is_one_recording_and_several_are_compared(client):
    first = client.post("/recordings/upload/", {"files": [file()]}).url
    assert client.post("/recordings/upload/", {"files": [file(name="copy.csv")]}).url == first
    both = client.post("/recordings/upload/", {"files": [file(), file(table(cycles(4, 3))), file(b"", "empty.csv")]})
    assert "still being read" in client.get(both.url).text
    work()
    charts = {chart["title"]: chart for chart in client.get(both.url).context["charts"]}
    fades = [line["y"] for line in charts["Capacity over cycles"]["lines"]]
    assert fades == [pytest.approx([208]), pytest.approx([160])]
    assert "There is no cycle 2" in client.get(f"{both.url}&cycles=2").text


def test_an_unreadable_file_is_corrected_on_its_page(client):
    recording = uploaded(table(cycles(5), header="Time / s,Voltage / V,Shunt 7"))
    assert "Not read." in client.get(recording.get_absolute_url()).text
    client.post(f"/recordings/{recording.pk}/change/", {"action": "options", "current_column": "Shunt 7"})
    work()
    assert "6 lead cells, about 200 Ah" in client.get(recording.get_absolute_url()).text


def test_no_guess_becomes_a_rating_unconfirmed_and_a_refused_form_leaves_nothing(client):
    recording = uploaded()
    form = client.get(f"/recordings/{recording.pk}/verdict/").context["form"]
    assert (form["cells"].value(), form["nominal_capacity_ah"].value()) == (6, None)
    assert list(ask(client, recording, declared=None).context["form"].errors) == ["declared"]
    refused = ask(client, recording, procedure="iec60254-1-charge-retention").context["form"]
    assert list(refused.settings.errors) == ["actual_capacity_ah"]
    assert not (BatteryType.objects.exists() or Sample.objects.exists() or Run.objects.exists())


def test_one_form_gives_a_verdict_that_outlives_the_recording(client, django_capture_on_commit_callbacks):
    recording = uploaded()
    waiting = ask(client, recording).url
    evaluate_run((run := Run.objects.get()).pk)
    assert client.get(waiting).url == run.get_absolute_url()
    with django_capture_on_commit_callbacks(execute=True):
        client.post(f"/recordings/{recording.pk}/change/", {"action": "remove"})
    run.refresh_from_db()
    assert (run.verdict, run.sample.serial, Recording.objects.count()) == ("pass", "A-17", 0)
    assert run.source_files.get().path.read_bytes() == file().read()


def test_the_labs_own_procedure_can_be_chosen_and_a_serial_in_another_case_is_the_same_sample(client):
    sample = factories.sample(serial="A-17", manufactured_on=BEGAN.date())
    own = {"procedure": released().procedure_id, "battery_type": sample.battery_type_id, "serial": "a-17"}
    ask(client, uploaded(), **own)
    evaluate_run(sample.runs.get().pk)
    assert sample.runs.get().evaluation.document["results"]["capacity_ah"] == pytest.approx(208)


def test_a_test_that_is_not_in_the_file_stops_at_the_preview_and_leaves_the_run_planned(client):
    waiting = ask(client, uploaded(), nominal_capacity_ah=900).url
    run = Run.objects.get()
    assert (run.status, client.get(waiting).url) == ("planned", f"/runs/{run.pk}/import/")


def test_another_file_in_the_runs_import_is_neither_dropped_nor_evaluated(client):
    run = previewed(table(cycles(4))).run
    sample = {"serial": run.sample.serial, "battery_type": run.sample.battery_type_id}
    waiting = ask(client, uploaded(name="other.csv"), **sample).url
    assert "has the file test.csv already" in client.get(waiting, follow=True).text
    assert (run.source_files.get().name, Run.objects.get().status) == ("test.csv", "planned")


def test_a_type_that_lacks_a_rating_is_named(client):
    kind = factories.battery_type({"chemistry": "lead-acid", "cells": 6})
    assert "Enter it on this battery type" in ask(client, uploaded(), battery_type=kind.pk).text


def test_only_its_owner_or_an_engineer_removes_a_recording(client):
    address = f"/recordings/{uploaded().pk}/change/"
    client.force_login(factories.user("technician", "other"))
    assert client.post(address, {"action": "remove"}).status_code == 403
    client.force_login(factories.user("engineer"))
    client.post(address, {"action": "remove"})
    assert not Recording.objects.exists()


def test_a_growing_file_is_on_the_board_with_the_checks_of_its_planned_run(client):
    run, builder = planned_run(), cycles(4.5)
    collected(table(cycles(3)), path="last year.csv", age_s=3e7)
    recording = collected(known := table(builder) + b"\n", path=f"3/{run.sample.serial}_capacity.csv")
    form = client.get(f"/recordings/{recording.pk}/verdict/").context["form"]
    assert (form["serial"].value(), form["battery_type"].value()) == (run.sample.serial, run.sample.battery_type_id)
    ask(client, recording, action="follow", serial=run.sample.serial, battery_type=run.sample.battery_type_id)
    assert "180" in client.get(recording.get_absolute_url()).text
    assert recording.name in client.get(run.get_absolute_url()).text

    builder.charge(20, hours=12).rest(hours=2).discharge(43, hours=4.5, volts=(2.05, 1.70))
    collected(table(builder) + b"\n", known, path=recording.file.collected_as)
    cache.clear()
    (tile,) = client.get("/").context["followed"]
    assert (tile.recording.run, tile.recording.latest["current_a"], tile.tone) == (run, -43, "warn")
    assert "is violated" in tile.text


def test_a_followed_life_test_shows_how_far_it_has_come(client):
    builder = cycles(5.2)
    for _ in range(7):
        builder.charge(20, hours=9, probe_c=38).discharge(50, hours=3, volts=(2.05, 1.9), probe_c=38)
    recording = collected(table(builder.charge(20, hours=1)))
    life = {"procedure": "iec60254-1-endurance", "construction": "vented", "declared_cycles": 1200}
    ask(client, recording, action="follow", **life)
    assert "of 1200 cycles" in client.get("/").text
    assert "Cycles done" in client.get(recording.get_absolute_url()).text


def test_a_runs_page_has_the_analysis_and_its_files(client):
    address = f"/runs/{evaluated(previewed(table(cycles(5.2, 4.5)))).pk}/analysis/"
    assert "Analysing" in client.get(address).text
    work()
    page = client.get(address, {"cycles": "2"})
    assert {line["name"] for line in page.context["charts"][0]["lines"]} == {"Cycle 2"}
    assert "180.00" in page.text and "There is no cycle 7" in client.get(address, {"cycles": "7"}).text
    assert "discharge" in client.get(address, {"table": "steps", "page": "x"}).text
    for name, start in (
        ("analysis.xlsx", b"PK"),
        ("analysis.html", b"<!doctype"),
        ("cycles.csv", '\ufeff"Cycle"'.encode()),
    ):
        assert client.get(address + name).getvalue().startswith(start)
    assert client.get(f"{address}other.csv").status_code == 404


@pytest.mark.parametrize(
    ("name", "header", "serial", "registered"),
    [
        ("2024-03-04_ab-1234_cap.csv", "", "AB-1234", True),
        ("AB-12345.csv", "", None, False),
        ("test.csv", "Battery,PzS AB-1234\n", "AB-1234", True),
        ("test.csv", "Cycles,500\n", None, False),
        ("test.csv", "Serial No.: 500\n", "500", True),
        ("test.csv", "Barcode:\tXY77\n", "XY77", False),
        ("test.csv", "Barcode: \tStart: 12\nComment/Barcode: none\n", None, False),
        ("cell_SN62A4_25C.csv", "", "SN62A4", False),
    ],
)
def test_a_serial_number_in_the_name_or_the_header_proposes_the_sample(name, header, serial, registered):
    kind = factories.battery_type()
    for known in ("AB-1234", "1234", "500"):
        factories.sample(kind, serial=known)
    proposal = propose_sample(uploaded(header.encode() + table(cycles(1)), name))
    assert (proposal and proposal.serial, bool(proposal and proposal.sample)) == (serial, registered)
