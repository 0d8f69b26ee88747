"""Tags and filters that every template has."""

from datetime import date, datetime
from typing import Any

from django import template
from django.utils import timezone
from django.utils.html import format_html
from django.utils.safestring import SafeString

from labsys.core.colours import COLOURS
from labsys.core.roles import has_role
from procedures.presentation import format_choice, format_duration, format_value

register = template.Library()
register.filter("figure", format_value)
register.filter("may", has_role)
register.filter("choice", format_choice)


@register.simple_tag
def badge(status: str, text: str = "") -> SafeString:
    if not status:
        return SafeString("")
    colour = COLOURS.get(status.replace("_", "-"), "plain")
    return format_html('<span class="badge {}">{}</span>', colour, text or status.replace("_", " ").replace("-", " "))


@register.filter
def duration(duration_s: float | None) -> str:
    return "–" if duration_s is None else format_duration(duration_s)


@register.filter
def when(moment: date | None) -> str:
    """An ISO date, with the time in the lab's zone if there is one."""
    if isinstance(moment, datetime):
        return timezone.localtime(moment).strftime("%Y-%m-%d %H:%M")
    return moment.isoformat() if moment else "–"


@register.filter
def soon(moment: datetime) -> str:
    """Format a future time: the hour if it is within a week, and else only the date."""
    local = timezone.localtime(moment)
    days = (local.date() - timezone.localdate()).days
    return local.strftime("%H:%M" if days == 0 else "%a %H:%M" if days < 7 else "%Y-%m-%d")


@register.simple_tag(takes_context=True)
def nav_link(context: Any, path: str, text: str) -> SafeString:
    here = context["request"].path
    current = here == path or (path != "/" and here.startswith(path))
    return format_html('<a href="{}"{}>{}</a>', path, SafeString(' aria-current="page"' if current else ""), text)


@register.inclusion_tag("core/sort_header.html", takes_context=True)
def sort_header(context: Any, key: str, text: str) -> dict[str, Any]:
    sort = context["listing"].sort
    direction = {key: "ascending", f"-{key}": "descending"}.get(sort, "")
    return {
        "request": context["request"],
        "text": text,
        "direction": direction,
        "to": f"-{key}" if sort == key else key,
    }


@register.filter
def fixed(value: float | None, decimals: int) -> str:
    """A reading with a steady number of decimals, and no "-0.0"."""
    return f"{value:z.{decimals}f}" if isinstance(value, int | float) else "–"
