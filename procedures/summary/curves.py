"""A cycle's voltage over capacity, and its derivatives dQ/dV and dV/dQ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from procedures.errors import InputError
from procedures.history.readings import doubtful_rows
from procedures.recording import Floats, Recording
from procedures.steps import HOUR_S
from procedures.summary.cycles import charges, discharges
from procedures.summary.steps import Step
from procedures.summary.summary import Summary

MOST_CYCLES = 20
_USUAL_CYCLES = 5
_KEPT_ROWS = 20_000  # of one step
_POINTS = 500
_BINS = 200
_SMOOTHING_BINS = 1.5  # the Gaussian's standard deviation
_FEWEST_ROWS = 10
_HELD = 0.002  # of the voltage


@dataclass(frozen=True)
class Curve:
    """One direction of a cycle. The derivatives are negative in a discharge, and empty for a profile."""

    cycle: int
    direction: str  # "charge" or "discharge"
    voltage: tuple[Floats, Floats]  # V over Ah
    dq_dv: tuple[Floats, Floats]  # Ah/V over V
    dv_dq: tuple[Floats, Floats]  # V/Ah over Ah


def chosen_cycles(text: str, summary: Summary) -> list[int]:
    """Read a choice such as "1, 10-12, last". Without one, take a few cycles from the first to the last."""
    count = len(summary.cycles)
    if not text.strip():
        loaded = [cycle["number"] for cycle in summary.cycles if cycle["coulombic_efficiency_pct"]]
        loaded = loaded or [cycle["number"] for cycle in summary.cycles]
        places = np.linspace(0, len(loaded) - 1, min(len(loaded), _USUAL_CYCLES)).round().astype(int)
        return [loaded[place] for place in places]
    numbers: set[int] = set()
    for part in text.lower().replace("last", str(count)).replace("–", "-").replace(",", " ").split():
        ends = part.split("-")
        if len(ends) > 2 or not all(end.isdecimal() and len(end) < 10 for end in ends):
            raise InputError(f"Give cycles as in “1, 10-12, last”, not as “{part[:40]}”.", field="cycles")
        low, high = sorted((int(ends[0]), int(ends[-1])))
        if low < 1 or high > count:
            raise InputError(f"There is no cycle {high if low else 0}; the recording has {count}.", field="cycles")
        numbers.update(range(low, high + 1))
    if len(numbers) > MOST_CYCLES:
        raise InputError(f"Choose at most {MOST_CYCLES} cycles to overlay, not {len(numbers)}.", field="cycles")
    return sorted(numbers)


def curves_of(recording: Recording, summary: Summary, numbers: Sequence[int]) -> list[Curve]:
    """Return the charge and the discharge of these cycles. Only their own rows are read."""
    found = []
    for number in numbers:
        cycle = summary.cycles[number - 1]
        steps = summary.steps[cycle["first_step"] - 1 : cycle["last_step"]]
        for direction, sign, wanted in (("charge", 1, charges), ("discharge", -1, discharges)):
            if own := list(filter(wanted, steps)):
                found.append(_curve(recording, summary.scale_ah, own, number, direction, sign))
    return found


def _curve(
    recording: Recording, scale_ah: float, steps: Sequence[Step], number: int, direction: str, sign: int
) -> Curve:
    """The voltage runs through all the steps. The derivatives are of the largest steady one."""
    sizes_ah = [sign * (step["charge_ah"] - step["discharge_ah"]) for step in steps]
    largest = max(range(len(steps)), key=lambda index: (steps[index]["kind"] != "profile", sizes_ah[index]))
    empty = np.empty(0), np.empty(0)
    dq_dv = dv_dq = empty
    parts, before_ah = [], 0.0
    for index, step in enumerate(steps):
        moved_ah, voltage_v, current_a = _rows(recording, scale_ah, step)
        # The step's total knows of holes and of the time before the first row.
        moved_ah *= sizes_ah[index] / moved_ah[-1] if moved_ah[-1] else 0
        moved_ah += before_ah
        if index == largest and step["kind"] != "profile" and 2 * sizes_ah[index] >= sum(sizes_ah):
            steady = _before_the_hold(voltage_v, current_a)
            dq_dv, dv_dq = _derivatives(moved_ah[steady], voltage_v[steady], sign) or (empty, empty)
        kept = np.unique(np.linspace(0, len(moved_ah) - 1, max(_POINTS // len(steps), 2)).astype(int))
        parts.append(np.stack([moved_ah[kept], voltage_v[kept]]))
        before_ah += sizes_ah[index]
    capacity_ah, voltage_v = np.concatenate(parts, axis=1)
    return Curve(number, direction, (capacity_ah, voltage_v), dq_dv, dv_dq)


def _rows(recording: Recording, scale_ah: float, step: Step) -> tuple[Floats, Floats, Floats]:
    """Return the signed Ah since the step began, the voltage and the current, of at most about 20,000 rows."""
    stride = (step["stop_row"] - step["first_row"]) // _KEPT_ROWS + 1
    parts, total_ah, last_s = [], 0.0, step["start_s"]
    for block in recording.blocks(step["first_row"], step["stop_row"]):
        believed = np.ones(len(block), dtype=bool)
        for rows in doubtful_rows(block, scale_ah).values():
            believed[rows] = False
        block = block[believed] if believed.any() else block
        current_a = block.current_a
        mean_a = (current_a + np.append(current_a[0], current_a[:-1])) / 2
        moved_ah = total_ah + np.cumsum(mean_a * np.diff(block.time_s, prepend=last_s)) / HOUR_S
        kept = np.append(np.arange(0, len(block) - 1, stride), len(block) - 1)
        parts.append(np.stack([moved_ah, block.voltage_v, current_a])[:, kept])
        total_ah, last_s = moved_ah[-1], block.time_s[-1]
    moved_ah, voltage_v, current_a = np.concatenate(parts, axis=1)
    return moved_ah, voltage_v, current_a


def _before_the_hold(voltage_v: Floats, current_a: Floats) -> slice:
    """The rows up to where a held voltage makes the current fall. A hold would be one endless peak of dQ/dV."""
    size_a = np.abs(current_a)
    moving = np.flatnonzero(np.abs(voltage_v - voltage_v[-1]) > _HELD * abs(voltage_v[-1]))
    held_from = int(moving[-1]) + 1 if len(moving) else 0
    return slice(held_from + 1 if size_a[-1] < 0.9 * np.quantile(size_a, 0.98) else None)


def _derivatives(
    moved_ah: Floats, voltage_v: Floats, sign: int
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]] | None:
    """Count the charge that falls into each band of voltage, and average the voltage in each band of charge.

    Neither divides by a difference of two readings, so noise and a coarse voltmeter do no harm.
    """
    if len(moved_ah) < _FEWEST_ROWS or moved_ah[-1] <= moved_ah[0] or not np.ptp(voltage_v):
        return None
    span_ah = moved_ah[-1] - moved_ah[0]
    even_ah = moved_ah[0] + span_ah * (np.arange(_KEPT_ROWS) + 0.5) / _KEPT_ROWS
    even_v = np.interp(even_ah, np.maximum.accumulate(moved_ah), voltage_v)
    resolution_v = np.diff(np.unique(voltage_v)).min()
    counts, edges_v = np.histogram(even_v, _BINS, (voltage_v.min(), voltage_v.max()))
    band_v = edges_v[1] - edges_v[0]
    dq_dv = _smoothed(counts * span_ah / _KEPT_ROWS / band_v, max(_SMOOTHING_BINS, 0.7 * resolution_v / band_v))
    middles_ah, means_v = (values.reshape(_BINS, -1).mean(axis=1) for values in (even_ah, even_v))
    dv_dq = _smoothed(np.gradient(means_v, middles_ah), _SMOOTHING_BINS)
    return (edges_v[:-1] + band_v / 2, sign * dq_dv), (middles_ah, dv_dq)


def _smoothed(values: Floats, deviation: float) -> Floats:
    """Mirrored at the ends, which keeps the area."""
    reach = min(int(4 * deviation), len(values) - 1)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return np.convolve(np.pad(values, reach, mode="symmetric"), weights / weights.sum(), mode="valid")
