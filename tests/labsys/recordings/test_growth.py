"""A file that arrives in pieces gives the recording that one reading of it gives."""

import random
from datetime import timedelta

import numpy as np
import pytest
from django.utils import timezone

from instruments.files import read_file
from labsys.core.use_cases import Conflict
from labsys.recordings import jobs, reading, verdicts
from labsys.recordings.growth import append_samples
from labsys.recordings.models import Recording, RecordingFile, StoredAnalysis
from labsys.recordings.use_cases import remove_recording, set_read_options
from labsys.series.models import Series
from labsys.series.reading import recording_of
from procedures.errors import InputError
from procedures.recording import STEP_COUNT, STEP_TIME
from tests.labsys.imports.support import BEGAN, cycles, planned_run, table, worked
from tests.labsys.recordings.support import assert_same_samples, collected, send, work
from tests.support import factories

pytestmark = pytest.mark.django_db


def as_arbin(builder):
    """With steps, counters that restart, line ends of Windows, and a pause of an hour that only the stamps show."""
    columns = builder.samples().columns
    lines = ["Data_Point,Test_Time(s),Date_Time,Step_Time(s),Step_Index,Current(A),Voltage(V),Charge_Capacity(Ah),Discharge_Capacity(Ah)"]  # noqa: E501 # fmt: skip
    names = ("time_s", STEP_TIME, STEP_COUNT, "current_a", "voltage_v")
    for point, (time_s, step_s, step, amps, volts) in enumerate(zip(*map(columns.get, names), strict=True), 1):
        stamp = f"{BEGAN + timedelta(seconds=time_s + 3600 * (point > 1900)):%m/%d/%Y %H:%M:%S}"
        counted = f"{max(amps, 0) * step_s / 3600:.5f},{max(-amps, 0) * step_s / 3600:.5f}"
        lines.append(f"{point},{time_s:.0f},{stamp},{step_s:.0f},{step % 3 + 1:.0f},{amps:g},{volts:.5f},{counted}")
    return "\r\n".join(lines).encode() + b"\r\n"


def upload_of(content, tmp_path):
    (path := tmp_path / "whole.csv").write_bytes(content)
    return read_file(path)


FORMS = {
    "logger": lambda builder: table(builder, probe=False, began=None),
    "discharge positive": lambda builder: table(builder, amps=-1),
    "arbin": as_arbin,
}


