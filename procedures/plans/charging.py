"""The maker's charge."""

from collections.abc import Sequence
from dataclasses import replace

from procedures.charge_methods import ChargeStage
from procedures.plans.basic import Tags, rest, settle
from procedures.plans.presets import (
    STEADY_CURRENT_PER_AH,
    STEADY_VOLTAGE_V,
    STEADY_WINDOW_S,
    capacity_of,
    ceiling_v,
    stages_of,
)
from procedures.plans.repeating import ATTEMPTS, GaveUp
from procedures.presentation import format_duration
from procedures.ratings import Ratings
from procedures.recording import STAGE_TAG, Label
from procedures.steps import HOUR_S, MINUTE_S, EndedBy, Hold, Mode, Outcome, Plan, Setpoint, Steady, Until


def steadiness(ratings: Ratings, voltage_v: float = STEADY_VOLTAGE_V, current_a: float | None = None) -> Steady:
    """What "steady for 2 h" means for this battery. `voltage_v` is per cell."""
    return Steady(
        window_s=STEADY_WINDOW_S,
        voltage_v=voltage_v * ratings.cells,
        current_a=current_a or STEADY_CURRENT_PER_AH * capacity_of(ratings),
    )


def charge(
    ratings: Ratings,
    *,
    removed_ah: float | None = None,
    limit_ah: float | None = None,
    limit_s: float | None = None,
    stages: Sequence[ChargeStage] | None = None,
    steady: Steady | None = None,
    role: str = "charge",
    tags: Tags | None = None,
    chamber_c: float | None = None,
    sample_period_s: float = 30.0,
) -> Plan[Outcome]:
    """Charge by the maker's method, or by `stages`, and return the stages' outcomes summed.

    A stage's charge factor applies to `removed_ah`, or to the declared capacity when that is unknown, and counts
    from the start of the whole charge. `limit_ah` and `limit_s` end the whole charge early.
    """
    total = Outcome(ended_by=EndedBy.TIME, duration_s=0.0)
    basis_ah = capacity_of(ratings) if removed_ah is None else removed_ah
    for number, stage in enumerate(stages or stages_of(ratings), 1):
        targets_ah = [] if limit_ah is None else [limit_ah]
        if stage.until_charge_factor:
            targets_ah.append(stage.until_charge_factor * basis_ah)
        left_ah = min(targets_ah) + total.net_discharge_ah if targets_ah else None
        left_s = min(stage.max_duration_h * HOUR_S, float("inf") if limit_s is None else limit_s - total.duration_s)
        if left_s < 1 or (left_ah is not None and left_ah <= 1e-6 * basis_ah):
            continue
        until = _until(stage, ratings.cells, left_ah, steady or steadiness(ratings))
        outcome = yield Hold(
            text=_sentence(stage, ratings.cells, left_ah, left_s),
            label=Label(role, {**(tags or {}), STAGE_TAG: number}),
            setpoint=_setpoint(stage, ratings),
            until=until,
            duration_s=left_s,
            sample_period_s=sample_period_s,
            chamber_c=chamber_c,
        )
        total = _added(total, outcome) if total.duration_s else outcome
    return total


def charge_and_rest(
    ratings: Ratings,
    *,
    rest_s: tuple[float, float],
    within_c: tuple[float, float] | None = None,
    removed_ah: float | None = None,
    steady: Steady | None = None,
    chamber_c: float | None = None,
    rest_chamber_c: float | None = None,
) -> Plan[Outcome]:
    """Charge, then rest inside the window `rest_s`: briefly, or until the probes are `within_c`.

    If an interruption stretches the rest past the window, the battery is topped up and rests again, so that no
    discharge is spent on a test that is already invalid. Returns the rest's outcome, or raises `GaveUp`.
    """
    shortest_s, longest_s = rest_s[0] + MINUTE_S, rest_s[1] - 5 * MINUTE_S
    rest_chamber_c = chamber_c if rest_chamber_c is None else rest_chamber_c
    for _ in range(ATTEMPTS):
        charged = yield from charge(ratings, removed_ah=removed_ah, steady=steady, chamber_c=chamber_c)
        if within_c and charged.end_temperatures_c:
            rested = yield from settle(within_c, min_s=shortest_s, max_s=longest_s, chamber_c=rest_chamber_c)
        else:
            rested = yield from rest(shortest_s, chamber_c=rest_chamber_c)
        if rested.duration_s + rested.away_s <= rest_s[1]:
            return rested
        removed_ah = 0.05 * capacity_of(ratings)
    raise GaveUp


