from urllib.parse import urlsplit

from django.conf import settings
from django.http import HttpRequest

from labsys.accounts.models import User

_THIS_COMPUTER = ("localhost", "127.0.0.1", "::1")


class UserRequest(HttpRequest):
    """A request that has passed a view's rule, for type annotations."""

    user: User


def address_of(request: HttpRequest) -> str:
    """Return the client's address. Behind the TLS proxy it is the last forwarded one; the others can be forged."""
    forwarded = request.headers.get("X-Forwarded-For", "") if settings.SECURE_PROXY_SSL_HEADER else ""
    return (forwarded.rpartition(",")[2].strip() or str(request.META.get("REMOTE_ADDR", "")))[:64]


def public_url(request: HttpRequest, path: str | None = None) -> str:
    """The address of this request, or of a path, for a link that the caller will follow.

    A proxy need not pass the host name on; labsys is then asked for by its address behind the proxy.
    """
    asked_here = urlsplit(f"//{request.get_host()}").hostname in _THIS_COMPUTER
    if settings.SECURE_PROXY_SSL_HEADER or (
        asked_here and urlsplit(settings.LABSYS_URL).hostname not in _THIS_COMPUTER
    ):
        return f"{settings.LABSYS_URL}{path or request.get_full_path()}"
    return request.build_absolute_uri(path)
