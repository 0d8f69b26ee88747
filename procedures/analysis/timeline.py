"""A recording as charges, rests, discharges and profile runs."""

from functools import cached_property

import numpy as np

from procedures.analysis.segments import CHARGE, DISCHARGE, REST, Flags, Ints, cut
from procedures.analysis.stretch import Stretch
from procedures.recording import STAGE_TAG, Recording

LONGEST_PULSE_S = 120.0  # without a label, a shorter charge is a pulse of a profile
LONGEST_PAUSE_S = 300.0  # a longer rest ends a charge or a run of profiles


class Timeline:
    """Build it once per evaluation. Every list is in time order, and empty for an empty recording."""

    def __init__(self, recording: Recording, capacity_ah: float) -> None:
        self.recording = recording
        self.capacity_ah = capacity_ah
        self.segments = cut(recording, capacity_ah)

    @cached_property
    def driven(self) -> bool:
        """A plan made this recording, so its labels are complete and a step ends exactly at its limit."""
        return any(STAGE_TAG in label.tags for label in self.recording.labels.values())

    @cached_property
    def paused(self) -> Flags:
        """For each segment, whether it lies in a pause that a person asked for."""
        return np.isin(self.segments.step, [s for s, label in self.recording.labels.items() if label.role == "pause"])

    def has_role(self, *roles: str) -> bool:
        return any(label.role in roles for label in self.recording.labels.values())

    def steps(self, *roles: str, void: bool = False) -> list[Stretch]:
        """The labelled steps with one of these roles, or with any. The attempts of a resumed step are one stretch.

        Void steps are left out unless `void` is true.
        """
        labels = self.recording.labels
        found: list[Stretch] = []
        resumes = None
        for first, stop in zip(*_runs(self.segments.step), strict=True):
            label = labels.get(int(self.segments.step[first]))
            if label is None or (roles and label.role not in roles):
                if self.segments.direction[first:stop].any() and not self.paused[first]:
                    resumes = None
                continue
            if resumes and resumes.role == label.role and resumes.tags.items() <= label.tags.items():
                first = found.pop().first
            found.append(Stretch(self, int(first), int(stop)))
            resumes = label if label.interrupted and not label.void else None
        return [step for step in found if void or not step.void]

    def phases(self, direction: int, *, min_s: float = 0.0, max_s: float = np.inf) -> list[Stretch]:
        """Unbroken spells of CHARGE, REST or DISCHARGE of such a length, whatever the size of the current.

        Void ones are left out. The pulses of a profile are among them, so give `min_s` for a long recording.
        """
        firsts, stops = self._phases
        duration_s = self.segments.end_s[stops - 1] - self.segments.start_s[firsts]
        wanted = (self.segments.direction[firsts] == direction) & (duration_s >= min_s) & (duration_s <= max_s)
        wanted &= ~self._void[firsts]
        return self._stretches(firsts[wanted], stops[wanted])

    @cached_property
    def charges(self) -> list[Stretch]:
        """Whole charges, with all their stages and short pauses. The charge pulses of a profile are not charges."""
        found: list[Stretch] = []
        firsts, stops = _runs(self._charging)
        for part in self._stretches(firsts[self._charging[firsts]], stops[self._charging[firsts]]):
            if found and self._only_paused(found[-1], part):
                part = found.pop().through(part)
            found.append(part)
        return found

    def runs(self, *, longest_rest_s: float = LONGEST_PAUSE_S) -> list[Stretch]:
        """Runs of load, found from the current alone: from a first discharge to a last, with the pulses between.

        A charge, a longer rest or a void step ends a run. With labels, prefer `steps`.
        """
        loads = np.flatnonzero((self.segments.direction == DISCHARGE) & ~self._void)
        if not len(loads):
            return []
        active = np.flatnonzero(self.segments.direction != REST)
        barrier = self._charging | self._void
        barrier[active[1:]] |= self.segments.start_s[active[1:]] - self.segments.end_s[active[:-1]] > longest_rest_s
        firsts, stops = _runs(np.cumsum(barrier)[loads])
        return self._stretches(loads[firsts], loads[stops - 1] + 1)

    def charge_before(self, stretch: Stretch) -> Stretch | None:
        """The last charge before it, whatever lies between."""
        count = int(np.searchsorted(self._charge_firsts, stretch.first))
        return self.charges[count - 1] if count else None

    def charge_after(self, stretch: Stretch) -> Stretch | None:
        """The first charge after it, whatever lies between."""
        index = int(np.searchsorted(self._charge_firsts, stretch.stop))
        return self.charges[index] if index < len(self.charges) else None

    def between(self, earlier: Stretch | None, later: Stretch | None) -> Stretch | None:
        """All that lies between two stretches. None stands for the start, or the end, of the recording."""
        first, stop = earlier.stop if earlier else 0, later.first if later else len(self.segments)
        return Stretch(self, first, stop) if first < stop else None

    def rest_before(self, stretch: Stretch) -> Stretch | None:
        """The open circuit that leads up to it, back to the last current or the start of the recording."""
        count = int(np.searchsorted(self._active, stretch.first))
        first = int(self._active[count - 1]) + 1 if count else 0
        return Stretch(self, first, stretch.first) if first < stretch.first else None

    def rest_after(self, stretch: Stretch) -> Stretch | None:
        """The open circuit that follows it, up to the next current or the end of the recording."""
        index = int(np.searchsorted(self._active, stretch.stop))
        stop = int(self._active[index]) if index < len(self._active) else len(self.segments)
        return Stretch(self, stretch.stop, stop) if stretch.stop < stop else None

    def taken_since_charge_ah(self, stretch: Stretch) -> float:
        """What loads took out between the last charge, or the start of the recording, and this stretch."""
        since = self.between(self.charge_before(stretch), stretch)
        return -float(since.segments.ah[since.segments.direction != REST].sum()) if since else 0.0

    def _stretches(self, firsts: Ints, stops: Ints) -> list[Stretch]:
        return [Stretch(self, first, stop) for first, stop in zip(firsts.tolist(), stops.tolist(), strict=True)]

    def _only_paused(self, earlier: Stretch, later: Stretch) -> bool:
        gap = slice(earlier.stop, later.first)
        if self.segments.direction[gap].any():
            return False
        if self.driven and self.paused[gap].all():
            return True
        last_label = self.recording.labels.get(int(self.segments.step[earlier.stop - 1]))
        return later.start_s - earlier.end_s <= LONGEST_PAUSE_S or bool(last_label and last_label.interrupted)

    @cached_property
    def _active(self) -> Ints:
        return np.flatnonzero(self.segments.direction != REST)

    @cached_property
    def _void(self) -> Flags:
        return np.isin(self.segments.step, [step for step, label in self.recording.labels.items() if label.void])

    @cached_property
    def _phases(self) -> tuple[Ints, Ints]:
        return _runs(self.segments.direction + 4 * self._void)

    @cached_property
    def _charging(self) -> Flags:
        firsts, stops = self._phases
        long = self.segments.end_s[stops - 1] - self.segments.start_s[firsts] > LONGEST_PULSE_S
        labels = self.recording.labels
        named = [step for step, label in labels.items() if label.role == "charge" or STAGE_TAG in label.tags]
        whole = np.repeat(long, stops - firsts) | np.isin(self.segments.step, named)
        return (self.segments.direction == CHARGE) & whole

    @cached_property
    def _charge_firsts(self) -> Ints:
        return np.array([charge.first for charge in self.charges], dtype=np.int64)


def _runs(values: np.ndarray) -> tuple[Ints, Ints]:
    """Where each run of equal values starts and stops."""
    if not len(values):
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    edges = np.flatnonzero(values[1:] != values[:-1]) + 1
    return np.append(0, edges), np.append(edges, len(values))
