"""One tenure of a run: from the claim to an output that is confirmed off."""

import logging
from collections.abc import Sequence

from instruments.executor import End, Ending, History, Json, execute
from instruments.executor.bench import Leave
from instruments.rig import RigError
from instruments.safety import limits_for
from labsys.campaigns.models import Command, RunEvent, RunStatus
from labsys.worker.host import Orders, RunHost
from labsys.worker.leases import Claim
from labsys.worker.records import Kind
from labsys.worker.rigs import LeasedRig, WorkerRig, WorkerSimulator
from labsys.worker.timing import steady_s
from labsys.worker.writer import Writer
from procedures.errors import InputError
from procedures.ratings import Ratings

logger = logging.getLogger(__name__)

MAX_CRASHES = 5
SIMULATED_DOWNTIME_S = 10.0  # a simulated battery does not stand about while the lab is shut down
_OFF_AGAIN_S = 1.0
_STATUS = {
    End.FINISHED: RunStatus.FINISHED,
    End.STOPPED: RunStatus.STOPPED,
    End.FAILED: RunStatus.FAILED,
    End.TRIPPED: RunStatus.TRIPPED,
}


def drive_claimed(claim: Claim, orders: Orders, writer: Writer) -> None:
    """Leaves its last records with the tenure, the release of the lease among them."""
    _Drive(claim, orders, writer).run()


class _Drive:
    def __init__(self, claim: Claim, orders: Orders, writer: Writer) -> None:
        self._claim, self._tenure, self._orders, self._writer = claim, claim.tenure, orders, writer
        self._maybe_on = claim.lease.maybe_on
        self._rig: WorkerRig | None = None
        self._host: RunHost | None = None
        self._last_words: Sequence[tuple[Kind, Json]] = ()
        self._strangers = False  # other instruments answer at the rig's addresses

    def run(self) -> None:
        claim, tenure = self._claim, self._tenure
        try:
            if claim.after_trip and not tenure.command:  # its last worker never got the output confirmed off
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
        tenure.put_together(*self._last_words, (Kind.LEASE, {"holder": "", "maybe_on": self._maybe_on}))

    def _attempt(self) -> Ending:
        claim, tenure = self._claim, self._tenure
        attempt = (claim.lease.checkpoint or {}).get("attempt")
        stopping, looping = tenure.command == Command.STOP, claim.lease.crashes >= MAX_CRASHES
        if claim.after_crash and (stopping or not attempt or attempt["index"] is None):  # else the executor tells
            tenure.put(*self._event(RunEvent.Kind.INTERRUPTION, "The worker was lost."))
        if stopping:
            return self._secured(End.STOPPED, "Stopped on request.")
        if looping:
            return self._secured(End.TRIPPED, f"The run has lost its worker {MAX_CRASHES} times in quick succession.")
        if claim.after_trip:
            tenure.put(Kind.STATUS, {"status": RunStatus.RUNNING})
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
        claim, run, began_s = self._claim, self._claim.run, self._tenure.began_s
        rig = self._built_rig()
        plan = run.procedure.plan(run.procedure.parameters.parse(run.parameters))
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
        tenure, known, found = self._tenure, self._claim.lease.identities, list(rig.connect())
        for before, now in zip(known, found, strict=False):
            if before.split(",")[:3] != now.split(",")[:3]:  # maker, model and serial; the firmware may change
                self._strangers = True
                raise RigError(f"An instrument answers as “{now}”, but the run began with “{before}”.")
        # The next worker must know that the output may be on before it can be.
        tenure.put(Kind.LEASE, {"identities": known or found, "maybe_on": True})
        self._writer.hurry()
        while tenure.pending():
            if tenure.lost or tenure.expiring or self._orders.leave:
                raise Leave(End.ABANDONED if tenure.lost else End.HANDED_OVER, "The worker could not take the run up.")
            if self._maybe_on:
                return
            tenure.wait(0.1)

    def _secured(self, end: End, reason: str) -> Ending:
        doubt = self._switch_off()
        return Ending(end, f"{reason} {doubt}".strip(), not doubt)

    def _switch_off(self) -> str:
        """Why the output may still be on, or nothing."""
        if self._maybe_on and not self._claim.run.simulated:
            if self._strangers:
                return "The output may still be on."
            try:
                self._built_rig().switch_off()
            except (RigError, InputError) as error:
                return f"The output may still be on: {error}"
        self._maybe_on = False
        return ""

    def _conclude(self, ending: Ending) -> None:
        tenure, end, reason = self._tenure, ending.end, ending.reason
        words = []
        if end in (End.TRIPPED, End.HANDED_OVER) and not (self._host and self._host.interruption_told):
            words.append(self._event(RunEvent.Kind.INTERRUPTION, reason))
        told = {"text": reason, "test_time_s": tenure.live["test_time_s"]}
        if not ending.output_off:
            words.append((Kind.UNCONFIRMED, told))
            end = End.TRIPPED if end is End.HANDED_OVER else end
        else:
            tenure.live = tenure.live | {"current_a": 0.0}
            if end in (End.TRIPPED, End.FAILED):
                words.append((Kind.ALARM, told))
        if end in _STATUS:
            plain = end is End.FINISHED and ending.output_off
            words.append((Kind.STATUS, {"status": _STATUS[end], "reason": "" if plain else reason}))
        if end is End.TRIPPED and self._maybe_on:
            tenure.put_together(*words)
            self._writer.hurry()
        else:
            self._last_words = words  # once the rig is closed, for the next run may start at once

    def _keep_switching_off(self) -> None:
        """An instrument that comes back with its output on must not have to wait for a person."""
        tenure, orders, due_s = self._tenure, self._orders, 0.0
        while self._maybe_on and not (tenure.lost or tenure.expiring or orders.leave or orders.drain):
            if tenure.command and not tenure.pending():
                return  # the next claim obeys it
            if steady_s() >= due_s:
                if not self._switch_off():
                    self._last_words = [self._event(RunEvent.Kind.NOTE, "The output is now confirmed off.")]
                due_s = steady_s() + _OFF_AGAIN_S
            tenure.wait(0.25)

    def _event(self, kind: RunEvent.Kind, text: str) -> tuple[Kind, Json]:
        return Kind.EVENT, {"kind": kind, "text": text, "test_time_s": self._tenure.live["test_time_s"]}
