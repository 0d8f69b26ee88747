"""The stages behind each charge preset. They are common practice, not any maker's instructions."""

from procedures.charge_methods import ChargePreset, ChargeStage
from procedures.errors import InputError
from procedures.ratings import Ratings

STEADY_WINDOW_S = 7200.0
STEADY_VOLTAGE_V = 0.010  # per cell
STEADY_CURRENT_PER_AH = 0.001

_HELD_VOLTAGE_V = {"lead-acid": 2.40, "nicd": 1.50, "nimh": 1.45, "nanicl2": 2.67}
_CEILING_V = {"lead-acid": 2.70, "nicd": 1.75, "nimh": 1.60, "nanicl2": 2.67}
SUITED_PRESETS: dict[str, tuple[ChargePreset, ...]] = {  # the usual one first
    "lead-acid": ("iui", "iu", "cc-cv", "timed"),
    "nicd": ("timed", "minus-dv", "iui", "iu"),
    "nimh": ("minus-dv", "timed"),
    "nanicl2": ("cc-cv", "iu"),
    "li-ion": ("cc-cv",),
}


def capacity_of(ratings: Ratings) -> float:
    """The declared capacity that the presets' currents are scaled by."""
    declared = (
        ratings.nominal_capacity_ah
        or ratings.rated_capacity_ah
        or ratings.five_hour_capacity_ah
        or ratings.one_hour_capacity_ah
        or ratings.half_hour_capacity_ah
    )
    if declared is None:
        raise InputError("Charging needs a declared capacity.", field="rated_capacity_ah")
    return declared


def ceiling_v(ratings: Ratings) -> float:
    """The voltage per cell that no charge passes."""
    ceiling = ratings.max_voltage_v or _CEILING_V.get(ratings.chemistry)
    if ceiling is None:
        raise InputError("Charging a lithium-ion cell needs max_voltage_v.", field="max_voltage_v")
    return ceiling


def stages_of(ratings: Ratings) -> tuple[ChargeStage, ...]:
    """The maker's own stages, or those of the declared preset, or of the chemistry's usual one."""
    method = ratings.charge_method or ("iu" if ratings.construction == "vrla" else SUITED_PRESETS[ratings.chemistry][0])
    if isinstance(method, str):
        return _preset(method, ratings)
    for number, stage in enumerate(method, 1):
        if stage.voltage_v and ratings.max_voltage_v and stage.voltage_v > ratings.max_voltage_v:
            raise InputError(
                f"Charge stage {number} goes to {stage.voltage_v:g} V per cell, "
                f"above max_voltage_v ({ratings.max_voltage_v:g} V).",
                field="charge_method",
            )
    return method


def _preset(name: ChargePreset, ratings: Ratings) -> tuple[ChargeStage, ...]:
    chemistry, capacity_ah = ratings.chemistry, capacity_of(ratings)
    if name not in SUITED_PRESETS[chemistry]:
        raise InputError(
            f"The {name} charge does not suit {chemistry}; "
            f"use {' or '.join(SUITED_PRESETS[chemistry])}, or list the stages.",
            field="charge_method",
        )
    held_v = min(_HELD_VOLTAGE_V.get(chemistry, float("inf")), ceiling_v(ratings))

    def stage(rate_per_h: float, limit_h: float, *, hold: bool = False, **ends: float) -> ChargeStage:
        current_a = min(rate_per_h * capacity_ah, highest_charge_current_a(ratings))
        mode = {"mode": "voltage", "voltage_v": held_v} if hold else {"mode": "current"}
        # A current that the maker's limit holds down needs longer for the same charge.
        limit_h *= rate_per_h * capacity_ah / current_a
        return ChargeStage.parse({**mode, "current_a": current_a, "max_duration_h": limit_h, **ends})

    match name:
        case "iui":
            return stage(0.2, 12, hold=True, until_current_a=0.04 * capacity_ah), stage(0.04, 10, until_steady=True)
        case "iu":
            return (stage(0.2, 36, hold=True, until_steady=True),)
        case "cc-cv" if chemistry == "li-ion":
            rate_per_h = 1 if ratings.application == "hev" else 1 / 3
            return (stage(rate_per_h, 11.5, hold=True, until_current_a=capacity_ah / 20),)
        case "cc-cv":
            return (stage(0.2, 24, hold=True, until_current_a=capacity_ah / 50),)
        case "timed" if chemistry == "nicd":
            return (stage(0.2, 7.5, until_charge_factor=ratings.charge_factor or 1.4),)
        case "timed":
            return (stage(0.1, 15, until_charge_factor=ratings.charge_factor or 1.4),)
        case "minus-dv":
            drop_v = 0.005 if chemistry == "nimh" else 0.010
            return (stage(1 / 3, 4.5, until_voltage_drop_v=drop_v, until_charge_factor=ratings.charge_factor or 1.3),)


def highest_charge_current_a(ratings: Ratings) -> float:
    limit = ratings.max_charge_current_a
    if isinstance(limit, tuple):
        return min(row.current_a for row in limit)
    return limit or float("inf")
