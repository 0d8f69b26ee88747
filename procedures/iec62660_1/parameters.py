"""The parameters that several procedures of IEC 62660-1 share."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from procedures.charge_methods import ChargeMethod, Positive
from procedures.errors import InputError
from procedures.iec62660_1.conditions import HALF_SOC_PCT, ROOM_C, Condition
from procedures.parameters import About, Source
from procedures.plans.presets import stages_of
from procedures.presentation import format_choice
from procedures.procedure import Carry, Parameters, RecordedParameters
from procedures.rated import rating
from procedures.ratings import Celsius, MaxCurrent
from procedures.rounding import significant

Choices = dict[str, tuple[tuple[Any, ...], tuple[Any, ...]]]
Soc = Annotated[float, Field(gt=0, le=100)]
Days = Annotated[float, Field(gt=0, le=3650)]
Count = Annotated[int, Field(ge=1, le=1000)]
OneTemperature = Annotated[
    Celsius | None,
    About("Test temperature", "°C", help="Empty: a driven run covers every required one, and a file is at 25 °C."),
]
Matrix = Annotated[
    Literal["required", "annex-a", "all"],
    About(
        "Test conditions",
        source=Source.AGREED,
        help="annex-a adds every selective condition to a driven run. all evaluates every condition that a file holds.",
    ),
]
SIZE_CARRIES = tuple(Carry(key, "iec62660-1-dimensions-mass", key) for key in ("mass_kg", "volume_l"))


class CellParameters(RecordedParameters):
    IMPLIED_RATINGS: ClassVar[Mapping[str, Any]] = {"chemistry": "li-ion"}

    rated_capacity_ah: float = rating("rated_capacity_ah")
    application: Literal["bev", "hev"] = rating("application")
    min_voltage_v: float = rating("min_voltage_v")
    max_voltage_v: float = rating("max_voltage_v")
    cells: int = rating("cells", default=1)
    max_discharge_current_a: MaxCurrent | None = rating("max_discharge_current_a", default=None)
    max_charge_current_a: MaxCurrent | None = rating("max_charge_current_a", default=None)
    min_temperature_c: float | None = rating("min_temperature_c", default=None)
    max_temperature_c: float | None = rating("max_temperature_c", default=None)
    charge_method: ChargeMethod | None = rating("charge_method", default=None)

    @model_validator(mode="after")
    def _ratings_fit_together(self) -> Self:
        stages_of(self.ratings())
        return self

    @property
    def scale_ah(self) -> float:
        return self.rated_capacity_ah

    @property
    def it_a(self) -> float:
        return self.rated_capacity_ah

    @property
    def standard_current_a(self) -> float:
        return self.it_a / 3 if self.application == "bev" else self.it_a

    @property
    def floor_v(self) -> float:
        return self.min_voltage_v * self.cells

    @property
    def ceiling_v(self) -> float:
        return self.max_voltage_v * self.cells

    def choices(self) -> Choices:
        """For each parameter that picks a test condition: the standard's own values, and those open to agreement."""
        return {}

    def departures(self) -> list[dict[str, str]]:
        found = [each for each in super().departures() if getattr(self, each["key"]) != "all"]
        for departure in found:
            value, name = getattr(self, departure["key"]), self.about(departure["key"]).name
            if value is True or value == "annex-a":
                departure["text"] = name if value is True else f"{name}: also the selective ones of Annex A"
        for key, (required, selective) in self.choices().items():
            value, about = getattr(self, key), self.about(key)
            if value is not None and not _among(value, required):
                kind = Source.AGREED if _among(value, selective) else Source.DEVIATION
                shown = format_choice(value) if isinstance(value, str) else f"{value:g}"
                found.append({"key": key, "kind": kind, "text": f"{about.name}: {shown} {about.unit}".strip()})
        return found


class Waits(CellParameters):
    extra_rest_h: Annotated[
        float,
        Field(ge=0, le=10_000),
        About(
            "Most that a rest may be too long", "h", Source.AGREED, "Where the standard gives one time, not a range."
        ),
    ] = 24.0


class RoomParameters(CellParameters):
    test_temperature_c: Annotated[Celsius, About("Test temperature", "°C", Source.DEVIATION)] = ROOM_C


class CyclingParameters(CellParameters):
    APPLICATION: ClassVar[str]

    test_temperature_c: Annotated[Celsius, About("Cycling temperature", "°C", help="25 °C by agreement.")] = 45.0

    @model_validator(mode="after")
    def _the_cell_can_cool_off(self) -> Self:
        if self.max_temperature_c is not None and self.max_temperature_c <= self.test_temperature_c:
            raise InputError(
                f"must be below max_temperature_c ({self.max_temperature_c:g})", field="test_temperature_c"
            )
        return self

    def choices(self) -> Choices:
        return {"test_temperature_c": ((45.0,), (ROOM_C,)), "application": ((self.APPLICATION,), ())}


