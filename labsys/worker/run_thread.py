"""The thread that drives one run, from the claim of its lease until the output is confirmed off."""

import logging
from collections.abc import Sequence
from concurrent.futures import wait
from functools import partial

from instruments.executor import End, Ending, History, Json, execute, watch_tripped
from instruments.executor.guarded_rig import Leave
from instruments.rig import RigError
from instruments.safety import TemperatureTrip, limits_for
from labsys.runs.models import Command, RunEvent, RunStatus
from labsys.worker.chambers import release_chamber
from labsys.worker.host import SWITCHED_OFF_UNSTORED, Orders, RunHost, TrippedRunHost, hazard_records
from labsys.worker.lease_claims import Claim
from labsys.worker.leased_rig import LeasedRig, WorkerRig, WorkerSimulator
from labsys.worker.records import Kind
from labsys.worker.timing import steady_s
from labsys.worker.writer import Writer
from procedures.errors import InputError
from procedures.ratings import Ratings

logger = logging.getLogger(__name__)

MAX_CRASHES = 5
SIMULATED_DOWNTIME_S = 10.0  # the most that a simulated battery rests for while it has no worker
_OFF_AGAIN_S = _ASK_AGAIN_S = 1.0
_LAST_ANSWER_S = 2.0
_STATUS = {
    End.FINISHED: RunStatus.FINISHED,
    End.STOPPED: RunStatus.STOPPED,
    End.FAILED: RunStatus.FAILED,
    End.TRIPPED: RunStatus.TRIPPED,
}


def drive_claimed(claim: Claim, orders: Orders, writer: Writer) -> None:
    """Drive a claimed run until it ends, trips or is handed over.

    The last records, which include the release of the lease, are left on the `HeldLease` for the writer.
    """
    _Drive(claim, orders, writer).run()


