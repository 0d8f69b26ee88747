from typing import Annotated, Any

from pydantic import Field
from rest_framework import serializers
from rest_framework.decorators import action

from labsys.api.pagination import ChangesQuery, Lookup, Moment, PageQuery
from labsys.api.request_models import ABSENT, Body, Id, Serial, text
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.events import use_cases
from labsys.events.models import Attempt, Delivery, Event, EventType, Webhook

Address = Annotated[str, text(1000, 1)]
EventTypes = Annotated[list[EventType], Field(min_length=1)]


class EventSerializer(serializers.Serializer[Event]):
    def to_representation(self, event: Event) -> dict[str, Any]:
        return event.message


class EventQuery(PageQuery):
    type: list[EventType] = ABSENT
    since: Annotated[Moment, Lookup("created_at__gte")] = ABSENT


class Events(Resource):
    queryset = Event.objects.all()

    @operation(Role.VIEWER, EventSerializer, query=EventQuery)
    def list(self) -> Any:
        """Poll the events that webhooks carry.

        Keep each page's `cursor`, and pass it next time: you then get every event once, in order.
        """
        return self.rows()


class WebhookSerializer(ReadOnlySerializer):
    event_types = Typed(list[EventType])

    class Meta:
        model = Webhook
        fields = ["id", "name", "url", "event_types", "is_active", "created_at", "updated_at"]


class WebhookWithSecretSerializer(WebhookSerializer):
    class Meta:
        model = Webhook
        fields = [*WebhookSerializer.Meta.fields, "secret"]


class WebhookChange(Body):
    name: Serial = ABSENT
    url: Address = ABSENT
    event_types: EventTypes = ABSENT
    is_active: bool = ABSENT


class NewWebhook(WebhookChange):
    name: Serial
    url: Address
    event_types: EventTypes


class Webhooks(Resource):
    queryset = Webhook.objects.all()

    @operation(Role.ADMINISTRATOR, WebhookSerializer, query=ChangesQuery)
    def list(self) -> Any:
        """List webhooks."""
        return self.rows()

    @operation(Role.ADMINISTRATOR, WebhookWithSecretSerializer, body=NewWebhook, status=201, slow=True)
    def create(self, body: NewWebhook) -> Webhook:
        """Add a webhook, and get its signing secret."""
        return use_cases.save_webhook(self.user, Webhook(), **body.given())

    @operation(Role.ADMINISTRATOR, WebhookSerializer)
    def retrieve(self) -> Any:
        """Get a webhook."""
        return self.row()

    @operation(Role.ADMINISTRATOR, WebhookSerializer, body=WebhookChange, slow=True)
    def partial_update(self, body: WebhookChange) -> Webhook:
        """Change a webhook, or switch it off."""
        return use_cases.save_webhook(self.user, self.row(), **body.given())

    @action(["post"], detail=True)
    @operation(Role.ADMINISTRATOR, WebhookWithSecretSerializer)
    def secret(self) -> Webhook:
        """Replace a webhook's signing secret."""
        return use_cases.replace_secret(self.user, self.row())


class AttemptSerializer(ReadOnlySerializer):
    class Meta:
        model = Attempt
        fields = ["at", "status_code", "outcome"]


class DeliverySerializer(ReadOnlySerializer):
    event = serializers.UUIDField(source="event.uuid")
    event_type = Typed(EventType, source="event.type")
    attempts = AttemptSerializer(many=True)

    class Meta:
        model = Delivery
        fields = ["id", "webhook", "event", "event_type", "state", "due_at", "attempts", "created_at", "updated_at"]


class DeliveryQuery(ChangesQuery):
    webhook: Id = ABSENT
    state: Delivery.State = ABSENT


class Deliveries(Resource):
    queryset = Delivery.objects.select_related("event").prefetch_related("attempts")

    @operation(Role.ADMINISTRATOR, DeliverySerializer, query=DeliveryQuery)
    def list(self) -> Any:
        """List the deliveries to webhooks, with every attempt."""
        return self.rows()

    @action(["post"], detail=True)
    @operation(Role.ADMINISTRATOR, DeliverySerializer, status=202)
    def resend(self) -> Delivery:
        """Send an event again, with the same id."""
        return use_cases.resend(self.user, self.row())
