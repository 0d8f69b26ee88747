"""What every benchmark is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Options:
    quick: bool
    embedded: bool
    rigs: int | None
    minutes: float | None
    workers: int


@dataclass(frozen=True)
class Figure:
    name: str  # says at what size it was measured
    value: float
    unit: str
    limit: float
    baseline: str
    at_least: bool = False
    details: Sequence[str] = ()

    @property
    def met(self) -> bool:
        return bool(self.value >= self.limit if self.at_least else self.value <= self.limit)

    @property
    def target(self) -> str:
        return f"at {'least' if self.at_least else 'most'} {shown(self.limit)} {self.unit}"

    def as_json(self) -> dict[str, Any]:
        judged = {"name": self.name, "value": round(float(self.value), 4), "target": self.target, "met": self.met}
        return judged | {"unit": self.unit, "baseline": self.baseline, "details": list(self.details)}

    def __str__(self) -> str:
        head = f"{'met' if self.met else 'MISSED':<7}{self.name}: {shown(self.value)} {self.unit} ({self.target})"
        return "\n         ".join([head, f"baseline: {self.baseline}", *self.details])


def shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def percentile_ms(times_s: Sequence[float], percent: float) -> float:
    """One of the times themselves, so that few of them give the worst."""
    return 1000 * float(np.percentile(times_s, percent, method="inverted_cdf"))
