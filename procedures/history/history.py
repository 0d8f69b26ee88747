"""A recording as charges, discharges, pulses, rests and labelled steps."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from procedures.history.phases import LONGEST_PULSE_S, Phases
from procedures.history.readings import Ints
from procedures.history.segments import CHARGE, DISCHARGE, runs_of
from procedures.history.stretch import Stretch
from procedures.ratings import Ratings
from procedures.recording import Recording


class History:
    """Build it once per evaluation. Every list is in time order, and empty for an empty recording.

    `capacity_ah` sets the scale of what counts as no current. `ratings` add what the chemistry tells.
    """

    def __init__(
        self,
        recording: Recording,
        capacity_ah: float,
        ratings: Ratings | None = None,
        *,
        from_s: float | None = None,
        to_s: float | None = None,
    ) -> None:
        self.phases = Phases(recording.confined(from_s, to_s), capacity_ah, ratings, from_s)
        self.recording, self.segments, self.driven = self.phases.recording, self.phases.segments, self.phases.driven

    def find(self, roles: Sequence[str], seen: Callable[[], Iterable[Stretch]], *, void: bool = False) -> list[Stretch]:
        """The stretches that play one of these roles. This is where labels and measurements are weighed.

        `seen` gives those that look the part. A label outweighs looks: one that names another role rules its stretch
        out, and once a plan or a person has given out these roles, no unlabelled stretch has them.
        """
        if self.driven or self.has_role(*roles):
            return self.steps(*roles, void=void)
        return [stretch for stretch in seen() if not stretch.role]

    def has_role(self, *roles: str) -> bool:
        return any(label.role in roles for label in self.recording.labels.values())

    def steps(self, *roles: str, void: bool = False) -> list[Stretch]:
        """The labelled steps with one of these roles, or with any. The attempts of a resumed step are one stretch.

        Void steps are left out unless `void` is true.
        """
        labels = self.recording.labels
        found: list[Stretch] = []
        waiting = None
        for count, first, stop, flows in self._steps if labels else ():
            label = labels.get(count)
            if label is None or (roles and label.role not in roles):
                waiting = None if flows else waiting
                continue
            step = Stretch(self.phases, first, stop)
            if waiting and waiting.role == label.role and waiting.tags.items() <= label.tags.items():
                step = found.pop().resumed_by(step)
            found.append(step)
            waiting = label if label.interrupted and not label.void else None
        return [step for step in found if void or not step.void]

    def spells(self, direction: int, *, min_s: float = 0.0, max_s: float = np.inf) -> list[Stretch]:
        """Unbroken spells of CHARGE, REST or DISCHARGE of such a length, whatever the size of the current.

        Void ones are left out. The pulses of a profile are among them, so give `min_s` for a long recording.
        """
        (firsts, stops), duration_s = self.phases.spells, self.phases.spell_durations_s()
        wanted = (self.segments.direction[firsts] == direction) & (duration_s >= min_s) & (duration_s <= max_s)
        wanted &= ~self.phases.void[firsts]
        return self.stretches(firsts[wanted], stops[wanted])

    @cached_property
    def charges(self) -> list[Stretch]:
        """Whole charges, with all their stages and pauses. The charge pulses of a profile are not charges."""
        return self.stretches(*self.phases.charges)

    @cached_property
    def discharges(self) -> list[Stretch]:
        """Unbroken discharges, without the pulses of a profile."""
        (firsts, stops), duration_s = self.phases.spells, self.phases.spell_durations_s()
        lone = (duration_s > LONGEST_PULSE_S) | ~self._in_profile
        wanted = (self.segments.direction[firsts] == DISCHARGE) & lone & ~self.phases.void[firsts]
        return self.stretches(firsts[wanted], stops[wanted])

    @cached_property
    def pulses(self) -> list[Stretch]:
        """Short loads and charges that stand alone, outside any profile or charge."""
        (firsts, stops), duration_s = self.phases.spells, self.phases.spell_durations_s()
        wanted = np.isin(self.segments.direction[firsts], (CHARGE, DISCHARGE)) & (duration_s <= LONGEST_PULSE_S)
        wanted &= ~self._in_profile & ~self.phases.charging[firsts] & ~self.phases.void[firsts]
        return self.stretches(firsts[wanted], stops[wanted])

    def between(self, earlier: Stretch | None, later: Stretch | None) -> Stretch | None:
        """All that lies between two stretches. None stands for the start, or the end, of the recording."""
        first, stop = earlier.stop if earlier else 0, later.first if later else len(self.segments)
        return Stretch(self.phases, first, stop) if first < stop else None

    def stretches(self, firsts: Ints, stops: Ints) -> list[Stretch]:
        return [Stretch(self.phases, first, stop) for first, stop in zip(firsts.tolist(), stops.tolist(), strict=True)]

    @cached_property
    def _steps(self) -> list[tuple[int, int, int, bool]]:
        """Each step's count, its places, and whether current flows in it outside a pause."""
        firsts, stops = runs_of(self.segments.step)
        flows = np.logical_or.reduceat(self.segments.direction != 0, firsts) & ~self.phases.paused[firsts]
        return list(
            zip(*(values.tolist() for values in (self.segments.step[firsts], firsts, stops, flows)), strict=True)
        )

    @cached_property
    def _in_profile(self) -> np.ndarray:
        """For each spell, whether it is one of many that follow each other closely."""
        firsts, stops = self.phases.spells
        own = np.flatnonzero((self.segments.direction[firsts] != 0) & ~self.phases.charging[firsts])
        waits_s = self.segments.start_s[firsts[own[1:]]] - self.segments.end_s[stops[own[:-1]] - 1]
        train = np.cumsum(np.append(0, waits_s > LONGEST_PULSE_S))[: len(own)]
        found = np.zeros(len(firsts), dtype=bool)
        found[own] = np.bincount(train)[train] >= _SPELLS_OF_A_PROFILE
        return found


_SPELLS_OF_A_PROFILE = 12  # more than the eight pulses of a current-voltage series


def rejoined(parts: Iterable[Stretch], goes_on: Callable[[Stretch, Stretch], bool] | None = None) -> list[Stretch]:
    """Join each stretch to the one before it if only a pause lies between them, and `goes_on` agrees."""
    found: list[Stretch] = []
    for part in parts:
        between = found[-1].up_to(part) if found else None
        paused = (
            bool(found) and not (between and between.segments.direction.any()) and not (part.role or found[-1].role)
        )
        if paused and (goes_on is None or goes_on(found[-1], part)):
            part = found.pop().resumed_by(part)
        found.append(part)
    return found
