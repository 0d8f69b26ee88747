"""Guesses chemistry and cells in series from a recording's voltages."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from statistics import median
from typing import NamedTuple

import numpy as np
from typing_extensions import TypedDict

from procedures.presentation import format_value
from procedures.ratings import Chemistry
from procedures.summary.cycles import charges, discharges
from procedures.summary.steps import Step

Range = tuple[float, float]


class BatteryGuess(TypedDict):
    """`capacity_ah` is what the deepest discharges gave, and null if none went down to a final voltage."""

    chemistry: Chemistry
    cells: int
    capacity_ah: float | None
    text: str


class _Cell(NamedTuple):
    """The usual voltages of one kind of cell."""

    chemistry: Chemistry
    name: str
    working_v: Range  # the mean of a discharge
    final_v: Range
    charged_v: Range
    full_v: float  # the least at rest after a charge
    usual_counts: Sequence[int]
    usual_final_v: Sequence[float] = ()
    rarity: float = 0.0  # in the units of a misfit: per cent of the voltage


class _Load(NamedTuple):
    """All that was discharged between two charges."""

    net_ah: float
    mean_v: float
    final_v: float


_LEAD_COUNTS, _LEAD_FINAL_V = (1, 3, 6, 12, 18, 24, 36, 40, 48), (1.5, 1.6, 1.68, 1.7, 1.75)
_LITHIUM_COUNTS, _LITHIUM_FINAL_V = (1, 2, 3, 4, 7, 8, 12, 13, 14, 16, 96), (2.0, 2.5, 2.7, 2.75, 2.8, 3.0)
_CELLS = [
    _Cell("lead-acid", "lead", (1.8, 2.08), (1.5, 1.8), (2.25, 2.8), 2.08, _LEAD_COUNTS, _LEAD_FINAL_V),
    _Cell("li-ion", "lithium-ion", (3.4, 3.9), (2.5, 3.3), (4.05, 4.4), 3.95, _LITHIUM_COUNTS, _LITHIUM_FINAL_V),
    # Iron phosphate, and titanate.
    _Cell("li-ion", "lithium-ion", (3.05, 3.3), (2.0, 2.8), (3.5, 3.8), 3.3, _LITHIUM_COUNTS, _LITHIUM_FINAL_V, 0.3),
    _Cell("li-ion", "lithium-ion", (2.15, 2.45), (1.5, 1.9), (2.65, 2.85), 2.55, (1,), (1.5,), 1.5),
    _Cell("nimh", "nickel", (1.12, 1.32), (0.9, 1.05), (1.4, 1.75), 1.32, (1, 5, 6, 10, 20, 40), (0.9, 1.0), 0.7),
    _Cell("nanicl2", "Na/NiCl₂", (2.3, 2.58), (1.9, 2.25), (2.62, 2.9), 2.55, (1,), (2.2,), 1.5),
]
_MOST_CELLS = 400
_WORST_MISFIT = 8.0
_DEEP = 0.9  # of the deepest discharge


def guess_battery(steps: Sequence[Step]) -> BatteryGuess | None:
    """Return the battery whose usual voltages fit best, or None if none fits, as for a half cell."""
    if not steps:
        return None
    loads, fills = list(_loads(steps)), list(filter(charges, steps))
    deepest_ah = max((load.net_ah for load in loads), default=0.0)
    deep = [load for load in loads if load.net_ah >= _DEEP * deepest_ah] or loads
    working_v = median([load.mean_v for load in deep] or [step["end_voltage_v"] for step in steps])
    final_v = median(load.final_v for load in deep) if deep else None
    top_v = max(step["max_voltage_v"] for step in fills or steps)
    counts = np.arange(1, _MOST_CELLS + 1)
    misfits = np.array([_misfits(cell, counts, working_v, final_v, top_v, bool(fills)) for cell in _CELLS])
    if rested_v := [b["end_voltage_v"] for a, b in pairwise(steps) if charges(a) and b["kind"] == "rest"]:
        misfits += [np.clip(100 * (1 - max(rested_v) / counts / cell.full_v), 0, 2) for cell in _CELLS]
    kind, place = np.unravel_index(misfits.argmin(), misfits.shape)
    if not misfits[kind, place] <= _WORST_MISFIT:
        return None
    cell, cells = _CELLS[kind], int(counts[place])
    emptied = final_v is not None and final_v / cells <= cell.final_v[1] * 1.01 and deepest_ah > 0
    capacity_ah = median(load.net_ah for load in deep) if emptied else None
    text = f"{cells} {cell.name} cell{'s' * (cells > 1)}"
    if capacity_ah:
        text += f", about {format_value(capacity_ah, 2)} Ah"
    return BatteryGuess(chemistry=cell.chemistry, cells=cells, capacity_ah=capacity_ah, text=text)


def _loads(steps: Sequence[Step]) -> Iterator[_Load]:
    for _, group in groupby(steps, charges):
        between = list(group)
        if own := [step for step in between if discharges(step) and step["discharge_ah"]]:
            yield _Load(
                sum(step["discharge_ah"] - step["charge_ah"] for step in between),
                sum(step["discharge_wh"] for step in own) / sum(step["discharge_ah"] for step in own),
                min(step["min_voltage_v"] for step in own),
            )


def _misfits(
    cell: _Cell, counts: np.ndarray, working_v: float, final_v: float | None, top_v: float, charged: bool
) -> np.ndarray:
    """For each number of cells, by how many per cent the voltages miss the usual ones. Fewer cells are likelier."""

    def outside(voltage_v: float, low_v: float, high_v: float) -> np.ndarray:
        return np.asarray(
            100 * np.maximum(np.maximum(low_v - voltage_v / counts, voltage_v / counts - high_v), 0) / high_v
        )

    misfit = cell.rarity + 0.5 * np.log(counts) + 2 * ~np.isin(counts, cell.usual_counts)
    misfit += outside(top_v, 0, cell.charged_v[1])
    # A charge or a discharge may have stopped early, which counts for little.
    misfit += charged * np.minimum(outside(top_v, cell.charged_v[0], 6), 2)
    if final_v is None:
        return np.asarray(
            misfit + outside(working_v, cell.final_v[0], cell.charged_v[1] if charged else 1.12 * cell.working_v[1])
        )
    shallow = final_v / counts > cell.working_v[0]
    misfit += np.where(shallow, outside(working_v, 0, 1.07 * cell.working_v[1]), outside(working_v, *cell.working_v))
    misfit += outside(final_v, cell.final_v[0], 6)
    misfit += np.minimum(outside(final_v, 0, cell.final_v[1]), 2)
    on_usual = np.abs(final_v / counts[:, None] / cell.usual_final_v - 1).min(axis=1) <= 0.006
    return np.asarray(misfit + ~on_usual)
