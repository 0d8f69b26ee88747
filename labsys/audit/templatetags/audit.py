from typing import Any

from django import template
from django.db import models

from labsys.audit.models import AuditEntry

register = template.Library()


@register.inclusion_tag("audit/history.html")
def history(instance: models.Model) -> dict[str, Any]:
    entries = AuditEntry.objects.filter(object_type=instance._meta.label_lower, object_id=instance.pk)
    return {"entries": entries.order_by("-pk")[:100]}
