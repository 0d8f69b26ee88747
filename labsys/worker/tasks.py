from labsys.celery import app, every
from labsys.worker import timing
from labsys.worker.alarms import send_due_mail
from labsys.worker.database import Trouble
from labsys.worker.orphans import sweep_runs
from labsys.worker.run_pool import RunPool

_trouble = Trouble("Runs and mail cannot be swept")


@app.task
def drive(run_id: int) -> None:
    assert RunPool.current, "Only `labsys worker bench` and `labsys worker simulator` drive rigs."
    RunPool.current.drive(run_id)


@app.task
def sweep() -> None:
    with _trouble.survived():
        sweep_runs()


@app.task
def send_mail() -> None:
    with _trouble.survived():
        send_due_mail()


every(timing.SWEEP_S, sweep.name)
every(15, send_mail.name)
