"""The rows of a recording that belong to one step of a text, and their figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan

import numpy as np

from procedures.history import Stretch
from procedures.history.readings import Flags
from procedures.recording import CURRENT, TIME, VOLTAGE, Floats, Samples, Tag
from procedures.steps import HOUR_S, MINUTE_S


@dataclass(frozen=True)
class RecordedStep:
    """It has no rows if the step ended at once, or if the cycler logs no rests."""

    samples: Samples
    elapsed_s: Floats  # at each row, without the pauses of a load
    opens: Flags  # the current changed just before this row
    start_s: float
    end_s: float
    duration_s: float
    before_v: float  # the voltage of the row before it
    stretch: Stretch | None = None  # the segments that its rows lie in
    paused_s: float = 0.0
    resumed_at_s: Sequence[float] = ()  # in `elapsed_s`
    spare_s: float = 0.0  # how much of its time may belong to the rests before it
    is_open: bool = False  # the recording ends before the step does
    reading: Tag | None = None  # what the technician typed

    @classmethod
    def of_rows(cls, stretch: Stretch, first_row: int, stop_row: int, start_s: float, *, rests: bool) -> "RecordedStep":
        """These rows of the stretch, without its pauses. A pause counts as time in a rest, but not in a load."""
        recording, segments = stretch.recording, stretch.segments
        samples = recording.rows(first_row, stop_row)
        owner = np.searchsorted(segments.stop_row, np.arange(first_row, first_row + len(samples)), side="right")
        away = stretch.away if stretch.resumes and not rests else np.zeros(len(segments), dtype=bool)
        resumes = segments.after_pause | np.isin(np.arange(stretch.first, stretch.stop), stretch.resumes)
        lost_s = np.where(away, segments.duration_s, 0.0)
        lost_s[1:] += np.where(resumes[1:] | away[1:], segments.start_s[1:] - segments.end_s[:-1], 0)
        lost_s = np.cumsum(lost_s)[owner]
        kept = ~away[owner]
        samples, owner, lost_s = samples[kept], owner[kept], lost_s[kept]
        elapsed_s = samples.time_s - start_s - (0 if rests else lost_s)
        opens = np.diff(owner, prepend=-1) > 0
        before = recording.rows(first_row - 1, first_row).voltage_v
        again = np.flatnonzero(opens & resumes[owner] & (owner > 0))
        return cls(
            samples=samples,
            elapsed_s=elapsed_s,
            opens=opens,
            start_s=start_s,
            end_s=float(samples.time_s[-1]) if len(samples) else start_s,
            duration_s=float(elapsed_s[-1]) if len(samples) else 0.0,
            before_v=float(before[0]) if len(before) else nan,
            stretch=stretch,
            paused_s=float(lost_s[-1]) if len(samples) else 0.0,
            resumed_at_s=elapsed_s[np.maximum(again - 1, 0)].tolist(),
        )

    @classmethod
    def without_rows(cls, start_s: float, duration_s: float, before_v: float) -> "RecordedStep":
        none = np.empty(0)
        return cls(Samples.join([]), none, none > 0, start_s, start_s + duration_s, duration_s, before_v)

    def first_rows(self, count: int) -> "RecordedStep":
        if not count:
            return self.without_rows(self.start_s, 0.0, self.before_v)
        end_s, duration_s = float(self.samples.time_s[count - 1]), float(self.elapsed_s[count - 1])
        assert self.stretch
        segments = int(np.searchsorted(self.stretch.segments.end_s, end_s)) + 1
        return replace(
            self,
            samples=self.samples[:count],
            elapsed_s=self.elapsed_s[:count],
            opens=self.opens[:count],
            end_s=end_s,
            duration_s=duration_s,
            stretch=self.stretch.part(self.stretch.first, min(self.stretch.first + segments, self.stretch.stop)),
            paused_s=min(self.paused_s, end_s - self.start_s - duration_s) if self.paused_s else 0.0,
        )

    @cached_property
    def interval_s(self) -> float:
        """The usual time between its rows. Two rows say too little of that to excuse a wrong time."""
        intervals_s = np.diff(self.elapsed_s, prepend=0)
        if len(intervals_s) < 3:
            return min(float(intervals_s.max(initial=0)), 0.1 * self.duration_s)
        return float(np.median(intervals_s))

    def integral(self, values: Floats) -> Floats:
        """For each row, the integral over the interval that ends at it, in hours."""
        means = np.where(self.opens, values, (values + np.roll(values, 1)) / 2)
        return np.asarray(means * np.diff(self.elapsed_s, prepend=0) / HOUR_S)

    def figures(self, down_to_v: float | None = None, *, rests: bool = False) -> dict[str, float]:
        """Up to the interpolated crossing of `down_to_v`, as on a rig. What the rows cannot show is NaN."""
        step = self._down_to(down_to_v) if down_to_v else self
        samples = step.samples
        voltage_v = samples.voltage_v if len(samples) else np.array([nan if step.duration_s else step.before_v])
        current_a = samples.current_a * (not rests)
        ah, wh = step.integral(current_a), step.integral(current_a * samples.voltage_v)
        logged_s = float(step.elapsed_s[-1]) if len(samples) else 0.0
        mean_v = step.integral(voltage_v).sum() * HOUR_S / logged_s if logged_s else voltage_v[-1]
        figures = {
            "duration_s": step.duration_s,
            "charge_ah": ah[ah > 0].sum(),
            "discharge_ah": -ah[ah < 0].sum(),
            "charge_wh": wh[wh > 0].sum(),
            "discharge_wh": -wh[wh < 0].sum(),
            "mean_voltage_v": mean_v,
            "end_voltage_v": voltage_v[-1],
            "end_current_a": current_a[-1] if len(samples) else 0.0,
            "min_voltage_v": voltage_v.min(),
            "max_voltage_v": voltage_v.max(),
            "max_temperature_c": np.fmax.reduce([np.fmax.reduce(each) for each in samples.probes_c] or [nan]),
        }
        if rests and step.duration_s - logged_s > max(5 * step.interval_s, 0.05 * step.duration_s, MINUTE_S):
            figures |= {key: nan for key in figures if key.endswith(("_v", "_c"))}  # its end was not logged
        return {key: float(value) + 0.0 for key, value in figures.items()}

    def _down_to(self, final_v: float) -> "RecordedStep":
        voltage_v = self.samples.voltage_v
        row = int(np.argmax(voltage_v < final_v)) if len(voltage_v) else 0
        if not row or self.opens[row]:
            return self
        step, share = self.first_rows(row + 1), (voltage_v[row - 1] - final_v) / (voltage_v[row - 1] - voltage_v[row])

        def cut(values: Floats) -> Floats:
            return np.append(values[:-1], values[-2] + share * (values[-1] - values[-2]))

        columns = step.samples.columns
        samples = Samples({**columns, **{name: cut(columns[name]) for name in (TIME, VOLTAGE, CURRENT)}})
        elapsed_s = cut(step.elapsed_s)
        return replace(step, samples=samples, elapsed_s=elapsed_s, duration_s=float(elapsed_s[-1]))
