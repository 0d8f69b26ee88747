from collections.abc import Mapping, Sequence
from typing import Any

from django import template

from labsys.runs.remedies import shown_checks
from procedures.presentation import arranged, format_column

register = template.Library()
register.filter("arranged", arranged)
SHOWN_ROWS = 200


@register.inclusion_tag("runs/open_checks.html")
def open_checks(checks: Sequence[Mapping[str, Any]] | None, under_way: bool = False) -> dict[str, Any]:
    """List those checks of a file's preview that are not met."""
    shown = shown_checks(checks or (), under_way=under_way, from_file=True)
    return {"checks": [each for each in shown if each.status != "met"], "count": len(shown)}


@register.filter
def table_rows(table: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """Format the first rows of an evaluation's table, with equal decimals down each column."""
    columns = zip(*table["rows"][:SHOWN_ROWS], strict=True)
    return list(zip(*(format_column(column) for column in columns), strict=True))
