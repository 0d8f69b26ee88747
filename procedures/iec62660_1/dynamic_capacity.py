"""7.8.2.1: dynamic discharge capacity."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Self

from pydantic import model_validator

from procedures.analysis.conditions import is_first_load, starts_full
from procedures.analysis.evaluating import from_history
from procedures.analysis.following import profile_followed
from procedures.analysis.tolerances import unbroken_record
from procedures.charge_methods import Positive
from procedures.errors import InputError
from procedures.evaluation import Evaluation, Formula
from procedures.history import History, Stretch
from procedures.history.discharges import has_emptied, to_final_voltage
from procedures.history.profiles import pulsed_runs
from procedures.iec62660_1 import checklists, examples, per_condition, rules
from procedures.iec62660_1.conditions import ROOM_C, Condition
from procedures.iec62660_1.parameters import CellParameters, Choices, OneTemperature
from procedures.iec62660_1.per_condition import (
    ConditionResult,
    about_at,
    attempts_allowed,
    conditions_in,
    may_be_at,
    shown_at,
    told_apart,
)
from procedures.iec62660_1.preparation import standard_charge, whole_test
from procedures.judging import prefer
from procedures.parameters import About, Source
from procedures.plans.basic import Tags, stabilise
from procedures.plans.profiles import PROFILE_A, Shape, power_pulses
from procedures.plans.repeating import until_valid
from procedures.procedure import Carry, Procedure, Result
from procedures.rated import rating
from procedures.recording import Label
from procedures.steps import HOUR_S, Interruption, Outcome, Plan, Profile, Pulse, Until

CLAUSE = "7.8.2.1"
ROLE = "dynamic"
WARM_C = 45.0
POWER_PCT = 1.1  # 4.3: 1 % of the current and 0.1 % of the voltage
READING = (
    "The power of each step is held within ±1.1 %, the sum of the tolerances of 4.3, except where a charge step is "
    "held at the voltage limit."
)
DYNAMIC_CAPACITY = Result("dynamic_capacity_ah", "Dynamic capacity CD", "Ah", "capacity")
WARM_CAPACITY = Result("warm_dynamic_capacity_ah", "Dynamic capacity CD at 45 °C", "Ah", "capacity")
TEST_POWER = Result("test_power_w", "Test power", "W")
ENERGY_CARRY = Carry("energy_wh", "iec62660-1-energy", "energy_wh")
_FLOOR_BELOW_V = 0.05  # per cell: a step to full power must end the run, not plunge to the safety limit


class ProfileParameters(CellParameters):
    energy_wh: Annotated[Positive | None, About("Energy Wed", "Wh", Source.CARRIED)] = None
    power_ratio_per_h: Annotated[Positive, About("Ratio N of test power to energy", "1/h", Source.AGREED)] = 3.0
    test_power_w: Annotated[Positive | None, About("Test power", "W", Source.AGREED, "Empty takes N × Wed.")] = None
    max_power_w: float | None = rating("max_power_w", default=None)
    max_power_at_low_soc_w: float | None = rating("max_power_at_low_soc_w", default=None)

    @model_validator(mode="after")
    def _the_test_power_is_known(self) -> Self:
        self.test_power()
        return self

    def test_power(self) -> tuple[float, Formula]:
        """Equation 12, or what takes its place."""
        if self.test_power_w:
            if self.max_power_w and self.test_power_w > self.max_power_w:
                raise InputError(f"is above max_power_w ({self.max_power_w:g} W)", field="test_power_w")
            return self.test_power_w, Formula("7.8.2.2", "P as agreed", f"P = {self.test_power_w:g} W")
        if self.energy_wh is None:
            raise InputError("the test power needs it, from an energy test; or set test_power_w", field="energy_wh")
        power_w = self.power_ratio_per_h * self.energy_wh
        worked = f"P = {self.power_ratio_per_h:g} / h × {self.energy_wh:g} Wh = {power_w:.5g} W"
        if self.max_power_w is None or power_w <= self.max_power_w:
            return power_w, Formula("7.8.2.2", "P = N × Wed", worked)
        if self.max_power_at_low_soc_w is None:
            message = f"a value is required, since N × Wed ({power_w:.5g} W) is above max_power_w"
            raise InputError(message, field="max_power_at_low_soc_w")
        power_w = 0.8 * self.max_power_at_low_soc_w
        worked = f"P = 0.8 × {self.max_power_at_low_soc_w:g} W = {power_w:.5g} W"
        return power_w, Formula("7.8.2.2", "P = 0.8 × Pmax at 25 °C and 20 % SOC", worked)

    def pulses(self, shape: Shape) -> tuple[Pulse, ...]:
        floor_v = self.floor_v - _FLOOR_BELOW_V * self.cells
        return tuple(
            replace(pulse, setpoint=replace(pulse.setpoint, voltage_floor_v=floor_v))
            if pulse.setpoint.value < 0
            else pulse
            for pulse in power_pulses(shape, self.test_power()[0], ceiling_v=self.ceiling_v)
        )

    @property
    def longest_run_s(self) -> float:
        """Three times what the rated capacity lasts on profile A."""
        mean_share = -sum(seconds * pct for seconds, pct in PROFILE_A) / sum(seconds for seconds, _ in PROFILE_A) / 100
        return 3 * self.rated_capacity_ah * self.ceiling_v / (mean_share * self.test_power()[0]) * HOUR_S


class DynamicParameters(ProfileParameters):
    test_temperature_c: OneTemperature = None

    def matrix(self, driven: bool) -> list[Condition]:
        if self.test_temperature_c is not None:
            return [Condition(self.test_temperature_c)]
        return [
            Condition(temperature_c)
            for temperature_c in ((ROOM_C, WARM_C) if driven or self.conditions == "all" else (ROOM_C,))
        ]

    def choices(self) -> Choices:
        return {"test_temperature_c": ((ROOM_C, WARM_C), ())}


def measure_dynamic_capacity(p: ProfileParameters, at: Condition, tags: Tags | None = None) -> Plan[Outcome]:
    def attempt() -> Plan[Outcome]:
        yield from standard_charge(p)
        yield from stabilise(at.temperature_c)
        return (
            yield Profile(
                text=f"Repeat profile A at a test power of {p.test_power()[0]:.4g} W down to {p.min_voltage_v:g} V.",
                label=Label(ROLE, {**at.tags, **(tags or {})}),
                pulses=p.pulses(PROFILE_A),
                until=Until(voltage_below_v=p.floor_v),
                duration_s=p.longest_run_s,
                timeout_is_fault=True,
                interruption=Interruption.VOID,
            )
        )

    return until_valid(attempt)


@whole_test
def plan(p: DynamicParameters) -> Plan[None]:
    for at in p.matrix(driven=True):
        yield from measure_dynamic_capacity(p, at)


def fitting_runs(history: History, p: ProfileParameters, at: Condition, during: Stretch | None = None) -> list[Stretch]:
    """The runs that fit the test best: at the temperature, down to the voltage, and from a full cell."""
    runs = history.find([ROLE], lambda: pulsed_runs(history))
    return prefer(
        [run for run in runs if may_be_at(run, at) and (during is None or during.holds(run))],
        lambda run: about_at(run, at.temperature_c),
        lambda run: to_final_voltage(run, p.floor_v) is not None,
        is_first_load,
    )


def find_dynamic_capacity(
    history: History, p: ProfileParameters, at: Condition, during: Stretch | None = None, *, first: bool = False
) -> ConditionResult:
    """From the last run that fits, or the `first`."""
    entry = ConditionResult(at, attempts_allowed(history, CLAUSE, [ROLE], at, during), readings=[READING])
    runs = fitting_runs(history, p, at, during)[:: -1 if first else 1]
    if during is None:
        entry.checks += told_apart(CLAUSE, at, {run: run.net_discharge_ah for run in runs}, 0.01)
    ended = to_final_voltage(runs[-1], p.floor_v) if runs else None
    if ended is None:
        entry.notes.append(f"No run of profile A at {at} goes down to {p.min_voltage_v:g} V.")
    if not runs:
        return entry
    run = ended or runs[-1]
    entry.checks += [
        *rules.standard_charge_before(p, run),
        rules.stabilised(run, at.temperature_c, "the profile"),
        starts_full(CLAUSE, run),
        *profile_followed(CLAUSE, run, p.pulses(PROFILE_A), POWER_PCT, meter_pct=0),
        rules.below_ceiling(p, CLAUSE, run),
        *rules.at_temperature(run, at.temperature_c, "the profile"),
        *unbroken_record("7.1", run, of="the profile"),
    ]
    if ended:
        entry.complete = True
        entry.results[DYNAMIC_CAPACITY.key] = entry.unrounded = run.net_discharge_ah
        entry.self_heating(run)
        worked = f"CD = {run.discharge_ah:.5g} Ah − {run.charge_ah:.5g} Ah = {run.net_discharge_ah:.5g} Ah"
        entry.formulas.append(Formula(CLAUSE, "CD = discharge − charge", worked))
        entry.spans.append(run.span("Dynamic discharge", [DYNAMIC_CAPACITY.key]))
    return entry


def _locate(history: History, p: ProfileParameters, at: Condition) -> Stretch | None:
    runs = reversed(fitting_runs(history, p, at))
    return next((run for run in runs if shown_at(run, at.temperature_c) and has_emptied(run, p.floor_v)), None)


@from_history
def evaluate(history: History, p: DynamicParameters) -> Evaluation:
    found = [
        find_dynamic_capacity(history, p, at)
        for at in conditions_in(history, p, p.matrix, partial(_locate, history, p))
    ]
    whole, (power_w, formula) = (
        per_condition.evaluation_of(found, PROCEDURE.results, as_lists=p.conditions == "all"),
        p.test_power(),
    )
    results = {**whole.results, TEST_POWER.key: power_w} if whole.results else {}
    for each in found:
        if each.complete and each.at.temperature_c == WARM_C:
            results[WARM_CAPACITY.key] = each.unrounded
    return replace(whole, results=results, formulas=[formula, *whole.formulas])


PROCEDURE: Procedure[DynamicParameters] = Procedure(
    id="iec62660-1-dynamic-capacity",
    title="Dynamic capacity",
    clause=CLAUSE,
    summary="At 25 and 45 °C: from full charge, repeat load profile A down to the lowest voltage.",
    parameters=DynamicParameters,
    results=(DYNAMIC_CAPACITY, WARM_CAPACITY, TEST_POWER, per_condition.TEMPERATURE, per_condition.PEAK_TEMPERATURE),
    plan=plan,
    evaluate=evaluate,
    example=lambda settings: {**examples.cell(settings), **examples.energy(settings)},
    roles={ROLE: "The run of profile A from full charge"},
    checklist=checklists.SET_UP,
    carries=(ENERGY_CARRY,),
)
