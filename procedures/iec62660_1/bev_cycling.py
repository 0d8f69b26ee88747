"""7.8.2: what the BEV cycle life test does to the cell."""

from dataclasses import replace
from itertools import count
from typing import Annotated, Self

from pydantic import Field, model_validator

from procedures.charge_methods import Positive
from procedures.errors import InputError
from procedures.iec62660_1 import life
from procedures.iec62660_1.conditions import REFERENCE, ROOM, Condition
from procedures.iec62660_1.current_voltage import refuse_uncovered
from procedures.iec62660_1.dynamic_capacity import WARM_C, ProfileParameters, measure_dynamic_capacity
from procedures.iec62660_1.parameters import Count, CyclingParameters, Days
from procedures.iec62660_1.preparation import charge_ratings, empty, refuse_overload, whole_test
from procedures.parameters import About, Source
from procedures.plans.basic import Tags, stabilise
from procedures.plans.charging import charge
from procedures.plans.profiles import PROFILE_A, PROFILE_B
from procedures.ratings import Celsius
from procedures.recording import Label
from procedures.steps import DAY_S, Ask, EndedBy, Outcome, Plan, Profile, Pulse, Until

EMPTYING_ROLE, A_ROLE, B_ROLE = "full-discharge", "profile-a", "profile-b"
HILL = 15  # the index of step 16
_CUT_SHORT = 0.549  # just inside 55 %


class BevLifeParameters(ProfileParameters, CyclingParameters):
    APPLICATION = "bev"

    warm_dynamic_capacity_ah: Annotated[
        Positive | None, About("First CD at 45 °C", "Ah", Source.CARRIED, "Empty: the run measures it.")
    ] = None
    full_discharge_current_a: Annotated[
        Positive | None, About("Current of the maker's full discharge", "A", help="Empty takes the standard current.")
    ] = None
    end_temperature_c: Annotated[Celsius | None, About("Cell temperature that ends the test", "°C", Source.AGREED)] = (
        None
    )
    hill_duration_s: Annotated[
        float, Field(ge=5, le=1200), About("Length of step 16 of profile B", "s", Source.AGREED)
    ] = PROFILE_B[HILL][0]
    hill_power_pct: Annotated[
        float, Field(ge=5, le=100), About("Power of step 16 of profile B", "%", Source.AGREED)
    ] = -PROFILE_B[HILL][1]
    blocks: Annotated[Count, About("Blocks of cycling", source=Source.DEVIATION)] = 6
    block_days: Annotated[Days, About("Length of a block", "d", Source.DEVIATION)] = 28.0

    @model_validator(mode="after")
    def _cycling_can_begin(self) -> Self:
        if self.end_temperature_c is not None and self.end_temperature_c <= self.test_temperature_c:
            message = f"must be above test_temperature_c ({self.test_temperature_c:g} °C)"
            raise InputError(message, field="end_temperature_c")
        return self

    def profiles(self) -> dict[str, tuple[Pulse, ...]]:
        profile_b = (*PROFILE_B[:HILL], (self.hill_duration_s, -self.hill_power_pct), *PROFILE_B[HILL + 1 :])
        return {A_ROLE: self.pulses(PROFILE_A), B_ROLE: self.pulses(profile_b)}


class _TooHot(Exception):
    """Ending C."""


class _LowVoltage(Exception):
    """The lowest voltage in phases 3 to 5."""


@whole_test
def plan(p: BevLifeParameters) -> Plan[None]:
    refuse_uncovered(p, [REFERENCE])
    refuse_overload(p, Condition(p.test_temperature_c, current_a=p.full_discharge_current_a))
    cycling = _Cycling(p)
    first = yield from _measure(p, 0)
    warm_ah = p.warm_dynamic_capacity_ah
    if warm_ah is None:
        warm_ah = (yield from measure_dynamic_capacity(p, Condition(WARM_C), life.numbered(0))).net_discharge_ah
    for block in range(1, p.blocks + 1):
        yield from stabilise(p.test_temperature_c)
        try:
            yield from _until_too_hot(cycling.block(block, warm_ah), p.end_temperature_c)
        except _TooHot:
            return
        except _LowVoltage:
            yield from _measure(p, block)
            return
        now = yield from _measure(p, block)
        if any(map(life.plainly_faded, now, first)):
            return


def _measure(p: BevLifeParameters, number: int) -> Plan[tuple[float, float, float]]:
    capacity_ah = yield from life.measure_capacity(p, number)
    dynamic = yield from measure_dynamic_capacity(p, ROOM, life.numbered(number))
    return capacity_ah, dynamic.net_discharge_ah, (yield from life.measure_power(p, number))


class _Cycling:
    def __init__(self, p: BevLifeParameters) -> None:
        self._p, self._profiles, self._numbers = p, p.profiles(), count(1)
        self._ratings = charge_ratings(p, p.test_temperature_c)

    def block(self, block: int, warm_ah: float) -> Plan[None]:
        """The cycle in which the 28 days run out is finished."""
        elapsed_s = 0.0
        while elapsed_s < self._p.block_days * DAY_S:
            outcomes = yield from self._cycle({"block": block, "cycle": next(self._numbers)}, warm_ah)
            elapsed_s += sum(outcome.duration_s for outcome in outcomes)

    def _cycle(self, tags: Tags, warm_ah: float) -> Plan[list[Outcome]]:
        p, driven = self._p, list[Outcome]()

        def taken_ah() -> float:
            return sum(outcome.net_discharge_ah for outcome in driven)

        def drive(phase: int, role: str, aim: str, share: float | None, **ends: int | Until) -> Plan[None]:
            left_ah = share and share * warm_ah - taken_ah()
            step = Profile(
                text=f"Cycle {tags['cycle']}, phase {phase}: profile {role[-1].upper()} {aim}.",
                label=Label(role, {**tags, "phase": phase}),
                pulses=self._profiles[role],
                until=Until(voltage_below_v=p.floor_v, discharged_ah=left_ah),
                cool_below_c=p.max_temperature_c,
                duration_s=p.longest_run_s + DAY_S,
                timeout_is_fault=True,
            )
            driven.append((yield replace(step, **ends)))  # type: ignore[arg-type]
            if driven[-1].ended_by is EndedBy.VOLTAGE:
                raise _LowVoltage

        emptied = yield from empty(p, role=EMPTYING_ROLE, tags=tags, current_a=p.full_discharge_current_a)
        charged = yield from charge(self._ratings, tags=tags)
        aim = f"until {0.5 * warm_ah:.4g} Ah are out"
        yield from drive(3, A_ROLE, aim, _CUT_SHORT, finish_repeat_after=Until(discharged_ah=0.5 * warm_ah))
        if taken_ah() < 0.5 * warm_ah:  # the last charge step of the profile took it back under half
            yield from drive(3, A_ROLE, aim, _CUT_SHORT, repeats=1)
        yield from drive(4, B_ROLE, "once", None, repeats=1)
        if taken_ah() < 0.8 * warm_ah:
            yield from drive(5, A_ROLE, f"until {0.8 * warm_ah:.4g} Ah are out in all", 0.8)
        return [emptied, charged, *driven]


def _until_too_hot(steps: Plan[None], limit_c: float | None) -> Plan[None]:
    """The same steps, each of which also ends at the agreed temperature, so that the reading is in the recording."""
    step = next(steps, None)
    while step is not None:
        assert not isinstance(step, Ask)
        outcome = yield replace(step, until=replace(step.until, temperature_above_c=limit_c))
        if outcome.ended_by is EndedBy.TEMPERATURE:
            raise _TooHot
        try:
            step = steps.send(outcome)
        except StopIteration:
            return
