from collections.abc import Callable
from typing import Any

from django.contrib.auth.views import redirect_to_login
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.utils.deprecation import MiddlewareMixin

from labsys.core.roles import require

# Plotly writes style attributes and makes its image exports from blobs.
CONTENT_SECURITY_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)


class RequestGuardMiddleware(MiddlewareMixin):
    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        response.setdefault("Content-Security-Policy", CONTENT_SECURITY_POLICY)
        return response


class AccessMiddleware(MiddlewareMixin):
    """Holds each view to the rule that `allow` gave it."""

    def process_view(self, request: HttpRequest, view: Callable[..., Any], *_: Any) -> HttpResponse | None:
        if not hasattr(view, "required_role"):
            raise PermissionDenied("This address has no access rule.")
        if view.required_role is None:
            return None
        if not request.user.is_authenticated:
            return redirect_to_login(request.get_full_path())
        require(request.user, view.required_role)
        return None
