from collections.abc import Mapping
from typing import Any

from labsys.core.use_cases import serialised
from labsys.events.models import Event, EventType


def publish(event_type: EventType, data: Mapping[str, Any]) -> Event:
    """Call it in the transaction that makes the event true."""
    with serialised():
        return Event.objects.create(type=event_type, data=dict(data))
