"""The executor's `Host` for a leased run: it turns the executor's output into records, and passes commands in.

Nothing here touches the database. Records and commands go through the `HeldLease`.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass

from instruments.executor import Command, End, Event, Json, Level, StepStart, label_to_json
from instruments.executor.guarded_rig import Leave
from labsys.runs import models
from labsys.runs.models import RunEvent, RunStatus
from labsys.worker.lease_claims import Claim
from labsys.worker.leased_rig import LeasedRig, WorkerRig, WorkerSimulator
from labsys.worker.live_state import LiveState
from labsys.worker.records import Kind
from labsys.worker.writer import Writer
from procedures.recording import Samples, Tag
from procedures.steps import Ask, Interruption

SWITCHED_OFF_UNSTORED = "The worker could not write to the database, and switched off."


@dataclass
class Orders:
    """What the process tells all its runs when it is drained or shut down."""

    drain: bool = False  # hand over as soon as that voids no measurement
    leave: bool = False  # hand over now


class RunHost:
    def __init__(self, claim: Claim, rig: WorkerRig, orders: Orders, writer: Writer) -> None:
        self._held_lease, self._rig, self._orders, self._writer = claim.held_lease, rig, orders, writer
        self._live_state = LiveState(claim.held_lease, claim.lease.checkpoint)
        self._paused = claim.run.status == RunStatus.PAUSED
        self._status_owed = False
        self._waiting = ""
        self._clock_offset_s: float | None = None
        self.interruption_told = False  # since the last step began

    def step_started(self, start: StepStart, checkpoint: Json) -> None:
        data = {"step_count": start.step_count, "text": self._waiting or start.text, "start_s": start.time_s}
        self._clock_offset_s = start.time_s - self._rig.clock.now_s()
        self._live_state.step(start, self._waiting or start.text)
        self.interruption_told = False
        self._put(Kind.STEP_STARTED, data | {"label": label_to_json(start.label)}, None, checkpoint)
        if start.step and start.step.interruption is Interruption.VOID:
            self._writer.hurry()  # after a crash, a measurement that had begun must not pass for a fresh one
        self._held_lease.prompt_number = None
        if isinstance(start.step, Ask):
            self._held_lease.prompt_number = number = checkpoint["step"]["index"]
            entries = [asdict(entry) for entry in start.step.entries]
            self._held_lease.put(Kind.PROMPT, {"number": number, "text": start.text, "entries": entries})

    def store(self, samples: Samples, checkpoint: Json) -> None:
        self._put(Kind.SAMPLES, None, samples, checkpoint)

    def step_ended(self, entry: Json, samples: Samples, checkpoint: Json) -> None:
        self._put(Kind.STEP_ENDED, entry, samples, checkpoint)

    def event(self, event: Event) -> None:
        if event.kind in ("paused", "resumed") or (event.kind == "chamber" and self._waiting):
            return
        if event.level is Level.ALARM:
            alarm = Kind.ALARM, {"text": event.text, "test_time_s": event.time_s}
            self._held_lease.put_together(alarm, *(hazard_records(self._rig) if event.kind == "temperature" else ()))
            return
        interrupted = event.kind == "interrupted"
        self.interruption_told |= interrupted
        self._log(RunEvent.Kind.INTERRUPTION if interrupted else RunEvent.Kind.NOTE, event.text, event.time_s)

    def command(self) -> Command | None:
        held_lease = self._held_lease
        if not held_lease.still_held() or held_lease.lost:
            return Command.ABANDON
        self._show_reading()
        if held_lease.command == models.Command.STOP:
            return Command.STOP
        if held_lease.trip_order:
            raise Leave(End.TRIPPED, held_lease.trip_order)
        if self._orders.leave:
            raise Leave(End.HANDED_OVER, "The worker was shut down.")
        if held_lease.expiring:
            raise Leave(End.HANDED_OVER, SWITCHED_OFF_UNSTORED)
        held_up = self._pausing() | self._waiting_for_chamber()
        if self._orders.drain and not self._status_owed:
            return Command.HAND_OVER
        return Command.PAUSE if held_up else Command.RESUME

    def answer(self, step_count: int) -> Mapping[str, Tag] | None:
        answers = self._held_lease.answers
        return answers[1] if answers and answers[0] == self._held_lease.prompt_number else None

    def _pausing(self) -> bool:
        """Obey a pause or resume command, and return whether the run is paused.

        The new status is stored one poll later, when the executor has switched off.
        """
        if self._status_owed:
            self._status_owed = False
            if self._paused and not self.interruption_told:
                self._log(RunEvent.Kind.INTERRUPTION, "The run was paused, with the output off.")
            self._held_lease.put(Kind.STATUS, {"status": RunStatus.PAUSED if self._paused else RunStatus.RUNNING})
            self._writer.hurry()
        if self._held_lease.command == (models.Command.RESUME if self._paused else models.Command.PAUSE):
            self._paused, self._status_owed, self.interruption_told = not self._paused, True, False
        return self._paused

    def _waiting_for_chamber(self) -> bool:
        before, self._waiting = self._waiting, self._rig.waiting
        if self._waiting and self._waiting != before:
            self._live_state.show(step_text=self._waiting)
            self._log(RunEvent.Kind.NOTE if before else RunEvent.Kind.INTERRUPTION, self._waiting)
        return bool(self._waiting)

    def _put(self, kind: Kind, data: Json | None, samples: Samples | None, checkpoint: Json) -> None:
        held_lease, simulator = self._held_lease, self._rig if isinstance(self._rig, WorkerSimulator) else None
        if samples:
            self._live_state.trace(samples)
        self._live_state.totals(checkpoint)
        self._show_reading()
        held_lease.put(kind, data, samples, checkpoint, simulator.state() if simulator else None)
        # A real battery cannot wait for the database; a simulated one can.
        while simulator and held_lease.backed_up and not (held_lease.lost or held_lease.expiring or self._orders.leave):
            self._writer.hurry()
            held_lease.wait(0.25)

    def _show_reading(self) -> None:
        if self._rig.latest and self._clock_offset_s is not None:
            self._live_state.reading(self._rig.latest, self._rig.clock.now_s() + self._clock_offset_s)

    def _log(self, kind: RunEvent.Kind, text: str, time_s: float | None = None) -> None:
        time_s = self._held_lease.live["test_time_s"] if time_s is None else time_s
        self._held_lease.put(Kind.EVENT, {"kind": kind, "text": text, "test_time_s": time_s})


class TrippedRunHost(RunHost):
    """The host while a tripped run is only watched. Any command ends the watch, and the next claim obeys it."""

    def command(self) -> Command | None:
        held_lease, orders = self._held_lease, self._orders
        if not held_lease.still_held() or held_lease.lost:
            return Command.ABANDON
        self._show_reading()
        return Command.HAND_OVER if held_lease.command or held_lease.expiring or orders.leave or orders.drain else None


def hazard_records(rig: WorkerRig | None) -> list[tuple[Kind, Json]]:
    """Return the record that closes the rig's chamber to other runs, if it has one that they could share."""
    return [(Kind.HAZARD, {"chamber": rig.chamber_id})] if isinstance(rig, LeasedRig) and rig.chamber_id else []
