from labsys.celery import app, every
from labsys.recordings import analyses, jobs


@app.task
def read(file_id: int) -> None:
    from labsys.recordings.reading import read_if_due  # only a compute worker needs the reader's libraries

    read_if_due(file_id)


@app.task
def analyse(series_id: int) -> None:
    analyses.analyse_if_due(series_id)


@app.task
def conclude(recording_id: int) -> None:
    from labsys.recordings.verdicts import conclude

    conclude(recording_id)


@app.task
def sweep_recordings() -> None:
    jobs.sweep()
    analyses.sweep()


every(5, sweep_recordings.name)
