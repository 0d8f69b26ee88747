from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from procedures.errors import InputError
from tests.instruments.files.exports import EXPORTS, PLAIN, assert_is_the_test, read, table, warned

HEAD = "Time (s),Voltage (V),Current (A)"


def edited(line_number, line):
    lines = PLAIN.splitlines()
    lines[line_number - 1] = line
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("1000,,-2,25.5", "Rows without a voltage were left out (line 52)"),
        ("1000,#DIV/0!,-2,25.5", "column 'Voltage (V)' count as empty (line 52)"),
        ("1000,3.7,9.9E37,25.5", "Rows without a current were left out (line 52)"),
        ("1000,3,7,-2,25.5", "too many cells were left out (line 52)"),
        ("0,3.7,-2,25.5", "time falls back were left out (line 52)"),
        ("1000,,,26", "moved to the nearest reading (line 52)"),
    ],
)
def test_a_faulty_row_is_left_out_and_named(tmp_path, line, warning):
    file = read(tmp_path, edited(52, line))

    assert warned(file, warning)
    assert 1000 not in file.recording.rows().time_s
    assert len(file.recording) == 250
    assert file.discharge_ah == pytest.approx(1)


@pytest.mark.parametrize("offset", range(-20, 41, 12))
def test_a_stray_time_is_found_at_the_edge_of_a_batch(tmp_path, batches_of, offset):
    content = edited(152, "0,3.3,0,25.5")
    batches_of(content.encode().index(b"\n0,3.3,0") + offset)

    file = read(tmp_path, content)

    assert file.recording.warnings == ("Rows whose time falls back were left out (line 152).",)
    assert file.recording.end_s == 5000


def test_a_last_line_that_was_cut_off_is_left_out(tmp_path):
    file = read(tmp_path, "Time (s),Current (A),Voltage (V),T (°C)\n0,-1,12.5,20\n10,-1,12.4,20\n20,-1,1")

    assert file.voltage_min_v == 12.4
    assert warned(file, "(line 4)")


def test_a_temperature_on_its_own_row_goes_to_the_nearest_reading(tmp_path):
    file = read(tmp_path, f"{HEAD},T (°C)\n0,4,0,\n9,,,21\n10,4,0,\n20,4,0,\n21,,,22")

    np.testing.assert_equal(file.recording.rows().probes_c[0], [np.nan, 21, 22])
    assert file.rows == 5


def test_an_open_sensor_is_no_temperature(tmp_path):
    file = read(tmp_path, edited(52, "1000,3.7,-2,-9999"))

    assert np.isnan(file.recording.rows().probes_c[0][50])
    assert warned(file, "open sensor")


def test_a_positive_discharge_is_found_by_the_voltage_and_turns_the_counters_round(tmp_path):
    content = table(f"{HEAD},Capacity (Ah)", lambda r: f"{r.t},{r.v},{-r.i},{r.dis - r.chg:.6f}")

    file = read(tmp_path, content)

    assert_is_the_test(file)
    assert file.recording.rows().get("discharge_ah")[-1] == pytest.approx(1)
    assert warned(file, "sign was reversed")


def test_the_user_has_the_last_word_on_the_sign(tmp_path):
    file = read(tmp_path, PLAIN, discharge_sign="positive")

    assert (file.charge_ah, file.discharge_ah) == pytest.approx((1, 0.5))
    assert warned(file, "The voltage rises with discharge")


def test_a_sign_that_nothing_shows_is_not_assumed_silently(tmp_path):
    assert warned(read(tmp_path, f"{HEAD}\n0,4,1\n10,4,1\n20,4,1\n"), "set discharge_sign=positive")


def test_a_signed_current_keeps_its_regeneration_whatever_the_state_says(tmp_path):
    file = read(tmp_path, f"{HEAD},Mode\n0,3.9,-2,DCH\n1,4.1,1,DCH\n2,3.9,-2,DCH\n")

    assert list(file.recording.rows().current_a) == [-2, 1, -2]


def test_the_counters_give_the_totals_and_a_disagreement_is_reported(tmp_path):
    file = read(tmp_path, table(f"{HEAD},Capacity (Ah)", lambda r: f"{r.t},{r.v},{r.i},{r.ah * 1.1}"))

    assert file.discharge_ah == pytest.approx(1.1)
    assert warned(file, "counted 1.1 Ah of discharge, but its current adds up to 1 Ah")


def test_a_counter_of_something_else_is_not_used(tmp_path):
    file = read(tmp_path, table(f"{HEAD},Capacity (Ah)", lambda r: f"{r.t},{r.v},{r.i},60"))

    assert_is_the_test(file)
    assert file.recording.rows().get("charge_ah") is None
    assert warned(file, "was not used")


