"""Neware files are written here, byte by byte. An Access database is not, so its tables stand in for one."""

import struct
import zipfile
import zlib
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest

from instruments.files import ReadOptions, read_file
from procedures.errors import InputError

BEGAN = datetime(2024, 3, 4, 8)


def nda():
    """Version 29: an hour of charge at 2 A, then an hour of discharge at 1.5 A. A count of current is 0.1 mA."""
    records = []
    for step, (kind, current_ma) in enumerate([(1, 2000), (2, -1500)], 1):
        for second in range(0, 3601, 60):
            counted = abs(current_ma) * 10 * second
            counters = (counted, 0) if current_ma > 0 else (0, counted)
            voltage = 37_000 + (second if current_ma > 0 else -second)
            stamp = (BEGAN + timedelta(seconds=3600 * (step - 1) + second)).timetuple()[:6]
            values = (len(records) + 1, 0, step, kind, step, second * 1000, voltage, current_ma * 10, *counters, 0, 0)
            records.append(struct.pack("<BxIIHBBQii8xqqqqHBBBBBxi4x", 0x55, *values, *stamp, 6000))
    head = bytearray(b"NEWARE20240304\x1d".ljust(1024, b"\x00"))
    struct.pack_into("<II", head, 64, len(head), 86 * len(records))
    return bytes(head) + b"".join(records)


def test_an_nda_is_read_by_its_content_with_local_stamps(tmp_path):
    (path := tmp_path / "no suffix").write_bytes(nda())
    before = zlib.decompressobj
    file = read_file(path)
    assert (file.format, file.rows, file.duration_s, file.started_at) == ("neware", 122, 7200, BEGAN)
    assert (file.charge_ah, file.discharge_ah, file.voltage_max_v) == pytest.approx((2, 1.5, 4.06))
    assert zlib.decompressobj is before


@pytest.mark.parametrize("kept", [20, 500, 1024 + 86 * 60, -1])
def test_a_cut_nda_is_refused_even_between_two_records(tmp_path, kept):
    (path := tmp_path / "cut.nda").write_bytes(nda()[:kept])
    with pytest.raises(InputError, match="cut short"):
        read_file(path)


def test_a_damaged_ndax_and_a_damaged_res_are_refused_by_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.ndax", "w") as archive:
        archive.writestr("data.ndc", b"\x01\x00\x63" + bytes(100))
    (tmp_path / "a.res").write_bytes(b"\x00\x01\x00\x00Standard Jet DB" + bytes(5000))
    for name, kind in (("a.ndax", "Neware .ndax"), ("a.res", "Arbin .res")):
        with pytest.raises(InputError, match=f"This {kind} file is damaged"):
            read_file(tmp_path / name)


def test_a_text_that_begins_with_the_makers_name_is_still_text(tmp_path):
    (path := tmp_path / "a.csv").write_text("NEWARE export\nTime / s,Voltage / V,Current / A\n0,3.7,1\n1,3.8,1\n")
    assert read_file(path).rows == 2


@pytest.fixture
def res(tmp_path, monkeypatch):
    def make(test_ids=(1,), missing=0):
        rows = [(test, point) for test in test_ids for point in (3, 1, 2, 5, 4)]
        hours = [(point - 1) / 4 for _, point in rows]
        keys = {"Test_ID": [test for test, _ in rows], "Data_Point": [point for _, point in rows]}
        tables = {
            "Global_Table": {"Test_ID": list(test_ids), "Item_ID": [f"CELL-{test}" for test in test_ids]},
            "Channel_Normal_Table": {
                **keys,
                "Test_Time": [3600 * h for h in hours],
                "DateTime": [45_355 + h / 24 for h in hours],
                "Current": [-2.0 * test for test, _ in rows],
                "Voltage": [4 - h for h in hours],
            },
            "Auxiliary_Table": {
                **keys,
                "Auxiliary_Index": [0] * len(rows),
                "Data_Type": [1] * len(rows),
                "X": [25 + 4 * h for h in hours],
            },
            "Aux_Global_Data_Table": {"Data_Type": "", "Auxiliary_Index": "", "Unit": ""},
        }

        def get_table(name):
            promised = len(tables[name].get("Test_ID", ())) + missing * (name == "Channel_Normal_Table")
            return SimpleNamespace(parse=lambda: tables[name], table_header=SimpleNamespace(number_of_rows=promised))

        monkeypatch.setattr(
            "access_parser.AccessParser",
            lambda path: SimpleNamespace(catalog=tables, page_size=19, get_table=get_table),
        )
        (path := tmp_path / "a.res").write_bytes(b"\x00\x01\x00\x00Standard Jet DB")
        return path

    return make


def test_a_res_is_sorted_and_gets_its_probes(res):
    file = read_file(res())
    assert (file.format, file.discharge_ah, file.started_at) == ("arbin", pytest.approx(2), datetime(2024, 3, 4))
    assert file.recording.rows().probes_c[0].tolist() == [25, 26, 27, 28, 29]


def test_one_of_several_tests_in_a_res_is_chosen_and_missing_rows_are_noticed(res):
    with pytest.raises(InputError, match="Set sheet to one of 1, 2"):
        read_file(res((1, 2)))
    second = read_file(res((1, 2)), ReadOptions(sheet="2"))
    assert (second.discharge_ah, second.about) == (pytest.approx(4), "Item_ID: CELL-2")
    with pytest.raises(InputError, match="5 of 8 rows"):
        read_file(res(missing=3))
