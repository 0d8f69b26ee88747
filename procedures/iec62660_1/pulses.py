"""The 10 s pulses of 7.5, 7.9.4 and Annex C: driving them, finding them in a recording, and their conditions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from procedures.analysis.discharges import NEAR_FINAL, PLAINLY_DIFFERENT, runs_at
from procedures.analysis.judging import condition, fold
from procedures.analysis.segments import CHARGE, DISCHARGE
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import LONGEST_PULSE_S, Timeline
from procedures.analysis.tolerances import current_within
from procedures.checks import Check
from procedures.iec62660_1 import rules
from procedures.iec62660_1.conditions import Condition, current_at, well_inside
from procedures.iec62660_1.findings import Finding, about_at, last_attempt, prefer
from procedures.iec62660_1.parameters import CellParameters
from procedures.iec62660_1.preparation import is_settled, set_soc
from procedures.plans.basic import Tags, rest, settle, stabilise
from procedures.plans.repeating import ATTEMPTS, GaveUp
from procedures.recording import Label
from procedures.steps import HOUR_S, MINUTE_S, Hold, Interruption, Mode, Outcome, Plan, Setpoint

T = TypeVar("T")
ROLE = "pulse"  # at the maker's maximum current
SERIES_ROLE = "series-pulse"  # at one of the currents of Annex C
PULSE_S = 10.0
REST_S = 10 * MINUTE_S
NAMES = {DISCHARGE: "discharge", CHARGE: "charge"}
RATES = {"bev": (1 / 3, 1, 2, 5), "hev": (1 / 3, 1, 5, 10)}  # Table C.1, in multiples of It
TIME_READING = "A pulse lasts 10 s ± 0.2 s, since few cyclers stamp their samples to the 10 ms that 0.1 % comes to."
_SLACK_S = 0.2
_OTHER_SOC_POINTS = 10.0


class Interrupted(Exception):
    """A pulse is void, and with it the state of charge that the next ones would start from."""


def rated_current_a(p: CellParameters, at: Condition, direction: int) -> float | None:
    key = f"max_{NAMES[direction]}_current_a"
    return None if getattr(p, key) is None else current_at(getattr(p, key), at, key)


def limit_v(p: CellParameters, direction: int) -> float:
    return p.ceiling_v if direction == CHARGE else p.floor_v


def pulse_test(p: CellParameters, at: Condition, pulses: Callable[[], Plan[T]]) -> Plan[T]:
    """Bring the cell to the condition and give the pulses; after an interruption, all of it again."""
    assert at.soc_pct is not None
    for _ in range(ATTEMPTS):
        yield from set_soc(p, at.soc_pct)
        yield from stabilise(at.temperature_c)
        try:
            return (yield from pulses())
        except Interrupted:
            continue
    raise GaveUp


def pulse_and_rest(
    p: CellParameters, at: Condition, direction: int, current_a: float, role: str, tags: Tags | None = None
) -> Plan[Outcome]:
    """The rig holds a voltage limit rather than pass it."""
    outcome = yield Hold(
        text=f"{NAMES[direction].capitalize()} at {current_a:.4g} A for 10 s ({at}).",
        label=Label(role, {**at.tags, **(tags or {})}),
        setpoint=held_within_limits(p, direction * current_a),
        duration_s=PULSE_S,
        interruption=Interruption.VOID,
    )
    if outcome.void:
        raise Interrupted
    rested = yield from rest(REST_S + 1, sample_period_s=10.0)
    if not is_settled(rested, at.temperature_c):
        yield from settle(well_inside(at.temperature_c), min_s=0, max_s=12 * HOUR_S, sample_period_s=10.0)
    return outcome


def held_within_limits(p: CellParameters, current_a: float) -> Setpoint:
    if current_a > 0:
        return Setpoint(Mode.CURRENT, current_a, voltage_ceiling_v=p.ceiling_v)
    return Setpoint(Mode.CURRENT, current_a, voltage_floor_v=p.floor_v)


def near_limit(p: CellParameters, found: Outcome | Stretch, direction: int, share: float = NEAR_FINAL) -> bool:
    if direction == CHARGE:
        return found.max_voltage_v > p.ceiling_v * (1 - share)
    return found.min_voltage_v < p.floor_v * (1 + share)


def met_limit(p: CellParameters, pulse: Outcome | Stretch, current_a: float) -> bool:
    """It passed a voltage limit, or it ended at one too soon or with too little of this signed current."""
    direction = CHARGE if current_a > 0 else DISCHARGE
    gave_way = pulse.duration_s < PULSE_S - _SLACK_S or pulse.end_current_a / current_a < 0.99
    return near_limit(p, pulse, direction, -1e-9) or (gave_way and near_limit(p, pulse, direction))


@dataclass(frozen=True)
class FoundPulse:
    whole: Stretch
    stretch: Stretch  # its first 10 s
    direction: int
    limited: bool  # it passed a voltage limit, or was stopped or held at one

    @classmethod
    def of(cls, p: CellParameters, at: Condition, whole: Stretch) -> "FoundPulse":
        direction = CHARGE if whole.mean_current_a > 0 else DISCHARGE
        long = whole.duration_s > PULSE_S + _SLACK_S
        stretch = whole.until(whole.start_s + PULSE_S) if long else whole
        peak_a = max(-stretch.segments.min_current_a.min(), stretch.segments.max_current_a.max())
        # Held at the limit from its first sample, a pulse never shows the current that it was set to.
        rates = () if whole.role == ROLE else (*RATES["bev"], *RATES["hev"])
        usual_a = [rated_current_a(p, at, direction) or 0.0, *(rate * p.it_a for rate in rates)]
        set_a = min((current_a for current_a in usual_a if current_a >= 0.99 * peak_a), default=peak_a)
        return cls(whole, stretch, direction, met_limit(p, stretch, direction * max(set_a, 1e-9)))

    @property
    def full_length(self) -> bool:
        return abs(self.whole.duration_s - PULSE_S) <= _SLACK_S or self.began_unseen

    @property
    def began_unseen(self) -> bool:
        """The file opens with it, says nothing of when it began, and lacks at most the time to its first sample."""
        whole, recording = self.whole, self.whole.timeline.recording
        opens_file = whole.first == 0 and whole.start_s == float(recording.rows(0, 1).time_s[0])
        return opens_file and PULSE_S - 1 - _SLACK_S <= whole.duration_s < PULSE_S - _SLACK_S

    def meant_for(self, current_a: float) -> bool:
        """A pulse that met the voltage limit may never have reached its current."""
        below = abs(self.stretch.mean_current_a) <= current_a * (1 + PLAINLY_DIFFERENT)
        return runs_at(self.stretch, current_a) or (self.limited and below)


def find_pulses(
    timeline: Timeline,
    p: CellParameters,
    finding: Finding,
    clause: str,
    tags: Tags | None = None,
    during: Stretch | None = None,
) -> list[FoundPulse]:
    """The pulses at the finding's condition. It gets the checks on how the cell was brought there."""
    at, roles = finding.at, (ROLE, SERIES_ROLE)
    assert at.soc_pct is not None
    if timeline.driven:
        steps, finding.checks = last_attempt(timeline, clause, roles, at, tags)
    elif timeline.has_role(*roles):
        steps = timeline.steps(*roles)
    else:
        steps = [step for side in NAMES for step in timeline.phases(side, max_s=LONGEST_PULSE_S) if not step.role]
    steps = [step for step in steps if during is None or during.holds(step)]
    found = [FoundPulse.of(p, at, step) for step in sorted(steps, key=lambda step: step.first)]
    found = [pulse for pulse in found if not _running(pulse) and pulse.whole.duration_s > 0]
    if found and not timeline.driven:
        found = _at_condition(p, found, at.temperature_c, at.soc_pct)
    if found:
        finding.checks += rules.soc_was_set(p, found[0].whole, at.soc_pct)
        finding.readings += [rules.SOC_READING, TIME_READING]
    return found


