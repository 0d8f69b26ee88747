"""A worker's threads with simulated rigs, on the suite's database."""

import time
from dataclasses import asdict

import numpy as np
import pytest

from instruments.emulators import EmulatedBench
from labsys.events.models import Event
from labsys.runs import control
from labsys.runs.models import Run
from labsys.series.reading import recording_of
from labsys.worker.models import Lease
from labsys.worker.process_lock import ProcessLock
from labsys.worker.run_thread import MAX_CRASHES
from procedures.ratings import Ratings
from tests.support import factories
from tests.support.drill import DRILL, rig_of, started_drill
from tests.support.servers import wait_until


def reaches(run, **wanted):
    try:
        wait_until(Run.objects.filter(pk=run.pk, **wanted).exists, 30)
    except TimeoutError:
        found = Run.objects.values("status", "status_reason", "state__step_text", "state__current_a").get(pk=run.pk)
        raise AssertionError(f"never {wanted}: {found}") from None
    return Run.objects.get(pk=run.pk)


def test_a_run_is_driven_to_its_end_with_its_journal_labels_and_sealed_samples(new_pool):
    new_pool()
    run = started_drill(factories.simulator(speedup=1e6), charge_s=600, rest_s=20_000, discharge_s=300)
    run = reaches(run, status="finished")
    rows = recording_of(run.series).rows()
    assert rows.time_s.tolist() == list(range(1, 20_901))
    assert list(run.series.chunks.order_by("first_row").values_list("rows", "sealed")) == [(16_384, True), (4516, True)]
    steps = run.series.steps.order_by("count").values_list("role", "text", "start_s")
    assert list(steps) == [
        ("charge", "Drill charge.", 0),
        ("rest", "Drill rest.", 600),
        ("measure", "Drill measure.", 20_600),
    ]
    assert list(run.journal.values_list("late_s", flat=True)) == [0, 0, 0]
    assert run.evaluation_due_at and run.lease.holder == "" and not run.lease.maybe_on
    # 20 900 s in spacings of 256 s
    assert run.state.voltage_trace == pytest.approx(
        np.interp(np.arange(82) * 256, rows.time_s, rows.voltage_v), abs=1e-3
    )


def test_the_state_shows_the_present_step_and_a_pause_switches_off_until_it_is_resumed(new_pool):
    new_pool()
    run = started_drill(factories.simulator(speedup=10), charge_s=1000)
    state = reaches(run, state__step_charge_ah__gt=0).state
    assert (state.step_text, state.step_role, state.is_stale) == ("Drill charge.", "charge", False)
    assert state.current_a == pytest.approx(36, rel=0.01) and state.temperature_c == pytest.approx(25, abs=1)
    assert state.step_energy_wh == pytest.approx(state.step_charge_ah * state.voltage_v, rel=0.02)
    control.pause_run(factories.user(), run)
    reaches(run, status="paused", state__current_a=0, state__command="")
    control.resume_run(factories.user(), run)
    reaches(run, status="running", state__current_a__gt=35, state__command="")
    control.stop_run(factories.user(), run)
    assert reaches(run, status="stopped").state.current_a == 0


def test_a_prompt_waits_in_real_time_and_outlives_a_restart_as_does_a_pause(new_pool):
    first = new_pool()
    run = started_drill(factories.simulator(speedup=1e5), asks=True)
    reaches(run, prompts__text="Weigh the cell.")
    control.pause_run(factories.user(), run)
    reaches(run, status="paused")
    first.shut_down(10)
    assert Lease.objects.get().holder == ""
    second = new_pool()
    reaches(run, lease__holder=second.name, state__step_role="pause", status="paused")
    control.answer_prompt(factories.user(), run.prompts.get(), {"mass_kg": 1.5})
    control.resume_run(factories.user(), run)
    run = reaches(run, status="finished")
    assert run.prompts.count() == 1 and run.state.test_time_s < 60
    assert [step.tags["mass_kg"] for step in run.series.steps.all() if step.tags] == [1.5]
    assert [event.text.split(".")[0] for event in run.events.filter(kind="interruption")] == [
        "The run was paused, with the output off",
        "The worker was shut down",
    ]


def test_a_simulated_sample_starts_its_next_run_as_the_last_one_left_it(new_pool):
    new_pool()
    rig = factories.simulator(speedup=1e6)
    first = reaches(started_drill(rig, discharge_s=1800), status="finished")
    following = factories.campaign([DRILL.id], [first.sample]).runs.get()
    second = reaches(factories.started_run(following, rig, {"discharge_s": 1}), status="finished")
    # 18 Ah of some 63 are gone from the 70 % that it arrived with.
    assert second.lease.simulation["battery"]["soc"] == pytest.approx(0.70 - 18 / 63, abs=0.03)


def test_a_trip_raises_an_alarm_and_the_run_stays_tripped_until_it_is_stopped(new_pool):
    new_pool()
    run = reaches(
        started_drill(factories.simulator(simulation={"sim_current_error_pct": 50}), charge_s=60), status="tripped"
    )
    assert "far more than was set" in run.status_reason
    assert Event.objects.get(type="alarm.raised").data["text"] == run.alarms.get().text == run.status_reason
    assert run.events.filter(kind="interruption").count() == 1 and not run.rig.blocked_reason
    reaches(run, status="tripped", lease__rows__gt=run.lease.rows + 1, state__step_role="pause", state__current_a=0)
    control.stop_run(factories.user(), run)
    reaches(run, status="stopped")


def test_a_run_that_keeps_losing_its_worker_trips_and_a_person_can_resume_it(new_pool):
    run = started_drill(factories.simulator())
    dead = ProcessLock()
    dead._file.close()
    Lease.objects.create(run=run, holder=dead.name, crashes=MAX_CRASHES - 1, maybe_on=True)
    new_pool()
    assert "lost its worker 5 times" in reaches(run, status="tripped").status_reason
    assert not run.series.chunks.exists()
    control.resume_run(factories.user(), run)
    reaches(run, status="finished")


def test_a_worker_that_is_fenced_out_stores_nothing_more(new_pool):
    pool = new_pool()
    run = reaches(started_drill(factories.simulator(speedup=100), rest_s=100_000), lease__rows__gt=0)
    Lease.objects.update(fence=2, holder="elsewhere")
    rows = Lease.objects.get().rows
    time.sleep(1)
    pool.shut_down(10)
    assert len(recording_of(run.series)) == rows
    assert Lease.objects.get().holder == "elsewhere" and Run.objects.get().status == "running"


def test_an_instruments_own_trip_is_not_cleared_by_a_worker_but_by_a_person(new_pool):
    with EmulatedBench(Ratings.parse(factories.LITHIUM), soc_pct=60, power="ea-psb", scanner=False) as bench:
        first = new_pool("local")
        run = started_drill(rig_of(map(asdict, bench.setups())), charge_s=1000)
        reaches(run, lease__rows__gt=0)
        first.shut_down(10)
        bench.supply.alarms.add(0)
        new_pool("local")
        assert "had no worker: over-voltage" in reaches(run, status="tripped").status_reason
        assert not bench.output_on
        control.resume_run(factories.user(), run)
        wait_until(lambda: bench.output_on, 30, "the output")
        control.stop_run(factories.user(), run)
        reaches(run, status="stopped")
