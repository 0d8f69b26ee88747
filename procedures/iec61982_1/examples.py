"""Example batteries for simulations. No figure here comes from a maker or from Annex A of IEC 61982-2."""

from collections.abc import Mapping
from typing import Any

from procedures.iec61982_1 import table1
from procedures.plans.examples import example_cycles, number_in

_NOMINAL_V = {"lead-acid": 2.0, "nicd": 1.2, "nimh": 1.2, "nanicl2": 2.6, "li-ion": 3.7}
_CELLS_AND_AH = {"lead-acid": (6, 100), "nicd": (5, 100), "nimh": (10, 85), "nanicl2": (10, 38), "li-ion": (6, 50)}
_DECLARED_FINAL_V = {"nanicl2": 2.0, "li-ion": 3.0}


def example_battery(settings: Mapping[str, Any]) -> dict[str, Any]:
    chemistry = str(settings.get("chemistry"))
    chemistry = chemistry if chemistry in _NOMINAL_V else "lead-acid"
    cells, capacity_ah = _CELLS_AND_AH[chemistry]
    values = {
        "chemistry": chemistry,
        "cells": int(number_in(settings, "cells", cells)),
        "rated_capacity_ah": number_in(settings, "rated_capacity_ah", capacity_ah),
    }
    return values | ({"min_voltage_v": 2.5, "max_voltage_v": 4.2} if chemistry == "li-ion" else {})


def table1_example(settings: Mapping[str, Any]) -> dict[str, Any]:
    values = example_battery(settings)
    if table1.final_voltage_v(values["chemistry"], number_in(settings, "rate_h", table1.RATED_RATE_H)) is None:
        values["final_voltage_v"] = _DECLARED_FINAL_V.get(values["chemistry"])
    return values


def endurance_example(settings: Mapping[str, Any], *, sample_period_s: int) -> dict[str, Any]:
    """A lithium-ion battery would go on for thousands of cycles, so its example stops at the declared ones."""
    values = {"cycling_sample_period_s": sample_period_s}
    if settings.get("chemistry") == "li-ion" and "max_cycles" not in settings:
        values["declared_cycles"] = values["max_cycles"] = int(
            number_in(settings, "declared_cycles", example_cycles(settings, 500))
        )
    return values


def power_example(settings: Mapping[str, Any], *, per_hour: float) -> dict[str, Any]:
    """With a test power that would draw the nominal energy `per_hour` times in an hour."""
    values = table1_example(settings)
    if values["chemistry"] == "nanicl2":  # its resistance would take it to the final voltage in the first peak
        per_hour = min(per_hour, 1.2)
    energy_wh = values["rated_capacity_ah"] * values["cells"] * _NOMINAL_V[values["chemistry"]]
    return values | {"test_power_w": float(f"{per_hour * energy_wh:.3g}")}
