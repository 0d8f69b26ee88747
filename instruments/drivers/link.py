"""Lines of text to and from an instrument, over a socket or VISA.

Any failure closes the connection, and the next message opens a new one: on the old one, a late reply would
become the answer to the next question. A serial line stays the same line however often it is opened, so the new
connection also skips what arrives before the answer to a question that the driver can recognise.
"""

import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from instruments.drivers.base import TIMEOUT_S, Driver
from instruments.drivers.settings import is_visa_resource

_LONGEST_REPLY = 65_536
_PAUSE_S = 0.01


class _Socket:
    def __init__(self, endpoint: tuple[str, int], ending: str) -> None:
        self._ending = ending
        self._socket = socket.create_connection(endpoint, TIMEOUT_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def is_sound(self) -> bool:
        """False once the peer has closed, which a write would not show, or has sent something unasked."""
        self._socket.settimeout(0)
        try:
            self._socket.recv(1)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def send(self, line: str) -> None:
        self._socket.settimeout(TIMEOUT_S)
        self._socket.sendall((line + self._ending).encode("ascii"))

    def receive(self, timeout_s: float) -> bytes:
        deadline_s = time.monotonic() + timeout_s
        reply = b""
        while not reply.endswith(b"\n"):
            left_s = deadline_s - time.monotonic()
            if left_s <= 0 or len(reply) > _LONGEST_REPLY:
                raise TimeoutError
            self._socket.settimeout(left_s)
            if not (received := self._socket.recv(4096)):
                raise ConnectionResetError("it closed the connection")
            reply += received
        return reply

    def close(self) -> None:
        self._socket.close()


class _Visa:
    """VISA back ends raise all sorts of errors, bare `Exception` included; each becomes an `OSError`."""

    def __init__(self, resource: str, ending: str, baud_rate: int | None) -> None:
        try:
            import pyvisa
        except ImportError:
            raise OSError("a VISA address needs the extra labsys[visa]") from None
        options: dict[str, Any] = {"baud_rate": baud_rate} if baud_rate and resource.startswith("ASRL") else {}
        try:
            self._resource: Any = pyvisa.ResourceManager().open_resource(
                resource,
                open_timeout=int(TIMEOUT_S * 1000),
                timeout=TIMEOUT_S * 1000,
                read_termination="\n",
                write_termination=ending,
                **options,
            )
        except Exception as error:
            raise OSError(str(error)) from error

    def is_sound(self) -> bool:
        return True  # VISA cannot tell; the read-back after each setting does

    def send(self, line: str) -> None:
        try:
            self._resource.write(line)
        except Exception as error:
            raise OSError(str(error)) from error

    def receive(self, timeout_s: float) -> bytes:
        try:
            self._resource.timeout = timeout_s * 1000
            return bytes(self._resource.read_raw())
        except Exception as error:
            raise OSError(str(error)) from error

    def close(self) -> None:
        with suppress(Exception):
            self._resource.close()


class Link:
    def __init__(
        self, driver: Driver, ending: str = "\n", marker: tuple[str, Callable[[str], object]] | None = None
    ) -> None:
        """`marker` is a question, and a test for its answer that no other answer passes."""
        self._driver = driver
        self._marker = marker
        self._in_step = True  # no reply is outstanding, and no command is half sent
        self._ending = ending
        self._wire: _Socket | _Visa | None = None
        self._quiet_until_s = 0.0

    def write(self, line: str, *, pause_s: float = 0.0) -> None:
        self._exchange(line, None, pause_s)

    def query(self, line: str, *, timeout_s: float | None = None, pause_s: float = 0.0) -> str:
        """`pause_s` is how long the instrument must then be left alone."""
        if not self._in_step and self._marker:
            self._skip_to_marker(*self._marker)
        reply = self._exchange(line, timeout_s or self._driver.timeout_s, pause_s).decode("latin-1").strip()
        if not (reply and reply.isascii() and reply.isprintable()):
            raise self.rubbish(line, reply)
        return reply

    def rubbish(self, question: str, reply: str) -> Exception:
        self.close()
        self._in_step = False
        return self._driver.error(f"answered {question} with {reply[:60]!a}, which makes no sense")

    def close(self) -> None:
        wire, self._wire = self._wire, None
        if wire:
            wire.close()

    def _skip_to_marker(self, question: str, recognises: Callable[[str], object]) -> None:
        deadline_s = time.monotonic() + self._driver.timeout_s
        reply = self._exchange(question, self._driver.timeout_s, _PAUSE_S).decode("latin-1").strip()
        while not recognises(reply.rpartition("\n")[2]):
            try:
                assert self._wire
                reply = self._wire.receive(max(deadline_s - time.monotonic(), 0.001)).decode("latin-1").strip()
            except OSError:
                raise self.rubbish(question, reply) from None
            if time.monotonic() > deadline_s + _PAUSE_S:
                raise self.rubbish(question, reply)
        self._in_step = True

    def _exchange(self, line: str, timeout_s: float | None, pause_s: float) -> bytes:
        if (wait_s := self._quiet_until_s - time.monotonic()) > 0:
            time.sleep(wait_s)
        if self._wire and not self._wire.is_sound():
            self.close()
        was_open = self._wire is not None
        try:
            wire = self._wire = self._wire or self._open()
            self._driver.before_sending()
            if not (was_open or self._in_step) and self._marker:
                wire.send("")  # ends a command whose own ending was lost
                time.sleep(_PAUSE_S)
            wire.send(line)
            self._quiet_until_s = time.monotonic() + pause_s
            return b"" if timeout_s is None else wire.receive(timeout_s)
        except OSError as error:
            self.close()
            if was_open and isinstance(error, ConnectionError):  # closed just now; every command can be repeated
                return self._exchange(line, timeout_s, pause_s)
            self._in_step = False
            cause = "no reply in time" if isinstance(error, TimeoutError) else error.strerror or error
            raise self._driver.error(f"does not answer at {self._place()}: {cause}") from error

    def _open(self) -> _Socket | _Visa:
        settings = self._driver.settings
        if is_visa_resource(settings.address):
            return _Visa(settings.address, self._ending, getattr(settings, "baud_rate", None))
        return _Socket(self._driver.endpoint, self._ending)

    def _place(self) -> str:
        address, port = self._driver.endpoint
        return address if is_visa_resource(address) else f"{address} port {port}"
