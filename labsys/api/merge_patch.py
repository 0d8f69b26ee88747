"""JSON merge patch (RFC 7396): a PATCH that changes single keys of an object, where a plain one replaces it."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from labsys.api.expected import expected_at
from labsys.api.request_models import json_schema


def as_plain_patch(model: type[BaseModel], stored: Mapping[str, Any], patch: Mapping[str, Any]) -> dict[str, Any]:
    """Return the body of the plain PATCH that has the same effect on a row which is shown as `stored`."""
    plain = {}
    for name, value in patch.items():
        if value is None and not expected_at(json_schema(model), [name]).endswith("null"):
            # A row keeps all its fields, so removing one empties it.
            plain[name] = type(stored[name])() if isinstance(stored.get(name), str | list | dict) else None
        else:
            plain[name] = _merged(stored.get(name), value)
    return plain


def _merged(target: Any, patch: Any) -> Any:
    if not isinstance(patch, dict):
        return patch
    old = target if isinstance(target, dict) else {}
    changed = {key: _merged(old.get(key), value) for key, value in patch.items() if value is not None}
    return {key: value for key, value in old.items() if key not in patch} | changed
