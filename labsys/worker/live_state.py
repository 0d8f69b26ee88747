"""Keeping a run's `RunState` up to date: the latest reading, the step and the voltage trace that the pages show."""

from math import isfinite

import numpy as np

from instruments.executor import Json, StepStart
from instruments.rig import Reading
from labsys.worker.held_lease import HeldLease
from procedures.recording import Samples

TRACE_POINTS = 120
WIDEST_SPACING_S = 1024  # sparser points would show cycles that are not there


class LiveState:
    """Updates `HeldLease.live`. It replaces the whole dict each time, so that the writer never sees half an update."""

    def __init__(self, held_lease: HeldLease, checkpoint: Json | None) -> None:
        self._held_lease = held_lease
        self._spacing_s = 1.0
        while checkpoint and self._is_full_at(checkpoint["time_s"]):
            self._spacing_s *= 2
        self._shown_until_s = checkpoint["time_s"] if checkpoint else -1.0

    def show(self, **fields: object) -> None:
        self._held_lease.live = self._held_lease.live | fields

    def step(self, start: StepStart, text: str) -> None:
        self.show(step_text=text, step_role=start.label.role, step_started_s=start.time_s)

    def reading(self, reading: Reading, time_s: float) -> None:
        self.show(
            test_time_s=time_s,
            voltage_v=reading.voltage_v if isfinite(reading.voltage_v) else None,
            current_a=reading.current_a if isfinite(reading.current_a) else None,
            temperature_c=max(filter(isfinite, reading.probes_c), default=None),
        )

    def totals(self, checkpoint: Json) -> None:
        step = checkpoint["step"]
        self.show(
            step_charge_ah=step["charge_ah"] - step["discharge_ah"] if step else 0.0,
            step_energy_wh=step["charge_wh"] - step["discharge_wh"] if step else 0.0,
        )

    def trace(self, samples: Samples) -> None:
        """Extend the voltage trace. When it is full its spacing doubles; at the widest, the oldest points go."""
        trace, end_s = self._held_lease.live["voltage_trace"], samples.time_s[-1]
        while self._is_full_at(end_s):
            trace, self._spacing_s = trace[::2], self._spacing_s * 2
        due_s = np.arange(self._shown_until_s // self._spacing_s + 1, end_s // self._spacing_s + 1) * self._spacing_s
        trace = trace + np.interp(due_s, samples.time_s, samples.voltage_v).round(4).tolist()
        self._shown_until_s = end_s
        self.show(voltage_trace=trace[-TRACE_POINTS:])

    def _is_full_at(self, time_s: float) -> bool:
        return self._spacing_s < WIDEST_SPACING_S and time_s >= self._spacing_s * TRACE_POINTS
