from datetime import timedelta

import pytest
from django.utils import timezone

from instruments.simulator import simulate
from labsys.campaigns import evaluating, tasks
from labsys.campaigns.continuing import continue_campaign
from labsys.campaigns.control import stop_all, stop_run
from labsys.campaigns.models import Campaign, Run
from labsys.campaigns.scatter import scatter_of
from labsys.campaigns.standing import standing_of
from labsys.events.models import Event
from labsys.series.models import Chunk
from labsys.series.writing import store
from labsys.worker.leases import claim, runs_on_rigs, sightings
from labsys.worker.records import Kind
from labsys.worker.storing import Batch
from tests.support import factories

pytestmark = pytest.mark.django_db
CAPACITY, HIGH_RATE, ENDURANCE = (f"iec60254-1-{name}" for name in ("capacity", "high-rate", "endurance"))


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
    claimed.tenure.put(Kind.STATUS, {"status": "finished"})
    batch = Batch()
    batch.add(claimed.lease, first.series_id, claimed.tenure.pending())
    batch.save()
    evaluating.evaluate_run(first.pk)
    assert list(Run.objects.order_by("pk").values_list("status", "verdict")) == [("finished", "pass"), ("planned", "")]


def test_a_repeated_evaluation_message_changes_nothing():
    run = factories.finished_run()
    evaluating.evaluate_run(run.pk)
    assert (run.evaluations.count(), Event.objects.filter(type="run.finished").count()) == (1, 1)


def test_a_damaged_recording_gives_no_verdict():
    run = factories.finished_run()
    Chunk.objects.update(sha256="0" * 64)
    Run.objects.update(evaluation_due_at=timezone.now())
    evaluating.evaluate_run(run.pk)
    run.refresh_from_db()
    assert (run.verdict, run.evaluation) == ("", None) and "does not match its hash" in run.evaluation_error


def test_a_run_in_progress_has_checks_but_no_verdict():
    run = factories.finished_run()
    Run.objects.update(status="running", verdict="", evaluation=None)
    for _ in range(2):
        evaluating.evaluate_run(run.pk)
    run.refresh_from_db()
    assert (run.verdict, run.evaluation.final, run.evaluations.filter(final=False).count()) == ("", False, 1)
    assert run.evaluation.document["checks"]


def test_the_sweep_asks_again_for_a_lost_evaluation_and_not_for_an_idle_run(monkeypatch):
    lost, _ = factories.finished_run(), factories.started_run()
    Run.objects.filter(pk=lost.pk).update(evaluation_due_at=timezone.now() - timedelta(minutes=1))
    sent = []
    monkeypatch.setattr(tasks.evaluate, "apply_async", lambda args, **_: sent.append(args))
    tasks.sweep_evaluations()
    assert sent == [[lost.pk]]


@pytest.mark.parametrize(("minimum_ah", "verdict"), [(190, "pass"), (300, "fail")])
def test_a_customers_limit_is_a_requirement(minimum_ah, verdict):
    limits = [{"procedure": CAPACITY, "result": "actual_capacity_ah", "minimum": minimum_ah}]
    run = factories.started_run(factories.campaign(customer_limits=limits).runs.get())
    assert factories.finish(run).verdict == verdict


def campaign_with(outcomes, procedure_id=CAPACITY):
    """For each sample, the verdicts of its runs in turn. A "~" marks a simulated run."""
    battery_type = factories.battery_type()
    campaign = factories.campaign([procedure_id], [factories.sample(battery_type) for _ in outcomes])
    for sample, verdicts in zip(campaign.samples.order_by("pk"), outcomes, strict=True):
        sample.runs.update(status="cancelled")
        for verdict in verdicts.split():
            ended = {"status": "finished", "verdict": verdict.strip("~"), "started_at": timezone.now()}
            fields = {} if verdict == "planned" else {**ended, "simulated": "~" in verdict}
            Run.objects.create(campaign=campaign, sample=sample, procedure_id=procedure_id, **fields)
    return campaign


@pytest.mark.parametrize(
    ("outcomes", "verdict"),
    [
        (["pass", "pass"], "pass"),
        (["measured", "measured"], "measured"),
        (["pass", "planned"], "incomplete"),
        (["pass", "incomplete"], "incomplete"),
        (["pass", "invalid"], "invalid"),
        (["fail", "invalid", "planned"], "fail"),
        (["invalid pass"], "pass"),
        (["invalid planned"], "incomplete"),
        (["fail pass"], "fail"),
        (["fail planned"], "fail"),
        (["fail~ pass"], "pass"),
        (["invalid pass~"], "invalid"),
        ([""], "incomplete"),
        (["pass", ""], "incomplete"),
    ],
)
def test_one_verdict_over_all_samples(outcomes, verdict):
    assert standing_of(campaign_with(outcomes)).verdict == verdict


@pytest.mark.parametrize(("samples", "verdict"), [(4, "incomplete"), (5, "pass")])
def test_a_campaign_with_too_few_cells_has_no_verdict(samples, verdict):
    campaign = campaign_with(["pass"] * samples, "iec61982-1-capacity")
    campaign.battery_type.ratings["cells"] = 1
    assert standing_of(campaign).verdict == verdict


@pytest.mark.parametrize(("samples", "cells", "verdict"), [(1, 6, "incomplete"), (2, 3, "incomplete"), (2, 5, "pass")])
def test_monoblocs_must_be_two_of_five_cells_each(samples, cells, verdict):
    campaign = campaign_with(["pass"] * samples, "iec61982-1-capacity")
    campaign.battery_type.ratings["cells"] = cells
    assert standing_of(campaign).verdict == "pass"
    campaign.battery_type.ratings["monobloc"] = True
    assert standing_of(campaign).verdict == verdict


def test_scatter_is_the_sample_standard_deviation_of_valid_runs():
    runs = [factories.finished_run("iec62660-1-capacity") for _ in range(4)]
    for run, capacity_ah in zip(runs, [58, 60, 62, 5], strict=True):
        run.evaluation.document["results"] = {"capacity_ah": capacity_ah}
    runs[-1].verdict = "invalid"
    (row,) = scatter_of(runs)
    assert (row.count, row.mean, row.deviation, row.lowest, row.highest) == (3, 60, 2, 58, 62)


def test_scatter_pairs_values_by_their_condition_not_their_place():
    runs = [factories.finished_run("iec62660-1-capacity") for _ in range(2)]
    runs[0].evaluation.document["results"] = {"capacity_ah": [60, 50, 63], "temperature_c": [25.0, 0.0, 45.0]}
    runs[1].evaluation.document["results"] = {"capacity_ah": [54, 62], "temperature_c": [0.0, 25.0]}
    means = {row.result.name: row.mean for row in scatter_of(runs)}
    assert means == {"Capacity at 25 °C": 61, "Capacity at 0 °C": 52}


@pytest.mark.parametrize(("rows", "lab_rows", "period_s"), [(16e6, 16e6, 30), (16e6, 150e6, 100), (1e5, 150e6, 30)])
def test_only_long_recordings_in_a_busy_lab_are_evaluated_less_often(rows, lab_rows, period_s):
    assert tasks.interim_period_s(rows, lab_rows, simulated=False) == period_s
