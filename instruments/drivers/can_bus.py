"""A thread that keeps a CAN bus open through python-can, passes its frames on, and sends the keep-alive."""

import logging
import math
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

logger = logging.getLogger(__name__)
# Its socketcand client warns whenever TCP splits a frame, which is normal on a busy bus.
logging.getLogger("can.interfaces.socketcand").setLevel(logging.ERROR)

_IDLE_S = 0.01
_RETRY_S = 0.25
_CONNECT_S = 1.5


class KeepAlive(NamedTuple):
    frame_id: int
    extended: bool
    data: bytes
    period_s: float
    until_s: float  # on `time.monotonic`; its owner must renew it


class BusThread:
    """`options` are those of `can.Bus`. A server that is silent for `silence_s` is connected to afresh."""

    def __init__(self, options: dict[str, Any], silence_s: float, on_frame: Callable[[int, bool, bytes], None]) -> None:
        self.keep_alive: KeepAlive | None = None
        self.failure = ""  # why the bus is not open
        self.tried = threading.Event()  # it has been opened, or has failed twice
        self._options, self._on_frame = options, on_frame
        self._is_remote = "host" in options
        self._silence_s = silence_s if self._is_remote else math.inf
        self._closed = threading.Event()
        self._send_at_s = 0.0
        self._thread = threading.Thread(target=self._run, name="CAN bus", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self.keep_alive = None
        self._closed.set()
        self._thread.join(_CONNECT_S)  # some adapters can be opened only once

    def _run(self) -> None:
        while not self._closed.is_set():
            bus = None
            try:
                bus = self._open()
                self.failure = ""
                self.tried.set()
                self._exchange(bus)
            except Exception as error:  # each adapter's library has errors of its own
                failed_before, self.failure = self.failure, (str(error).splitlines() or [repr(error)])[0][:200]
                if failed_before:
                    self.tried.set()
                    self._closed.wait(_RETRY_S)
                else:
                    logger.info("Opening the CAN bus again: %s", self.failure)
            finally:
                with suppress(Exception):
                    if bus:
                        bus.shutdown()

    def _open(self) -> Any:
        import can

        if self._is_remote:
            # python-can would retry a refused connection for 10 s without a pause, and wait for a greeting for ever.
            with socket.create_connection((self._options["host"], self._options["port"]), _CONNECT_S) as trial:
                if not trial.recv(64).startswith(b"< hi >"):
                    raise ConnectionError("what answers there is no socketcand server")
        return can.Bus(ignore_config=True, **self._options)

    def _exchange(self, bus: Any) -> None:
        # It never blocks in `recv`, which spins on a connection that the server has closed.
        heard_s = time.monotonic()
        while not self._closed.is_set():
            wait_s = self._send_if_due(bus)
            if (frame := bus.recv(0)) is None:
                if time.monotonic() - heard_s > self._silence_s:
                    return
                time.sleep(min(wait_s, _IDLE_S))
                continue
            heard_s = time.monotonic()
            if frame.is_rx and not (frame.is_error_frame or frame.is_remote_frame):
                self._on_frame(frame.arbitration_id, frame.is_extended_id, bytes(frame.data))

    def _send_if_due(self, bus: Any) -> float:
        """Returns the time until the next is due."""
        alive, now_s = self.keep_alive, time.monotonic()
        if alive is None or now_s > alive.until_s:
            return math.inf
        if now_s >= self._send_at_s:
            import can

            on_time = now_s - self._send_at_s < alive.period_s / 2
            self._send_at_s = (self._send_at_s if on_time else now_s) + alive.period_s
            bus.send(can.Message(arbitration_id=alive.frame_id, is_extended_id=alive.extended, data=alive.data), 0.05)
        return self._send_at_s - now_s
