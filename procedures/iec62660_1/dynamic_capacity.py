"""7.8.2.1: dynamic discharge capacity."""

from dataclasses import replace
from typing import Annotated, Self

from pydantic import model_validator

from procedures.analysis.conditions import starts_full
from procedures.analysis.discharges import to_final_voltage
from procedures.analysis.following import profile_followed
from procedures.analysis.segments import DISCHARGE
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import Timeline
from procedures.analysis.tolerances import no_gaps
from procedures.charge_methods import Positive
from procedures.checks import Status
from procedures.errors import InputError
from procedures.evaluation import Evaluation, Formula
from procedures.iec62660_1 import checklists, examples, findings, rules
from procedures.iec62660_1.conditions import ROOM_C, Condition
from procedures.iec62660_1.findings import Finding, about_at, last_attempt, prefer
from procedures.iec62660_1.parameters import CellParameters, Choices, OneTemperature
from procedures.iec62660_1.preparation import standard_charge, whole_test
from procedures.parameters import About, Source
from procedures.plans.basic import Tags, stabilise
from procedures.plans.profiles import PROFILE_A, Shape, power_pulses
from procedures.plans.repeating import until_valid
from procedures.procedure import Carry, Procedure, Result
from procedures.rated import rating
from procedures.recording import Label, Recording
from procedures.steps import HOUR_S, Interruption, Outcome, Plan, Profile, Pulse, Until

CLAUSE = "7.8.2.1"
ROLE = "dynamic"
WARM_C = 45.0
POWER_PCT = 2.0
READING = "The power of each step is held within ±2 %, except where a charge step is held at the voltage limit."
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
        return [Condition(temperature_c) for temperature_c in ((ROOM_C, WARM_C) if driven else (ROOM_C,))]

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


def find_dynamic_capacity(timeline: Timeline, p: ProfileParameters, at: Condition, tags: Tags | None = None) -> Finding:
    finding = Finding(at, readings=[READING])
    if timeline.driven:
        runs, finding.checks = last_attempt(timeline, CLAUSE, [ROLE], at, tags)
    else:
        runs = prefer(
            timeline.steps(ROLE) if timeline.has_role(ROLE) else list(filter(_is_pulsed, timeline.runs())),
            lambda run: about_at(run, at.temperature_c),
            lambda run: to_final_voltage(run, p.floor_v) is not None,
            lambda run: starts_full(CLAUSE, run).status is Status.MET,
        )
    ended = to_final_voltage(runs[-1], p.floor_v) if runs else None
    if ended is None:
        finding.notes.append(f"No run of profile A at {at} goes down to {p.min_voltage_v:g} V.")
    if not runs:
        return finding
    run = ended or runs[-1]
    finding.checks += [
        *rules.standard_charge_before(p, run),
        rules.stabilised(run, at.temperature_c, "the profile"),
        starts_full(CLAUSE, run),
        *profile_followed(CLAUSE, run, p.pulses(PROFILE_A), POWER_PCT),
        rules.below_ceiling(p, CLAUSE, run),
        *rules.at_temperature(run, at.temperature_c, "the profile"),
        no_gaps("7.1", run, of="the profile"),
    ]
    if ended:
        finding.complete = True
        finding.results[DYNAMIC_CAPACITY.key] = finding.unrounded = run.net_discharge_ah
        finding.self_heating(run)
        worked = f"CD = {run.discharge_ah:.5g} Ah − {run.charge_ah:.5g} Ah = {run.net_discharge_ah:.5g} Ah"
        finding.formulas.append(Formula(CLAUSE, "CD = discharge − charge", worked))
        finding.spans.append(run.span("Dynamic discharge", [DYNAMIC_CAPACITY.key]))
    return finding


def _is_pulsed(run: Stretch) -> bool:
    """Unlike a constant discharge, even one with a pause in it, a profile keeps changing direction."""
    discharging = run.segments.direction == DISCHARGE
    return int((discharging[1:] & ~discharging[:-1]).sum()) > 2


def evaluate(recording: Recording, p: DynamicParameters) -> Evaluation:
    timeline = Timeline(recording, p.rated_capacity_ah)
    found = [find_dynamic_capacity(timeline, p, at) for at in p.matrix(timeline.driven)]
    whole, (power_w, formula) = findings.evaluation_of(timeline, found, PROCEDURE.results), p.test_power()
    results = {**whole.results, TEST_POWER.key: power_w} if whole.results else {}
    if found[-1].complete and found[-1].at.temperature_c == WARM_C:
        results[WARM_CAPACITY.key] = found[-1].unrounded
    return replace(whole, results=results, formulas=[formula, *whole.formulas])


PROCEDURE: Procedure[DynamicParameters] = Procedure(
    id="iec62660-1-dynamic-capacity",
    title="Dynamic capacity",
    clause=CLAUSE,
    summary="At 25 and 45 °C: from full charge, repeat load profile A down to the lowest voltage.",
    parameters=DynamicParameters,
    results=(DYNAMIC_CAPACITY, WARM_CAPACITY, TEST_POWER, findings.TEMPERATURE, findings.PEAK_TEMPERATURE),
    plan=plan,
    evaluate=evaluate,
    example=lambda settings: {**examples.cell(settings), **examples.energy(settings)},
    roles={ROLE: "The run of profile A from full charge"},
    checklist=checklists.SET_UP,
    carries=(ENERGY_CARRY,),
)
