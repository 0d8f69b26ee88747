import pytest

from instruments.drivers import BUILT_IN, all_drivers, get_driver
from instruments.drivers.settings import LineSettings, ScannerSettings, Settings, channel_numbers
from instruments.emulators import CHAMBERS, POWER
from instruments.emulators.cyclers import CYCLERS
from procedures.errors import InputError


@pytest.mark.parametrize("driver", BUILT_IN)
def test_every_setting_has_a_name_and_the_address_has_no_default(driver):
    model = driver.settings_model
    assert all(model.about(key).name for key in model.model_fields)
    assert model.model_fields["address"].is_required() or driver.id == "can-bms"  # a local adapter has none


def test_every_driver_has_an_emulator():
    emulated = {stage.driver for stages in POWER.values() for stage in stages} | {
        *CHAMBERS,
        "keysight-34970a",
        "can-bms",
    }
    assert emulated | {CYCLERS["maccor"].driver} == {driver.id for driver in BUILT_IN}


def test_only_the_psb_claims_a_watchdog():
    assert [driver.id for driver in BUILT_IN if driver.watchdog] == ["ea-psb"]


def test_a_plug_in_is_found_and_a_broken_one_is_left_out(tmp_path, monkeypatch, caplog):
    (tmp_path / "acme_oven.py").write_text(
        "from instruments.drivers.espec import Espec\n"
        "class Oven(Espec): id = 'acme-oven'\n"
        "class Impostor(Espec): id = 'ea-psb'\n"
    )
    (info := tmp_path / "acme-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[labsys.drivers]\na = acme_oven:Missing\nb = acme_oven:Impostor\nc = acme_oven:Oven\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    drivers = all_drivers.__wrapped__()
    assert (drivers["acme-oven"].__name__, drivers["ea-psb"].__name__) == ("Oven", "EaPsb")
    assert "acme_oven:Missing" in caplog.text and "acme_oven:Impostor" in caplog.text


def test_an_unknown_driver_is_named():
    with pytest.raises(InputError, match="no driver 'psb'.*ea-psb"):
        get_driver("psb")


@pytest.mark.parametrize("address", ["", "0", "10.0.0", "bench:5025", "a b", "http://bench", "bench\nOUTP ON", "a..b"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="address"):
        LineSettings.parse({"address": address})


@pytest.mark.parametrize(
    "address", ["USB0::0x1AB1::0x0E11::DL3A1::INSTR", "GPIB0::9::INSTR", "ASRL/dev/ttyUSB0::INSTR"]
)
def test_a_visa_resource_is_an_address_only_for_instruments_that_speak_text(address):
    assert LineSettings.parse({"address": address}).address == address
    with pytest.raises(InputError, match="address"):
        Settings.parse({"address": address})


def test_channels_keep_the_order_in_which_they_were_typed():
    assert channel_numbers("205, 101:103 110-111") == (205, 101, 102, 103, 110, 111)


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ({"probe_channels": "101);*RST"}, "must list channels"),
        ({"probe_channels": "120:201"}, "within one slot"),
        ({"probe_channels": "104:101"}, "must list channels"),
        ({"probe_channels": "101", "ambient_channel": 101}, "101 is used twice"),
        ({"bms_channel": 7}, "slot digit"),
        ({}, "at least one channel"),
    ],
)
def test_a_faulty_channel_map_is_refused(channels, message):
    with pytest.raises(InputError, match=message):
        ScannerSettings.parse({"address": "127.0.0.1", **channels})
