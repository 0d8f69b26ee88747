"""The statuses of a run. They are here because `rigs`, a layer below `runs`, must know when a rig is in use."""

from django.db import models


class RunStatus(models.TextChoices):
    PLANNED = "planned"  # waits for a rig and a technician, or for a file
    QUEUED = "queued"  # started; no worker has it yet
    RUNNING = "running"
    PAUSED = "paused"
    TRIPPED = "tripped"  # a safety limit or an instrument stopped it; only a person resumes
    FINISHED = "finished"
    STOPPED = "stopped"  # by a person
    FAILED = "failed"  # the test broke, which says nothing about the battery
    CANCELLED = "cancelled"  # never started


ACTIVE = (RunStatus.QUEUED, RunStatus.RUNNING, RunStatus.PAUSED, RunStatus.TRIPPED)  # holds its rig and sample
ENDED = (RunStatus.FINISHED, RunStatus.STOPPED, RunStatus.FAILED)
