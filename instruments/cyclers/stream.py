"""A TCP connection that hands out whole messages."""

import socket
import time
from contextlib import suppress

from instruments.cyclers.base import Endpoint

_CONNECT_S = 1.5
_LONGEST_MESSAGE = 16 << 20


class Stream:
    def __init__(self, endpoint: Endpoint) -> None:
        self._socket = socket.create_connection(endpoint, _CONNECT_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(0.5)  # how often a reader looks at its deadline
        self._received = bytearray()

    def send(self, message: bytes) -> None:
        self._socket.sendall(message)

    def take(self, size: int, deadline_s: float) -> bytes:
        """Return exactly that many bytes. The deadline is on `time.monotonic`."""
        while len(self._received) < size:
            self._receive(deadline_s)
        message = bytes(self._received[:size])
        del self._received[:size]
        return message

    def take_until(self, ending: bytes, deadline_s: float) -> bytes:
        """Return what comes before the next `ending`."""
        while (size := self._received.find(ending)) < 0:
            self._receive(deadline_s)
        return self.take(size + len(ending), deadline_s)[:size]

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def _receive(self, deadline_s: float) -> None:
        if len(self._received) > _LONGEST_MESSAGE:
            raise ConnectionError("its reply has no end")
        if time.monotonic() > deadline_s:
            raise TimeoutError
        with suppress(TimeoutError):
            if not (received := self._socket.recv(1 << 16)):
                raise ConnectionResetError("it closed the connection")
            self._received += received
