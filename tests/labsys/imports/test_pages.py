import csv
import io
import zipfile

import numpy as np
import pytest

from instruments.files import read_file
from labsys.imports.models import SavedMapping, SourceFile
from labsys.series.reading import recording_of
from tests.labsys.imports.support import BEGAN, cycles, evaluated, file, planned_run, previewed, table, worked
from tests.support import factories
from tests.support.reports import capacity_recording

pytestmark = pytest.mark.django_db
ODD_HEADER = "Time / s,Voltage / V,<b>Shunt</b> 7"


@pytest.fixture(autouse=True)
def technician(client):
    client.force_login(factories.user())


def post(client, run, action, **data):
    return client.post(f"/runs/{run.pk}/import/", {"action": action, **data}, follow=True)


def download(client, run, name):
    return b"".join(client.get(f"/runs/{run.pk}/export/{name}").streaming_content)


def test_a_mapping_is_made_saved_and_offered_for_the_same_header_only(client):
    run = previewed(table(cycles(5.2), header=ODD_HEADER)).run
    page = client.get(f"/runs/{run.pk}/import/").text
    assert "“Current column”" in page and "&lt;b&gt;Shunt" in page and "<b>Shunt" not in page
    post(client, run, "options", current_column="<b>Shunt</b> 7", current_unit="A")
    assert worked(run).preview["verdict"] == "pass"
    post(client, run, "save-mapping", name="Old logger")
    assert "Old logger" not in client.get(previewed().get_absolute_url()).text
    later = previewed(table(cycles(5.5), header=ODD_HEADER))
    assert "Old logger" in client.get(later.get_absolute_url()).text
    post(client, later.run, "use-mapping", id=SavedMapping.objects.get().pk)
    assert worked(later.run).preview["results"]["cycle_capacities_ah"] == pytest.approx([220])


def test_a_refusal_shows_at_its_field_and_what_was_typed_stays(client):
    run = previewed(table(cycles(5.2), began=None)).run
    form = post(client, run, "evaluate", confirmed="on", initial_temperature_c="29,5").context["details"]
    assert (list(form.errors), form["initial_temperature_c"].value()) == (["stated_start"], "29,5")
    assert list(post(client, run, "options", time_zone="Nowhere").context["options"].errors) == ["time_zone"]
    assert "Choose at least one file" in post(client, run, "upload").text
    assert "test.csv is empty" in post(client, run, "upload", files=file(b"")).text


def test_an_engineer_records_a_deviation_and_a_technician_then_evaluates(client):
    run = previewed().run
    client.force_login(factories.user("engineer"))
    client.post("/instruments/new/", {"name": "Cycler"})
    assert "No instrument is named" in client.post(f"/runs/{run.pk}/import/findings/").text
    post(client, run, "deviation", deviation_reason="The customer's own cycler")
    assert evaluated(worked(run)).started_by == factories.user()


def test_a_large_file_is_taken_and_a_viewer_downloads_it_but_cannot_import(client):
    run, content = planned_run(), b"0,1,2\n" * 400_000
    post(client, run, "upload", files=file(content, 'a "b".html'))
    client.force_login(factories.user("viewer"))
    response = client.get(run.source_files.get().get_absolute_url())
    assert b"".join(response.streaming_content) == content
    assert response["Content-Disposition"].startswith("attachment")
    assert client.get(f"/runs/{run.pk}/import/").status_code == 403


@pytest.mark.parametrize("name", ["recording.bdf.csv", "recording.bdf.parquet"])
def test_an_exported_recording_reads_back_the_same(client, tmp_path, name):
    run = evaluated(previewed())
    (tmp_path / name).write_bytes(download(client, run, name))
    stored, read = recording_of(run.series).rows(), read_file(tmp_path / name).recording.rows()
    assert len(read) == 1152  # 19.2 h, a row a minute
    for channel, values in stored.columns.items():
        np.testing.assert_array_equal(read.columns[channel], values)


def test_the_export_of_a_simulated_run_stays_simulated_whatever_a_person_says(client):
    run = factories.finish(factories.started_run(), capacity_recording())
    job = previewed(download(client, run, "recording.bdf.csv"))
    assert evaluated(job, stated_simulated=False, stated_start=BEGAN).simulated


def test_results_are_exported_and_a_serial_never_becomes_a_formula(client):
    run = factories.campaign(samples=[factories.sample(serial="=1+1")]).runs.get()
    run = evaluated(previewed(run=run))
    rows = {row[0]: row[3] for row in csv.reader(io.StringIO(download(client, run, "results.csv").decode()))}
    assert (rows["serial"], rows["verdict"], float(rows["actual_capacity_ah"])) == ("'=1+1", "pass", pytest.approx(208))
    with zipfile.ZipFile(io.BytesIO(download(client, run, "results.xlsx"))) as workbook:
        sheet = workbook.read("xl/worksheets/sheet1.xml").decode()
    assert "=1+1" in sheet and "<f>" not in sheet
    assert "export/table-cycles.csv" in client.get(run.get_absolute_url(), {"tab": "files"}).text
    assert len(download(client, run, "table-cycles.csv").splitlines()) == 2
    assert client.get(f"/runs/{planned_run().pk}/export/results.csv").status_code == 404


def test_an_incomplete_preview_says_why_even_if_it_has_results(client):
    run = factories.campaign(
        ["iec62660-1-storage-life"], [factories.sample(factories.battery_type(factories.LITHIUM))]
    ).runs.get()
    rows = "".join(f"{s},{s},3.7,0\n" for s in range(300, 3600, 300))
    previewed(f"Test Time / s,Step Time / s,Voltage / V,Current / A\n{rows}".encode(), run)

    page = client.get(f"/runs/{run.pk}/import/").content.decode()

    assert "Waiting at room temperature" in page and "holds 0 of 3 periods" in page
    assert "-5 min" not in page  # the first step began before the first sample


def test_a_file_is_removed_and_a_mapping_forgotten(client):
    run = previewed(table(cycles(5.2), header=ODD_HEADER)).run
    post(client, run, "options", current_column="<b>Shunt</b> 7", current_unit="A")
    worked(run)
    post(client, run, "save-mapping", name="Old logger")
    post(client, run, "forget-mapping", id=SavedMapping.objects.get().pk)
    post(client, run, "remove", id=SourceFile.objects.get().pk)
    assert not SavedMapping.objects.exists() and not SourceFile.objects.exists()
