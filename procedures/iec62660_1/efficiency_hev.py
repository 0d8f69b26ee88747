"""7.9.4: energy efficiency over a pair of pulses, for HEV cells."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from procedures.analysis.evaluating import from_history
from procedures.errors import InputError
from procedures.evaluation import Evaluation, Formula
from procedures.history import CHARGE, DISCHARGE, History
from procedures.history.discharges import runs_at
from procedures.iec62660_1 import checklists, examples, per_condition, pulses
from procedures.iec62660_1.conditions import HALF_SOC_PCT, ROOM_C, Condition
from procedures.iec62660_1.parameters import CellParameters, Choices, Soc, pulse_choices
from procedures.iec62660_1.per_condition import ConditionResult, three
from procedures.iec62660_1.preparation import whole_test
from procedures.iec62660_1.pulses import NAMES, RATES, SERIES_ROLE, FoundPulse
from procedures.judging import condition
from procedures.parameters import About
from procedures.procedure import Procedure, Result
from procedures.ratings import Celsius
from procedures.steps import HOUR_S, Outcome, Plan

READING = "After a voltage limit, both pulses are given again at the next lower current of Annex C."
_CURRENT = Result("pulse_current_a", "Current of the pulses", "A")


class PulseEfficiencyParameters(CellParameters):
    soc_pct: Annotated[Soc, About("State of charge", "%")] = HALF_SOC_PCT
    test_temperature_c: Annotated[Celsius, About("Test temperature", "°C")] = ROOM_C

    @property
    def at(self) -> Condition:
        return Condition(self.test_temperature_c, self.soc_pct)

    def currents_a(self) -> list[float]:
        """From 10 It downwards, without those above the maker's maximum."""
        limit_a = min(pulses.rated_current_a(self, self.at, direction) or float("inf") for direction in NAMES)
        currents_a = [rate * self.it_a for rate in reversed(RATES["hev"]) if rate * self.it_a <= limit_a * 1.001]
        if not currents_a:
            raise InputError(f"The maker allows {limit_a:g} A at {self.at}, less than the lowest pulse of It / 3.")
        return currents_a

    def choices(self) -> Choices:
        return {**pulse_choices(self.soc_pct), "application": (("hev",), ())}


@whole_test
def plan(p: PulseEfficiencyParameters) -> Plan[None]:
    currents_a = p.currents_a()

    def give() -> Plan[Outcome]:
        for current_a in currents_a:
            limited = False
            for direction in NAMES:
                outcome = yield from pulses.pulse_and_rest(p, p.at, direction, current_a, SERIES_ROLE)
                limited |= pulses.near_limit(p, outcome, direction)
            if not limited:
                break
        return outcome

    yield from pulses.pulse_test(p, p.at, give)


@from_history
def evaluate(history: History, p: PulseEfficiencyParameters) -> Evaluation:
    entry = ConditionResult(p.at)
    found = pulses.find_pulses(
        history, p, entry, "7.9.4", suits=lambda series: bool(_pair_at(series, p.currents_a()[0]))
    )
    pairs = {current_a: pair for current_a in p.currents_a() if (pair := _pair_at(found, current_a))}
    limited = [pulse for pulse in found if pulse.limited]
    text, limit = "The pulses stay within the voltage limits", f"{p.min_voltage_v:g} to {p.max_voltage_v:g} V"
    if pairs:
        current_a = max(pairs)
        entry.checks.append(condition("7.9.4", text, True, limit=limit, measured=f"at {current_a:.4g} A"))
        _measure(p, entry, pairs[current_a], current_a, bool(limited))
    elif limited and not (history.driven and len(found) < 2 * len(p.currents_a())):
        measured, at_s = "a pulse met a limit, and no pair at a lower current follows", limited[-1].stretch.end_s
        entry.checks.append(condition("7.9.4", text, False, limit=limit, measured=measured, at_s=at_s))
    else:
        entry.notes.append(f"There is no pair of pulses at {p.currents_a()[0]:.4g} A, or at a lower step.")
    return per_condition.evaluation_of([entry], PROCEDURE.results)


