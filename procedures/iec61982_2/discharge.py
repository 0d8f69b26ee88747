"""A discharge by micro-cycles: its step, how it is found in a recording, and the conditions on it."""

from copy import copy
from dataclasses import replace

import numpy as np

from procedures.analysis.bursts import AT_LIMIT
from procedures.analysis.conditions import began_full, rest_window, starts_full
from procedures.analysis.following import profile_followed
from procedures.analysis.temperatures import readings_within
from procedures.analysis.tolerances import unbroken_record
from procedures.checks import Check
from procedures.history import CHARGE, DISCHARGE, REST, History, Stretch
from procedures.history.discharges import PLAINLY_DIFFERENT, has_emptied
from procedures.history.profiles import load_runs
from procedures.history.readings import Ints
from procedures.history.sampling import JITTER, blur_s
from procedures.history.temperatures import just_before
from procedures.iec61982_1.conditions import REST_S, TYPE_TEST_TOLERANCE_K, charged_before
from procedures.iec61982_1.transients import sampling_notes, settles_in_time
from procedures.iec61982_2.parameters import HIGH_S, LOW_S, MICRO_CYCLE_S, REGEN_S, DynamicParameters
from procedures.judging import METER_CLASS, condition, fold, within
from procedures.recording import Label
from procedures.steps import HOUR_S, Interruption, Profile, Until

FULL = "dynamic-capacity"
CURRENT_TOLERANCE_PCT = 1.0
TOLERANCE_READING = "Pulse currents are held within ± 1 %, and step times within 1 s."
_NO_REGEN = {"without_regen": True}


def full_discharge(p: DynamicParameters) -> Profile:
    regen = f", charge at {p.regen_a:g} A for 5 s" if p.regen_a else ""
    return Profile(
        text=f"Each minute discharge at {p.high_current_a:g} A for 10 s and {p.low_current_a:g} A for 20 s{regen}, "
        f"down to {p.final_voltage_v:g} V per cell.",
        label=Label(FULL),
        pulses=p.pulses(),
        until=Until(voltage_below_v=p.terminal_end_voltage_v),
        duration_s=3 * p.rated_capacity_ah / p.mean_current_a * HOUR_S,
        timeout_is_fault=True,
        interruption=Interruption.VOID,
    )


def micro_cycle_runs(history: History, p: DynamicParameters) -> list[Stretch]:
    """Runs with pulses at about Idh. Any other load is preparation."""

    def has_high_pulses(run: Stretch) -> bool:
        segments = run.segments
        high = abs(segments.mean_current_a + p.high_current_a) <= PLAINLY_DIFFERENT * p.high_current_a
        is_test_pulse = (segments.direction == DISCHARGE).sum() == 1 and not run.is_open
        return not is_test_pulse and bool(segments.duration_s[high].sum() > 0.05 * run.duration_s)

    return [run for run in load_runs(history) if has_high_pulses(run)]


def has_this_micro_cycle(run: Stretch, p: DynamicParameters) -> bool:
    """A file may hold a run with the regenerative pulse and one without."""
    return bool(run.segments.ah[run.segments.direction == CHARGE].sum() > 0.001 * run.discharge_ah) == bool(p.regen_a)


def conditioned(p: DynamicParameters) -> Check:
    text, limit = "The rated capacity was reached beforehand", f"≥ {p.rated_capacity_ah:.5g} Ah"
    if p.actual_capacity_ah is None:
        return condition("3.3", text, None, limit=limit, measured="the result of the conditioning was not stated")
    met = within(p.actual_capacity_ah, p.rated_capacity_ah)
    return condition("3.3", text, met, limit=limit, measured=f"{p.actual_capacity_ah:.5g} Ah")


def discharge_conditions(
    run: Stretch, p: DynamicParameters, *, rest_clause: str = "3.5", ageing: bool = False
) -> list[Check]:
    pulses = p.pulses()
    return [
        charged_before("3.5", run, p.ratings()),
        (began_full if ageing else starts_full)("3.5", run),
        rest_window(rest_clause, run, *REST_S),
        *_micro_cycle_followed(run, p),
        settles_in_time("3.2.1", run, pulses, CURRENT_TOLERANCE_PCT),
        *_regeneration_recorded(run, p),
        *_cap_kept(run, p),
        *([] if run.interrupted and ageing else unbroken_record(p.cycle_clause, run)),
    ]


def rested_at_test_temperature(run: Stretch, p: DynamicParameters) -> Check:
    readings_c = just_before(run, "ambient") or just_before(run)
    range_c = p.around_test_temperature(TYPE_TEST_TOLERANCE_K)
    return readings_within("3.5", "Temperature at the end of the rest", readings_c, range_c, run.start_s)


