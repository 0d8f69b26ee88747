import numpy as np
import pytest
from django.db import IntegrityError

from labsys.series import windows, writing
from labsys.series.models import Chunk, Series
from labsys.series.reading import DamagedChunk, recording_of
from procedures.recording import CHUNK_ROWS, Label, Recording, Samples

pytestmark = pytest.mark.django_db


def ramp(first, stop):
    """One sample a second, with the row's number in millivolts."""
    time_s = np.arange(first, stop, dtype=float)
    return Samples({"time_s": time_s, "voltage_v": time_s / 1000, "current_a": np.zeros(len(time_s))})


def add(series, first, stop):
    writing.tail_chunk(series.pk, first, ramp(first, stop)).save()


def test_compacting_keeps_every_row_once_and_seals_only_full_chunks():
    series = Series.objects.create()
    for first in range(0, 20_000, 2_000):
        add(series, first, first + 2_000)
    writing.compact(series.pk)
    assert list(series.chunks.order_by("first_row").values_list("rows", "sealed")) == [(16_384, True), (3_616, False)]
    np.testing.assert_array_equal(recording_of(series).rows().time_s, np.arange(20_000))


def test_a_recording_stays_readable_while_its_tail_is_merged():
    series = Series.objects.create()
    add(series, 0, 3)
    add(series, 3, 5)
    recording = recording_of(series)
    writing.compact(series.pk, final=True)
    assert recording.rows().voltage_v.tolist() == [0, 0.001, 0.002, 0.003, 0.004]


def test_the_same_rows_cannot_be_stored_twice():
    series = Series.objects.create()
    add(series, 0, 3)
    with pytest.raises(IntegrityError):
        add(series, 0, 3)


def test_a_changed_chunk_is_noticed():
    series = writing.store(Recording.from_samples(ramp(0, 100)))
    Chunk.objects.update(data=writing.tail_chunk(series.pk, 0, ramp(1, 101)).data)
    with pytest.raises(DamagedChunk):
        recording_of(series).rows()


def test_labels_and_warnings_are_stored_with_the_samples():
    samples = Samples({**ramp(0, 4).columns, "step_count": np.array([1.0, 1, 2, 2])})
    labels = {1: Label("rest"), 2: Label("capacity", {"temperature_c": 25}, interrupted=True, void=True)}
    stored = recording_of(writing.store(Recording.from_samples(samples, labels, ["repaired"])))
    assert (stored.labels, stored.warnings) == (labels, ("repaired",))


@pytest.mark.parametrize("limits", [(10, 200), (0, 200), (0, 0)], ids=["samples", "fine", "coarse"])
def test_a_spike_of_one_sample_shows_at_every_level_of_detail(limits, monkeypatch):
    monkeypatch.setattr(windows, "MAX_DECODED_CHUNKS", limits[0])
    monkeypatch.setattr(windows, "MAX_FINE_CHUNKS", limits[1])
    samples = ramp(0, 3 * CHUNK_ROWS)
    samples.current_a[20_001], samples.current_a[40_003] = 55, -70
    found = windows.window(writing.store(Recording.from_samples(samples)).pk, slots=5)
    time_s, current_a = found.curves["current_a"]
    assert len(time_s) <= 12 and not found.complete
    assert (time_s[current_a.argmax()], current_a.max()) == (20_001, 55)
    assert (time_s[current_a.argmin()], current_a.min()) == (40_003, -70)


def test_a_short_window_has_every_sample_across_a_chunk_boundary_and_into_the_tail():
    series = writing.store(Recording.from_samples(ramp(0, CHUNK_ROWS + 2)))
    add(series, CHUNK_ROWS + 2, CHUNK_ROWS + 9)
    found = windows.window(series.pk, 16_382, 16_387)
    assert found.complete
    assert found.curves["voltage_v"][1].tolist() == [16.382, 16.383, 16.384, 16.385, 16.386, 16.387]
