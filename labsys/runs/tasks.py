import threading
from datetime import timedelta

from django.db.models import F, OuterRef, Subquery
from django.utils import timezone

from labsys.celery import COMPUTE_QUEUE, app, every
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import ACTIVE, Run
from labsys.series.models import Chunk

SWEEP_PERIOD_S = 5
LOST_AFTER = timedelta(seconds=20)
INTERIM_PERIOD_S = 30
SIMULATED_INTERIM_PERIOD_S = 8
# An interim evaluation reads the whole recording. These rates keep them all to about half a core.
LAB_ROWS_PER_S = 1_500_000
RUN_ROWS_PER_S = 20_000

_at_work: set[int] = set()
_lock = threading.Lock()


# Tasks keep the names under which messages may still wait in the broker at an upgrade.
@app.task(name="labsys.campaigns.tasks.evaluate")
def evaluate(run_id: int) -> None:
    """Evaluate a run, unless this process is already doing so: the sweep asks again during a long evaluation."""
    with _lock:
        if run_id in _at_work:
            return
        _at_work.add(run_id)
    try:
        evaluate_run(run_id)
        if Run.objects.filter(pk=run_id, evaluation_due_at__isnull=False).exists():  # it ended meanwhile
            evaluate_run(run_id)
    finally:
        _at_work.discard(run_id)


@app.task(name="labsys.campaigns.tasks.sweep_evaluations")
def sweep_evaluations() -> None:
    """Ask again for final evaluations that got lost, and for interim ones where there is new data."""
    now = timezone.now()
    due = list(Run.objects.filter(evaluation_due_at__lt=now - LOST_AFTER).values_list("pk", flat=True))
    newest = Chunk.objects.filter(series=OuterRef("series")).order_by("-first_row")
    active = Run.objects.filter(status__in=ACTIVE).annotate(
        stored=Subquery(newest.values(n=F("first_row") + F("rows"))[:1])
    )
    runs = list(active.values_list("pk", "simulated", "stored", "evaluation__rows", "evaluation__evaluated_at"))
    lab_rows = sum(stored or 0 for _, _, stored, _, _ in runs)
    for pk, simulated, stored, evaluated, at in runs:
        waited = at is None or (now - at).total_seconds() >= interim_period_s(
            stored or 0, lab_rows, simulated=simulated
        )
        if waited and (stored or 0) > (evaluated or 0):
            due.append(pk)
    for run_id in due:
        evaluate.apply_async([run_id], queue=COMPUTE_QUEUE, expires=INTERIM_PERIOD_S)


def interim_period_s(rows: int, lab_rows: int, *, simulated: bool) -> float:
    """Return the time between interim evaluations. It grows only for long recordings in a busy lab."""
    shortest_s = SIMULATED_INTERIM_PERIOD_S if simulated else INTERIM_PERIOD_S
    return max(shortest_s, min(rows / RUN_ROWS_PER_S, lab_rows / LAB_ROWS_PER_S))


every(SWEEP_PERIOD_S, sweep_evaluations.name)
