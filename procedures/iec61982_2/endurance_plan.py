"""4.3: the parameters and the plan of the dynamic endurance test."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from procedures.charge_methods import Positive
from procedures.errors import InputError
from procedures.iec61982_1.conditions import MIN_CELLS
from procedures.iec61982_1.endurance import SHARE, EnduranceParameters
from procedures.iec61982_1.plans import DOUBT, Bench, period_for
from procedures.iec61982_2.discharge import full_discharge
from procedures.iec61982_2.parameters import MICRO_CYCLE_S, REGEN_S, DynamicParameters
from procedures.parameters import About, Source
from procedures.plans.basic import discharge
from procedures.presentation import format_duration
from procedures.ratings import CellVoltage
from procedures.recording import Label
from procedures.steps import HOUR_S, EndedBy, Interruption, Plan, Profile

TIMED, CHECK, RECONDITIONING = "cycle", "check", "reconditioning"
CHECK_INTERVAL = 50
_FIRST_TEST = "From the dynamic capacity test. Empty: this test begins with one."


class DynamicEnduranceParameters(EnduranceParameters, DynamicParameters):
    dynamic_capacity_ah: Annotated[
        Positive | None, About("First dynamic capacity", "Ah", Source.CARRIED, _FIRST_TEST)
    ] = None
    duration_h: Annotated[Positive | None, About("Duration of that discharge", "h", Source.CARRIED, _FIRST_TEST)] = None
    cooling: Annotated[Literal["water", "oil", "air", "integrated"] | None, About("Cooling method")] = None
    reconditioning_interval: Annotated[
        Annotated[int, Field(ge=CHECK_INTERVAL)] | None,
        About("Recondition every", "cycles", help="Only if the maker specifies it: a steady discharge and a charge."),
    ] = None
    reconditioning_current_a: Annotated[Positive | None, About("Reconditioning current", "A")] = None
    reconditioning_voltage_v: Annotated[CellVoltage | None, About("Reconditioning final voltage per cell", "V")] = None

    @model_validator(mode="after")
    def _groups_are_whole(self) -> Self:
        for keys in (
            ("dynamic_capacity_ah", "duration_h"),
            ("reconditioning_interval", "reconditioning_current_a", "reconditioning_voltage_v"),
        ):
            missing = [key for key in keys if getattr(self, key) is None]
            if 0 < len(missing) < len(keys):
                raise InputError(f"a value is required: {', '.join(keys)} go together", field=missing[0])
        return self

    @model_validator(mode="after")
    def _first_test_had_this_micro_cycle(self) -> Self:
        if self.dynamic_capacity_ah and self.duration_h:
            # A battery at its voltage cap refuses some of the regenerative charge.
            refused_a = self.regen_a * REGEN_S / MICRO_CYCLE_S * (0.9 if self.max_voltage_v else 0.25)
            mean_a = self.dynamic_capacity_ah / self.duration_h
            if not 0.97 * self.mean_current_a <= mean_a <= 1.05 * self.mean_current_a + refused_a:
                message = (
                    f"over duration_h it gives {mean_a:.4g} A, but this micro-cycle draws {self.mean_current_a:.4g} A"
                )
                raise InputError(message, field="dynamic_capacity_ah")
        return self


def plan(p: DynamicEnduranceParameters) -> Plan[None]:
    if p.cells < MIN_CELLS:
        raise InputError(f"4.4.5 needs at least {MIN_CELLS} cells in series, not {p.cells}.", field="cells")
    bench = Bench(p)
    yield from bench.run(lambda: _life(p, bench))


def _life(p: DynamicEnduranceParameters, bench: Bench) -> Plan[None]:
    full = full_discharge(p)
    if p.dynamic_capacity_ah and p.duration_h:
        first_ah, first_s = p.dynamic_capacity_ah, p.duration_h * HOUR_S
    else:
        first = yield from bench.cycle(full)
        first_ah, first_s = first.net_discharge_ah, first.duration_s
    if first_s < MICRO_CYCLE_S:  # there is nothing to take 80 % of
        return

    number = lows = reconditioned_at = 0
    suspect = False
    while lows < 2 and (number < p.max_cycles or suspect):
        if p.reconditioning_interval and number - reconditioned_at >= p.reconditioning_interval and not suspect:
            yield from _recondition(p, bench)
            reconditioned_at = number
        number += 1
        if suspect or number % CHECK_INTERVAL == 0:
            step = replace(full, text=f"Cycle {number}, a check. {full.text}", label=Label(CHECK, {"cycle": number}))
        else:
            step = _timed(full, number, SHARE * first_s, p)
        outcome = yield from bench.cycle(step)
        share = outcome.net_discharge_ah / first_ah if outcome.ended_by is EndedBy.VOLTAGE else 1.0
        suspect = share <= SHARE * (1 + DOUBT)
        lows = lows + 1 if share <= SHARE * (1 - DOUBT) else 0


def _timed(full: Profile, number: int, duration_s: float, p: DynamicEnduranceParameters) -> Profile:
    return replace(
        full,
        text=f"Cycle {number}: micro-cycles for {format_duration(duration_s)}, or to {p.final_voltage_v:g} V per cell.",
        label=Label(TIMED, {"cycle": number}),
        duration_s=float(round(duration_s)),
        timeout_is_fault=False,
        sample_period_s=period_for(full.pulses, p.cycling_sample_period_s),
        interruption=Interruption.RESUMES,
    )


def _recondition(p: DynamicEnduranceParameters, bench: Bench) -> Plan[None]:
    assert p.reconditioning_current_a and p.reconditioning_voltage_v
    yield from bench.recharge()
    outcome = yield from discharge(
        p.reconditioning_current_a,
        p.reconditioning_voltage_v,
        role=RECONDITIONING,
        cells=p.cells,
        capacity_ah=p.rated_capacity_ah,
        measuring=False,
        sample_period_s=10.0,
    )
    bench.discharged(outcome)
