"""Consecutive segments that belong together: a charge, a rest, a discharge, a pulse or a run of profiles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from procedures.evaluation import Span
from procedures.history.directions import labelled
from procedures.history.phases import Phases
from procedures.history.readings import Flags
from procedures.history.segments import REST, Segments, summarise
from procedures.recording import CURRENT, TIME, VOLTAGE, Label, Recording, Samples, Tag
from procedures.steps import HOUR_S

_UNLABELLED = Label("")


@dataclass(frozen=True, eq=False)
class Stretch:
    """Never empty. Everything but `samples` and `blocks` comes from the segment table, and is cheap."""

    phases: Phases
    first: int  # its segments' place in the table of `phases`
    stop: int
    shortened: Segments | None = None  # set by `until`, with the interpolated sample that ends it, if one is needed
    closing: Samples | None = None
    resumes: tuple[int, ...] = ()  # the places of the segments with which it went on after a pause

    @property
    def recording(self) -> Recording:
        return self.phases.recording

    @cached_property
    def segments(self) -> Segments:
        return self.shortened or self.phases.segments[self.first : self.stop]

    @property
    def start_s(self) -> float:
        return float(self.phases.segments.start_s[self.first])

    @property
    def end_s(self) -> float:
        return float(self.segments.end_s[-1])

    @property
    def duration_s(self) -> float:
        """From start to end, including any time lost to an interruption."""
        return self.end_s - self.start_s

    @property
    def active_s(self) -> float:
        """The time for which current flowed."""
        segments = self.segments
        return float(segments.duration_s[segments.direction != 0].sum())

    @property
    def first_row(self) -> int:
        return int(self.phases.segments.first_row[self.first])

    @property
    def stop_row(self) -> int:
        return int(self.segments.stop_row[-1])

    @property
    def direction(self) -> int:
        """That of its first segment: CHARGE, REST or DISCHARGE."""
        return int(self.phases.segments.direction[self.first])

    @property
    def is_open(self) -> bool:
        """The recording ends in it, so it may still be going on."""
        return self.shortened is None and self.stop == len(self.phases.segments)

    @cached_property
    def labels(self) -> list[Label]:
        known = self.recording.labels
        if not known:
            return []
        steps = self.segments.step
        return [known[step] for step in steps[np.diff(steps, prepend=-2) != 0].tolist() if step in known]

    @property
    def role(self) -> str:
        """Empty without a label."""
        return next(iter(self.labels), _UNLABELLED).role

    @property
    def tags(self) -> Mapping[str, Tag]:
        return {key: value for label in self.labels for key, value in label.tags.items()}

    @property
    def void(self) -> bool:
        return any(label.void for label in self.labels)

    @property
    def interrupted(self) -> bool:
        return bool(self.resumes) or any(label.interrupted for label in self.labels)

    @property
    def away(self) -> Flags:
        """For each of its segments, whether it lies in a pause between two attempts."""
        segments, known = self.segments, self.recording.labels
        away = self.phases.paused[self.first : self.stop].copy()
        for attempt, resumed in zip(self.attempts(), self.resumes, strict=False):
            pause = slice(attempt.stop - self.first, resumed - self.first)
            away[pause] = [
                known.get(step, _UNLABELLED).role != self.role or not self.role for step in segments.step[pause]
            ]
        return away

    @property
    def stood_still_s(self) -> float:
        """For how long the cycler was stopped in it."""
        segments = self.segments
        return float((segments.start_s[1:] - segments.end_s[:-1])[segments.after_pause[1:]].sum())

    @property
    def running_s(self) -> float:
        """Its time without the pauses."""
        return float(self.segments.duration_s[~self.away].sum())

    @property
    def charge_ah(self) -> float:
        return float(np.maximum(self.segments.ah, 0).sum())

    @property
    def discharge_ah(self) -> float:
        return float(np.maximum(-self.segments.ah, 0).sum())

    @property
    def net_discharge_ah(self) -> float:
        return -float(self.segments.ah.sum())

    @property
    def loaded_ah(self) -> float:
        """The net discharge without the rests, whose current is only a sensor's offset."""
        return -float(self.segments.ah[self.segments.direction != REST].sum())

    @property
    def charge_wh(self) -> float:
        return float(np.maximum(self.segments.wh, 0).sum())

    @property
    def discharge_wh(self) -> float:
        return float(np.maximum(-self.segments.wh, 0).sum())

    @property
    def net_discharge_wh(self) -> float:
        return -float(self.segments.wh.sum())

    @property
    def mean_current_a(self) -> float:
        """Signed, and weighted by time."""
        recorded_s = float(self.segments.duration_s.sum())
        return -self.net_discharge_ah * HOUR_S / recorded_s if recorded_s else self.end_current_a

    @property
    def end_current_a(self) -> float:
        return float(self.segments.end_current_a[-1])

    @property
    def end_voltage_v(self) -> float:
        return float(self.segments.end_voltage_v[-1])

    @property
    def min_voltage_v(self) -> float:
        return float(self.segments.min_voltage_v.min())

    @property
    def max_voltage_v(self) -> float:
        return float(self.segments.max_voltage_v.max())

    def last_active_from_s(self, active_s: float) -> float:
        """The moment after which current flowed for `active_s` more, or the start if it never flowed that long."""
        segments = self.segments[self.segments.direction != 0]
        behind_s = np.cumsum(segments.duration_s[::-1])[::-1]
        enough = np.flatnonzero(behind_s >= active_s)
        return float(segments.start_s[enough[-1]] + behind_s[enough[-1]] - active_s) if len(enough) else self.start_s

    def blocks(self) -> Iterator[Samples]:
        """Its measured samples, a chunk at a time."""
        return self.recording.blocks(self.first_row, self.stop_row)

    def logged_samples(self, rows_before: int = 0) -> Samples:
        """Its rows as they were logged, with those that are not believed."""
        phases = self.phases
        return phases.logged.rows(phases.logged_row(self.first_row) - rows_before, phases.logged_row(self.stop_row))

    def samples(self) -> Samples:
        """Its samples in one piece, with the interpolated last one after `until`. For days of data use `blocks`."""
        return Samples.join([*self.blocks(), *([self.closing] if self.closing else [])])

    def attempts(self) -> list["Stretch"]:
        """The parts between its pauses."""
        if not self.resumes:
            return [self]
        found, direction = [], self.phases.segments.direction
        for first, stop in pairwise((self.first, *self.resumes)):
            flowing = np.flatnonzero(direction[first:stop])
            found.append(Stretch(self.phases, first, first + (int(flowing[-1]) + 1 if len(flowing) else 1)))
        return [*found, self.from_place(self.resumes[-1])]

    def from_place(self, first: int) -> "Stretch":
        """Its later part, from the segment at this place."""
        shortened = self.shortened and self.shortened[first - self.first :]
        return replace(self, first=first, shortened=shortened, resumes=tuple(at for at in self.resumes if at > first))

    def part(self, first: int, stop: int) -> "Stretch":
        """Its segments between these two places."""
        return Stretch(self.phases, first, stop, resumes=tuple(at for at in self.resumes if first < at < stop))

    def first_step(self) -> "Stretch":
        """Its part up to the last step that has the role that it begins with."""
        own = labelled(self.segments, self.recording.labels, lambda label: label.role == self.role)
        return self.part(self.first, self.first + int(np.flatnonzero(own)[-1]) + 1)

    def resumed_by(self, later: "Stretch") -> "Stretch":
        """This stretch and a later one, as one that was paused in between."""
        return Stretch(self.phases, self.first, later.stop, resumes=(*self.resumes, later.first, *later.resumes))

    def parts(self) -> list["Stretch"]:
        """One stretch for each of its segments. For thousands of them, use the columns of `segments`."""
        parts = [Stretch(self.phases, index, index + 1) for index in range(self.first, self.stop)]
        if self.shortened:
            parts[-1] = replace(parts[-1], shortened=self.shortened[-1:], closing=self.closing)
        return parts

    def holds(self, other: "Stretch") -> bool:
        return self.first <= other.first and other.stop <= self.stop

    def through(self, last: "Stretch") -> "Stretch":
        """From the start of this stretch to the end of the last segment of a later one."""
        return Stretch(self.phases, self.first, last.stop)

    def until(self, end_s: float) -> "Stretch":
        """The part up to `end_s`, interpolated between samples, but never across a step boundary."""
        if end_s >= self.end_s:
            return self
        count = int(np.searchsorted(self.segments.end_s, end_s)) + 1
        if count > 1 and self.segments.start_s[count - 1] >= end_s:
            count -= 1
        kept = self.segments[np.arange(count)]  # a copy
        rows = self.recording.rows(int(kept.first_row[-1]), int(self.phases.segments.stop_row[self.first + count - 1]))
        end_s = min(max(end_s, kept.start_s[-1]), kept.end_s[-1])
        measured = rows[: int(np.searchsorted(rows.time_s, end_s, side="right"))]
        closing = None
        if not len(measured) or measured.time_s[-1] < end_s:
            values = {name: np.interp([end_s], rows.time_s, rows.columns[name]) for name in (VOLTAGE, CURRENT)}
            closing = Samples({TIME: np.array([end_s]), **values})
        last = Samples.join([measured, *([closing] if closing else [])])
        for name, value in summarise(last, np.array([0]), np.array([True]), kept.start_s[-1:]).items():
            getattr(kept, name)[-1] = value[0]
        kept.stop_row[-1] = kept.first_row[-1] + len(measured)
        return replace(self.part(self.first, self.first + count), shortened=kept, closing=closing)

    def span(self, title: str, result_keys: Sequence[str] = ()) -> Span:
        return Span(title, self.start_s, self.end_s, tuple(result_keys))

    def charge_before(self) -> "Stretch | None":
        """The last charge that began before it, whatever lies between. None if the recording does not show that one."""
        firsts, stops = self.phases.charges
        index = int(np.searchsorted(firsts, self.first)) - 1
        if index >= 0 and self._after_unseen_charge()[0] > firsts[index]:
            return None
        return Stretch(self.phases, int(firsts[index]), min(int(stops[index]), self.first)) if index >= 0 else None

    def charge_after(self) -> "Stretch | None":
        """The first charge after it, whatever lies between."""
        firsts, stops = self.phases.charges
        index = int(np.searchsorted(firsts, self.stop))
        return Stretch(self.phases, int(firsts[index]), int(stops[index])) if index < len(firsts) else None

    def since(self, earlier: "Stretch | None") -> "Stretch | None":
        """All that lies between an earlier stretch, or the start of the recording, and this one."""
        first = earlier.stop if earlier else 0
        return Stretch(self.phases, first, self.first) if first < self.first else None

    def up_to(self, later: "Stretch | None") -> "Stretch | None":
        """All that lies between this stretch and a later one, or the end of the recording."""
        stop = later.first if later else len(self.phases.segments)
        return Stretch(self.phases, self.stop, stop) if self.stop < stop else None

    def since_charge(self) -> "Stretch | None":
        """All that lies between the last charge, or the start of the recording, and this stretch."""
        charge = self.charge_before()
        first = charge.stop if charge else self._after_unseen_charge()[0]
        return Stretch(self.phases, first, self.first) if first < self.first else None

    def charged_by_s(self) -> float:
        """When the last charge before it ended. For one that the recording does not show, the latest time."""
        charge = self.charge_before()
        return charge.end_s if charge else self._after_unseen_charge()[1]

    def _after_unseen_charge(self) -> tuple[int, float]:
        """The place and time of the last charge on a separate charger before it, or else of the recording's start."""
        earlier = [each for each in self.phases.unseen_charges.items() if each[0] < self.first]
        return earlier[-1] if earlier else (0, self.recording.start_s)

    def taken_since_charge_ah(self) -> float:
        since = self.since_charge()
        return since.loaded_ah if since else 0.0

    def rest_before(self) -> "Stretch | None":
        """The open circuit that leads up to it, back to the last current or the start of the recording."""
        active = self.phases.active
        count = int(np.searchsorted(active, np.int32(self.first)))
        first = int(active[count - 1]) + 1 if count else 0
        return Stretch(self.phases, first, self.first) if first < self.first else None

    def rested_s(self) -> tuple[float, bool]:
        """The time since current last flowed, and whether the recording shows all of it."""
        segments, first = self.phases.segments, (self.rest_before() or self).first
        return self.start_s - float(segments.end_s[first - 1] if first else segments.start_s[0]), first > 0

    def rest_after(self) -> "Stretch | None":
        """The open circuit that follows it, up to the next current or the end of the recording."""
        active = self.phases.active
        index = int(np.searchsorted(active, np.int32(self.stop)))
        stop = int(active[index]) if index < len(active) else len(self.phases.segments)
        return Stretch(self.phases, self.stop, stop) if self.stop < stop else None

    @property
    def is_last_current(self) -> bool:
        """No current has flowed since, so it may only be paused."""
        rest = self.rest_after()
        return self.is_open or (self.shortened is None and rest is not None and rest.is_open)

    def stopped_until(self, later: "Stretch") -> bool:
        """Whether the test stood still on the way to a later stretch. A plan never idles, so on our rigs it did."""
        return self.phases.driven or bool(self.phases.segments.after_pause[self.stop : later.first + 1].any())
