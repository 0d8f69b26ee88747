"""What a field of a request may hold, in plain words, from its JSON schema."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Schema = Mapping[str, Any]

_FORMATS = {
    "date": "a date such as 2026-03-31",
    "date-time": "a time with its zone, such as 2026-03-31T14:00:00Z",
    "binary": "a file",
}
_BOUNDS = {"minimum": "of at least", "exclusiveMinimum": "above", "maximum": "of at most", "exclusiveMaximum": "below"}
_NO_REAL_BOUND = 1e15
_LONGEST_SHOWN = 40


def expected_at(root: Schema, path: Sequence[Any]) -> str:
    """Return the words for the value at this place, such as "a number above 0"; empty if the schema does not say."""
    words = dict.fromkeys(filter(None, map(_words, _schemas_at(root, path))))
    return " or ".join(sorted(words, key=lambda text: text == "null"))


def fields_at(root: Schema, path: Sequence[Any]) -> list[str]:
    return list(dict.fromkeys(name for schema in _schemas_at(root, path) for name in schema.get("properties", ())))


def shown(value: Any) -> str:
    """Name a value that was sent."""
    if isinstance(value, list):
        return f"a list of {len(value)}" if value else "an empty list"
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, str):
        return f'the text "{value}"' if len(value) <= _LONGEST_SHOWN else f"a text of {len(value)} characters"
    return json.dumps(value) if isinstance(value, bool | int | float | None) else "a file"


def _schemas_at(root: Schema, path: Sequence[Any]) -> list[Schema]:
    found = list(_alternatives(root, root))
    for part in path:
        inner = [
            schema.get("items")
            if isinstance(part, int)
            else schema.get("properties", {}).get(part, schema.get("additionalProperties"))
            for schema in found
        ]
        found = [each for schema in inner if isinstance(schema, dict) for each in _alternatives(root, schema)]
    return found


def _alternatives(root: Schema, schema: Schema) -> Iterator[Schema]:
    if "$ref" in schema:
        yield from _alternatives(root, root["$defs"][schema["$ref"].rpartition("/")[2]])
    elif choices := schema.get("anyOf") or schema.get("oneOf"):
        for choice in choices:
            yield from _alternatives(root, choice)
    else:
        yield schema


def _words(schema: Schema) -> str:
    if choices := schema.get("enum") or ([schema["const"]] if "const" in schema else None):
        return "one of " * (len(choices) > 1) + ", ".join(json.dumps(c, ensure_ascii=False) for c in choices)
    kind = schema.get("type", "")
    if kind in ("number", "integer"):
        bounds = [
            f"{word} {schema[key]:g}"
            for key, word in _BOUNDS.items()
            if abs(schema.get(key, _NO_REAL_BOUND)) < _NO_REAL_BOUND
        ]
        return f"a {'whole ' * (kind == 'integer')}number {' and '.join(bounds).replace('and of', 'and')}".strip()
    if kind == "string":
        pattern = schema.get("pattern") and schema.get("x-pattern-words", f"a text that matches {schema['pattern']}")
        return _FORMATS.get(schema.get("format", "")) or pattern or "a text" + _size(schema, "Length", "character")
    if kind == "array":
        return "a list" + _size(schema, "Items", "item")
    return {"boolean": "true or false", "object": "an object", "null": "null"}.get(kind, "")


def _size(schema: Schema, suffix: str, thing: str) -> str:
    least, most = schema.get(f"min{suffix}"), schema.get(f"max{suffix}")
    if not (least or most):
        return ""
    amount = f"{least} to {most}" if least and most else f"at least {least}" if least else f"at most {most}"
    return f" of {amount} {thing}{'s' * ((most or least) != 1)}"
