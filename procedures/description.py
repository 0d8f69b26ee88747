"""A procedure's declaration as plain data, for the command line, the API and the manual."""

from typing import Any, Literal, get_args, get_origin

from procedures.catalogue import standard_of
from procedures.parameters import Declared
from procedures.procedure import Procedure


def choices_of(annotation: Any) -> list[Any]:
    """The literal values that a field's type allows."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for argument in get_args(annotation) for choice in choices_of(argument)]


def describe_fields(model: type[Declared]) -> list[dict[str, Any]]:
    described = []
    for key, spec in model.model_fields.items():
        about = model.about(key)
        plain_default = isinstance(spec.default, bool | int | float | str)
        described.append(
            {
                "key": key,
                "name": about.name,
                "unit": about.unit,
                "source": about.source,
                "required": spec.is_required(),
                "default": spec.default if plain_default else None,
                "choices": choices_of(spec.annotation),
                "help": about.help,
            }
        )
    return described


def describe(procedure: Procedure[Any]) -> dict[str, Any]:
    return {
        "id": procedure.id,
        "title": procedure.title,
        "standard": standard_of(procedure.id).name,
        "clause": procedure.clause,
        "summary": procedure.summary,
        "parameters": describe_fields(procedure.parameters),
        "results": [{"key": result.key, "name": result.name, "unit": result.unit} for result in procedure.results],
    }
