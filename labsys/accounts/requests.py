from django.conf import settings
from django.http import HttpRequest

from labsys.accounts.models import User


class UserRequest(HttpRequest):
    """A request that has passed a view's rule, for type annotations."""

    user: User


def address_of(request: HttpRequest) -> str:
    """Behind the TLS proxy, the address that the proxy saw. Earlier entries are the client's own words."""
    forwarded = request.headers.get("X-Forwarded-For", "") if settings.SECURE_PROXY_SSL_HEADER else ""
    return (forwarded.rpartition(",")[2].strip() or str(request.META.get("REMOTE_ADDR", "")))[:64]
