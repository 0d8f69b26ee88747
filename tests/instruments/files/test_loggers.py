"""Tables as loggers, other programs and spreadsheets write them."""

from datetime import UTC, datetime, timedelta

import pytest

from procedures.errors import InputError
from tests.instruments.files.exports import EXPORTS, PLAIN, START, assert_is_the_test, read, table, warned
from tests.instruments.files.test_holes import HEAD
from tests.instruments.files.test_saved_forms import workbook
from tests.instruments.files.test_side_sheets import CHANNEL


@pytest.mark.parametrize(
    ("headings", "form"),
    [
        ("Date Time", "%m/%d/%Y %H.%M.%S"),
        ("Date Time", "%d.%m.%Y %H.%M.%S.000"),
        ("Date Time", "%m/%d/%Y %I.%M.%S %p"),
        ("Timestamp", "%Y-%m-%d_%H-%M-%S"),
        ("Date,Time", "%d.%m.%Y,%H.%M.%S"),
        ("Time", "%Y%m%d%H%M%S"),
        ("Timestamp", "%Y%m%d%H%M%S000"),
        ("Timestamp", "%Y%m%dT%H%M%S"),
        ("Timestamp", "%Y%m%d_%H%M%S.0"),
        ("Timestamp", "%Y%m%d %H:%M:%S"),
        ("Date,Time", "%Y%m%d,%H%M%S"),
        ("Date,Time", "%Y%m%d,%H:%M:%S"),
        ("Fecha,Hora", "%d/%m/%Y,%H:%M:%S"),
        ("Data,Ora", "%d/%m/%Y,%H.%M.%S"),
        ("Päivä,Kello", "%d.%m.%Y,%H:%M:%S"),
        ("日付,時刻", "%Y/%m/%d,%H:%M:%S"),
        ("日期,时间", "%Y/%m/%d,%H:%M:%S"),
        ("日時", "%Y/%m/%d %H:%M:%S"),
        ("Aikaleima", "%Y-%m-%d %H:%M:%S"),
    ],
)
def test_ways_to_write_the_moment(tmp_path, headings, form):
    file = read(tmp_path, table(f"{headings},Voltage (V),Current (A)", lambda r: f"{r.at:{form}},{r.v},{r.i}"))

    assert_is_the_test(file)
    assert file.started_at == START


@pytest.mark.parametrize("form", ["%H.%M.%S", "%H%M%S"])
def test_a_time_of_day_without_colons_or_a_date(tmp_path, form):
    assert_is_the_test(read(tmp_path, table("Time,Volts,Amps", lambda r: f"{r.at:{form}},{r.v},{r.i}")))


@pytest.mark.parametrize("form", ["%y%m%d%H%M%S", "%d%m%Y%H%M%S"])
def test_digits_of_a_date_in_another_order_are_not_read_as_seconds(tmp_path, form):
    with pytest.raises(InputError, match="unknown order"):
        read(tmp_path, table("Timestamp,Volts,Amps", lambda r: f"{r.at:{form}},{r.v},{r.i}"))


@pytest.mark.parametrize("ticks", [10**6, 10**9])
def test_unix_time_in_small_parts_of_a_second(tmp_path, ticks):
    content = table("Timestamp,Volts,Amps", lambda r: f"{(1_715_729_400 + r.t) * ticks},{r.v},{r.i}")

    assert_is_the_test(read(tmp_path, content))


def test_of_two_columns_headed_time_the_rising_one_is_taken(tmp_path):
    assert_is_the_test(read(tmp_path, table("Time,Volts,Amps,Time", lambda r: f"{r.i},{r.v},{r.i},{r.t}")))


def test_a_percentage_headed_battery_names_no_batteries(tmp_path):
    file = read(tmp_path, table(f"{HEAD},Battery", lambda r: f"{r.t},{r.v},{r.i},{int(r.v * 20)}"))

    assert file.recording.warnings == ()


