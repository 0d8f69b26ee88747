"""Example values for a simulation: a 50 Ah energy cell, or a 6 Ah power cell."""

import json
from collections.abc import Mapping
from typing import Any

Settings = Mapping[str, Any]

_SIZE_KEYS = {"shape", "width_mm", "thickness_mm", "diameter_mm", "height_mm", "total_height_mm", "volume_l"}
# Multiples of It, for discharge and charge, by temperature.
_PULSE_RATES: dict[str, dict[int, tuple[float, float]]] = {
    "bev": {-20: (1, 0.5), 0: (2, 1), 25: (5, 2), 40: (5, 2)},
    "hev": {-20: (2, 1), 0: (5, 3), 25: (20, 15), 40: (20, 15)},
}


def cell(settings: Settings, application: str = "bev") -> dict[str, Any]:
    application = settings.get("application", application)
    return {
        "application": application,
        "rated_capacity_ah": _number(settings, "rated_capacity_ah", 6.0 if application == "hev" else 50.0),
        "min_voltage_v": 2.8,
        "max_voltage_v": _number(settings, "max_voltage_v", 4.2),
    }


def size(settings: Settings) -> dict[str, Any]:
    """Nothing where dimensions are already set, since half of them may describe another shape."""
    scale = cell(settings)["rated_capacity_ah"] / 50
    box = {"shape": "prismatic", "width_mm": 148.0, "thickness_mm": float(f"{26.5 * scale:.3g}"), "height_mm": 91.0}
    return {"mass_kg": float(f"{0.86 * scale:.3g}"), **({} if _SIZE_KEYS & settings.keys() else box)}


def pulse_cell(settings: Settings, application: str = "bev") -> dict[str, Any]:
    """With the maximum currents at room temperature."""
    values = cell(settings, application)
    discharge_rate, charge_rate = _PULSE_RATES.get(values["application"], _PULSE_RATES["bev"])[25]
    it_a = values["rated_capacity_ah"]
    return {**values, "max_discharge_current_a": discharge_rate * it_a, "max_charge_current_a": charge_rate * it_a}


def pulse_cell_with_tables(settings: Settings) -> dict[str, Any]:
    """With maximum currents that fall in the cold."""
    values = cell(settings)
    rates, it_a = _PULSE_RATES.get(values["application"], _PULSE_RATES["bev"]), values["rated_capacity_ah"]
    for side, key in enumerate(("max_discharge_current_a", "max_charge_current_a")):
        rows = [
            {"soc_pct": soc_pct, "temperature_c": temperature_c, "current_a": rate[side] * it_a}
            for temperature_c, rate in rates.items()
            for soc_pct in (20, 80)
        ]
        values[key] = json.dumps(rows, separators=(",", ":"))
    return values


def energy(settings: Settings) -> dict[str, Any]:
    values = cell(settings)
    energy_wh = values["rated_capacity_ah"] * 0.88 * values["max_voltage_v"] * _number(settings, "cells", 1)
    return {} if "test_power_w" in settings else {"energy_wh": float(f"{energy_wh:.3g}")}


def _number(settings: Settings, key: str, default: float) -> float:
    """A setting that is no positive number is refused later, with a better message than we could give here."""
    try:
        return value if 0 < (value := float(settings.get(key, default))) < 1e9 else default
    except (TypeError, ValueError):
        return default
