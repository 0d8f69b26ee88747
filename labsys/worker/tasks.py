from labsys.celery import app, every
from labsys.worker import timing
from labsys.worker.alarms import send_due_mail
from labsys.worker.crew import Crew
from labsys.worker.sweeping import sweep_runs


@app.task
def drive(run_id: int) -> None:
    assert Crew.current, "Only `labsys worker bench` and `labsys worker simulator` drive rigs."
    Crew.current.drive(run_id)


@app.task
def sweep() -> None:
    sweep_runs()


@app.task
def send_mail() -> None:
    send_due_mail()


every(timing.SWEEP_S, sweep.name)
every(15, send_mail.name)