class PulseConditions(CellParameters):
    """Table 2 and Table A.2."""

    soc_pct: Annotated[
        Soc | None,
        About("State of charge", "%", help="Empty: a driven run covers every required one, and a file is at 50 %."),
    ] = None
    test_temperature_c: OneTemperature = None
    conditions: Matrix = "required"  # type: ignore[assignment]

    def matrix(self, driven: bool) -> list[Condition]:
        temperature_c, soc_pct = self.test_temperature_c, self.soc_pct
        one = Condition(ROOM_C if temperature_c is None else temperature_c, soc_pct or HALF_SOC_PCT)
        every = [Condition(t, soc) for t in (ROOM_C, 40.0, 0.0, -20.0) for soc in (HALF_SOC_PCT, 20.0, 80.0)]
        if self.conditions == ("annex-a" if driven else "all"):
            chosen = [c for c in every if temperature_c in (None, c.temperature_c) and soc_pct in (None, c.soc_pct)]
            return chosen or [one]
        if driven and temperature_c is None and soc_pct is None:
            return [c for c in every if c.temperature_c == ROOM_C or c.soc_pct == HALF_SOC_PCT]
        return [one]

    def choices(self) -> Choices:
        return pulse_choices(self.soc_pct)


def pulse_choices(soc_pct: float | None) -> Choices:
    temperatures_c = (-20.0, 0.0, ROOM_C, 40.0)
    required_c = temperatures_c if soc_pct in (None, HALF_SOC_PCT) else (ROOM_C,)
    return {"soc_pct": ((20.0, HALF_SOC_PCT, 80.0), ()), "test_temperature_c": (required_c, temperatures_c)}


def _measured(name: str, unit: str = "mm", help: str = "") -> About:
    return About(name, unit, Source.SAMPLE, help)


class Size(Parameters):
    """Clauses 5 and 6. Each figure counts with three significant figures."""

    mass_kg: Annotated[Positive | None, _measured("Mass", "kg")] = None
    shape: Annotated[Literal["prismatic", "pouch", "cylindrical"] | None, _measured("Shape", "")] = None
    width_mm: Annotated[Positive | None, _measured("Width")] = None
    thickness_mm: Annotated[Positive | None, _measured("Thickness")] = None
    diameter_mm: Annotated[Positive | None, _measured("Diameter")] = None
    height_mm: Annotated[Positive | None, _measured("Height without terminals")] = None
    total_height_mm: Annotated[Positive | None, _measured("Height with terminals", help="Not part of the volume.")] = (
        None
    )

    @model_validator(mode="after")
    def _dimensions_fit_the_shape(self) -> Self:
        if self.shape is None and (self.width_mm or self.thickness_mm or self.diameter_mm or self.height_mm):
            raise InputError("dimensions need the cell's shape", field="shape")
        for key in self.dimension_keys:
            if getattr(self, key) is None:
                raise InputError(f"a value is required for a {self.shape} cell", field=key)
        if self.total_height_mm and self.height_mm and self.total_height_mm < self.height_mm:
            raise InputError(f"cannot be less than height_mm ({self.height_mm:g})", field="total_height_mm")
        return self

    @property
    def dimension_keys(self) -> tuple[str, ...]:
        if self.shape is None:
            return ()
        return (
            ("diameter_mm", "height_mm") if self.shape == "cylindrical" else ("width_mm", "thickness_mm", "height_mm")
        )

    def volume(self) -> float | None:
        """In litres."""
        lengths_mm = [significant(getattr(self, key)) for key in self.dimension_keys]
        if self.shape == "cylindrical":
            return math.pi / 4 * lengths_mm[0] ** 2 * lengths_mm[1] / 1e6
        return math.prod(lengths_mm) / 1e6 if lengths_mm else None


class DensityParameters(Size):
    volume_l: Annotated[
        Positive | None, About("Volume", "l", Source.CARRIED, "Empty takes it from the dimensions.")
    ] = None

    def volume(self) -> float | None:
        return self.volume_l or super().volume()


def _among(value: Any, options: tuple[Any, ...]) -> bool:
    """Numbers match within 0.5 %, since a third of a capacity gets typed in rounded."""
    if isinstance(value, str):
        return value in options
    return any(math.isclose(value, option, rel_tol=0.005) for option in options)
