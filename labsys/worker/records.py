"""The records that a run's thread hands to the writer. Those of one run are stored in order, each whole and once."""

from dataclasses import dataclass, field
from enum import StrEnum

from instruments.executor import Json
from procedures.recording import Samples


class Kind(StrEnum):
    SAMPLES = "samples"
    STEP_STARTED = "step-started"  # count, text, label, start_s
    STEP_ENDED = "step-ended"  # a journal entry
    EVENT = "event"  # kind, text, time_s
    PROMPT = "prompt"  # number, text, entries
    ALARM = "alarm"  # text, time_s
    STATUS = "status"  # status, reason
    UNCONFIRMED = "unconfirmed"  # text, time_s: the output may be on
    HAZARD = "hazard"  # chamber: a temperature in it is beyond this battery's limits
    LEASE = "lease"  # new values for its fields


MEASURED = (Kind.SAMPLES, Kind.STEP_ENDED)
NEEDS_LAB_LOCK = (Kind.ALARM, Kind.STATUS, Kind.UNCONFIRMED, Kind.HAZARD)


@dataclass
class Record:
    sequence: int
    at_s: float  # Unix time, by the database's clock
    kind: Kind
    data: Json = field(default_factory=dict)
    samples: Samples | None = None
    checkpoint: Json | None = None
    simulation: Json | None = None
    made_s: float = 0.0  # by the steady clock
