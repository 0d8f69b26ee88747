"""Whether a charge filled the battery, as far as the recording shows."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from procedures.charge_methods import ChargeStage
from procedures.errors import InputError
from procedures.history.discharges import has_emptied
from procedures.history.segments import CHARGE
from procedures.history.stretch import Stretch
from procedures.judging import METER_CLASS, within
from procedures.plans.charging import steadiness
from procedures.plans.presets import capacity_of, stages_of
from procedures.ratings import Ratings
from procedures.recording import STAGE_TAG, Floats
from procedures.steps import HOUR_S, Steady

_CLEARLY_LESS = 0.9
_LEAD_BULK_V = 2.3  # per cell: a lead-acid battery that still takes a large current below this is not full
_LEAD_BULK_RATE = 0.05
_LEAD_HELD_V = 2.43  # a full one that is held below this takes far less than the rate that follows
_LEAD_HELD_RATE = 0.08


class Fill(Enum):
    FULL = auto()  # steady at the end, or the end of the maker's method
    LIKELY = auto()  # it tapered at a held voltage or reached the highest one, as some maker's method may end
    UNKNOWN = auto()
    SHORT = auto()


@dataclass(frozen=True)
class ChargeEnd:
    fill: Fill
    why: str
    excess: str  # how it passed a maker's limit, if it did

    @property
    def counts_as_full(self) -> bool:
        return self.fill in (Fill.FULL, Fill.LIKELY)


def charge_end(charge: Stretch, ratings: Ratings, steady: Steady | None = None) -> ChargeEnd:
    """How a finished charge ended."""
    stages = _known_stages(ratings)
    excess = _excess(charge, ratings)
    # A lithium cell's voltage can be level in mid-charge, so that alone does not show it full.
    level_is_full = ratings.chemistry != "li-ion" or not _put_back_less(charge)
    is_level = level_is_full and _ends_steady(charge, steady or steadiness(ratings))
    if is_level and is_charged_until_steady(ratings):
        return ChargeEnd(Fill.FULL, "steady for 2 h", excess)
    if method_end := stages and _method_end(charge, ratings, stages):
        return ChargeEnd(Fill.FULL, method_end, excess)
    if is_level:
        return ChargeEnd(Fill.FULL, "after voltage and current had levelled off", excess)
    if short := _shortfall(charge, ratings, stages):
        return ChargeEnd(Fill.SHORT, short, excess)
    at_limit = ratings.max_voltage_v and charge.max_voltage_v >= 0.99 * ratings.max_voltage_v * ratings.cells
    return ChargeEnd(
        Fill.LIKELY if at_limit or _tapered(charge) else Fill.UNKNOWN, "which may or may not be full", excess
    )


def is_charged_until_steady(ratings: Ratings) -> bool:
    """Whether "steady for 2 h" is the usual sign that this battery is full."""
    return ratings.chemistry == "lead-acid" or any(stage.until_steady for stage in _known_stages(ratings))


def _known_stages(ratings: Ratings) -> tuple[ChargeStage, ...]:
    try:
        return stages_of(ratings)
    except InputError:  # a file can be evaluated without all that charging would need
        return ()


def _excess(charge: Stretch, ratings: Ratings) -> str:
    own = ratings.charge_method if isinstance(ratings.charge_method, tuple) else ()
    limits_v = [ratings.max_voltage_v, max((stage.voltage_v or np.inf for stage in own), default=None)]
    limit_v, found_v = min(filter(None, limits_v), default=np.inf), charge.max_voltage_v / ratings.cells
    if not within(found_v, high=limit_v * (1 + METER_CLASS)):
        return f"it went to {found_v:.3f} V per cell, above the maker's {limit_v:g} V"
    rated = ratings.max_charge_current_a
    limits_a = [
        max(row.current_a for row in rated) if isinstance(rated, tuple) else rated,
        max((stage.current_a for stage in own), default=None),
    ]
    segments = charge.segments
    limit_a = min(filter(None, limits_a), default=np.inf)
    found_a = segments.mean_current_a[segments.duration_s > 2].max(initial=0)
    if not within(found_a, high=limit_a * (1.01 + METER_CLASS)):
        return f"it ran at {found_a:.4g} A, above the maker's {limit_a:.4g} A"
    return ""


def _tapered(charge: Stretch) -> bool:
    at_top = charge.end_voltage_v >= 0.995 * charge.max_voltage_v
    return at_top and charge.end_current_a <= 0.5 * charge.segments.mean_current_a.max()


def _put_back_less(charge: Stretch) -> bool:
    return charge.charge_ah < _CLEARLY_LESS * charge.taken_since_charge_ah() - 0.01 * charge.phases.capacity_ah


def _shortfall(charge: Stretch, ratings: Ratings, stages: tuple[ChargeStage, ...]) -> str:
    if STAGE_TAG in charge.tags or (ratings.charge_method and _short_of_method(charge, ratings, stages)):
        return "short of the maker's method"
    capacity_ah, end_v = charge.phases.capacity_ah, charge.end_voltage_v / ratings.cells
    taken_ah, put_ah = charge.taken_since_charge_ah(), charge.charge_ah
    if _put_back_less(charge):
        return f"after {put_ah:.4g} Ah in for {taken_ah:.4g} Ah out"
    if ratings.chemistry == "lead-acid":
        top_v, rate = charge.max_voltage_v / ratings.cells, charge.end_current_a / capacity_ah
        if top_v < _LEAD_BULK_V and rate > _LEAD_BULK_RATE:
            return "still in its bulk stage"
        falling = charge.end_current_a < 0.9 * charge.segments.max_current_a.max() and end_v >= 0.995 * top_v
        return "with its current still falling" if falling and top_v < _LEAD_HELD_V and rate > _LEAD_HELD_RATE else ""
    if ratings.min_voltage_v and ratings.max_voltage_v and end_v < 0.98 * ratings.max_voltage_v:
        from_empty = has_emptied(charge.since_charge(), ratings.min_voltage_v * ratings.cells)
        if from_empty and put_ah < 0.85 * capacity_ah and not _tapered(charge):
            return f"after only {put_ah:.4g} Ah into the empty battery"
    return ""


def _short_of_method(charge: Stretch, ratings: Ratings, stages: tuple[ChargeStage, ...]) -> bool:
    """Whether it plainly stopped before the declared method would have."""
    if not stages:
        return False
    last, top_v = stages[-1], charge.max_voltage_v / ratings.cells
    if last.mode == "voltage" or last.until_steady or last.until_current_a:
        held_v = next((stage.voltage_v for stage in reversed(stages) if stage.voltage_v), 0.0)
        # A preset's figures are only common practice, and a lead-acid charger lowers its voltage in the warmth.
        own = isinstance(ratings.charge_method, tuple)
        if top_v < held_v * (0.99 if own and ratings.chemistry == "li-ion" else 0.96):
            return True
        if last.until_current_a:
            return charge.end_current_a > (1.5 if own else 4) * last.until_current_a
        return charge.end_current_a > (0.9 if last.mode == "voltage" else 2) * last.current_a
    if last.voltage_v:
        return top_v < 0.98 * last.voltage_v
    if last.until_charge_factor and charge.charge_before():
        return charge.charge_ah < _CLEARLY_LESS * last.until_charge_factor * charge.taken_since_charge_ah()
    by_time = not (last.until_voltage_drop_v or last.until_charge_factor)
    return by_time and charge.active_s < _CLEARLY_LESS * last.max_duration_h * HOUR_S


def _ends_steady(charge: Stretch, steady: Steady) -> bool:
    """Whether voltage and current were both still at the end; the charger holds only one of them."""
    if not within(charge.active_s, steady.window_s):
        return False
    # The window counts time on charge, so that a pause neither fills it nor spoils it.
    from_s, recording = charge.last_active_from_s(steady.window_s), charge.recording
    window = recording.rows(max(recording.row_after(from_s + 1e-3), charge.first_row), charge.stop_row)
    segments = charge.segments
    owner = np.searchsorted(segments.stop_row, np.arange(charge.stop_row - len(window), charge.stop_row), side="right")
    window = window[segments.direction[owner] == CHARGE]
    if len(window) < 3:
        return False
    still = within(_movement(window.voltage_v), high=steady.voltage_v)
    return still and within(_movement(window.current_a), high=steady.current_a)


def _movement(values: Floats) -> float:
    """The range of twelve successive means, so that ripple and noise are not taken for a change."""
    edges = np.linspace(0, len(values), min(len(values), 12) + 1).round().astype(int)
    means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    return float(np.ptp(means)) * len(means) / (len(means) - 1)  # the means span one part less than the window


def _method_end(charge: Stretch, ratings: Ratings, stages: tuple[ChargeStage, ...]) -> str:
    last = stages[-1]
    end_v = charge.end_voltage_v / ratings.cells
    at_voltage = last.voltage_v is not None and end_v >= 0.99 * last.voltage_v
    if (
        last.until_current_a
        and charge.end_current_a <= 1.05 * last.until_current_a
        and (at_voltage or not last.voltage_v)
    ):
        return "the method's end current"
    if last.mode == "current" and at_voltage:
        return "the method's end voltage"
    if last.until_voltage_drop_v and charge.max_voltage_v / ratings.cells - end_v >= 0.5 * last.until_voltage_drop_v:
        return "after the voltage drop"
    if last.until_charge_factor and charge.charge_ah >= 0.99 * last.until_charge_factor * _removed_ah(charge, ratings):
        return "the method's charge factor"
    # A preset's time limit on a stage that waits for the battery is a safeguard; the maker's own is an ending.
    waits = last.until_steady or (last.until_current_a and not isinstance(ratings.charge_method, tuple))
    if not waits and _ran_its_time(charge, stages):
        return "the method's full time"
    return ""


def _removed_ah(charge: Stretch, ratings: Ratings) -> float:
    return charge.taken_since_charge_ah() if charge.charge_before() else capacity_of(ratings)


def _ran_its_time(charge: Stretch, stages: tuple[ChargeStage, ...]) -> bool:
    segments, last = charge.segments, stages[-1]
    if STAGE_TAG in charge.tags:
        labels = charge.recording.labels
        steps = [step for step in np.unique(segments.step).tolist() if step in labels]
        in_stage = np.isin(segments.step, [step for step in steps if labels[step].tags.get(STAGE_TAG) == len(stages)])
    else:
        in_stage = np.abs(segments.mean_current_a / last.current_a - 1) <= 0.1
    return bool(segments.duration_s[in_stage].sum() >= 0.99 * last.max_duration_h * HOUR_S)
