"""Consecutive segments that belong together: a charge, a rest, a discharge, a pulse or a run of profiles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from procedures.analysis.segments import Segments, summarise
from procedures.evaluation import Span
from procedures.recording import CURRENT, TIME, VOLTAGE, Label, Samples, Tag
from procedures.steps import HOUR_S

if TYPE_CHECKING:
    from procedures.analysis.timeline import Timeline

_UNLABELLED = Label("")


@dataclass(frozen=True, eq=False)
class Stretch:
    """Never empty. Everything but `samples` and `blocks` comes from the segment table, and is cheap."""

    timeline: "Timeline"
    first: int  # its segments' place in the timeline's table
    stop: int
    shortened: Segments | None = None  # set by `until`, with the interpolated sample that ends it, if one is needed
    closing: Samples | None = None

    @property
    def segments(self) -> Segments:
        return self.shortened or self.timeline.segments[self.first : self.stop]

    @property
    def start_s(self) -> float:
        return float(self.timeline.segments.start_s[self.first])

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
        return int(self.timeline.segments.first_row[self.first])

    @property
    def stop_row(self) -> int:
        return int(self.segments.stop_row[-1])

    @property
    def direction(self) -> int:
        """That of its first segment: CHARGE, REST or DISCHARGE."""
        return int(self.timeline.segments.direction[self.first])

    @property
    def is_open(self) -> bool:
        """The recording ends in it, so it may still be going on."""
        return self.shortened is None and self.stop == len(self.timeline.segments)

    @property
    def labels(self) -> list[Label]:
        known = self.timeline.recording.labels
        return [known[step] for step in np.unique(self.segments.step).tolist() if step in known]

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
        return any(label.interrupted for label in self.labels)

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
        return self.timeline.recording.blocks(self.first_row, self.stop_row)

    def samples(self) -> Samples:
        """Its samples in one piece, with the interpolated last one after `until`. For days of data use `blocks`."""
        return Samples.join([*self.blocks(), *([self.closing] if self.closing else [])])

    def parts(self) -> list["Stretch"]:
        """One stretch for each of its segments. For thousands of them, use the columns of `segments`."""
        parts = [Stretch(self.timeline, index, index + 1) for index in range(self.first, self.stop)]
        if self.shortened:
            parts[-1] = replace(parts[-1], shortened=self.shortened[-1:], closing=self.closing)
        return parts

    def holds(self, other: "Stretch") -> bool:
        return self.first <= other.first and other.stop <= self.stop

    def through(self, last: "Stretch") -> "Stretch":
        """From the start of this stretch to the end of the last segment of a later one."""
        return Stretch(self.timeline, self.first, last.stop)

    def until(self, end_s: float) -> "Stretch":
        """The part up to `end_s`, interpolated between samples, but never across a step boundary."""
        if end_s >= self.end_s:
            return self
        count = int(np.searchsorted(self.segments.end_s, end_s)) + 1
        if count > 1 and self.segments.start_s[count - 1] >= end_s:
            count -= 1
        kept = self.segments[np.arange(count)]  # a copy
        rows = self.timeline.recording.rows(
            int(kept.first_row[-1]), int(self.timeline.segments.stop_row[self.first + count - 1])
        )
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
        return Stretch(self.timeline, self.first, self.first + count, kept, closing)

    def span(self, title: str, result_keys: Sequence[str] = ()) -> Span:
        return Span(title, self.start_s, self.end_s, tuple(result_keys))