class _Drive:
    def __init__(self, claim: Claim, orders: Orders, writer: Writer) -> None:
        self._claim, self._held_lease, self._orders, self._writer = claim, claim.held_lease, orders, writer
        self._maybe_on = claim.lease.maybe_on
        self._watched = claim.lease.watched
        self._rig: WorkerRig | None = None
        self._host: RunHost | None = None
        self._final_records: Sequence[tuple[Kind, Json]] = ()
        self._wrong_instruments = False  # other instruments answer at the rig's addresses

    def run(self) -> None:
        claim, held_lease = self._claim, self._held_lease
        try:
            if claim.after_trip and not held_lease.command:
                if self._watched and self._watch() is End.ABANDONED:
                    return
                if not self._watched:
                    self._keep_switching_off()
            else:
                ending = self._attempt()
                if ending.end is End.ABANDONED:
                    return
                self._conclude(ending)
                if ending.end is End.TRIPPED and not self._watched:
                    self._keep_switching_off()
        finally:
            if self._rig:
                self._rig.close()
        released = {"holder": "", "maybe_on": self._maybe_on, "watched": self._watched}
        held_lease.put_together(*self._final_records, (Kind.LEASE, released))

    def _watch(self) -> End:
        """Read and record a tripped run's battery until a command comes, and keep trying to switch its output off."""
        claim, run = self._claim, self._claim.run
        try:
            if claim.lease.crashes >= MAX_CRASHES:
                raise InputError(f"It has lost its worker {MAX_CRASHES} times in quick succession.")
            rig, limits = self._built_rig(), limits_for(Ratings.parse(run.ratings))
            if isinstance(rig, WorkerSimulator) and claim.lease.checkpoint:
                rig.idle(claim.away_s)
            host = TrippedRunHost(claim, rig, self._orders, self._writer)
            history = History(claim.journal, claim.lease.checkpoint, self._away_s())
            return watch_tripped(run.plan(), rig, limits, host, history, self._try_switching_off)
        except Exception as error:
            logger.error("%s cannot be watched: %s", run, error, exc_info=not isinstance(error, InputError))
            self._held_lease.put(*self._alarm(f"Nobody is watching the battery of this tripped run. {error}"))
            self._watched = False
            return End.FAILED

    def _away_s(self) -> float:
        return self._claim.away_s + steady_s() - self._held_lease.began_s

    def _attempt(self) -> Ending:
        """Obey a waiting stop, or else execute the plan. After an error, switch the output off."""
        claim, held_lease = self._claim, self._held_lease
        attempt = (claim.lease.checkpoint or {}).get("attempt")
        stopping, looping = held_lease.command == Command.STOP, claim.lease.crashes >= MAX_CRASHES
        # A crash in the middle of a step is logged by the executor, when it takes the step up again.
        if claim.after_crash and (stopping or not attempt or attempt["index"] is None):
            held_lease.put(*self._event(RunEvent.Kind.INTERRUPTION, "The worker was lost."))
        if stopping:
            return self._secured(End.STOPPED, "Stopped on request.")
        if looping:
            return self._secured(End.TRIPPED, f"The run has lost its worker {MAX_CRASHES} times in quick succession.")
        if claim.after_trip:
            held_lease.put(Kind.STATUS, {"status": RunStatus.RUNNING})
        try:
            return self._execute()
        except Leave as leave:
            return Ending(leave.end, str(leave), not self._maybe_on)
        except RigError as error:
            return self._secured(End.TRIPPED, str(error))
        except InputError as error:
            return self._secured(End.FAILED, str(error))
        except Exception as error:
            logger.exception("%s broke", claim.run)
            return self._secured(End.FAILED, f"{type(error).__name__}: {error}")

    def _execute(self) -> Ending:
        claim, run = self._claim, self._claim.run
        rig = self._built_rig()
        plan = run.plan()
        limits = limits_for(Ratings.parse(run.ratings))
        self._identify(rig)
        away_s = self._away_s()
        if isinstance(rig, WorkerSimulator):
            away_s = away_s if claim.after_trip else min(away_s, SIMULATED_DOWNTIME_S)
            if claim.lease.checkpoint:
                rig.idle(away_s)
        elif claim.lease.checkpoint and not claim.after_trip:
            rig.require_untripped()
        self._host = RunHost(claim, rig, self._orders, self._writer)
        history = History(claim.journal, claim.lease.checkpoint, away_s, claim.earlier_checkpoint)
        ending = execute(plan, rig, limits, self._host, history)
        self._maybe_on = not ending.output_off
        if ending.end is End.FAILED and not isinstance(ending.error, InputError):
            logger.error("%s broke", run, exc_info=ending.error)
        return ending

    def _built_rig(self) -> WorkerRig:
        self._rig = self._rig or (WorkerSimulator if self._claim.run.simulated else LeasedRig)(
            self._claim, self._writer
        )
        return self._rig

    def _identify(self, rig: WorkerRig) -> None:
        """Check that the instruments are those that the run began with, and store that the output may be on."""
        held_lease, known, found = self._held_lease, self._claim.lease.identities, list(rig.connect())
        for before, now in zip(known, found, strict=False):
            # Maker, model and serial; the firmware may change. Version 0.1.0 knew a chamber by its address alone.
            fields = before.split(",")[:3]
            if fields != now.split(",")[: len(fields)]:
                self._wrong_instruments = True
                raise RigError(f"An instrument answers as “{now}”, but the run began with “{before}”.")
        # Store "maybe on" before switching on, so that a worker that takes over after a crash switches off.
        held_lease.put(Kind.LEASE, {"identities": known or found, "maybe_on": True})
        self._writer.hurry()
        while held_lease.pending():
            if held_lease.lost or held_lease.expiring or self._orders.leave:
                raise Leave(
                    End.ABANDONED if held_lease.lost else End.HANDED_OVER, "The worker could not take the run up."
                )
            if self._maybe_on:
                return
            held_lease.wait(0.1)

    def _secured(self, end: End, reason: str) -> Ending:
        """Switch the output off, and return an ending that says whether that was confirmed."""
        doubt = self._switch_off()
        return Ending(end, f"{reason} {doubt}".strip(), not doubt)

    def _switch_off(self) -> str:
        """Switch the output off. Return "" if that is confirmed, or else why it may still be on."""
        if self._maybe_on and not self._claim.run.simulated:
            if self._wrong_instruments:
                return "The output may still be on."
            try:
                self._built_rig().switch_off()
            except (RigError, InputError) as error:
                return f"The output may still be on: {error}"
        self._maybe_on = False
        return ""

    def _conclude(self, ending: Ending) -> None:
        """Make the records for an ending: the interruption, the alarm and the new status."""
        held_lease, end, reason = self._held_lease, ending.end, ending.reason
        records = []
        if end in (End.TRIPPED, End.HANDED_OVER) and not (self._host and self._host.interruption_told):
            records.append(self._event(RunEvent.Kind.INTERRUPTION, reason))
        if not ending.output_off:
            records.append((Kind.UNCONFIRMED, self._alarm(reason)[1]))
            end = End.TRIPPED if end is End.HANDED_OVER else end
        else:
            held_lease.live = held_lease.live | {"current_a": 0.0}
            if end in (End.TRIPPED, End.FAILED) or reason == SWITCHED_OFF_UNSTORED:
                records.append(self._alarm(reason))
        if isinstance(ending.error, TemperatureTrip):
            records += hazard_records(self._rig)
        if end in (End.FINISHED, End.STOPPED, End.FAILED):
            records += self._leave_chamber()
        if end in _STATUS:
            plain = end is End.FINISHED and ending.output_off
            records.append((Kind.STATUS, {"status": _STATUS[end], "reason": "" if plain else reason}))
        looping = self._claim.lease.crashes >= MAX_CRASHES
        self._watched = end is End.TRIPPED and not (self._wrong_instruments or looping)
        if end is End.TRIPPED and self._maybe_on and not self._watched:
            held_lease.put_together(*records)
            self._writer.hurry()
        else:
            self._final_records = records  # held back until the rig is closed: the next run may start at once

    def _leave_chamber(self) -> list[tuple[Kind, Json]]:
        """See to it that a chamber does not stay hot or cold after its last run. Return what to tell people."""
        if self._claim.run.simulated:
            return []
        try:
            rig = self._built_rig()
            if not (isinstance(rig, LeasedRig) and rig.chamber_id and self._was_last_in_chamber(rig.chamber_id)):
                return []
            if self._wrong_instruments:
                raise RigError("Other instruments answer at the rig's addresses.")
            done = rig.leave_chamber()
        except InputError:  # its settings make no rig, so it has never set a chamber
            return []
        except RigError as error:
            return [self._alarm(f"The run has ended, but its chamber may still be hot or cold. {error}")]
        return [self._event(RunEvent.Kind.NOTE, done)] if done else []

    def _was_last_in_chamber(self, chamber_id: int) -> bool:
        """Ask the database until it answers: the end of the run cannot be stored before that anyway."""
        held_lease = self._held_lease
        while True:
            answer = self._writer.ask(partial(release_chamber, held_lease, chamber_id))
            while not (wait([answer], _LAST_ANSWER_S).done or self._orders.leave):
                pass
            if answer.done() and not answer.exception():
                return answer.result()
            if held_lease.lost or self._orders.leave:
                raise RigError("The database did not tell whether other runs need it.")
            held_lease.wait(_ASK_AGAIN_S)

    def _keep_switching_off(self) -> None:
        """Retry switching off once a second, until it is confirmed or the run needs something else."""
        held_lease, orders, due_s = self._held_lease, self._orders, 0.0
        while self._maybe_on and not (held_lease.lost or held_lease.expiring or orders.leave or orders.drain):
            if held_lease.command and not held_lease.pending():
                return  # the next claim obeys it
            if steady_s() >= due_s:
                self._try_switching_off()
                due_s = steady_s() + _OFF_AGAIN_S
            held_lease.wait(0.25)

    def _try_switching_off(self) -> None:
        """An instrument that comes back with its output on must not have to wait for a person."""
        if self._maybe_on and not self._switch_off():
            note = self._event(RunEvent.Kind.NOTE, "The output is now confirmed off.")
            self._held_lease.put_together(note, (Kind.LEASE, {"maybe_on": False}))

    def _alarm(self, text: str) -> tuple[Kind, Json]:
        return Kind.ALARM, {"text": text, "test_time_s": self._held_lease.live["test_time_s"]}

    def _event(self, kind: RunEvent.Kind, text: str) -> tuple[Kind, Json]:
        return Kind.EVENT, {"kind": kind, "text": text, "test_time_s": self._held_lease.live["test_time_s"]}
