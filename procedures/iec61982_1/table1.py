"""Table 1: final voltages per cell and temperature coefficients, by chemistry and by the rate in hours."""

REFERENCE_TEMPERATURE_C = 25.0
RATED_RATE_H = 3.0

_NICKEL_FINAL_VOLTAGES_V = {5: 1.0, 3: 1.0, 1: 1.0, 0.5: 0.9}
FINAL_VOLTAGES_V: dict[str, dict[float, float]] = {
    "lead-acid": {5: 1.70, 3: 1.68, 1: 1.60, 0.5: 1.50},
    "nicd": _NICKEL_FINAL_VOLTAGES_V,
    "nimh": _NICKEL_FINAL_VOLTAGES_V,
    "nanicl2": {3: 2.2},
}
_LEAD_ACID_LAMBDA_PER_K = {5: 0.006, 3: 0.0065, 1: 0.007, 0.5: 0.008}


def final_voltage_v(chemistry: str, rate_h: float) -> float | None:
    """None where the table has no entry, and the maker must declare one."""
    return FINAL_VOLTAGES_V.get(chemistry, {}).get(rate_h)


def lambda_per_k(chemistry: str, rate_h: float) -> float:
    return _LEAD_ACID_LAMBDA_PER_K[rate_h] if chemistry == "lead-acid" else 0.0
