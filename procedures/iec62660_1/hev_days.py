"""7.8.3: finds the two trial profiles and the days of cycling of an HEV cycle life test in a recording."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from procedures.history import DISCHARGE, History, Stretch
from procedures.history.history import rejoined
from procedures.history.profiles import Bursts, burst_lengths_s, load_runs, split_at, with_pauses
from procedures.iec62660_1.hev_cycling import CYCLING_S, DOWN, PROFILE_S, REST_S, TRIAL_ROLES, UP, HevLifeParameters

_LONGEST_STEP_S = 50.0
_END_OF_PROFILE_S = 31.0  # between the 20 s of the other rests and the 42 s of the last


@dataclass(frozen=True)
class Day:
    runs: Sequence[Stretch]  # each repeats one of the two profiles

    @cached_property
    def whole(self) -> Stretch:
        return self.runs[0].through(self.runs[-1])


def profile_of(run: Stretch) -> str:
    """DOWN or UP: by its label, or by the direction in which it opens."""
    return run.role if run.role in (DOWN, UP) else DOWN if run.direction == DISCHARGE else UP


def find_trial(history: History, p: HevLifeParameters, name: str, before: Stretch | None) -> Stretch | None:
    """7.8.3.2: the last single run of this profile before the cycling."""
    runs = history.find(
        [TRIAL_ROLES[name]], lambda: [run for run in _runs(history) if _is_single(run) and profile_of(run) == name]
    )
    return next((run for run in reversed(runs) if before is None or run.first < before.first), None)


def find_days(history: History, p: HevLifeParameters) -> list[Day]:
    def seen() -> Iterator[Stretch]:
        cycling = [run for run in _runs(history) if not _is_single(run)]
        for day in rejoined(cycling, lambda earlier, _: earlier.running_s < 0.95 * CYCLING_S):
            yield from _by_profile(with_pauses(day, p.profile(DOWN), p.profile(UP), last_rest_may_grow=True), p)

    days: list[list[Stretch]] = []
    for run in history.find([DOWN, UP], seen):
        last = days[-1][-1] if days else None
        goes_on = last and (
            last.tags["day"] == run.tags["day"]
            if "day" in run.tags and "day" in last.tags
            else run.start_s - last.end_s < REST_S / 2
        )
        if goes_on:
            days[-1].append(run)
        else:
            days.append([run])
    return [Day(runs) for runs in days]


def _runs(history: History) -> list[Stretch]:
    runs = load_runs(history, _LONGEST_STEP_S, longest_rest_s=REST_S / 2, may_open_charging=True)
    return [run for run in runs if (Bursts(run).length_s > 25).sum() >= 3]


def _is_single(run: Stretch) -> bool:
    return run.duration_s < 1.5 * PROFILE_S


def _by_profile(day: Stretch, p: HevLifeParameters) -> list[Stretch]:
    """A day's cycling, cut wherever the profile changes. A profile begins after the longest rest."""
    bursts = Bursts(day)
    follows_last = bursts.last_like([burst_lengths_s(p.profile(name))[-1] for name in (DOWN, UP)], 0)[:-1]
    begins = (bursts.rest_after_s > _END_OF_PROFILE_S) & (follows_last | ~np.isin(bursts.firsts[1:], day.resumes))
    openers = np.append(0, 1 + np.flatnonzero(begins))
    changes = openers[1:][np.diff(np.sign(bursts.ah[openers])) != 0]
    return split_at(day, bursts.firsts[changes].tolist())
