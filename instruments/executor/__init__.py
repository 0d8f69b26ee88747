"""Drives a plan on a rig, real or simulated."""

from instruments.executor.after_trip import watch_tripped
from instruments.executor.guarded_rig import Leave, Suspend
from instruments.executor.host import Command, End, Ending, Event, History, Host, Json, Level, StepStart
from instruments.executor.journal import label_from_json, label_to_json
from instruments.executor.run import execute

__all__ = [
    "Command",
    "End",
    "Ending",
    "Event",
    "History",
    "Host",
    "Json",
    "Leave",
    "Level",
    "StepStart",
    "Suspend",
    "execute",
    "label_from_json",
    "label_to_json",
    "watch_tripped",
]