def pulse_checks(
    clause: str, at: Condition, pulses: Sequence[tuple[FoundPulse, float]], *, rest_is_set: bool = True
) -> list[Check]:
    """For each pulse that a result rests on, with the current that it should have."""
    groups = []
    for pulse, current_a in pulses:
        step, of = pulse.whole, f"a {NAMES[pulse.direction]} pulse"
        checks = rules.at_temperature(pulse.stretch, at.temperature_c, of)
        if rest_is_set and _follows_a_pulse(step):
            checks.append(rules.rested(clause, "Rest between pulses", step, REST_S))
        if not pulse.limited:
            measured, target_a = f"{step.duration_s:.2f} s", pulse.direction * current_a
            long_enough = None if pulse.began_unseen else pulse.full_length
            measured += " since the recording began" if pulse.began_unseen else ""
            checks += [
                current_within("4.3", pulse.stretch, target_a, rules.CURRENT_PCT, text=f"Current of {of}"),
                condition(clause, f"Length of {of}", long_enough, limit="10 s", measured=measured, at_s=step.start_s),
            ]
        groups.append(checks)
    return fold(groups, "pulse")


def sampled_each_second(clause: str, pulses: Sequence[FoundPulse]) -> Check:
    longest_s, at_s = max(
        (float(np.diff(pulse.stretch.samples().time_s, prepend=pulse.whole.start_s).max()), pulse.whole.start_s)
        for pulse in pulses
    )
    met, measured = longest_s <= 1 + _SLACK_S, f"at most {longest_s:.3g} s apart"
    return condition(clause, "Samples in a pulse", met, limit="every 1 s", measured=measured, at_s=at_s)


