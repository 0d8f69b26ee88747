"""Reading a request strictly: whatever is not understood is refused by name."""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar, get_origin

from django.http import QueryDict
from jsonschema import Draft202012Validator, FormatChecker
from jsonschema.exceptions import best_match
from pydantic import BaseModel, ValidationError
from rest_framework.exceptions import UnsupportedMediaType
from rest_framework.request import Request

from labsys.accounts.middleware import MAX_ID
from labsys.api.errors import Refusal
from labsys.api.expected import expected_at, fields_at, shown
from labsys.api.merge_patch import as_plain_patch
from labsys.api.request_models import json_schema

Model = TypeVar("Model", bound=BaseModel)

MAX_DEPTH = 12
MAX_FAULTS = 20
JSON, MULTIPART, MERGE_PATCH = "application/json", "multipart/form-data", "application/merge-patch+json"
_LONGEST_WHOLE_NUMBER = 400  # digits; a longer one is beyond any float too


def parse_query(model: type[Model], query: QueryDict) -> Model:
    for key, values in query.lists():
        if key not in model.model_fields:
            raise Refusal({key: f"unknown query parameter (known: {', '.join(model.model_fields) or 'none'})"})
        if "" in values:  # often a variable that was not set, and the answer would be every row
            raise Refusal({key: "must not be empty"})
    return _validated(model, _from_texts(model, query))


def parse_body(
    model: type[Model], request: Request, media_types: Sequence[str], stored: Callable[[], Mapping[str, Any]]
) -> Model:
    """Read a body of one of these media types. `stored` gives what a merge patch applies to."""
    raw = request._request
    has_body = bool(int(raw.META.get("CONTENT_LENGTH") or 0))
    if has_body and raw.content_type not in media_types:
        raise UnsupportedMediaType(raw.content_type or "", f"Send the body as {' or '.join(media_types)}.")
    if raw.content_type == MULTIPART and MULTIPART in media_types:
        return _validated(model, {**_from_texts(model, raw.POST), **_from_texts(model, raw.FILES)})
    data = _json(raw.body) if has_body else {}
    if has_body and raw.content_type == MERGE_PATCH and isinstance(data, dict):
        _require_storable(data, ())
        data = as_plain_patch(model, stored(), data)
    return _validated(model, data)


def _json(text: bytes) -> Any:
    try:
        return json.loads(text, parse_int=_whole_number)
    except json.JSONDecodeError as error:
        fault = f"{error.msg.lower()} at line {error.lineno}, column {error.colno}"
    except ValueError:
        fault = "it is not UTF-8"
    except RecursionError:
        fault = "it is nested too deeply"
    raise Refusal({"": f"The body is not valid JSON: {fault}."})


def _whole_number(digits: str) -> float:
    return int(digits) if len(digits) <= _LONGEST_WHOLE_NUMBER else math.inf


def _from_texts(model: type[BaseModel], texts: Any) -> dict[str, Any]:
    """Turn a query or a form into values. A list is a repeated key, and any other non-text is written as JSON."""
    properties, values = json_schema(model).get("properties", {}), {}
    for key, given in texts.lists():
        schema = properties.get(key, {"type": "string"})
        is_list = key in properties and get_origin(model.model_fields[key].annotation) is list
        if len(given) > 1 and not is_list:
            raise Refusal({key: "must be given only once"})
        kind = (schema["items"] if is_list else schema).get("type")
        items = [_value(item, kind) for item in given]
        values[key] = items if is_list else items[0]
    return values


def _value(text: Any, kind: str | None) -> Any:
    if kind == "string" or not isinstance(text, str):
        return text
    try:
        return json.loads(text.lower() if kind == "boolean" else text, parse_int=_whole_number)
    except (ValueError, RecursionError):
        return text


def _validated(model: type[Model], data: Any) -> Model:
    _require_storable(data, ())
    if not isinstance(data, dict):
        raise Refusal({"": "The body must be a JSON object."})
    try:
        parsed = model.model_validate(data)
    except ValidationError as error:
        raise Refusal(_faults(json_schema(model), error.errors(), data)) from None
    # Pydantic would take "5" or true for a number. The published schema has the last word.
    plain = json.loads(json.dumps(data, default=lambda file: ""))
    if fault := best_match(_validator(model).iter_errors(plain)):
        path = list(fault.absolute_path)
        raise Refusal({_path(path): _not_as_expected(json_schema(model), path, fault.instance)})
    return parsed


@cache
def _validator(model: type[BaseModel]) -> Draft202012Validator:
    # The formats are named, because jsonschema would check more of them where optional packages are installed.
    return Draft202012Validator(json_schema(model), format_checker=FormatChecker(["date"]))


def _require_storable(value: Any, path: tuple[Any, ...]) -> None:
    if len(path) > MAX_DEPTH:
        raise Refusal({_path(path): "is nested too deeply"})
    if isinstance(value, str) and re.search("[\0\ud800-\udfff]", value):
        raise Refusal({_path(path): "holds a NUL character or half of a surrogate pair"})
    if isinstance(value, float) and not math.isfinite(value) or isinstance(value, int) and abs(value) > MAX_ID:
        raise Refusal({_path(path): "must be a finite number, and a whole one of at most 18 digits"})
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        _require_storable(key, path)
        _require_storable(item, (*path, key))


def _faults(schema: Mapping[str, Any], errors: Sequence[Mapping[str, Any]], data: Any) -> dict[str, str]:
    faults: dict[str, str] = {}
    for error in errors:
        path, cause = _place(error, data), error.get("ctx", {}).get("error")
        if isinstance(error["input"], dict) and getattr(cause, "field", None):
            path.append(cause.field)
        if error["type"] == "missing":
            text = ": ".join(filter(None, ["a value is required", expected_at(schema, path).removesuffix(" or null")]))
        elif error["type"] == "extra_forbidden":
            text = f"unknown field (known: {', '.join(fields_at(schema, path[:-1])) or 'none'})"
        elif isinstance(cause, ValueError):
            text = str(cause)
        else:
            text = _not_as_expected(schema, path, error["input"])
        faults.setdefault(_path(path), text)
    # Where a value could have had one of several forms, the fault that lies deepest is the telling one.
    listed = list(faults)[: 2 * MAX_FAULTS]
    telling = [path for path in listed if not any(other.startswith(f"{path}.") for other in listed)]
    return {path: faults[path] for path in telling[:MAX_FAULTS]}


def _not_as_expected(schema: Mapping[str, Any], path: Sequence[Any], value: Any) -> str:
    expected = expected_at(schema, path)
    return f"must be {expected}, not {shown(value)}" if expected else f"cannot be {shown(value)}"


def _place(error: Mapping[str, Any], data: Any) -> list[Any]:
    """Pydantic's location, without the names that it gives to the alternatives of a union."""
    path = []
    for part in error["loc"]:
        if isinstance(data, dict) and part in data or isinstance(data, list) and isinstance(part, int):
            path.append(part)
            data = data[part]
    return [*path, error["loc"][-1]] if error["type"] == "missing" else path


def _path(parts: Iterable[Any]) -> str:
    return ".".join(map(str, parts))
