"""The emulators without our drivers, against bytes written out by hand."""

import pytest

from instruments.emulators import Fault
from tests.instruments.emulators.benches import Terminal, eventually
from tests.instruments.emulators.benches import quiet_bench as new_bench

DISCHARGE = ("SYST:LOCK ON", "SINK:CURR 7;SINK:POW 700;VOLT 6;OUTP ON")


def test_the_psb_keeps_the_old_value_when_it_rejects_a_new_one():
    with new_bench() as bench, Terminal(bench.supply) as psb:
        assert psb.ask("VOLT 5", "SYST:ERR?").startswith("-221")
        assert psb.ask("SYST:LOCK ON", "VOLT 5", "VOLT 11", "SYST:ERR?").startswith("-222")
        assert set(psb.ask("VOLT?;VOLT?").split(";")) == {"5.000V", "5.000 V"}


def test_a_running_psb_has_the_status_3072_and_a_negative_current_in_discharge():
    with new_bench() as bench, Terminal(bench.supply) as psb:
        status, current = psb.ask(*DISCHARGE, "STAT:QUES:COND?;MEAS:CURR?").split(";")
        assert (status, float(current.rstrip("A"))) == ("3072", pytest.approx(-7, abs=0.01))


def test_the_psb_watchdog_leaves_the_output_running_unless_told_otherwise():
    with new_bench() as bench, Terminal(bench.supply) as psb:
        bench.supply.idle_close_s = 1.2
        assert psb.ask(*DISCHARGE, "SYST:COMM:MON:TIM 1;SYST:COMM:MON:ACT ON;OUTP?") == "ON"
        assert psb.lines.readline() == b""  # the idle socket is closed
        assert (bench.supply.remote, bench.output_on) == (False, True)


def test_the_itech_takes_each_limit_only_in_its_own_priority():
    with new_bench("itech-it6000c") as bench, Terminal(bench.supply) as itech:
        assert float(itech.ask("SYST:REM", "VOLT 3", "VOLT:LIM 8", "VOLT:LIM?")) == 0
        assert float(itech.ask("FUNC CURR", "VOLT:LIM?")) == 3


def test_a_load_reports_discharge_as_positive():
    with new_bench("siglent-sdl1000x") as bench, Terminal(bench.load) as load:
        assert float(load.ask(":CURR 4", ":INP ON", "MEAS:CURR?")) == pytest.approx(4, abs=0.01)


def test_the_scanner_forgets_its_list_at_each_conf_and_reads_an_open_wire_as_overload():
    with new_bench(scanner=True) as bench, Terminal(bench.scanner) as scanner:
        assert scanner.ask("CONF:VOLT:DC 10,(@119)", "CONF:TEMP TC,K,(@101)", "READ?") == "+2.50000000E+01"
        bench.inject(Fault.OPEN_THERMOCOUPLE)
        assert scanner.ask("ROUT:SCAN (@119,101)", "READ?") == "+9.90000000E+37,+0.00000000E+00"
        assert scanner.ask("SYST:ERR?").startswith("+0,")


def test_the_f4t_sends_the_low_word_first():
    with new_bench(chamber="watlow-f4t") as bench, Terminal(bench.chamber) as f4t:
        f4t.socket.sendall(bytes.fromhex("0007 0000 0006 01 03 0ADE 0002"))
        assert f4t.lines.read(13) == bytes.fromhex("0007 0000 0007 01 03 04 0000 41C8")


def test_the_espec_answers_settings_too():
    with new_bench(chamber="espec") as bench, Terminal(bench.chamber) as espec:
        assert espec.ask("TEMP, S30.0\r") == "OK:TEMP, S30.0"
        assert espec.ask("TEMP, S300.0\r").startswith("NA:")
        assert espec.ask("MON?\r") == "25.0,,STANDBY,0"


def test_the_log_shows_two_hosts_driving_one_rig():
    with new_bench() as bench, Terminal(bench.supply) as first, Terminal(bench.supply) as second:
        first.ask("SYST:LOCK ON;VOLT 1;OUTP?")
        second.ask("VOLT 2;OUTP?")
        first.ask("OUTP?")
        assert bench.overlapping_commands() == []
        first.ask("VOLT 3;OUTP?")
        assert [command.text for command in bench.overlapping_commands()] == ["VOLT 3"]


def test_the_battery_discharges_in_real_time():
    with new_bench() as bench, Terminal(bench.supply) as psb:
        psb.ask(*DISCHARGE, "OUTP?")
        eventually(lambda: bench.sample.battery.soc < 0.6 - 1e-5)


def test_a_fault_that_no_instrument_can_have_is_refused():
    with new_bench() as bench, pytest.raises(ValueError, match="drift"):
        bench.inject(Fault.DRIFT)
