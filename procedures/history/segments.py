"""One pass that cuts a recording into segments: a new one at every step, pause and change of current."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from procedures.history.readings import (
    CLOCK_SLACK_S,
    REACH_ROWS,
    Doubt,
    Flags,
    Ints,
    LeftOut,
    blanked,
    doubtful_rows,
    temperature_spikes,
)
from procedures.recording import (
    AMBIENT,
    CHARGE_COUNTER,
    CYCLER_STATE,
    DISCHARGE_COUNTER,
    PAUSED,
    STEP_COUNT,
    STEP_TIME,
    Floats,
    Recording,
    Samples,
)
from procedures.steps import HOUR_S

CHARGE, REST, DISCHARGE = 1, 0, -1
NO_STEP = -1
BLOCK_ROWS = 32_768
_WORKSPACE_BYTES = 4_000_000

# Currents as multiples of the capacity per hour.
FLOWING = 0.002  # a sample below this is at rest
OFFSET = 0.005  # a smaller jump is noise
_JUMP = 0.1  # of the larger of two neighbouring currents
_USUAL_OF = 7  # a step's usual sample interval is the median of its first few
_PROFILE_PERIOD_S = 10.0  # the slowest usual logging of pulses
_SHORTEST_PAUSE_S = 5.0  # that a step clock alone is believed for
VOLTAGE_BAND = 0.004  # of a charger's lowest voltage


@dataclass(frozen=True)
class Segments:
    """Columns with one value per segment. Temperatures are NaN where there is no reading."""

    first_row: Ints
    stop_row: Ints
    step: Ints  # the step count, or NO_STEP
    new_step: Flags  # a step column marks this boundary, not only the current
    after_pause: Flags  # the cycler stood still between the segment before and this one
    direction: NDArray[np.int8]
    start_s: Floats
    end_s: Floats
    ah: Floats  # signed
    wh: Floats
    min_current_a: Floats
    max_current_a: Floats
    end_current_a: Floats
    min_voltage_v: Floats
    max_voltage_v: Floats
    end_voltage_v: Floats
    min_probe_c: Floats
    max_probe_c: Floats
    min_ambient_c: Floats
    max_ambient_c: Floats

    def __len__(self) -> int:
        return len(self.first_row)

    def __getitem__(self, which: slice | Flags | Ints) -> "Segments":
        return Segments(**{name: column[which] for name, column in vars(self).items()})

    @property
    def duration_s(self) -> Floats:
        return self.end_s - self.start_s

    @property
    def mean_current_a(self) -> Floats:
        duration_s = self.duration_s
        return np.divide(self.ah * HOUR_S, duration_s, out=self.end_current_a.copy(), where=duration_s > 0)


@dataclass(frozen=True)
class Cut:
    """All that the pass finds. The segments' rows count only the rows that are believed."""

    segments: Segments
    stated: Floats | None  # for each segment, the cycler's own word for its direction
    counted_ah: Floats | None  # for each segment, how far the cycler's counters moved
    left_out_rows: Ints
    left_out: Mapping[Doubt, LeftOut]
    spikes: Mapping[str, Ints]  # by channel, the logged rows whose temperature is left out


def cut(recording: Recording, capacity_ah: float, charger_v: float | None = None) -> Cut:
    """Cut a recording into segments. `capacity_ah` only sets the scale of what counts as no current.

    Above `charger_v`, rows without current are also cut where their voltage changes: a charger may still be on.
    """
    pieces: dict[str, list[NDArray[Any]]] = {}
    dropped: list[Ints] = [np.empty(0, dtype=np.int32)]
    left_out: dict[Doubt, LeftOut] = {}
    spikes: dict[str, Ints] = {}
    kept = 0
    np.empty(_WORKSPACE_BYTES, dtype=np.uint8)  # once glibc has freed this much, it reuses memory from block to block
    # Blocks of a fixed size, so that not even the last digit of a sum depends on how the recording is stored.
    for first in range(0, len(recording), BLOCK_ROWS):
        offset, stop = max(first - REACH_ROWS, 0), min(first + BLOCK_ROWS, len(recording))
        block, own = recording.rows(offset, stop + 2 * REACH_ROWS), slice(first - offset, stop - offset)
        block = blanked(block, found := temperature_spikes(block))
        for name, rows in found.items():
            rows = offset + rows[(rows >= own.start) & (rows < own.stop)]
            spikes[name] = np.append(spikes.get(name, dropped[0]), rows.astype(np.int32))
        if doubts := doubtful_rows(block, capacity_ah):
            believed = np.ones(len(block), dtype=bool)
            for doubt, rows in doubts.items():
                if len(new := rows[believed[rows] & (rows >= own.start) & (rows < own.stop)]):
                    earlier = left_out.get(doubt, LeftOut(0, float(block.time_s[new[0]])))
                    left_out[doubt] = LeftOut(earlier.count + len(new), earlier.first_s)
                believed[rows] = False
            dropped.append((first + np.flatnonzero(~believed[own])).astype(np.int32))
            block, own = block[believed], slice(int(believed[: own.start].sum()), int(believed[: own.stop].sum()))
        if own.start < own.stop:
            for name, column in _pieces(block, kept - own.start, own, capacity_ah, charger_v).items():
                pieces.setdefault(name, []).append(column)
            kept += own.stop - own.start
    if not pieces:
        empty = {name: np.empty(0, dtype=np.int64) for name in Segments.__annotations__}
        return Cut(Segments(**empty), None, None, dropped[0], {}, {})  # type: ignore[arg-type]
    # A segment that runs through several blocks arrives in pieces.
    firsts = np.flatnonzero(np.concatenate(opens := pieces.pop("opens")))
    whole = [name for name, parts in pieces.items() if len(parts) == len(opens)]
    columns = {name: _merge(name, np.concatenate(pieces.pop(name)), firsts) for name in whole}
    stated, counted_ah = columns.pop("end_stated", None), columns.pop("counted_ah", None)
    return Cut(Segments(**columns), stated, counted_ah, np.concatenate(dropped), left_out, spikes)


