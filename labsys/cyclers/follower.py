"""Follows the cyclers of one bench computer: a reader for each, and this one thread for the database."""

import threading
import time
from collections.abc import Callable

from django.db import connection, transaction
from django.db.models import Q, QuerySet
from django.db.models.functions import Now

from instruments.cyclers import macnet
from instruments.cyclers.following import Position
from labsys.audit.models import record
from labsys.core.use_cases import serialised
from labsys.cyclers.models import ChannelCommand, Cycler, CyclerState
from labsys.cyclers.reader import Reader
from labsys.cyclers.storing import request_checks, store_piece
from labsys.worker.database import Trouble
from labsys.worker.process_lock import is_dead

_STEP_S = 1.0
_IDLE_STEP_S = 3.0  # on a bench without cyclers
_WRITES_PER_S = 12  # of channels; more channels are each stored less often
_SHORTEST_STORE_PERIOD_S = 2.0
_PIECES_AT_ONCE = 8  # on SQLite, the rigs' writer waits for each transaction
_STORING_S = 2.0
_CHECKS_PERIOD_S = 10.0
_UNIX_AT_ZERO_S = time.time() - time.monotonic()


def steady_unix_s() -> float:
    """Unix time that does not jump when the computer's clock is set. A jump would read as a pause of every test."""
    return _UNIX_AT_ZERO_S + time.monotonic()


class Follower:
    """One worker follows a cycler at a time. Another takes over when that one is dead or has been silent."""

    def __init__(self, bench: str, name: str, now_s: Callable[[], float] = steady_unix_s) -> None:
        self._bench, self._name, self._now_s = bench, name, now_s
        self.readers: dict[int, Reader] = {}
        self._trouble = Trouble("Cyclers' readings cannot be stored")
        self._stepping = threading.Lock()
        self._finished = False
        self._checked_s = 0.0

    def load_logins(self) -> None:
        """Give the drivers of Maccor channels their log-ins. Call it before the worker takes up its runs."""
        with self._trouble.survived():
            self._cyclers()
        connection.close()

    def run(self) -> None:
        while True:
            began_s = time.monotonic()
            with self._stepping, self._trouble.survived():
                if not self._finished:
                    self.step(Reader.start)
            if not self.readers:
                connection.close()  # the server's connections are few
            time.sleep(max(began_s + (_STEP_S if self.readers else _IDLE_STEP_S) - time.monotonic(), 0.05))

    def finish(self) -> None:
        """Store what has been read, and leave the cyclers to the next worker. Their tests run on."""
        with self._stepping, self._trouble.survived():
            self._finished = True
            for reader in self.readers.values():
                reader.stop()
            for reader in list(self.readers.values()):
                self._let_go(reader)

    def step(self, start: Callable[[Reader], None]) -> None:
        """Do one round of the database's work. `start` is called with each new reader."""
        wanted = {cycler.pk: cycler for cycler in self._cyclers() if cycler.in_service}
        for pk, reader in list(self.readers.items()):
            if pk not in wanted or wanted[pk].updated_at != reader.cycler.updated_at:
                self._let_go(reader)
        for pk, cycler in wanted.items():
            if pk not in self.readers and self._claim(cycler):
                positions = {t.channel: Position(**t.position) for t in cycler.tests.filter(is_latest=True)}
                self.readers[pk] = Reader(cycler, positions, self._now_s)
                start(self.readers[pk])
        under_way = sum(status.state.is_under_way for reader in self.readers.values() for status in reader.statuses)
        for pk, reader in list(self.readers.items()):
            reader.store_period_s = max(under_way // _WRITES_PER_S, _SHORTEST_STORE_PERIOD_S)
            shown = {"channels": reader.shown(), "identity": reader.identity} if reader.statuses else {}
            if not self._mine(reader).update(seen_at=Now(), error=reader.error, **shown):
                self.readers.pop(pk).stop()  # another worker goes on from what is stored
                continue
            self._pass_commands(reader)
            self._store(reader, _STORING_S / len(self.readers))
        if self.readers and self._now_s() > self._checked_s + _CHECKS_PERIOD_S:
            self._checked_s = self._now_s()
            request_checks(list(self.readers))

    def _cyclers(self) -> list[Cycler]:
        cyclers = list(Cycler.objects.filter(bench=self._bench))
        for cycler in cyclers:
            if cycler.make == "maccor":
                macnet.remember_login(cycler.endpoint, cycler.login)
        return cyclers

    def _claim(self, cycler: Cycler) -> bool:
        state = CyclerState.objects.filter(cycler=cycler)
        free = Q(follower__in=["", self._name]) | Q(seen_at__lt=Now() - CyclerState.SILENT_AFTER)
        if (holder := state.values_list("follower", flat=True).get()) and is_dead(holder):
            free |= Q(follower=holder)
        return bool(state.filter(free).update(follower=self._name, seen_at=Now()))

    def _mine(self, reader: Reader) -> QuerySet[CyclerState]:
        return CyclerState.objects.filter(cycler=reader.cycler, follower=self._name)

    def _let_go(self, reader: Reader) -> None:
        reader.stop(patience_s=1.0)
        self._report_outcomes(reader)
        self._store(reader, 60.0)
        self._mine(reader).update(follower="", seen_at=None)
        del self.readers[reader.cycler.pk]

    def _pass_commands(self, reader: Reader) -> None:
        waiting = reader.cycler.commands.filter(done=False, taken=False, asked_at__gt=Now() - ChannelCommand.PICK_UP)
        for command in waiting.order_by("pk"):
            if waiting.filter(pk=command.pk).update(taken=True):
                reader.send(command)
        self._report_outcomes(reader)

    def _report_outcomes(self, reader: Reader) -> None:
        while reader.outcomes:
            command, error = reader.outcomes[0]
            with serialised():
                ChannelCommand.objects.filter(pk=command.pk).update(done=True, error=error)
                changes = {"channel": [None, command.channel]} | ({"error": [None, error]} if error else {})
                record(
                    reader.cycler, f"{'start' if command.schedule else 'stop'} {'failed' if error else 'done'}", changes
                )
            reader.outcomes.popleft()

    def _store(self, reader: Reader, for_s: float) -> None:
        """Pieces leave the reader only once they are committed."""
        until_s = time.monotonic() + for_s
        while reader.pieces and time.monotonic() < until_s:
            count = min(len(reader.pieces), _PIECES_AT_ONCE)
            with transaction.atomic():
                if not self._mine(reader).update(seen_at=Now()):  # locks the row against a take-over
                    return
                for index in range(count):
                    store_piece(reader.cycler, reader.pieces[index])
            for _ in range(count):
                reader.pieces.popleft()
