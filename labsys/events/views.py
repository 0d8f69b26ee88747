from django import forms
from django.contrib import messages
from django.db.models import Count, Q
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from labsys.accounts.requests import UserRequest
from labsys.core.forms import errors_as_messages, errors_on
from labsys.core.listing import Filter, list_rows
from labsys.core.roles import Role, allow
from labsys.events import use_cases
from labsys.events.models import Delivery, EventType, Webhook


class WebhookForm(forms.Form):
    name = forms.CharField(max_length=100, help_text="The system that receives it.")
    url = forms.CharField(label="Address", max_length=1000, help_text="Such as https://mes.example.com/labsys")
    event_types = forms.MultipleChoiceField(
        label="Send an event when", choices=EventType.choices, widget=forms.CheckboxSelectMultiple
    )
    is_active = forms.BooleanField(
        label="Switched on", required=False, help_text="What happens while it is off can be read from the feed only."
    )


@allow(Role.ADMINISTRATOR)
def webhook_list(request: UserRequest) -> HttpResponse:
    counts = {state: Count("deliveries", filter=Q(deliveries__state=state)) for state in Delivery.State.values}
    listing = list_rows(request, Webhook.objects.annotate(**counts), sorts={"name": "name"}, default_sort="name")
    return render(request, "events/webhook_list.html", {"listing": listing})


@allow(Role.ADMINISTRATOR)
@never_cache
def webhook_page(request: UserRequest, pk: int) -> HttpResponse:
    webhook = get_object_or_404(Webhook, pk=pk)
    listing = list_rows(
        request,
        webhook.deliveries.select_related("event").prefetch_related("attempts"),
        sorts={"time": "pk"},
        default_sort="-time",
        filters=[Filter("state", "State", "state", Delivery.State.choices)],
    )
    return render(request, "events/webhook.html", {"webhook": webhook, "listing": listing})


@allow(Role.ADMINISTRATOR)
def webhook_edit(request: UserRequest, pk: int | None = None) -> HttpResponse:
    webhook = Webhook(event_types=EventType.values) if pk is None else get_object_or_404(Webhook, pk=pk)
    title, back = (f"Edit {webhook}", webhook.get_absolute_url()) if pk else ("New webhook", reverse("events:webhooks"))
    form = WebhookForm(request.POST or None, initial={name: getattr(webhook, name) for name in WebhookForm.base_fields})
    if form.is_valid():
        with errors_on(form):
            return redirect(use_cases.save_webhook(request.user, webhook, **form.cleaned_data))
    return render(request, "core/form_page.html", {"title": title, "form": form, "cancel_url": back})


@allow(Role.ADMINISTRATOR)
@require_POST
def replace_secret(request: UserRequest, pk: int) -> HttpResponse:
    webhook = use_cases.replace_secret(request.user, get_object_or_404(Webhook, pk=pk))
    messages.success(request, "The secret is replaced. Give the new one to the receiver.")
    return redirect(webhook)


@allow(Role.ADMINISTRATOR)
@require_POST
def resend(request: UserRequest, pk: int) -> HttpResponse:
    delivery = get_object_or_404(Delivery, pk=pk)
    with errors_as_messages(request):
        use_cases.resend(request.user, delivery)
        messages.success(request, "The event is being sent again. Reload the page to see how it went.")
    return redirect(delivery.webhook)
