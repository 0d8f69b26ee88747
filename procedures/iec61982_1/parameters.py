"""The parameters that the procedures of both parts of IEC 61982 share."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from procedures.charge_methods import ChargeMethod
from procedures.errors import InputError
from procedures.iec61982_1 import table1
from procedures.parameters import About, Source
from procedures.plans.limits import MakersLimits
from procedures.plans.presets import ceiling_v
from procedures.procedure import Parameters
from procedures.rated import rating
from procedures.ratings import Chemistry, Ratings


class _MainRatings(Parameters):
    chemistry: Chemistry = rating("chemistry")
    cells: int = rating("cells", default=1)
    rated_capacity_ah: float = rating("rated_capacity_ah")
    construction: Literal["vented", "vrla"] | None = rating("construction", default=None)


class RoadBattery(MakersLimits, _MainRatings):
    charge_method: ChargeMethod | None = rating("charge_method", default=None)
    charge_factor: float | None = rating("charge_factor", default=None)
    test_temperature_c: Annotated[float, Field(ge=-60, le=100), About("Test temperature", "°C", Source.AGREED)] = (
        table1.REFERENCE_TEMPERATURE_C
    )

    @property
    def scale_ah(self) -> float:
        return self.rated_capacity_ah

    @property
    def end_voltage_v(self) -> float:
        """The final voltage per cell that applies."""
        raise NotImplementedError

    @property
    def terminal_end_voltage_v(self) -> float:
        return self.end_voltage_v * self.cells

    def around_test_temperature(self, tolerance_k: float) -> tuple[float, float]:
        return self.test_temperature_c - tolerance_k, self.test_temperature_c + tolerance_k

    def terminal_ceiling_v(self) -> float | None:
        """Where a charge pulse is held. Only a file can do without one: a plan has to charge first."""
        try:
            return ceiling_v(self.ratings()) * self.cells
        except InputError:
            return None

    @model_validator(mode="after")
    def _voltages_are_in_order(self) -> Self:
        end_v, ratings = self.end_voltage_v, self.ratings()
        if ratings.min_voltage_v and end_v < ratings.min_voltage_v:
            raise InputError(f"must not be above the final voltage ({end_v:g} V)", field="min_voltage_v")
        if ratings.max_voltage_v and end_v >= ratings.max_voltage_v:
            message = f"must be below the highest voltage ({ratings.max_voltage_v:g} V), not {end_v:g}"
            raise InputError(message, field="final_voltage_v")
        return self


class Table1Battery(RoadBattery):
    """For tests that end at a final voltage of Table 1."""

    final_voltage_v: float | None = rating("final_voltage_v", default=None)

    @classmethod
    def rate_in(cls, settings: Mapping[str, Any]) -> float:
        """The rate in hours whose row of Table 1 applies."""
        return table1.RATED_RATE_H

    @classmethod
    def values_from(cls, ratings: Ratings, settings: Mapping[str, Any]) -> dict[str, Any]:
        values = super().values_from(ratings, settings)
        # A type's final voltage only fills a gap in the table.
        if table1.final_voltage_v(ratings.chemistry, cls.rate_in(settings)):
            values.pop("final_voltage_v", None)
        return values

    @property
    def rate(self) -> float:
        return self.rate_in(vars(self))

    @property
    def end_voltage_v(self) -> float:
        voltage_v = self.final_voltage_v or table1.final_voltage_v(self.chemistry, self.rate)
        if voltage_v is None:
            message = f"a value is required: Table 1 has none for {self.chemistry} at the {self.rate:g} h rate"
            raise InputError(message, field="final_voltage_v")
        return voltage_v

    def departures(self) -> list[dict[str, str]]:
        found, tabled_v = super().departures(), table1.final_voltage_v(self.chemistry, self.rate)
        if tabled_v and self.end_voltage_v != tabled_v:
            text = f"Final voltage per cell: {self.end_voltage_v:g} V instead of Table 1's {tabled_v:g} V"
            found.append({"key": "final_voltage_v", "kind": Source.DEVIATION, "text": text})
        return found

    def table1_notes(self) -> list[str]:
        declared = f"The final voltage of {self.end_voltage_v:g} V per cell is the maker's"
        if self.chemistry not in table1.FINAL_VOLTAGES_V:
            return [f"Table 1 of IEC 61982-1 does not cover {self.chemistry}. {declared}, and λ is 0."]
        if table1.final_voltage_v(self.chemistry, self.rate) is None:
            return [f"{declared}: Table 1 of IEC 61982-1 has none at this rate."]
        return []


class Part1Parameters(Table1Battery):
    sample_count: Annotated[
        Annotated[int, Field(ge=1)] | None,
        About("Samples tested under this condition", help="Empty leaves 4.2 to the campaign."),
    ] = None
    monobloc: bool | None = rating("monobloc", default=None)
