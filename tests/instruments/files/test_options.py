"""What is ambiguous is refused with the name of a setting, and that setting resolves it."""

import json

import pytest

from instruments.files import ReadOptions, peek_columns, read_file
from procedures.catalogue import PROCEDURES
from procedures.errors import InputError
from tests.instruments.files.exports import PLAIN, assert_is_the_test, read, table, warned

HEAD = "Time (s),Voltage (V),Current (A)"
ODD = table("n,alpha,beta,gamma,delta", lambda r: f"7,{r.t * 1000},{r.v * 1000:.1f},{r.i},77.9")
ODD_SETTINGS = {
    "time_column": "ALPHA",
    "time_unit": "ms",
    "voltage_column": "3",
    "voltage_unit": "mV",
    "current_column": "gamma",
    "temperature_columns": "delta",
    "temperature_unit": "degF",
}


@pytest.mark.parametrize(
    ("content", "message", "settings"),
    [
        (ODD, "Set time_column and voltage_column and current_column. The columns are 'n', 'alpha'", ODD_SETTINGS),
        (
            table("Time (s),Voltage,Current (A)", lambda r: f"{r.t},{r.v * 1000:.1f},{r.i}"),
            "4000 V at line 2 .* voltage_unit",
            {"voltage_unit": "mV"},
        ),
        (
            PLAIN.replace("Current (A)", "Current (C-rate)"),
            "'Current \\(C-rate\\)'.* current_unit",
            {"current_unit": "A"},
        ),
        (
            table("Time (s),Volts,Current,Capacity (Ah)", lambda r: f"{r.t},{r.v},{r.i * 1000},{r.ah}"),
            "counts 0.001 times .* current_unit=mA",
            {"current_unit": "mA"},
        ),
        (
            table(f"{HEAD},Date", lambda r: f"{r.t / 2},{r.v},{r.i},{r.at}"),
            "different speeds. Set time_column=none",
            {"time_column": "none"},
        ),
        (
            table("Time,Volts,Amps", lambda r: f"{r.t // 60}:{r.t % 60:02},{r.v},{r.i}"),
            "'0:00' in column 'Time' .* time_unit",
            {"time_unit": "m:s"},
        ),
        (
            table(f"{HEAD},Doing", lambda r: f"{r.t},{r.v},{abs(r.i)},{['rest', 'charge', 'discharge'][max(r.i, -1)]}"),
            "keeps one sign.* state_column",
            {"state_column": "Doing"},
        ),
        (
            table(HEAD, lambda r: f"{r.t - 2600 * (r.t > 2600)},{r.v},{r.i}"),
            "falls back by 2580 s at line 133.* time_restarts=continue",
            {"time_restarts": "continue"},
        ),
        (
            table("Time (s);Voltage (mV);Current (mA)", lambda r: f"{r.t};{round(r.v * 1000):,};{r.i * 1000:,}"),
            "'4,000' in column 'Voltage \\(mV\\)' .* decimal_mark",
            {"decimal_mark": "point"},
        ),
        (
            PLAIN.split("\n", 1)[1],
            "The columns are 'Column 1', 'Column 2'",
            {"time_column": "1", "voltage_column": "2", "current_column": "3"},
        ),
    ],
    ids=["names", "mV", "unknown unit", "mA", "speed", "m:s", "unsigned", "restart", "thousands", "no headings"],
)
def test_the_setting_that_a_message_names_resolves_it(tmp_path, content, message, settings):
    with pytest.raises(InputError, match=message) as refusal:
        read(tmp_path, content)

    assert refusal.value.field in settings
    assert_is_the_test(read(tmp_path, content, **settings))


def test_dates_that_can_be_read_both_ways_need_their_order(tmp_path):
    content = "Date,Volts,Amps\n01/02/2024,12.8,0\n07/03/2024,12.7,0\n"

    with pytest.raises(InputError, match="'01/02/2024' in column 'Date'.* date_order"):
        read(tmp_path, content)
    assert read(tmp_path, content, date_order="dmy").recording.end_s == 35 * 86400


def test_a_current_that_nobody_noted_can_be_given(tmp_path):
    content = "Time (h:mm),Voltage (V)\n0:00,12.6\n1:30,12.0\n3:00,10.2\n"

    with pytest.raises(InputError, match="fixed_current_a"):
        read(tmp_path, content)
    file = read(tmp_path, content, fixed_current_a=-20)

    assert file.discharge_ah == 60
    assert warned(file, "not measured but set to -20 A")


def test_a_column_can_be_switched_off(tmp_path):
    assert read(tmp_path, PLAIN, temperature_columns="none").recording.rows().probes_c == []


def test_the_header_can_be_pointed_at(tmp_path):
    assert_is_the_test(read(tmp_path, f"{HEAD}\n1,2,3\n4,5,6\n\n{PLAIN}", header_line=5))


def test_headings_in_a_code_page_are_read_once_it_is_named(tmp_path):
    content = PLAIN.replace("Voltage (V)", "Напряжение").encode("cp1251")

    assert_is_the_test(read(tmp_path, content, text_encoding="cp1251", voltage_column="напряжение"))


def test_a_mapping_can_be_saved_as_json_and_used_again(tmp_path):
    saved = json.dumps(ReadOptions.parse(ODD_SETTINGS).model_dump(mode="json"))

    assert read(tmp_path, ODD, **json.loads(saved)).recording.rows().probes_c[0][0] == pytest.approx(25.5)


@pytest.mark.parametrize("settings", [{}, {"time_column": "absent"}])
def test_the_columns_can_be_listed_when_the_file_cannot_be_read(tmp_path, settings):
    with pytest.raises(InputError):
        read(tmp_path, ODD.replace("beta", "U [mV]"), **settings)

    columns = peek_columns(tmp_path / "export.csv", ReadOptions.parse(settings))

    assert [column.heading for column in columns] == ["n", "alpha", "U [mV]", "gamma", "delta"]
    assert [(column.channel, column.unit) for column in columns[1:3]] == [(None, ""), ("voltage_v", "mV")]


@pytest.mark.parametrize("settings", [{"time_zone": "Mars/Base"}, {"text_encoding": "rot13"}, {"header_line": 0}])
def test_an_impossible_setting_is_named(tmp_path, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        read(tmp_path, PLAIN, **settings)


def test_no_setting_shares_its_key_with_a_procedure():
    keys = {key for procedure in PROCEDURES.values() for key in procedure.parameters.model_fields}

    assert keys
    assert not keys & ReadOptions.model_fields.keys()


def test_progress_rises_to_one(tmp_path, batches_of):
    batches_of(1000)
    (tmp_path / "a.csv").write_text(PLAIN, encoding="utf-8")
    fractions = []

    read_file(tmp_path / "a.csv", progress=fractions.append)

    assert len(set(fractions)) > 3
    assert fractions == sorted(fractions)
    assert 0 < fractions[0] < 0.5 < fractions[-1] == 1
