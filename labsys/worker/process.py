"""A worker process: it starts Celery and the heartbeat in threads, and shuts down in good order on a signal."""

import gc
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from secrets import token_hex
from typing import NoReturn

from celery.worker import state
from django.db import Error, connection
from django.db.models.functions import Now

from labsys.celery import COMPUTE_QUEUE, HOUSEKEEPING_QUEUE, SIMULATOR_QUEUE, app, bench_queue
from labsys.core.mute_connections import give_up_mute_connections
from labsys.runs.kept_stops import reserve_room
from labsys.worker.database import Trouble
from labsys.worker.models import HEARTBEAT_S, Heartbeat
from labsys.worker.run_pool import RunPool
from labsys.worker.timing import steady_s

RIGS_PATIENCE_S = 8.0
TASKS_PATIENCE_S = 3.0  # an evaluation or an import that is cut off is sent again
_THREADS = {"bench": 512, "simulator": 128, "compute": 2, "beat": 4}
_NICENESS = {"compute": 10, "simulator": 5}  # real rigs come first on a busy computer
_QUEUES = {"simulator": SIMULATOR_QUEUE, "compute": COMPUTE_QUEUE, "beat": HOUSEKEEPING_QUEUE}


class Process:
    def __init__(self, role: str, bench: str = "") -> None:
        self._role, self._bench = role, bench
        self._pool = RunPool.current = RunPool(bench or None) if role in ("bench", "simulator") else None
        self.name = self._pool.name if self._pool else token_hex(8)
        self._ending = False

    def run(self, *other_jobs: Callable[[], None], last_job: Callable[[], None] = lambda: None) -> NoReturn:
        """`last_job` gets a few seconds at the end, while the rigs are switched off."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: setattr(self, "_ending", True))
        os.nice(_NICENESS.get(self._role, 0))
        give_up_mute_connections()
        reserve_room()
        if self._role == "simulator":
            # Simulations never sleep, so threads must take turns often. On a bench, with hundreds of threads,
            # that would cost too much.
            sys.setswitchinterval(0.001)
        if self._pool:
            self._pool.start()
        app.loader.import_default_modules()
        gc.freeze()  # a full collection over all that was imported would stall every thread for 0.1 s
        threads = [threading.Thread(target=job, daemon=True) for job in (self._consume, self._beat, *other_jobs)]
        for thread in threads:
            thread.start()
        while not self._ending and all(thread.is_alive() for thread in threads):
            threads[0].join(0.1)
        broken, self._ending = not self._ending, True
        last, until_s = threading.Thread(target=last_job, daemon=True), steady_s() + RIGS_PATIENCE_S
        last.start()
        self._wind_up()
        last.join(max(until_s - steady_s(), 0))
        sys.stderr.flush()
        os._exit(int(broken))  # Celery would wait for a broker that is down, and for an import that takes minutes

    def _consume(self) -> None:
        app.WorkController(
            hostname=f"{self._role}-{self.name}@{socket.gethostname()}",
            queues=[_QUEUES.get(self._role) or bench_queue(self._bench)],
            pool_cls="threads",
            concurrency=_THREADS[self._role],
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        ).start()

    def _beat(self) -> None:
        trouble = Trouble("The heartbeat cannot be written")
        while not self._ending:
            with trouble.survived():
                if self._pool:  # on the writer's connection
                    self._pool.orders.drain = self._pool.writer.ask(self._write_heartbeat).result()
                else:
                    self._write_heartbeat()
            time.sleep(HEARTBEAT_S)

    def _write_heartbeat(self) -> bool:
        """Record that this process is alive, and return whether it has been asked to drain."""
        mine = Heartbeat.objects.filter(name=self.name)
        if not (self._ending or mine.update(seen_at=Now())):
            place = {"role": self._role, "bench": self._bench, "host": socket.gethostname(), "pid": os.getpid()}
            Heartbeat.objects.create(name=self.name, seen_at=Now(), **place)
        return mine.filter(draining=True).exists()

    def _wind_up(self) -> None:
        farewell = threading.Thread(target=self._remove_heartbeat, daemon=True)
        farewell.start()
        if self._pool:
            self._pool.shut_down(RIGS_PATIENCE_S)
        else:
            state.should_stop = 0  # Celery takes no more messages; the value is its exit code
            until_s = steady_s() + TASKS_PATIENCE_S
            while state.active_requests and steady_s() < until_s:
                time.sleep(0.05)
        farewell.join(1)

    def _remove_heartbeat(self) -> None:
        with suppress(Error):
            Heartbeat.objects.filter(name=self.name).delete()
            connection.close()
