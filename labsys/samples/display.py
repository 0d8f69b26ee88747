"""Declared values as people read them."""

from collections.abc import Mapping
from typing import Any

from procedures.charge_methods import ChargeStage
from procedures.parameters import Declared, Source
from procedures.presentation import format_choice, format_value
from procedures.ratings import CurrentLimit


def shown_values(model: type[Declared], values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return each value with its name, in the model's order, except a choice about files that nobody made."""
    return [
        (model.about(key).name, _text(values[key], model.about(key).unit))
        for key, spec in model.model_fields.items()
        if key in values and not (model.about(key).source is Source.FILE and values[key] == spec.default)
    ]


def _text(value: Any, unit: str) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, str):
        return format_choice(value)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "\n".join(_row(row) for row in value)
    return f"{format_value(value)} {unit}".strip()


def _row(row: Mapping[str, Any]) -> str:
    """Format a table's row in the declared order of its fields, since PostgreSQL keeps no order in JSON."""
    keys = (ChargeStage if "mode" in row else CurrentLimit).model_fields
    return ", ".join(_pair(key, row[key]) for key in keys if row.get(key) is not None and row[key] is not False)


def _pair(key: str, value: Any) -> str:
    units = {"a": "A", "v": "V", "h": "h", "c": "°C", "pct": "%", "s": "s"}
    stem, _, suffix = key.rpartition("_")
    if suffix in units:
        return f"{stem.replace('_', ' ').replace('soc', 'SOC')} {format_value(value)} {units[suffix]}"
    return key.replace("_", " ") + ("" if value is True else f" {format_value(value)}")
