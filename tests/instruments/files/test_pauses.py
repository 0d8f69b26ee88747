import random
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from instruments.files import join_recordings, read_file, write_bdf
from labsys.series.codec import decode, encode
from tests.instruments.files.exports import EXPORTS, START, assert_is_the_test, read, state, table, warned

HEAD = "Time (s),Date,Step,Step time (s),Voltage (V),Current (A),Mode"


def export(late_s, time_s=lambda t: t, form="%Y-%m-%d %H:%M:%S", start=START):
    """The test, with stamps that are `late_s(t)` ahead of it."""

    def line(r):
        stamp = r.at + timedelta(seconds=late_s(r.t))
        return f"{time_s(r.t)},{stamp:{form}},{r.step},{r.s},{r.v},{r.i},{state(r, 'Rest', 'Charge', 'Discharge')}"

    return table(HEAD, line, start)


def pauses_of(recording):
    rows = recording.rows()
    paused_s = np.nan_to_num(rows.columns.get("paused_s", np.zeros(len(rows))))
    return {int(row): paused_s[row] for row in np.flatnonzero(paused_s)}


@pytest.mark.parametrize("batch_bytes", [300, 2600, 10**6])
@pytest.mark.parametrize("length_s", [8, 3600, 57_600, 28 * 86_400])
def test_a_pause_is_put_into_the_time_and_moves_no_charge(tmp_path, batches_of, batch_bytes, length_s):
    batches_of(batch_bytes)

    file = read(tmp_path, export(lambda t: length_s * (t > 1000)))

    rows, summary = file.recording.rows(), file.summary()
    assert pauses_of(file.recording) == {51: length_s}
    assert list(rows.time_s[[50, 51, -1]]) == [1000, 1020 + length_s, 5000 + length_s]
    assert list(rows.get("step_time_s")[50:52]) == [400, 420]
    assert (file.recording.end_s, file.recording.row_after(1001)) == (5000 + length_s, 51)
    assert (summary["duration_s"], summary["paused_s"], summary["discharge_ah"]) == (5000, length_s, 1)
    assert warned(file, "The test was paused for")


def test_pauses_in_neighbouring_rows_are_both_found(tmp_path):
    file = read(tmp_path, export(lambda t: 100 * (t > 1000) + 500 * (t > 1020)))

    assert pauses_of(file.recording) == {51: 100, 52: 500}


def test_stamps_cut_to_the_minute_show_a_pause_of_minutes(tmp_path):
    file = read(tmp_path, export(lambda t: 200 * (t > 1000), form="%Y-%m-%d %H:%M"))

    assert pauses_of(file.recording) == {51: pytest.approx(200, abs=30)}


def test_a_pause_is_found_among_stamps_that_jitter(tmp_path):
    jitter = random.Random(1)

    file = read(tmp_path, export(lambda t: jitter.uniform(0, 8) + 120 * (t > 1000)))

    assert pauses_of(file.recording) == {51: pytest.approx(120, abs=4)}


def test_a_wrong_stamp_beside_a_pause_does_not_change_its_length(tmp_path):
    file = read(tmp_path, export(lambda t: 900 * (t > 1000) + 86_400 * (t == 1020)))

    assert pauses_of(file.recording) == {51: 900}


def test_a_pause_before_test_time_starts_again(tmp_path):
    file = read(tmp_path, export(lambda t: 7200 * (t > 1000), lambda t: t - 1000 * (t > 1000)))

    assert pauses_of(file.recording) == {51: 7200}
    assert (file.recording.end_s, file.discharge_ah) == (12_200, pytest.approx(1))
    assert warned(file, "paused")


def test_a_pause_in_a_file_with_step_times_alone(tmp_path):
    def line(r):
        return f"1,{r.step},{r.s},{r.at + timedelta(seconds=600 * (r.t > 1000))},{r.v},{r.i}"

    file = read(tmp_path, table("Record ID,Step,Time (s),Realtime,Voltage (V),Current (A)", line))

    assert pauses_of(file.recording) == {51: 600}


