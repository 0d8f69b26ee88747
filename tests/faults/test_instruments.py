"""Instruments that misbehave in the middle of a run, each on a rig of its own, all on one worker."""

import re
import time
from types import SimpleNamespace

import pytest

from instruments.emulators import Fault
from tests.support.servers import wait_until

pytestmark = pytest.mark.faults

FAULTS = [Fault.SILENT, Fault.LATE, Fault.RUBBISH, Fault.OPEN_THERMOCOUPLE, Fault.STUCK_ON]
CHAMBER = {"chamber": "watlow-f4t", "chamber_rate_k_per_s": 2}


@pytest.fixture(scope="module")
def rigs(lab):
    lab.worker()
    faulty = {fault: lab.drill(charge_s=600) for fault in FAULTS}
    rigs = SimpleNamespace(
        faulty=faulty,
        no_watchdog=lab.drill(rig={"power": "siglent-sdl1000x"}, charge_s=600),
        drifting=lab.drill(rig=CHAMBER, chamber_c=25, rest_s=18),
        holding=lab.drill(rig=CHAMBER, chamber_c=25, rest_s=12),
    )
    rigs.holding.wait(role="rest")
    shared = {"chamber": rigs.holding.rig.chamber}
    rigs.agreeing, rigs.waiting = lab.drill(rig=shared, chamber_c=25), lab.drill(rig=shared, chamber_c=30)
    rigs.while_waiting = rigs.waiting.wait(role="pause").now, rigs.waiting.rig.output_on, shared["chamber"].setpoint_c
    rigs.connections = lab.call("sql", "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend'")
    rigs.drifting.wait(role="rest").rig.inject(Fault.DRIFT)
    for fault, drill in [*faulty.items(), (Fault.UNREACHABLE, rigs.no_watchdog)]:
        drill.wait(role="charge").keep_samples()
        drill.rig.inject(fault)
    rigs.managed = lab.drill(rig={"pack": True}, charge_s=600).wait(role="charge")
    rigs.dropping = lab.drill(discharge_s=8).wait(role="measure")
    for _ in range(3):
        rigs.dropping.rig.inject(Fault.DROPPED)
        time.sleep(0.7)
    rigs.drifting.rig.chamber.rate_k_per_s = 0.01
    return rigs


@pytest.mark.parametrize(
    ("fault", "cause"), [(Fault.SILENT, "no reply in time"), (Fault.LATE, "no reply in time"), (Fault.RUBBISH, "sense")]
)
def test_an_instrument_that_cannot_be_understood_trips_the_run_and_blocks_the_rig(rigs, fault, cause):
    drill = rigs.faulty[fault].wait(status="tripped")
    assert cause in drill.now.reason and "may still be on" in drill.now.blocked
    assert cause in drill.story.alarms[0]
    wait_until(lambda: not drill.rig.output_on, 10, "the command or the watchdog")
    with pytest.raises(AssertionError, match="is blocked"):
        drill.tell("resume")
    drill.rig.clear()
    wait_until(lambda: "The output is now confirmed off." in drill.story.notes)
    assert drill.now.status == "tripped"
    drill.tell("stop")
    drill.assert_sound("incomplete", "stopped")


def test_a_packs_stop_request_trips_a_charge_and_ends_the_keep_alive_until_someone_resumes(rigs):
    drill, pack = rigs.managed, rigs.managed.rig.pack
    pack.inject(Fault.BMS_STOP)
    assert "demands a stop of the charge" in drill.wait(status="tripped").now.reason and not drill.rig.output_on
    wait_until(lambda: not drill.rig.sample.contactors_closed, 10, "the contactors to open")
    pack.clear()
    drill.tell("resume")
    wait_until(lambda: drill.rig.state()["current_a"] > 30, 30, "the charge to go on")
    drill.tell("stop")
    drill.wait(status="stopped")
    wait_until(lambda: not drill.rig.sample.contactors_closed, 10, "the contactors to open")


def test_ten_rigs_share_two_database_connections(rigs):
    [[connections]] = rigs.connections
    assert connections <= 2 + 3 + 5 + 1  # the bench worker, and at most those of compute, beat and this test


def test_an_output_without_a_watchdog_is_switched_off_as_soon_as_it_answers_again(rigs):
    drill = rigs.no_watchdog.wait(status="tripped")
    assert drill.rig.output_on and drill.now.blocked
    drill.rig.clear()
    wait_until(lambda: not drill.rig.output_on, 10, "the worker to switch off")
    assert drill.now.status == "tripped"


def test_a_dropped_connection_is_opened_again_without_harm_to_a_measurement(rigs):
    story = rigs.dropping.assert_sound()
    assert story.interruptions == story.alarms == []


def test_an_open_thermocouple_trips_the_run_and_only_a_person_resumes(rigs):
    drill = rigs.faulty[Fault.OPEN_THERMOCOUPLE].wait(status="tripped")
    assert drill.story.alarms == ["Temperature probe 1 is open or gives no reading."]
    assert not drill.rig.output_on and not drill.now.blocked
    drill.rig.clear()
    drill.lab.call("ring", drill.id)
    time.sleep(2)
    assert drill.now.status == "tripped" and not drill.rig.output_on
    before_s = time.monotonic()
    asked_s = drill.tell("resume")
    assert drill.switched_s("ON", after_s=before_s) - asked_s < 2
    drill.wait(status="running", reason="")


def test_a_chamber_that_drifts_raises_one_alarm(rigs):
    [alarm] = rigs.drifting.assert_sound().alarms
    assert "has drifted from 25 °C" in alarm


def test_runs_in_one_chamber_agree_on_its_temperature_or_wait(rigs):
    state, output_on, setpoint_c = rigs.while_waiting
    assert re.search(f"can go to 30 °C: run ({rigs.holding.id}|{rigs.agreeing.id}) needs it at 25 °C", state.text)
    assert state.status == "running" and not output_on and setpoint_c == 25
    for drill in (rigs.holding, rigs.agreeing):
        assert drill.assert_sound().interruptions == []
    assert rigs.waiting.assert_sound().alarms == []
    assert rigs.waiting.switched_s("ON") > rigs.holding.rig.log[-1].time_s
    assert rigs.waiting.story.notes[-1] == f"Watlow F4T {rigs.waiting.rig.chamber.port} has been set to 25 °C."


def test_stop_all_switches_off_and_reports_the_output_that_stays_on(lab, rigs):
    stuck, sound = rigs.faulty[Fault.STUCK_ON], lab.drill(charge_s=600).wait(role="charge")
    paused = lab.drill(charge_s=600).wait(role="charge")
    paused.tell("pause")
    paused.wait(status="paused")
    before_s = time.monotonic()
    lab.call("stop_all")
    asked_s = time.monotonic()
    assert sound.switched_s("OFF", after_s=before_s) - asked_s < 2
    for drill in (sound, paused, rigs.no_watchdog):
        drill.assert_sound("incomplete", "stopped")
    assert "still on" in stuck.wait(status="stopped").now.blocked
    assert "still on" in stuck.story.alarms[0]
    assert "Traceback" not in lab.log, lab.log