@pytest.mark.parametrize(
    ("head", "encoding"),
    [
        ("X_Value,Voltage,Current", "ascii"),
        ("Tiempo,Voltaje,Corriente", "ascii"),
        ("経過時間,電圧,電流", "cp932"),
        ("测试时间,电池电压,电流", "gb18030"),
    ],
)
def test_other_names_for_the_readings(tmp_path, head, encoding):
    assert_is_the_test(read(tmp_path, table(head, lambda r: f"{r.t},{r.v},{r.i}").encode(encoding)))


def test_labview_counts_seconds_since_1904(tmp_path):
    file = read(tmp_path, table("Time,Volts,Amps", lambda r: f"{3_798_574_200 + r.t},{r.v},{r.i}"))

    assert file.started_at == START.replace(tzinfo=UTC)
    assert warned(file, "1904")


@pytest.mark.parametrize("start", ["05/14/2024 23.30.00.000", "05.14.2024 23:30:00", "14.05.2024 23.30.00"])
def test_a_start_with_dots_above_the_header(tmp_path, start):
    assert read(tmp_path, EXPORTS["biologic mpt"].replace("05/14/2024 23:30:00.000", start)).started_at == START


def test_a_start_that_cannot_be_read_is_noted(tmp_path):
    assert warned(read(tmp_path, EXPORTS["biologic mpt"].replace("05/14/2024", "Tuesday")), "could not be read")


@pytest.mark.parametrize("ending", ["", ";;"])
@pytest.mark.parametrize("name", ["table", "table French", "arbin", "digatron", "maccor unsigned, days"])
def test_each_line_in_quotes(tmp_path, batches_of, name, ending):
    batches_of(3000)
    lines = [line.replace('"', '""') for line in EXPORTS[name].splitlines()]

    assert_is_the_test(read(tmp_path, "[Data]\n" + "".join(f'"{line}"{ending}\r\n' for line in lines)))


