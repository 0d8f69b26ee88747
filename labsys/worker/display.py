"""What the pages show of a run's present moment."""

from math import isfinite

import numpy as np

from instruments.executor import Json, StepStart
from instruments.rig import Reading
from labsys.worker.tenure import Tenure
from procedures.recording import Samples

TRACE_POINTS = 120


class Display:
    """Replaces `Tenure.live` whole, so that the writer never sees half an update."""

    def __init__(self, tenure: Tenure, checkpoint: Json | None) -> None:
        self._tenure = tenure
        self._spacing_s = 1.0
        while checkpoint and checkpoint["time_s"] >= self._spacing_s * TRACE_POINTS:
            self._spacing_s *= 2

    def show(self, **fields: object) -> None:
        self._tenure.live = self._tenure.live | fields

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
        """Point n is the voltage at n spacings. When the trace is full, the spacing doubles."""
        trace, end_s = self._tenure.live["voltage_trace"], samples.time_s[-1]
        while end_s >= self._spacing_s * TRACE_POINTS:
            trace, self._spacing_s = trace[::2], self._spacing_s * 2
        due_s = np.arange(len(trace), end_s // self._spacing_s + 1) * self._spacing_s
        self.show(voltage_trace=trace + np.interp(due_s, samples.time_s, samples.voltage_v).round(4).tolist())
