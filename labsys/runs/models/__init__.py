"""Runs and what belongs to them.

These models have the app label `campaigns`, and their migrations are in that app. The audit trail hashes the label
into every entry, so another label would cut each run off from its history.
"""

from labsys.core.run_status import ACTIVE, ENDED, RunStatus
from labsys.runs.models.live import Alarm, Command, Prompt, RunEvent, RunState
from labsys.runs.models.observation import Observation
from labsys.runs.models.run import DecisionRule, Evaluation, Run, RunSource

__all__ = [
    "ACTIVE",
    "ENDED",
    "Alarm",
    "Command",
    "DecisionRule",
    "Evaluation",
    "Observation",
    "Prompt",
    "Run",
    "RunEvent",
    "RunSource",
    "RunState",
    "RunStatus",
]
