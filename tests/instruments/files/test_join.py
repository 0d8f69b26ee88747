from dataclasses import replace
from datetime import timedelta

import pytest

from instruments.files import join_recordings
from procedures.errors import InputError
from procedures.recording import Label, Recording
from tests.instruments.files.exports import PLAIN, START, read, table


def part(folder, name, after_s, zone=""):
    content = table(
        "Time (s),Date,Step,Voltage (V),Current (A),Capacity (Ah)",
        lambda r: f"{r.t},{r.at}{zone},{r.step},{r.v},{r.i},{r.ah}",
        START + timedelta(seconds=after_s),
    )
    return replace(read(folder, content), name=name)


def test_files_are_ordered_by_their_stamps_and_the_gap_is_kept(tmp_path):
    second = part(tmp_path, "b.csv", 12_200)
    second = replace(second, recording=Recording(second.recording.chunks, {2: Label("measure")}, ["Mended."]))

    joined = join_recordings([second, part(tmp_path, "a.csv", 0)])

    rows = joined.rows()
    assert list(rows.time_s[[0, 250, 251, -1]]) == [0, 5000, 12_200, 17_200]
    assert list(rows.get("step_count")[[0, 250, 251, -1]]) == [1, 5, 6, 10]
    assert rows.get("discharge_ah")[[250, 251, -1]] == pytest.approx([1, 1, 2])
    assert joined.labels == {7: Label("measure")}
    assert joined.row_after(6000) == 251
    assert joined.warnings == ("Nothing was recorded for 2 h between a.csv and b.csv.", "b.csv: Mended.")


def test_files_that_overlap_are_refused(tmp_path):
    with pytest.raises(InputError, match="b.csv starts at 2024-05-15 00:30:00, before a.csv ends"):
        join_recordings([part(tmp_path, "a.csv", 0), part(tmp_path, "b.csv", 3600)])


def test_stamps_with_and_without_a_zone_are_not_compared(tmp_path):
    with pytest.raises(InputError, match="time_zone"):
        join_recordings([part(tmp_path, "a.csv", 0), part(tmp_path, "b.csv", 90_000, "Z")])


def test_without_stamps_the_given_order_holds_with_a_warning(tmp_path):
    joined = join_recordings([part(tmp_path, "a.csv", 0), read(tmp_path, PLAIN)])

    assert joined.end_s == 10_000
    assert joined.rows().get("step_count")[-1] == 6
    assert joined.rows().get("charge_ah") is None
    assert "joined in the order given" in joined.warnings[0]
