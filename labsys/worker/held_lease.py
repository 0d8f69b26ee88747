"""A lease that this process holds: the state that a run's thread shares with the writer and the poller."""

import threading
from collections.abc import Mapping
from typing import Any

from instruments.executor import Json
from labsys.worker import timing
from labsys.worker.records import Kind, Record
from labsys.worker.timing import steady_s
from procedures.recording import CHUNK_ROWS, Samples

_VERDICT_S = 3.0
_MAX_RECORDS = 400


class HeldLease:
    """Knows how long ago the lease was renewed, and queues the run's records until the writer has stored them."""

    def __init__(self, run_id: int, series_id: int, fence: int, holder: str) -> None:
        self.run_id, self.series_id, self.fence, self.holder = run_id, series_id, fence, holder
        self.began_s = self.renewed_s = steady_s()
        self.epoch_s = 0.0  # added to the steady clock, this gives Unix time by the database's clock
        self.lost = self.released = False
        self.command = ""  # pause, resume or stop, as the poller last read it
        self.trip_order = ""  # likewise
        self.prompt_number: int | None = None
        self.answers: tuple[int, Mapping[str, Any]] | None = None  # with the number of their prompt
        self.live: Json = {}  # fields of `RunState`
        self.open_chunks = self.open_rows = 0
        self._pending: list[Record] = []
        self._sequence = 0
        self._changed = threading.Condition()

    @property
    def age_s(self) -> float:
        return steady_s() - self.renewed_s

    @property
    def expiring(self) -> bool:
        """Whether the lease is so old that the rest of it is needed to switch off."""
        return self.age_s > timing.LEASE_S * 2 / 3

    @property
    def expired(self) -> bool:
        return self.age_s >= timing.LEASE_S

    def still_held(self) -> bool:
        """Return whether no other worker can have the rig. If the lease has expired, wait briefly for a renewal."""
        if self.expired:
            with self._changed:
                self._changed.wait_for(lambda: self.lost or not self.expired, _VERDICT_S)
        return not self.expired

    def put(
        self,
        kind: Kind,
        data: Json | None = None,
        samples: Samples | None = None,
        checkpoint: Json | None = None,
        simulation: Json | None = None,
    ) -> None:
        """Queue a record for the writer."""
        now_s = steady_s()
        with self._changed:
            self._sequence += 1
            record = Record(self._sequence, self.epoch_s + now_s, kind, data or {}, samples, checkpoint, simulation)
            record.made_s = now_s
            self._pending.append(record)

    def put_together(self, *records: tuple[Kind, Json]) -> None:
        """Queue several records, so that the writer gets all of them or none."""
        with self._changed:
            for kind, data in records:
                self.put(kind, data)

    def pending(self) -> list[Record]:
        with self._changed:
            return list(self._pending)

    @property
    def backed_up(self) -> bool:
        pending = self.pending()
        return len(pending) > _MAX_RECORDS or sum(len(r.samples) for r in pending if r.samples) > CHUNK_ROWS

    def renewed(self, sequence: int, asked_s: float, epoch_s: float, *, released: bool) -> None:
        """Note a renewal by a transaction that began after `asked_s`, and drop the records up to `sequence`."""
        with self._changed:
            self._pending = [record for record in self._pending if record.sequence > sequence]
            self.renewed_s, self.epoch_s, self.released = asked_s, epoch_s, released
            self._changed.notify_all()

    def lose(self) -> None:
        with self._changed:
            self.lost = True
            self._changed.notify_all()

    def wait(self, timeout_s: float) -> None:
        """Wait until the writer has renewed the lease or found it lost."""
        with self._changed:
            self._changed.wait(timeout_s)
