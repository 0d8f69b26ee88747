from typing import Any

from django.utils import timezone

from labsys.accounts.models import User
from labsys.audit.models import record
from labsys.core.roles import Role, require
from labsys.core.use_cases import Conflict, acting_as, save_valid, serialised, use_case
from labsys.events.models import Delivery, EventType, Webhook
from labsys.events.publishing import ring_sender
from labsys.events.signing import new_secret
from labsys.events.targets import checked_target
from procedures.errors import InputError


def save_webhook(user: User, webhook: Webhook, **fields: Any) -> Webhook:
    """Create or change a webhook. A new address is looked up, which is slow: do not call it in `serialised()`."""
    require(user, Role.ADMINISTRATOR)
    chosen = set(fields.get("event_types", webhook.event_types) or ())
    if not chosen or not chosen <= set(EventType.values):
        raise InputError(f"Choose one or more of {', '.join(EventType.values)}.", field="event_types")
    host = checked_target(fields["url"]).host if fields.get("url", webhook.url) != webhook.url else ""
    with acting_as(user), serialised():
        if webhook.pk:
            webhook.refresh_from_db()
        save_valid(webhook, **{**fields, "event_types": sorted(chosen)}, secret=webhook.secret or new_secret())
        if host:
            record(webhook, "set the target", {"host": [None, host]})
    return webhook


@use_case(Role.ADMINISTRATOR)
def replace_secret(user: User, webhook: Webhook) -> Webhook:
    webhook.refresh_from_db()
    return save_valid(webhook, secret=new_secret())


@use_case(Role.ADMINISTRATOR)
def resend(user: User, delivery: Delivery) -> Delivery:
    """Send a delivery again now, with the same message id and a full series of retries."""
    delivery.refresh_from_db()
    if not delivery.webhook.is_active:
        raise Conflict(f"{delivery.webhook} is switched off.")
    save_valid(delivery, state=Delivery.State.WAITING, due_at=timezone.now(), tries=0)
    record(delivery.webhook, "resent an event", {"event": [None, str(delivery.event.uuid)]})
    ring_sender()
    return delivery