NO_PAUSES = {
    "jitter": lambda t: random.Random(t).uniform(0, 15),
    "drift": lambda t: t * 0.005,
    "one stamp late": lambda t: 86_400 * (t == 1000),
    "one stamp early": lambda t: -86_400 * (t == 1000),
    "the first stamp": lambda t: -86_400 * (t == 0),
    "the last stamp": lambda t: 86_400 * (t == 5000),
    "taken back much later": lambda t: 900 * (1000 < t < 4000),
    "set back, then right": lambda t: -900 * (1000 < t < 4000),
    "late, and catching up": lambda t: max(0, 15 - (t - 1000) * 0.15) * (t >= 1000),
    "frozen for a while": lambda t: (1000 - t) * (1000 < t < 3000),
    "not set at first": lambda t: -20 * 365 * 86_400 * (t < 200),
}


@pytest.mark.parametrize("fault", NO_PAUSES)
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M"])
def test_faulty_stamps_are_no_pause(tmp_path, fault, form):
    file = read(tmp_path, export(NO_PAUSES[fault], form=form))

    assert_is_the_test(file)
    assert file.recording.rows().get("paused_s") is None


def test_a_twelve_hour_clock_without_am_and_pm_shows_no_pause(tmp_path):
    assert read(tmp_path, export(lambda t: 0, form="%Y-%m-%d %I:%M:%S")).paused_s == 0


@pytest.mark.parametrize(
    ("day", "paused_s"), [((2024, 3, 31), 0), ((2024, 3, 10), 0), ((2024, 3, 17), 3600), ((2024, 10, 27), 3600)]
)
def test_an_hour_forward_is_a_pause_unless_clocks_go_forward_that_day(tmp_path, day, paused_s):
    file = read(tmp_path, export(lambda t: 3600 * (t >= 1800), start=datetime(*day, 1, 30)))

    assert file.paused_s == paused_s


@pytest.mark.parametrize("name", ["digatron", "bitrode short", "maccor minutes", "neware flat", "neware layered"])
def test_the_state_column_becomes_a_channel(tmp_path, name):
    states = read(tmp_path, EXPORTS[name]).recording.rows().get("cycler_state")

    assert list(states) == [0] * 31 + [-1] * 90 + [0] * 30 + [1] * 90 + [0] * 10


@pytest.mark.parametrize("name", ["again.bdf.csv", "again.bdf.parquet"])
def test_pauses_and_states_survive_the_export_and_the_store(tmp_path, name):
    file = read(tmp_path, export(lambda t: 7200 * (t > 1000)).replace(",3.0,-2,Discharge", ",3.0,-2,Other"))
    write_bdf(file.recording, tmp_path / name)

    again = read_file(tmp_path / name)

    assert again.summary() == file.summary() | {"format": "bdf"}
    np.testing.assert_equal(dict(decode(encode(again.recording.rows())).columns), dict(file.recording.rows().columns))


@pytest.mark.parametrize(
    ("second_starts_s", "pauses", "warning"),
    [
        (5020, {251: 7180}, "The test was paused for 2 h"),
        (12_200, {}, "Nothing was recorded for 2 h"),
        (0, {}, "Nothing was recorded for 2 h"),
    ],
)
def test_the_time_between_files_is_a_pause_only_if_test_time_stood_still(tmp_path, second_starts_s, pauses, warning):
    first = read(tmp_path, export(lambda t: 0))
    second = read(tmp_path, export(lambda t: 12_200 + 60 * (t > 1000), lambda t: t + second_starts_s))

    joined = join_recordings([first, replace(second, name="b.csv")])

    assert pauses_of(joined) == pauses | {302: 60}
    assert joined.end_s == 17_260
    assert joined.rows().get("cycler_state")[302] == -1
    assert joined.warnings[0].startswith(warning)
