from collections.abc import Mapping
from typing import Any

from django.utils import timezone

from labsys.core.enqueue import enqueue_on_commit
from labsys.core.use_cases import serialised
from labsys.events.models import Delivery, Event, EventType, Webhook


def publish(event_type: EventType, data: Mapping[str, Any]) -> Event:
    """Add an event to the feed, and queue it for the webhooks. Call it in the transaction that makes it true."""
    with serialised():
        event = Event.objects.create(type=event_type, data=dict(data))
        listening = [webhook for webhook in Webhook.objects.filter(is_active=True) if event_type in webhook.event_types]
        Delivery.objects.bulk_create(Delivery(webhook=each, event=event, due_at=timezone.now()) for each in listening)
        if listening:
            ring_sender()
    return event


def ring_sender() -> None:
    enqueue_on_commit("labsys.events.tasks.send_webhooks")
