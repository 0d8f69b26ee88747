"""7.8.3: what the HEV cycle life test does to the cell."""

from math import ceil
from typing import Annotated, Self

from pydantic import model_validator

from procedures.errors import InputError
from procedures.iec62660_1 import life
from procedures.iec62660_1.conditions import REFERENCE, Condition, lowest_current_at
from procedures.iec62660_1.current_voltage import refuse_uncovered
from procedures.iec62660_1.parameters import Count, CyclingParameters, Soc
from procedures.iec62660_1.preparation import prepare_and_wait, set_soc, whole_test
from procedures.iec62660_1.pulses import held_within_limits
from procedures.parameters import About, Source
from procedures.plans.basic import rest, stabilise
from procedures.plans.repeating import until_valid
from procedures.recording import Label
from procedures.steps import HOUR_S, MINUTE_S, OPEN_CIRCUIT, Interruption, Outcome, Plan, Profile, Pulse, Until

DOWN, UP = "discharge-rich", "charge-rich"
TRIAL_ROLES = {DOWN: "low-switch", UP: "high-switch"}
REST_ROLE = "daily-rest"
PROFILE_S = 300.0
CYCLING_S = 22 * HOUR_S
REST_S = 2 * HOUR_S
SOAK_H = (16.0, 24.0)
HELD = 0.001  # a voltage that the rig holds at a maker's limit may read this far inside it

# Seconds at multiples of It. Positive charges.
# fmt: off
SHAPES = {
    DOWN: (
        (5, -20), (10, -10), (32, -5), (20, 0),
        (5, 15), (10, 10), (37, 5), (20, 0),
        (5, -15), (10, -10), (37, -5), (20, 0),
        (5, 12.5), (7, 7.5), (35, 5), (42, 0),
    ),
    UP: (
        (5, 15), (10, 10), (37, 5), (20, 0),
        (5, -20), (10, -10), (32, -5), (20, 0),
        (5, 12.5), (7, 7.5), (49, 5), (20, 0),
        (5, -15), (10, -10), (23, -5), (42, 0),
    ),
}
# fmt: on


class HevLifeParameters(CyclingParameters):
    APPLICATION = "hev"

    soc_pct: Annotated[Soc, About("State of charge before cycling", "%", Source.AGREED)] = 80.0
    low_switch_soc_pct: Annotated[Soc, About("SOC for the low switching voltage", "%", Source.AGREED)] = 30.0
    high_switch_soc_pct: Annotated[Soc, About("SOC for the high switching voltage", "%", Source.AGREED)] = 80.0
    cap_currents: Annotated[
        bool,
        About("Cap the profiles at the maker's currents", source=Source.DEVIATION, help="Otherwise it is refused."),
    ] = False
    cycling_days: Annotated[Count, About("Days of cycling", "d", Source.DEVIATION)] = 182
    check_days: Annotated[
        Count, About("Days between power measurements", "d", Source.DEVIATION, "Capacity follows every second one.")
    ] = 7

    @model_validator(mode="after")
    def _the_profiles_can_run(self) -> Self:
        if self.low_switch_soc_pct >= self.high_switch_soc_pct:
            message = f"must be above low_switch_soc_pct ({self.low_switch_soc_pct:g} %)"
            raise InputError(message, field="high_switch_soc_pct")
        for name, sign in ((DOWN, -1), (UP, 1)):
            if sign * sum(pulse.duration_s * pulse.setpoint.value for pulse in self.profile(name)) <= 0:
                message = f"at the maker's currents the {name} profile would move the SOC the wrong way"
                raise InputError(message, field="cap_currents")
        return self

    def profile(self, name: str) -> tuple[Pulse, ...]:
        """Table 5 or 6, with the standard's two substitutes for a cell that cannot give 20 It."""
        keys = {-1: "max_discharge_current_a", 1: "max_charge_current_a"}
        limits_a = {sign: self._limit_a(key) for sign, key in keys.items()}
        substitutes_a = {-20: -limits_a[-1], 10: limits_a[-1] / 2} if limits_a[-1] < 20 * self.it_a else {}
        pulses = []
        for number, (seconds, rate) in enumerate(SHAPES[name], 1):
            current_a, sign = substitutes_a.get(int(rate), rate * self.it_a), 1 if rate > 0 else -1
            if abs(current_a) > limits_a[sign] * 1.001:
                if not self.cap_currents:
                    raise InputError(
                        f"step {number} of the {name} profile takes {abs(current_a):.4g} A, above the maker's "
                        f"{limits_a[sign]:.4g} A; set cap_currents to declare a deviation",
                        field=keys[sign],
                    )
                current_a = sign * limits_a[sign]
            pulses.append(Pulse(float(seconds), held_within_limits(self, current_a) if rate else OPEN_CIRCUIT))
        return tuple(pulses)

    def trial_at(self, name: str) -> Condition:
        return Condition(self.test_temperature_c, self.low_switch_soc_pct if name == DOWN else self.high_switch_soc_pct)

    def days_before(self, number: int) -> range:
        """The days of cycling that lead up to this measurement."""
        return range((number - 1) * self.check_days + 1, min(number * self.check_days, self.cycling_days) + 1)

    @property
    def checks(self) -> int:
        return ceil(self.cycling_days / self.check_days)

    def capacity_is_due(self, number: int) -> bool:
        return number % 2 == 0 or number == self.checks

    def _limit_a(self, key: str) -> float:
        limit, socs_pct = getattr(self, key), (self.low_switch_soc_pct, self.high_switch_soc_pct)
        return float("inf") if limit is None else lowest_current_at(limit, self.test_temperature_c, key, socs_pct)


