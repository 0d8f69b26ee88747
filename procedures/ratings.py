"""What a maker declares about a battery type. Voltages are per cell."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from procedures.charge_methods import ChargeMethod, Positive
from procedures.errors import InputError
from procedures.parameters import About, Declared, Source

Chemistry = Literal["lead-acid", "nicd", "nimh", "nanicl2", "li-ion"]
CellVoltage = Annotated[float, Field(gt=0, le=6)]
Celsius = Annotated[float, Field(ge=-60, le=400)]
ANNEX_A = "From your own copy of IEC 61982-2, Annex A."
# By unit: from below a coin cell to beyond a submarine's battery. It shuts out what stands for "unknown" or "overload".
_PLAUSIBLE = {
    "Ah": (1e-5, 1e5),
    "A": (1e-6, 1e5),
    "W": (1e-6, 1e8),
    "V": (1e-4, 1e4),
    "h": (1e-4, 1e4),
    "cycles": (1, 1e6),
    "kg": (1e-5, 1e5),
    "mm": (1e-2, 1e5),
}


class CurrentLimit(Declared):
    """One row of a maximum current that depends on state of charge and temperature."""

    soc_pct: Annotated[float, Field(ge=0, le=100), About("State of charge", "%")]
    temperature_c: Annotated[Celsius, About("Temperature", "°C")]
    current_a: Annotated[Positive, About("Current", "A")]


def _list_from_text(value: Any) -> Any:
    """Lists arrive as JSON text from the command line."""
    return json.loads(value) if isinstance(value, str) and value.lstrip().startswith("[") else value


FROM_TEXT = BeforeValidator(_list_from_text)
MaxCurrent = Annotated[Positive | Annotated[tuple[CurrentLimit, ...], Field(min_length=1)], FROM_TEXT]


def _rating(name: str, unit: str = "", help: str = "") -> About:
    return About(name, unit, Source.RATING, help)


class Ratings(Declared):
    chemistry: Annotated[Chemistry, _rating("Chemistry")]
    cells: Annotated[int, Field(ge=1, le=1000), _rating("Cells in series")] = 1
    monobloc: Annotated[bool | None, _rating("The cells share one container (monobloc)")] = None
    construction: Annotated[Literal["vented", "vrla"] | None, _rating("Construction")] = None
    application: Annotated[Literal["bev", "hev"] | None, _rating("Application")] = None

    nominal_capacity_ah: Annotated[
        Positive | None, _rating("Nominal capacity CN", "Ah", "IEC 60254-1: 5 h at 30 °C, to 1.70 V per cell.")
    ] = None
    rated_capacity_ah: Annotated[
        Positive | None, _rating("Rated capacity Cn", "Ah", "IEC 61982 and 62660-1: 3 h at 25 °C (1 h for HEV cells).")
    ] = None
    five_hour_capacity_ah: Annotated[Positive | None, _rating("Capacity at the 5 h rate", "Ah")] = None
    one_hour_capacity_ah: Annotated[Positive | None, _rating("Capacity at the 1 h rate", "Ah")] = None
    half_hour_capacity_ah: Annotated[Positive | None, _rating("Capacity at the 0.5 h rate", "Ah")] = None
    one_hour_current_a: Annotated[Positive | None, _rating("One-hour current I1", "A")] = None
    declared_cycles: Annotated[Annotated[int, Field(ge=1)] | None, _rating("Declared endurance", "cycles")] = None

    min_voltage_v: Annotated[CellVoltage | None, _rating("Lowest voltage per cell", "V")] = None
    max_voltage_v: Annotated[CellVoltage | None, _rating("Highest voltage per cell", "V")] = None
    final_voltage_v: Annotated[
        CellVoltage | None, _rating("Final voltage per cell", "V", "Only where Table 1 of IEC 61982-1 has none.")
    ] = None
    max_discharge_current_a: Annotated[MaxCurrent | None, _rating("Maximum discharge current Idmax", "A")] = None
    max_charge_current_a: Annotated[MaxCurrent | None, _rating("Maximum charge current Icmax", "A")] = None
    max_power_w: Annotated[Positive | None, _rating("Maximum power", "W")] = None
    max_power_at_low_soc_w: Annotated[Positive | None, _rating("Maximum power at 25 °C and 20 % SOC", "W")] = None
    min_temperature_c: Annotated[Celsius | None, _rating("Lowest temperature", "°C")] = None
    max_temperature_c: Annotated[Celsius | None, _rating("Highest temperature", "°C")] = None

    charge_method: Annotated[
        ChargeMethod | None, FROM_TEXT, _rating("Charge method", help="Empty takes the chemistry's usual preset.")
    ] = None
    charge_factor: Annotated[Annotated[float, Field(ge=1, le=2)] | None, _rating("Charge factor")] = None

    high_current_a: Annotated[Positive | None, _rating("High pulse current Idh", "A", ANNEX_A)] = None
    low_current_a: Annotated[Positive | None, _rating("Low pulse current Idl", "A", ANNEX_A)] = None
    regen_current_a: Annotated[Positive | None, _rating("Regenerative current Irc", "A", ANNEX_A)] = None
    dynamic_final_voltage_v: Annotated[CellVoltage | None, _rating("Dynamic final voltage Uf", "V", ANNEX_A)] = None
    regen_max_voltage_v: Annotated[CellVoltage | None, _rating("Voltage cap in the regenerative pulse", "V")] = None

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        for low_key, high_key in (("min_voltage_v", "max_voltage_v"), ("min_temperature_c", "max_temperature_c")):
            low, high = getattr(self, low_key), getattr(self, high_key)
            if low is not None and high is not None and low >= high:
                raise InputError(f"must be above {low_key} ({low:g}), not {high:g}", field=high_key)
        return self


def require_plausible(declared: Declared) -> None:
    """Raise `InputError` for a value that no battery has.

    It is no part of the declaration, so that an absurd value that was stored earlier can still be read and corrected.
    """
    for key in type(declared).model_fields:
        value, about = getattr(declared, key), declared.about(key)
        if isinstance(value, tuple):
            for number, row in enumerate(value, 1):
                try:
                    require_plausible(row)
                except InputError as error:
                    raise InputError(f"{key}: row {number}, {error}", field=key) from None
        elif isinstance(value, float | int) and about.unit in _PLAUSIBLE:
            low, high = _PLAUSIBLE[about.unit]
            if not low <= value <= high:
                span = f"{low:f}".rstrip("0").rstrip(".") + f" and {high:,.0f} {about.unit}"
                raise InputError(f"{key}: must be between {span}, not {value:g}", field=key)
