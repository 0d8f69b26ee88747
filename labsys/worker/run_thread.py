"""The thread that drives one run, from the claim of its lease until the output is confirmed off."""

import logging
from collections.abc import Sequence

from instruments.executor import End, Ending, History, Json, execute
from instruments.executor.guarded_rig import Leave
from instruments.rig import RigError
from instruments.safety import limits_for
from labsys.runs.models import Command, RunEvent, RunStatus
from labsys.worker.host import Orders, RunHost
from labsys.worker.leased_rig import LeasedRig, WorkerRig, WorkerSimulator
from labsys.worker.leases import Claim
from labsys.worker.records import Kind
from labsys.worker.timing import steady_s
from labsys.worker.writer import Writer
from procedures.errors import InputError
from procedures.ratings import Ratings

logger = logging.getLogger(__name__)

MAX_CRASHES = 5
SIMULATED_DOWNTIME_S = 10.0  # the most that a simulated battery rests for while it has no worker
_OFF_AGAIN_S = 1.0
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
        self._rig: WorkerRig | None = None
        self._host: RunHost | None = None
        self._final_records: Sequence[tuple[Kind, Json]] = ()
        self._wrong_instruments = False  # other instruments answer at the rig's addresses

    def run(self) -> None:
        claim, held_lease = self._claim, self._held_lease
        try:
            if claim.after_trip and not held_lease.command:  # its last worker never got the output confirmed off
                self._keep_switching_off()
            else:
                ending = self._attempt()
                if ending.end is End.ABANDONED:
                    return
                self._conclude(ending)
                if ending.end is End.TRIPPED:
                    self._keep_switching_off()
        finally:
            if self._rig:
                self._rig.close()
        held_lease.put_together(*self._final_records, (Kind.LEASE, {"holder": "", "maybe_on": self._maybe_on}))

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
        claim, run, began_s = self._claim, self._claim.run, self._held_lease.began_s
        rig = self._built_rig()
        plan = run.plan()
        limits = limits_for(Ratings.parse(run.ratings))
        self._identify(rig)
        away_s = claim.away_s + steady_s() - began_s
        if isinstance(rig, WorkerSimulator):
            away_s = away_s if claim.after_trip else min(away_s, SIMULATED_DOWNTIME_S)
            if claim.lease.checkpoint:
                rig.idle(away_s)
        elif claim.lease.checkpoint and not claim.after_trip:
            rig.require_untripped()
        self._host = RunHost(claim, rig, self._orders, self._writer)
        ending = execute(plan, rig, limits, self._host, History(claim.journal, claim.lease.checkpoint, away_s))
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
            if before.split(",")[:3] != now.split(",")[:3]:  # maker, model and serial; the firmware may change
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
        told = {"text": reason, "test_time_s": held_lease.live["test_time_s"]}
        if not ending.output_off:
            records.append((Kind.UNCONFIRMED, told))
            end = End.TRIPPED if end is End.HANDED_OVER else end
        else:
            held_lease.live = held_lease.live | {"current_a": 0.0}
            if end in (End.TRIPPED, End.FAILED):
                records.append((Kind.ALARM, told))
        if end in _STATUS:
            plain = end is End.FINISHED and ending.output_off
            records.append((Kind.STATUS, {"status": _STATUS[end], "reason": "" if plain else reason}))
        if end is End.TRIPPED and self._maybe_on:
            held_lease.put_together(*records)
            self._writer.hurry()
        else:
            self._final_records = records  # held back until the rig is closed: the next run may start at once

    def _keep_switching_off(self) -> None:
        """Retry switching off once a second, until it is confirmed or the run needs something else.

        An instrument that comes back with its output on must not have to wait for a person.
        """
        held_lease, orders, due_s = self._held_lease, self._orders, 0.0
        while self._maybe_on and not (held_lease.lost or held_lease.expiring or orders.leave or orders.drain):
            if held_lease.command and not held_lease.pending():
                return  # the next claim obeys it
            if steady_s() >= due_s:
                if not self._switch_off():
                    self._final_records = [self._event(RunEvent.Kind.NOTE, "The output is now confirmed off.")]
                due_s = steady_s() + _OFF_AGAIN_S
            held_lease.wait(0.25)

    def _event(self, kind: RunEvent.Kind, text: str) -> tuple[Kind, Json]:
        return Kind.EVENT, {"kind": kind, "text": text, "test_time_s": self._held_lease.live["test_time_s"]}
