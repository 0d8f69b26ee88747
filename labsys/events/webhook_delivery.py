"""Delivering events at least once, with back-off."""

import json
from datetime import timedelta
from http.client import HTTPException

from django.utils import timezone

from labsys.core.use_cases import serialised
from labsys.events.models import Attempt, Delivery
from labsys.events.signing import signed_headers
from labsys.events.targets import checked_target
from labsys.events.webhook_request import post
from procedures.errors import InputError

HOUR_S = 3600
RETRY_AFTER_S = (5, 60, 300, 1800, 2 * HOUR_S, 5 * HOUR_S, 10 * HOUR_S, 14 * HOUR_S, 20 * HOUR_S, 24 * HOUR_S)
_CLAIM = timedelta(minutes=2)  # if the sender dies, the delivery is due again after this


def send_due() -> None:
    """Send the deliveries that are due. A target that does not answer is tried only once in each round."""
    silent: set[int] = set()
    while delivery := _next_due(silent):
        claim = Delivery.objects.filter(pk=delivery.pk, due_at=delivery.due_at)
        delivery.due_at = timezone.now() + _CLAIM
        if claim.update(due_at=delivery.due_at):
            attempt = _try(delivery)
            _conclude(delivery, attempt)
            if attempt.status_code is None:
                silent.add(delivery.webhook_id)


def _next_due(silent: set[int]) -> Delivery | None:
    due = Delivery.objects.filter(due_at__lte=timezone.now(), webhook__is_active=True).exclude(webhook__in=silent)
    return due.select_related("webhook", "event").order_by("due_at", "pk").first()


def _try(delivery: Delivery) -> Attempt:
    attempt, message = Attempt(delivery=delivery, at=timezone.now()), delivery.event.message
    body = json.dumps(message, separators=(",", ":")).encode()
    headers = signed_headers(delivery.webhook.secret, message["id"], int(attempt.at.timestamp()), body)
    headers |= {"Content-Type": "application/json", "User-Agent": "labsys"}
    try:
        status = attempt.status_code = post(checked_target(delivery.webhook.url), body, headers)
        attempt.outcome = f"HTTP {status}" + ("; redirects are not followed" if 300 <= status < 400 else "")
    except InputError as error:
        attempt.outcome = f"Not sent: {error}"
    except OSError as error:
        attempt.outcome = f"The connection failed: {error.strerror or error}"
    except HTTPException:  # its text would repeat what the target said
        attempt.outcome = "The answer was not HTTP"
    return attempt


def _conclude(delivery: Delivery, attempt: Attempt) -> None:
    with serialised():
        attempt.save()
        claimed_until = delivery.due_at
        delivery.refresh_from_db()
        if delivery.due_at != claimed_until:
            return  # someone has asked to resend it meanwhile
        if attempt.status_code and 200 <= attempt.status_code < 300:
            delivery.state, delivery.due_at = Delivery.State.DELIVERED, None
        elif delivery.tries < len(RETRY_AFTER_S):
            delivery.due_at = timezone.now() + timedelta(seconds=RETRY_AFTER_S[delivery.tries])
        else:
            delivery.state, delivery.due_at = Delivery.State.FAILED, None
        delivery.tries += 1
        delivery.save()
