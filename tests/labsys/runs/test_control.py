from dataclasses import replace
from datetime import timedelta
from itertools import islice

import pytest
from django.core.exceptions import PermissionDenied
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from labsys.core.use_cases import Conflict
from labsys.runs import control
from labsys.runs.models import Run, RunState
from labsys.worker.lease_claims import claim, runs_on_rigs, sightings
from procedures.catalogue import PROCEDURES
from procedures.errors import InputError
from tests.support import drill, factories
from tests.support.drill import DRILL, rig_of, started_drill

pytestmark = pytest.mark.django_db

RANGES = {"max_voltage_v": 10, "max_current_a": 200, "max_power_w": 2000}


@pytest.fixture(autouse=True)
def _drill(monkeypatch):
    drill.register(monkeypatch.setitem)


@pytest.fixture
def driven():
    supply = {"name": "Supply", "driver": "ea-psb", "settings": {"address": "127.0.0.1", "port": 1, **RANGES}}
    run = started_drill(rig_of([supply]))
    claim(sightings(runs_on_rigs())[0], "gone")
    RunState.objects.update(seen_at=timezone.now() - timedelta(minutes=5))
    return run


def test_a_run_that_no_worker_has_touched_stops_at_once_and_cannot_be_claimed():
    run = started_drill(factories.simulator())
    [before] = sightings(runs_on_rigs())
    assert control.stop_all(factories.user()) == [run]
    assert Run.objects.get().status == "stopped"
    assert claim(before, "late") is None


def test_a_run_that_a_worker_has_had_waits_for_its_output_to_be_confirmed_off(driven):
    control.stop_run(factories.user(), driven)
    assert (Run.objects.get().status, RunState.objects.get().command) == ("running", "stop")
    with pytest.raises(Conflict, match="already stopping"):
        control.pause_run(factories.user(), driven)


def test_an_engineer_closes_a_run_whose_worker_is_gone_and_that_blocks_the_rig(driven):
    with pytest.raises(PermissionDenied):
        control.abandon_run(factories.user(), driven)
    control.abandon_run(factories.user("engineer"), driven)
    run = Run.objects.get()
    assert run.status == "failed" and "may still be on" in run.rig.blocked_reason
    assert run.events.filter(kind="interruption").count() == 1


def test_a_run_whose_worker_is_alive_cannot_be_abandoned(driven):
    RunState.objects.update(seen_at=timezone.now())
    with pytest.raises(Conflict, match="is alive"):
        control.abandon_run(factories.user("engineer"), driven)


def test_a_tripped_run_must_be_told_to_stop_before_it_is_abandoned(driven):
    Run.objects.update(status="tripped")
    with pytest.raises(Conflict, match="stop it first"):
        control.abandon_run(factories.user("engineer"), driven)
    control.stop_run(factories.user(), driven)
    control.abandon_run(factories.user("engineer"), driven)
    assert Run.objects.get().status == "failed"


def test_stop_all_tells_each_run_once(driven):
    for _ in range(2):
        assert control.stop_all(factories.user()) == [driven]
    assert RunState.objects.get().command == "stop"
    assert driven.events.get(kind="command").text == "technician asked to stop all runs."


def test_stop_all_takes_no_more_statements_for_more_runs():
    user, counts = factories.user(), []
    for more in (1, 1, 6):  # the first time also makes the lab's own row
        for _ in range(more):
            started_drill(factories.simulator())
        Run.objects.update(status="running")
        RunState.objects.update(command="")
        with CaptureQueriesContext(connection) as queries:
            control.stop_all(user)
        counts.append(len(queries))
    assert counts[2] == counts[1] < 15
    assert RunState.objects.filter(command="stop").count() == 8


@pytest.mark.parametrize("steps_before", [0, 2])
def test_a_plan_that_objects_to_its_parameters_refuses_the_start_in_its_own_words(monkeypatch, steps_before):
    def plan(p):
        for step in list(islice(DRILL.plan(p), steps_before)):  # noqa: UP028  a list cannot be sent outcomes
            yield step
        raise InputError("Running this test needs test_power_w.", field="test_power_w")

    monkeypatch.setitem(PROCEDURES, DRILL.id, replace(DRILL, plan=plan))
    with pytest.raises(InputError, match="needs test_power_w"):
        started_drill(factories.simulator())
    assert Run.objects.get().status == "planned"
