"""How far a battery management system's voltage and current were from the rig's meters."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from procedures.channels import BMS_CURRENT, BMS_VOLTAGE
from procedures.recording import CURRENT, VOLTAGE, Floats, Recording

STEADY_SHARE = 0.02
ZERO_A = 0.05


@dataclass
class Difference:
    """Its value minus ours."""

    samples: int = 0
    largest: float = 0.0  # the one farthest from zero
    largest_at_s: float = 0.0
    opposite: bool = False  # it would agree better with the other sign
    _sum: float = 0.0
    _squares: float = 0.0
    _products: float = 0.0

    @property
    def mean(self) -> float:
        return self._sum / self.samples

    @property
    def root_mean_square(self) -> float:
        return sqrt(self._squares / self.samples)

    def add(self, time_s: Floats, theirs: Floats, ours: Floats) -> None:
        errors = theirs - ours
        worst = int(np.abs(errors).argmax())
        if not self.samples or abs(errors[worst]) > abs(self.largest):
            self.largest, self.largest_at_s = float(errors[worst]), float(time_s[worst])
        self.samples += len(errors)
        self._sum += float(errors.sum())
        self._squares += float(errors @ errors)
        self._products += float(theirs @ np.where(np.abs(ours) > ZERO_A, ours, 0.0))
        self.opposite = self._products < 0


def differences_from_meters(recording: Recording) -> dict[str, Difference]:
    """By our channel. The two do not read at one instant, so a sample just after a change of current is left out."""
    found: dict[str, Difference] = {}
    last_a = np.nan
    for block in recording.blocks():
        current_a = block.current_a
        before_a, last_a = np.append(last_a, current_a[:-1]), current_a[-1]
        steady = np.abs(current_a - before_a) <= STEADY_SHARE * np.abs(current_a) + ZERO_A
        for ours, theirs in ((VOLTAGE, BMS_VOLTAGE), (CURRENT, BMS_CURRENT)):
            if (values := block.get(theirs)) is not None and (rows := steady & np.isfinite(values)).any():
                found.setdefault(ours, Difference()).add(block.time_s[rows], values[rows], block.columns[ours][rows])
    return found
