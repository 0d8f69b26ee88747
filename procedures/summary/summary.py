"""A recording's steps, cycles and pulses, as data and as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from procedures.evaluation import Column, Table
from procedures.history import History
from procedures.recording import Recording
from procedures.summary.cycles import Cycle, Pulse, cycles_of, pulses_of
from procedures.summary.scale import estimated_capacity_ah
from procedures.summary.steps import Step, steps_of

SUMMARY_VERSION = 1  # raise it when steps, cycles or suggestions change, so that stored analyses are made again

_SCALE_SLACK = 4  # a scale that is too small by this factor takes noise for current
_TIMES = [Column("start_s", "Start", "s"), Column("duration_s", "Duration", "s")]
_TOTALS = [
    Column("charge_ah", "Charge", "Ah"),
    Column("discharge_ah", "Discharge", "Ah"),
    Column("charge_wh", "Charge", "Wh"),
    Column("discharge_wh", "Discharge", "Wh"),
]
_HOTTEST = Column("max_temperature_c", "Highest temperature", "°C")
COLUMNS = {
    "cycles": [
        Column("number", "Cycle"),
        *_TIMES,
        *_TOTALS,
        Column("coulombic_efficiency_pct", "Coulombic efficiency", "%"),
        Column("energy_efficiency_pct", "Energy efficiency", "%"),
        Column("retention_pct", "Retention", "%"),
        _HOTTEST,
    ],
    "steps": [
        Column("number", "Step"),
        Column("kind", "Kind"),
        *_TIMES,
        Column("mean_current_a", "Mean current", "A"),
        Column("start_voltage_v", "Start", "V"),
        Column("end_voltage_v", "End", "V"),
        *_TOTALS,
        _HOTTEST,
    ],
    "pulses": [
        Column("step", "Step"),
        *_TIMES,
        Column("current_a", "Current", "A"),
        Column("rest_voltage_v", "At rest", "V"),
        Column("end_voltage_v", "End", "V"),
        Column("resistance_ohm", "Resistance", "Ω"),
    ],
}


@dataclass(frozen=True)
class Summary:
    """Every field is plain JSON, so `Summary(**vars(summary))` can be stored and restored."""

    scale_ah: float
    steps: Sequence[Step]
    cycles: Sequence[Cycle]
    pulses: Sequence[Pulse]
    notes: Sequence[str]

    def table(self, key: str) -> Table:
        """Return the table "cycles", "steps" or "pulses"."""
        rows: Sequence[Mapping[str, Any]] = getattr(self, key)
        return Table(key, key.capitalize(), COLUMNS[key], [[row[c.key] for c in COLUMNS[key]] for row in rows])

    def tables(self) -> list[Table]:
        return [self.table(key) for key in COLUMNS]


def history_of(recording: Recording, *, from_s: float | None = None, to_s: float | None = None) -> History:
    """Read a recording for which no capacity is declared."""
    scale_ah = estimated_capacity_ah(recording.confined(from_s, to_s))
    history = History(recording, scale_ah, from_s=from_s, to_s=to_s)
    segments = history.segments
    seen_ah = float(abs(segments.ah[segments.direction != 0]).max(initial=0))
    return History(recording, seen_ah, from_s=from_s, to_s=to_s) if seen_ah > _SCALE_SLACK * scale_ah else history


def summarise(history: History) -> Summary:
    steps, notes = steps_of(history)
    notes += [
        f"Left out: {left.count:,} of the rows, {doubt}, first at {left.first_s:.0f} s."
        for doubt, left in history.phases.left_out.items()
    ]
    return Summary(history.phases.capacity_ah, steps, cycles_of(steps), pulses_of(steps), notes)
