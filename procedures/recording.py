"""What was measured: columns of samples, read chunk by chunk so that months fit in memory."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Tag = float | int | str | bool

# Every recording has these three. Time never decreases; positive current charges; none holds NaN.
TIME = "time_s"
VOLTAGE = "voltage_v"
CURRENT = "current_a"
# Optional channels. NaN means "no reading in this row".
STEP_COUNT = "step_count"  # rises with every new step and never repeats
STEP_TIME = "step_time_s"
CYCLE_COUNT = "cycle_count"
UNIX_TIME = "unix_time_s"
AMBIENT = "ambient_c"
BMS_STOP = "bms_stop"  # 1 while the battery management system demands a stop
CHARGE_COUNTER = "charge_ah"  # a cycler's own counters, made cumulative from the first row
DISCHARGE_COUNTER = "discharge_ah"
# Time is wall-clock time. This is how much of the interval that ends at a row the cycler stood still for, with its
# output off: 0 or NaN in all rows but the first after a pause. Step time stands still in a pause.
PAUSED = "paused_s"
CYCLER_STATE = "cycler_state"  # what the cycler says that it does: 1 charge, 0 rest, -1 discharge

CHUNK_ROWS = 16_384
SIMULATED = "This battery is simulated."  # among the warnings, it marks a file for good
STAGE_TAG = "stage"  # on the label of each stage of a charge that a plan drove, counted from 1


def probe_channel(number: int) -> str:
    """The channel of a pilot or surface temperature probe, counted from 1."""
    return f"probe_{number}_c"


def cell_channel(number: int) -> str:
    """The channel of one cell's voltage, counted from 1."""
    return f"cell_{number}_v"


def probe_channels(channels: Iterable[str]) -> list[str]:
    return _numbered(channels, r"probe_(\d+)_c")


def cell_channels(channels: Iterable[str]) -> list[str]:
    return _numbered(channels, r"cell_(\d+)_v")


def _numbered(channels: Iterable[str], pattern: str) -> list[str]:
    found = [(int(match[1]), name) for name in channels if (match := re.fullmatch(pattern, name))]
    return [name for _, name in sorted(found)]


class LazyColumns(Mapping[str, Floats]):
    """Columns that are made when they are first read. Most checks need only time, voltage and current."""

    def __init__(self, names: Iterable[str], make: Callable[[str], Floats]) -> None:
        self._made: dict[str, Floats | None] = dict.fromkeys(names)
        self._make = make

    def __getitem__(self, name: str) -> Floats:
        if (column := self._made[name]) is None:
            column = self._made[name] = self._make(name)
        return column

    def __contains__(self, name: object) -> bool:
        return name in self._made

    def __iter__(self) -> Iterator[str]:
        return iter(self._made)

    def __len__(self) -> int:
        return len(self._made)


@dataclass(frozen=True)
class Samples:
    """Consecutive rows, as float64 columns of equal length."""

    columns: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.columns[TIME])

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Samples":
        if isinstance(self.columns, LazyColumns):
            kept = rows if isinstance(rows, slice) else rows.copy()
            return Samples(LazyColumns(self.columns, lambda name: self.columns[name][kept]))
        return Samples({name: column[rows] for name, column in self.columns.items()})

    def get(self, channel: str) -> Floats | None:
        return self.columns.get(channel)

    @property
    def time_s(self) -> Floats:
        return self.columns[TIME]

    @property
    def voltage_v(self) -> Floats:
        return self.columns[VOLTAGE]

    @property
    def current_a(self) -> Floats:
        return self.columns[CURRENT]

    @property
    def probes_c(self) -> list[Floats]:
        return [self.columns[name] for name in probe_channels(self.columns)]

    @classmethod
    def join(cls, blocks: Iterable["Samples"]) -> "Samples":
        """The blocks end to end. A channel that a block lacks is NaN there."""
        parts = list(blocks)
        if not parts:
            return cls({name: np.empty(0) for name in (TIME, VOLTAGE, CURRENT)})
        if len(parts) == 1:
            return parts[0]
        names = dict.fromkeys(name for part in parts for name in part.columns)
        joined = LazyColumns(names, lambda name: np.concatenate([part._column_or_nan(name) for part in parts]))
        return cls(joined if all(isinstance(part.columns, LazyColumns) for part in parts) else dict(joined))

    def _column_or_nan(self, channel: str) -> Floats:
        return self.columns[channel] if channel in self.columns else np.full(len(self), np.nan)


@dataclass(frozen=True)
class Label:
    """What a step was for. It tells the evaluation where to look, never what it will find there.

    `tags` hold the test condition (`temperature_c`, `soc_pct`) and a technician's answers. An `interrupted` step
    was cut short by a crash, a pause or a trip; if it is also `void`, no result may rest on it.
    """

    role: str
    tags: Mapping[str, Tag] = field(default_factory=dict)
    interrupted: bool = False
    void: bool = False