@whole_test
def plan(p: HevLifeParameters) -> Plan[None]:
    refuse_uncovered(p, [REFERENCE])
    first_ah = yield from life.measure_capacity(p, 0)
    first_w = yield from life.measure_power(p, 0)
    switches = {
        DOWN: Until(voltage_below_v=max((yield from _trial(p, DOWN)).min_voltage_v, p.floor_v * (1 + HELD))),
        UP: Until(voltage_above_v=min((yield from _trial(p, UP)).max_voltage_v, p.ceiling_v * (1 - HELD))),
    }
    for number in range(1, p.checks + 1):
        yield from prepare_and_wait(lambda: set_soc(p, p.soc_pct), SOAK_H, p.test_temperature_c)
        name = DOWN
        for day in p.days_before(number):
            name = yield from _day(p, day, name, switches)
        faded = p.capacity_is_due(number) and life.plainly_faded(
            (yield from life.measure_capacity(p, number)), first_ah
        )
        if life.plainly_faded((yield from life.measure_power(p, number)), first_w) or faded:
            return


def _trial(p: HevLifeParameters, name: str) -> Plan[Outcome]:
    """7.8.3.2."""
    at = p.trial_at(name)

    def attempt() -> Plan[Outcome]:
        yield from set_soc(p, at.soc_pct or 100)
        yield from stabilise(at.temperature_c)
        return (
            yield Profile(
                text=f"Run the {name} profile once ({at}), to find its switching voltage.",
                label=Label(TRIAL_ROLES[name], at.tags),
                pulses=p.profile(name),
                repeats=1,
                duration_s=2 * PROFILE_S,
                interruption=Interruption.VOID,
            )
        )

    return until_valid(attempt)


def _day(p: HevLifeParameters, day: int, name: str, switches: dict[str, Until]) -> Plan[str]:
    """Returns the profile that the next day goes on with."""
    left_s = CYCLING_S
    while left_s > MINUTE_S / 2:
        switch = switches[name]
        low_v, high_v = switch.voltage_below_v, switch.voltage_above_v
        outcome = yield Profile(
            text=f"Day {day}: repeat the {name} profile until the voltage reaches {(low_v or high_v or 0):.4g} V.",
            label=Label(name, {"day": day}),
            pulses=p.profile(name),
            repeats=max(1, ceil(left_s / PROFILE_S - 0.1)),
            finish_repeat_after=switch,
            cool_below_c=p.max_temperature_c,
            duration_s=left_s,
        )
        left_s -= outcome.duration_s
        if (low_v and outcome.min_voltage_v <= low_v) or (high_v and outcome.max_voltage_v >= high_v):
            name = UP if name == DOWN else DOWN
    yield from rest(REST_S, role=REST_ROLE, tags={"day": day})
    return name
