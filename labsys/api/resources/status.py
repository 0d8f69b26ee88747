from datetime import datetime

from typing_extensions import TypedDict

from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.operations import health
from labsys.operations.backup import last_backup
from labsys.operations.version import labsys_version


class WorkerCount(TypedDict):
    """`bench` is empty unless the role is bench. `needed` says that the lab as it is set up cannot do without."""

    role: str
    bench: str
    needed: bool
    alive: int


class LabStatus(TypedDict):
    """All is well if there are no `warnings`."""

    warnings: list[str]
    version: str
    broker_answers: bool
    workers: list[WorkerCount]
    disk_free_bytes: int
    last_backup_at: datetime | None


class Status(Resource):
    @operation(Role.VIEWER, LabStatus)
    def index(self) -> LabStatus:
        """Whether the lab can work: its workers, broker, disk and last backup."""
        broker, backup = health.broker(), last_backup()
        return LabStatus(
            warnings=health.warnings(broker),
            version=labsys_version(),
            broker_answers=broker.answers,
            workers=[
                WorkerCount(role=j.role, bench=j.bench, needed=j.needed, alive=len(j.alive)) for j in health.jobs()
            ],
            disk_free_bytes=health.disk().free_bytes,
            last_backup_at=backup.made_at if backup else None,
        )
