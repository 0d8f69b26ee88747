"""6.4: endurance under the application's own power profile."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from procedures.analysis.conditions import interruption_notes, not_given_up, starts_full
from procedures.analysis.judging import condition, fold, within
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import Timeline
from procedures.analysis.tolerances import no_gaps
from procedures.charge_methods import Positive
from procedures.checks import Check
from procedures.evaluation import Chart, Column, Evaluation, Formula, Life, Line, Table
from procedures.iec61982_1.conditions import (
    APPLICATION_CHECKLIST,
    MIN_CELLS,
    MIN_MONOBLOCS,
    charged_before,
    enough_samples,
    temperature_recorded,
)
from procedures.iec61982_1.endurance import COUNT_READING, COUNT_RESULTS, SHARE, Endurance, EnduranceParameters
from procedures.iec61982_1.examples import endurance_example, power_example
from procedures.iec61982_1.microcycles import (
    by_label,
    has_stopped,
    is_pulsed,
    pulsed_runs,
    to_voltage,
    under_load,
    until_bms_signal,
)
from procedures.iec61982_1.plans import DOUBT, Bench, period_for
from procedures.iec61982_1.power_profile import POWER_TOLERANCE_PCT, PowerParameters, profile_checks
from procedures.iec61982_1.transients import sampling_notes
from procedures.parameters import About
from procedures.procedure import Procedure, Result
from procedures.recording import Label, Recording
from procedures.steps import HOUR_S, EndedBy, Interruption, Plan, Profile, Until

INITIAL, CYCLE = "initial-energy", "cycle"
READINGS = (
    "The full discharge and the reference cycles use one power profile, and end at the 3 h final voltage or when "
    "the management system says so.",
    "A reference cycle may miss its energy by 2 %, or overshoot it by one micro-cycle.",
    COUNT_READING,
)


class ApplicationEnduranceParameters(EnduranceParameters, PowerParameters):
    test_power_w: Annotated[Positive, About("Test power", "W", help="100 % of the profile.")]


def plan(p: ApplicationEnduranceParameters) -> Plan[None]:
    bench = Bench(p)
    full = Profile(
        text=f"Repeat the power profile at {p.power_w:g} W down to {p.end_voltage_v:g} V per cell.",
        label=Label(INITIAL),
        pulses=p.pulses(),
        until=Until(voltage_below_v=p.terminal_end_voltage_v, bms_stop=True),
        duration_s=p.time_limit_s(p.mean_power_w),
        timeout_is_fault=True,
        interruption=Interruption.VOID,
    )

    def life() -> Plan[None]:
        first = yield from bench.cycle(full)
        if first.duration_s < p.micro_cycle_s:  # the power is too much for this battery
            return
        target_wh = SHARE * first.net_discharge_wh
        number = failures = 0
        while failures < 2 and (number < p.max_cycles or failures):
            number += 1
            outcome = yield from bench.cycle(
                replace(
                    full,
                    text=f"Cycle {number}: take out {target_wh:.4g} Wh by the power profile at {p.power_w:g} W.",
                    label=Label(CYCLE, {"cycle": number}),
                    until=replace(full.until, discharged_wh=target_wh),
                    sample_period_s=period_for(full.pulses, p.cycling_sample_period_s),
                    interruption=Interruption.RESUMES,
                )
            )
            failed = outcome.ended_by is not EndedBy.ENERGY and outcome.net_discharge_wh < target_wh * (1 - DOUBT)
            failures = failures + 1 if failed else 0

    yield from bench.run(life)


@dataclass(frozen=True)
class _Discharge:
    stretch: Stretch
    emptied: bool  # the final voltage or the management system's signal ended it
    finished: bool


def evaluate(recording: Recording, p: ApplicationEnduranceParameters) -> Evaluation:
    timeline = Timeline(recording, p.rated_capacity_ah)
    checks = [enough_samples(p), *not_given_up("6.4", timeline, INITIAL)]
    notes = [*p.table1_notes(), *interruption_notes(timeline)]
    firsts, runs = _runs(timeline, p)
    initial = _discharge(firsts[0], p) if firsts else None
    groups = [_conditions(initial.stretch, p)] if initial else []
    if initial is None or not initial.finished:
        checks += [*fold(groups), *Endurance([], p.declared_cycles).requirements("6.4")]
        return Evaluation(checks=checks, complete=False, notes=[*notes, "The first full discharge is not finished."])

    initial_wh = initial.stretch.net_discharge_wh
    target_wh = SHARE * initial_wh
    groups[0].append(_was_full(initial, p))
    # A contactor leaves no trace but the missing current. In a file, that counts only if it ended the first too.
    bms_may_cut = timeline.driven or not initial.emptied
    cycles: list[Stretch] = []
    lows: list[bool] = []
    for run in runs:
        found = _discharge(run, p)
        groups.append(_conditions(found.stretch, p))
        if not found.finished:
            continue
        energy_wh = found.stretch.net_discharge_wh
        short = not within(energy_wh, target_wh * (1 - (DOUBT if timeline.driven else POWER_TOLERANCE_PCT / 100)))
        lows.append(not within(energy_wh, target_wh) if found.emptied else short and bms_may_cut)
        cycles.append(found.stretch)
        groups[-1].append(_took_its_share(found.stretch, target_wh, lows[-1], p))
        if lows[-2:] == [True, True]:
            break

    endurance = Endurance(lows, p.declared_cycles)
    names = ["the full discharge", *(f"cycle {number}" for number in range(1, len(groups)))]
    evaluation = Evaluation(
        checks=[*checks, *fold(groups, "discharge", names), *endurance.requirements("6.4")],
        complete=endurance.decided,
        results={**endurance.results, "initial_energy_wh": initial_wh},
        formulas=[Formula("6.4", "W(cycle) = 0.8 W0", f"W(cycle) = 0.8 × {initial_wh:.5g} Wh = {target_wh:.5g} Wh")],
        spans=[
            initial.stretch.span("Full discharge", ["initial_energy_wh"]),
            *(cycle.span(f"Low cycle {n}") for n, cycle in enumerate(cycles, 1) if lows[n - 1]),
        ],
        notes=[*notes, *endurance.notes, *sampling_notes([initial.stretch, *cycles[:1]])],
        readings=READINGS,
    )
    return _with_progress(evaluation, cycles, endurance, initial_wh, p)


def _runs(timeline: Timeline, p: ApplicationEnduranceParameters) -> tuple[list[Stretch], list[Stretch]]:
    """The full discharge, and the reference cycles."""
    if by_label(timeline, INITIAL, CYCLE):
        return timeline.steps(INITIAL), timeline.steps(CYCLE)
    runs = [run for run in pulsed_runs(timeline, p.longest_step_s) if is_pulsed(run)]
    return runs[:1], runs[1:]


def _discharge(run: Stretch, p: ApplicationEnduranceParameters) -> _Discharge:
    found = to_voltage(run, p.terminal_end_voltage_v)
    signalled = until_bms_signal(found.stretch)
    emptied = found.finished or signalled is not None
    return _Discharge(signalled or found.stretch, emptied, emptied or has_stopped(run, p.micro_cycle_s))


def _conditions(run: Stretch, p: ApplicationEnduranceParameters) -> list[Check]:
    return [
        charged_before("6.4", run, p.ratings()),
        starts_full("6.4", run),
        temperature_recorded(run),
        *profile_checks(under_load(run), p),
        *([] if run.interrupted else [no_gaps("6.4", run)]),
    ]


def _was_full(initial: _Discharge, p: ApplicationEnduranceParameters) -> Check:
    run, text = initial.stretch, "The first discharge empties the battery"
    if run.duration_s < p.micro_cycle_s or run.net_discharge_wh <= 0:
        return condition("5.3", text, False, measured="it ended within its first micro-cycle", at_s=run.end_s)
    if initial.emptied or run.timeline.driven:
        return condition("5.3", text, True, measured="the final voltage or the management system ended it")
    return condition("5.3", text, None, measured="it stops above the final voltage, without a signal", at_s=run.end_s)


def _took_its_share(cycle: Stretch, target_wh: float, low: bool, p: ApplicationEnduranceParameters) -> Check:
    micro_cycle_wh = p.mean_power_w * p.micro_cycle_s / HOUR_S
    slack_wh = target_wh * POWER_TOLERANCE_PCT / 100
    least_wh, most_wh = target_wh - slack_wh, target_wh + max(slack_wh, micro_cycle_wh)
    return condition(
        "6.4",
        "A reference cycle takes out 80 % of the first energy, if the battery can give it",
        low or within(cycle.net_discharge_wh, least_wh, most_wh),
        limit=f"{least_wh:.5g} to {most_wh:.5g} Wh",
        measured=f"{cycle.net_discharge_wh:.5g} Wh",
        at_s=cycle.end_s,
    )


def _with_progress(
    evaluation: Evaluation, cycles: list[Stretch], endurance: Endurance, initial_wh: float, p: EnduranceParameters
) -> Evaluation:
    """The test has no capacity checks. What shows the ageing is the lowest voltage of each cycle."""
    numbers = [*range(1, len(cycles) + 1)]
    energies_wh = [cycle.net_discharge_wh for cycle in cycles]
    lowest_v = [under_load(cycle).min_voltage_v / p.cells for cycle in cycles]
    columns = (
        Column("cycle", "Cycle"),
        Column("energy_wh", "Energy", "Wh"),
        Column("min_voltage_v", "Lowest voltage per cell", "V"),
        Column("low", "Low"),
    )
    rows = list(zip(numbers, energies_wh, lowest_v, ["low" if low else "" for low in endurance.lows], strict=True))
    energy, voltage = Line("Energy", numbers, energies_wh), Line("Lowest voltage", numbers, lowest_v)
    return replace(
        evaluation,
        tables=[Table("cycles", "Reference cycles", columns, rows)],
        charts=[
            Chart("cycle_energies", "Energy by cycle", "Cycle", "Energy / Wh", [energy], SHARE * initial_wh),
            Chart("cycle_voltages", "Lowest voltage", "Cycle", "Voltage per cell / V", [voltage], p.end_voltage_v),
        ],
        life=Life(
            age_unit="cycles",
            age=len(cycles),
            target_age=p.declared_cycles,
            next_check_age=None if endurance.ended else len(cycles) + 1,
            check_ages=numbers,
            check_values=lowest_v,
            value_title="Lowest voltage per cell / V",
            end_of_life_value=p.end_voltage_v,
        ),
    )


def _example(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    return power_example(settings, per_hour=2.5) | endurance_example(settings, sample_period_s=4)


PROCEDURE = Procedure(
    id="iec61982-1-application-endurance",
    title="Application endurance",
    clause="6.4",
    summary="Measure the energy of one full discharge by the power profile. Then repeat cycles that take out 80 % of "
    "it, until two in a row cannot.",
    parameters=ApplicationEnduranceParameters,
    results=(*COUNT_RESULTS, Result("initial_energy_wh", "Energy of the full discharge", "Wh", "energy")),
    plan=plan,
    evaluate=evaluate,
    example=_example,
    roles={INITIAL: "The first, full discharge", CYCLE: "The discharge of a reference cycle"},
    checklist=APPLICATION_CHECKLIST,
    destructive=True,
    min_cells=MIN_CELLS,
    min_monoblocs=MIN_MONOBLOCS,
)
