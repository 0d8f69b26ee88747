import io
import os

import polars as pl
import pytest

from instruments.files import parquet
from procedures.errors import InputError
from tests.instruments.files.exports import PLAIN, assert_is_the_test, hms, read, state, table, warned


def unsigned(*words):
    return table("Temps (s);Tension (V);Courant (A);Mode", lambda r: f"{r.t};{r.v};{abs(r.i)};{state(r, *words)}")


@pytest.mark.parametrize("encoding", ["cp1252", "cp1250", "cp850", "mac_roman", "gbk"])
def test_a_french_discharge_is_no_charge_in_any_code_page(tmp_path, encoding):
    assert_is_the_test(read(tmp_path, unsigned("Repos", "Charge", "Décharge").encode(encoding)))


@pytest.mark.parametrize("words", [("R", "C_CC", "D_CC"), ("Rust", "Laden", "Ontladen"), ("-", "Charge", "Dis-charge")])
def test_other_words_for_the_state_give_the_direction(tmp_path, words):
    assert_is_the_test(read(tmp_path, unsigned(*words)))


def test_a_state_that_only_ever_says_charge_is_not_believed_against_the_voltage(tmp_path):
    with pytest.raises(InputError, match="voltage shows both"):
        read(tmp_path, unsigned("Rest", "Charge", "Uncharge"))


def test_an_older_chinese_neware_export_keeps_its_steps_and_temperature(tmp_path):
    export = table(
        "记录序号,步次,电流(mA),电压(V),相对时间(h:min:s.ms),辅助通道温度(℃)",
        lambda r: f"1,{r.step},{r.i * 1000},{r.v},{hms(r.s)}.000,26",
    )

    file = read(tmp_path, export.encode("gbk"))

    assert_is_the_test(file)
    assert (file.recording.rows().get("step_count")[-1], file.recording.rows().get("probe_1_c")[0]) == (5, 26)


def test_absolute_time_outranks_a_step_time_that_restarts_only_now_and_then(tmp_path):
    export = table(
        "Ns\ttime/s\tEcell/V\tI/mA\tstep time/s",
        lambda r: f"{r.step}\t{r.at:%m/%d/%Y %H:%M:%S}.000\t{r.v}\t{r.i * 1000}\t{r.s + 1800 * (r.step == 3)}",
    )

    assert_is_the_test(read(tmp_path, export))


def test_a_title_may_have_more_commas_than_a_table_has_columns(tmp_path):
    assert_is_the_test(read(tmp_path, "Plan: {" + "step: rest, " * 2500 + "}\n" + PLAIN))


def test_a_temperature_of_unknown_origin_is_named_in_a_warning(tmp_path):
    export = PLAIN.replace("Temperature", "Plus pole")

    assert warned(read(tmp_path, export), "temperatures in 'Plus pole (°C)' were not read")
    assert not read(tmp_path, export, temperature_columns="4").recording.warnings


@pytest.mark.parametrize(
    ("probe", "ambient"),
    [
        ("T_Zelle [°C]", "T_Umg [°C]"),
        ("Säuretemperatur in °C", "Wasserbad in °C"),
        ("Température élément (°C)", "Température ambiante (°C)"),
        ("Acid temp (°C)", "Water bath (°C)"),
    ],
)
def test_a_lead_acid_lab_s_own_words_name_its_temperatures(tmp_path, probe, ambient):
    file = read(tmp_path, table(f"t (s);U (V);I (A);{ambient};{probe}", lambda r: f"{r.t};{r.v};{r.i};25;27"))

    rows = file.recording.rows()
    assert (rows.get("ambient_c")[0], rows.get("probe_1_c")[0], file.recording.warnings) == (25, 27, ())


def test_a_supply_s_log_has_set_points_units_in_its_cells_and_much_text(tmp_path):
    export = table(
        "U set;U actual;I set;I actual;P set;P actual;R set;R actual;R mode;Output;Device mode;Error;Time",
        lambda r: f"4.2V;{r.v}V;5.0A;{r.i}A;100W;1W;N/A;N/A;OFF;ON;CC;NONE;{hms(r.t)}.000".replace(".", ","),
    )

    assert_is_the_test(read(tmp_path, export))


def test_single_precision_in_parquet_keeps_its_decimal_value(tmp_path):
    packed = io.BytesIO()
    pl.read_csv(PLAIN.encode()).cast(pl.Float32).write_parquet(packed)

    assert_is_the_test(read(tmp_path, packed.getvalue()))


def test_only_a_panic_is_kept_from_stderr(capfd):
    for text in (b"thread 'polars-0' panicked at page.rs\n", b"a line of the log\n"):
        with parquet._quiet_panics():
            os.write(2, text)

    assert capfd.readouterr().err == "a line of the log\n"
