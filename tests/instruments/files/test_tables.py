import io
import zipfile

import fastexcel
import polars as pl

from instruments.files import table_csv_blocks, tables_xlsx_blocks
from procedures.evaluation import Column, Table

COLUMNS = [Column("note", "=Note"), Column("capacity_ah", "Capacity", "Ah")]
TABLE = Table("cycles", "Cycles: [all]", COLUMNS, [["=1+1", -2.5], [" @x", None], ["a;=b", float("nan")], ["{=A1}", 3]])


def test_text_in_a_csv_never_opens_a_formula_and_numbers_stay_numbers():
    lines = b"".join(table_csv_blocks(TABLE)).decode("utf-8-sig").splitlines()

    assert lines == ['"\'=Note","Capacity / Ah"', '"\'=1+1",-2.5', '"\' @x",""', '"a;=b",""', '"{=A1}",3']


def test_a_long_csv_comes_in_blocks():
    blocks = list(table_csv_blocks(Table("t", "T", COLUMNS, [["x", 1.0]] * 20_000)))

    assert len(blocks) > 1
    assert b"".join(blocks).count(b"\n") == 20_001


def test_a_workbook_holds_text_as_text_on_a_sheet_for_each_table():
    content = b"".join(tables_xlsx_blocks([TABLE, TABLE]))

    workbook = fastexcel.read_excel(content)
    assert workbook.sheet_names == ["Cycles   all", "Cycles   all 2"]
    assert pl.DataFrame(workbook.load_sheet(1)).to_dict(as_series=False) == {
        "=Note": ["=1+1", " @x", "a;=b", "{=A1}"],
        "Capacity / Ah": [-2.5, None, None, 3],
    }
    assert b"<f" not in zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml")
