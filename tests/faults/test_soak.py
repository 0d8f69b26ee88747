"""Random single faults during the measuring discharge of IEC 62660-1 capacity tests, on many rigs of one real lab.

Rounds take turns: a fault of its own for each rig, then one fault of the lab for all of them. For a long soak:

    LABSYS_TEST_SOAK_ROUNDS=40 LABSYS_TEST_SOAK_SEED=7 ./scripts/test tests/faults/test_soak.py
"""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from random import Random

import pytest

from instruments.emulators import CHAMBERS, POWER, Fault
from instruments.emulators.base import ONE_OFF_FAULTS
from tests.faults.compose_lab import REFUSE_CHUNKS, kill
from tests.support.servers import wait_until

pytestmark = pytest.mark.faults

ROUNDS, SEED = int(os.environ.get("LABSYS_TEST_SOAK_ROUNDS", "2")), os.environ.get("LABSYS_TEST_SOAK_SEED", "1")
LEASE_S = 30
RIGS = 8

# A cell that is nearly spent and is discharged at 20 It, so that the measurement takes some twenty seconds.
SETTINGS = {
    "application": "hev",
    "rated_capacity_ah": 6,
    "min_voltage_v": 4.06,  # with a wider range it would fall past the safety limit between two readings
    "max_discharge_current_a": 120,
    "max_temperature_c": 50,
    "test_temperature_c": 45,
    "discharge_current_a": 120,
}
LOWEST_V = (4.06 - 0.2) * 0.98  # the instruments' own level
LIMIT = {"result": "capacity_ah", "minimum": 0.72}
CELLS = {"pass": 14, "fail": 11}  # their capacity in % of 6.24 Ah; at this rate 94 % of it comes out
HARMLESS = ONE_OFF_FAULTS | {Fault.DROPPED}
TOO_HOT = {Fault.HOT_PROBE, Fault.DRIFT}
# These do nothing until the rig is next set, or take minutes to show. The discharge may be over by then.
MAY_NOT_SHOW = {Fault.REFUSES, Fault.FROZEN_PROBE}


class Trial:
    """One run on a rig of its own, and what its battery really goes through."""

    def __init__(self, lab, random, power):
        self.true_verdict = random.choice(sorted(CELLS))
        self.at_s, self.instrument, self.fault = random.uniform(2, 12), None, None
        simulation = {"sim_capacity_pct": CELLS[self.true_verdict], "sim_resistance_pct": 10}
        rig = {"power": power, "chamber": random.choice(sorted(CHAMBERS)), "chamber_rate_k_per_s": 2}
        self.run = lab.procedure(
            "iec62660-1-capacity", "capacity", SETTINGS, simulation=simulation, limits=[LIMIT], **rig
        )
        self.bench, self.lowest_v, self.on_s, self.faulty_s = self.run.rig, 4.2, None, None
        sample, settle = self.bench.sample, self.bench.sample.settle

        def settle_and_note():
            settle()
            self.lowest_v = min(self.lowest_v, sample.voltage_v)
            self.on_s = self.on_s or (time.monotonic() if sample.current_a < 0 else None)

        sample.settle = settle_and_note

    def __str__(self):
        return f"run {self.run.id} on {self.bench.load.name}: {self.fault} of {self.instrument or 'the lab'}"

    def choose_fault(self, random):
        emulators = [self.bench.load, self.bench.scanner, self.bench.chamber]
        self.fault = random.choice(sorted({fault for each in emulators for fault in each.possible_faults}))
        self._emulator = random.choice([each for each in emulators if self.fault in each.possible_faults])
        self.instrument = self._emulator.name

    def meet_fault(self):
        wait_until(lambda: self.on_s, what="the discharge")
        time.sleep(max(self.on_s + self.at_s - time.monotonic(), 0))
        self.faulty_s = time.monotonic()
        self._emulator.inject(self.fault)

    def check(self, harmless):
        run, bench = self.run, self.bench
        wait_until(lambda: (now := run.now).status == "tripped" or now.role not in ("", "capacity"), what="an end")
        if tripped := run.now.status == "tripped":
            self._check_trip()
        elif not harmless and self.fault not in MAY_NOT_SHOW:
            run.mailed()
        bench.clear()
        wait_until(lambda: not bench.output_on, 10, "the output to go off")
        run.tell("stop")
        wait_until(lambda: run.now.verdict, what="a verdict")
        story, verdict, state = run.story, run.now.verdict, bench.state()

        assert self.lowest_v > LOWEST_V - 0.05 and not state["output_on"] and not bench.sample.both_were_on
        assert not state["chamber_running"] or state["chamber_setpoint_c"] == 25
        self._check_samples(story)
        assert verdict in (self.true_verdict, "invalid", "incomplete")
        if verdict == self.true_verdict:
            true_ah = 0.94 * 6.24 * CELLS[verdict] / 100
            assert story.document["results"]["capacity_ah"] == pytest.approx(true_ah, rel=0.04)
        else:
            run.mailed()
        if harmless:
            assert verdict == self.true_verdict and not tripped, story.document["checks"]
        return verdict

    def _check_trip(self):
        run, bench = self.run, self.bench
        reason = run.now.reason
        run.mailed(reason[:40])
        assert not bench.output_on or run.now.blocked, "the output is on, and nobody is warned"
        if self.fault in TOO_HOT:
            state = bench.state()
            assert not state["chamber_running"] or state["chamber_setpoint_c"] == 25, reason
            assert state["ambient_c"] < 70
        if not run.now.blocked:
            rows = run.now.rows
            wait_until(lambda: run.now.rows > rows + 1, 15, "samples after the trip")

    def _check_samples(self, story):
        [attempt, *_] = [entry for entry in story.journal if entry["label"]["role"] == "capacity"]
        samples = self.run.keep_samples()
        times_s = [0, *(row[0] - attempt["start_s"] for row in samples if row[1] == attempt["step_count"])]
        assert max((b - a for a, b in pairwise(times_s)), default=0) < 3.5, "more than two samples are missing"
        assert len(times_s) - 1 >= int(self.faulty_s - self.on_s) - 2, "more than two samples before the fault are lost"
        assert all(first[0] < second[0] for first, second in pairwise(samples)), "a sample was doubled"


