"""How the lab's parts are doing."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from django.conf import settings
from django.db import Error, connection

from labsys.celery import app
from labsys.rigs.models import Rig
from labsys.worker.models import Heartbeat

LEAST_FREE_BYTES = 2e9  # three weeks of 100 rigs, at a sample a second
LEAST_FREE_SHARE = 0.05
PLENTY_BYTES = 20e9  # whatever the share
FULL_BYTES = 1e6

_JOBS = {  # the name, and what goes undone without it
    "beat": ("scheduler", "Silent workers raise no alarm, and no mail or webhook is sent."),
    "compute": ("compute worker", "Evaluations and imports wait."),
    "simulator": ("simulator worker", "Simulated runs wait."),
    "bench": ("worker of the bench {}", "Nobody drives or watches its rigs."),
}


@dataclass(frozen=True)
class Disk:
    free_bytes: int
    total_bytes: int

    @property
    def is_low(self) -> bool:
        return self.free_bytes < max(LEAST_FREE_BYTES, min(LEAST_FREE_SHARE * self.total_bytes, PLENTY_BYTES))

    @property
    def is_full(self) -> bool:
        return self.free_bytes < FULL_BYTES

    @property
    def warning(self) -> str:
        if self.is_full:
            return "The data disk is full. Nothing is stored, and every rig switches off until room has been made."
        low = f"The data disk has only {size_text(self.free_bytes)} free. Nothing is stored once it is full."
        return low if self.is_low else ""

    @property
    def used_percent(self) -> int:
        return round(100 - 100 * self.free_bytes / max(self.total_bytes, 1))


@dataclass(frozen=True)
class Job:
    """A role that the lab needs a worker for, and the workers that have it."""

    role: str
    bench: str
    needed: bool
    alive: list[Heartbeat]
    silent: list[Heartbeat]

    @property
    def name(self) -> str:
        return _JOBS[self.role][0].format(self.bench)

    @property
    def command(self) -> str:
        if self.role == "beat":
            return "labsys beat"
        return f"labsys worker {self.role}" + (f" --bench {self.bench}" if self.bench else "")

    @property
    def warning(self) -> str:
        if not self.needed or any(not worker.draining for worker in self.alive):
            return ""
        if self.alive:
            return f"The {self.name} is draining, and takes no run until it is started again."
        return f"The {self.name} {'has fallen silent' if self.silent else 'is not running'}. {_JOBS[self.role][1]}"


@dataclass(frozen=True)
class Service:
    kind: str
    answers: bool


def warnings(broker: Service | None = None) -> list[str]:
    """Return what is wrong with the disk, the workers and the given broker. It is cheap enough for every page."""
    found = [job.warning for job in jobs() if job.warning]
    if warning := disk().warning:
        found.insert(0, warning)
    if broker and not broker.answers:
        found.append("The broker does not answer. Runs go on and obey commands, but evaluations and imports wait.")
    return found


def disk() -> Disk:
    usage = shutil.disk_usage(settings.LABSYS_HOME)
    return Disk(usage.free, usage.total)


def jobs() -> list[Job]:
    rigs = Rig.objects.filter(in_service=True).order_by().values_list("simulated", "bench").distinct()
    needed = {("beat", ""), ("compute", "")}
    needed |= {("simulator", "") if simulated else ("bench", bench) for simulated, bench in rigs}
    workers = list(Heartbeat.objects.order_by("host", "pid"))
    alive = set(Heartbeat.objects.alive().values_list("pk", flat=True))
    found = []
    for role, bench in needed | {(worker.role, worker.bench) for worker in workers}:
        own = [worker for worker in workers if (worker.role, worker.bench) == (role, bench)]
        living, silent = [w for w in own if w.pk in alive], [w for w in own if w.pk not in alive]
        found.append(Job(role, bench, (role, bench) in needed, living, silent))
    return sorted(found, key=lambda job: (list(_JOBS).index(job.role), job.bench))


def database() -> Service:
    try:
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1 FROM django_migrations LIMIT 1")
    except Error:
        return Service(connection.display_name, False)
    return Service(connection.display_name, True)


def database_size_bytes() -> int:
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            cursor.execute("SELECT pg_database_size(current_database())")
        else:
            cursor.execute("SELECT page_count * page_size FROM pragma_page_count(), pragma_page_size()")
        return int(cursor.fetchone()[0])


def broker() -> Service:
    if folder := app.conf.broker_transport_options.get("folder"):
        return Service("Embedded", os.access(folder if Path(folder).exists() else Path(folder).parent, os.W_OK))
    from redis import Redis, RedisError
    from redis.backoff import NoBackoff
    from redis.retry import Retry

    try:
        patience = {"socket_connect_timeout": 1, "socket_timeout": 1, "retry": Retry(NoBackoff(), 0)}
        with Redis.from_url(app.conf.broker_url, **patience) as client:
            client.ping()
    except RedisError:
        return Service("Redis", False)
    return Service("Redis", True)


def size_text(size_bytes: float) -> str:
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size_bytes >= factor:
            return f"{size_bytes / factor:.1f} {unit}"
    return f"{size_bytes / 1e3:.0f} kB"
