import gzip
import io
import re
import zipfile
from datetime import datetime

import polars as pl
import pytest
import xlsxwriter

from procedures.errors import InputError
from tests.instruments.files.exports import ARBIN_HEAD, EXPORTS, PLAIN, assert_is_the_test, read, table, warned

HEAD, *LINES = PLAIN.splitlines()


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def parquet(text):
    packed = io.BytesIO()
    pl.read_csv(text.encode(), try_parse_dates=True).write_parquet(packed)
    return packed.getvalue()


def workbook(sheets, formats=None):
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"strings_to_numbers": True, "in_memory": True}) as book:
        for name, lines in sheets.items():
            sheet = book.add_worksheet(name)
            for column, form in (formats or {}).items():
                sheet.set_column(column, column, None, book.add_format({"num_format": form}))
            for row, line in enumerate(lines):
                for column, cell in enumerate(line.split(",")):
                    form = (formats or {}).get(column)
                    sheet.write(row, column, cell, book.add_format({"num_format": form}) if form else None)
    return packed.getvalue()


def with_lines(*lines, at):
    return "\n".join([HEAD, *LINES[:at], *lines, *LINES[at:]]) + "\n"


FORMS = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "Windows code page": PLAIN.encode("cp1252"),
    "DOS code page": PLAIN.encode("cp850"),
    "Chinese code page": PLAIN.encode("gbk"),
    "encoded twice": PLAIN.encode().decode("cp1252"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "doubled carriage returns": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "capitals": PLAIN.upper(),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', PLAIN),
    "thousands commas": re.sub(r"(?m)^(\d)(\d{3}),", r'"\1,\2",', PLAIN),
    "thousands spaces": re.sub(r"(?m)^(\d)(\d{3}),", "\\1\u00a0\\2,", PLAIN),
    "accountants' minus": PLAIN.replace(",-2,", ",(2),"),
    "spaces after commas": PLAIN.replace(",", ", "),
    "aligned with spaces": PLAIN.replace(",", "    "),
    "titles": "sep=,\nTime, voltage and current of battery 7\nLoad,2.0,1800\n\n" + PLAIN,
    "a row of units": "\n".join(["Time,Voltage,Current,Temperature", "s,V,A,°C", *LINES]),
    "empty rows": with_lines("", "  ", ",,,", at=50) + ",,,\n\n",
    "a repeated header": with_lines(HEAD, at=50),
    "totals": "\n".join(f"x,{line}" for line in [HEAD, *LINES]) + "\nTotal,627500,920,-90,6400\n",
    "a repeated row": with_lines(LINES[49], at=50),
    "a repeated stretch": with_lines(*LINES[20:50], at=50),
    "newest first": "\n".join([HEAD, *LINES[::-1]]),
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped(export=PLAIN),
    "Parquet": parquet(table("time,voltage,current,temperature", lambda r: f"{r.at},{r.v},{r.i},25.5")),
    "workbook": workbook({"Notes": ["Battery 7"], "Data": ["", "Readings", *PLAIN.splitlines()]}),
    "workbook with durations": workbook(
        {"Data": table("Time,Volts,Amps,Temp", lambda r: f"{(r.t + 84000) / 86400},{r.v},{r.i},25.5").splitlines()},
        {0: "[h]:mm:ss"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, form):
    file = read(tmp_path, FORMS[form])

    assert_is_the_test(file)
    assert set(file.recording.rows().probes_c[0]) == {25.5}


def test_a_clean_file_has_no_warnings(tmp_path):
    assert read(tmp_path, PLAIN).recording.warnings == ()


def test_chinese_headings_are_found_in_their_code_page(tmp_path):
    assert_is_the_test(read(tmp_path, EXPORTS["neware Chinese"].encode("gbk")))


def test_a_line_end_that_is_split_between_batches_counts_once(tmp_path, batches_of):
    content = with_lines("oops", at=3).replace("\n", "\r\n").encode()
    batches_of(content.index(b"\r") + 1)

    assert warned(read(tmp_path, content[:300]), "not readings were left out (line 5)")


ARBIN_LINES = table(
    ARBIN_HEAD, lambda r: f"1,{r.t},{45426 + (84600 + r.t) / 86400},{r.s},{r.step},1,{r.i},{r.v},{r.chg},{r.dis},0,25"
).splitlines()


def test_a_channel_on_several_sheets_is_one_test(tmp_path):
    sheets = {
        "Info": ["Test name,x"],
        "Channel_1-008": ARBIN_LINES[:100],
        "Channel_1-008_1": [ARBIN_HEAD, *ARBIN_LINES[100:]],
        "Statistics_1-008": [ARBIN_HEAD, ARBIN_LINES[-1]],
    }

    file = read(tmp_path, workbook(sheets, {2: "mm/dd/yyyy hh:mm:ss"}))

    assert_is_the_test(file)
    assert (file.format, file.started_at) == ("arbin", datetime(2024, 5, 14, 23, 30))


def test_two_tests_in_one_workbook_are_not_mixed(tmp_path):
    other = [line.replace(",4.0,", ",3.95,") for line in ARBIN_LINES]
    content = workbook({"Channel_1": other, "Channel_2": ARBIN_LINES})

    with pytest.raises(InputError, match="row 2 of sheet 'Channel_2'.*set sheet"):
        read(tmp_path, content)
    assert_is_the_test(read(tmp_path, content, sheet="channel_2"))
    with pytest.raises(InputError, match="No sheet is called 'x': Channel_1, Channel_2"):
        read(tmp_path, content, sheet="x")


def test_an_archive_of_several_files_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds 2 files"):
        read(tmp_path, zipped(one=PLAIN, two=PLAIN))


def test_readings_noted_by_hand_are_read(tmp_path):
    noted = (
        "Capacity test, battery 7\n\nDate;Time;Voltage;Current;Pilot cell 1;Remark\n"
        '14.05.2024;22:00;12,8;20;29,5;start\n;23:00;12,2;20\n15.05.2024;0:00;11,5;20;;5" fan on\n;0:30;10,2;20;33\n'
    )

    file = read(tmp_path, noted)

    assert list(file.recording.rows().time_s) == [0, 3600, 7200, 9000]
    assert (file.discharge_ah, file.charge_ah) == (50, 0)
    assert warned(file, "sign was reversed")
    assert warned(file, "names no unit")
