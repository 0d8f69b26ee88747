import pytest

from tests.instruments.files.exports import read, table, warned

HEAD = "Time (s),Voltage (V),Current (A)"


@pytest.mark.parametrize("batch_bytes", [60, 710, 10**6])
@pytest.mark.parametrize(
    ("first_s", "last_s", "cells"),
    [
        (1000, 1000, "{t},0,{i}"),
        (1000, 1000, "{t},0.3,{i}"),
        (1000, 1040, "{t},-0.002,0"),
        (1000, 1000, "0,0,0"),
        (0, 200, "{t},0.001,0"),
        (2500, 2900, "{t},0.1,0"),
        (4900, 5000, "{t},0,0"),
    ],
)
def test_rows_without_the_battery_are_left_out(tmp_path, batches_of, batch_bytes, first_s, last_s, cells):
    batches_of(batch_bytes)

    def line(r):
        return (cells if first_s <= r.t <= last_s else "{t},{v},{i}").format(**vars(r))

    file = read(tmp_path, table(HEAD, line))

    assert list(file.recording.rows().time_s) == [t for t in range(0, 5001, 20) if not first_s <= t <= last_s]
    assert (file.rows, file.voltage_min_v) == (251, 3.0)
    assert (file.discharge_ah, file.charge_ah) == pytest.approx((1, 0.5))
    assert warned(file, "about 0 V")
    assert len(file.recording.warnings) == 1


def test_an_open_input_that_dies_away_is_left_out(tmp_path):
    fading_v = {4940: 1.2, 4960: 0.3, 4980: 0.05, 5000: 0}

    file = read(tmp_path, table(HEAD, lambda r: f"{r.t},{fading_v.get(r.t, r.v)},{r.i}"))

    assert (file.recording.end_s, file.voltage_min_v) == (4920, 3.0)


@pytest.mark.parametrize("at_s", [0, 100, 1000])
def test_the_readings_after_a_wild_high_one_are_kept(tmp_path, at_s):
    file = read(tmp_path, table(HEAD, lambda r: f"{r.t},{655.35 if r.t == at_s else r.v},{r.i}"))

    assert len(file.recording) == 251


@pytest.mark.parametrize("volts", [[1.2, 1.0, 0.6, 0.2, 0.02, 0, -0.1], [0, 0.1, 0.3, 0.6, 1.2], [0.2, 0.005, 0.2]])
def test_a_voltage_that_travels_to_zero_or_from_it_is_kept(tmp_path, volts):
    file = read(tmp_path, HEAD + "".join(f"\n{10 * row},{v},-1" for row, v in enumerate(volts)))

    assert list(file.recording.rows().voltage_v) == volts
