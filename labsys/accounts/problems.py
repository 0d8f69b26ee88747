"""Errors for programs, in the format of RFC 9457."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus

from django.http import JsonResponse

MEDIA_TYPE = "application/problem+json"
API_PREFIX = "/api/"


def problem(status: int, detail: str, errors: Sequence[Mapping[str, str]] = ()) -> JsonResponse:
    """Make an RFC 9457 error response. Each of `errors` has a field and a message."""
    content = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return JsonResponse({**content, "errors": list(errors)}, status=status, content_type=MEDIA_TYPE)
