"""Single faults in the middle of the standards' procedures, through the drivers and against the emulators."""

import numpy as np
import pytest

from instruments.emulators import Fault
from instruments.emulators.base import ONE_OFF_FAULTS
from instruments.executor import End
from procedures.recording import AMBIENT, STEP_COUNT
from tests.instruments.emulators.benches import POWERS, side_by_side
from tests.instruments.hardware.emulated_run import EmulatedRun

HIGH_RATE = "iec60254-1-high-rate", "high-rate"
WEAK = {"sim_capacity_pct": 75}  # reaches the cut-off after 3290 s of the 3430 s that it should last
CELL = {"application": "hev", "rated_capacity_ah": 6, "max_discharge_current_a": 120, "max_temperature_c": 45}
CELL_AT_10_IT = "iec62660-1-capacity", "capacity", CELL | {"test_temperature_c": 25, "discharge_current_a": 60}
WARM_CELL = "iec62660-1-capacity", "capacity", CELL | {"test_temperature_c": 45}


def freeze_voltage(bench):
    """Unlike the fault `frozen`, this leaves the current alive."""
    measure, voltage_v = bench.sample.measure, round(bench.sample.voltage_v, 4)
    bench.sample.measure = lambda: (voltage_v, measure()[1])


def test_without_a_fault_the_weak_battery_fails():
    with EmulatedRun(*HIGH_RATE, simulation=WEAK) as run:
        assert run.go().end is End.HANDED_OVER and run.alarms == []
        assert run.ended_s == pytest.approx(3290, abs=20) and run.finish().verdict == "fail"


def test_cell_channels_show_up_a_frozen_voltage_and_the_repeat_gives_the_true_verdict():
    with EmulatedRun(*HIGH_RATE, simulation=WEAK) as run:
        ending = run.at(2980, run.bench.inject, Fault.FROZEN).go()
        assert ending.end is End.TRIPPED and "frozen" in ending.reason and "cells" in ending.reason
        assert run.ended_s < 3040 and not run.bench.output_on
        assert run.evaluation().verdict not in ("pass", "fail") and run.finish().verdict == "fail"


def test_the_idle_supplys_meter_shows_up_a_frozen_load():
    with EmulatedRun(*CELL_AT_10_IT, power="rigol-dl3000", cell_channels=False) as run:
        ending = run.at(100, run.bench.load.inject, Fault.FROZEN).go()
        assert ending.end is End.TRIPPED and "other meter" in ending.reason and run.ended_s < 115


@pytest.mark.parametrize("frozen_s", [2980, 3270])
def test_with_one_meter_only_a_frozen_voltage_still_never_passes_the_weak_battery(frozen_s):
    with EmulatedRun(*HIGH_RATE, simulation=WEAK, cell_channels=False) as run:
        ending = run.at(frozen_s, freeze_voltage, run.bench).go()
        assert ending.end is End.TRIPPED and "frozen" in ending.reason
        assert run.evaluation().verdict not in ("pass", "fail")


def test_a_voltage_that_freezes_too_late_for_the_guard_is_caught_by_the_evaluation():
    with EmulatedRun(*HIGH_RATE, simulation={"sim_capacity_pct": 78}, cell_channels=False) as run:
        assert run.at(3400, freeze_voltage, run.bench).go().end is End.HANDED_OVER
        assert run.finish().verdict not in ("pass", "fail")


@pytest.mark.parametrize("power", POWERS[1:])
def test_a_frozen_meter_does_not_take_a_lithium_cell_past_its_limit(power):
    with EmulatedRun(*CELL_AT_10_IT, power=power, cell_channels=False) as run:
        true_v = []

        def sleep_in_short_strides(deadline_s):  # so that a trip's delay of 0.1 s is not rounded up to a second
            while (left_s := deadline_s - run.clock.now_s()) > 0:
                run.clock.skip(min(left_s, 0.025))
                true_v.append(run.bench.state()["voltage_v"])

        run.clock.sleep_until = sleep_in_short_strides
        assert run.at(340, run.bench.inject, Fault.FROZEN).go().end is End.TRIPPED
        assert 2.5 < min(true_v) < 2.6  # the instrument's own level is 2 % below the limit of 2.6 V


def test_a_frozen_probe_trips():
    with EmulatedRun(*HIGH_RATE) as run:
        ending = run.at(100, run.bench.inject, Fault.FROZEN_PROBE).go(for_s=600)
        assert "probe 1 is frozen" in ending.reason and run.ended_s < 260


@pytest.mark.parametrize("procedure_id", ["iec62660-1-capacity", "iec60254-1-capacity"])
def test_the_management_systems_stop_signal_ends_a_charge(procedure_id):
    with EmulatedRun(procedure_id, "charge") as run:
        ending = run.at(100, run.bench.inject, Fault.BMS_STOP).go(for_s=200)
        assert "demands a stop of the charge" in ending.reason and run.ended_s < 103 and not run.bench.output_on


def test_a_stop_signal_that_says_empty_allows_a_charge_to_begin_but_not_to_go_on():
    with EmulatedRun("iec62660-1-capacity", "charge", CELL) as run:
        run.bench.inject(Fault.BMS_STOP)
        ending = run.go(for_s=2000)
        charged_ah = run.host.checkpoint["step"]["charge_ah"]
        assert "demands a stop" in ending.reason and charged_ah == pytest.approx(0.05 * 1.4 * 6, rel=0.02)