@dataclass(frozen=True)
class Chunk:
    """A non-empty run of rows that is loaded only when someone looks at it."""

    rows: int
    start_s: float
    end_s: float
    load: Callable[[], Samples]

    @classmethod
    def holding(cls, samples: Samples) -> "Chunk":
        return cls(len(samples), float(samples.time_s[0]), float(samples.time_s[-1]), lambda: samples)


class Recording:
    """A whole test. `labels` is keyed by the step count; a file from another cycler has none."""

    def __init__(
        self, chunks: Sequence[Chunk], labels: Mapping[int, Label] | None = None, warnings: Sequence[str] = ()
    ) -> None:
        self.chunks = chunks
        self.labels = labels or {}
        self.warnings = tuple(warnings)
        self._recent: dict[int, Samples] = {}

    @classmethod
    def from_samples(
        cls, samples: Samples, labels: Mapping[int, Label] | None = None, warnings: Sequence[str] = ()
    ) -> "Recording":
        starts = range(0, len(samples), CHUNK_ROWS)
        return cls([Chunk.holding(samples[start : start + CHUNK_ROWS]) for start in starts], labels, warnings)

    def __len__(self) -> int:
        return self._first_rows[-1]

    @property
    def start_s(self) -> float:
        return self.chunks[0].start_s if self.chunks else 0.0

    @property
    def end_s(self) -> float:
        return self.chunks[-1].end_s if self.chunks else 0.0

    def marked_simulated(self) -> "Recording":
        return Recording(self.chunks, self.labels, list(dict.fromkeys([SIMULATED, *self.warnings])))

    def confined(self, from_s: float | None, to_s: float | None) -> "Recording":
        """The rows later than `from_s` and up to `to_s`, with the labels of their steps."""
        first = 0 if from_s is None or from_s <= self.start_s else self.row_after(from_s)
        stop = len(self) if to_s is None else self.row_after(to_s)
        if (first, stop) == (0, len(self)):
            return self
        chunks = []
        for chunk, offset in zip(self.chunks, self._first_rows, strict=False):
            own = max(first, offset), min(stop, offset + chunk.rows)
            if own[1] - own[0] == chunk.rows:
                chunks.append(chunk)
            elif own[0] < own[1]:
                time_s = self.rows(*own).time_s
                chunks.append(Chunk(len(time_s), float(time_s[0]), float(time_s[-1]), partial(self.rows, *own)))
        labels = {}
        if self.labels and chunks:
            low, high = (self.rows(row, row + 1).columns[STEP_COUNT][0] for row in (first, stop - 1))
            labels = {count: label for count, label in self.labels.items() if low <= count <= high}
        return Recording(chunks, labels, self.warnings)

    def blocks(self, first_row: int = 0, stop_row: int | None = None) -> Iterator[Samples]:
        """The rows from `first_row` up to but not including `stop_row`, one chunk at a time."""
        stop_row = len(self) if stop_row is None else min(stop_row, len(self))
        first_row = max(first_row, 0)
        if first_row >= stop_row:
            return
        for index in range(bisect_right(self._first_rows, first_row) - 1, bisect_left(self._first_rows, stop_row)):
            offset = self._first_rows[index]
            yield self._load(index)[max(first_row - offset, 0) : stop_row - offset]

    def rows(self, first_row: int = 0, stop_row: int | None = None) -> Samples:
        """Those rows in one piece. For spans of days, use `blocks`."""
        return Samples.join(self.blocks(first_row, stop_row))

    def row_after(self, time_s: float) -> int:
        """The first row later than `time_s`, or the row count if there is none."""
        index = bisect_right(self.chunks, time_s, key=lambda chunk: chunk.end_s)
        if index == len(self.chunks):
            return len(self)
        return self._first_rows[index] + int(np.searchsorted(self._load(index).time_s, time_s, side="right"))

    def between(self, start_s: float, end_s: float) -> Samples:
        """The samples that close an interval inside this span: later than its start, up to its end."""
        return self.rows(self.row_after(start_s), self.row_after(end_s))

    @cached_property
    def _first_rows(self) -> list[int]:
        return [0, *np.cumsum([chunk.rows for chunk in self.chunks], dtype=int).tolist()]

    def _load(self, index: int) -> Samples:
        # Evaluations ask for many short neighbouring spans, so the last few chunks stay decoded.
        samples = self._recent.pop(index, None) or self.chunks[index].load()
        self._recent[index] = samples
        if len(self._recent) > 6:
            del self._recent[next(iter(self._recent))]
        return samples
