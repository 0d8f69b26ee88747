import pytest

from instruments.files.units import UNITS
from procedures.errors import InputError
from tests.instruments.files.exports import assert_is_the_test, read, table, warned
from tests.instruments.files.test_holes import HEAD, log

# Half an hour, 12 V, 2 A, 1 Ah and 25 °C in each unit.
AMOUNTS = {
    "time": {"s": 1800, "ms": 1_800_000, "min": 30, "h": 0.5, "d": 1 / 48}
    | {"h:m": "0:30", "m:s": "30:00", "h:m:s": "0:30:00"},
    "voltage": {"V": 12, "mV": 12_000},
    "current": {"A": 2, "mA": 2000, "uA": 2_000_000, "kA": 0.002},
    "counter": {"Ah": 1, "mAh": 1000, "uAh": 1_000_000, "As": 3600},
    "temperature": {"degC": 25, "degF": 77, "K": 298.15},
}


@pytest.mark.parametrize(("dimension", "unit"), [(dimension, unit) for dimension in UNITS for unit in UNITS[dimension]])
def test_a_file_in_each_unit(tmp_path, dimension, unit):
    units = {name: next(iter(amounts)) for name, amounts in AMOUNTS.items()} | {dimension: unit}
    t, v, i, q, c = (AMOUNTS[name][units[name]] for name in AMOUNTS)
    zero = t.replace("3", "0") if isinstance(t, str) else 0
    head = "Time ({}),Voltage ({}),Current ({}),Capacity ({}),Temperature ({})".format(*units.values())

    file = read(tmp_path, f"{head}\n{zero},{v},-{i},0,{c}\n{t},{v},-{i},{q},{c}\n", discharge_sign="negative")

    assert file.recording.warnings == ()
    assert {name: values[-1] for name, values in file.recording.rows().columns.items()} == pytest.approx(
        {"time_s": 1800, "voltage_v": 12, "current_a": -2, "charge_ah": 0, "discharge_ah": 1, "probe_1_c": 25}
    )


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M"])
@pytest.mark.parametrize(("heading", "factor"), [("s", 1000), ("s", 1 / 60), ("h", 1), ("min", 1 / 3600), ("ms", 1)])
def test_the_stamps_correct_the_unit_in_a_heading(tmp_path, heading, factor, form):
    head = f"Test time ({heading}),Step time ({heading}),Step,Date,Voltage (V),Current (A)"

    file = read(tmp_path, table(head, lambda r: f"{r.t * factor},{r.s * factor},{r.step},{r.at:{form}},{r.v},{r.i}"))

    assert_is_the_test(file)
    assert file.recording.rows().get("step_time_s")[-1] == pytest.approx(200)
    assert warned(file, f"is headed {heading}. By the time stamps")


@pytest.mark.parametrize(("heading", "factor"), [("Time (s)", 1 / 60), ("Time", 1 / 3600), ("Time (min)", 1)])
def test_a_counter_corrects_the_unit_of_time(tmp_path, heading, factor):
    content = table(f"{heading},Volts,Amps,Capacity (Ah)", lambda r: f"{r.t * factor},{r.v},{r.i},{r.ah}")

    file = read(tmp_path, content)

    assert_is_the_test(file)
    assert warned(file, "Going by column 'Capacity (Ah)'")


def test_a_counter_that_two_units_could_explain_is_refused(tmp_path):
    content = table(f"{HEAD},Capacity (Ah)", lambda r: f"{r.t * 1000},{r.v},{r.i},{r.ah}")

    with pytest.raises(InputError, match="current_unit=mA or time_unit=ms"):
        read(tmp_path, content)
    assert_is_the_test(read(tmp_path, content, time_unit="ms"))


def test_step_time_that_contradicts_test_time_is_refused(tmp_path):
    content = table(f"{HEAD},Step time (s)", lambda r: f"{r.t * 1000},{r.v},{r.i},{r.s}")

    with pytest.raises(InputError, match="time_unit"):
        read(tmp_path, content)
    assert_is_the_test(read(tmp_path, content, time_unit="ms"))


@pytest.mark.parametrize(("heading", "factor"), [("capacity", 1000), ("capacity", 3600), ("Capacity (Ah)", 1000)])
def test_the_current_corrects_the_unit_of_a_counter(tmp_path, heading, factor):
    file = read(tmp_path, table(f"{HEAD},{heading},Date", lambda r: f"{r.t},{r.v},{r.i},{r.ah * factor},{r.at}"))

    assert_is_the_test(file)
    assert file.recording.rows().get("discharge_ah")[-1] == pytest.approx(1)


@pytest.mark.parametrize("start_ah", [0.9, 1, 1.5, 2, 2.1, 3, -1, -2])
@pytest.mark.parametrize("batch_bytes", [40, 10**6])
def test_a_net_counter_runs_through_zero(tmp_path, batches_of, start_ah, batch_bytes):
    batches_of(batch_bytes)
    down = [(360 * n, 12.4 - n / 10, -10, start_ah + 3 - n) for n in range(9)]
    up = [(2880 + 360 * n, 13 + n / 10, 10, start_ah - 5 + n) for n in range(9)]

    file = read(tmp_path, log(down + up, f"{HEAD},Ah"))

    assert (file.discharge_ah, file.charge_ah) == pytest.approx((8, 8))


def test_a_counter_that_dips_has_not_started_again(tmp_path):
    rows = [(0, 12.4, -10, 0), (360, 12.3, -10, 1), (720, 12.2, -10, 0.999), (1080, 12.1, -10, 3)]

    assert read(tmp_path, log(rows, f"{HEAD},Ah")).discharge_ah == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("wild_ah", [0, 65.535])
@pytest.mark.parametrize("headings", ["Ah,Note", "Ah out,Ah in"])
def test_one_wild_reading_of_a_counter_counts_for_nothing(tmp_path, headings, wild_ah):
    rows = [(360 * n, 12.4 - n / 20, -10, wild_ah if n == 8 else n, 0) for n in range(11)]

    assert read(tmp_path, log(rows, f"{HEAD},{headings}")).discharge_ah == pytest.approx(10)


def test_an_offset_at_rest_is_no_fault_of_the_counter(tmp_path):
    rows = [(60 * n, 12.4 - n / 100, -10, n / 6) for n in range(7)] + [
        (360 + 600 * n, 12.5, -0.07, 1) for n in range(99)
    ]

    file = read(tmp_path, log(rows, f"{HEAD},Ah"))

    assert (file.discharge_ah, file.recording.warnings) == (pytest.approx(1), ())
