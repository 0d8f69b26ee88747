from datetime import timedelta

import pytest
from django.core.exceptions import PermissionDenied
from django.utils import timezone

from labsys.campaigns import control
from labsys.campaigns.models import Run, RunState
from labsys.core.use_cases import Conflict
from labsys.worker.leases import claim, runs_on_rigs, sightings
from tests.support import factories
from tests.support.drill import rig_of, started_drill

pytestmark = pytest.mark.django_db

RANGES = {"max_voltage_v": 10, "max_current_a": 200, "max_power_w": 2000}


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