def delivered_ah(run: Stretch, p: DynamicParameters) -> tuple[float, float]:
    """The charge taken out, and the charge put back.

    A slow logger can miss the same part of a step in every micro-cycle: a 5 s pulse shows as 4 s or 6 s at one sample
    in 2 s. Where that explains a step's logged time, the measured current counts for the step's set time instead.
    """
    segments, interval_s = run.segments, blur_s(run) / JITTER
    loaded = segments.direction == DISCHARGE
    starts = np.flatnonzero(loaded & ~np.append(False, loaded[:-1]))
    ah, whole = segments.ah.copy(), len(starts) - 1  # the last micro-cycle may end anywhere
    if JITTER < interval_s <= LOW_S and whole > 0:
        high = -segments.mean_current_a > (p.high_current_a + p.low_current_a) / 2
        steps = [(loaded & high, HIGH_S), (loaded & ~high, LOW_S)]
        if p.regen_a and not len(_rests_at_cap(run, p)):
            steps.append((segments.direction == CHARGE, REGEN_S))
        for step, set_s in steps:
            rows = np.flatnonzero(step[: starts[-1]])
            logged_s = segments.duration_s[rows].sum() / whole
            if logged_s and abs(logged_s - set_s) * JITTER < interval_s:
                ah[rows] *= set_s / logged_s
    return float(np.maximum(-ah, 0).sum()), float(np.maximum(ah, 0).sum())


def capacity_ah(run: Stretch, p: DynamicParameters) -> float:
    out_ah, back_ah = delivered_ah(run, p)
    return out_ah - back_ah


def slow_log_notes(run: Stretch, p: DynamicParameters) -> list[str]:
    logged_ah, notes = run.net_discharge_ah, sampling_notes([run])
    if abs(capacity_ah(run, p) - logged_ah) > 0.001 * abs(logged_ah):
        notes.append(
            "The log is out of step with the pulses, so each measured current counts for its step's set time. "
            f"The samples alone give {logged_ah:.5g} Ah."
        )
    return notes


def _rests_at_cap(run: Stretch, p: DynamicParameters) -> Ints:
    segments, cap_v = run.segments, p.pulses()[2].setpoint.voltage_ceiling_v or np.inf
    return np.flatnonzero((segments.direction == REST) & (segments.max_voltage_v >= (1 - AT_LIMIT) * cap_v))


def _micro_cycle_followed(run: Stretch, p: DynamicParameters) -> list[Check]:
    """A battery that rests at its cap takes no charge at all. Until it is below, only the discharges can be judged."""
    pulses, segments = p.pulses(), run.segments
    at_cap = _rests_at_cap(run, p)
    if not len(at_cap):
        return list(profile_followed(p.cycle_clause, run, pulses, CURRENT_TOLERANCE_PCT))

    loaded = segments.direction == DISCHARGE
    starts = 1 + np.flatnonzero(loaded[1:] & ~loaded[:-1])
    later = starts[starts > at_cap[-1]][1:]  # the first may be the rest of an interrupted micro-cycle
    split = int(later[0]) if len(later) else len(segments)
    blind = copy(run.phases)
    blind.segments = replace(blind.segments, direction=np.minimum(blind.segments.direction, REST))
    head = replace(run.part(run.first, run.first + split), phases=blind)
    groups = [profile_followed(p.cycle_clause, head, p.model_copy(update=_NO_REGEN).pulses(), CURRENT_TOLERANCE_PCT)]
    if len(later):
        tail = run.from_place(run.first + split)
        groups.append(profile_followed(p.cycle_clause, tail, pulses, CURRENT_TOLERANCE_PCT))
    return fold(groups, "part", ["at the cap", "below the cap"])


def _regeneration_recorded(run: Stretch, p: DynamicParameters) -> list[Check]:
    """Only a finished run can tell: a full battery may refuse the pulse. A log that misses it overstates Cdar."""
    if not p.regen_a or not has_emptied(run, p.terminal_end_voltage_v):
        return []
    met = (run.segments.direction == CHARGE).any() or run.duration_s < 2 * MICRO_CYCLE_S
    measured = f"{run.charge_ah:.4g} Ah"
    return [condition("4.2.3", "The regenerative pulse is in the log", met, measured=measured, at_s=run.start_s)]


def _cap_kept(run: Stretch, p: DynamicParameters) -> list[Check]:
    pulses = run.segments[run.segments.direction == CHARGE]
    if not (p.regen_a and p.max_voltage_v and len(pulses)):
        return []
    worst = int(pulses.max_voltage_v.argmax())
    highest_v = float(pulses.max_voltage_v[worst]) / p.cells
    check = condition(
        "4.2.3",
        "Voltage in the regenerative pulse",
        within(highest_v, high=p.max_voltage_v * (1 + METER_CLASS)),
        limit=f"≤ {p.max_voltage_v:g} V per cell + 0.5 %",
        measured=f"{highest_v:.3f} V per cell",
        at_s=pulses.end_s[worst],
    )
    return [check]