def _setpoint(stage: ChargeStage, ratings: Ratings) -> Setpoint:
    voltage_v = (stage.voltage_v or ceiling_v(ratings)) * ratings.cells
    if stage.mode == "voltage":
        return Setpoint(Mode.VOLTAGE, voltage_v, current_limit_a=stage.current_a)
    return Setpoint(Mode.CURRENT, stage.current_a, voltage_ceiling_v=voltage_v)


def _until(stage: ChargeStage, cells: int, left_ah: float | None, steady: Steady) -> Until:
    # The rig holds the stage's voltage as a ceiling, so a reading may stay a hair below it.
    end_v = 0.999 * stage.voltage_v * cells if stage.mode == "current" and stage.voltage_v else None
    return Until(
        voltage_above_v=end_v,
        voltage_drop_v=stage.until_voltage_drop_v and stage.until_voltage_drop_v * cells,
        current_below_a=stage.until_current_a,
        charged_ah=left_ah,
        steady=_stricter(steady) if stage.until_steady else None,
    )


def _stricter(steady: Steady) -> Steady:
    """The executor and the evaluation see different samples, so the plan aims inside the limit."""
    voltage_v, current_a = (limit and 0.85 * limit for limit in (steady.voltage_v, steady.current_a))
    return replace(steady, voltage_v=voltage_v, current_a=current_a)


def _sentence(stage: ChargeStage, cells: int, left_ah: float | None, left_s: float) -> str:
    voltage = f"{stage.voltage_v or 0:g} V" + (" per cell" if cells > 1 else "")
    held = stage.mode == "voltage"
    ends = [
        stage.voltage_v and not held and f"it reaches {voltage}",
        stage.until_current_a and f"the current falls to {stage.until_current_a:.4g} A",
        stage.until_voltage_drop_v and f"the voltage drops by {stage.until_voltage_drop_v * 1000:g} mV per cell",
        left_ah and f"{left_ah:.4g} Ah are in",
        stage.until_steady and "voltage and current are steady for 2 h",
    ]
    how = f"at up to {stage.current_a:.4g} A and {voltage}" if held else f"at {stage.current_a:.4g} A"
    until = " or ".join(end for end in ends if isinstance(end, str))
    return f"Charge {how} {f'until {until}, for at most' if until else 'for'} {format_duration(left_s)}."


def _added(before: Outcome, last: Outcome) -> Outcome:
    duration_s = before.duration_s + last.duration_s
    hottest_c = [value for value in (before.max_temperature_c, last.max_temperature_c) if value is not None]
    return replace(
        last,
        duration_s=duration_s,
        charge_ah=before.charge_ah + last.charge_ah,
        discharge_ah=before.discharge_ah + last.discharge_ah,
        charge_wh=before.charge_wh + last.charge_wh,
        discharge_wh=before.discharge_wh + last.discharge_wh,
        min_voltage_v=min(before.min_voltage_v, last.min_voltage_v),
        max_voltage_v=max(before.max_voltage_v, last.max_voltage_v),
        mean_voltage_v=(before.mean_voltage_v * before.duration_s + last.mean_voltage_v * last.duration_s) / duration_s,
        start_temperatures_c=before.start_temperatures_c,
        max_temperature_c=max(hottest_c, default=None),
        away_s=before.away_s + last.away_s,
    )
