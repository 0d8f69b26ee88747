"""Our reading of frames, against cantools and against frames worked out by hand."""

import math
import random
import struct

import can
import cantools
import pytest

from instruments.drivers.can_bms import CanSettings
from instruments.drivers.can_signals import Signal, by_channel
from instruments.drivers.dbc import decode_text, read_dbc
from instruments.emulators import Fault
from procedures.errors import InputError
from tests.instruments.emulators.benches import eventually, quiet_bench

HEAD = 'VERSION ""\n\nBS_:\n\nBU_: Pack\n\n'
# Laid out as foxBMS lays out its cell voltages: big-endian, in pages, with an "invalid flag" that is 1 when valid.
PAGED = (
    HEAD
    + """BO_ 592 Cells: 8 Pack
 SG_ Mux M : 7|8@0+ (1,0) [0|53] "" Pack
 SG_ Cell_000 m0 : 11|13@0+ (1,0) [0|8191] "mV" Pack
 SG_ Cell_004 m1 : 11|13@0+ (1,0) [0|8191] "mV" Pack
 SG_ Cell_007 m1 : 52|13@0+ (1,0) [0|8191] "mV" Pack
 SG_ Cell_004_invalidFlag m1 : 12|1@0+ (1,0) [0|1] "" Pack

BO_ 593 Other: 8 Pack
 SG_ Heat : 0|8@1- (1,0) [-40|100] "°C" Pack
 SG_ Level : 8|8@1+ (0.5,0) [0|0] "%" Pack
 SG_ Power : 32|32@1- (1,0) [0|0] "kW" Pack

BO_ 594 Identity: 16 Pack
 SG_ Serial : 0|128@1+ (1,0) [0|0] "" Pack

BA_DEF_ BO_ "GenMsgCycleTime" INT 0 10000;
BA_ "GenMsgCycleTime" BO_ 592 1000;
VAL_ 592 Cell_004_invalidFlag 0 "Invalid" 1 "Valid" ;
VAL_ 593 Level 255 "SNA" ;
SIG_VALTYPE_ 593 Power : 1;
"""
)


def signal(name="A", **fields):
    return Signal.parse({"name": name, "message": "M", "frame_id": 1, "start": 0, "length": 8} | fields)


def offered(key):
    return read_dbc(PAGED)[key].signal


def test_any_layout_is_read_as_cantools_reads_it():
    draw = random.Random(1)
    for _ in range(200):
        length, big, size = draw.randint(1, 40), draw.random() < 0.5, draw.choice([5, 8, 64])
        first = draw.randint(0, 8 * size - length)
        place = f"{first ^ 7 if big else first}|{length}@{int(not big)}{draw.choice('+-')}"
        text = f'{HEAD}BO_ 1 M: {size} Pack\n SG_ S : {place} (0.25,-40) [0|0] "" Pack\n'
        data = draw.randbytes(size)
        theirs = cantools.database.load_string(text).decode_message(1, data)["S"]
        assert read_dbc(text)["M.S"].signal.value(data) == theirs, place


def test_a_page_gives_only_its_own_cells_and_the_flag_is_read_by_its_table():
    frame = bytes.fromhex("01f73cb9e9cf6e7c")
    first, fifth, eighth = (offered(f"Cells.Cell_00{number}") for number in (0, 4, 7))
    assert (first.is_in(frame), fifth.is_in(frame)) == (False, True)
    assert (fifth.value(frame), eighth.value(frame)) == (3.705, 3.708)
    assert math.isnan(fifth.value(bytes.fromhex("01e73cb9e9cf6e7c")))
    assert fifth.max_age_s == 6  # three rounds of two pages, one a second


