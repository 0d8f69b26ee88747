"""4.3: the cycles of a dynamic endurance test as they were recorded, and the conditions on their sequence."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from procedures.checks import Check
from procedures.history import DISCHARGE, History, Stretch
from procedures.history.discharges import Discharge
from procedures.history.phases import LONGEST_PAUSE_S
from procedures.iec61982_1.endurance import SHARE
from procedures.iec61982_1.microcycles import has_stopped
from procedures.iec61982_2.discharge import capacity_ah
from procedures.iec61982_2.endurance_plan import CHECK_INTERVAL, RECONDITIONING, TIMED
from procedures.iec61982_2.parameters import MICRO_CYCLE_S, DynamicParameters
from procedures.judging import condition, within
from procedures.presentation import format_duration
from procedures.steps import DAY_S, HOUR_S

_RECHARGE_WITHIN_S = HOUR_S
_PREFERRED_CHARGE_S = 8 * HOUR_S


@dataclass(frozen=True)
class FirstTest:
    capacity_ah: float
    duration_s: float

    @property
    def timed_s(self) -> float:
        return SHARE * self.duration_s

    @property
    def slack_s(self) -> float:
        """The accuracy of the timing, or a cycler that stops only between micro-cycles."""
        return max(0.01 * self.timed_s, MICRO_CYCLE_S)


@dataclass(frozen=True)
class Cycle:
    whole: Stretch
    stretch: Stretch  # up to Uf
    capacity_ah: float
    reached_voltage: bool
    is_check: bool
    is_low: bool


def cycles_of(runs: Sequence[Stretch], first: FirstTest, p: DynamicParameters) -> tuple[list[Cycle], Stretch | None]:
    """The finished cycles up to the end of life, and a discharge that is still under way."""
    cycles: list[Cycle] = []
    since_check = 0
    for run in runs:
        found = Discharge.to_voltage(run, p.terminal_end_voltage_v)
        if not (found.finished or has_stopped(run, MICRO_CYCLE_S)):
            if run is runs[-1]:
                return cycles, run
            continue
        after_low = bool(cycles) and cycles[-1].is_low
        if run.role:
            is_check = run.role != TIMED and found.finished
        else:
            expected = (after_low or since_check >= CHECK_INTERVAL - 1) and not run.resumes
            is_check = found.finished and (expected or found.stretch.running_s > first.timed_s + first.slack_s)
        since_check = 0 if is_check else since_check + 1
        net_ah = capacity_ah(found.stretch, p)
        is_low = found.finished and within(net_ah, high=SHARE * first.capacity_ah)
        cycles.append(Cycle(run, found.stretch, net_ah, found.finished, is_check, is_low))
        if is_low and after_low:
            break
    return cycles, None


def ran_its_time(cycle: Cycle, first: FirstTest, p: DynamicParameters) -> list[Check]:
    """A discharge that does not reach Uf lasts 80 % of the first test's duration."""
    if cycle.is_check:
        return []
    duration_s = cycle.stretch.running_s
    # A pause hides how much of the rest around it was the micro-cycle's own.
    slack_s = first.slack_s + (0 if cycle.stretch.role else len(cycle.stretch.resumes) * MICRO_CYCLE_S / 2)
    shortest_s = None if cycle.reached_voltage else first.timed_s - slack_s
    check = condition(
        "4.3.3" if p.regen_a else "4.3.2",
        "A cycle lasts 80 % of the first test's duration, unless it reaches Uf",
        within(duration_s, shortest_s, first.timed_s + slack_s),
        limit=f"{first.timed_s:.0f} s ± {first.slack_s:.0f} s",
        measured=f"{duration_s:.0f} s",
        at_s=cycle.stretch.end_s,
    )
    return [check]


def recharged_in_time(cycle: Cycle) -> list[Check]:
    """Nothing until there is a recharge: a test may end without one."""
    charge, end_s = cycle.whole.charge_after(), cycle.whole.end_s
    if charge is None:
        return []
    # A reconditioning discharge may follow straight on; the hour counts from its end.
    between = cycle.whole.up_to(charge)
    if between and (loads := between.segments.direction == DISCHARGE).any():
        end_s = float(between.segments.end_s[loads][-1])
    waited_s = charge.start_s - end_s
    met = within(waited_s, high=_RECHARGE_WITHIN_S)
    text, measured = "The recharge starts after the discharge", format_duration(waited_s)
    return [condition("4.3.4.1", text, met, limit="within 1 h", measured=measured, at_s=end_s)]


def checks_on_schedule(cycles: Sequence[Cycle]) -> Check:
    numbers = [0, *(number for number, cycle in enumerate(cycles, 1) if cycle.is_check), len(cycles) + 1]
    longest, until = max((later - earlier - 1, later - 1) for earlier, later in pairwise(numbers))
    return condition(
        "4.3.4.5",
        "A full dynamic capacity test at regular intervals",
        longest <= CHECK_INTERVAL,
        limit=f"every {CHECK_INTERVAL} cycles",
        measured=f"at most {longest} cycles in a row without one",
        at_s=cycles[until - 1].stretch.end_s if longest else None,
    )


def reconditioning_spaced(history: History, cycles: Sequence[Cycle]) -> Check:
    found = history.find([RECONDITIONING], lambda: history.spells(DISCHARGE, min_s=LONGEST_PAUSE_S))
    starts_s = [cycle.stretch.start_s for cycle in cycles]
    # Several discharges between the same two cycles are one reconditioning.
    after = sorted({int(np.searchsorted(starts_s, each.start_s)) for each in found} - {0, len(cycles)})
    closest, later = min(((later - earlier, later) for earlier, later in pairwise(after)), default=(None, 0))
    return condition(
        "4.3.4.6",
        "Reconditioning cycles are far enough apart",
        closest is None or closest >= CHECK_INTERVAL,
        limit=f"≥ {CHECK_INTERVAL} cycles",
        measured=f"{len(after)} done" + ("" if closest is None else f", the closest {closest} cycles apart"),
        at_s=None if closest is None else starts_s[later],
    )


def preference_notes(cycles: Sequence[Cycle]) -> list[str]:
    """4.3.4.1 and 4.3.4.4 only say what is preferred."""
    notes = []
    charges = [cycle.whole.charge_before() for cycle in cycles]
    if slow := sum(charge.active_s > _PREFERRED_CHARGE_S for charge in charges if charge):
        notes.append(f"{slow} of {len(cycles)} charges took longer than the 8 h that 4.3.4.1 prefers.")
    if len(cycles) > 1:
        per_day = (len(cycles) - 1) * DAY_S / (cycles[-1].whole.start_s - cycles[0].whole.start_s)
        if not within(per_day, 2):
            notes.append(f"There were {per_day:.2f} cycles a day; 4.3.4.4 prefers at least two.")
    return notes
