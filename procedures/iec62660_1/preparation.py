"""The steps that the procedures are built from: 7.2, 7.3 and 7.4."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import TypeVar

from procedures.errors import InputError
from procedures.iec62660_1.conditions import ROOM_C, Condition, lowest_current_at, well_inside
from procedures.iec62660_1.parameters import CellParameters
from procedures.plans.basic import Tags, discharge, rest, settle, stabilise
from procedures.plans.charging import charge
from procedures.plans.presets import stages_of
from procedures.plans.repeating import ATTEMPTS, GaveUp
from procedures.ratings import Ratings
from procedures.steps import HOUR_S, MINUTE_S, Outcome, Plan

P = TypeVar("P", bound=CellParameters)
_PREPARATION_PERIOD_S = 10.0


def whole_test(plan: Callable[[P], Plan[None]]) -> Callable[[P], Plan[None]]:
    """However a plan ends, the cell is left on open circuit with the chamber at room temperature."""

    @wraps(plan)
    def ending_at_room_temperature(p: P) -> Plan[None]:
        with suppress(GaveUp):
            yield from plan(p)
        yield from rest(MINUTE_S, chamber_c=ROOM_C)

    return ending_at_room_temperature


def charge_ratings(p: CellParameters, temperature_c: float) -> Ratings:
    """The ratings, with a charge method that keeps to the maker's current limit at this temperature."""
    ratings = p.ratings()
    if p.max_charge_current_a is None:
        return ratings
    limit_a = lowest_current_at(p.max_charge_current_a, temperature_c, "max_charge_current_a")
    update: dict[str, object] = {"max_charge_current_a": limit_a}
    if isinstance(p.charge_method, tuple):
        update["charge_method"] = tuple(
            stage.model_copy(
                update={"current_a": limit_a, "max_duration_h": stage.max_duration_h * stage.current_a / limit_a}
            )
            if stage.current_a > limit_a
            else stage
            for stage in stages_of(ratings)
        )
    return ratings.model_copy(update=update)


def allowed_discharge_a(p: CellParameters, temperature_c: float) -> float:
    if p.max_discharge_current_a is None:
        return float("inf")
    return lowest_current_at(p.max_discharge_current_a, temperature_c, "max_discharge_current_a")


def refuse_overload(p: CellParameters, condition: Condition) -> None:
    """A plan calls this before its first step, so that it never stops half-way."""
    current_a = condition.current_a or p.standard_current_a
    allowed_a = allowed_discharge_a(p, condition.temperature_c)
    if current_a > allowed_a * 1.001:
        raise InputError(
            f"A discharge at {current_a:.4g} A and {condition.temperature_c:g} °C is above "
            f"max_discharge_current_a ({allowed_a:.4g} A).",
            field="max_discharge_current_a",
        )


def empty(
    p: CellParameters, *, role: str = "prepare", tags: Tags | None = None, current_a: float | None = None
) -> Plan[Outcome]:
    """A discharge to the end voltage that measures nothing."""
    return (
        yield from discharge(
            current_a or p.standard_current_a,
            p.min_voltage_v,
            cells=p.cells,
            capacity_ah=p.rated_capacity_ah,
            role=role,
            tags=tags,
            measuring=False,
            sample_period_s=_PREPARATION_PERIOD_S,
        )
    )


def standard_charge(p: CellParameters) -> Plan[None]:
    """7.1 and 7.2."""
    ratings = charge_ratings(p, ROOM_C)
    yield from stabilise(ROOM_C)
    yield from empty(p)
    yield from charge(ratings)


def set_soc(p: CellParameters, soc_pct: float) -> Plan[None]:
    """7.4."""
    yield from standard_charge(p)
    yield from stabilise(ROOM_C)
    if soc_pct < 100:
        yield from discharge(
            p.standard_current_a,
            p.min_voltage_v,
            cells=p.cells,
            duration_s=(100 - soc_pct) / 100 * p.it_a / p.standard_current_a * HOUR_S,
            role="set-soc",
            measuring=False,
            sample_period_s=_PREPARATION_PERIOD_S,
        )


def measuring_discharge(p: CellParameters, condition: Condition, role: str, tags: Tags | None = None) -> Plan[Outcome]:
    """7.3, phase 2. An interruption makes it void."""
    return (
        yield from discharge(
            condition.current_a or p.standard_current_a,
            p.min_voltage_v,
            cells=p.cells,
            capacity_ah=p.rated_capacity_ah,
            role=role,
            tags={**condition.tags, **(tags or {})},
        )
    )


def is_settled(rested: Outcome, temperature_c: float) -> bool:
    low_c, high_c = well_inside(temperature_c)
    return all(low_c <= value_c <= high_c for value_c in rested.end_temperatures_c)


def prepare_and_wait(prepare: Callable[[], Plan[None]], window_h: tuple[float, float], chamber_c: float) -> Plan[None]:
    """Prepare, then rest until the cell has settled, inside the window. If an interruption overruns it, start again."""
    for _ in range(ATTEMPTS):
        yield from prepare()
        rested = yield from rest(window_h[0] * HOUR_S + MINUTE_S, chamber_c=chamber_c, role="wait")
        left_s = window_h[1] * HOUR_S - rested.duration_s - rested.away_s - MINUTE_S
        if left_s > 0 and not is_settled(rested, chamber_c):
            rested = yield from settle(well_inside(chamber_c), min_s=0, max_s=left_s, role="wait")
            left_s -= rested.duration_s + rested.away_s - MINUTE_S
        if left_s > 0:
            return
    raise GaveUp
