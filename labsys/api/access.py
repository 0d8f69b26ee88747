"""Who is asking, whether their role is enough, and whether they ask too often."""

import math
import threading
from collections import Counter
from time import monotonic
from typing import Any

from django.conf import settings
from django.core.exceptions import PermissionDenied
from rest_framework.authentication import BaseAuthentication, SessionAuthentication
from rest_framework.exceptions import AuthenticationFailed, NotAuthenticated, Throttled
from rest_framework.permissions import BasePermission
from rest_framework.request import Request

from labsys.accounts.models import Token, User
from labsys.accounts.tokens import note_use, token_in
from labsys.core.roles import require


class TokenAuthentication(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[User, Token] | None:
        header = request.headers.get("Authorization", "")
        if header.partition(" ")[0].lower() != "bearer":  # other schemes may be meant for a proxy
            return None
        token = token_in(header)
        if token is None or token.state != "valid":
            raise AuthenticationFailed(f"This token is {token.state if token else 'not known'}.")
        note_use(token)
        return token.user, token

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class BrowserAuthentication(SessionAuthentication):
    """Accepts a browser's session, for the interactive docs."""

    def enforce_csrf(self, request: Request) -> None:
        super().enforce_csrf(request._request)  # type: ignore[arg-type]  # so that the body is not parsed twice


class HasRole(BasePermission):
    """Enforces the role of each handler's `operation`. A handler without one is refused to everyone."""

    def has_permission(self, request: Request, view: Any) -> bool:
        if not request.user.is_authenticated:
            raise NotAuthenticated("Send an API token in the header Authorization: Bearer <token>.")
        if handler := view.handler:  # else the answer is 405
            if not hasattr(handler, "operation"):
                raise PermissionDenied("This address has no access rule.")
            require(request.user, handler.operation.role)
        return True


class RateLimit:
    """Counts each caller's requests by the minute, in this process, so that reading costs no write."""

    def __init__(self) -> None:
        self._lock, self._minute = threading.Lock(), 0
        self._counts: Counter[str] = Counter()

    def count(self, caller: str) -> None:
        minute, second = divmod(monotonic(), 60)
        with self._lock:
            if minute != self._minute:
                self._minute, self._counts = int(minute), Counter()
            self._counts[caller] += 1
            if self._counts[caller] > settings.API_REQUESTS_PER_MINUTE:
                raise Throttled(math.ceil(60 - second), "Too many requests.")


rate_limit = RateLimit()
