"""The spool: a file on the worker's disk for records that the database has not taken, in case the worker dies too."""

import base64
import json
import logging
import os
from pathlib import Path

from django.conf import settings

from labsys.series import codec
from labsys.worker.held_lease import HeldLease
from labsys.worker.records import Kind, Record
from labsys.worker.timing import steady_s

logger = logging.getLogger(__name__)

OVERDUE_S = 0.6


def spool_path(run_id: int, fence: int, holder: str) -> Path:
    return Path(settings.LABSYS_HOME, "spool", f"run-{run_id}-{fence}-{holder}.jsonl")


class Spool:
    def __init__(self, held_lease: HeldLease) -> None:
        self._held_lease = held_lease
        self._path = spool_path(held_lease.run_id, held_lease.fence, held_lease.holder)
        self._written = 0  # the last sequence number in the file
        self._failing = False

    def tend(self, overdue_s: float = OVERDUE_S) -> None:
        """Append the records that have waited too long, and delete the file once the database has them all."""
        pending = self._held_lease.pending()
        try:
            if self._written and (not pending or pending[0].sequence > self._written):
                self._path.unlink(missing_ok=True)
                self._written = 0
            overdue = pending and (self._written or steady_s() - pending[0].made_s >= overdue_s)
            if overdue and pending[-1].sequence > self._written and not self._held_lease.lost:
                self._append([record for record in pending if record.sequence > self._written])
                self._written, self._failing = pending[-1].sequence, False
        except OSError as error:
            if not self._failing:
                logger.error("Run %s cannot spool, so its samples wait in memory: %s", self._held_lease.run_id, error)
            self._failing = True

    def _append(self, records: list[Record]) -> None:
        self._path.parent.mkdir(exist_ok=True)
        with self._path.open("a") as file:
            file.write("".join(f"\n{_line(record)}" for record in records))  # a torn line never spoils the next
            file.flush()
            os.fsync(file.fileno())


def read_spool(path: Path, after: int) -> list[Record]:
    """Return the records that follow on from sequence number `after` without a gap."""
    records: list[Record] = []
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        try:
            fields = json.loads(line)
        except ValueError:
            continue
        if fields["sequence"] == after + len(records) + 1:
            samples = fields["samples"] and codec.decode(base64.b64decode(fields["samples"]))
            records.append(Record(**fields | {"kind": Kind(fields["kind"]), "samples": samples}))
    return records


def _line(record: Record) -> str:
    samples = base64.b64encode(codec.encode(record.samples)).decode() if record.samples else None
    return json.dumps(vars(record) | {"samples": samples})
