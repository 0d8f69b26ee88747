"""How far a run has come, and when it is expected to end."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from django.utils import timezone

from labsys.runs.models import Run, RunState, RunStatus

NEVER_QUITE_DONE = 0.99


@dataclass(frozen=True)
class Progress:
    fraction: float
    expected_end: datetime | None  # None while the run stands still, or once it takes longer than expected


def progress_of(run: Run, state: RunState) -> Progress | None:
    if not run.expected_duration_s:
        return None
    left_s = (run.expected_duration_s - state.test_time_s) / run.rig_facts["speedup"]
    expected_end = (
        timezone.now() + timedelta(seconds=left_s) if left_s > 0 and run.status == RunStatus.RUNNING else None
    )
    return Progress(min(state.test_time_s / run.expected_duration_s, NEVER_QUITE_DONE), expected_end)
