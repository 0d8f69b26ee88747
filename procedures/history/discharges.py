"""Where a discharge ends, and which steady discharges of a recording a procedure takes."""

from dataclasses import dataclass

import numpy as np

from procedures.history.history import History, rejoined
from procedures.history.phases import LONGEST_PAUSE_S
from procedures.history.segments import DISCHARGE
from procedures.history.stretch import Stretch
from procedures.judging import METER_CLASS, SLACK
from procedures.steps import MINUTE_S

LITHIUM_NEAR_FINAL = 0.002
PLAINLY_DIFFERENT = 0.10  # a current further off than this is preparation


@dataclass(frozen=True)
class Discharge:
    """A discharge that a procedure takes. `stretch` stops where the measurement does."""

    stretch: Stretch
    reached_voltage: bool
    reached_time: bool = False

    @classmethod
    def to_voltage(cls, whole: Stretch, final_voltage_v: float) -> "Discharge":
        reached = to_final_voltage(whole, final_voltage_v)
        return cls(reached or whole, reached is not None)

    @property
    def finished(self) -> bool:
        return self.reached_voltage or self.reached_time

    @property
    def broken_off(self) -> bool:
        return not (self.finished or self.stretch.is_open)


def near_final_v(stretch: Stretch, final_voltage_v: float) -> float:
    """A discharge that stops for good below this has reached the final voltage, as far as the voltmeter can tell."""
    ratings = stretch.phases.ratings
    share = LITHIUM_NEAR_FINAL if ratings and ratings.chemistry == "li-ion" else METER_CLASS
    return final_voltage_v * (1 + share) * (1 + SLACK)


def has_emptied(stretch: Stretch | None, final_voltage_v: float) -> bool:
    """Whether a load in the stretch went down to the final voltage."""
    if stretch is None:
        return False
    low = stretch.segments.min_voltage_v <= near_final_v(stretch, final_voltage_v)
    return bool((low & (stretch.segments.direction == DISCHARGE)).any())


def to_final_voltage(stretch: Stretch, final_voltage_v: float) -> Stretch | None:
    """The stretch up to its first crossing of the terminal voltage under load, or None if it has not got there.

    For a profile, pass the whole run: only its very last pulse can stop for good just above the voltage.
    """
    segments = stretch.segments
    loaded = segments.direction == DISCHARGE
    reached_v = final_voltage_v * (1 + SLACK)
    crossing = np.flatnonzero(loaded & (segments.min_voltage_v <= reached_v))
    held = _held_from(stretch, near_final_v(stretch, final_voltage_v))
    if held is not None and not (len(crossing) and crossing[0] <= held):
        return stretch.part(stretch.first, stretch.first + held + 1)
    if len(crossing):
        index = int(crossing[0])
        rows = stretch.recording.rows(int(segments.first_row[index]), int(segments.stop_row[index]))
        below = np.flatnonzero(rows.voltage_v <= reached_v)
        if not len(below):  # only the interpolated end of a shortened stretch is that low
            return stretch
        row = int(below[0])
        pair = [row, max(row - 1, 0)]
        end_s = float(np.interp(final_voltage_v, rows.voltage_v[pair], rows.time_s[pair]))
        return stretch.until(end_s)
    if not loaded.any() or stretch.shortened:
        return None
    last = int(np.flatnonzero(loaded)[-1])
    if segments.end_voltage_v[last] <= near_final_v(stretch, final_voltage_v) and _stopped_for_good(stretch, last):
        return stretch.part(stretch.first, stretch.first + last + 1)
    return None


def _held_from(stretch: Stretch, near_v: float) -> int | None:
    """Of a steady discharge that goes on at a held final voltage, the last segment before its current gives way."""
    segments = stretch.segments
    if stretch.phases.driven or len(segments) < 2 or (segments.direction != DISCHARGE).any():
        return None
    last = int(np.argmax(segments.end_voltage_v <= near_v))
    tail = segments[last + 1 :]
    if not len(tail) or segments.end_voltage_v[last] > near_v or (tail.max_voltage_v > near_v).any():
        return None
    return last if tail.end_current_a[-1] > 0.9 * segments.mean_current_a[last] else None


def steady_discharges(history: History, *roles: str, current_a: float, final_voltage_v: float) -> list[Discharge]:
    """The discharges with one of these roles, or at about `current_a` (a magnitude), finished or not.

    One that only drains a battery that was empty already is preparation.
    """

    def seen() -> list[Stretch]:
        return [
            whole
            for whole in history.discharges
            if runs_at(to_final_voltage(whole, final_voltage_v) or whole, current_a)
            and not _reached(whole.since_charge(), final_voltage_v)
        ]

    return [Discharge.to_voltage(whole, final_voltage_v) for whole in history.find(roles, seen)]


def with_pauses_joined(found: list[Discharge], final_voltage_v: float) -> list[Discharge]:
    """The same discharges, but one that was paused and went on is a single one, and `interrupted`."""
    ended = {each.stretch: each for each in found}
    joined = rejoined(ended, lambda earlier, later: earlier.resumes != () or not ended[earlier].finished)
    return [ended.get(whole) or Discharge.to_voltage(whole, final_voltage_v) for whole in joined]


def runs_at(stretch: Stretch, current_a: float) -> bool:
    """Whether it spends most of its time, or averages, within 10 % of this magnitude of current."""
    segments = stretch.segments[~stretch.away] if stretch.resumes else stretch.segments
    allowed_a = PLAINLY_DIFFERENT * current_a * (1 + SLACK)
    near = np.abs(np.abs(segments.mean_current_a) - current_a) <= allowed_a
    mostly = segments.duration_s[near].sum() > segments.duration_s.sum() / 2
    return bool(mostly or abs(abs(stretch.mean_current_a) - current_a) <= allowed_a)


def _reached(stretch: Stretch | None, final_voltage_v: float) -> bool:
    loads = stretch and stretch.segments[stretch.segments.direction == DISCHARGE]
    return bool(loads and (loads.min_voltage_v <= final_voltage_v * (1 + SLACK)).any())


def _stopped_for_good(stretch: Stretch, last: int) -> bool:
    segments, index = stretch.phases.segments, stretch.first + last
    if stretch.phases.driven:  # the executor goes all the way to the voltage, unless something else ends the step
        return not stretch.is_open and index == stretch.stop - 1 and len(stretch.segments) == 1
    end_s = segments.end_s[index]
    soon = segments[index + 1 : int(np.searchsorted(segments.start_s, end_s + LONGEST_PAUSE_S))]
    if ((soon.direction == DISCHARGE) & (soon.min_current_a < segments.end_current_a[index] / 2)).any():
        return False
    # A file that ends in the pause after a pulse does not show that the profile stopped.
    pulsed = (stretch.segments.direction[:last] != DISCHARGE).any() and not stretch.resumes
    return not (pulsed and 0 < stretch.recording.end_s - end_s < MINUTE_S)
