"""Every procedure of the catalogue, driven on the simulator."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from pytest import approx

from instruments.executor import Command, End, execute, guarded_rig
from instruments.executor.journal import Cursor
from instruments.files import read_file, write_bdf
from instruments.preflight import preflight
from instruments.rig import RigError
from instruments.safety import limits_for
from instruments.simulator import SimulatedRig
from procedures.catalogue import PROCEDURES
from procedures.checks import Verdict
from procedures.recording import Recording
from procedures.steps import Interruption
from tests.instruments.executor.bench import Crash, ScriptedHost
from tests.instruments.simulator.simulated import DRIVEN, SHORTENED, arranged, undisturbed
from tests.instruments.simulator.spoiling import SPOILED_BY, spoiled
from tests.procedures.builders import checks_with

MISHAPS = ["crash", "crash", "instrument", Command.PAUSE, Command.HAND_OVER]
READINGS_A_POLL = 7


class TroubledLab(SimulatedRig):
    """Has a mishap some readings into randomly chosen steps. Its wall clock runs by the reading, to be repeatable."""

    def __init__(self, ratings, options, random, steps):
        super().__init__(ratings, options)
        self.random, self.readings, self.command, self.mishaps = random, 0, None, 0
        self.host = ScriptedHost(self)
        self.host.command = self._command
        self._troubled = set(random.sample(range(1, steps + 1), min(steps, 3)))
        self._due = None

    def expect(self, step):
        super().expect(step)
        if len(self.host.starts) + 1 in self._troubled and self._due is None:
            self._due = self.readings + round(2 ** self.random.uniform(0, 9))

    def read(self):
        self.readings += 1
        if self.readings == self._due:
            self._due, self.command = None, self.random.choice(MISHAPS)
            self.mishaps += 1
            if self.command == "instrument":
                self.command = None
                raise RigError("The supply is silent.")
        return super().read()

    def _command(self):
        command, self.command = self.command, Command.RESUME if self.command is Command.PAUSE else None
        if command == "crash":
            raise Crash
        return command


@pytest.mark.parametrize("key", PROCEDURES)
def test_a_healthy_battery_completes_the_test(key):
    recording, evaluation = undisturbed(key)

    assert recording.warnings == ()
    assert evaluation.verdict in (Verdict.PASS, Verdict.MEASURED), evaluation.checks


@pytest.mark.parametrize("key", DRIVEN)
def test_the_file_written_from_a_simulation_gives_the_same_evaluation(key, tmp_path):
    procedure, parameters, _ = arranged(key)
    recording, evaluation = undisturbed(key)
    endings = [".bdf.csv", ".bdf.gz", ".bdf.parquet"]
    path = tmp_path / f"run{endings[DRIVEN.index(key) % 3 if len(recording) < 100_000 else 2]}"
    write_bdf(recording, path)

    assert procedure.evaluate(read_file(path).recording, parameters) == evaluation


@pytest.mark.parametrize("key", DRIVEN)
def test_a_healthy_run_in_progress_is_never_called_invalid_or_failed(key):
    procedure, parameters, _ = arranged(key)
    recording, _ = undisturbed(key)
    samples, random = recording.rows(0, 150_000), Random(key)
    starts = np.flatnonzero(np.diff(samples.columns["step_count"], prepend=0)).tolist()
    cuts = {start + rows for start in [0, *random.sample(starts, min(len(starts), 7))] for rows in (0, 1, 2)}
    for cut in sorted(cuts | set(random.sample(range(len(samples)), 4))):
        last_step = samples.columns["step_count"][min(cut, len(samples) - 1)]
        labels = {count: label for count, label in recording.labels.items() if count <= last_step}
        evaluation = procedure.evaluate(Recording.from_samples(samples[:cut], labels), parameters)
        assert [check for check in evaluation.checks if check.status == "violated"] == [], f"after {cut} samples"
        assert cut > 2 or evaluation.verdict is Verdict.INCOMPLETE


@pytest.mark.parametrize("key", DRIVEN)
def test_each_shared_check_notices_its_fault_in_every_procedure(key):
    procedure, parameters, _ = arranged(key)
    recording, sound = undisturbed(key)
    for spoil, texts in SPOILED_BY.items():
        if any(check.text.startswith(texts) for check in sound.checks):
            checks = procedure.evaluate(spoiled(recording, spoil), parameters).checks
            aimed_at = [check for check in checks if check.text.startswith(texts)]
            assert {check.status for check in aimed_at} == {"violated"}, (spoil.__name__, aimed_at)


@pytest.mark.parametrize(
    ("key", "clause"),
    [
        ("iec60254-1-charge-retention", "5.3.3"),
        ("iec60254-1-high-rate", "5.4.3"),
        ("iec61982-1-available-energy", "6.3"),
        ("iec61982-1-peak-power", "7"),
        ("iec62660-1-charge-retention", "7.7.2"),
    ],
)
def test_a_measurement_that_is_interrupted_three_times_is_invalid(key, clause):
    procedure, parameters, _ = arranged(key)
    recording, _ = undisturbed(key)
    first = min(
        count for count, label in recording.labels.items() if label.role in procedure.roles.keys() - {"storage"}
    )
    before = recording.rows()[recording.rows().columns["step_count"] < first]
    labels = {count: label for count, label in recording.labels.items() if count < first}
    labels |= {first + attempt: replace(recording.labels[first], interrupted=True, void=True) for attempt in range(3)}

    evaluation = procedure.evaluate(Recording.from_samples(before, labels), parameters)

    assert checks_with(evaluation, "violated") == [(clause, "Interrupted measurements are left out and repeated")]


@pytest.mark.parametrize("key", [key for key in DRIVEN if key not in SHORTENED])
def test_the_pre_flight_foresees_the_time_and_the_currents(key):
    procedure, parameters, _ = arranged(key)
    recording, evaluation = undisturbed(key)
    demands, samples = preflight(procedure, parameters), recording.rows()

    assert not demands.excesses
    if evaluation.results.get("cycle_count", 1) == 1:  # it cannot know how many cycles a new battery will need
        assert demands.duration_s == approx(recording.end_s, rel=0.1)
    assert -samples.current_a.min() <= demands.max_discharge_current_a * 1.01
    assert samples.current_a.max() <= demands.max_charge_current_a * 1.05
    assert samples.voltage_v.max() <= demands.max_voltage_v * 1.01


@pytest.mark.parametrize("key", DRIVEN)
def test_a_plan_interrupted_at_random_points_is_replayed_to_a_sound_end(key, monkeypatch):
    procedure, parameters, options = arranged(key)
    calm_recording, calm = undisturbed(key)
    ratings, random = parameters.ratings(), Random(key)
    lab = TroubledLab(ratings, options, random, len(calm_recording.labels))
    monkeypatch.setattr(guarded_rig, "monotonic", lambda: lab.readings // READINGS_A_POLL * guarded_rig.POLL_WALL_S)
    host, end = lab.host, None

    for _ in range(5):
        away_s = random.choice([3, 60, 900]) if host.checkpoint else 0
        lab.idle(away_s)
        try:
            end = execute(procedure.plan(parameters), lab, limits_for(ratings), host, host.history(away_s))
        except Crash:
            continue
        assert end.end in (End.FINISHED, End.HANDED_OVER) or isinstance(end.error, RigError), end.reason
        if end.end is End.FINISHED:
            break

    assert end.end is End.FINISHED and lab.mishaps
    recording = host.recording()
    assert (np.diff(recording.rows().time_s) > 0).all()
    assert [entry["step_count"] for entry in host.journal] == list(range(1, len(host.starts) + 1))
    for start in host.starts:
        label = recording.labels[start.step_count]
        assert label.void == (label.interrupted and start.step.interruption is Interruption.VOID)
    replayed = Cursor(procedure.plan(parameters))
    replayed.replay(host.journal)
    assert replayed.step is None

    evaluation = procedure.evaluate(recording, parameters)
    violated = [check for check in evaluation.checks if check.status == "violated"]
    if (
        evaluation.verdict is Verdict.INVALID
    ):  # an interruption may spoil a test, but never pass for the battery's fault
        assert any(label.interrupted for label in recording.labels.values()), violated
        return
    assert evaluation.verdict is calm.verdict, violated
    headline = procedure.results[0].key
    if key not in SHORTENED and np.shape(evaluation.results[headline]) == np.shape(calm.results[headline]):
        assert evaluation.results[headline] == approx(calm.results[headline], rel=0.06)
