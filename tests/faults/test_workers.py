"""Workers that are killed, frozen, drained and shut down. Each story has a bench of its own, and all run at once."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from instruments.emulators.base import lock
from labsys.cli import main
from tests.faults.compose_lab import LEASE_S, Watched, kill
from tests.support.servers import wait_until

pytestmark = pytest.mark.faults

PAIR = {"power": "rigol-dl3000"}  # no watchdog


def kill_story(lab):
    worker = lab.worker(bench="killed")
    seen = SimpleNamespace(
        unrepeatable=lab.drill("killed", discharge_s=40, attempts=1),
        no_watchdog=lab.drill("killed", rig=PAIR, charge_s=600),
        other_battery=lab.drill("killed", rest_s=600),
        other_instrument=lab.drill("killed", charge_s=600),
        charge=lab.drill("killed", charge_s=20),
        rest=lab.drill("killed", rest_s=20),
        ageing=lab.drill("killed", cycles=10),
        measure=lab.drill("killed", discharge_s=12),
    )
    drills = list(vars(seen).values())
    for drill, role in zip(
        drills, ["measure", "charge", "rest", "charge", "charge", "rest", "ageing", "measure"], strict=True
    ):
        drill.wait(role=role)
    time.sleep(2)
    kill(worker)
    # Of a rig's readings, two come before the first step: when it is armed, and when the battery is checked.
    seen.missing = [d.readings() - 1 - len(d.keep_samples()) for d in drills if d is not seen.no_watchdog]
    seen.left_on = seen.no_watchdog.rig.output_on
    seen.no_watchdog.tell("stop")
    seen.status_without_worker = seen.no_watchdog.now.status
    with lock:
        seen.other_battery.rig.load.measured = lambda: (4.1, 0.0)
    seen.other_instrument.rig.load.serial_number = "BORROWED"
    lab.worker(bench="killed")
    return seen


WRITTEN = """\
Title: Short check
Repeat 2 times:
    Charge at 36 A for 8 seconds
    Rest for 2 seconds
    Discharge at 0.1 Ohm for 7 seconds
    Discharge at 36 A until 0.03 Ah as check
