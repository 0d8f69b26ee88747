"""A pack on CAN in the lab: its pages, and its channels in plots, exports and reports."""

import hashlib

import numpy as np
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.urls import reverse

from instruments.files import read_file, write_bdf
from labsys.reports.plots import figure_svg
from labsys.rigs import signals
from labsys.rigs.models import Instrument
from labsys.rigs.use_cases import save_instrument
from labsys.runs.models import Run
from labsys.series import windows
from labsys.series.writing import store
from procedures.analysis.management_system import differences_from_meters
from procedures.errors import InputError
from procedures.recording import Recording, Samples
from tests.instruments.drivers.test_can_signals import PAGED
from tests.labsys.reports.support import blocks_under
from tests.labsys.rigs import support
from tests.support import factories, reports

pytestmark = pytest.mark.django_db


def pack(**settings):
    instrument = support.instrument("can-bms", settings)
    signals.upload_dbc(support.admin(), instrument, "pack.dbc", PAGED.encode())
    signals.add_signals(support.admin(), instrument, [signals.offered_signals(instrument)["Cells.Cell_004"].signal])
    return instrument


def recording(rows, **columns):
    base = {"time_s": np.arange(rows), "voltage_v": 12, "current_a": -10} | columns
    return Recording.from_samples(Samples({name: np.zeros(rows) + values for name, values in base.items()}))


def test_an_administrator_uploads_a_file_and_chooses_signals(client):
    client.force_login(support.admin())
    form = {"name": "Pack", "settings-interface": "socketcand", "settings-over_limit": "trip"}
    url = client.post(reverse("rigs:new-instrument") + "?driver=can-bms", form).url
    instrument = Instrument.objects.get()
    assert url == reverse("rigs:signals", args=[instrument.pk])

    def upload(text):
        return client.post(url, {"action": "upload", "file": SimpleUploadedFile("p.dbc", text.encode())}, follow=True)

    assert "not a DBC file" in upload("hello").text
    assert "Cell_007" in upload(PAGED).text
    client.post(url, {"action": "add", "signal": ["Other.Level", "Cells.Cell_004", "Other.Heat"]})
    client.post(url, {"action": "remove", "signal": ["Other.Heat"]})
    edit = reverse("rigs:signal", args=[instrument.pk]) + "?signal=Other.Level"
    stop = {"use": "stop", "raised_at": "0, 0x01", "max_age_s": "2,5"}
    assert "always trips" in client.post(edit, stop).text
    client.post(edit, stop | {"required": "on"})
    client.post(reverse("rigs:edit-instrument", args=[instrument.pk]), form | {"settings-channel": "can1"})
    assert "lacks Other.Level" in upload(PAGED.replace("Level", "Fill")).text
    upload(newer := PAGED.replace("Level : 8|8", "Level : 16|8"))

    instrument.refresh_from_db()
    level, cell = signals.chosen_signals(instrument).values()
    assert (level.use, level.raised_at, level.max_age_s, level.start, cell.valid_if.values) == (
        "stop",
        (0, 1),
        2.5,
        16,
        (1,),
    )
    assert instrument.settings["channel"] == "can1"
    page = client.get(instrument.get_absolute_url()).text
    assert "Stop request, at 0 or 1" in page and "bms_cell_004_v" in page and "Add a calibration" not in page
    download = reverse("rigs:dbc-file", args=[instrument.pk])
    assert client.get(download).text == newer
    assert client.get(download, {"sha256": hashlib.sha256(PAGED.encode()).hexdigest()}).text == PAGED


def test_a_pack_belongs_to_one_rig_takes_no_accuracy_and_cannot_change_under_a_run():
    first = pack()
    rig = support.rig(support.supply(), first)
    support.rig(support.supply("second.invalid"), pack(channel="can1"))
    with pytest.raises(InputError, match="can share only"):
        support.rig(support.supply("third.invalid"), pack())
    with pytest.raises(InputError, match="no accuracy"):
        save_instrument(support.admin(), first, voltage_reading_pct=0.01)
    support.occupy(rig)
    with pytest.raises(InputError, match="cannot be rewired"):
        signals.remove_signals(support.admin(), first, ["Cells.Cell_004"])


