from datetime import timedelta

from django.db.models import Q
from django.utils import timezone

from labsys.campaigns.evaluating import evaluate_run
from labsys.campaigns.models import ACTIVE, Run
from labsys.celery import COMPUTE_QUEUE, app, every
from labsys.series.writing import row_count

INTERIM_PERIOD_S = 30
# An interim evaluation reads the whole recording, so long ones get theirs less often: about 2 % of a core each.
ROWS_PER_SECOND_OF_WAITING = 20_000


@app.task
def evaluate(run_id: int) -> None:
    evaluate_run(run_id)


@app.task
def sweep_evaluations() -> None:
    """Ask again for final evaluations that got lost, and for interim ones where there is new data."""
    now = timezone.now()
    due = list(Run.objects.filter(evaluation_due_at__lt=now - timedelta(seconds=20)).values_list("pk", flat=True))
    active = Run.objects.filter(Q(status__in=ACTIVE), series__isnull=False)
    for pk, series_id, rows, at in active.values_list("pk", "series", "evaluation__rows", "evaluation__evaluated_at"):
        waited = at is None or (now - at).total_seconds() >= max(INTERIM_PERIOD_S, rows / ROWS_PER_SECOND_OF_WAITING)
        if waited and row_count(series_id) > (rows or 0):
            due.append(pk)
    for run_id in due:
        evaluate.apply_async([run_id], queue=COMPUTE_QUEUE, expires=INTERIM_PERIOD_S)


every(10, sweep_evaluations.name)
