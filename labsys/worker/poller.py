"""Polling the database for all the rigs of a process: commands, answers to prompts, and runs without a worker.

It has a thread of its own and needs no broker, so commands arrive even while the writer waits for a lock or a disk.
"""

from collections.abc import Mapping

from django.db.models import Q

from labsys.runs.kept_stops import kept_stops
from labsys.runs.models import Command, Prompt
from labsys.worker import database, timing
from labsys.worker.held_lease import HeldLease
from labsys.worker.lease_claims import Sighting, runs_on_rigs, sightings
from labsys.worker.process_lock import is_dead
from labsys.worker.timing import steady_s


class CommandPoller:
    def __init__(self, name: str, bench: str | None) -> None:
        """Watch the rigs of this bench computer, or the simulated rigs if `bench` is None."""
        self._name = name
        mine = Q(simulated=True) if bench is None else Q(simulated=False, rig_facts__bench=bench)
        self._runs = runs_on_rigs().filter(mine)
        self._still_since: dict[tuple[int, int | None, int | None], float] = {}
        self._trouble = database.Trouble("Commands cannot be read")

    def poll(self, held_leases: Mapping[int, HeldLease]) -> list[Sighting]:
        """Pass commands and answers on to the held leases, and return the runs that are free to claim."""
        # A failed poll restarts the timing of all leases, so after an outage each holder has time to store its spool.
        before, self._still_since = self._still_since, {}
        kept = kept_stops()
        for run_id in kept.keys() & held_leases.keys():  # first, because the database may be failing altogether
            held_leases[run_id].command = Command.STOP
        with self._trouble.survived():
            database.connect_impatiently()
            found = sightings(self._runs)
            now_s = steady_s()
            self._still_since = {_key(seen): before.get(_key(seen), now_s) for seen in found}
            for seen in found:
                if held_lease := held_leases.get(seen.run_id):
                    held_lease.command = Command.STOP if seen.run_id in kept else seen.command
                    held_lease.trip_order = seen.trip_order or ""
            _pass_on_answers(held_leases)
            return [seen for seen in found if seen.run_id not in held_leases and self._is_free(seen)]
        return []

    def free(self, run_id: int) -> Sighting | None:
        """Return the run as it is now if it is free to claim."""
        return next(filter(self._is_free, sightings(self._runs.filter(pk=run_id))), None)

    def _is_free(self, seen: Sighting) -> bool:
        if not seen.holder:
            return seen.wants_worker
        now_s = steady_s()
        expired = now_s - self._still_since.get(_key(seen), now_s) > timing.LEASE_S
        return expired or seen.holder == self._name or is_dead(seen.holder)


def _key(seen: Sighting) -> tuple[int, int | None, int | None]:
    return seen.run_id, seen.fence, seen.renewals


def _pass_on_answers(held_leases: Mapping[int, HeldLease]) -> None:
    waiting = Q(pk__in=[])
    for run_id, held_lease in held_leases.items():
        if (number := held_lease.prompt_number) is not None:
            waiting |= Q(run=run_id, step_number=number)
    answered = Prompt.objects.filter(waiting, answered_at__isnull=False)
    for run_id, number, answers in answered.values_list("run", "step_number", "answers"):
        held_leases[run_id].answers = number, answers