def test_a_value_out_of_range_not_available_or_cut_short_is_invalid():
    heat, level, power = (offered(f"Other.{name}") for name in ("Heat", "Level", "Power"))
    assert (heat.value(b"\xf6"), level.value(b"\0\xc8"), power.value(bytes(4) + struct.pack("<f", -1.5))) == (
        -10,
        100,
        -1500,
    )
    invalid = heat.value(b"\x7f"), level.value(b"\0\xff"), level.value(b"\0"), power.value(b"\xff" * 8)
    assert all(map(math.isnan, invalid))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_the_file_may_be_saved_in_any_usual_way(encoding, ending):
    offers = read_dbc(decode_text(PAGED.replace("\n", ending).encode(encoding)))
    assert list(by_channel([offers["Other.Heat"].signal])) == ["bms_heat_c"]


@pytest.mark.parametrize("content", [b"", b"%PDF-1.7\xff\x00", HEAD.encode(), PAGED[:70].encode()])
def test_a_file_that_is_no_dbc_or_is_cut_short_is_refused(content):
    with pytest.raises(InputError, match="DBC file"):
        read_dbc(decode_text(content))


def test_no_signal_can_take_the_name_of_a_calibrated_channel_or_of_another():
    signals = [signal("Cell_1", unit="V"), signal("Stop"), signal("Voltage", unit="V"), signal("Relay_A")]
    signals += [signal("BMS_MaxSOC", unit="%"), signal("MaxSoc", unit="%"), signal("U", use="voltage")]
    assert list(by_channel(signals)) == [
        *("bms_cell_1_v", "bms_m_stop", "bms_m_voltage_v", "bms_relay_a_value"),
        *("bms_max_soc_pct", "bms_m_max_soc_pct", "bms_voltage_v"),
    ]


def test_a_state_is_a_stop_only_at_its_values_and_a_limit_has_no_sign():
    state = signal(use="stop", raised_at=[4, 10])
    assert [state.is_raised(bytes([raw])) for raw in (0, 4, 7, 10)] == [False, True, False, True]
    assert signal(use="charge-limit", signed=True).value(b"\xec") == 20


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"use": "charge-limit", "unit": "kW"}, "is in kW"),
        ({"use": "stop", "required": False}, "always trips"),
        ({"use": "stop", "length": 1, "raised_at": [2]}, "never 2"),
    ],
)
def test_a_signal_that_could_not_do_its_job_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        signal(**fields)


@pytest.mark.parametrize(
    "settings",
    [
        {"channel": "can0 > < send 1 0"},
        {"keep_alive_id": "800"},
        {"keep_alive_id": "0x"},
        {"keep_alive_id": "210", "keep_alive_data": "1 2"},
        {"keep_alive_data": "01"},
        {"signals": [signal("A", use="voltage"), signal("B", use="voltage")]},
    ],
)
def test_faulty_settings_are_refused(settings):
    with pytest.raises(InputError):
        CanSettings.parse(settings)


def test_python_can_and_cantools_alone_read_the_emulated_pack_and_close_its_contactors():
    def heard():
        while frame := bus.recv(0.02):
            values.update(database.decode_message(frame.arbitration_id, frame.data, decode_choices=False))
        return values

    with quiet_bench(pack=True) as bench:
        database, values = cantools.database.load_string(bench.pack.dbc()), {}
        with can.Bus(interface="socketcand", host="127.0.0.1", port=bench.pack.port, channel="can0") as bus:
            eventually(lambda: "CellVoltage2" in heard())
            assert values["PackVoltage"] == pytest.approx(bench.sample.voltage_v * 1.002, abs=0.002)
            assert values["CellVoltage2"] == pytest.approx(bench.sample.voltage_v * 500, abs=2)
            assert [values[key] for key in ("PackCurrent", "ChargeLimit", "Temperature")] == [-0.05, 70, 25]
            assert (values["StopRequest"], values["ContactorsClosed"]) == (0, 0)
            data = database.encode_message("KeepAlive", {"Mode": "Discharge"})
            bus.send_periodic(can.Message(arbitration_id=0x300, is_extended_id=False, data=data), 0.1)
            bench.inject(Fault.BMS_STOP)
            eventually(lambda: (heard()["StopRequest"], values["ContactorsClosed"], values["Fault"]) == (1, 1, 0))
