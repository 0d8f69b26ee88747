"""7.5: power and regenerative power."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Self

from pydantic import model_validator

from procedures.analysis.evaluating import from_history
from procedures.charge_methods import Positive
from procedures.errors import InputError
from procedures.evaluation import Evaluation
from procedures.history import CHARGE, DISCHARGE, History, Stretch
from procedures.history.discharges import has_emptied, runs_at
from procedures.iec62660_1 import checklists, current_voltage, examples, per_condition, pulses, rules
from procedures.iec62660_1.conditions import Condition
from procedures.iec62660_1.current_voltage import POWERS
from procedures.iec62660_1.parameters import SIZE_CARRIES, CellParameters, DensityParameters, PulseConditions, Size
from procedures.iec62660_1.per_condition import ConditionResult, conditions_in
from procedures.iec62660_1.preparation import whole_test
from procedures.iec62660_1.pulses import NAMES, FoundPulse
from procedures.judging import METER_CLASS, condition, prefer
from procedures.parameters import About, Source
from procedures.plans.basic import Tags
from procedures.presentation import format_duration
from procedures.procedure import Carry, Procedure, Result
from procedures.ratings import FROM_TEXT
from procedures.steps import Plan

READING = "A pulse that a voltage limit cuts short violates 7.5.2, which sets no rest between the two pulses."
AGED_READING = (
    "In a later measurement of a life test, a pulse that is held at a voltage limit for the rest of its 10 s does not "
    "violate 7.5.2. Its power is the voltage times the lower current at its end, and counts towards the end of life."
)
DENSITIES = tuple(
    Result(
        f"{power.key[:-2]}_density_w_{per}",
        f"{power.name} density by {by}",
        f"W/{per}",
        "density",
        3,
        rounded_factors=(power.key,),
    )
    for power in POWERS.values()
    for per, by in (("kg", "mass"), ("l", "volume"))
)
_CLAUSES = {DISCHARGE: "7.5.3", CHARGE: "7.5.4"}
_ESTIMATES = {
    "estimated_discharge_current_a": "max_discharge_current_a",
    "estimated_charge_current_a": "max_charge_current_a",
    "estimated_at_soc_pct": "soc_pct",
    "estimated_at_temperature_c": "temperature_c",
}
_Currents = Annotated[Positive | tuple[Positive, ...] | None, FROM_TEXT]
_Numbers = Annotated[float | tuple[float, ...] | None, FROM_TEXT]


def _estimate(name: str, unit: str) -> About:
    return About(name, unit, Source.CARRIED, "From a current-voltage run: one value, or a list with one per condition.")


class PowerParameters(DensityParameters, PulseConditions):
    estimated_discharge_current_a: Annotated[_Currents, _estimate("Estimated Idmax", "A")] = None
    estimated_charge_current_a: Annotated[_Currents, _estimate("Estimated Icmax", "A")] = None
    estimated_at_soc_pct: Annotated[_Numbers, _estimate("SOC of each estimate", "%")] = None
    estimated_at_temperature_c: Annotated[_Numbers, _estimate("Temperature of each estimate", "°C")] = None

    @model_validator(mode="after")
    def _each_estimate_has_its_condition(self) -> Self:
        counts = {key: len(self._listed(key)) for key in _ESTIMATES}
        for key, count in counts.items():
            if count != max(counts.values()):
                raise InputError(f"needs as many values as the other estimates ({max(counts.values())})", field=key)
        return self

    def estimates_a(self, at: Condition) -> dict[int, float]:
        for discharge_a, charge_a, soc_pct, temperature_c in zip(*map(self._listed, _ESTIMATES), strict=True):
            if Condition(temperature_c, soc_pct) == at:
                return {DISCHARGE: discharge_a, CHARGE: charge_a}
        return {}

    def _listed(self, key: str) -> tuple[float, ...]:
        value = getattr(self, key)
        return () if value is None else value if isinstance(value, tuple) else (value,)


def measure_power(
    p: CellParameters, at: Condition, tags: Tags | None = None, *, estimated: bool = False
) -> Plan[tuple[float, bool]]:
    """Returns the discharge power, and whether a pulse met a voltage limit. No pulse runs at an estimated current."""
    rated_a = {side: current_a for side in NAMES if (current_a := pulses.rated_current_a(p, at, side))}

    def give() -> Plan[tuple[float, bool]]:
        power_w, any_limited = 0.0, False
        if len(rated_a) < len(NAMES) and not estimated:
            power_w = yield from current_voltage.give_series(p, at, tags)
        for direction, current_a in rated_a.items():
            outcome = yield from pulses.pulse_and_rest(p, at, direction, current_a, pulses.ROLE, tags)
            any_limited |= (limited := pulses.met_limit(p, outcome, direction * current_a))
            if direction == DISCHARGE:
                power_w = outcome.end_voltage_v * (abs(outcome.end_current_a) if limited else current_a)
        return power_w, any_limited

    return pulses.pulse_test(p, at, give)


@whole_test
def plan(p: PowerParameters) -> Plan[None]:
    current_voltage.refuse_uncovered(p, p.matrix(driven=True))
    for at in p.matrix(driven=True):
        if p.max_discharge_current_a or p.max_charge_current_a or not p.estimates_a(at):
            yield from measure_power(p, at, estimated=bool(p.estimates_a(at)))


def find_power(
    history: History,
    p: CellParameters,
    at: Condition,
    during: Stretch | None = None,
    *,
    aged: bool = False,
    estimates_a: Mapping[int, float] | None = None,
) -> ConditionResult:
    entry, powers_w = ConditionResult(at), {}
    found = pulses.find_pulses(history, p, entry, "7.5.2", during, aged=aged, suits=partial(_has_rated_pulses, p, at))
    if aged and found and _ran_empty(p, found[0]):  # the cell's doing, not the lab's
        entry.checks = [check for check in entry.checks if check.text != rules.SOC_TEXT]
        entry.notes.append(f"The worn cell ran empty before it reached {at.soc_pct:g} % SOC, and was pulsed there.")
    for direction, name in NAMES.items():
        if current_a := pulses.rated_current_a(p, at, direction):
            powers_w[direction] = _at_maximum(p, entry, found, direction, current_a, aged)
        elif estimates_a:
            powers_w[direction] = current_voltage.estimate_power(p, entry, direction, estimates_a[direction])
            text, why = f"Annex C test behind the estimated {name} current", "it is a run of its own"
            entry.checks.append(condition("C.2", text, None, measured=why))
        else:
            powers_w[direction] = current_voltage.fit_line(p, entry, found, direction)
            what = POWERS[direction].name.lower()
            entry.notes.append(f"The maker declares no maximum {name} current, so the {what} needs Annex C.")
        if isinstance(p, Size) and POWERS[direction].key in entry.results:
            entry.densities(p, POWERS[direction].key, _CLAUSES[direction], f"P{name[0]}")
    entry.complete, entry.unrounded = None not in powers_w.values(), powers_w[DISCHARGE] or 0.0
    return entry


def _ran_empty(p: CellParameters, first: FoundPulse) -> bool:
    return has_emptied(first.whole.since_charge(), p.floor_v)


def _has_rated_pulses(p: CellParameters, at: Condition, series: Sequence[FoundPulse]) -> bool:
    rated_a = {side: current_a for side in NAMES if (current_a := pulses.rated_current_a(p, at, side))}
    return all(any(pulse.direction == side and pulse.meant_for(a) for pulse in series) for side, a in rated_a.items())


def _at_maximum(
    p: CellParameters, entry: ConditionResult, found: Sequence[FoundPulse], direction: int, current_a: float, aged: bool
) -> float | None:
    name, letter = NAMES[direction], NAMES[direction][0]
    own = [
        pulse
        for pulse in found
        if pulse.direction == direction
        and (pulse.whole.role == pulses.ROLE or (not pulse.whole.role and pulse.meant_for(current_a)))
    ]
    if not own:
        entry.notes.append(f"There is no {name} pulse at {current_a:.4g} A and {entry.at}.")
        return None
    pulse = prefer(  # one that met the voltage limit is evidence against the cell, and is never passed over
        own,
        lambda pulse: runs_at(pulse.stretch, current_a),
        lambda pulse: pulse.limited or pulse.full_length,
        lambda pulse: pulse.limited or abs(abs(pulse.stretch.mean_current_a) / current_a - 1) <= 0.01 + METER_CLASS,
    )[0]
    step = pulse.stretch
    entry.checks += pulses.pulse_checks("7.5.2", entry.at, [(pulse, current_a)], rest_is_set=False)
    if pulses.follows_a_pulse(step) and not rules.lasts(rest_s := step.rested_s()[0], pulses.REST_S):
        entry.notes.append(
            f"The {name} pulse came {format_duration(rest_s)} after the last; Annex C would wait 10 min."
        )
    entry.readings.append(READING)
    if pulse.limited and aged and pulse.full_length:  # one that stopped early would flatter the cell
        entry.notes.append(
            f"The {name} pulse met the voltage limit and ended at {abs(step.end_current_a):.4g} A of the maker's "
            f"{current_a:.4g} A. Its power is taken at that current."
        )
        current_a = min(current_a, abs(step.end_current_a))
        entry.readings.append(AGED_READING)
    else:
        limit = f"{'≤' if direction == CHARGE else '≥'} {pulses.limit_v(p, direction):g} V for 10 s"
        measured = f"{step.end_voltage_v:.4f} V and {abs(step.end_current_a):.5g} A after {step.duration_s:.1f} s"
        text = f"The {name} pulse stays within the voltage limit"
        entry.checks.append(
            condition("7.5.2", text, not pulse.limited, limit=limit, measured=measured, at_s=step.end_s)
        )
        if pulse.limited or (not pulse.full_length and pulse.whole.duration_s < pulses.PULSE_S):
            return None
    key, power_w = POWERS[direction].key, step.end_voltage_v * current_a
    symbolic, numbers = f"P{letter} = U{letter} × I{letter}max", f"{step.end_voltage_v:.5g} V × {current_a:.5g} A"
    entry.rounded(key, power_w, _CLAUSES[direction], symbolic, numbers, "W")
    entry.spans.append(step.span(f"{name.capitalize()} pulse", [key]))
    return power_w


@from_history
def evaluate(history: History, p: PowerParameters) -> Evaluation:
    only_estimates = bool(history.recording.labels) and not history.segments.direction.any()
    matrix = (
        p.matrix(True) if only_estimates else conditions_in(history, p, p.matrix, partial(pulses.locate, history, p))
    )
    found = [
        find_power(history, p, at, estimates_a=p.estimates_a(at) if len(history.recording) else None) for at in matrix
    ]
    charts = [chart for power in POWERS.values() for chart in per_condition.charts_of(found, power)]
    return replace(per_condition.evaluation_of(found, PROCEDURE.results, as_lists=p.conditions == "all"), charts=charts)


PROCEDURE: Procedure[PowerParameters] = Procedure(
    id="iec62660-1-power",
    title="Power",
    clause="7.5",
    summary="At 20, 50 and 80 % SOC and 25 °C, and at 50 % and −20, 0 and 40 °C: discharge for 10 s at the maker's "
    "maximum current, rest 10 min, and charge for 10 s at the maker's maximum.",
    parameters=PowerParameters,
    results=(*POWERS.values(), *DENSITIES, per_condition.ESTIMATED, per_condition.SOC, per_condition.TEMPERATURE),
    plan=plan,
    evaluate=evaluate,
    example=lambda settings: {**examples.pulse_cell_with_tables(settings), **examples.size(settings)},
    roles={pulses.ROLE: "A 10 s pulse at the maker's maximum current", **current_voltage.PROCEDURE.roles},
    checklist=checklists.COLD,
    carries=(*SIZE_CARRIES, *(Carry(key, current_voltage.PROCEDURE.id, result) for key, result in _ESTIMATES.items())),
)
