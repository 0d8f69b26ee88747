"""The real executor with a pack on CAN, over sockets and in real time."""

import time
from contextlib import closing
from itertools import pairwise
from statistics import median
from types import SimpleNamespace

import numpy as np
import pytest

from instruments.drivers import can_bms
from instruments.emulators import Fault
from instruments.executor import Command, End, Level, execute, watch_tripped
from instruments.hardware import build_rig, test_connection
from instruments.rig import RigError
from instruments.simulator.host import MemoryHost
from procedures.errors import InputError
from procedures.recording import Label
from procedures.steps import OPEN_CIRCUIT, EndedBy, Hold, Until
from tests.instruments.emulators.benches import LIMITS, current, eventually, new_bench, side_by_side

CHARGE, DISCHARGE = 5, -5  # the fault bms-limit allows 1 A
LOST = {
    Fault.BMS_STALE: "StopRequest has not arrived for more than 3 s",
    Fault.BMS_INVALID: "ChargeLimit is invalid",
    Fault.BMS_FAULT: "reports a fault: Fault",
    Fault.BMS_LIMIT: "at 1 A, and the step needs 5 A",
}
CASES = [(amperes, fault) for amperes in (CHARGE, DISCHARGE) for fault in (*LOST, Fault.BMS_STOP, Fault.SILENT)]
CASES += [(DISCHARGE, Fault.BMS_STOP, "waits"), (DISCHARGE, Fault.BMS_FAULT, "waits"), (CHARGE, Fault.DROPPED)]
CASES += [(amperes, Fault.BMS_LIMIT, "reduce") for amperes in (CHARGE, DISCHARGE)]
CASES += [(0, Fault.BMS_STALE, "then on"), (0, Fault.BMS_FAULT), (CHARGE, Fault.BMS_LIMIT, "from the start")]
CASES += [(CHARGE, Fault.BMS_STALE, "from the start"), (CHARGE, Fault.RUBBISH), (CHARGE, Fault.UNREACHABLE)]
CASES += [(DISCHARGE, Fault.SILENT, "waits"), (CHARGE, Fault.BMS_STOP, "after a discharge")]
each_direction = pytest.mark.parametrize("amperes", [CHARGE, DISCHARGE])


def run(amperes, fault, variant=""):
    def plan():
        step = {"text": "A step.", "label": Label("test"), "until": Until(bms_stop=variant == "waits")}
        setpoint = current(amperes) if amperes else OPEN_CIRCUIT
        if variant == "after a discharge":
            yield Hold(setpoint=current(DISCHARGE), duration_s=1, **step)
        outcomes.append((yield Hold(setpoint=setpoint, duration_s=9, **step)))
        if variant == "then on":
            yield Hold(setpoint=current(DISCHARGE), duration_s=9, **step)

    def command():
        if not injected and len(host.recording()) > (variant == "after a discharge"):
            injected.append(bench.pack.inject(fault))

    outcomes, injected, host = [], [], MemoryHost()
    host.command = command
    with new_bench(pack=True) as bench:
        setups = [bench.load.setup(), bench.pack.setup(over_limit="reduce" if variant == "reduce" else "trip")]
        if (fault, variant) == (Fault.SILENT, "waits"):  # the contactors open long before a signal is stale
            setups[1].settings["signals"] = [each | {"max_age_s": 20} for each in setups[1].settings["signals"]]
        if variant == "from the start":
            bench.pack.inject(fault)
        with closing(build_rig(setups)) as rig:
            rig.connect()
            ending = execute(plan(), rig, LIMITS, host)
            ended_s, on_at_end = time.monotonic(), bench.output_on
            time.sleep(1.2)
        return SimpleNamespace(**locals())


@pytest.fixture(scope="module")
def runs():
    return side_by_side(run, CASES)


def tripped(done):
    assert (done.ending.end, done.ending.output_off, done.on_at_end) == (End.TRIPPED, True, False), done.ending
    return done.ending.reason


def test_a_stop_request_ends_a_discharge_that_waits_for_it(runs):
    done = runs[DISCHARGE, Fault.BMS_STOP, "waits"].result()
    assert (done.ending.end, done.outcomes[0].ended_by, done.on_at_end) == (End.FINISHED, EndedBy.BMS, False)
    stops = done.host.recording().rows().columns["bms_stop"]
    assert (stops[0], stops[-1]) == (0, 1) and done.outcomes[0].duration_s < 6


def test_a_stop_request_trips_a_charge_and_any_other_discharge(runs):
    assert tripped(runs[CHARGE, Fault.BMS_STOP].result()).endswith("demands a stop of the charge.")
    assert tripped(runs[DISCHARGE, Fault.BMS_STOP].result()).endswith("demands a stop.")


def test_a_stop_request_trips_a_charge_that_follows_a_discharge_at_once(runs):
    assert tripped(runs[CHARGE, Fault.BMS_STOP, "after a discharge"].result()).endswith("a stop of the charge.")


def test_contactors_that_open_because_the_bus_failed_are_not_taken_for_an_empty_battery(runs):
    assert "No current flows" in tripped(runs[DISCHARGE, Fault.SILENT, "waits"].result())


@pytest.mark.parametrize("case", [(DISCHARGE, Fault.BMS_FAULT, "waits"), (0, Fault.BMS_FAULT)])
def test_a_fault_is_never_taken_for_an_empty_battery_and_trips_at_rest_too(runs, case):
    assert "reports a fault" in tripped(runs[case].result())