def runs_of(values: NDArray[Any]) -> tuple[Ints, Ints]:
    """Where each run of equal values starts and stops."""
    if not len(values):
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    edges = np.flatnonzero(values[1:] != values[:-1]) + 1
    return np.append(0, edges), np.append(edges, len(values))


def spells_of(flags: Flags) -> tuple[Ints, Ints]:
    """Where each run of true values starts and stops."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def summarise(samples: Samples, firsts: Ints, opens: Flags, start_s: Floats) -> dict[str, NDArray[Any]]:
    """Integrals, extremes and last values of the runs of rows that begin at `firsts` and go on to the next.

    Inside a run the integral is a trapezoid. The first sample of a run that `opens` a segment holds from `start_s`.
    """
    time_s, voltage_v, current_a = samples.time_s, samples.voltage_v, samples.current_a
    lasts = np.append(firsts[1:], len(samples)) - 1
    half_interval_s, heads = np.diff(time_s) / 2, firsts[opens]
    columns = {"end_s": time_s[lasts], "end_current_a": current_a[lasts], "end_voltage_v": voltage_v[lasts]}
    for name, values in (("ah", current_a), ("wh", current_a * voltage_v)):
        area = np.empty(len(values))
        area[0] = 0
        np.add(values[1:], values[:-1], out=area[1:])
        area[1:] *= half_interval_s
        area[heads] = values[heads] * (time_s[heads] - start_s[opens])
        columns[name] = np.add.reduceat(area, firsts) / HOUR_S
    ambient_c = samples.get(AMBIENT)
    for name, channels in (
        ("current_a", [current_a]),
        ("voltage_v", [voltage_v]),
        ("probe_c", samples.probes_c),
        ("ambient_c", [] if ambient_c is None else [ambient_c]),
    ):
        for extreme, pick in (("min", np.fmin), ("max", np.fmax)):
            found = [pick.reduceat(channel, firsts) for channel in channels]
            columns[f"{extreme}_{name}"] = reduce(pick, found) if found else np.full(len(firsts), np.nan)
    return columns


def _pieces(
    block: Samples, offset: int, own: slice, capacity_ah: float, charger_v: float | None
) -> dict[str, NDArray[Any]]:
    current_a = block.current_a
    direction = (current_a > FLOWING * capacity_ah).view(np.int8) - (current_a < -FLOWING * capacity_ah).view(np.int8)
    new_step, paused_s = _steps_and_pauses(block)
    turns = np.append(True, direction[1:] != direction[:-1])
    opens = new_step | turns
    jump_a = np.abs(np.diff(current_a))
    jumps = np.flatnonzero(jump_a > OFFSET * capacity_ah)
    size_a = np.maximum(np.abs(current_a[jumps]), np.abs(current_a[jumps + 1]))
    opens[jumps[jump_a[jumps] > _JUMP * size_a] + 1] = True
    if charger_v and len(high := np.flatnonzero(block.voltage_v[:-1] > charger_v)):
        high = high[np.abs(current_a[high + 1]) < OFFSET * capacity_ah]
        before, now = (np.floor(block.voltage_v[high + shift] / (VOLTAGE_BAND * charger_v)) for shift in (0, 1))
        opens[high[before != now] + 1] = True
    stated = block.get(CYCLER_STATE)
    if stated is not None:
        opens[1:] |= np.abs(np.diff(stated)) > 0

    firsts = own.start + np.flatnonzero(np.append(True, opens[own][1:]))
    stops = np.append(firsts[1:], own.stop)
    start_s = _starts(block, firsts, opens, new_step, turns, paused_s[firsts])
    counts = block.get(STEP_COUNT)
    steps = np.full(len(firsts), NO_STEP) if counts is None else np.nan_to_num(counts[firsts], nan=NO_STEP)
    columns = {
        "opens": opens[firsts],
        "first_row": (firsts + offset).astype(np.int32),
        "stop_row": (stops + offset).astype(np.int32),
        "step": steps.astype(np.int32),
        "new_step": new_step[firsts],
        "after_pause": paused_s[firsts] > 0,
        "direction": direction[firsts],
        "start_s": start_s,
        **summarise(block[: own.stop], firsts, opens[firsts], start_s),
    }
    if stated is not None:
        columns["end_stated"] = stated[stops - 1]
    if counters := [block.columns[name] for name in (CHARGE_COUNTER, DISCHARGE_COUNTER) if name in block.columns]:
        columns["counted_ah"] = sum(ah[stops - 1] - ah[np.maximum(firsts - 1, 0)] for ah in counters)
    return columns


def _steps_and_pauses(block: Samples) -> tuple[Flags, Floats]:
    """Which rows begin a step or follow a pause, and how long each pause was."""
    new_step, paused_s = np.zeros(len(block), dtype=bool), np.zeros(len(block))
    new_step[0] = True
    counts, step_time_s = block.get(STEP_COUNT), block.get(STEP_TIME)
    if counts is not None:
        new_step[1:] |= np.abs(np.diff(counts)) > 0
    if step_time_s is not None:
        # A step's clock falls behind the test's when it restarts, even if its first reading is not a smaller one.
        gained_s = np.diff(step_time_s)
        lag_s = np.diff(block.time_s) - gained_s
        rows = np.flatnonzero((gained_s < 0) | (lag_s > CLOCK_SLACK_S))
        if counts is not None:  # within one step, a clock that falls behind has stood still
            stood = rows[~new_step[rows + 1] & (gained_s[rows] >= 0) & (lag_s[rows] > _SHORTEST_PAUSE_S)]
            stood = stood[step_time_s[stood + 1] > lag_s[stood] + gained_s[stood] + CLOCK_SLACK_S]
            paused_s[stood + 1] = lag_s[stood]
        new_step[rows + 1] = True
    if (logged_s := block.get(PAUSED)) is not None:
        rows = np.flatnonzero(logged_s > 0)
        new_step[rows], paused_s[rows] = True, logged_s[rows]
    return new_step, paused_s


def _starts(block: Samples, firsts: Ints, opens: Flags, new_step: Flags, turns: Flags, paused_s: Floats) -> Floats:
    """Where the step-time column says; else at the sample before, but at most one usual interval back."""
    time_s = block.time_s
    first_s = time_s[firsts]
    before_s = np.minimum(time_s[np.maximum(firsts - 1, 0)] + paused_s, first_s)
    start_s = before_s.copy()
    step_time_s = block.get(STEP_TIME)
    # Within a known step, a current that only changes its size has flowed all the time.
    has_steps = step_time_s is not None or block.get(STEP_COUNT) is not None
    guess = new_step[firsts] | turns[firsts] | (not has_steps)
    if step_time_s is not None:
        stated_s = first_s - np.maximum(step_time_s[firsts], 0)
        at_top = firsts == 0
        stated = new_step[firsts] & np.isfinite(stated_s) & (at_top | (stated_s >= before_s - CLOCK_SLACK_S))
        # A clock that only stood still, in a pause, does not say when the current came back.
        went_on = (step_time_s[firsts] >= step_time_s[firsts - 1]) & ~turns[firsts]
        stated &= ~(went_on & (stated_s > before_s + CLOCK_SLACK_S))
        start_s[stated] = np.where(at_top, stated_s, np.maximum(stated_s, before_s))[stated]
        guess &= ~stated
    if guess.any():
        start_s[guess] = np.fmax(before_s[guess], first_s[guess] - _usual_intervals(time_s, firsts[guess], opens))
    return start_s


def _usual_intervals(time_s: Floats, firsts: Ints, opens: Flags) -> Floats:
    """NaN for a segment of one sample."""
    wanted = firsts[:, None] + np.arange(1, _USUAL_OF + 1)
    rows = np.minimum(wanted, len(time_s) - 1)
    interval_s = time_s[rows] - time_s[rows - 1]
    outside = np.logical_or.accumulate(opens[rows] | (rows < wanted), axis=1)
    ranked = np.sort(np.where(outside | (interval_s == 0), np.nan, interval_s), axis=1)
    count = np.isfinite(ranked).sum(axis=1)
    usual_s = ranked[np.arange(len(firsts)), count // 2]
    return np.where(count == 1, np.maximum(usual_s, _PROFILE_PERIOD_S), usual_s)  # a step's last interval is shorter


def _merge(name: str, pieces: NDArray[Any], firsts: Ints) -> NDArray[Any]:
    if name in ("ah", "wh", "counted_ah"):
        return np.add.reduceat(pieces, firsts)
    if name.startswith(("min_", "max_")):
        return (np.fmin if name.startswith("min_") else np.fmax).reduceat(pieces, firsts)
    if name.startswith(("end_", "stop_")):
        return pieces[np.append(firsts[1:], len(pieces)) - 1]
    return pieces[firsts]
