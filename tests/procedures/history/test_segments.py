from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from procedures.history import History
from procedures.recording import CURRENT, STEP_COUNT, STEP_TIME, TIME, VOLTAGE, Recording, Samples
from tests.procedures.builders import Builder

BARE = (STEP_COUNT, STEP_TIME)


def cut(recording, capacity_ah):
    return History(recording, capacity_ah).segments


def table(time_s, current_a, **others):
    columns = {TIME: time_s, CURRENT: current_a, VOLTAGE: [2] * len(time_s), **others}
    return cut(
        Recording.from_samples(Samples({name: np.array(values, float) for name, values in columns.items()})), 100
    )


def test_an_empty_recording_has_no_segments():
    assert len(cut(Recording([]), 100)) == 0


def test_no_trapezoid_crosses_a_step_boundary():
    segments = table([0, 60, 120, 180, 240, 3840], [0, 0, -60, -60, -60, 0])
    assert segments.ah.tolist() == pytest.approx([0, -3, 0])
    assert segments.wh.tolist() == pytest.approx([0, -6, 0])


def test_a_step_starts_where_the_step_time_says():
    assert table([0, 600, 700, 710], [0, 0, -36, -36], step_time_s=[0, 600, 40, 50]).start_s[1] == 660


def test_without_step_time_a_step_starts_at_most_one_usual_interval_back():
    assert table([0, 600, 1200, 1210, 1220, 1221], [0, 0, -36, -36, -36, -36]).start_s[1] == 1190
    assert table([0, 600, 602, 612, 622], [0, 0, -36, -36, -36]).start_s[1] == 600


def test_a_restarted_step_clock_marks_a_step_even_if_it_reads_higher():
    assert table([1, 2, 62, 122], [0] * 4, step_time_s=[1, 2, 60, 120]).start_s.tolist() == [0, 2]


def test_a_step_clock_that_stood_still_keeps_the_pause_out_of_the_charge():
    segments = table([10, 20, 1030, 1040], [-36] * 4, step_time_s=[10, 20, 30, 40])
    assert segments.ah.sum() == pytest.approx(-0.4)


def test_a_profile_logged_as_one_step_is_split_where_the_current_changes():
    segments = table(range(1, 7), [-90, -90, -30, -30, 20, 0], step_count=[1] * 6, step_time_s=range(1, 7))
    assert segments.direction.tolist() == [-1, -1, 1, 0]
    assert segments.duration_s.tolist() == [2, 2, 1, 1]


def test_repeated_time_stamps_add_nothing():
    assert table([0, 10, 10, 10, 20, 20, 30], [0, -360, -360, -360, -360, -360, -360]).ah.sum() == pytest.approx(-3)


def test_a_sensors_offset_and_noise_are_a_rest():
    noise = np.random.default_rng(1).normal(0.2, 0.05, 500)
    assert not table(range(500), noise).direction.any()


def test_a_labelled_rest_may_have_a_larger_offset_and_a_labelled_charge_a_smaller_current():
    builder = Builder().hold(1, hours=1, role="rest").charge(0.1, hours=1)
    assert cut(builder.build(labelled=True), 100).direction.tolist() == [0, 1]
    assert cut(builder.build(), 100).direction.tolist() == [1, 0]


def test_a_taper_is_integrated_as_a_curve():
    recording = Builder().charge(lambda s: 20 * np.exp(-s / 3600), hours=3).build(without=BARE)
    # The file starts at its first sample, a minute in.
    assert cut(recording, 100).ah.sum() == pytest.approx(20 * (np.exp(-1 / 60) - np.exp(-3)), rel=1e-4)


def test_missing_temperature_readings_are_skipped():
    segments = table([0, 1, 2], [0, 0, 0], probe_1_c=[np.nan, 21, np.nan], probe_2_c=[25, np.nan, np.nan])
    assert (segments.min_probe_c[0], segments.max_probe_c[0]) == (21, 25)
    assert np.isnan(segments.max_ambient_c[0])


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    steps=st.lists(
        st.tuples(st.sampled_from([-50, -20, 0, 30]), st.integers(1, 40), st.integers(1, 7)), min_size=1, max_size=8
    ),
    block_rows=st.integers(1, 20),
    without=st.sampled_from([(), (STEP_TIME,), BARE]),
)
def test_where_the_blocks_end_changes_nothing(steps, block_rows, without):
    builder = Builder()
    for amps, seconds, period_s in steps:
        builder.hold(amps, seconds=seconds, period_s=period_s, volts=(2.1, 2.0))
    whole = cut(builder.build(without=without), 100)
    with patch("procedures.history.segments.BLOCK_ROWS", block_rows):
        chunked = cut(builder.build(without=without), 100)
    for name, column in vars(whole).items():
        np.testing.assert_allclose(getattr(chunked, name), column, atol=1e-12, err_msg=name)
    if not without:
        assert whole.ah.sum() == pytest.approx(sum(amps * seconds for amps, seconds, _ in steps) / 3600)


def test_how_a_recording_is_stored_changes_not_even_the_last_digit():
    builder = Builder().discharge(lambda s: 20 + np.sin(s) / 7, hours=12, period_s=1)
    assert len({cut(builder.build(chunk_rows=rows), 100).ah[0] for rows in (97, 1000, 7777, 16_384, 50_000)}) == 1
