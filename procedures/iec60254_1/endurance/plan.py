"""Series of cycles, each followed by a capacity test, until two in a row come out low."""

from contextlib import suppress
from functools import partial

from procedures.analysis.life import first_of_two_low
from procedures.charge_methods import ChargeStage
from procedures.iec60254_1 import common
from procedures.iec60254_1.endurance.parameters import (
    CHECK,
    CYCLE,
    CYCLING_RANGE_C,
    RECHARGE,
    VENTED_RECHARGE_S,
    VRLA_FINISH_S,
    EnduranceParameters,
)
from procedures.iec60254_1.five_hour import measure, prepare
from procedures.judging import within
from procedures.plans.basic import discharge, settle
from procedures.plans.charging import charge
from procedures.plans.presets import ceiling_v, highest_charge_current_a
from procedures.plans.repeating import GaveUp
from procedures.steps import DAY_S, HOUR_S, MINUTE_S, EndedBy, Outcome, Plan

_AIM_C = (CYCLING_RANGE_C[0] + 0.5, CYCLING_RANGE_C[1] - 3)  # cycling warms the cells
_LEAST_RATE = 0.0075  # of CN per hour: in a bare file, a smaller current would pass for a rest
_INSIDE_LIMIT = 0.95  # of the highest current at the end of a recharge


def plan(p: EnduranceParameters) -> Plan[None]:
    yield from common.inspect_electrolyte(p)
    lows: list[bool] = []
    with suppress(GaveUp):
        while not _finished(lows, p):
            yield from _charge_and_warm(p)
            for number in range(len(lows) * p.series_cycles, (len(lows) + 1) * p.series_cycles):
                yield from _cycle(p, number + 1)
            capacity_ah = yield from measure(p, CHECK, partial(prepare, p))
            lows.append(not within(capacity_ah, p.end_of_life_ah))
    yield from common.recharge(p)


def _finished(lows: list[bool], p: EnduranceParameters) -> bool:
    cycles = len(lows) * p.series_cycles
    proven = cycles >= p.declared_cycles and not lows[-1]
    return first_of_two_low(lows) is not None or (p.stop_when_passed and proven) or cycles >= p.max_cycles


def _charge_and_warm(p: EnduranceParameters) -> Plan[None]:
    charged = yield from common.recharge(p)
    if not all(within(probe_c, *_AIM_C) for probe_c in charged.end_temperatures_c):
        yield from settle(_AIM_C, min_s=0, max_s=3 * DAY_S, chamber_c=p.chamber_temperature_c)


def _cycle(p: EnduranceParameters, number: int) -> Plan[None]:
    taken = yield from discharge(
        p.cycle_current_a,
        p.floor_v,
        cells=p.cells,
        duration_s=p.cycle_s,
        role=CYCLE,
        tags={"cycle": number},
        measuring=False,
        sample_period_s=MINUTE_S,
    )
    if not p.vented:
        yield from _recharge_vrla(p)
    elif taken.ended_by is EndedBy.VOLTAGE:
        yield from _recharge_vented(p, p.charge_factor * taken.discharge_ah)
    else:
        yield from _recharge_vented(p, p.put_back_ah)


def _recharge_vented(p: EnduranceParameters, left_ah: float) -> Plan[None]:
    """5.5.3.1: most of the charge below the gassing voltage, and the rest spread evenly over what is left of 9 h."""
    finish_a, left_h = _INSIDE_LIMIT * p.end_limit_a, VENTED_RECHARGE_S / HOUR_S
    bulk = yield from _stage(p, p.nominal_capacity_ah / 4, 5, held_v=2.40, until_a=finish_a, limit_ah=0.9 * left_ah)
    left_ah, left_h = left_ah - bulk.charge_ah, left_h - bulk.duration_s / HOUR_S
    if left_ah > finish_a * left_h:  # more than the finishing current can bring in the time
        middle = yield from _stage(p, (left_ah - finish_a * 2) / (left_h - 2), left_h - 2)
        left_ah, left_h = left_ah - middle.charge_ah, left_h - middle.duration_s / HOUR_S
    yield from _stage(p, min(max(left_ah / left_h, _LEAST_RATE * p.nominal_capacity_ah), finish_a), left_h)


def _recharge_vrla(p: EnduranceParameters) -> Plan[None]:
    """5.5.3.2: constant voltage, then two hours at the small finishing current."""
    finish_a, finish_h = _INSIDE_LIMIT * p.end_limit_a, VRLA_FINISH_S / HOUR_S
    held_v = p.vrla_recharge_voltage_v
    yield from _stage(p, p.nominal_capacity_ah / 4, p.vrla_recharge_h - finish_h, held_v=held_v, until_a=finish_a / 2)
    yield from _stage(p, finish_a, finish_h)


def _stage(
    p: EnduranceParameters,
    current_a: float,
    hours: float,
    *,
    held_v: float | None = None,
    until_a: float | None = None,
    limit_ah: float | None = None,
) -> Plan[Outcome]:
    ratings = p.ratings()
    stage = ChargeStage(
        mode="voltage" if held_v else "current",
        current_a=min(current_a, highest_charge_current_a(ratings)),
        voltage_v=held_v and min(held_v, ceiling_v(ratings)),
        max_duration_h=hours,
        until_current_a=until_a,
    )
    return (yield from charge(ratings, stages=[stage], limit_ah=limit_ah, role=RECHARGE, sample_period_s=2 * MINUTE_S))
