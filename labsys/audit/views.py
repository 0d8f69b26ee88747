from typing import Any

from django.apps import apps
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST, require_safe

from labsys.audit.chain import check_chain
from labsys.audit.models import AuditEntry
from labsys.core.forms import whole_numbers
from labsys.core.listing import Filter, list_rows
from labsys.core.roles import Role, allow


@allow(Role.ENGINEER)
@require_safe
def trail(request: HttpRequest) -> HttpResponse:
    entries = AuditEntry.objects.all()
    if ids := whole_numbers([request.GET.get("id", "")]):
        entries = entries.filter(object_id=ids[0])
    names = {model._meta.label_lower: str(model._meta.verbose_name) for model in apps.get_models()}
    types = AuditEntry.objects.order_by("object_type").values_list("object_type", flat=True).distinct()
    listing = list_rows(
        request,
        entries,
        sorts={"entry": "pk", "who": "actor"},
        default_sort="-entry",
        search=["actor", "object_name", "action", "changes_json", "sha256"],
        filters=[Filter("type", "Kind", "object_type", [(each, names.get(each, each)) for each in types])],
    )
    entry: Any
    for entry in listing.page:
        entry.kind = names.get(entry.object_type, entry.object_type)
    return render(request, "audit/trail.html", {"listing": listing})


@allow(Role.ENGINEER)
@require_POST
def check(request: HttpRequest) -> HttpResponse:
    chain = check_chain()
    messages.add_message(request, messages.ERROR if chain.broken_at else messages.SUCCESS, str(chain))
    return redirect("audit:trail")