def _pair_at(found: Sequence[FoundPulse], current_a: float) -> list[FoundPulse] | None:
    usable = [pulse for pulse in found if not pulse.limited and runs_at(pulse.stretch, current_a)]
    pair = [next((pulse for pulse in usable if pulse.direction == direction), None) for direction in NAMES]
    return [pulse for pulse in pair if pulse] if all(pair) else None


def _measure(
    p: PulseEfficiencyParameters, entry: ConditionResult, pair: Sequence[FoundPulse], current_a: float, met_limit: bool
) -> None:
    entry.checks += pulses.pulse_checks("7.9.4", p.at, [(pulse, current_a) for pulse in pair], rest_is_set=False)
    entry.checks.append(pulses.sampled_each_second("7.9.4", pair))
    if current_a < RATES["hev"][-1] * p.it_a:
        why = "a voltage limit" if met_limit else "the maker's maximum" if current_a == p.currents_a()[0] else ""
        measured = f"{current_a:.4g} A, " + (f"because of {why}" if why else "and no higher pulse is recorded")
        entry.checks.append(
            condition("7.9.4", "A current below 10 It was needed", bool(why) or None, measured=measured)
        )
        entry.readings.append(READING)
    energies_wh = {}
    for pulse in pair:
        name, step = NAMES[pulse.direction], pulse.stretch
        samples, symbol = step.samples(), f"W{name[0]}"
        start_s = step.end_s - pulses.PULSE_S if pulse.began_unseen else step.start_s
        at_s = start_s + np.arange(1, pulses.PULSE_S + 1)
        total_w = abs(float(np.interp(at_s, samples.time_s, samples.current_a * samples.voltage_v).sum()))
        key = f"{name}_energy_wh"
        energies_wh[pulse.direction] = entry.rounded(
            key, total_w / HOUR_S, "7.9.4", f"{symbol} = Σ I × U / 3600", f"{total_w:.6g} W / 3600", "Wh"
        )
        entry.spans.append(step.span(f"{name.capitalize()} pulse", [key]))
    out_wh, in_wh = energies_wh[DISCHARGE], energies_wh[CHARGE]
    entry.results |= {"energy_efficiency_pct": out_wh / in_wh * 100, _CURRENT.key: current_a}
    entry.exact["energy_efficiency_pct"] = entry.exact["discharge_energy_wh"] / entry.exact["charge_energy_wh"] * 100
    worked = f"η = {three(out_wh)} Wh / {three(in_wh)} Wh × 100 = {out_wh / in_wh * 100:.2f} %"
    entry.formulas.append(Formula("7.9.4", "η = Wd / Wc × 100", worked))
    entry.complete = True


PROCEDURE: Procedure[PulseEfficiencyParameters] = Procedure(
    id="iec62660-1-efficiency-hev",
    title="Energy efficiency of pulses (HEV)",
    clause="7.9.4",
    summary="A 10 s discharge and a 10 s charge at 10 It, or at the next lower current if a voltage limit is met.",
    parameters=PulseEfficiencyParameters,
    results=(
        Result(
            "energy_efficiency_pct",
            "Energy efficiency",
            "%",
            "energy efficiency",
            rounded_factors=("discharge_energy_wh", "charge_energy_wh"),
        ),
        Result("discharge_energy_wh", "Discharge energy", "Wh", "energy", 3),
        Result("charge_energy_wh", "Charge energy", "Wh", "energy", 3, of_charge=True),
        _CURRENT,
        per_condition.SOC,
        per_condition.TEMPERATURE,
    ),
    plan=plan,
    evaluate=evaluate,
    example=lambda settings: examples.cell(settings, "hev"),
    roles={SERIES_ROLE: "A 10 s pulse"},
    checklist=checklists.SET_UP,
)
