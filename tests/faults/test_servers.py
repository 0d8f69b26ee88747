"""Redis, PostgreSQL, the disk and the wall clock. The tests share their workers, so they run one after another."""

import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
import redis

from tests.faults.compose_lab import LEASE_S, REFUSE_CHUNKS, SERVICES, kill
from tests.support.servers import listening, wait_until

pytestmark = pytest.mark.faults


@pytest.fixture(scope="module")
def worker(lab):
    return lab.worker()


def assert_every_reading_is_stored(drill, take_ups):
    """Each time a worker takes a run up, it reads once before the first step."""
    assert len(drill.kept) == drill.readings() - take_ups


def test_the_web_server_passes_its_health_check(lab, worker):
    web = lab.run("web")
    wait_until(lambda: listening(lab.port), what="the web server")
    _, _, *check = lab.local(SERVICES["web"]["healthcheck"]["test"])
    assert subprocess.run([sys.executable, *check]).returncode == 0
    web.terminate()


@pytest.fixture(scope="module")
def broker_outage(lab, worker):
    paused, stopped, ending = lab.drill(charge_s=8), lab.drill(charge_s=600), lab.drill(charge_s=4)
    for drill in (paused, stopped, ending):
        drill.wait(role="charge")
    lab.redis.stop()
    started_meanwhile, delays_s = lab.drill(), []
    for drill, verb, word, status in [
        (paused, "pause", "OFF", "paused"),
        (paused, "resume", "ON", "running"),
        (stopped, "stop", "OFF", "stopped"),
    ]:
        before_s = time.monotonic()
        asked_s = drill.tell(verb)
        delays_s.append(drill.switched_s(word, after_s=before_s) - asked_s)
        drill.wait(status=status)
    ending.wait(status="finished")
    lab.redis.start()
    paused.wait(status="finished")
    return SimpleNamespace(delays_s=delays_s, paused=paused, stopped=stopped, others=[ending, started_meanwhile])


def test_pause_resume_and_stop_take_effect_within_two_seconds_without_the_broker(broker_outage):
    assert max(broker_outage.delays_s) < 2


def test_workers_go_on_listening_after_redis_has_missed_their_acknowledgements(lab, worker):
    """As when it goes down at that very moment. The compute worker has two slots, and here three evaluations."""
    with redis.Redis.from_url(lab.redis.url) as server:
        server.execute_command("ACL SETUSER default -zrem")
        for drill in [lab.drill() for _ in range(3)]:
            drill.assert_sound()
        server.execute_command("ACL SETUSER default +zrem")


def test_a_restart_of_the_database_does_not_void_a_measurement(lab, worker):
    drill = lab.drill(discharge_s=8).wait(role="measure")
    drill.keep_samples()
    lab.postgres.stop()
    wait_until(lambda: list((lab.folder / "data" / "spool").glob("*")), 5, "the spool")
    time.sleep(1)
    lab.postgres.start()
    story = drill.assert_sound()
    assert story.interruptions == story.alarms == []
    assert_every_reading_is_stored(drill, take_ups=1)
    wait_until(lambda: not list((lab.folder / "data" / "spool").glob("*")), 5, "the spool to go")


def test_database_connections_that_go_mute_are_replaced_without_harm_to_a_measurement(lab, worker):
    drill = lab.drill(discharge_s=8).wait(role="measure")
    lab.relay.mute()
    assert drill.assert_sound().interruptions == []  # its verdict shows that the compute worker goes on too
    assert_every_reading_is_stored(drill, take_ups=1)
    beats = f"SELECT seen_at::text FROM worker_heartbeat WHERE pid = {lab.beat.pid}"
    last = lab.call("sql", beats)
    wait_until(lambda: lab.call("sql", beats) != last, 20, "the scheduler's heartbeat")


