"""Searching, filtering, sorting and paging, the same on every list page."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from django.core.paginator import Page, Paginator
from django.db.models import Q, QuerySet
from django.http import HttpRequest

PAGE_ROWS = 50


@dataclass(frozen=True)
class Filter:
    key: str
    name: str
    lookup: str
    choices: Sequence[tuple[str, Any]]


@dataclass(frozen=True)
class Listing:
    page: "Page[Any]"
    sort: str
    query: str
    searchable: bool
    filters: Sequence[tuple[Filter, str]]  # each with the chosen value

    @property
    def narrowed(self) -> bool:
        return bool(self.query) or any(chosen for _, chosen in self.filters)


def containing(query: str, lookups: Iterable[str]) -> Q:
    """Make a filter that wants each word of the query in one of the fields."""
    every_word = Q()
    for word in query.split()[:8]:
        every_word &= Q(*((f"{lookup}__icontains", word) for lookup in lookups), _connector=Q.OR)
    return every_word


def list_rows(
    request: HttpRequest,
    rows: QuerySet[Any],
    *,
    sorts: Mapping[str, str],
    default_sort: str,
    search: Sequence[str] = (),
    also: Callable[[str], Q] | None = None,
    filters: Sequence[Filter] = (),
) -> Listing:
    """Search, filter, sort and page rows for `core/list.html`.

    `sorts` maps the keys in the address to fields; a leading minus reverses. `also` finds further rows for a query.
    """
    query = request.GET.get("q", "").strip()
    if search:
        rows = rows.filter(containing(query, search) | also(query) if also and query else containing(query, search))
    chosen = [(f, value if (value := request.GET.get(f.key, "")) in dict(f.choices) else "") for f in filters]
    rows = rows.filter(**{f.lookup: value for f, value in chosen if value})
    sort = request.GET.get("sort", "")
    if sort.removeprefix("-") not in sorts:
        sort = default_sort
    minus = "-" if sort.startswith("-") else ""
    rows = rows.order_by(minus + sorts[sort.removeprefix("-")], f"{minus}pk")
    return Listing(Paginator(rows, PAGE_ROWS).get_page(request.GET.get("page")), sort, query, bool(search), chosen)
