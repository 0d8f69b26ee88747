"""A forecast of the end of life from the checks so far. It is never part of a verdict.

Many fade curves are laid through the checks, each with its own end of life, and weighted by how well they fit. Half
of the weight goes to curves with a knee, including knees that have not begun: no check can rule those out, so they
widen the interval towards an early end.
"""

from dataclasses import dataclass

import numpy as np

from procedures.evaluation import Life
from procedures.recording import Floats

CONFIDENCE_PCT = 90
MIN_CHECKS = 4
_MAX_CHECKS = 24  # the latest ones say most about what comes next
_HORIZON = 20  # times the present age; the checks say nothing about ages beyond it
_REPEATABILITY = 0.003  # of a check, relative; keeps a chance perfect fit from looking certain
_EXPONENTS = (0.5, 0.65, 0.8, 1.0, 1.25, 1.6, 2.0)
_KNEE_ONSETS = (0.4, 0.6, 0.7, 0.8, 0.87, 0.94)  # as a share of the life
_KNEE_SHARES = (0.2, 0.35, 0.5, 0.65, 0.8)  # of all the fade up to the end of life


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Ages at which the checks will cross the end-of-life line, in `age_unit`."""

    age_unit: str
    age: float
    earliest_age: float
    latest_age: float | None  # None where the checks set no upper bound
    confidence_pct: int
    knee_seen: bool  # the fade is already speeding up

    @property
    def text(self) -> str:
        latest = "or later" if self.latest_age is None else f"to {self.latest_age:.0f}"
        knee = "The fade is speeding up." if self.knee_seen else "A sudden knee could end it sooner."
        return (
            f"Forecast, not a result: end of life at about {self.age:.0f} {self.age_unit} "
            f"({self.confidence_pct} % interval: {self.earliest_age:.0f} {latest}). {knee}"
        )


def forecast_end_of_life(life: Life) -> Forecast | None:
    """None once the test has ended or a check is at the line, and until enough checks show a fade."""
    line = life.end_of_life_value
    if line is None or life.next_check_age is None or len(life.check_values) < MIN_CHECKS:
        return None
    ages, values = _fading_part(np.asarray(life.check_ages, float), np.asarray(life.check_values, float))
    if len(values) < MIN_CHECKS or ages[-1] <= 0 or values[-1] <= line:
        return None
    if values[0] - values[-1] < 3 * _REPEATABILITY * values[0]:
        return None

    ends = ages[-1] * np.geomspace(1.002, _HORIZON, 240)
    shapes, prior, onsets = _shapes(ages / ends[:, None])
    weights = prior[:, None] * _likelihood(1 - shapes, values - line, _REPEATABILITY * values[0])
    weights /= weights.sum()
    tail = (1 - CONFIDENCE_PCT / 100) / 2
    earliest, middle, latest = np.interp([tail, 0.5, 1 - tail], np.cumsum(weights.sum(axis=0)), ends)
    return Forecast(
        age_unit=life.age_unit,
        age=float(middle),
        earliest_age=float(earliest),
        latest_age=float(latest) if latest < 0.8 * ends[-1] else None,
        confidence_pct=CONFIDENCE_PCT,
        knee_seen=bool(weights[onsets[:, None] * ends < ages[-1]].sum() > 0.8),
    )


def _fading_part(ages: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Without the gain of a new battery's first cycles, which no fade curve describes."""
    first = max(int(np.argmax(values)), len(values) - _MAX_CHECKS)
    return ages[first:], values[first:]


def _shapes(life_used: Floats) -> tuple[Floats, Floats, Floats]:
    """Each curve's share of the fade at these shares of the life; its prior weight; and where its knee begins."""
    knees = [(1.0, 0.0), *((onset, share) for onset in _KNEE_ONSETS for share in _KNEE_SHARES)]
    shapes, prior, onsets = [], [], []
    for exponent in _EXPONENTS:
        gradual = life_used**exponent
        for onset, share in knees:
            sudden = (np.maximum(life_used - onset, 0) / (1 - onset)) ** 2 if share else 0
            shapes.append((1 - share) * gradual + share * sudden)
            prior.append(1 / (len(knees) - 1) if share else 1)
            onsets.append(onset)
    return np.array(shapes), np.array(prior), np.array(onsets)


def _likelihood(curves: Floats, reserve: Floats, repeatability: float) -> Floats:
    """Each curve is scaled to the checks by least squares; the unknown scatter is integrated out."""
    squares = reserve @ reserve - (curves @ reserve) ** 2 / (curves**2).sum(axis=-1)
    squares += len(reserve) * repeatability**2
    return np.asarray((squares / squares.min()) ** (-(len(reserve) - 1) / 2))
