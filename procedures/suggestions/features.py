"""What sets standard tests apart, read from a recording's steps."""

from collections.abc import Sequence
from functools import cached_property
from math import isclose
from statistics import median

import numpy as np

from procedures.history import History
from procedures.history.segments import spells_of
from procedures.steps import HOUR_S
from procedures.suggestions.battery import BatteryGuess
from procedures.summary import Summary
from procedures.summary.cycles import Pulse, charges, discharges
from procedures.summary.steps import Step

_NEAR_FINAL = 0.025  # of the lowest voltage at which a large discharge ended
_PROFILE_SEGMENTS = 3000  # enough for several repeats


class Features:
    def __init__(self, history: History, summary: Summary, battery: BatteryGuess | None) -> None:
        self._history, self.summary, self.steps = history, summary, summary.steps
        self.chemistry = battery["chemistry"] if battery else None
        self.cells = battery["cells"] if battery else 1
        loads = list(filter(discharges, self.steps))
        self.capacity_ah = max((step["discharge_ah"] - step["charge_ah"] for step in loads), default=0.0)
        # What only empties the battery before a test says nothing about the test.
        self.steady = [s for s in loads if s["kind"] == "discharge" and s["discharge_ah"] >= 0.3 * self.capacity_ah]
        self.profiles = [step for step in loads if step["kind"] == "profile"]

    def lasting(self, hours: float, slack: float) -> list[Step]:
        """The large steady discharges of about this length."""
        return [step for step in self.steady if abs(step["duration_s"] / HOUR_S / hours - 1) <= slack]

    @cached_property
    def partial(self) -> list[Step]:
        """The large steady discharges that stop above the lowest final voltage."""
        final_v = min((step["end_voltage_v"] for step in self.steady), default=0.0)
        return [step for step in self.steady if step["end_voltage_v"] > final_v * (1 + _NEAR_FINAL)]

    @cached_property
    def longest_rest_days(self) -> float:
        """The longest time between two loads, logged or not."""
        loads = [step for step in self.steps if step["kind"] != "rest" and step["duration_s"] > 60]
        waits_s = [b["start_s"] - a["start_s"] - a["duration_s"] for a, b in zip(loads, loads[1:], strict=False)]
        waits_s += [step["duration_s"] for step in self.steps if step["kind"] == "rest"]
        return max(waits_s, default=0.0) / HOUR_S / 24

    @cached_property
    def ten_second_pulses(self) -> list[Pulse]:
        return [pulse for pulse in self.summary.pulses if 8 <= pulse["duration_s"] <= 12]

    @cached_property
    def rising_pulses(self) -> int:
        """The length of the longest series of discharge pulses in which each is stronger than the last."""
        sizes_a = np.array([-pulse["current_a"] for pulse in self.ten_second_pulses if pulse["current_a"] < 0])
        firsts, stops = spells_of(sizes_a[1:] > 1.3 * sizes_a[:-1])
        return int((stops - firsts).max(initial=0)) + 1

    @cached_property
    def rested_charges(self) -> list[Step]:
        """The charges with about 4 h of rest before them, and at least as much after."""
        return [
            step
            for before, step, after in _between_rests(self.steps)
            if 3.6 * HOUR_S <= before["duration_s"] <= 6 * HOUR_S and after["duration_s"] >= 3.6 * HOUR_S
        ]

    @cached_property
    def at_constant_power(self) -> list[Step]:
        """The steady discharges whose current rose as their voltage fell."""
        rising = [step for step in self.steady if step["end_current_a"] < 1.02 * step["mean_current_a"]]
        return [
            step
            for step in rising
            if isclose(-step["end_current_a"] * step["end_voltage_v"], mean_power_w(step), rel_tol=0.02)
        ]

    @cached_property
    def profile_period_s(self) -> float | None:
        """The usual time from one strongest load to the next, in the longest profile."""
        if not self.profiles:
            return None
        step, segments = max(self.profiles, key=lambda step: step["duration_s"]), self._history.segments
        first, stop = np.searchsorted(segments.end_s, [step["start_s"], step["start_s"] + step["duration_s"]], "right")
        segments = segments[first : min(stop, first + _PROFILE_SEGMENTS)]
        power_w = -segments.end_current_a * segments.end_voltage_v
        starts_s = segments.start_s[spells_of(power_w > 0.75 * power_w.max(initial=0))[0]]
        return float(median(np.diff(starts_s))) if len(starts_s) > 2 else None

    def repeats_every(self, period_s: float) -> bool:
        return self.profile_period_s is not None and abs(self.profile_period_s / period_s - 1) <= 0.05


def mean_power_w(step: Step) -> float:
    return step["discharge_wh"] * HOUR_S / step["duration_s"]


def _between_rests(steps: Sequence[Step]) -> list[tuple[Step, Step, Step]]:
    """Each charge between two rests: the rest before, its first stage, and the rest after."""
    found = []
    for index, step in enumerate(steps):
        if index and charges(step) and steps[index - 1]["kind"] == "rest":
            after = next((later for later in steps[index : index + 8] if later["kind"] != "charge"), None)
            if after and after["kind"] == "rest":
                found.append((steps[index - 1], step, after))
    return found
