from typing import Any

from django import template

from labsys.manual.help_links import help_address

register = template.Library()


@register.simple_tag(takes_context=True)
def help_url(context: Any) -> str:
    match = context["request"].resolver_match
    return help_address(match.view_name) if match else ""
