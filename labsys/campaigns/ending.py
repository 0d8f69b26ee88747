from django.utils import timezone

from labsys.campaigns.models import Run, RunStatus
from labsys.celery import COMPUTE_QUEUE
from labsys.core.doorbell import ring


def end_run(run: Run, status: RunStatus, reason: str = "") -> None:
    """Call it inside `serialised()`, once the output is off and the last sample is stored."""
    run.status, run.status_reason = status, reason
    run.ended_at = run.ended_at or timezone.now()
    request_evaluation(run)


def request_evaluation(run: Run) -> None:
    """Save the run, owing a final evaluation. Until that is done it has no verdict."""
    run.evaluation_due_at, run.evaluation_error, run.verdict = timezone.now(), "", ""
    run.save()
    ring("labsys.campaigns.tasks.evaluate", run.pk, queue=COMPUTE_QUEUE)