@each_direction
@pytest.mark.parametrize("fault", LOST)
def test_a_fault_a_limit_or_a_lost_signal_trips(runs, amperes, fault):
    assert LOST[fault] in tripped(runs[amperes, fault].result())


@pytest.mark.parametrize(
    "case", [(CHARGE, Fault.SILENT), (DISCHARGE, Fault.SILENT), (CHARGE, Fault.RUBBISH), (CHARGE, Fault.UNREACHABLE)]
)
def test_a_bus_that_fails_trips(runs, case):
    assert "has not arrived" in tripped(runs[case].result())


@pytest.mark.parametrize("fault", [Fault.BMS_LIMIT, Fault.BMS_STALE])
def test_what_is_wrong_from_the_start_never_gets_the_output(runs, fault):
    done = runs[CHARGE, fault, "from the start"].result()
    assert tripped(done).startswith("The battery management system")
    assert "OUTP ON" not in [command.text for command in done.bench.log]
    assert "OUTP ON" in [command.text for command in runs[CHARGE, fault].result().bench.log]


def test_a_signal_lost_at_rest_warns_and_trips_only_before_the_next_load(runs):
    done = runs[0, Fault.BMS_STALE, "then on"].result()
    assert done.outcomes[0].ended_by is EndedBy.TIME and "stale or invalid" in tripped(done)
    assert [event.level for event in done.host.events if event.kind == "monitor"] == [Level.WARNING]
    assert np.isnan(done.host.recording().rows().columns["bms_temperature_c"][-1])


@each_direction
def test_the_current_can_be_reduced_to_the_limit_instead(runs, amperes):
    done = runs[amperes, Fault.BMS_LIMIT, "reduce"].result()
    current_a = done.host.recording().rows().current_a
    assert done.ending.end is End.FINISHED, done.ending
    assert (current_a[0], current_a[-1]) == pytest.approx((amperes, amperes / 5), abs=0.02)
    [warning] = [event.text for event in done.host.events if event.kind == "monitor"]
    assert "current to 1 A" in warning


def test_a_dropped_connection_does_no_harm_and_the_values_are_kept_apart(runs):
    done = runs[CHARGE, Fault.DROPPED].result()
    assert done.ending.end is End.FINISHED, done.ending
    last = {name: column[-1] for name, column in done.host.recording().rows().columns.items()}
    assert last["bms_current_a"] == pytest.approx(5.05, abs=0.01)  # sent as -5.05
    assert last["bms_voltage_v"] == pytest.approx(last["voltage_v"] * 1.002, abs=0.003)
    assert last["bms_cell_voltage_2_v"] == pytest.approx(last["voltage_v"] / 2, abs=0.003)  # sent in millivolts
    assert not [name for name in last if name.startswith(("cell_", "probe_"))]


@each_direction
def test_the_keep_alive_has_its_period_tells_the_direction_and_ends_with_the_run(runs, amperes):
    done = runs[amperes, Fault.BMS_STALE].result()
    times_s, data = zip(*done.bench.pack.keep_alives, strict=True)
    assert median(b - a for a, b in pairwise(times_s)) == pytest.approx(0.1, abs=0.03)
    assert (data[0], data[-1]) == (b"\x01", b"\x02" if amperes > 0 else b"\x01")
    assert times_s[-1] < done.ended_s + 0.7 and not done.bench.sample.contactors_closed


def test_the_keep_alive_ends_when_the_rig_is_no_longer_read(monkeypatch):
    monkeypatch.setattr(can_bms, "UNATTENDED_S", 1.0)
    with new_bench(pack=True) as bench, closing(build_rig(bench.setups())) as rig:
        rig.connect()
        rig.arm(LIMITS)
        assert bench.pack.keep_alives
        eventually(lambda: bench.pack.keep_alives[-1][0] < time.monotonic() - 1)
        assert rig.read().monitor.lost == "the keep-alive has lapsed"


def test_a_stop_request_between_two_readings_is_not_missed():
    with new_bench(pack=True) as bench, closing(build_rig(bench.setups())) as rig:
        rig.connect()
        rig.arm(LIMITS)
        bench.inject(Fault.BMS_STOP)
        time.sleep(0.5)
        bench.clear()
        time.sleep(0.5)
        assert [rig.read().bms_stop, rig.read().bms_stop] == [True, False]


def test_a_tripped_run_and_a_connection_test_only_listen(runs):
    done = runs[CHARGE, Fault.BMS_FAULT].result()
    host, rows = done.host, len(done.host.recording())
    host.command = lambda: Command.STOP if len(host.recording()) > rows + 1 else None
    with new_bench(pack=True) as bench, closing(build_rig(bench.setups())) as rig:
        watch_tripped(done.plan(), rig, LIMITS, host, host.history(0.0))
        [result] = test_connection([bench.pack.setup()])
        assert not bench.pack.keep_alives
    assert host.recording().rows().columns["bms_charge_limit_a"][-1] == 70
    assert {("Stop request", "not raised", ""), ("BMS charge limit", 70, "A")} <= set(result.readings)


def test_a_server_that_is_not_there_and_a_pack_without_signals_are_named():
    with new_bench(pack=True) as bench, closing(build_rig(bench.setups())) as rig:
        bench.pack.inject(Fault.UNREACHABLE)
        with pytest.raises(RigError, match="Emulated pack cannot be reached on can0"):
            rig.connect()
        with pytest.raises(InputError, match="no signals yet"):
            build_rig([bench.load.setup(), bench.pack.setup(signals=[])])
