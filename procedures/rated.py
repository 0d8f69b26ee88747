"""Declare a procedure's parameter from its field in `Ratings`, with the same name, unit, help and limits.

class CapacityParameters(Parameters):
    cells: int = rating("cells", default=1)
    nominal_capacity_ah: float = rating("nominal_capacity_ah")  # required
    charge_method: ChargeMethod | None = rating("charge_method", default=None)
"""

from types import NoneType
from typing import Annotated, Any, get_args, get_origin

from pydantic import Field
from pydantic.fields import FieldInfo

from procedures.ratings import Ratings


def rating(key: str, *, default: Any = ...) -> Any:
    """The field `key` of `Ratings`. Without a default it is required."""
    declared = Ratings.model_fields[key]
    field = Field(default)
    field.metadata = [*_limits_inside(declared.annotation), *declared.metadata]
    return field


def _limits_inside(annotation: Any) -> list[Any]:
    """An optional rating keeps its limits on the member that is not None."""
    members = [member for member in get_args(annotation) if member is not NoneType]
    if len(members) != 1 or get_origin(members[0]) is not Annotated:
        return []
    items = members[0].__metadata__
    return [limit for item in items for limit in (item.metadata if isinstance(item, FieldInfo) else [item])]
