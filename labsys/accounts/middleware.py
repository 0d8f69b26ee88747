import logging
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any

from django.contrib.auth.views import redirect_to_login
from django.core.exceptions import PermissionDenied
from django.db import OperationalError
from django.http import Http404, HttpRequest, HttpResponse, QueryDict
from django.template.loader import render_to_string
from django.utils.deprecation import MiddlewareMixin

from labsys.accounts.body_limits import body_refusal
from labsys.accounts.problems import API_PREFIX, MEDIA_TYPE, problem
from labsys.core.roles import require

logger = logging.getLogger(__name__)

# Plotly writes style attributes and makes its image exports from blobs.
CONTENT_SECURITY_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_DISK_FULL = "53100"  # PostgreSQL's code
_NO_ROOM = "The disk is full, so nothing can be stored until room has been made. Runs can still be stopped."
MAX_ID = 2**53 - 1
_NUL = "The request holds a NUL character."  # PostgreSQL cannot store it, or even look for it


class RequestGuardMiddleware(MiddlewareMixin):
    """Refuses what no view could use, before anything reads the body."""

    def process_request(self, request: HttpRequest) -> HttpResponse | None:
        if _has_nul([request.path, *request.COOKIES.values(), *_texts(request.GET)]):
            return _refused(request, 400, _NUL)
        length = str(request.META.get("CONTENT_LENGTH") or 0)
        if not (length.isascii() and length.isdigit() and len(length) < 20):
            return _refused(request, 400, "Content-Length is not a number.")
        if refusal := body_refusal(request, int(length)):
            return _refused(request, 413, refusal)
        return None

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        # Django guards a look-up of one id, but not of a list, such as a form's tick boxes.
        if isinstance(error, OverflowError) and "SQLite INTEGER" in str(error):
            return _refused(request, 400, "The request holds a number that is too large.")
        if isinstance(error, OperationalError):
            logger.error("The database failed in %s: %s", request.path, error)
            full = "disk is full" in str(error) or getattr(error.__cause__, "pgcode", None) == _DISK_FULL
            return _refused(request, 503, _NO_ROOM if full else "The database cannot be used at present.")
        return None

    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        status = response.status_code
        if status >= 400 and request.path.startswith(API_PREFIX) and response.get("Content-Type") != MEDIA_TYPE:
            allowed = response.get("Allow")
            response = problem(status, f"{HTTPStatus(status).description}.")
            if allowed:
                response["Allow"] = allowed
        response.setdefault("Content-Security-Policy", CONTENT_SECURITY_POLICY)
        return response


class AccessMiddleware(MiddlewareMixin):
    """Enforces the role that `allow` gave each view."""

    def process_view(
        self, request: HttpRequest, view: Callable[..., Any], _: Any, arguments: dict[str, Any]
    ) -> HttpResponse | None:
        if not hasattr(view, "required_role"):
            raise PermissionDenied("This address has no access rule.")
        if view.required_role is not None:
            if not request.user.is_authenticated:
                return redirect_to_login(request.get_full_path())
            require(request.user, view.required_role)
        if any(isinstance(value, int) and value > MAX_ID for value in arguments.values()):
            raise Http404
        if not request.path.startswith(API_PREFIX) and _has_nul(_texts(request.POST)):  # the API has its own parser
            return _refused(request, 400, _NUL)
        return None


def _texts(values: QueryDict) -> list[str]:
    return [text for key, items in values.lists() for text in (key, *items)]


def _has_nul(texts: Iterable[str]) -> bool:
    return any("\0" in text for text in texts)


def _refused(request: HttpRequest, status: int, reason: str) -> HttpResponse:
    if request.path.startswith(API_PREFIX):
        return problem(status, reason)
    return HttpResponse(render_to_string("accounts/refused.html", {"reason": reason}), status=status)
