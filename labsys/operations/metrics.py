"""The lab's state for Prometheus. It comes from the database, so one address speaks for every process."""

from collections.abc import Iterator
from datetime import datetime

from django.db.models import Count, Min
from django.utils import timezone
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from labsys.events.models import Delivery
from labsys.operations import health
from labsys.operations.backup import last_backup
from labsys.rigs.models import Rig
from labsys.runs.models import Alarm, Prompt, Run, RunState, RunStatus
from labsys.runs.models.run import ACTIVE


class LabCollector(Collector):
    def collect(self) -> Iterator[GaugeMetricFamily]:
        for name, meaning, value in _plain_gauges():
            yield GaugeMetricFamily(f"labsys_{name}", meaning, value)

        workers = GaugeMetricFamily("labsys_workers", "Workers that are alive.", labels=["role", "bench"])
        for job in health.jobs():
            if job.needed or job.alive:
                workers.add_metric([job.role, job.bench], len(job.alive))
        yield workers

        runs = GaugeMetricFamily("labsys_runs", "Runs by their status.", labels=["status"])
        counts = dict(Run.objects.values_list("status").annotate(Count("pk")))
        for status in RunStatus.values:
            runs.add_metric([status], counts.get(status, 0))
        yield runs


def _plain_gauges() -> list[tuple[str, str, float]]:
    disk, backup = health.disk(), last_backup()
    running = RunState.objects.filter(run__status=RunStatus.RUNNING)
    return [
        ("warnings", "Warnings about the disk and the workers.", len(health.warnings())),
        ("broker_up", "1 if the broker answers.", health.broker().answers),
        ("database_size_bytes", "Size of the database.", health.database_size_bytes()),
        ("disk_free_bytes", "Free space on the data folder's disk.", disk.free_bytes),
        ("disk_size_bytes", "Size of the data folder's disk.", disk.total_bytes),
        (
            "last_backup_timestamp_seconds",
            "The moment that the last backup shows; 0 without one.",
            backup.made_at.timestamp() if backup else 0,
        ),
        (
            "oldest_reading_age_seconds",
            "How long the quietest running run has not been heard of.",
            _age_s(running.aggregate(oldest=Min("seen_at"))["oldest"]),
        ),
        ("open_alarms", "Alarms that nobody has acknowledged.", Alarm.objects.filter(acknowledged_at=None).count()),
        (
            "waiting_prompts",
            "Prompts that wait for a technician.",
            Prompt.objects.filter(answered_at=None, run__status__in=ACTIVE).count(),
        ),
        ("blocked_rigs", "Rigs that are blocked.", Rig.objects.exclude(blocked_reason="").count()),
        (
            "waiting_evaluations",
            "Ended runs that wait for their verdict.",
            Run.objects.filter(evaluation_due_at__isnull=False).count(),
        ),
        (
            "waiting_deliveries",
            "Events that an active webhook has yet to take.",
            Delivery.objects.filter(due_at__isnull=False, webhook__is_active=True).count(),
        ),
    ]


def _age_s(moment: datetime | None) -> float:
    return max((timezone.now() - moment).total_seconds(), 0.0) if moment else 0.0
