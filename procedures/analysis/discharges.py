"""Where a discharge ends, and which discharges of a recording a procedure takes."""

from dataclasses import dataclass

import numpy as np

from procedures.analysis.judging import SLACK
from procedures.analysis.segments import DISCHARGE
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import LONGEST_PAUSE_S, Timeline
from procedures.steps import MINUTE_S

NEAR_FINAL = 0.002  # a discharge that stops for good this close above the final voltage has reached it
PLAINLY_DIFFERENT = 0.10  # a current further off than this is preparation


@dataclass(frozen=True)
class Discharge:
    """A discharge that a procedure takes. `stretch` stops where the measurement does."""

    stretch: Stretch
    reached_voltage: bool
    reached_time: bool = False

    @property
    def finished(self) -> bool:
        return self.reached_voltage or self.reached_time


def to_final_voltage(stretch: Stretch, final_voltage_v: float) -> Stretch | None:
    """The stretch up to its first crossing of the terminal voltage under load, or None if it has not got there.

    For a profile, pass the whole run: only its very last pulse can stop for good just above the voltage.
    """
    segments = stretch.segments
    loaded = segments.direction == DISCHARGE
    reached_v = final_voltage_v * (1 + SLACK)
    crossing = np.flatnonzero(loaded & (segments.min_voltage_v <= reached_v))
    if len(crossing):
        index = int(crossing[0])
        rows = stretch.timeline.recording.rows(int(segments.first_row[index]), int(segments.stop_row[index]))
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
    if segments.end_voltage_v[last] <= reached_v * (1 + NEAR_FINAL) and _stopped_for_good(stretch, last):
        return Stretch(stretch.timeline, stretch.first, stretch.first + last + 1)
    return None


def constant_discharges(
    timeline: Timeline,
    *,
    role: str,
    current_a: float,
    final_voltage_v: float,
    duration_s: float | None = None,
    abandoned: bool = False,
) -> list[Discharge]:
    """The discharges at about `current_a` (a magnitude) that reach the terminal voltage or last `duration_s`.

    Where steps carry `role`, or a plan drove the recording, the labels say which; otherwise the current does.
    Void steps never count. A discharge in which the recording ends is included unfinished, so that a violation
    shows at once; one that was broken off earlier is included only with `abandoned`.
    """
    by_label = timeline.driven or timeline.has_role(role)
    found = []
    for whole in timeline.steps(role) if by_label else timeline.phases(DISCHARGE):
        # A file may hold a million pulses, so most are dismissed at a glance.
        lowest_v = timeline.segments.min_voltage_v[whole.first : whole.stop].min()
        if lowest_v > final_voltage_v * (1 + 2 * NEAR_FINAL) and not (duration_s or abandoned or whole.is_open):
            continue
        if not by_label and whole.role:  # someone has said that it is something else
            continue
        timed = whole if duration_s is None else whole.until(whole.start_s + duration_s)
        to_voltage = to_final_voltage(timed, final_voltage_v)
        in_time = duration_s is not None and not to_voltage and whole.duration_s >= duration_s * (1 - SLACK)
        discharge = Discharge(to_voltage or timed, to_voltage is not None, in_time)
        if not (discharge.finished or whole.is_open or abandoned):
            continue
        if by_label or (runs_at(discharge.stretch, current_a) and not _already_empty(whole, final_voltage_v)):
            found.append(discharge)
    return found


def runs_at(stretch: Stretch, current_a: float) -> bool:
    """Whether it spends most of its time, or averages, within 10 % of this magnitude of current."""
    segments = stretch.segments
    allowed_a = PLAINLY_DIFFERENT * current_a * (1 + SLACK)
    near = np.abs(np.abs(segments.mean_current_a) - current_a) <= allowed_a
    mostly = segments.duration_s[near].sum() > segments.duration_s.sum() / 2
    return bool(mostly or abs(abs(stretch.mean_current_a) - current_a) <= allowed_a)


def _already_empty(stretch: Stretch, final_voltage_v: float) -> bool:
    """A load has reached the final voltage since the last charge, so this one only drains the rest."""
    timeline = stretch.timeline
    since = timeline.between(timeline.charge_before(stretch), stretch)
    if since is None:
        return False
    loads = since.segments[since.segments.direction == DISCHARGE]
    return bool((loads.min_voltage_v <= final_voltage_v * (1 + SLACK)).any())


def _stopped_for_good(stretch: Stretch, last: int) -> bool:
    timeline, index = stretch.timeline, stretch.first + last
    segments = timeline.segments
    if timeline.driven:  # the executor goes all the way to the voltage, unless something else ends the step
        return not stretch.is_open and index == stretch.stop - 1 and len(stretch.segments) == 1
    end_s = segments.end_s[index]
    soon = segments[index + 1 : int(np.searchsorted(segments.start_s, end_s + LONGEST_PAUSE_S))]
    if ((soon.direction == DISCHARGE) & (soon.min_current_a < segments.end_current_a[index] / 2)).any():
        return False
    # A file that ends in the pause after a pulse does not show that the profile stopped.
    pulsed = (stretch.segments.direction[:last] != DISCHARGE).any()
    return not (pulsed and 0 < timeline.recording.end_s - end_s < MINUTE_S)