@pytest.mark.parametrize("form", FORMS)
def test_pieces_cut_anywhere_are_read_on_and_end_as_one_upload(form, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "SMALL_BYTES", 1000)
    content, known, seen_series = FORMS[form](cycles(5.2, 4.5, 5.1)), b"", set()
    whole = upload_of(content, tmp_path)
    for cut in [*sorted(random.Random(1).sample(range(len(content) // 2 + 99, len(content)), 14)), len(content)]:
        recording, known = collected(content[:cut], known), content[:cut]
        seen_series.add(recording.series_id)
        stored = recording_of(recording.series).rows()
        assert recording.rows == len(stored) and 0 <= known.count(b"\n") - len(stored) <= 1
        assert stored.current_a.tolist() == whole.recording.rows(0, len(stored)).current_a.tolist()
    assert len(seen_series) <= 2  # the pause brings a new channel, and no more than that
    work(later=form == "logger")
    if form != "logger":
        assert_same_samples(recording, whole.recording, tolerance=1e-6)
    assert (recording.charge_ah, recording.discharge_ah) == pytest.approx(
        (whole.charge_ah, whole.discharge_ah), rel=2e-3
    )
    work(later=True)
    recording.refresh_from_db()
    assert_same_samples(recording, whole.recording)
    assert (recording.rows, recording.discharge_ah) == (whole.rows, whole.summary()["discharge_ah"])
    assert recording.file.path.read_bytes() == content and recording.file.due_at is None
    assert (Series.objects.count(), StoredAnalysis.objects.get().rows) == (1, whole.rows)


def test_a_current_without_a_sign_is_not_taken_for_a_charge_once_the_discharge_begins(monkeypatch):
    monkeypatch.setattr(reading, "SMALL_BYTES", 1000)
    lines = as_arbin(cycles(5.2)).replace(b",-40,", b",40,").splitlines(keepends=True)
    known = b""
    for count in (800, 900, 1130, len(lines)):
        recording, known = collected(b"".join(lines[:count]), known), b"".join(lines[:count])
        assert recording.latest["current_a"] == (0 if count == 800 else -40)


def test_a_half_written_last_line_is_no_row():
    head = b"Time / s,Voltage / V,Current / A\n0,12.6,-40.5\n60,12.5,-40.5\n120,12.4,-40.5\n"
    assert collected(head + b"180,12.3,-4").rows == 3
    recording = collected(head + b"180,12.3,-40.5", head + b"180,12.3,-4")
    assert (recording.rows, recording.latest["current_a"]) == (4, -40.5)


def test_a_file_with_only_its_header_is_read_once_it_has_rows():
    content = table(cycles(5))
    assert collected(content[:20]).status == "failed"
    assert collected(content, content[:20]).status == "ready"


def test_a_piece_sent_twice_is_stored_once_and_uncommitted_bytes_are_dropped():
    content = table(cycles(5))
    file = send(content[:900], more=True)
    with file.path.open("ab") as stream:
        stream.write(b"left by a server that died before its commit")
    work()
    assert Recording.objects.get().rows is None
    send(content, content[:900])
    with pytest.raises(Conflict):
        send(content, content[:900])
    assert file.path.read_bytes() == content


@pytest.mark.parametrize("read_between", [True, False])
def test_the_same_test_exported_again_carries_its_recording_on(read_between):
    exports = [b"Exported at %d o'clock\n" % count + table(cycles(*[5] * count)) for count in (1, 2, 3)]
    first = collected(exports[0])
    verdicts.tie(factories.user(), first, run := planned_run())
    (collected if read_between else send)(exports[1], exports[0])
    collected(exports[2], exports[1])
    recording = Recording.objects.get()
    assert (recording.pk, recording.run, recording.discharge_ah) == (first.pk, run, pytest.approx(600, rel=0.002))
    assert (RecordingFile.objects.get().path.read_bytes(), Series.objects.count()) == (exports[2], 1)


def test_an_export_caught_half_way_is_joined_when_it_has_caught_up():
    short, long = table(cycles(5, 5)), table(cycles(5, 5, 5))
    first = collected(short)
    assert collected(long[:9000], short) != first
    assert collected(long, long[:9000]) == first and Recording.objects.count() == 1


def test_another_test_under_the_same_name_destroys_nothing():
    old, new = table(cycles(5)), table(cycles(4, 4))
    collected(old), collected(new, old)
    totals_ah = Recording.objects.order_by("pk").values_list("discharge_ah", flat=True)
    assert list(totals_ah) == pytest.approx([200, 320], rel=0.003)


def test_a_removed_recording_does_not_come_back_when_its_file_grows(django_capture_on_commit_callbacks):
    content = table(cycles(5))
    recording = collected(content[:9000])
    with django_capture_on_commit_callbacks(execute=True):
        remove_recording(factories.user(), recording)
    file = send(content, content[:9000])
    assert (file.size_bytes, file.path.exists()) == (len(content), False)
    assert not Recording.objects.exists() and not Series.objects.exists()


def test_a_lost_workers_file_is_read_again_and_new_options_overtake_a_reading(monkeypatch):
    file = send(table(cycles(5)))
    assert jobs.claim(file.pk) and not jobs.claim(file.pk)
    RecordingFile.objects.update(updated_at=timezone.now() - timedelta(minutes=2))
    jobs.sweep()
    store = reading.store

    def overtaken(*args):
        set_read_options(factories.user(), file.recording, {"current_unit": "mA"})
        monkeypatch.setattr(reading, "store", store)
        return store(*args)

    monkeypatch.setattr(reading, "store", overtaken)
    work(), work()
    assert (Recording.objects.get().discharge_ah, Series.objects.count()) == (pytest.approx(0.2, rel=0.003), 1)


def test_samples_from_a_channel_grow_a_recording_that_gets_checks_and_can_be_imported():
    user, samples = factories.user(), cycles(5.2, period_s=3).samples()
    recording = Recording.objects.create(name="Channel 3", source="Cycler", created_by=user)
    verdicts.tie(user, recording, planned_run())
    for first in range(0, len(samples), 250):
        append_samples(recording, samples[first : first + 250])
    assert np.array_equal(recording_of(recording.series).rows().voltage_v, samples.voltage_v)
    assert (recording.rows, recording.discharge_ah) == (len(samples), pytest.approx(208, rel=0.001))
    assert recording.is_live and recording.series.chunks.count() < 62
    with pytest.raises(InputError, match="back in time"):
        append_samples(recording, samples[:1])
    work(later=True)
    recording.refresh_from_db()
    assert recording.preview["results"]["capacity_ah"] == pytest.approx(208)
    verdicts.import_recording(user, recording)
    job = worked(recording.run)
    assert (job.preview["results"]["capacity_ah"], job.simulated) == (pytest.approx(208), False)
