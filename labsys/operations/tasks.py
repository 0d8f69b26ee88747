from labsys.celery import app, every
from labsys.operations.disk_warning import DiskWarning

_disk_warning = DiskWarning()


@app.task
def check_disk() -> None:
    _disk_warning.check()


every(15, check_disk.name)
