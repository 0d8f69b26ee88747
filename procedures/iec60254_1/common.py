"""Clause 4: what every test of this standard has in common."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from procedures.charge_methods import ChargeMethod, Positive
from procedures.checklist import Conditional
from procedures.history import History
from procedures.parameters import About, Source
from procedures.plans.basic import confirm
from procedures.plans.charging import charge, steadiness
from procedures.plans.examples import number_in
from procedures.plans.limits import MakersLimits
from procedures.plans.presets import STEADY_VOLTAGE_V, stages_of
from procedures.procedure import Carry, Parameters
from procedures.rated import rating
from procedures.ratings import Celsius
from procedures.steps import Entry, Outcome, Plan, Steady

CAPACITY_TEST = "iec60254-1-capacity"
CARRY_CAPACITY = Carry("actual_capacity_ah", CAPACITY_TEST, "actual_capacity_ah")
CARRIED_CAPACITY = About("Actual capacity Ca", "Ah", Source.CARRIED, "From the sample's capacity test.")

UNUSED = Conditional("The sample is unused, and was put into service as the maker instructs (4.2.1).", first_test=True)
CHECKLIST = (
    "Cells with flexible walls are clamped flat (4.2.1).",
    Conditional(
        "Vented cells: the electrolyte level will be kept up, with water of the maker's purity (4.2.3, 4.2.4).",
        vented=True,
    ),
    "Pilot probes dip into the electrolyte over the plates; on closed cells they sit on the surface (4.1.2).",
    "Voltage is sensed at the battery's terminals, not at the far end of its cables (5.2.4).",
)
STEADY_READING = (
    "4.3: steady means that voltage moves by at most 10 mV per cell, and current by at most 0.001 CN, in 2 h, "
    "unless other figures are agreed."
)
_DENSITY = Entry("density_kg_m3", "Electrolyte density at 30 °C", "kg/m³", example=1290, minimum=1000, maximum=1400)


class _MainRatings(Parameters):
    IMPLIED_RATINGS: ClassVar[Mapping[str, Any]] = {"chemistry": "lead-acid"}

    nominal_capacity_ah: float = rating("nominal_capacity_ah")
    cells: int = rating("cells", default=1)
    construction: Literal["vented", "vrla"] | None = rating("construction", default=None)
    charge_method: ChargeMethod | None = rating("charge_method", default=None)


class LeadAcidParameters(MakersLimits, _MainRatings):
    initial_temperature_c: Annotated[
        Annotated[float, Field(ge=-40, le=80)] | None,
        About("Initial temperature t0", "°C", help="Used only where no pilot probe gives a reading."),
    ] = None
    chamber_temperature_c: Annotated[
        Celsius | None, About("Chamber temperature", "°C", help="Empty leaves the sample where it is.")
    ] = None
    cutoff_voltage_v: Annotated[float, Field(ge=1, le=2), About("Cut-off voltage per cell", "V", Source.DEVIATION)] = (
        1.70
    )
    steady_voltage_v: Annotated[
        Positive, About("Voltage change per cell that counts as steady", "V", Source.AGREED)
    ] = STEADY_VOLTAGE_V
    steady_current_a: Annotated[
        Positive | None, About("Current change that counts as steady", "A", Source.AGREED, "Empty takes 0.001 CN.")
    ] = None

    @model_validator(mode="after")
    def _can_be_charged(self) -> Self:
        stages_of(self.ratings())
        return self

    @property
    def scale_ah(self) -> float:
        return self.nominal_capacity_ah

    @property
    def nominal_current_a(self) -> float:
        return self.nominal_capacity_ah / 5

    @property
    def five_hour_cutoff_v(self) -> float:
        return self.cutoff_voltage_v

    @property
    def steady(self) -> Steady:
        return steadiness(self.ratings(), self.steady_voltage_v, self.steady_current_a)


def example(given: Mapping[str, Any]) -> dict[str, Any]:
    """A 12 V motive power monobloc."""
    return {"nominal_capacity_ah": 200.0, "cells": 6, "construction": "vented"}


def example_capacity_ah(given: Mapping[str, Any]) -> float:
    """The CN that other example values go with. One that is no number is refused when the parameters are parsed."""
    return number_in(given, "nominal_capacity_ah", example(given)["nominal_capacity_ah"])


def inspect_electrolyte(p: LeadAcidParameters) -> Plan[None]:
    """4.2.2"""
    if p.construction != "vrla":
        text = "Check that the electrolyte's level and density in every cell are as the maker states for a full charge."
        yield from confirm(text, _DENSITY)


def electrolyte_notes(history: History) -> list[str]:
    return [
        f"Electrolyte density before the test: {label.tags[_DENSITY.key]} {_DENSITY.unit}."
        for label in history.recording.labels.values()
        if _DENSITY.key in label.tags
    ]


def recharge(p: LeadAcidParameters, removed_ah: float | None = None) -> Plan[Outcome]:
    """4.3. A lead-acid battery that is left discharged sulphates, so every plan ends with this."""
    return (yield from charge(p.ratings(), removed_ah=removed_ah, steady=p.steady, chamber_c=p.chamber_temperature_c))