def test_a_query_that_is_merely_slow_is_not_taken_for_a_mute_connection(lab):
    code = """
import django; django.setup()
from labsys.core import mute_connections as mute
mute.ASK_AFTER_S, mute.GIVE_UP_AFTER_S = 0.2, 0.5
mute.give_up_mute_connections()
django.db.connection.cursor().execute("SELECT pg_sleep(1.5)")
"""
    assert subprocess.run([sys.executable, "-c", code], env=lab.environment).returncode == 0


def test_without_the_database_workers_switch_off_in_time_and_their_spools_are_merged(lab, worker):
    doomed = lab.worker(bench="doomed")
    drills = outlasting, orphaned = lab.drill(charge_s=16), lab.drill("doomed", charge_s=14)
    for drill in drills:
        drill.wait(role="charge").keep_samples()
    lab.postgres.stop()
    stopped_s = time.monotonic()
    time.sleep(5)
    kill(doomed)
    read_before_kill = orphaned.readings() - 1
    assert LEASE_S / 2 < outlasting.switched_s("OFF", after_s=stopped_s) - stopped_s < LEASE_S - 1
    time.sleep(max(stopped_s + LEASE_S + 1 - time.monotonic(), 0))
    assert not outlasting.rig.output_on
    lab.postgres.start()
    lab.worker(bench="doomed")

    [interruption] = outlasting.assert_sound().interruptions
    assert "could not write to the database" in interruption
    assert lab.mail.saying("cannot write to the database", f"Runs: {outlasting.id}.")
    outlasting.mailed("could not write to the database, and switched off")
    assert_every_reading_is_stored(outlasting, take_ups=2)
    orphaned.assert_sound()
    assert read_before_kill - 2 <= sum(step_count == 1 for _, step_count, *_ in orphaned.kept) <= read_before_kill


def test_a_full_disk_stops_only_the_run_that_it_hits_and_loses_nothing(lab, worker):
    spool = lab.folder / "data" / "spool"
    spool.mkdir(exist_ok=True)
    spool.rename(lab.folder / "old spool")
    spool.touch()  # nothing can be written below a file
    hit, spared = lab.drill(charge_s=13).wait(role="charge"), lab.drill(discharge_s=10)
    lab.call("sql", REFUSE_CHUNKS.format(f"id = {hit.id}"))
    full_s = time.monotonic()
    assert hit.switched_s("OFF", after_s=full_s) - full_s < LEASE_S
    wait_until(lambda: hit.story.alarms, what="an alarm")
    lab.call("sql", "DROP TRIGGER refuse ON series_chunk")
    spool.unlink()
    assert spared.assert_sound().interruptions == []
    assert len(hit.assert_sound().interruptions) == 1
    assert_every_reading_is_stored(hit, take_ups=2)
    assert "cannot spool" in lab.log


def test_a_stepped_wall_clock_changes_neither_a_measurement_nor_a_lease(lab, worker):
    rival = lab.worker(computer="spare")
    drill = lab.drill(discharge_s=8).wait(role="measure")
    for _ in ("two hours on", "five hours back"):
        for process in (worker, rival, lab.beat):
            process.send_signal(signal.SIGUSR2)
        time.sleep(2)
    story = drill.assert_sound()
    assert story.interruptions == story.alarms == [] and drill.now.fence == 1
    assert story.document["results"]["capacity_ah"] == pytest.approx(36 * 8 / 3600, rel=0.03)
    assert {worker.pid, rival.pid, lab.beat.pid} <= set(lab.call("workers"))


def test_a_broker_that_comes_back_empty_has_lost_no_run_and_no_verdict(broker_outage):
    """It comes last because the sweep for lost evaluations takes half a minute."""
    assert broker_outage.paused.assert_sound().interruptions == ["The run was paused. Interrupted: Drill charge."]
    broker_outage.stopped.assert_sound("incomplete", "stopped")
    for drill in broker_outage.others:
        assert drill.assert_sound().interruptions == []
