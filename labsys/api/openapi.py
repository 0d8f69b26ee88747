"""The OpenAPI document, from each handler's `Operation`."""

import inspect
from copy import deepcopy
from http import HTTPStatus
from typing import Any

from drf_spectacular.extensions import (
    OpenApiSerializerExtension,
    OpenApiSerializerFieldExtension,
)
from drf_spectacular.openapi import AutoSchema
from drf_spectacular.plumbing import ComponentRegistry, ResolvedComponent

from labsys.accounts.problems import MEDIA_TYPE
from labsys.api import idempotency
from labsys.api.errors import Problem
from labsys.api.event_schemas import Message
from labsys.api.parsing import MERGE_PATCH
from labsys.api.request_models import COMPONENTS, Id, json_schema

_TEXT = {"type": "string"}
_MERGE_PATCH = {
    "type": "object",
    "description": "As in RFC 7396: the same fields, but an object is merged key by key, and null removes a key.",
}
_REFUSALS = {
    400: "A field or a query parameter is unknown, missing or not usable.",
    401: "The token is missing, unknown, expired or revoked.",
    403: "The role is not enough.",
    404: "There is no such thing.",
    409: "The present state does not allow it.",
    413: "The body is too large.",
    415: "The body has the wrong media type.",
    422: "The Idempotency-Key has been used for a different request.",
    429: "Too many requests; see Retry-After.",
    503: "The database cannot be used, or its disk is full. A stop is still taken on a full disk.",
}
_IDEMPOTENCY_KEY = {
    "name": idempotency.HEADER,
    "in": "header",
    "description": "Your own unique text. A repeat within 7 days does nothing, and gets the first answer.",
    "schema": {"type": "string", "pattern": idempotency.KEY_PATTERN},
}


def _registered(annotation: Any, registry: ComponentRegistry) -> dict[str, Any]:
    """Return the schema of a type, after registering each named part of it as a component."""
    wrapped = deepcopy(json_schema(list[annotation], COMPONENTS))
    for name, schema in wrapped.get("$defs", {}).items():
        component = ResolvedComponent(name, ResolvedComponent.SCHEMA, schema, name)
        if registry._components.get(component.key, component).schema != schema:
            raise TypeError(f"Two different schemas are called {name}.")
        registry.register_on_missing(component)
    return dict(wrapped["items"])


class OperationSchema(AutoSchema):
    def get_operation(
        self, path: str, path_regex: str, path_prefix: str, method: str, registry: ComponentRegistry
    ) -> dict[str, Any]:
        self.registry, self.path, self.method = registry, path, method.upper()
        view: Any = self.view
        handler = getattr(view, view.action)
        declared = handler.operation
        summary, _, more = (inspect.getdoc(handler) or "").partition("\n\n")
        operation = {
            "operationId": f"{view.basename}_{view.action}".replace("-", "_"),
            "tags": [view.basename],
            "summary": summary.removesuffix("."),
            "description": f"{' '.join(more.split())}\n\nNeeds the role {declared.role}.".strip(),
            "x-role": str(declared.role),
            "security": [{"token": []}],
            "parameters": self._parameters(declared),
            "responses": self._responses(declared),
        }
        if declared.body.model_fields:
            body = _registered(declared.body, registry)
            content = {
                media_type: {"schema": _MERGE_PATCH if media_type == MERGE_PATCH else body}
                for media_type in declared.media_types(self.method)
            }
            required = any(spec.is_required() for spec in declared.body.model_fields.values())
            operation["requestBody"] = {"required": required, "content": content}
        return operation

    def _parameters(self, declared: Any) -> list[dict[str, Any]]:
        parameters: list[dict[str, Any]] = []
        if "{id}" in self.path:
            schema = _registered(getattr(self.view, "id_type", Id), self.registry)
            parameters.append({"name": "id", "in": "path", "required": True, "schema": schema})
        query = deepcopy(json_schema(declared.query, COMPONENTS))
        for name, schema in query["properties"].items():
            _registered(declared.query.model_fields[name].annotation, self.registry)
            described = {"description": schema.pop("description")} if "description" in schema else {}
            required = name in query.get("required", ())
            parameters.append({"name": name, "in": "query", "required": required, "schema": schema, **described})
        return parameters + [_IDEMPOTENCY_KEY] * (self.method == "POST")

    def _responses(self, declared: Any) -> dict[str, Any]:
        content: dict[str, Any]
        if declared.returns is None:
            content = {}
        elif isinstance(declared.returns, tuple):
            content = {media_type: {"schema": {**_TEXT, "format": "binary"}} for media_type in declared.returns}
        elif declared.serializer:
            row = self.resolve_serializer(declared.serializer(), "response").ref
            content = {"application/json": {"schema": _page(row) if declared.is_paged else row}}
        else:
            content = {"application/json": {"schema": _registered(declared.returns, self.registry)}}
        unused = {413, 415, 422} if self.method == "GET" else {422} if self.method == "PATCH" else set()
        unused |= (
            set() if "{id}" in self.path else {404, 409} if self.method == "GET" and not declared.is_paged else {404}
        )
        problem = {MEDIA_TYPE: {"schema": _registered(Problem, self.registry)}}
        return {
            str(declared.status): {"description": HTTPStatus(declared.status).phrase, "content": content},
            **{
                str(code): {"description": text, "content": problem}
                for code, text in _REFUSALS.items()
                if code not in unused
            },
        }


def _page(row: dict[str, Any]) -> dict[str, Any]:
    properties = {
        "results": {"type": "array", "items": row},
        "next": {"type": ["string", "null"], "description": "The address of the next page, if there is one."},
        "cursor": {**_TEXT, "description": "Pass it later to get only the rows that have been added since."},
        "as_of": {**_TEXT, "format": "date-time", "description": "Only with `updated_since`: its value for next time."},
    }
    return {"type": "object", "properties": properties, "required": ["results", "next", "cursor"]}


def complete(result: dict[str, Any], generator: Any, **_: Any) -> dict[str, Any]:
    headers = ["webhook-id", "webhook-timestamp", "webhook-signature"]
    call = {
        "operationId": "event",
        "summary": "An event, signed as in the Standard Webhooks specification",
        "parameters": [{"name": name, "in": "header", "required": True, "schema": _TEXT} for name in headers],
        "requestBody": {"content": {"application/json": {"schema": _registered(Message, generator.registry)}}},
        "responses": {"2XX": {"description": "Received. After any other answer, or none, it is sent again."}},
    }
    token = {"type": "http", "scheme": "bearer", "description": "An administrator creates it under API tokens."}
    components = generator.registry.build({"securitySchemes": {"token": token}})
    return {**result, "webhooks": {"event": {"post": call}}, "components": components}


class _TypedField(OpenApiSerializerFieldExtension):
    target_class = "labsys.api.serializers.Typed"

    def map_serializer_field(self, auto_schema: AutoSchema, direction: Any) -> dict[str, Any]:
        return _registered(self.target.annotation, auto_schema.registry)


class _EventShape(OpenApiSerializerExtension):
    target_class = "labsys.api.resources.events.EventSerializer"

    def map_serializer(self, auto_schema: AutoSchema, direction: Any) -> dict[str, Any]:
        return _registered(Message, auto_schema.registry)