@pytest.mark.parametrize("chamber", ["watlow-f4t", "espec"])
def test_a_hot_battery_brings_its_chamber_down_and_is_watched_as_it_gets_worse(chamber):
    with EmulatedRun(*WARM_CELL, chamber=chamber) as run:
        scanner = run.bench.scanner
        ending = run.at(5, setattr, scanner, "probe_c", 52).go(for_s=20)
        assert "Probe 1 reads 52.0 °C" in ending.reason and "has been set to 25 °C" in ending.reason
        assert run.bench.chamber.setpoint_c == 25 and not run.bench.output_on
        rows_at_trip = len(run.host.recording())
        for after_s, probe_c in ((5, 54), (10, 58), (15, 59), (20, 80)):
            run.at(run.ended_s + after_s, setattr, scanner, "probe_c", probe_c)
        run.watch(for_s=30)
        assert [alarm.split(";")[0][-7:] for alarm in run.alarms] == ["58.0 °C", "80.0 °C"]
        since = run.host.recording().rows()[rows_at_trip:]
        assert len(since) >= 28 and not since.current_a.any() and since.get(AMBIENT)[-1] < 44


def test_a_battery_that_heats_itself_after_an_electrical_trip_raises_an_alarm():
    with EmulatedRun(*CELL_AT_10_IT, chamber="watlow-f4t") as run:
        assert run.at(5, run.bench.inject, Fault.REVERSED).go().end is End.TRIPPED
        run.at(20, setattr, run.bench.scanner, "probe_c", 40).at(30, setattr, run.bench.scanner, "probe_c", 60)
        run.watch(for_s=40)
        warmed, too_hot = run.alarms
        assert "has warmed from 25" in warmed and "has reached 60.0 °C" in too_hot and "25 °C." in too_hot


@pytest.mark.parametrize("scanner", [True, False])
@pytest.mark.parametrize("settled", [True, False])
def test_a_chamber_that_runs_away_trips_at_once_and_is_stopped(scanner, settled):
    settings = {"chamber_temperature_c": 35, "max_temperature_c": 45}
    bench = {"chamber": "watlow-f4t", "chamber_rate_k_per_s": 0.5, "scanner": scanner, "cell_channels": scanner}
    with EmulatedRun("iec60254-1-capacity", "charge", settings, **bench) as run:
        ending = run.at(60 if settled else 2, run.bench.inject, Fault.DRIFT).go(for_s=600)
        assert ending.end is End.TRIPPED and "air around the battery" in ending.reason
        assert "has been stopped" in ending.reason
        state = run.bench.state()
        assert state["ambient_c"] < 57 and not state["chamber_running"] and not state["output_on"]


def test_a_chamber_stopped_by_its_own_limit_controller_raises_an_alarm_within_a_minute():
    with EmulatedRun(*WARM_CELL, chamber="watlow-f4t", chamber_rate_k_per_s=0.001) as run:
        run.at(5, setattr, run.bench.chamber, "limit_tripped", True).go(for_s=60)
        assert run.alarms == ["Watlow F4T should hold 45 °C, but is not running."]


def one_off(power, instrument, fault):
    chamber = "espec" if instrument == "chamber" and power == "ea-psb" else "watlow-f4t"
    settings = CELL_AT_10_IT[2] | {"discharge_current_a": 120}
    with EmulatedRun(*CELL_AT_10_IT[:2], settings, power=power, chamber=chamber, simulation=WEAK) as run:
        target = getattr(run.bench, instrument)
        if fault:
            run.at(20, target.inject, fault)
        ending = run.go()
        assert ending.end is End.HANDED_OVER and run.alarms == [] and not target.faults, ending
        rows = run.host.recording().rows()
        rows = rows[rows.get(STEP_COUNT) == rows.get(STEP_COUNT)[-1]]
        assert np.diff(rows.time_s).max() < 10 and np.abs(np.diff(rows.voltage_v)).max() < 0.2
        return run.finish()


ONE_OFF_CASES = [
    (power, instrument, fault)
    for power, instrument in [
        *((power, "load") for power in POWERS),
        ("rigol-dl3000", "supply"),
        ("itech-it6000c", "scanner"),
        ("itech-it6000c", "chamber"),
        ("ea-psb", "chamber"),
    ]
    for fault in sorted(ONE_OFF_FAULTS)
]


@pytest.fixture(scope="module")
def one_offs():
    return side_by_side(one_off, [("ea-psb", "load", None), *ONE_OFF_CASES])


@pytest.mark.parametrize("case", ONE_OFF_CASES, ids="-".join)
def test_one_lost_byte_or_late_reply_costs_no_measurement(one_offs, case):
    found, sound = one_offs[case].result(), one_offs["ea-psb", "load", None].result()
    assert found.verdict == sound.verdict != "invalid", [check for check in found.checks if check.status != "met"]
    assert found.results["capacity_ah"] == pytest.approx(sound.results["capacity_ah"], rel=0.005)
