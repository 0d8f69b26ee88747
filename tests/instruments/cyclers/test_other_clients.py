"""Clients that others wrote, against real cyclers, read our emulators. So emulator and link share no mistake.

The example schedule rests for 60 s and then charges a 6 Ah cell at 2 A.
"""

import socket
import time

import pytest
from aurora_neware.neware import NewareAPI
from pyctiarbin import ChannelInterface as ArbinChannel
from pymacnet import ChannelInterface as MaccorChannel

from instruments.cyclers import State
from instruments.emulators.base import HOST
from tests.instruments.cyclers.support import Clock, emulated


def test_pycti_starts_reads_and_stops_an_arbin_channel(monkeypatch, tmp_path):
    monkeypatch.setenv("ARBIN_CTI_USERNAME", "lab")
    monkeypatch.setenv("ARBIN_CTI_PASSWORD", "secret")
    with emulated("arbin", clock := Clock(), username="lab", password="secret") as cycler:
        config = {"ip_address": HOST, "port": cycler.port, "channel": 3, "test_name": "T1", "schedule_name": "Cap.sdx"}
        client = ArbinChannel(config, str(tmp_path / "none.env"))
        assert client.get_num_channels() == 8
        assert client.start_test()
        clock.skip(960)
        status = client.read_channel_status()
        assert (status["status"], status["testname"], status["schedule"]) == ("Charge", "T1", "Cap.sdx")
        assert (status["test_time_s"], status["step_time_s"]) == pytest.approx((960, 900))
        assert (status["current_a"], status["charge_capacity_ah"]) == pytest.approx((2, 0.5))
        assert status["voltage_v"] == pytest.approx(cycler.channel(2).battery.voltage_v)
        assert client.set_meta_variable(1, 2.0)
        assert client.stop_test()
        assert cycler.channel(2).state is State.FREE


def maccor_client(cycler, channel):
    limits = {"v_max_safety_limit_v": 4.3, "v_min_safety_limit_v": 2.7, "i_max_safety_limit_a": 5}
    limits |= {"i_min_safety_limit_a": 5, "power_safety_limit_chg_w": 25, "power_safety_limit_dsg_w": 25}
    test = {"test_name": "T1", "test_procedure": "Cap", "v_max_v": 4.2, "v_min_v": 2.8, "c_rate_ah": 1}
    logging = {"data_record_time_s": 1, "data_record_voltage_delta_vbys": 0, "data_record_current_delta_abys": 0}
    place = {"server_ip": HOST, "json_msg_port": cycler.port, "bin_msg_port": cycler.port + 1}
    return MaccorChannel({"channel": channel, "msg_buffer_size_bytes": 4096, **limits, **test, **logging, **place})


def test_pymacnet_starts_and_reads_a_maccor_procedure():
    with emulated("maccor", clock := Clock()) as cycler:
        client = maccor_client(cycler, 3)
        assert client.start_test_with_procedure()
        clock.skip(960)
        status = client.read_channel_status()
        assert (status["Stat"], status["RF1"], status["TestTime"], status["StepTime"]) == (2, 1, 960, 900)
        assert (status["Current"], status["Capacity"]) == pytest.approx((2, 0.5))
        assert [each["Stat"] for each in client.read_all_channel_statuses()] == [0, 0, 2, 0, 0, 0, 0, 0]
        assert client.read_aux()[1] == pytest.approx(25, abs=2)


def test_pymacnet_drives_a_maccor_channel_and_its_rest_goes_two_channels_too_high():
    with emulated("maccor") as cycler:
        low, high = maccor_client(cycler, 1), maccor_client(cycler, 3)
        for client in (low, high):
            assert client.start_test_with_direct_control()
            time.sleep(0.15)
            assert client.set_direct_mode_output(-1.5)
        time.sleep(0.15)
        assert low.set_direct_mode_output(0)  # the client's known fault
        assert [cycler.channel(index).battery.current_a for index in (0, 2)] == pytest.approx([-1.5, 0])


def test_aurora_starts_reads_downloads_and_stops_a_neware_channel(tmp_path):
    (steps := tmp_path / "capacity.xml").write_text("<root/>")
    with emulated("neware", clock := Clock(), channels=10) as cycler:
        client = NewareAPI(HOST, cycler.port)
        client.neware_socket = socket.socket()
        client.neware_socket.settimeout(10)  # it has no time-out of its own
        with client:
            assert list(client.channel_map)[-3:] == ["21-1-8", "21-2-1", "21-2-2"]
            assert client.start("21-2-1", "Cell 7", steps)[0]["start"] == "ok"
            clock.skip(960)
            status = client.inquire("21-2-1")["21-2-1"]
            assert (status["workstatus"], status["step_type"], status["barcode"]) == ("working", "cc", "Cell 7")
            assert [status[key] for key in ("current", "capacity", "totaltime", "relativetime")] == [2, 0.5, 960, 900]
            rows = client.download("21-2-1", 0)
            assert rows["seqid"] == list(range(1, 7 + 91 + 1))  # every 10 s, and the start of each step
            assert (rows["testtime"][-1], rows["cap"][-1]) == (900_000, 0.5)
            assert client.get_testid("21-2-1")["21-2-1"]["test_id"] == 1
            assert client.stop("21-2-1")[0]["stop"] == "ok"
            assert client.getchlstatus("21-2-1")["21-2-1"]["status"] == "stop"
