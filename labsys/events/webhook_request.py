"""One HTTP request to a checked target. It uses no proxy, follows no redirect and reads only the status."""

import socket
import ssl
import threading
from collections.abc import Mapping
from contextlib import closing, suppress
from http.client import HTTPConnection

from labsys.events.targets import Target

CONNECT_TIMEOUT_S = 3.0
ANSWER_TIMEOUT_S = 10.0


def post(target: Target, body: bytes, headers: Mapping[str, str]) -> int:
    """Send the request, and return the status code. Raises `OSError` or `HTTPException`."""
    with closing(HTTPConnection(target.host, target.port)) as http, _connect(target) as raw, raw.dup() as handle:
        # A socket's own timeout starts again with each byte, so a trickling answer would never end.
        late = threading.Event()
        deadline = threading.Timer(ANSWER_TIMEOUT_S, _hang_up, [handle, late])
        deadline.start()
        try:
            raw.settimeout(ANSWER_TIMEOUT_S)
            http.default_port = 443 if target.tls else 80
            http.sock = (
                ssl.create_default_context().wrap_socket(raw, server_hostname=target.host) if target.tls else raw
            )
            http.request("POST", target.path, body, dict(headers))
            with http.getresponse() as response:
                return response.status
        finally:
            deadline.cancel()
            if late.is_set():
                raise TimeoutError(f"no answer within {ANSWER_TIMEOUT_S:g} s")


def _connect(target: Target) -> socket.socket:
    *others, last = target.addresses[:4]
    for address in others:
        with suppress(OSError):
            return socket.create_connection((address, target.port), CONNECT_TIMEOUT_S)
    return socket.create_connection((last, target.port), CONNECT_TIMEOUT_S)


def _hang_up(connection: socket.socket, late: threading.Event) -> None:
    late.set()
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