def mute_database(lab):
    lab.relay.mute(for_s=2)


def restart_database(lab):
    lab.postgres.stop()
    time.sleep(3)
    lab.postgres.start()


def restart_broker(lab):
    lab.redis.stop()
    time.sleep(3)
    lab.redis.start()


def fill_disk(lab):
    mails = len(lab.mail.saying("cannot write to the database", "No space left"))
    lab.call("sql", REFUSE_CHUNKS.format("true"))
    wait_until(lambda: len(lab.mail.saying("cannot write to the database", "No space left")) > mails, what="a mail")
    lab.call("sql", "DROP TRIGGER refuse ON series_chunk")


def kill_worker(lab):
    kill(lab.bench_worker)
    lab.bench_worker = lab.worker()


def freeze_worker(lab):
    lab.bench_worker.send_signal(signal.SIGSTOP)
    time.sleep(12)
    lab.bench_worker.send_signal(signal.SIGCONT)


HARMLESS_FOR_THE_LAB = [mute_database, restart_database, restart_broker, fill_disk]
LAB_FAULTS = [*HARMLESS_FOR_THE_LAB, kill_worker, freeze_worker]


@pytest.fixture(scope="module")
def soaked_lab(lab):
    lab.bench_worker = lab.worker()
    return lab


@pytest.mark.parametrize("number", range(ROUNDS))
def test_no_single_fault_leaves_a_battery_in_danger_or_a_verdict_wrong(soaked_lab, number):
    lab, random, logged = soaked_lab, Random(f"{SEED} {number}"), len(soaked_lab.log)
    trials = [Trial(lab, random, power) for power in sorted(POWER) * (RIGS // len(POWER))]
    if lab_fault := number % 2 and Random(SEED).sample(LAB_FAULTS, len(LAB_FAULTS))[number // 2 % len(LAB_FAULTS)]:
        wait_until(lambda: all(trial.on_s for trial in trials), what="the discharges")
        time.sleep(random.uniform(1, 4))
        for trial in trials:
            trial.fault, trial.faulty_s = lab_fault.__name__, time.monotonic()
        lab_fault(lab)
    else:
        for trial in trials:
            trial.choose_fault(random)

    def follow(trial):
        if lab_fault:
            return trial.check(harmless=lab_fault in HARMLESS_FOR_THE_LAB)
        trial.meet_fault()
        return trial.check(harmless=trial.fault in HARMLESS)

    with ThreadPoolExecutor(RIGS) as pool:
        outcomes = {trial: pool.submit(follow, trial) for trial in trials}
    for trial, outcome in outcomes.items():
        print(f"{trial}: {outcome.exception() or outcome.result()!r}, {trial.run.story.alarms}")
        trial.bench.close()
    for outcome in outcomes.values():
        outcome.result()
    assert lab_fault or "Traceback" not in lab.log[logged:], lab.log[logged:]
