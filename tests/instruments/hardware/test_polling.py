import math
import threading
from contextlib import closing

import pytest

from instruments.emulators import Fault
from instruments.hardware import build_rig
from instruments.rig import RigError
from tests.instruments.emulators.benches import Terminal, armed, eventually, new_bench

ROOM = pytest.approx(25, abs=0.05)


def test_the_scanner_gives_temperatures_cells_and_the_stop_signal():
    with armed(scanner=True) as (bench, rig):
        reading = rig.read()
        assert (reading.ambient_c, reading.probes_c, reading.bms_stop) == (ROOM, (ROOM,), False)
        assert reading.cells_v == pytest.approx([reading.voltage_v / 2] * 2, abs=0.002)
        bench.sample.bms_signal = True
        eventually(lambda: rig.read().bms_stop)
        bench.inject(Fault.OPEN_THERMOCOUPLE)
        eventually(lambda: math.isnan(rig.read().probes_c[0]))
        assert rig.read().ambient_c == ROOM and not bench.scanner.unknown_commands


def test_a_silent_scanner_holds_up_no_reading_and_its_values_go_stale():
    with armed(scanner=True) as (bench, rig):
        bench.scanner.inject(Fault.SILENT)
        assert rig.read().probes_c == (ROOM,)
        eventually(lambda: math.isnan(rig.read().probes_c[0]))
        reading = rig.read()
        assert all(map(math.isnan, (reading.ambient_c, *reading.cells_v))) and reading.bms_stop is None
        bench.clear()
        eventually(lambda: rig.read().probes_c == (ROOM,))


def test_a_scan_list_changed_by_someone_else_is_put_back_and_never_misread():
    with armed(scanner=True) as (bench, rig), Terminal(bench.scanner) as other:
        other.ask("ROUT:SCAN (@102,103,104,105,106)", "*OPC?")

        def put_back():
            assert rig.read().probes_c == (ROOM,)
            return [command.text for command in bench.scanner.log].count("FORM:READ:CHAN ON") == 2

        eventually(put_back)


def test_two_rigs_share_one_scanner_connection():
    with new_bench(scanner=True) as first, new_bench() as second:
        unmapped = {"ambient_channel": None, "bms_channel": None, "cell_channels": "", "probe_channels": ""}

        def rig_with(bench, **channels):
            return closing(build_rig([bench.supply.setup(), first.scanner.setup(**unmapped | channels)]))

        with rig_with(second, cell_channels="202,201") as staying:
            with rig_with(first, probe_channels="101") as leaving:
                leaving.connect()
                staying.connect()
                assert leaving.read().probes_c == (ROOM,)
            with rig_with(first, probe_channels="201") as clashing, pytest.raises(RigError, match="channel 201"):
                clashing.connect()
            eventually(lambda: "ROUT:SCAN (@201,202)" in [command.text for command in first.scanner.log])
            assert staying.read().cells_v == pytest.approx([first.sample.voltage_v / 2] * 2, abs=0.002)
        assert len({command.connection for command in first.scanner.log}) == 1
        eventually(lambda: not first.scanner.connections)
        eventually(lambda: not [thread for thread in threading.enumerate() if thread.name.startswith("poll keysight")])


def test_closing_one_rig_leaves_a_shared_chamber_running():
    with armed(chamber="watlow-f4t", chamber_rate_k_per_s=1000) as (bench, leaving):
        with armed(chamber=bench.chamber) as (_, staying):
            leaving.set_chamber(-18.5)
            staying.set_chamber(-18.5)
            leaving.close()
            eventually(lambda: staying.read().ambient_c == -18.5)
        assert bench.chamber.running
        written = [c.text for c in bench.chamber.log if not c.is_query]
        assert written == ["write 2782 0000 C194", "write 2730 000A", "write 16594 003F"]  # its loop was left off


def test_an_f4t_in_fahrenheit_is_converted():
    with armed(chamber="watlow-f4t") as (bench, rig):
        bench.chamber.fahrenheit = True
        rig.set_chamber(40)
        assert "write 2782 0000 42D0" in [command.text for command in bench.chamber.log]  # 104.0
        assert rig.read().ambient_c == pytest.approx(25, abs=0.5)


def test_the_wrong_word_order_is_noticed_and_the_right_one_works():
    with new_bench(chamber="watlow-f4t") as bench:
        bench.chamber.low_word_first = False
        with closing(build_rig(bench.setups())) as rig, pytest.raises(RigError, match="word order"):
            rig.connect()
        with closing(build_rig([bench.supply.setup(), bench.chamber.setup(word_order="high-first")])) as rig:
            rig.connect()
            assert rig.read().ambient_c == 25


def test_an_f4t_that_cannot_follow_says_why():
    with armed(chamber="watlow-f4t") as (bench, rig):
        with pytest.raises(RigError, match="covers -40 to 100 °C"):
            rig.set_chamber(101)
        bench.chamber.inject(Fault.REFUSES)
        with pytest.raises(RigError, match="hold 40 °C, but is set to 85.0 °C"):
            rig.set_chamber(40)
        bench.chamber.profile_running = True
        with pytest.raises(RigError, match="running a profile"):
            rig.set_chamber(40)
        bench.chamber.inject(Fault.UNREACHABLE)
        with pytest.raises(RigError, match="does not answer"):
            rig.set_chamber(40)


def test_an_espec_with_an_alarm_is_not_started():
    with armed(chamber="espec") as (bench, rig):
        bench.chamber.alarms = 1
        with pytest.raises(RigError, match="has an alarm"):
            rig.set_chamber(40)
        assert not bench.chamber.running


def test_a_channel_that_the_scanner_lacks_is_refused_and_spares_the_other_rig():
    with armed(scanner=True) as (bench, rig), new_bench() as other:
        setups = [other.supply.setup(), bench.scanner.setup(probe_channels="121")]
        with closing(build_rig(setups)) as mistaken:
            with pytest.raises(RigError, match="refused its channel set-up"):
                mistaken.connect()
            bench.sample.bms_signal = True
            eventually(lambda: rig.read().bms_stop)


def test_a_drifting_chamber_shows_in_the_readings_and_a_dropped_connection_does_not():
    with armed(scanner=True, chamber="watlow-f4t", chamber_rate_k_per_s=50) as (bench, rig):
        bench.chamber.inject(Fault.DROPPED)
        rig.set_chamber(20)
        bench.inject(Fault.DRIFT)
        eventually(lambda: rig.read().ambient_c > 30)
