"""Finds the runs of a load profile in a recording, and the pauses inside them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from procedures.history.history import History
from procedures.history.phases import LONGEST_PAUSE_S
from procedures.history.readings import Flags
from procedures.history.sampling import TRANSIENT_S, blur_s
from procedures.history.segments import DISCHARGE, REST, Segments, runs_of, spells_of
from procedures.history.stretch import Stretch
from procedures.recording import Floats
from procedures.steps import Mode, Pulse

_MOST_PAUSES = 3  # in one run; more long rests than this are how the cycler was programmed


def load_runs(
    history: History, longest_step_s: float = 0.0, *, longest_rest_s: float = 0.0, may_open_charging: bool = False
) -> list[Stretch]:
    """Runs of short loads and charge pulses. A charge, a steady discharge, a long rest or a void step ends one."""
    segments, phases = history.segments, history.phases
    steady_s = max(0.6 * LONGEST_PAUSE_S, 1.5 * longest_step_s)
    barrier = phases.charging | phases.void | ((segments.direction == DISCHARGE) & (segments.duration_s > steady_s))
    own = np.flatnonzero((segments.direction != REST) & ~barrier)
    if not len(own):
        return []
    waits_s = segments.start_s[own[1:]] - segments.end_s[own[:-1]]
    barrier[own[1:]] |= waits_s > max(LONGEST_PAUSE_S, steady_s, longest_rest_s)
    found = []
    for first, stop in zip(*runs_of(np.cumsum(barrier, dtype=np.int32)[own]), strict=True):
        places = own[first:stop]
        if len(loads := places[segments.direction[places] == DISCHARGE]):
            found.append(Stretch(phases, int(places[0] if may_open_charging else loads[0]), int(places[-1]) + 1))
    return found


def pulsed_runs(history: History, longest_step_s: float = 0.0) -> list[Stretch]:
    return [run for run in load_runs(history, longest_step_s) if is_pulsed(run)]


def is_pulsed(run: Stretch) -> bool:
    """Whether its power goes up and down again and again, which a few spikes or pauses in a steady load do not."""
    segments = run.segments
    power_w, duration_s = -end_power_w(segments), segments.duration_s
    ranked = np.argsort(power_w)
    usual_w = power_w[ranked][np.searchsorted(np.cumsum(duration_s[ranked]), duration_s.sum() / 2 * (1 - 1e-9))]
    steady_s = duration_s[np.abs(power_w - usual_w) <= 0.1 * abs(usual_w)].sum()
    rises = np.diff(power_w) > 0.1 * power_w.max()
    return bool(rises.sum() >= 3 and (steady_s < 0.9 * duration_s.sum() or usual_w < 0.5 * power_w.max()))


def end_power_w(segments: Segments) -> Floats:
    """Signed, at each segment's last sample."""
    return segments.end_current_a * segments.end_voltage_v


class Bursts:
    """The spells of a run in which current flows. `firsts` and `stops` are places in the whole recording."""

    def __init__(self, run: Stretch) -> None:
        segments = run.segments
        firsts, stops = spells_of(segments.direction != REST)
        self.firsts, self.stops = run.first + firsts, run.first + stops
        self.start_s, self.end_s = segments.start_s[firsts], segments.end_s[stops - 1]
        self.length_s, self.rest_after_s = self.end_s - self.start_s, self.start_s[1:] - self.end_s[:-1]
        self.ah = np.add.reduceat(segments.ah * (segments.direction != REST), firsts) if len(firsts) else self.end_s

    def last_like(self, lengths_s: Sequence[float], unsure_s: float) -> Flags:
        """Which of them are as long as one of these."""
        return np.asarray((np.abs(self.length_s[:, None] - lengths_s) <= 2 * TRANSIENT_S + unsure_s).any(axis=1))


def burst_lengths_s(pulses: Sequence[Pulse]) -> list[float]:
    edges_s = np.cumsum([0.0, *(pulse.duration_s for pulse in pulses)])
    firsts, stops = spells_of(np.array([pulse.setpoint.mode is not Mode.REST for pulse in pulses]))
    return list(edges_s[stops] - edges_s[firsts])


def longest_rest_s(pulses: Sequence[Pulse]) -> float:
    """The longest rest of a profile that repeats."""
    edges_s = np.cumsum([0.0, *(pulse.duration_s for pulse in (*pulses, *pulses))])
    firsts, stops = spells_of(np.array([pulse.setpoint.mode is Mode.REST for pulse in (*pulses, *pulses)]))
    return float(max(edges_s[stops] - edges_s[firsts], default=0.0))


def with_pauses(run: Stretch, *profiles: Sequence[Pulse], last_rest_may_grow: bool = False) -> Stretch:
    """The run of an ageing cycle with its pauses marked: where the cycler says so, and at a few long rests."""
    if run.role:
        return run
    bursts = Bursts(run)
    paused = bursts.rest_after_s > 1.25 * max(map(longest_rest_s, profiles)) + TRANSIENT_S
    if paused.any():
        unsure_s = blur_s(run)
        paused &= bursts.rest_after_s > max(map(longest_rest_s, profiles)) + 2 * unsure_s
        if last_rest_may_grow:
            paused &= ~bursts.last_like([burst_lengths_s(pulses)[-1] for pulses in profiles], unsure_s)[:-1]
    places = set(bursts.firsts[1:][paused].tolist()) if paused.sum() <= _MOST_PAUSES else set()
    for stated in run.first + 1 + np.flatnonzero(run.segments.after_pause[1:]):
        flowing = np.flatnonzero(run.segments.direction[stated - run.first :])
        places |= {int(stated + index) for index in flowing[:1]}
    return replace(run, resumes=tuple(sorted(places | set(run.resumes))))


def with_rests_as_pauses(steady: Stretch) -> Stretch:
    """A charge or discharge that should be steady, with each rest and each stop of the cycler marked as a pause."""
    direction = steady.segments.direction
    resumed = (direction[1:] != REST) & (
        (direction[:-1] == REST)
        | steady.segments.after_pause[1:]
        | (np.diff(steady.segments.step) != 0) & steady.interrupted
    )
    return replace(steady, resumes=tuple((steady.first + 1 + np.flatnonzero(resumed)).tolist()))


def split_at(run: Stretch, places: Sequence[int], lead_s: float = 0.0) -> list[Stretch]:
    """The run in parts that begin at these places. The last `lead_s` of a rest belong to the part that follows it."""
    edges = [run.first, *(place for place in places if run.first < place < run.stop), run.stop]
    parts = [run.part(first, stop) for first, stop in pairwise(edges)]
    return [
        part.until(max(later.start_s - lead_s, float(part.segments.start_s[-1]) + 1e-3))
        if lead_s and part.segments.direction[-1] == REST
        else part
        for part, later in pairwise(parts)
    ] + parts[-1:]
