"""Parameters are declared once; forms, the API schema and the manual read the declaration."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from procedures.errors import InputError


class Source(StrEnum):
    """Where a lab gets a parameter's value from."""

    RATING = "rating"  # declared on the battery type
    SAMPLE = "sample"  # measured on the sample: mass and size
    CARRIED = "carried"  # the result of an earlier run on the sample
    SETTING = "setting"  # a free choice for this run
    AGREED = "agreed"  # anything but the default is a condition agreed with the customer
    DEVIATION = "deviation"  # anything but the default departs from the standard
    FILE = "file"  # says what to evaluate in a file, and means nothing to a rig


@dataclass(frozen=True)
class About:
    """Goes into a field's `Annotated` type."""

    name: str
    unit: str = ""
    source: Source = Source.SETTING
    help: str = ""


class Declared(BaseModel):
    # Schemas are built on first use, so that the command line starts quickly.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    @cache
    def about(cls, key: str) -> About:
        return next(item for item in cls.model_fields[key].metadata if isinstance(item, About))

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Like `model_validate`, with every fault in one message for people."""
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            faults = cls.faults(error)
            text = "; ".join(f"{key}: {fault}" if key else fault for key, fault in faults.items())
            raise InputError(text, field=next(iter(faults)) or None) from None

    @classmethod
    def faults(cls, error: ValidationError) -> dict[str, str]:
        """One message per field; a fault of the whole has the key ""."""
        faults: dict[str, str] = {}
        for fault in error.errors():
            key = str(fault["loc"][0]) if fault["loc"] else ""
            cause = fault.get("ctx", {}).get("error")
            if len(fault["loc"]) == 1 and fault["type"] == "extra_forbidden":
                text = f"unknown parameter (known: {', '.join(cls.model_fields)})"
            elif len(fault["loc"]) == 1 and fault["type"] == "missing":
                text = f"a value is required ({cls.about(key).name})"
            elif isinstance(cause, ValueError):
                key, text = key or getattr(cause, "field", None) or "", str(cause)
            else:
                text = f"{fault['msg'].replace('Input should', 'must')}, not {fault['input']!r}"
            faults.setdefault(key, text)
        return faults
