"""The 10 s pulses of 7.5, 7.9.4 and Annex C: driving them, entry them in a recording, and their conditions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from procedures.analysis.evaluating import ambiguous
from procedures.analysis.tolerances import voltage_follows
from procedures.checks import Check
from procedures.history import CHARGE, DISCHARGE, History, Stretch
from procedures.history.discharges import LITHIUM_NEAR_FINAL, PLAINLY_DIFFERENT, has_emptied, runs_at
from procedures.history.phases import LONGEST_PULSE_S
from procedures.history.state_of_charge import state_of_charge
from procedures.history.temperatures import start_temperature_c
from procedures.iec62660_1 import rules
from procedures.iec62660_1.conditions import HALF_SOC_PCT, Condition, current_at, well_inside
from procedures.iec62660_1.parameters import CellParameters
from procedures.iec62660_1.per_condition import (
    ConditionResult,
    about_at,
    attempts_allowed,
    may_be_at,
    shown_at,
    told_apart,
)
from procedures.iec62660_1.preparation import is_settled, set_soc
from procedures.judging import condition, fold, prefer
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
_CONTACT_TEST_S = 3.0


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


def near_limit(p: CellParameters, found: Outcome | Stretch, direction: int, share: float = LITHIUM_NEAR_FINAL) -> bool:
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
        whole, recording = self.whole, self.whole.recording
        opens_file = whole.first == 0 and whole.start_s == float(recording.rows(0, 1).time_s[0])
        return opens_file and PULSE_S - 1 - _SLACK_S <= whole.duration_s < PULSE_S - _SLACK_S

    def meant_for(self, current_a: float) -> bool:
        """A pulse that met the voltage limit may never have reached its current."""
        below = abs(self.stretch.mean_current_a) <= current_a * (1 + PLAINLY_DIFFERENT)
        return runs_at(self.stretch, current_a) or (self.limited and below)


def find_pulses(
    history: History,
    p: CellParameters,
    entry: ConditionResult,
    clause: str,
    during: Stretch | None = None,
    *,
    aged: bool = False,
    suits: Callable[[Sequence[FoundPulse]], bool] = lambda series: True,
) -> list[FoundPulse]:
    """The last series of pulses at the entry's condition, or of an `aged` cell the first.

    The entry gets the checks on how the cell was brought there. `suits` picks among the series of several tests.
    """
    at = entry.at
    assert at.soc_pct is not None
    entry.checks += attempts_allowed(history, clause, (ROLE, SERIES_ROLE), at, during)
    every = _series(history, p, at, during)
    off_pct = {series[0]: _soc_off_pct(p, series[0], at) for series in every}
    near = prefer(
        every,
        lambda series: off_pct[series[0]] < _OTHER_SOC_POINTS,
        lambda series: off_pct[series[0]] == np.inf or off_pct[series[0]] < _OTHER_SOC_POINTS,
        lambda series: about_at(series[0], at.temperature_c),
        lambda series: off_pct[series[0]] < 3 * rules.SOC_POINTS,
    )
    pulses = ([FoundPulse.of(p, at, step) for step in series] for series in near)
    ended = [own for series in pulses if (own := [pulse for pulse in series if not _running(pulse)])]
    fitting = prefer(ended, suits, lambda series: len(series) > 1)
    if not fitting:
        return []
    firsts = [series[0] for series in fitting]
    if len(fitting) > 1 and during is None:
        if all(off_pct[first.whole] == np.inf for first in firsts):
            why = f"Nothing shows which of {len(firsts)} series of pulses was at {at.soc_pct:g} % SOC"
            entry.checks.append(ambiguous(clause, why, [first.whole for first in firsts]))
        else:
            entry.checks += told_apart(clause, at, {first.whole: first.stretch.end_voltage_v for first in firsts}, 0.01)
    found = fitting[0 if aged else -1]
    entry.checks += [
        *rules.soc_was_set(p, found[0].whole, at.soc_pct),
        rules.stabilised(found[0].whole, at.temperature_c, "the pulses"),
    ]
    entry.readings += [rules.SOC_READING, TIME_READING]
    return found


def locate(history: History, p: CellParameters, at: Condition) -> Stretch | None:
    """The first pulse of a series that is plainly at this condition."""
    for first, *_ in _series(history, p, at, None):
        off_pct = _soc_off_pct(p, first, at)
        if shown_at(first, at.temperature_c) and (
            off_pct < _OTHER_SOC_POINTS or (off_pct == np.inf and at.soc_pct == HALF_SOC_PCT)
        ):
            return first
    return None


def pulse_checks(
    clause: str, at: Condition, pulses: Sequence[tuple[FoundPulse, float]], *, rest_is_set: bool = True
) -> list[Check]:
    """For each pulse that a result rests on, with the current that it should have."""
    groups = []
    for pulse, current_a in pulses:
        step, of = pulse.whole, f"a {NAMES[pulse.direction]} pulse"
        checks = rules.at_temperature(pulse.stretch, at.temperature_c, of)
        checks += (
            voltage_follows(clause, pulse.stretch, pulse.stretch.samples(), of)
            if current_a >= step.phases.capacity_ah
            else []
        )
        if rest_is_set and follows_a_pulse(step):
            checks.append(rules.rested(clause, "Rest between pulses", step, REST_S))
        if not pulse.limited:
            measured, target_a = f"{step.duration_s:.2f} s", pulse.direction * current_a
            long_enough = None if pulse.began_unseen else pulse.full_length
            measured += " since the recording began" if pulse.began_unseen else ""
            checks += [
                rules.current_held(pulse.stretch, target_a, f"Current of {of}"),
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
    stopped_at_limit = pulse.limited and not pulse.whole.phases.driven
    return pulse.whole.is_open and not pulse.full_length and not stopped_at_limit


def follows_a_pulse(step: Stretch) -> bool:
    rest = step.rest_before()
    first = rest.first if rest else step.first
    return first > 0 and float(step.phases.segments[first - 1 : first].duration_s[0]) <= LONGEST_PULSE_S


def _series(history: History, p: CellParameters, at: Condition, during: Stretch | None) -> list[list[Stretch]]:
    """The pulses that may be at this condition, in series between which the cell was brought to no other."""

    def seen() -> list[Stretch]:
        return [
            pulse
            for pulse in history.pulses
            if not _only_empties(p, pulse)
            and (pulse.duration_s > _CONTACT_TEST_S or near_limit(p, pulse, pulse.direction))
        ]

    found: list[list[Stretch]] = []
    for step in history.find((ROLE, SERIES_ROLE), seen, void=True):
        if not may_be_at(step, at) or (during and not during.holds(step)) or not (step.duration_s or step.void):
            continue
        if found and not found[-1][-1].void and _same_condition(found[-1][-1], step):
            found[-1].append(step)
        else:
            found.append([step])
    return [series for series in found if not series[-1].void]


def _same_condition(earlier: Stretch, later: Stretch) -> bool:
    between, temperature_c = earlier.up_to(later), start_temperature_c(earlier)
    moved = between is not None and between.active_s > LONGEST_PULSE_S
    return not moved and (bool(later.role) or temperature_c is None or about_at(later, temperature_c))


def _soc_off_pct(p: CellParameters, pulse: Stretch, at: Condition) -> float:
    """How far the pulse is from the condition's state of charge: infinite if nothing tells, zero if its label does."""
    if "soc_pct" in pulse.tags:
        return 0.0
    found = state_of_charge(pulse, p.ratings())
    return abs(found.pct - (at.soc_pct or 0)) if found else np.inf


def _only_empties(p: CellParameters, pulse: Stretch) -> bool:
    """Emptying a cell that is all but empty looks like a pulse, but a whole charge follows it."""
    between = pulse.up_to(charge := pulse.charge_after())
    before_charge = charge is not None and not (between and between.active_s)
    return before_charge and has_emptied(pulse, p.floor_v) and abs(pulse.mean_current_a) < 1.1 * p.standard_current_a
