import numpy as np
import pytest

from tests.instruments.files.exports import EXPORTS, START, assert_is_the_test, read, table, warned


@pytest.mark.parametrize("name", EXPORTS)
def test_every_dialect_gives_the_same_test(tmp_path, name):
    file = read(tmp_path, EXPORTS[name])

    assert file.format == name.split()[0]
    assert file.summary()["rows"] == 251
    assert_is_the_test(file)
    rows = file.recording.rows()
    has_probe = "25.5" in EXPORTS[name][-120:].replace("25,5", "25.5") or "°F" in EXPORTS[name]
    assert [probe[0] for probe in rows.probes_c] == pytest.approx([25.5] * has_probe)
    if rows.get("charge_ah") is not None:
        assert rows.get("charge_ah")[[0, 150, -1]] == pytest.approx([0, 0, 0.5])
        assert rows.get("discharge_ah")[[0, 75, -1]] == pytest.approx([0, 0.5, 1])
    assert not warned(file, "counts") or "milliseconds" in name
    assert not warned(file, "leap")


@pytest.mark.parametrize("name", EXPORTS)
def test_the_size_of_the_batches_makes_no_difference(tmp_path, batches_of, name):
    whole = read(tmp_path, EXPORTS[name])
    batches_of(len(EXPORTS[name]) // 7)

    cut = read(tmp_path, EXPORTS[name])

    assert len(cut.recording.chunks) > 4
    assert cut.summary() == whole.summary()
    for channel, values in whole.recording.rows().columns.items():
        np.testing.assert_allclose(cut.recording.rows().get(channel), values)


@pytest.mark.parametrize("name", ["digatron", "biologic mpt", "basytec spaces", "neware layered", "table German"])
def test_the_start_comes_from_the_stamps_or_from_above_the_header(tmp_path, name):
    assert read(tmp_path, EXPORTS[name]).started_at == START


def test_only_stamps_with_a_zone_become_unix_time(tmp_path):
    zoned = read(tmp_path, EXPORTS["digatron units after #"]).recording.rows()

    assert zoned.get("unix_time_s")[0] == 1_715_722_200  # 21:30 UTC
    assert read(tmp_path, EXPORTS["digatron"]).recording.rows().get("unix_time_s") is None


def test_the_columns_say_what_they_were_read_as(tmp_path):
    columns = read(tmp_path, EXPORTS["maccor minutes"]).columns

    assert [(column.number, column.heading, column.channel, column.unit) for column in columns[:7:3]] == [
        (1, "Rec", None, ""),
        (4, "Test (Min)", "time_s", "min"),
        (7, "mAmps", "current_a", "mA"),
    ]
    assert columns[7].examples == ("4.0", "4.0", "4.0")


def test_a_step_number_that_comes_round_again_is_a_new_step(tmp_path):
    steps = [(1, 10), (1, 20), (2, 10), (1, 10), (1, 20), (1, 10)]
    lines = [f"{10 * row},{step},{step_s},4,0" for row, (step, step_s) in enumerate(steps)]

    file = read(tmp_path, "\n".join(["Time (s),Step,Step time (s),Voltage (V),Current (A)", *lines]))

    assert list(file.recording.rows().get("step_count")) == [1, 1, 2, 3, 3, 4]


def test_probes_ambient_and_cells_get_channels_of_their_own(tmp_path):
    head = "Time (s),Pack voltage (V),Current (A),T2 (K),Chamber temp (°C),Surface Temperature / degC,Cell 3 (mV)"

    first = read(tmp_path, f"{head}\n0,12,0,303.15,20,25,2100\n1,12,0,303.15,20,25,2100\n").recording.rows()[:1]

    assert {name: values[0] for name, values in first.columns.items()} == pytest.approx(
        {
            "time_s": 0,
            "voltage_v": 12,
            "current_a": 0,
            "ambient_c": 20,
            "probe_1_c": 25,
            "probe_2_c": 30,
            "cell_3_v": 2.1,
        }
    )


def test_a_step_index_that_counts_the_rows_of_a_step_is_no_step_number(tmp_path):
    content = table("Test Time / s,Voltage / V,Current / A,Step Index / 1", lambda r: f"{r.t},{r.v},{r.i},{r.s // 20}")

    assert read(tmp_path, content).recording.rows().get("step_count") is None