@pytest.mark.parametrize("decoded_chunks", [10, 0])
def test_every_stored_channel_can_be_plotted_from_samples_and_from_summaries(monkeypatch, decoded_chunks):
    monkeypatch.setattr(windows, "MAX_DECODED_CHUNKS", decoded_chunks)
    peak = np.arange(20_000) == 17_000
    series = store(recording(20_000, bms_soc_pct=50 + peak, bms_stop=peak, pressure=3, step_count=1 + peak))
    plain, whole = (windows.window(series.pk, counters=counters).curves for counters in (False, True))
    assert {name: values.max() for name, (_, values) in whole.items()} == {
        **{"voltage_v": 12, "current_a": -10, "bms_soc_pct": 51, "bms_stop": 1, "pressure": 3, "step_count": 2}
    }
    assert whole.keys() - plain.keys() == {"step_count"}


def test_every_stored_channel_is_exported_and_none_of_the_packs_comes_back_as_a_meters(tmp_path):
    names = ["voltage_v", "current_a", "temperature_c", "cell_1_v", "ambient_c", "temperature_1_c", "state", "time_s"]
    write_bdf(recording(9, pressure=3, **{f"bms_{name}": 5 for name in names}), path := tmp_path / "a.bdf.csv")
    assert path.read_text().splitlines()[0].split(",")[3:-1] == [
        *("Pressure / 1", "BMS voltage / V", "BMS current / A", "BMS temperature / degC", "BMS cell 1 / V"),
        *("BMS ambient / degC", "BMS temperature 1 / degC", "BMS state / 1", "BMS time / s"),
    ]
    back = read_file(path).recording.rows()
    assert set(back.columns) == {"time_s", "voltage_v", "current_a"} and back.voltage_v[0] == 12


def test_the_differences_leave_out_a_change_of_current_and_a_lost_value():
    ours_a, theirs_a = [-10, -10, -10, -50, -50, -50], [-10, -9.7, -10.4, -10, np.nan, -50]
    found = differences_from_meters(recording(6, current_a=ours_a, bms_current_a=theirs_a))["current_a"]
    assert (found.samples, found.largest_at_s, found.opposite) == (3, 2, False)
    assert (found.mean, found.root_mean_square, found.largest) == pytest.approx((-0.1 / 3, (0.25 / 3) ** 0.5, -0.4))
    assert differences_from_meters(recording(6, bms_current_a=10))["current_a"].opposite


def reported_run():
    made = reports.capacity_recording()
    rows = made.rows()
    theirs = {"bms_voltage_v": rows.voltage_v + 0.12, "bms_current_a": rows.current_a - 0.5}
    theirs |= {f"bms_cell_{n}_v": rows.voltage_v / 6 + n / 100 for n in (1, 2, 3)}
    theirs |= {"bms_fault": rows.time_s * 0, "bms_stop": 1.0 * (rows.time_s > rows.time_s[-9])}
    run = factories.started_run()
    Run.objects.filter(pk=run.pk).update(instrument_facts=[pack().frozen()])
    run.refresh_from_db()
    factories.finish(run, Recording.from_samples(Samples(dict(rows.columns) | theirs), made.labels))
    return run


def test_the_report_shows_how_far_the_pack_was_from_the_meters_and_plots_its_channels():
    report = reports.submitted_report(reported_run())
    blocks = {block["type"]: block for block in blocks_under(report, "Battery management system")}
    assert [(row[0], row[2], row[3]) for row in blocks["table"]["rows"]] == [
        ("Voltage", "0.120 V", "0.120 V"),
        ("Current", "-0.500 A", "0.500 A"),
    ]
    assert hashlib.sha256(PAGED.encode()).hexdigest() in blocks["facts"]["rows"][0][1]
    figures = [b for s in report.content["sections"] for b in s["blocks"] if "not calibrated" in b.get("caption", "")]
    assert {line["name"] for figure in figures for line in figure["plot"]["panels"][0]["lines"]} == {
        *("BMS voltage", "BMS current", "BMS cell 1", "BMS cell 2", "BMS cell 3", "BMS fault", "BMS stop")
    }
    assert b"<svg" in figure_svg(figures[-1]["plot"])
