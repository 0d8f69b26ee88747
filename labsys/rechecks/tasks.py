import threading

from labsys.celery import COMPUTE_QUEUE, app, every
from labsys.rechecks.backlog import waiting, work_through

SWEEP_PERIOD_S = 60

_at_work = threading.Lock()


@app.task
def recheck() -> None:
    """Work through the backlog in one thread only, which leaves the worker's other thread to the lab's daily work."""
    if _at_work.acquire(blocking=False):
        try:
            for _ in work_through():
                pass
        finally:
            _at_work.release()


@app.task
def sweep_rechecks() -> None:
    if waiting():
        recheck.apply_async(queue=COMPUTE_QUEUE, expires=SWEEP_PERIOD_S)


every(SWEEP_PERIOD_S, sweep_rechecks.name)
