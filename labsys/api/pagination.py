"""Lists: filters, and pages that neither skip nor repeat a row.

Rows come in the order of their ids, which rise in commit order (see `serialised`), and the cursor is the last id seen.
"""

from dataclasses import dataclass
from typing import Annotated, Any

from django.db import connection
from django.db.models import Q, QuerySet
from django.utils import timezone
from pydantic import AfterValidator, AwareDatetime, Field
from rest_framework.utils.urls import replace_query_param

from labsys.api.request_models import ABSENT, Body
from labsys.core.listing import containing
from labsys.core.use_cases import Conflict, serialised
from labsys.operations.tables import last_id

Cursor = Annotated[
    str,
    Field(
        pattern=r"^[0-9]{1,15}$",
        description="From the page before.",
        json_schema_extra={"x-pattern-words": "the cursor of an earlier page"},
    ),
]


@dataclass(frozen=True)
class Lookup:
    """Names the model's field in a filter's `Annotated` type, where the filter has another name."""

    path: str


@dataclass(frozen=True)
class Search:
    """Makes a filter of `Words` search these fields."""

    paths: tuple[str, ...]


Words = Annotated[
    str,
    Field(
        max_length=200,
        pattern=r"\S",
        description="Words to search for, in any case and order.",
        json_schema_extra={"x-pattern-words": "some words, of at most 200 characters"},
    ),
]


def _in_this_era(moment: Any) -> Any:
    if not 1900 <= moment.year <= 9000:  # at the calendar's ends it cannot be turned into UTC
        raise ValueError("must be between the years 1900 and 9000")
    return moment


Moment = Annotated[AwareDatetime, AfterValidator(_in_this_era)]


class PageQuery(Body):
    """The query of a list. Each field that a subclass adds is a filter."""

    cursor: Cursor = "0"
    limit: Annotated[int, Field(ge=1, le=500)] = 100

    def condition(self, name: str, value: Any) -> Q:
        notes = type(self).model_fields[name].metadata
        if search := next((item for item in notes if isinstance(item, Search)), None):
            return containing(value, search.paths)
        path = next((item.path for item in notes if isinstance(item, Lookup)), name)
        return Q(**{f"{path}__in" if isinstance(value, list) else path: value})


class ChangesQuery(PageQuery):
    updated_since: Annotated[Moment, Lookup("updated_at__gte")] = ABSENT
    """Only what was made or changed since then. To follow changes, pass the `as_of` of your last first page."""


def page_of(rows: "QuerySet[Any]", query: PageQuery, serializer: Any, url: str) -> dict[str, Any]:
    page: dict[str, Any] = {}
    if "updated_since" in query.model_fields_set:
        with serialised():  # so that no change is stamped before this moment and committed after it
            page["as_of"] = timezone.now()
    filters = [query.condition(*item) for item in query.given(without=("cursor", "limit")).items()]
    found = list(rows.filter(*filters, pk__gt=int(query.cursor)).order_by("pk")[: query.limit + 1])
    if not found:
        _require_given_out(rows, int(query.cursor))
    shown = found[: query.limit]
    cursor = str(shown[-1].pk) if shown else query.cursor
    following = replace_query_param(url, "cursor", cursor) if len(found) > len(shown) else None
    return {"results": serializer(shown, many=True).data, "next": following, "cursor": cursor, **page}


def _require_given_out(rows: "QuerySet[Any]", cursor: int) -> None:
    """Refuse a cursor past the end, with which a program would wait for ever and miss all rows up to it."""
    if cursor and not rows.model._base_manager.filter(pk__gte=cursor).exists():
        last = last_id(connection, rows.model._meta.db_table)  # the newest rows may have been deleted
        if cursor > last:
            text = (
                f"{cursor} is past the end of this list ({last}), so it is not from this lab. Start again without it."
            )
            raise Conflict(text, field="cursor")
