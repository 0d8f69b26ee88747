import numpy as np
import pytest

from tests.instruments.files.exports import assert_is_the_test, hms, read, table, warned
from tests.instruments.files.test_saved_forms import workbook

RECORDS = table(
    "Record Index,Step,Relative Time(h:min:s.ms),Cur(mA),Voltage(V),Absolute Time",
    lambda r: f"{r.t // 20},{r.step},{hms(r.s)}.000,{r.i * 1000},{r.v},{r.at}",
).splitlines()
AUXILIARY = table(
    "Record ID,Relative Time(h:min:s.ms),Realtime,Auxiliary channel TU1 T(°C),Gap of Temperature",
    lambda r: f"{r.t // 20},{hms(r.s)}.000,{r.at},{20 + r.t / 1000},0",
).splitlines()
CHANNEL = table("Data_Point,Test_Time(s),Current(A),Voltage(V)", lambda r: f"1,{r.t},{r.i},{r.v}").splitlines()


def test_temperatures_on_other_sheets_are_matched_by_their_stamps(tmp_path):
    sheets = {"Detail_1": RECORDS, "DetailTemp_1": AUXILIARY[:100], "DetailTemp_2": [AUXILIARY[0], *AUXILIARY[100:]]}

    file = read(tmp_path, workbook(sheets))

    assert_is_the_test(file)
    assert file.recording.rows().get("probe_1_c") == pytest.approx(np.linspace(20, 25, 251))
    assert warned(file, "temperatures on 'DetailTemp_1', 'DetailTemp_2' were matched")
    assert not read(tmp_path, workbook(sheets), sheet="Detail_1").recording.rows().probes_c


def test_a_slower_sheet_fills_no_gap_and_brings_no_open_sensor(tmp_path):
    lines = ["Test_Time(s),Aux_Temperature_1(C),Ambient (°C)", "0,21,18", "50,22,18", "100,-2500,18", "150,24,19"]

    rows = read(tmp_path, workbook({"Channel": CHANNEL, "Aux": lines})).recording.rows()

    np.testing.assert_equal(rows.get("probe_1_c")[:10], [21, 21, 22, 22, np.nan, np.nan, np.nan, 24, 24, np.nan])
    np.testing.assert_equal(rows.get("ambient_c")[[0, 8, 9]], [18, 19, np.nan])


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (["Time (s),T1 (°C)", "9000,21", "9010,22"], "none was taken at the time of a reading"),
        (["Time (s),T1 (°C)", "0,21", "20,22", "0,23"], "no steadily rising time"),
        (["Number,T1 (°C)", "1,21", "2,22"], "no steadily rising time"),
    ],
)
def test_temperatures_that_cannot_be_placed_are_left_out_with_a_warning(tmp_path, lines, reason):
    file = read(tmp_path, workbook({"Channel": CHANNEL, "Aux": lines}))

    assert not file.recording.rows().probes_c
    assert warned(file, reason)
