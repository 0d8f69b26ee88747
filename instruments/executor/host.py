"""What the executor tells whoever runs it, and what it needs from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Protocol

from procedures.recording import Label, Samples, Tag
from procedures.steps import Step

Json = dict[str, Any]


class Command(StrEnum):
    PAUSE = "pause"  # output off, still sampling; `execute` does not return
    RESUME = "resume"
    STOP = "stop"
    HAND_OVER = "hand-over"  # leave at the next moment that voids no measurement
    ABANDON = "abandon"  # the lease is lost: switch off and tell the host nothing more


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ALARM = "alarm"


@dataclass(frozen=True)
class Event:
    time_s: float
    level: Level
    # paused, resumed, interrupted, recovered, late, void, chamber, monitor, answer-refused;
    # after a trip: temperature, worse
    kind: str
    text: str


@dataclass(frozen=True)
class StepStart:
    """An attempt at a step of the plan, or a pause. An `Ask` waits for `Host.answer`."""

    step_count: int  # new for every attempt; the key of `label` in the recording
    time_s: float
    text: str
    label: Label
    step: Step | None  # None for a pause
    resumed: bool = False


@dataclass(frozen=True)
class History:
    """What the host has stored of a run, to go on with it."""

    journal: Sequence[Json] = ()
    checkpoint: Json | None = None  # the last one stored
    away_s: float = 0.0  # rig time since that checkpoint
    earlier: Json | None = None  # the last checkpoint of the sample's previous run, for the charge that it has had


class End(StrEnum):
    FINISHED = "finished"
    STOPPED = "stopped"
    TRIPPED = "tripped"  # a limit or an instrument fault; only a person resumes
    HANDED_OVER = "handed-over"  # any worker may resume
    ABANDONED = "abandoned"  # the run is no longer this host's
    FAILED = "failed"  # the plan or the host raised, or the plan differs from the journal


@dataclass(frozen=True)
class Ending:
    end: End
    reason: str
    output_off: bool  # confirmed by a query. If not, raise an alarm and block the rig
    time_s: float = 0.0
    error: Exception | None = None


class Host(Protocol):
    """Called from the control loop: no reading is checked meanwhile, so every method must return quickly.

    Each `checkpoint` replaces the one before and is stored in the same transaction as what comes with it.
    """

    def step_started(self, start: StepStart, checkpoint: Json) -> None: ...

    def store(self, samples: Samples, checkpoint: Json) -> None:
        """The next rows, never empty: twice a wall second if there are any, and at most `CHUNK_ROWS`."""

    def step_ended(self, entry: Json, samples: Samples, checkpoint: Json) -> None:
        """A journal entry, with the attempt's last rows (there may be none). Every step count gets one entry.

        Its keys: `step_count`, `text`, `start_s`, `end_s`; `label`, which replaces the one given at the start (see
        `label_from_json`); `late_s`, the worst delay of a set-point change; `index` and `fingerprint` of the plan's
        step; and `outcome`, which is None for a pause and for an attempt that is to be resumed.
        """

    def event(self, event: Event) -> None: ...

    def command(self) -> Command | None:
        """Polled four times a wall second. None changes nothing, and a command may be repeated."""

    def answer(self, step_count: int) -> Mapping[str, Tag] | None:
        """Polled while an `Ask` waits: None until the technician confirms, then the entries by key."""