def test_a_counter_that_restarts_without_falling_is_noticed(tmp_path):
    # 0.01 Ah in the first step, then 0.1 Ah in the second's first row.
    rows = "0,4,-3.6,1,0\n10,4,-3.6,1,0.01\n110,3.9,-3.6,2,0.1\n210,3.8,-3.6,2,0.2\n"

    assert read(tmp_path, f"{HEAD},Step,Capacity (Ah)\n{rows}").discharge_ah == pytest.approx(0.21)


def test_no_charge_is_integrated_across_a_change_of_step(tmp_path):
    rows = "0,4,-36,1\n100,3.9,-36,1\n700,4,0,2\n"

    assert read(tmp_path, f"{HEAD},Step\n{rows}").discharge_ah == pytest.approx(1)


def local_stamps(start_utc, zone, head="Time stamp,Voltage (V),Current (A)", more=lambda r: ""):
    def line(r):
        return f"{r.at.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S},{r.v},{r.i}{more(r)}"

    return table(head, line, start_utc.replace(tzinfo=UTC))


CLOCK_CHANGES = [
    (datetime(2024, 3, 31, 0, 30), "Europe/Berlin"),
    (datetime(2024, 10, 27, 0, 30), "Europe/Berlin"),
    (datetime(2024, 11, 3, 5, 30), "America/New_York"),
]


@pytest.mark.parametrize(("start_utc", "zone"), CLOCK_CHANGES)
def test_a_change_of_the_clocks_neither_adds_nor_takes_an_hour(tmp_path, start_utc, zone):
    guessed = read(tmp_path, local_stamps(start_utc, zone))
    told = read(tmp_path, local_stamps(start_utc, zone), time_zone=zone)
    timed = read(tmp_path, local_stamps(start_utc, zone, "Date,Volts,Amps,Test time (s)", lambda r: f",{r.t}"))

    for file in (guessed, told, timed):
        assert_is_the_test(file)
    assert warned(guessed, "change of the clocks")
    assert told.recording.warnings == ()
    assert told.started_at.timestamp() == start_utc.replace(tzinfo=UTC).timestamp()
    assert timed.recording.warnings == ("The clock changes by an hour; test time was used (line 92).",)


def test_an_hour_without_readings_on_a_weekday_stays(tmp_path):
    content = table("Time,Volts,Amps", lambda r: f"{r.at + timedelta(hours=r.t > 2600)},{r.v},{r.i}")

    assert read(tmp_path, content).recording.end_s == 8600


def test_test_time_that_runs_at_another_speed_than_the_clock_is_reported(tmp_path):
    assert warned(read(tmp_path, table(f"{HEAD},Date", lambda r: f"{r.t * 0.9},{r.v},{r.i},{r.at}")), "check time_unit")


def test_test_time_that_starts_again_is_carried_on_by_the_stamps(tmp_path):
    file = read(tmp_path, table(f"{HEAD},Date", lambda r: f"{r.t % 2700},{r.v},{r.i},{r.at}"))

    assert_is_the_test(file)
    assert warned(file, "carried on by the time stamps (line 137)")


def test_midnight_shows_the_order_of_day_and_month(tmp_path):
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        start = datetime(2024, 2, 3, 23, 30)
        file = read(tmp_path, table("Time,Volts,Amps", lambda r, f=form: f"{r.at:{f} %H:%M:%S},{r.v},{r.i}", start))

        assert_is_the_test(file)
        assert file.started_at == start


def test_a_row_with_an_unknown_state_keeps_the_direction_and_many_are_refused(tmp_path):
    export = EXPORTS["maccor minutes"]

    assert_is_the_test(read(tmp_path, export.replace(",3.0,D,", ",3.0,O,")))
    with pytest.raises(InputError, match="neither charge nor discharge"):
        read(tmp_path, export.replace(",C,", ",X,"))


def test_hours_that_a_spreadsheet_cut_off_are_restored(tmp_path):
    content = table(
        "Time Stamp,Prog Time,Voltage,Current",
        lambda r: f"{r.at:%m/%d/%Y %H:%M},{r.t // 60 % 60:02}:{r.t % 60:02}.0,{r.v},{r.i}",
    )

    assert_is_the_test(read(tmp_path, content))


def test_rows_that_a_corrected_clock_writes_over_are_left_out(tmp_path):
    seconds = [*range(10), *range(4, 12)]
    lines = [f"2024-05-14 10:00:{second:02},{4 - row / 100},-1" for row, second in enumerate(seconds)]

    file = read(tmp_path, "\n".join(["Time,Volts,Amps", *lines]))

    assert file.recording.end_s == 11
    assert warned(file, "falls back were left out (5 times, first at line 12)")


def test_a_charge_that_runs_straight_into_an_unsigned_discharge_is_refused(tmp_path):
    rows = "0,3.4,1\n600,3.8,1\n1200,4.2,1\n1210,4.0,2\n1800,3.6,2\n2400,3.0,2\n"

    with pytest.raises(InputError, match="both charges and discharges"):
        read(tmp_path, f"{HEAD}\n{rows}")
