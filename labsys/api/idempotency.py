"""A POST that is repeated with its Idempotency-Key is done once, and gets the first answer again."""

import hashlib
import json
import re
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from django.core.files.uploadedfile import UploadedFile
from django.db.models import Q
from django.http import HttpResponse
from django.utils import timezone
from pydantic import BaseModel

from labsys.accounts.models import User
from labsys.api.errors import Refusal
from labsys.api.models import IdempotencyKey
from labsys.core.use_cases import serialised

HEADER = "Idempotency-Key"
KEY_PATTERN = r"^[ -~]{1,255}$"
KEPT_FOR = timedelta(days=7)
_GIVEN_UP_AFTER = timedelta(minutes=10)  # a request that is under way for so long died with its server


def once(user: User, key: str, request_sha256: str, act: Callable[[], HttpResponse], *, slow: bool) -> HttpResponse:
    """Do a request once for its idempotency key, and give a repeat the first answer.

    The key is stored in the transaction of the change, unless that is too `slow` to be made under the lab's lock. A
    request that is refused leaves no trace, so it can be corrected and sent again with the same key.
    """
    if not re.fullmatch(KEY_PATTERN, key):
        raise Refusal({HEADER: "must be 1 to 255 printable ASCII characters"})
    with serialised():
        now = timezone.now()
        dead = Q(user=user, key=key, status_code=None, created_at__lt=now - _GIVEN_UP_AFTER)
        IdempotencyKey.objects.filter(dead | Q(created_at__lt=now - KEPT_FOR)).delete()
        claim, new = IdempotencyKey.objects.get_or_create({"request_sha256": request_sha256}, user=user, key=key)
        if not new:
            return _replay(claim, request_sha256)
        if not slow:
            return _keep(claim, act())
    try:
        response = act()
    except Exception:
        claim.delete()
        raise
    return _keep(claim, response)


def fingerprint(path: str, body: BaseModel) -> str:
    """Hash what a request says, whatever its spacing and the order of its keys."""
    content = json.dumps([path, body.model_dump(exclude_unset=True)], sort_keys=True, default=_as_text)
    return hashlib.sha256(content.encode()).hexdigest()


def _as_text(value: Any) -> str:
    if not isinstance(value, UploadedFile):
        return str(value)
    digest = hashlib.sha256()
    for chunk in value.chunks():
        digest.update(chunk)
    value.seek(0)
    return digest.hexdigest()


def _keep(claim: IdempotencyKey, response: HttpResponse) -> HttpResponse:
    IdempotencyKey.objects.filter(pk=claim.pk).update(
        status_code=response.status_code, answer=response.content.decode()
    )
    return response


def _replay(earlier: IdempotencyKey, request_sha256: str) -> HttpResponse:
    if earlier.request_sha256 != request_sha256:
        raise Refusal({HEADER: "has been used for a different request"}, 422)
    if earlier.status_code is None:
        raise Refusal({HEADER: "the first request with this key is still under way; try again in a moment"}, 409)
    headers = {"Idempotent-Replayed": "true"}
    return HttpResponse(earlier.answer, "application/json", earlier.status_code, headers=headers)
