"""A forecast of the end of life from the checks so far. It is never part of a verdict.

It continues the fade of the latest checks. The interval allows for a fade that speeds up or slows down as much as that
of measured cells did; docs/forecast.md says how its constants were fitted, and how often it holds the true end.
"""

from dataclasses import dataclass
from math import exp, hypot, log, sqrt
from typing import NamedTuple

import numpy as np

from procedures.evaluation import Life
from procedures.recording import Floats

CONFIDENCE_PCT = 90
MIN_CHECKS = 4
_REPEATABILITY = 0.003  # of a check, relative; keeps a chance perfect fit from looking certain
_RECENT_SHARE = 0.2  # of the age
_HORIZON = 16  # times the present age; the checks say nothing about ages beyond it
_KNEE_RATIO = 1.5  # of the recent rate of fade to the mean one

# Fitted. A speed-up of 1 adds the present rate of fade once more by twice the present age.
_SPEED_UP_SEEN = 4.2  # times the logarithm of the recent rate over the mean one
_SPEED_UP_UNSEEN = 1.5  # for a knee that has not begun
_EARLY_MARGIN = 0.31  # on the logarithm of the remaining life
_LATE_MARGIN = 0.47  # of the geometric mean of age and remaining life, for a fade that levels off
_STANDARD_ERRORS = 3.9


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
        knee = "The fade is speeding up." if self.knee_seen else "A sudden drop could end it sooner."
        return (
            f"Forecast, not a result: end of life at about {self.age:.0f} {self.age_unit} "
            f"({self.confidence_pct} % interval: {self.earliest_age:.0f} {latest}). {knee}"
        )


class _Line(NamedTuple):
    """A straight line through some checks."""

    rate: float  # of the fade, per unit of age
    rate_error: float
    last_value_error: float


def forecast_end_of_life(life: Life) -> Forecast | None:
    """None once the test has ended or a check is at the line, and until enough checks show a fade."""
    end_value = life.end_of_life_value
    if end_value is None or life.next_check_age is None or len(life.check_values) < MIN_CHECKS:
        return None
    first = int(np.argmax(life.check_values))  # a new battery's gain says nothing about its fade
    ages, values = np.asarray(life.check_ages, float)[first:], np.asarray(life.check_values, float)[first:]
    age, reserve, lost = float(ages[-1]), float(values[-1] - end_value), float(values[0] - values[-1])
    scatter = _REPEATABILITY * abs(float(values[0]))
    if len(values) < MIN_CHECKS or age <= max(ages[0], 0) or reserve <= 0 or lost <= 3 * scatter:
        return None
    recent = _recent_line(ages, values, scatter)
    if recent is None:
        return None

    rate_ratio = recent.rate * (age - float(ages[0])) / lost
    speed_up = _SPEED_UP_SEEN * max(log(rate_ratio), 0)
    margin = _STANDARD_ERRORS * hypot(recent.rate_error / recent.rate, min(recent.last_value_error / reserve, 1))
    remaining = _remaining(reserve / recent.rate, speed_up / age)
    least = _remaining(reserve / recent.rate, (speed_up + _SPEED_UP_UNSEEN) / age) / exp(hypot(_EARLY_MARGIN, margin))
    latest_age = age + remaining * (1 + margin) + _LATE_MARGIN * sqrt(age * remaining)
    return Forecast(
        age_unit=life.age_unit,
        age=age + remaining,
        earliest_age=age + least,
        latest_age=latest_age if latest_age < _HORIZON * age else None,
        confidence_pct=CONFIDENCE_PCT,
        knee_seen=rate_ratio > _KNEE_RATIO,
    )


def _recent_line(ages: Floats, values: Floats, scatter: float) -> _Line | None:
    """Fit the latest checks, and as many earlier ones as it takes for the fade to stand out from their scatter."""
    fewest = max(3, int((ages >= (1 - _RECENT_SHARE) * ages[-1]).sum()), int((ages == ages[-1]).sum()) + 1)
    for count in range(fewest, len(ages) + 1):
        line = _fit_line(ages[-count:], values[-count:], scatter)
        if line.rate > 4 * line.rate_error:
            return line
    return line if line.rate > 2 * line.rate_error else None


def _fit_line(ages: Floats, values: Floats, scatter: float) -> _Line:
    """Fit by least squares. The expected `scatter` counts as one more residual."""
    offsets = ages - ages.mean()
    spread = float(offsets @ offsets)
    rate = -float(offsets @ values) / spread
    residuals = values - values.mean() + rate * offsets
    deviation = sqrt((residuals @ residuals + scatter**2) / (len(ages) - 1))
    return _Line(rate, deviation / sqrt(spread), deviation * sqrt(1 / len(ages) + offsets[-1] ** 2 / spread))


def _remaining(at_present_rate: float, growth: float) -> float:
    """Return the life that is left if the rate of fade grows by this share of itself per unit of age."""
    return 2 * at_present_rate / (1 + sqrt(1 + 2 * growth * at_present_rate))