@pytest.mark.parametrize(
    "sums", [lambda r: -r.i, lambda r: r.dis, lambda r: r.t // 20, lambda r: 7, lambda r: r.t / 50]
)
def test_a_column_headed_time_that_is_no_clock_yields_to_the_stamps(tmp_path, sums):
    file = read(tmp_path, table("Time,Volts,Amps,Time", lambda r: f"{r.at},{r.v},{r.i},{sums(r)}"))

    assert_is_the_test(file)
    assert warned(file, "does not keep time")


def test_the_voltages_of_the_cells_add_up_to_a_missing_total(tmp_path):
    file = read(tmp_path, table("Time (s),Amps,Cell 1 (V),Cell 2 (mV)", lambda r: f"{r.t},{r.i},{r.v - 1.5},1500"))

    assert_is_the_test(file)
    assert warned(file, "were added up")


def several(heading, names=("A", "B"), late_s=0):
    def lines(r):
        return "\n".join(f"{r.t + n * late_s},{name},{r.v + n / 10},{r.i / (n + 1)}" for n, name in enumerate(names))

    return table(f"Time (s),{heading},Voltage (V),Current (A)", lines)


@pytest.mark.parametrize("late_s", [0, 3])
@pytest.mark.parametrize(("heading", "names"), [("Channel", "12"), ("Battery ID", "ABC"), ("Platz", "1234")])
def test_rows_of_several_batteries_are_refused_until_one_is_chosen(tmp_path, heading, names, late_s):
    content = several(heading, names, late_s)

    with pytest.raises(InputError, match="take turns"):
        read(tmp_path, content)
    with pytest.raises(InputError, match=f"No row is of battery 'Z'. Column '{heading}' names '{names[0]}'"):
        read(tmp_path, content, battery_column=heading, battery="Z")
    assert_is_the_test(read(tmp_path, content, battery_column=heading, battery=names[0]))


def test_a_battery_that_moves_to_another_channel_is_noted(tmp_path):
    file = read(tmp_path, table(f"{HEAD},Channel", lambda r: f"{r.t},{r.v},{r.i},{1 + (r.t > 2600)}"))

    assert_is_the_test(file)
    assert warned(file, "though they name several")


@pytest.mark.parametrize(
    ("cells", "kept_c"),
    [("25,0,0", [25]), ("0,0,0", []), ("25,-99.9,999", [25]), ("0.4,0,0", [0.4, 0, 0])],
)
def test_inputs_without_a_probe_are_no_temperatures(tmp_path, cells, kept_c):
    file = read(tmp_path, table(f"{HEAD},T1 (°C),T2 (°C),T3 (°C)", lambda r: f"{r.t},{r.v},{r.i},{cells}"))

    assert [probe[0] for probe in file.recording.rows().probes_c] == kept_c
    assert warned(file, "without a probe") == (len(kept_c) < 3)


@pytest.mark.parametrize("heading", ["X-averaged cell temperature [K]", "Temperature"])
def test_a_temperature_in_kelvin(tmp_path, heading):
    file = read(tmp_path, table(f"{HEAD},{heading}", lambda r: f"{r.t},{r.v},{r.i},298.15"))

    assert file.recording.rows().probes_c[0][0] == pytest.approx(25)


def test_an_unknown_temperature_in_kelvin_is_noted(tmp_path):
    assert warned(read(tmp_path, PLAIN.replace("Temperature (°C)", "Separator temperature [K]")), "were not read")


def test_a_sheet_that_only_counts_the_temperature_inputs_gives_no_warning(tmp_path):
    info = ["Channel,Start_DateTime,Aux_Voltage,Temperature", "8,2024-05-14 23:30:00,0,0"]

    assert read(tmp_path, workbook({"Info": info, "Channel": CHANNEL})).recording.warnings == ()


def without_hours(pace_s, step_numbers=True, stamps=True, paused_s=0, start=START):
    """Two steps of five hours each, with durations as a spreadsheet saves them."""
    lines = ["DataPoint,Step Index,Time,Total Time,Current(A),Voltage(V),Date"]
    for step, (current_a, first_v) in enumerate([(2, 3.4), (-1, 4.0)]):
        for s in [*range(0, 18_000, pace_s), 18_000]:
            t = 18_000 * step + s
            at = start + timedelta(seconds=t + paused_s * (t > 25_000))
            cells = [1, step + 1 if step_numbers else "", *(f"{x // 60 % 60:02}:{x % 60:02}.0" for x in (s, t))]
            cells += [current_a, first_v + current_a * s / 50_000, f"{at:%m/%d/%Y %H:%M}" if stamps else ""]
            lines.append(",".join(map(str, cells)))
    return "\n".join(lines).replace("Step Index", "Step Index" if step_numbers else "Note")


@pytest.mark.parametrize("batch_bytes", [400, 10**6])
@pytest.mark.parametrize(
    "content",
    [
        *(without_hours(pace_s) for pace_s in (60, 287, 1200, 1800, 3600, 4000)),
        without_hours(287, step_numbers=False),
        without_hours(287, stamps=False),
        without_hours(287, start=datetime(2024, 3, 30, 23, 30)),
    ],
    ids=range(9),
)
def test_durations_get_their_hours_back(tmp_path, batches_of, batch_bytes, content):
    batches_of(batch_bytes)

    file = read(tmp_path, content)

    rows = file.recording.rows()
    assert (len(rows), file.recording.end_s, file.paused_s) == (content.count("\n"), 36_000, 0)
    assert list(rows.get("step_time_s")) == list(rows.time_s - 18_000 * (rows.current_a < 0))
    assert (file.charge_ah, file.discharge_ah) == pytest.approx((10, 5))


@pytest.mark.parametrize("paused_s", [1000, 7200])
def test_a_pause_is_not_taken_for_lost_hours(tmp_path, paused_s):
    file = read(tmp_path, without_hours(300, paused_s=paused_s))

    assert (file.paused_s, file.discharge_ah) == (pytest.approx(paused_s, abs=60), pytest.approx(5))
    assert file.recording.rows().get("step_count")[-1] == 2
