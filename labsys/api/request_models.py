"""What a request may hold is declared once, with pydantic. Checking and the OpenAPI document both read that."""

import re
from functools import cache
from typing import Annotated, Any, TypeVar

from django.db import models
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter, WithJsonSchema
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from labsys.accounts.middleware import MAX_ID
from labsys.samples.serials import normalised, tidied
from labsys.written.catalogue import ID_PATTERN
from procedures.catalogue import PROCEDURES, get_procedure, is_written
from procedures.errors import InputError
from procedures.parameters import About

Row = TypeVar("Row", bound=models.Model)

ABSENT: Any = None  # the default of a field that may be left out, but may not be null
COMPONENTS = "#/components/schemas/{model}"


def text(longest: int, shortest: int = 0) -> Any:
    return Field(min_length=shortest, max_length=longest)


def _trimmed(name: str) -> str:
    if not name.strip() or re.search(r"[\x00-\x1f\x7f]", name.strip()):
        raise ValueError("must be one line of text, and not blank")
    return name.strip()


ONE_LINE = AfterValidator(_trimmed)
Id = Annotated[int, Field(ge=1, le=MAX_ID)]
Name = Annotated[str, text(200, 1), ONE_LINE]
Serial = Annotated[str, text(100, 1), ONE_LINE]
SampleSerial = Annotated[Serial, AfterValidator(normalised)]
SerialFilter = Annotated[str, AfterValidator(lambda given: [given, tidied(given)])]  # an old one may be stored untidy
ExternalId = Annotated[str, text(100), Field(description="Its id in your system. No two of a kind share one.")]
Reason = Annotated[str, text(2000, 1)]
Operator = Annotated[
    Name, Field(description="The person who does it. Reports name them as the tester, in place of the token.")
]
ProcedureId = Annotated[
    str,
    AfterValidator(lambda given: given if is_written(given) else get_procedure(given).id),
    WithJsonSchema({"type": "string", "anyOf": [{"enum": list(PROCEDURES)}, {"pattern": ID_PATTERN}]}),
]
Settings = Annotated[dict[str, Any], Field(description="Parameters of the procedure, as /procedures/{id}/ lists them.")]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True)

    def given(self, *, without: tuple[str, ...] = ()) -> dict[str, Any]:
        """The fields that the request holds, as a use case takes them."""
        return {name: _plain(getattr(self, name)) for name in self.model_fields_set if name not in without}


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.model_dump(mode="json", exclude_none=True) if isinstance(value, BaseModel) else value


def referred(model: type[Row], pk: int, field: str) -> Row:
    """Return the row whose id a field of the request holds, or raise `InputError` naming that field."""
    found = model._default_manager.filter(pk=pk).first()
    if found is None:
        raise InputError(f"There is no {model._meta.verbose_name} {pk}.", field=field)
    return found


def all_referred(model: type[Row], pks: list[int], field: str) -> list[Row]:
    return list(dict.fromkeys(referred(model, pk, f"{field}.{index}") for index, pk in enumerate(pks)))


class _SchemaWriter(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        written = super().default_schema(schema)
        # Where an empty text only stands for "not given", a client that sent it would be refused.
        not_given = (None, "") if written.get("minLength") else (None,)
        return {key: value for key, value in written.items() if not (key == "default" and value in not_given)}

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        written = super().model_schema(schema)
        for key, spec in schema["cls"].model_fields.items():
            for about in (item for item in spec.metadata if isinstance(item, About)):
                notes = {"title": about.name, "description": about.help, "x-unit": about.unit}
                written["properties"][key].update({name: note for name, note in notes.items() if note})
        return written


def json_schema(annotation: Any, references: str = "#/$defs/{model}") -> dict[str, Any]:
    """Return the JSON schema of a type. It is cached, so do not change it."""
    return _json_schema(annotation, references)


@cache
def _json_schema(annotation: Any, references: str) -> dict[str, Any]:
    return TypeAdapter(annotation).json_schema(ref_template=references, schema_generator=_SchemaWriter)
