"""Clauses 5 and 6: dimensions and mass."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from procedures.analysis.temperatures import readings_within
from procedures.errors import InputError
from procedures.evaluation import Evaluation, Formula, Value
from procedures.iec62660_1 import examples
from procedures.iec62660_1.conditions import ROOM_C, band
from procedures.iec62660_1.parameters import Size
from procedures.iec62660_1.per_condition import three
from procedures.judging import condition
from procedures.parameters import About
from procedures.plans.basic import confirm
from procedures.procedure import Procedure, Result
from procedures.ratings import Celsius
from procedures.recording import Recording
from procedures.rounding import significant
from procedures.steps import Plan

_ROUNDED = ("mass_kg", "width_mm", "thickness_mm", "diameter_mm", "height_mm", "total_height_mm")
_Instrument = Annotated[str, Field(max_length=200)]


class DimensionsParameters(Size):
    IMPLIED_RATINGS: ClassVar[Mapping[str, Any]] = {"chemistry": "li-ion"}

    room_temperature_c: Annotated[Celsius | None, About("Room temperature", "°C")] = None
    balance: Annotated[_Instrument, About("Balance", help="Make, model and serial number.")] = ""
    gauge: Annotated[_Instrument, About("Gauge", help="Make, model and serial number.")] = ""

    @model_validator(mode="after")
    def _everything_is_measured(self) -> Self:
        for key in ("mass_kg", "shape"):
            if getattr(self, key) is None:
                raise InputError(f"a value is required ({self.about(key).name})", field=key)
        return self


def plan(p: DimensionsParameters) -> Plan[None]:
    yield from confirm("Confirm that the mass and the largest dimensions entered were measured at room temperature.")


def evaluate(recording: Recording, p: DimensionsParameters) -> Evaluation:
    keys = ("mass_kg", *p.dimension_keys, *(["total_height_mm"] if p.total_height_mm else []))
    rounded = {key: significant(getattr(p, key)) for key in keys}
    volume_l = p.volume() or 0.0
    results: dict[str, Value] = {"volume_l": volume_l, **rounded}
    lengths = [f"{three(rounded[key])} mm" for key in p.dimension_keys]
    if p.shape == "cylindrical":
        symbolic, numbers = "V = π / 4 × diameter² × height", f"π / 4 × ({lengths[0]})² × {lengths[1]}"
    else:
        symbolic, numbers = "V = width × thickness × height", " × ".join(lengths)
    temperatures_c = [] if p.room_temperature_c is None else [p.room_temperature_c]
    checks = [readings_within("5", "Measured at room temperature", temperatures_c, band(ROOM_C), None)]
    for name, instrument in (("balance", p.balance.strip()), ("gauge", p.gauge.strip())):
        measured = instrument or "not stated"
        checks.append(condition("4.1", f"The {name} is named", bool(instrument) or None, measured=measured))
    return Evaluation(
        checks=checks,
        complete=True,
        results=results,
        unrounded={key: getattr(p, key) for key in keys},
        formulas=[Formula("5", symbolic, f"V = {numbers} = {volume_l:.6g} l")],
    )


PROCEDURE: Procedure[DimensionsParameters] = Procedure(
    id="iec62660-1-dimensions-mass",
    title="Dimensions and mass",
    clause="5, 6",
    summary="The technician enters the mass and the largest dimensions. The volume leaves out the terminals.",
    parameters=DimensionsParameters,
    results=(
        Result("volume_l", "Volume", "l"),
        *(Result(key, Size.about(key).name, Size.about(key).unit, significant_figures=3) for key in _ROUNDED),
    ),
    plan=plan,
    evaluate=evaluate,
    example=examples.size,
    checklist=("Each dimension is the largest found on the cell.", "The balance and the gauge are good to ±0.1 %."),
    needs_rig=False,
)
