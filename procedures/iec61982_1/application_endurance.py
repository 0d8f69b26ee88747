"""6.4: endurance under the application's own power profile."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from procedures.analysis.conditions import began_full, not_given_up, starts_full
from procedures.analysis.evaluating import from_history, uncounted
from procedures.analysis.tolerances import unbroken_record
from procedures.charge_methods import Positive
from procedures.checks import Check, Status
from procedures.evaluation import Chart, Column, Evaluation, Formula, Life, Line, Table
from procedures.history import History, Stretch
from procedures.history.discharges import Discharge, has_emptied
from procedures.history.history import rejoined
from procedures.history.profiles import is_pulsed, with_pauses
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
from procedures.iec61982_1.microcycles import has_stopped, under_load, until_bms_signal
from procedures.iec61982_1.plans import DOUBT, Bench, period_for
from procedures.iec61982_1.power_profile import (
    POWER_TOLERANCE_PCT,
    PowerParameters,
    power_checks,
    power_discharges,
)
from procedures.iec61982_1.transients import sampling_notes
from procedures.judging import condition, fold, within
from procedures.parameters import About
from procedures.procedure import Procedure, Result
from procedures.recording import Label
from procedures.steps import HOUR_S, EndedBy, Interruption, Plan, Profile, Until

INITIAL, CYCLE = "initial-energy", "cycle"
READINGS = (
    "The full discharge and the reference cycles use one power profile, and end at the 3 h final voltage or when "
    "the management system says so.",
    "A reference cycle may miss its energy by 2 %, or overshoot it by one micro-cycle.",
    "Unless the energy of the dynamic test of 5.3 is stated, the first full discharge stands in for it.",
    "One cycle in ten may be a full discharge, and a cycle may be paused and go on. Both count as cycles.",
    COUNT_READING,
)


class ApplicationEnduranceParameters(EnduranceParameters, PowerParameters):
    test_power_w: Annotated[Positive, About("Test power", "W", help="100 % of the profile.")]
    initial_energy_wh: Annotated[
        Positive | None,
        About("Energy of the dynamic discharge of 5.3", "Wh", help="Empty: the test's first discharge measures it."),
    ] = None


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
        initial_wh = p.initial_energy_wh
        if initial_wh is None:
            first = yield from bench.cycle(full)
            if first.duration_s < p.micro_cycle_s:  # the power is too much for this battery
                return
            initial_wh = first.net_discharge_wh
        target_wh = SHARE * initial_wh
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


@from_history
def evaluate(history: History, p: ApplicationEnduranceParameters) -> Evaluation:
    checks = [enough_samples(p), *not_given_up("6.4", history, INITIAL)]
    notes = p.table1_notes()
    opening, runs = _runs(history, p)
    initial = _discharge(opening, p) if opening and not p.initial_energy_wh else None
    groups = [[*_conditions(initial.stretch, p), starts_full("6.4", initial.stretch)] if initial else []]
    initial_wh = p.initial_energy_wh or (initial.stretch.net_discharge_wh if initial and initial.finished else None)
    if initial_wh is None:
        checks += [*fold(groups), *Endurance([], p.declared_cycles).requirements("6.4")]
        return Evaluation(checks=checks, complete=False, notes=[*notes, "The first full discharge is not finished."])

    target_wh = SHARE * initial_wh
    groups[0] += [_was_full(initial, p)] if initial else []
    # A contactor leaves no trace but the missing current. In a file, that counts only if it ended the first too.
    bms_may_cut = history.driven or bool(initial and not initial.emptied)
    full_discharges = 0
    cycles: list[Stretch] = []
    lows: list[bool] = []
    for run in runs:
        found = _discharge(run, p)
        groups.append([*_conditions(found.stretch, p), began_full("6.4", found.stretch)])
        if not found.finished:
            continue
        energy_wh = found.stretch.net_discharge_wh
        short = not within(energy_wh, target_wh * (1 - (DOUBT if history.driven else POWER_TOLERANCE_PCT / 100)))
        lows.append(not within(energy_wh, target_wh) if found.emptied else short and bms_may_cut)
        cycles.append(found.stretch)
        share = _took_its_share(found.stretch, target_wh, lows[-1], p)
        is_check = (
            found.emptied and share.status is Status.VIOLATED and full_discharges < len(runs) // 10 + (len(runs) > 4)
        )
        full_discharges += is_check
        groups[-1] += [] if is_check else [share]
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
            *([initial.stretch.span("Full discharge", ["initial_energy_wh"])] if initial else []),
            *(cycle.span(f"Low cycle {n}") for n, cycle in enumerate(cycles, 1) if lows[n - 1]),
        ],
        notes=[
            *notes,
            *endurance.notes,
            *([f"Cycles that were full discharges: {full_discharges}."] if full_discharges else []),
            *sampling_notes([run for run in (opening, *cycles[:1]) if run and is_pulsed(run)]),
            *uncounted(history, [opening, *runs[: len(groups) - 1]]),
        ],
        readings=READINGS,
    )
    return _with_progress(evaluation, cycles, endurance, initial_wh, p)


def _runs(history: History, p: ApplicationEnduranceParameters) -> tuple[Stretch | None, list[Stretch]]:
    """The full discharge, and the reference cycles."""

    def seen() -> list[Stretch]:
        found = power_discharges(history, p)
        pulsed = [run for run in found if is_pulsed(run)]
        of_one_kind = (
            pulsed
            if 2 * len(pulsed) > len(found) or (pulsed and p.power_profile)
            else [run for run in found if run not in pulsed]
        )
        joined = rejoined(of_one_kind, lambda earlier, later: not has_emptied(earlier, p.terminal_end_voltage_v))
        return [run if run.resumes and not is_pulsed(run) else with_pauses(run, p.pulses()) for run in joined]

    runs = history.find([INITIAL, CYCLE], seen)
    # Other full discharges may come first. The test opens with the last one before a cycle.
    while (
        len(runs) > 2
        and not runs[0].role
        and all(has_emptied(run, p.terminal_end_voltage_v) for run in runs[:2])
        and runs[1].net_discharge_wh > 0.9 * runs[0].net_discharge_wh
    ):
        del runs[0]
    if not runs or runs[0].role == CYCLE:
        return None, runs
    if p.initial_energy_wh and runs[0].net_discharge_wh < 0.9 * p.initial_energy_wh:
        return None, runs
    return runs[0], runs[1:]


def _discharge(run: Stretch, p: ApplicationEnduranceParameters) -> _Discharge:
    found = Discharge.to_voltage(run, p.terminal_end_voltage_v)
    signalled = until_bms_signal(found.stretch)
    emptied = found.finished or signalled is not None
    return _Discharge(signalled or found.stretch, emptied, emptied or has_stopped(run, p.micro_cycle_s))


def _conditions(run: Stretch, p: ApplicationEnduranceParameters) -> list[Check]:
    return [
        charged_before("6.4", run, p.ratings()),
        temperature_recorded(run),
        *power_checks(
            under_load(run), p, pulsed=bool(run.role or p.power_profile) or is_pulsed(run) or not _is_steady(run, p)
        ),
        *([] if run.interrupted else unbroken_record("6.4", under_load(run), integral=True)),
    ]


def _is_steady(run: Stretch, p: ApplicationEnduranceParameters) -> bool:
    """Whether it has been going for longer than a profile's longest step, so that it is no profile that just began."""
    return run.active_s > 2 * p.longest_step_s


def _was_full(initial: _Discharge, p: ApplicationEnduranceParameters) -> Check:
    run, text = initial.stretch, "The first discharge empties the battery"
    if run.duration_s < p.micro_cycle_s or run.net_discharge_wh <= 0:
        return condition("5.3", text, False, measured="it ended within its first micro-cycle", at_s=run.end_s)
    if initial.emptied or run.phases.driven:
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
