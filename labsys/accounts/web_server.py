"""Waitress stores a whole body before the application sees it, so the size limits must also hold in there."""

import io
import logging
from typing import Any

from django.core.handlers.wsgi import WSGIRequest
from django.db import Error, connection
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.utilities import RequestEntityTooLarge

from labsys.accounts.body_limits import MAX_PLAIN_BYTES, body_refusal
from labsys.accounts.problems import API_PREFIX, MEDIA_TYPE, problem

logger = logging.getLogger(__name__)


def limit_bodies(server: Any) -> Any:
    """Make a server from `waitress.create_server` refuse oversized bodies before storing them, and return it."""
    server.channel_class = _Channel
    return server


class _Problem(RequestEntityTooLarge):
    def to_response(self, ident: str | None = None) -> tuple[str, list[tuple[str, str]], bytes]:
        return f"{self.code} {self.reason}", [("Content-Type", MEDIA_TYPE)], problem(self.code, self.body).content


class _Parser(HTTPRequestParser):
    error: Any
    _allowed_bytes = MAX_PLAIN_BYTES

    def received(self, data: bytes) -> int:
        consumed: int = super().received(data)
        if self.error or not self.headers_finished:
            return consumed
        size_bytes = max(self.content_length, self.body_bytes_received)
        if size_bytes > self._allowed_bytes:
            if refusal := self._refusal(size_bytes):
                self.error = (_Problem if self.path.startswith(API_PREFIX) else RequestEntityTooLarge)(refusal)
                self.completed, self.expect_continue = True, False
            # A chunked body does not say how long it is, so it is asked about again as it grows.
            self._allowed_bytes = size_bytes + (size_bytes // 8 if self.chunked else 0)
        return consumed

    def _refusal(self, size_bytes: int) -> str:
        environ = {f"HTTP_{name}": value for name, value in self.headers.items()}
        environ |= {"CONTENT_TYPE": self.headers.get("CONTENT_TYPE", ""), "PATH_INFO": self.path}
        try:
            request = WSGIRequest({**environ, "REQUEST_METHOD": self.command, "wsgi.input": io.BytesIO()})
            return body_refusal(request, size_bytes)
        except (Error, ValueError) as error:
            logger.warning("A large request could not be checked: %s", error)
            return "The server cannot take a large request at the moment."
        finally:
            connection.close()


class _Channel(HTTPChannel):
    parser_class = _Parser