def _running(pulse: FoundPulse) -> bool:
    """The recording ends in it, so it may be the start of anything."""
    stopped_at_limit = pulse.limited and not pulse.whole.timeline.driven
    return pulse.whole.is_open and not pulse.full_length and not stopped_at_limit


def _follows_a_pulse(step: Stretch) -> bool:
    timeline = step.timeline
    rest = timeline.rest_before(step)
    first = rest.first if rest else step.first
    return first > 0 and float(timeline.segments[first - 1 : first].duration_s[0]) <= LONGEST_PULSE_S


def _at_condition(
    p: CellParameters, pulses: Sequence[FoundPulse], temperature_c: float, soc_pct: float
) -> list[FoundPulse]:
    """A file may hold pulses at several conditions: of those near this one, the last unbroken series."""
    series = [[pulses[0]]]
    for pulse in pulses[1:]:
        before = series[-1][-1].whole
        between = before.timeline.between(before, pulse.whole)
        if (between and between.active_s > LONGEST_PULSE_S) or about_at(before, temperature_c) != about_at(
            pulse.whole, temperature_c
        ):
            series.append([])
        series[-1].append(pulse)

    def near_soc(found: list[FoundPulse]) -> bool:
        found_pct = rules.soc_at(p, found[0].whole)
        return found_pct is None or abs(found_pct - soc_pct) < _OTHER_SOC_POINTS

    # Emptying a cell that is all but empty looks like a pulse, but a whole charge follows it.
    real = [found for found in series if not _only_empties(found)]
    best = prefer(real, near_soc, lambda found: about_at(found[0].whole, temperature_c), lambda found: len(found) > 1)
    return best[-1] if best else []


def _only_empties(series: Sequence[FoundPulse]) -> bool:
    first = series[0]
    timeline = first.whole.timeline
    uncharged = timeline.charge_before(first.whole) is None and timeline.charge_after(first.whole) is not None
    return len(series) == 1 and first.direction == DISCHARGE and first.limited and uncharged
