from labsys.celery import app, every
from labsys.imports.jobs import sweep


@app.task
def preview(job_id: int) -> None:
    from labsys.imports.reading import make_preview  # only a compute worker needs the reader's libraries

    make_preview(job_id)


@app.task
def sweep_imports() -> None:
    sweep()


every(15, sweep_imports.name)
