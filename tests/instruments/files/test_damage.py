import gzip
import io
import tempfile

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from instruments.files import limits, read_file
from procedures.errors import InputError
from tests.instruments.files.exports import EXPORTS, PLAIN, assert_is_the_test, read
from tests.instruments.files.test_saved_forms import FORMS


def _short(export):
    lines = export.encode().splitlines(keepends=True)
    return b"".join(lines[:12] + lines[12::12])


TEXTS = [_short(export) for export in EXPORTS.values()]
PACKED = [FORMS[form] for form in ("gzip", "zip", "Parquet", "workbook", "UTF-16 with tabs")]
SCRAPS = [b"", b"\n", b'"', b",", b";", b"\t", b"-", b":", b".", b"\x00", b"\xff", b"\r", b"9999999", b"1e308", b"nan"]


@st.composite
def damaged(draw, originals):
    content = draw(st.sampled_from(originals))
    chance = draw(st.randoms(use_true_random=True))
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(content) + 1)
        elsewhere = content[chance.randrange(len(content) + 1) :][: chance.randint(1, 300)]
        scrap = chance.choice([*SCRAPS, elsewhere, elsewhere, chance.randbytes(3)])
        end = start + chance.choice([0, 1, len(scrap), len(scrap), 40, 300, len(content)])
        content = content[:start] + scrap + content[end:]
    return content


def assert_sound_or_refused(folder, content):
    try:
        file = read(folder, content)
    except InputError as refusal:
        assert 10 < len(str(refusal)) < 3000
        return
    rows = file.recording.rows()
    assert 0 < len(rows) <= file.rows
    assert np.isfinite([rows.time_s, rows.voltage_v, rows.current_a]).all()
    assert np.isfinite([file.charge_ah, file.discharge_ah]).all()
    for channel in rows.columns.keys() & {"time_s", "step_count", "charge_ah", "discharge_ah"}:
        assert (np.diff(rows.get(channel)) >= 0).all()


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(damaged(TEXTS))
def test_a_damaged_export_gives_a_sound_recording_or_a_message(tmp_path_factory, content):
    assert_sound_or_refused(tmp_path_factory.getbasetemp(), content)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(damaged(PACKED) | st.binary(max_size=200))
def test_a_damaged_archive_or_workbook_gives_a_sound_recording_or_a_message(tmp_path_factory, content):
    assert_sound_or_refused(tmp_path_factory.getbasetemp(), content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (PLAIN.splitlines()[0], "No table of readings"),
        (b"NEWARE20240514\x00\x00", "Neware .nda file is damaged"),
        (bytes(range(256)) * 4, "not a text file"),
        (FORMS["gzip"][:-20], "damaged or cut short"),
        (PLAIN.replace(".", ","), "more cells than the 4 headings"),
        (PLAIN.replace(",-2,", ",two,"), "90 of 251 rows have no readable current, the first at line 33"),
        (PLAIN + "9" * 1_000_001, "line has more than 1,000,000 bytes"),
        ("a," * 2001 + "\n" + "1," * 2001, "more than 2,000 columns"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_file(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is not a file"):
        read_file(tmp_path)


@pytest.mark.parametrize(
    ("limit", "content"), [("FILE_BYTES", PLAIN), ("UNPACKED_BYTES", FORMS["gzip"]), ("ROWS", PLAIN)], ids=range(3)
)
def test_a_file_beyond_a_limit_is_refused(tmp_path, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 200)

    with pytest.raises(InputError, match="more than 200 "):
        read(tmp_path, content)


def test_a_file_that_unpacks_without_end_is_refused_early(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MEMORY_BYTES", 2_000_000)

    with pytest.raises(InputError, match="500 times its size"):
        read(tmp_path, gzip.compress(PLAIN.encode() + (b" " * 99_999 + b"\n") * 200))


def test_a_stray_cell_in_a_far_corner_of_a_sheet_is_refused(tmp_path):
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 1)
        sheet.write(60_000, 1000, 1)

    with pytest.raises(InputError, match="more than 50,000,000 cells"):
        read(tmp_path, packed.getvalue())


def test_a_recording_outlives_its_file_and_leaves_nothing_behind(tmp_path, monkeypatch, batches_of):
    batches_of(2000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    file = read(tmp_path, FORMS["workbook"])
    (tmp_path / "export.csv").unlink()

    assert_is_the_test(file)
    assert list(tmp_path.iterdir()) == []
