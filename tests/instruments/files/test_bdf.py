import csv

import numpy as np
import pytest

from instruments.files import bdf_csv_blocks, read_file, write_bdf
from procedures.errors import InputError
from procedures.recording import Chunk, Label, Recording, Samples
from tests.instruments.files.exports import read


def driven_recording():
    noise = np.random.default_rng(3)
    columns = {
        "time_s": np.array([0, 0.1, 0.1 + 0.2, 0.1 + 0.2, 7e6, 7e6 + 1e-7]),
        "voltage_v": 4 + noise.random(6),
        "current_a": noise.normal(0, 50, 6),
        "step_count": np.array([0.0, 0, 3, 3, 4, 9]),
        "step_time_s": noise.random(6),
        "cycle_count": np.array([np.nan, 1, 1, 1, 2, 2]),
        "unix_time_s": np.arange(6.0),
        "charge_ah": np.cumsum(noise.random(6)),
        "discharge_ah": np.cumsum(noise.random(6)),
        "ambient_c": np.array([np.nan, 25, 25, np.nan, -273.0, 25]),
        "bms_stop": np.array([0.0, 0, 0, 0, 0, 1]),
        "cell_12_v": noise.random(6),
    }
    later = Samples(columns | {"probe_2_c": noise.random(6)})[4:]
    labels = {
        0: Label("charge"),
        2: Label("ask", {"answer": '=1+1, "Größe"; 电压\nnext', "ok": True}),  # a step without rows
        3: Label("measure", {"soc_pct": 50, "temperature_c": -20.5}, interrupted=True, void=True),
        10: Label("ask"),
    }
    return Recording([Chunk.holding(Samples(columns)[:4]), Chunk.holding(later)], labels, ["A repair, made earlier."])


@pytest.mark.parametrize("ending", ["csv", "gz", "parquet"])
def test_a_recording_comes_back_as_it_was_written(tmp_path, ending):
    recording = driven_recording()

    write_bdf(recording, tmp_path / f"run.bdf.{ending}")
    again = read_file(tmp_path / f"run.bdf.{ending}").recording

    np.testing.assert_equal(dict(again.rows().columns), dict(recording.rows().columns))
    assert again.labels == recording.labels
    assert again.warnings[0] == "A repair, made earlier."
    assert [path.name for path in tmp_path.iterdir()] == [f"run.bdf.{ending}"]


def test_the_csv_streams_chunk_by_chunk_under_the_format_s_labels():
    blocks = list(bdf_csv_blocks(driven_recording()))
    head, *rows = csv.reader(b"".join(blocks).decode().splitlines())

    assert (len(blocks), len(rows)) == (2, 6)
    assert head[:3] == ["Test Time / s", "Voltage / V", "Current / A"]
    assert [row[head.index("Step Count / 1")] for row in rows] == ["0", "0", "3", "3", "4", "9"]
    assert rows[0][head.index("Temperature T2 / degC")] == ""


def test_an_empty_recording_is_a_header():
    assert b"".join(bdf_csv_blocks(Recording([]))) == b"Test Time / s,Voltage / V,Current / A,Step Label\n"


def test_a_damaged_label_is_refused_with_its_line(tmp_path):
    content = b"".join(bdf_csv_blocks(driven_recording())).replace(b'""void""', b'""vo1d""')

    with pytest.raises(InputError, match="label at line 4 is damaged"):
        read(tmp_path, content)


@pytest.mark.parametrize(("name", "message"), [("run.xlsx", "must end in"), ("absent/run.bdf.csv", "Cannot write")])
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write_bdf(driven_recording(), tmp_path / name)
