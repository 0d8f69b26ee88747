"""The base of every API view, and the declaration of what each of its handlers takes and gives."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import wraps
from typing import Any, cast

from django.db import OperationalError
from django.db.models import QuerySet
from django.http import Http404, HttpResponse
from django.http.response import HttpResponseBase
from django.utils import timezone
from rest_framework.exceptions import APIException
from rest_framework.negotiation import BaseContentNegotiation
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.serializers import BaseSerializer
from rest_framework.viewsets import ViewSet

from labsys.accounts.models import User
from labsys.accounts.requests import address_of, public_url
from labsys.api import idempotency
from labsys.api.access import BrowserAuthentication, HasRole, TokenAuthentication, rate_limit
from labsys.api.errors import placed, problem_for
from labsys.api.pagination import PageQuery, page_of
from labsys.api.parsing import JSON, MERGE_PATCH, MULTIPART, parse_body, parse_query
from labsys.api.request_models import Body, json_schema
from labsys.core.models import Lab
from labsys.core.roles import Role, allow
from labsys.core.use_cases import serialised
from procedures.errors import InputError


class Nothing(Body):
    pass


@dataclass(frozen=True)
class Operation:
    role: Role
    # A serializer for what the handler returns; or a type, if it returns JSON; or the media types of a file.
    returns: Any
    query: type[Body] = Nothing  # a `PageQuery` makes a page of the rows that the handler returns
    body: type[Body] = Nothing
    media_type: str = JSON
    status: int = 200
    slow: bool = False  # its use case must not be called under the lab's lock
    urgent: bool = False  # it makes a battery safe, so no rate limit holds it back
    loose: str = ""  # the field that holds whatever a use case names and the body does not

    def media_types(self, method: str) -> list[str]:
        """Return what the body may be sent as. A form whose files are optional may also come as JSON."""
        if self.media_type != MULTIPART:
            return [JSON, MERGE_PATCH] if method == "PATCH" else [JSON]
        schema = json_schema(self.body)
        needs_file = any("binary" in str(schema["properties"][name]) for name in schema.get("required", ()))
        return [MULTIPART] if needs_file else [MULTIPART, JSON]

    @property
    def is_paged(self) -> bool:
        return issubclass(self.query, PageQuery)

    @property
    def serializer(self) -> Any:
        return self.returns if isinstance(self.returns, type) and issubclass(self.returns, BaseSerializer) else None


def operation(role: Role, returns: Any, **options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare an API handler: its role, what it returns, and the options of `Operation`.

    The handler is called with the parsed body or query, if it declares one. Its docstring goes into the schema.
    """
    declared = Operation(role, returns, **options)

    def decorate(handler: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(handler)
        def answer(view: "Resource", request: Request, **_: Any) -> HttpResponseBase:
            # Nothing may change a row between the reading of what is merged into and the saving.
            merges = request._request.content_type == MERGE_PATCH and request._request.body.count(b"{") > 1
            with serialised() if merges and not declared.slow else nullcontext():
                return respond(view, request)

        def respond(view: "Resource", request: Request) -> HttpResponseBase:
            def stored() -> Any:
                return declared.serializer(view.row()).data

            query = parse_query(declared.query, request.query_params)
            reads = request.method in ("GET", "HEAD")
            media_types = declared.media_types(request.method or "")
            body = Nothing() if reads else parse_body(declared.body, request, media_types, stored)
            parsed = [part for part in (query, body) if not isinstance(part, Nothing | PageQuery)]

            def act() -> Any:
                try:
                    with timezone.override(Lab.get().time_zone):  # "today" is the lab's day; answers are in UTC
                        outcome = handler(view, *parsed)
                except InputError as error:
                    head = (error.field or "").partition(".")[0]
                    is_loose = declared.loose and head and head not in declared.body.model_fields
                    raise placed(error, declared.loose) if is_loose else error from None
                return _response(declared, outcome, query, request)

            key = request.headers.get(idempotency.HEADER)
            if request.method != "POST" or key is None:
                return cast(HttpResponseBase, act())
            request_sha256 = idempotency.fingerprint(request.path, body)
            try:
                return idempotency.once(view.user, key, request_sha256, act, slow=declared.slow)
            except OperationalError:
                if not declared.urgent:
                    raise
                return cast(HttpResponseBase, act())  # a stop does not wait until there is room for its key

        cast(Any, answer).operation = declared
        return answer

    return decorate


def _response(declared: Operation, outcome: Any, query: Body, request: Request) -> HttpResponseBase:
    if isinstance(outcome, HttpResponseBase):
        return outcome
    if isinstance(query, PageQuery):
        outcome = page_of(outcome, query, declared.serializer, public_url(request))
    elif declared.serializer:
        outcome = declared.serializer(outcome).data
    return HttpResponse(JSONRenderer().render(outcome), JSON, declared.status)


class _WhateverIsAccepted(BaseContentNegotiation):
    """Ignores the Accept header, since each address has only one format."""

    def select_parser(self, request: Request, parsers: Any) -> None:
        return None

    def select_renderer(self, request: Request, renderers: Any, format_suffix: str | None = None) -> Any:
        return JSONRenderer(), JSON


class Resource(ViewSet):
    queryset: "QuerySet[Any]"  # with all that the serializer reads, so that a page costs no query per row

    authentication_classes = [TokenAuthentication, BrowserAuthentication]
    permission_classes = [HasRole]
    renderer_classes = [JSONRenderer]
    parser_classes = []
    content_negotiation_class = _WhateverIsAccepted
    http_method_names = ["get", "head", "post", "patch"]
    lookup_url_kwarg = "id"
    lookup_value_converter = "int"

    @classmethod
    def as_view(cls, *args: Any, **options: Any) -> Any:
        return allow(None)(super().as_view(*args, **options))  # the pages' check knows no tokens; `HasRole` does it

    @property
    def user(self) -> User:
        return cast(User, self.request.user)

    @property
    def handler(self) -> Any:
        method = (self.request.method or "").lower()
        return getattr(self, method, None) if method in self.http_method_names else None

    def rows(self) -> "QuerySet[Any]":
        return self.queryset.all()

    def row(self) -> Any:
        """Fetch the row whose id is in the address, or raise `Http404`."""
        found = self.rows().filter(pk=self.kwargs["id"]).first()
        if found is None:
            raise Http404(f"There is no {self.queryset.model._meta.verbose_name} {self.kwargs['id']}.")
        return found

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        try:
            super().initial(request, *args, **kwargs)
        except APIException:
            rate_limit.count(address_of(request))
            raise
        if not (self.handler and self.handler.operation.urgent):
            rate_limit.count(f"user {self.user.pk}")

    def get_exception_handler(self) -> Any:
        return problem_for
