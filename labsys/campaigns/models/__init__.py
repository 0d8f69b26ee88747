from labsys.campaigns.models.campaign import Campaign, DecisionRule
from labsys.campaigns.models.live import Alarm, Command, Prompt, RunEvent, RunState
from labsys.campaigns.models.observation import Observation
from labsys.campaigns.models.run import ACTIVE, ENDED, Evaluation, Run, RunSource, RunStatus

__all__ = [
    "ACTIVE",
    "ENDED",
    "Alarm",
    "Campaign",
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
