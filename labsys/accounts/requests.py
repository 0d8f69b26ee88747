from django.conf import settings
from django.http import HttpRequest

from labsys.accounts.models import User


class UserRequest(HttpRequest):
    """A request that has passed a view's rule, for type annotations."""

    user: User


def address_of(request: HttpRequest) -> str:
    """Return the client's address. Behind the TLS proxy it is the last forwarded one; the others can be forged."""
    forwarded = request.headers.get("X-Forwarded-For", "") if settings.SECURE_PROXY_SSL_HEADER else ""
    return (forwarded.rpartition(",")[2].strip() or str(request.META.get("REMOTE_ADDR", "")))[:64]
