"""7.8.2.2: finds the cycles of a BEV cycle life test, and their five phases, in a recording."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from procedures.history import History, Stretch
from procedures.history.discharges import has_emptied
from procedures.history.profiles import Bursts, burst_lengths_s, load_runs, split_at, with_pauses
from procedures.iec62660_1.bev_cycling import A_ROLE, B_ROLE, EMPTYING_ROLE, BevLifeParameters
from procedures.iec62660_1.per_condition import about_at
from procedures.steps import HOUR_S

_LONGEST_REST_S = 4 * HOUR_S
_BURSTS = 4  # in either profile


@dataclass(frozen=True)
class Cycle:
    phases: Mapping[int, Sequence[Stretch]]

    def of(self, *phases: int) -> list[Stretch]:
        return [step for phase in phases for step in self.phases.get(phase, [])]

    @property
    def steps(self) -> list[Stretch]:
        return sorted(self.of(1, 2, 3, 4, 5), key=lambda step: step.first)

    @cached_property
    def whole(self) -> Stretch:
        return self.steps[0].through(self.steps[-1])

    def taken_pct(self, warm_ah: float, *phases: int) -> float:
        return sum(step.net_discharge_ah for step in self.of(*phases)) / warm_ah * 100


def find_cycles(history: History, p: BevLifeParameters) -> list[Cycle]:
    """Each cycle that has come as far as its profiles."""
    hills: set[Stretch] = set()

    def seen() -> Iterator[Stretch]:
        for run in load_runs(history, p.hill_duration_s, longest_rest_s=_LONGEST_REST_S):
            parts = _split_at_profile_b(with_pauses(run, *p.profiles().values(), last_rest_may_grow=True), p)
            if any(parts.values()) or _is_cut_short(run, p):
                hills.update(part for part, is_b in parts.items() if is_b)
                yield from parts

    runs = history.find([A_ROLE, B_ROLE], seen)
    emptyings = history.find([EMPTYING_ROLE], lambda: history.discharges)
    emptying_ends = [step.stop for step in emptyings]
    cycles: list[Cycle] = []
    for _, group in groupby(runs, lambda run: (charge := run.charge_before()) and charge.first):
        own = list(group)
        phases: dict[int, list[Stretch]] = {}
        for run in own:
            phases.setdefault(4 if run.role == B_ROLE or run in hills else 5 if 4 in phases else 3, []).append(run)
        if charge := own[0].charge_before():
            phases[2] = [charge]
            since = charge.since(cycles[-1].whole if cycles else None)
            index = bisect_left(emptying_ends, charge.first + 1) - 1
            if since and index >= 0 and emptyings[index].stop > since.first:
                # It may follow the last pulse of the cycle before without a break.
                phases[1] = [emptyings[index].from_place(max(emptyings[index].first, since.first))]
        cycles.append(Cycle(phases))
    return cycles


def _split_at_profile_b(run: Stretch, p: BevLifeParameters) -> dict[Stretch, bool]:
    """The run in parts, each with whether it is profile B, which is known by the energy of its last burst."""
    bursts, (a_pulses, b_pulses) = Bursts(run), p.profiles().values()
    energy_ws = np.add.reduceat(run.segments.wh, bursts.firsts - run.first) * HOUR_S
    a_ws, b_ws = (
        sum(pulse.duration_s * pulse.setpoint.value for pulse in pulses[13:]) for pulses in (a_pulses, b_pulses)
    )
    long = bursts.length_s > 0.8 * burst_lengths_s(b_pulses)[-1]
    hills = np.flatnonzero(long & (np.abs(energy_ws - b_ws) < np.abs(energy_ws - a_ws)))
    starts = {int(bursts.firsts[max(hill - _BURSTS + 1, 0)]) for hill in hills.tolist()}
    ends = {int(bursts.firsts[hill + 1]) for hill in hills.tolist() if hill + 1 < len(bursts.firsts)}
    parts = split_at(run, sorted(starts | ends), lead_s=a_pulses[0].duration_s)
    return {part: part.first in starts for part in parts}


def _is_cut_short(run: Stretch, p: BevLifeParameters) -> bool:
    """Whether a run without profile B is a cycle all the same, and neither a dynamic capacity test nor test pulses."""
    if (Bursts(run).length_s > 30).sum() < 2 or not about_at(run, p.test_temperature_c):
        return False
    if has_emptied(run, p.floor_v):
        return run.net_discharge_ah < 0.6 * p.rated_capacity_ah
    return not run.is_last_current
