from datetime import timedelta

import pytest
from django.utils import timezone

from labsys.events.models import Event
from labsys.runs import evaluation, tasks
from labsys.runs.models import Run
from labsys.series.models import Chunk
from tests.support import factories

pytestmark = pytest.mark.django_db
CAPACITY = "iec60254-1-capacity"


def test_a_repeated_evaluation_message_changes_nothing():
    run = factories.finished_run()
    evaluation.evaluate_run(run.pk)
    assert (run.evaluations.count(), Event.objects.filter(type="run.finished").count()) == (1, 1)


def test_a_damaged_recording_gives_no_verdict():
    run = factories.finished_run()
    Chunk.objects.update(sha256="0" * 64)
    Run.objects.update(evaluation_due_at=timezone.now())
    evaluation.evaluate_run(run.pk)
    run.refresh_from_db()
    assert (run.verdict, run.evaluation) == ("", None) and "does not match its hash" in run.evaluation_error


def test_a_run_in_progress_has_checks_but_no_verdict():
    run = factories.finished_run()
    Run.objects.update(status="running", verdict="", evaluation=None)
    for _ in range(2):
        evaluation.evaluate_run(run.pk)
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


@pytest.mark.parametrize(("rows", "lab_rows", "period_s"), [(16e6, 16e6, 30), (16e6, 150e6, 100), (1e5, 150e6, 30)])
def test_only_long_recordings_in_a_busy_lab_are_evaluated_less_often(rows, lab_rows, period_s):
    assert tasks.interim_period_s(rows, lab_rows, simulated=False) == period_s
