import numpy as np
import pytest

from tests.instruments.files.exports import read, warned

HEAD = "Time (s),Voltage (V),Current (A)"
NOT_COUNTED, COUNTED = "no charge was counted meanwhile", "it evidently went on"


def log(rows, head=HEAD):
    return head + "".join("\n" + ",".join(f"{cell:.10g}" for cell in row) for row in rows) + "\n"


def discharge(from_s, first_v, minutes=60, pace_s=60, current_a=-10):
    """The voltage falls by 5 mV a minute."""
    return [(from_s + s, first_v - s / 12_000, current_a) for s in range(0, minutes * 60 + 1, pace_s)]


@pytest.mark.parametrize("batch_bytes", [90, 930, 10**6])
@pytest.mark.parametrize("recovery_v", [0, 0.2, -0.005])
@pytest.mark.parametrize("hole_s", [300, 57_600])
def test_no_charge_is_counted_while_load_and_logger_are_off(tmp_path, batches_of, batch_bytes, recovery_v, hole_s):
    batches_of(batch_bytes)

    file = read(tmp_path, log(discharge(0, 12.5) + discharge(3600 + hole_s, 12.2 + recovery_v)))

    assert file.discharge_ah == pytest.approx(20)
    assert file.recording.warnings == (f"Readings stop for a long time while current flows; {NOT_COUNTED} (line 63).",)


def test_charge_is_counted_where_the_voltage_kept_its_pace(tmp_path):
    rows = discharge(0, 12.5, minutes=180)

    file = read(tmp_path, log(rows[:60] + rows[120:]))

    assert file.discharge_ah == pytest.approx(30)
    assert warned(file, COUNTED)


def test_regular_rests_that_are_not_logged_move_no_charge(tmp_path):
    rows = [row for n in range(12) for row in discharge(n * 1800, 12.5 - n / 50, minutes=6)]

    file = read(tmp_path, log(rows))

    assert file.discharge_ah == pytest.approx(12)
    assert warned(file, f"{NOT_COUNTED} (11 times")


@pytest.mark.parametrize("edge_a", [0, -0.3])
def test_a_hole_with_a_load_on_one_side_only(tmp_path, edge_a):
    file = read(tmp_path, log([*discharge(0, 12.5), (3600, 12.3, edge_a), *discharge(40_000, 12.3)]))

    assert file.discharge_ah == pytest.approx(20)
    assert warned(file, NOT_COUNTED)


@pytest.mark.parametrize("flowed_ah", [0, 4, 10])
def test_the_counter_says_what_flowed_in_a_hole(tmp_path, flowed_ah):
    rows = [(*row, row[0] / 360) for row in discharge(0, 12.5)]
    rows += [(*row, 10 + flowed_ah + (row[0] - 7200) / 360) for row in discharge(7200, 12.2)]

    file = read(tmp_path, log(rows, f"{HEAD},Capacity (Ah)"))

    assert file.discharge_ah == pytest.approx(20 + flowed_ah)
    assert len(file.recording.warnings) == 1
    assert warned(file, "the counters give the charge meanwhile")


def test_a_discharge_does_not_last_through_the_storage_after_it(tmp_path):
    rows = [(*row, 1, row[0]) for row in discharge(0, 12.5)]
    rows += [(3_000_000 + s, 12.4, 0, 2, s) for s in (300, 600, 900)]

    file = read(tmp_path, log(rows, f"{HEAD},Step,Step time (s)"))

    assert file.discharge_ah == pytest.approx(10)
    assert warned(file, NOT_COUNTED)


def test_an_offset_at_rest_is_not_held_through_a_hole(tmp_path):
    rest = [(s, 12.3, -0.02) for s in (3600, 3660, 3720, 3_000_000, 3_000_060)]

    file = read(tmp_path, log(discharge(0, 12.5) + rest))

    assert file.discharge_ah == pytest.approx(10.001)
    assert warned(file, "at rest")


def test_a_load_does_not_reach_far_into_a_slowly_logged_rest(tmp_path):
    rest = [(3600 * hour, 12.4, 0) for hour in (2, 3, 4, 5)]

    file = read(tmp_path, log(discharge(0, 12.5, pace_s=10) + rest + discharge(6 * 3600, 12.2, pace_s=10)))

    assert file.discharge_ah == pytest.approx(20, abs=0.03)


PLATEAU_S = [0, 10, 25, 50, 90, 160, 2700, 3100, 3300, 3420, 3500, 3550, 3580, 3600]
NO_HOLES = {
    "slow": [0, 1200, 2400, 3600],
    "quick, then slow": [*range(60), *range(60, 3601, 590)],
    "two slow intervals": [*range(11), 1800, *range(3590, 3601)],
    "a slow step that ends early": [*range(11), 1510, 3010, *range(3590, 3601)],
    "ever slower": [0, *(2**n for n in range(12)), *range(3595, 3601)],
    "in bursts": [*(start + s for start in range(0, 3600, 300) for s in range(4)), 3600],
}


@pytest.mark.parametrize("name", NO_HOLES)
def test_slow_or_changing_logging_is_no_hole(tmp_path, name):
    file = read(tmp_path, log([(s, 12.5 - s / 12_000, -10) for s in NO_HOLES[name]]))

    assert (file.discharge_ah, file.recording.warnings) == (pytest.approx(10), ())


def test_logging_on_a_change_of_voltage_is_no_hole(tmp_path):
    volts = 3.35 - 0.02 * np.arange(len(PLATEAU_S))

    file = read(tmp_path, log([(s, v, -10) for s, v in zip(PLATEAU_S, volts, strict=True)]))

    assert (file.discharge_ah, file.recording.warnings) == (pytest.approx(10), ())
