from collections.abc import Callable
from typing import Any, cast

from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from labsys.core.models import Lab


class LabMiddleware:
    """Gives pages `request.lab`, and shows times in the lab's zone."""

    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        if request.path == "/healthz" or request.path.startswith("/api/"):  # must answer without a database; uses UTC
            return self.get_response(request)
        lab = cast(Any, request).lab = Lab.get()
        with timezone.override(lab.time_zone):
            return self.get_response(request)
