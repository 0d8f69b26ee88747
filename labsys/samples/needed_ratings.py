"""Which ratings a chemistry and a standard need, so that the battery type's form can hide the others."""

from typing import Any

from procedures.catalogue import STANDARDS
from procedures.plans.presets import SUITED_PRESETS
from procedures.procedure import Standard
from procedures.ratings import Ratings

# Ratings, and columns of the table of charge stages, that mean something for these chemistries only.
_ONLY_FOR = {
    "construction": ("lead-acid",),
    "application": ("li-ion",),
    "charge_factor": ("lead-acid", "nicd", "nimh"),
    "final_voltage_v": ("nanicl2", "li-ion"),  # Table 1 of IEC 61982-1 has every rate of the others
    "until_charge_factor": ("lead-acid", "nicd", "nimh"),
    "until_voltage_drop_v": ("nicd", "nimh"),
    "until_steady": ("lead-acid", "nicd", "nanicl2"),
}


def needed_ratings() -> dict[str, Any]:
    """Return what `ratings.js` reads: the ratings of each standard, and what fits each chemistry."""
    return {
        "standards": {standard.id: _read_by(standard) for standard in STANDARDS.values()},
        "chemistries": {
            chemistry: {
                "standards": [standard.id for standard in STANDARDS.values() if chemistry in standard.chemistries],
                "presets": presets,
                "unused": [key for key, chemistries in _ONLY_FOR.items() if chemistry not in chemistries],
            }
            for chemistry, presets in SUITED_PRESETS.items()
        },
    }


def _read_by(standard: Standard) -> list[str]:
    rates: list[dict[str, float]] = [{}, {"rate_h": 5}, {"rate_h": 1}, {"rate_h": 0.5}]
    keys = {
        key
        for procedure in standard.procedures
        for settings in rates
        for key in procedure.parameters.rating_keys(settings).values()
    }
    return [key for key in Ratings.model_fields if key in keys]