Result taken_ah = sum(check.discharge_ah)
Require taken_ah >= 0.059
"""


def written_story(lab):
    worker = lab.worker(bench="written")
    run = lab.drill("written", text=WRITTEN).wait(role="charge")
    time.sleep(2)
    kill(worker)
    lab.worker(bench="written")
    return run


def freeze_story(lab):
    spare = lab.worker(bench="frozen", computer="spare")
    frozen = lab.worker(bench="frozen")
    spare.send_signal(signal.SIGSTOP)  # so that the other gets both runs
    seen = SimpleNamespace(
        no_watchdog=lab.drill("frozen", rig=PAIR, charge_s=20), cycling=lab.drill("frozen", cycles=10)
    )
    seen.no_watchdog.wait(role="charge")
    seen.cycling.wait(role="ageing")
    spare.send_signal(signal.SIGCONT)
    for _ in range(3):
        lab.call("ring", seen.cycling.id)
    time.sleep(1)
    seen.fence_after_repeats = seen.cycling.now.fence
    frozen.send_signal(signal.SIGSTOP)
    frozen_s = time.monotonic()
    for drill in (seen.no_watchdog, seen.cycling):
        drill.keep_samples()
    wait_until(lambda: not seen.cycling.rig.output_on, 10, "the watchdog")
    seen.waited_s = seen.cycling.switched_s("ON", after_s=frozen_s + 1) - frozen_s
    wait_until(lambda: len(seen.no_watchdog.attempts("charge")) == 1 and seen.no_watchdog.rig.output_on)
    frozen.send_signal(signal.SIGCONT)
    seen.frozen = frozen
    return seen


def upgrade_story(lab):
    old = lab.worker(bench="upgraded")
    seen = SimpleNamespace(charge=lab.drill("upgraded", charge_s=40), measure=lab.drill("upgraded", discharge_s=14))
    seen.measure.wait(role="measure")
    seen.drain_code = lab.run("bench", "--drain", bench="upgraded").wait(90)
    seen.drained = [(d.rig.output_on, d.now.holder) for d in (seen.charge, seen.measure)]
    old.terminate()
    new = lab.worker(bench="upgraded")
    wait_until(lambda: seen.charge.rig.output_on)
    asked_s = time.monotonic()
    new.terminate()
    seen.exit_code, seen.exit_s = new.wait(30), time.monotonic() - asked_s
    seen.after_exit = seen.charge.rig.output_on, seen.charge.now.holder, new.pid in lab.call("workers")
    lab.worker(bench="upgraded")
    return seen


def simulator_story(lab):
    worker = lab.worker("simulator")
    run = Watched(lab, lab.call("start_simulated", "iec62660-1-capacity", 4000, {"test_temperature_c": 25}))
    run.wait(role="charge")
    kill(worker)
    run.keep_samples()
    lab.worker("simulator")
    return run


@pytest.fixture(scope="module")
def stories(lab):
    with ThreadPoolExecutor() as pool:
        yield {
            story: pool.submit(story, lab)
            for story in (kill_story, freeze_story, upgrade_story, simulator_story, written_story)
        }


@pytest.fixture
def killed(stories):
    return stories[kill_story].result()


@pytest.fixture
def frozen(stories):
    return stories[freeze_story].result()


@pytest.fixture
def upgraded(stories):
    return stories[upgrade_story].result()


def test_a_kill_loses_at_most_the_last_two_seconds(killed):
    assert all(0 <= missing <= 2 for missing in killed.missing), killed.missing


def test_a_charge_resumes_with_what_was_left(killed):
    story = killed.charge.assert_sound()
    first, second = killed.charge.attempts("charge")
    assert first["label"]["interrupted"] and first["outcome"] is None
    assert second["outcome"]["charge_ah"] == pytest.approx(36 * 20 / 3600, rel=0.03)
    assert story.interruptions == ["The worker was lost. Interrupted: Drill charge."]


def test_a_rest_goes_on_while_the_worker_is_away(killed):
    killed.rest.assert_sound()
    first, second = killed.rest.attempts("rest")
    assert second["start_s"] > first["end_s"] + 0.5
    assert second["end_s"] == pytest.approx(max(first["start_s"] + 20, second["start_s"] + 1), abs=0.5)


def test_a_measuring_discharge_is_void_and_repeated_from_the_charge(killed):
    story = killed.measure.assert_sound()
    assert [entry["label"]["role"] for entry in story.journal] == ["charge", "rest", "measure"] * 2
    assert [entry["label"]["void"] for entry in killed.measure.attempts("measure")] == [True, False]
    assert story.document["results"]["capacity_ah"] == pytest.approx(36 * 12 / 3600, rel=0.03)


def test_a_discharge_that_cannot_be_repeated_makes_the_run_invalid(killed):
    [interruption] = killed.unrepeatable.assert_sound(verdict="invalid").interruptions
    assert "This step is void" in interruption


def test_an_ageing_cycle_resumes_and_keeps_its_count(killed):
    killed.ageing.assert_sound()
    _, second = killed.ageing.attempts("ageing")
    assert second["outcome"]["repeats"] == 10
    assert second["outcome"]["discharge_ah"] == pytest.approx(36 * 10 / 3600, rel=0.1)


def test_a_stop_for_a_dead_worker_waits_until_the_next_has_switched_off(killed):
    assert killed.left_on and killed.status_without_worker == "running"
    assert killed.no_watchdog.assert_sound("incomplete", "stopped").interruptions == ["The worker was lost."]
    assert not killed.no_watchdog.now.blocked


def test_a_battery_with_another_voltage_is_not_resumed(killed):
    assert "4.100 V" in killed.other_battery.wait(status="tripped").now.reason
    assert not killed.other_battery.rig.output_on


def test_another_instrument_at_the_same_address_is_left_alone(killed):
    drill = killed.other_instrument.wait(status="tripped")
    assert "BORROWED" in drill.now.reason and "may still be on" in drill.now.blocked
    newest = drill.rig.log[-1].connection
    assert all(command.is_query for command in drill.rig.log if command.connection == newest)


def test_the_same_message_twice_changes_nothing(frozen):
    assert frozen.fence_after_repeats == 1


def test_a_frozen_worker_raises_an_alarm_and_is_replaced_only_after_its_lease(frozen):
    assert frozen.waited_s > LEASE_S - 1.5  # it may have been that long since its last renewal
    assert "fallen silent" in frozen.cycling.story.alarms[0]


def test_a_woken_worker_neither_drives_nor_switches_off_its_successors_rigs(frozen):
    for drill in (frozen.no_watchdog, frozen.cycling):
        assert len(drill.assert_sound().interruptions) == 1
        assert drill.now.fence == 2
    assert frozen.frozen.poll() is None


def test_draining_lets_a_measurement_finish_and_hands_a_charge_over(upgraded):
    assert upgraded.drain_code == 0 and upgraded.drained == [(False, ""), (False, "")]
    assert upgraded.measure.assert_sound().interruptions == []


def test_a_worker_that_is_told_to_end_switches_off_and_releases_its_runs(upgraded):
    assert upgraded.exit_code == 0 and upgraded.exit_s < 10
    assert upgraded.after_exit == (False, "", False)
    first, second = upgraded.charge.assert_sound().interruptions
    assert "Handed over" in first and "shut down" in second


def test_a_standards_procedure_on_a_simulated_rig_survives_a_kill(stories):
    run = stories[simulator_story].result()
    story = run.assert_sound(verdict="measured")
    assert [text.startswith("The worker was lost.") for text in story.interruptions] == [True]
    assert story.document["results"]["capacity_ah"] == pytest.approx(60 * 1.04, rel=0.03)  # a healthy simulated cell


def test_nothing_broke_on_the_way(lab, stories):
    assert "Traceback" not in lab.log, lab.log


def test_a_written_test_survives_a_killed_worker_and_ends_in_a_report_that_verifies(lab, stories, tmp_path):
    run = stories[written_story].result()
    story = run.assert_sound()
    lab.call("issue_report", run.id, str(tmp_path / "bundle.zip"))

    assert len(story.interruptions) >= 1 and len(run.attempts("charge")) == 3
    assert story.document["results"]["taken_ah"] == pytest.approx(0.06, rel=0.02)
    assert main(["verify", str(tmp_path / "bundle.zip")]) == 0
