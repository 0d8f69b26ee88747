from datetime import timedelta

import pytest
from django.utils import timezone

from instruments.simulator import simulate
from labsys.campaigns.models import Campaign
from labsys.runs import evaluation
from labsys.runs.auto_start import continue_campaign
from labsys.runs.control import stop_all, stop_run
from labsys.runs.models import Run
from labsys.series.writing import store
from labsys.worker.batch import Batch
from labsys.worker.lease_claims import claim, runs_on_rigs, sightings
from labsys.worker.records import Kind
from tests.support import factories

pytestmark = pytest.mark.django_db
CAPACITY = "iec60254-1-capacity"
HIGH_RATE = "iec60254-1-high-rate"


def two_step_campaign(**fields):
    first, second = factories.campaign([CAPACITY, HIGH_RATE], **fields).runs.order_by("pk")
    return factories.started_run(first), second


def test_a_good_result_starts_the_next_run_on_the_same_rig():
    first, second = two_step_campaign()
    assert factories.finish(first).verdict == "pass"
    second.refresh_from_db()
    assert (second.status, second.rig, second.started_by) == ("queued", first.rig, first.started_by)


def test_a_failure_holds_the_next_run_and_says_why():
    first, second = two_step_campaign()
    factories.finish(first, sim_capacity_pct=70)
    second.refresh_from_db()
    assert (second.status, second.hold_up) == ("planned", f"Run {first.pk} ended with the verdict fail.")


def test_nothing_starts_by_itself_long_after_the_rig_fell_idle():
    first, second = two_step_campaign(auto_continue=False)
    factories.finish(first)
    assert Run.objects.get(pk=second.pk).hold_up == ""
    Campaign.objects.update(auto_continue=True)
    Run.objects.filter(pk=first.pk).update(ended_at=timezone.now() - timedelta(hours=1))
    continue_campaign(Run.objects.get(pk=first.pk))
    assert "may no longer be connected" in Run.objects.get(pk=second.pk).hold_up


def test_stop_all_between_two_runs_keeps_the_second_from_starting():
    first, second = two_step_campaign(auto_continue=False)
    factories.finish(first)
    Campaign.objects.update(auto_continue=True)
    assert stop_all(factories.user()) == []
    continue_campaign(Run.objects.get(pk=first.pk))
    second.refresh_from_db()
    assert (second.status, second.hold_up) == ("planned", f"Someone asked to stop just as Run {first.pk} finished.")


def test_a_stop_that_the_end_of_the_plan_overtakes_keeps_the_next_run_from_starting():
    first, _ = two_step_campaign()
    first.series = store(simulate(first.procedure, first.procedure.parameters.parse(first.parameters)))
    first.save()
    [seen] = sightings(runs_on_rigs())
    claimed = claim(seen, "a worker")
    stop_run(factories.user(), first)
    claimed.held_lease.put(Kind.STATUS, {"status": "finished"})
    batch = Batch()
    batch.add(claimed.lease, first.series_id, claimed.held_lease.pending())
    batch.save()
    evaluation.evaluate_run(first.pk)
    assert list(Run.objects.order_by("pk").values_list("status", "verdict")) == [("finished", "pass"), ("planned", "")]
