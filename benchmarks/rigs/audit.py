"""One rig's timing, judged by what its supply received and not by what the worker says of itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, cycle, takewhile

import numpy as np

from procedures.recording import Floats

Log = Sequence[tuple[float, str, bool]]  # when, the command, and whether it is a query
_FIRST_READINGS = 10


@dataclass(frozen=True)
class Audit:
    log: Log
    step_times_s: Floats  # of the stored samples
    start_s: float  # the step's, in test time
    driven_s: int

    def lost_samples(self) -> int:
        """Every second must have one, and every reading that the supply gave must be stored."""
        seconds = np.floor(self.step_times_s + 0.002)  # times are stored to the millisecond
        empty = len(np.setdiff1d(np.arange(1, self.driven_s + 1), seconds))
        return max(empty, len(self._readings_s()) - len(self.step_times_s))

    def origin_s(self) -> float:
        """When the step began. A reading is timed just before it is asked for, so the quickest one tells."""
        pairs = zip(self._readings_s()[:_FIRST_READINGS], self.step_times_s, strict=False)
        return min((asked_s - step_time_s for asked_s, step_time_s in pairs), default=0.0)

    def lateness_s(self, pulses_s: Sequence[float]) -> list[float]:
        """Until the last setting of each change arrived. A change that never came is late by its whole pulse."""
        settings_s = np.array([time_s for time_s, _, is_query in self.log if not is_query]) - self.origin_s()
        changes_s = [*takewhile(lambda due_s: due_s < self.driven_s, accumulate(cycle(pulses_s))), self.driven_s]
        late_s = []
        for due_s, next_s in zip(changes_s, changes_s[1:], strict=False):
            sent_s = settings_s[(settings_s >= due_s - 0.5) & (settings_s < next_s - 0.5)]
            late_s.append(float((sent_s[-1] if len(sent_s) else next_s) - due_s))
        return late_s

    def waits_s(self, sightings: Sequence[tuple[float, float]]) -> list[float]:
        """From each sample's reading until it was first seen."""
        seen_s, newest_s = np.array(sightings).reshape(-1, 2).T
        first = np.searchsorted(newest_s, self.start_s + self.step_times_s - 0.002)
        seen = first < len(seen_s)
        return list(seen_s[first[seen]] - self.origin_s() - self.step_times_s[seen])

    def _readings_s(self) -> list[float]:
        on_s = next((time_s for time_s, text, _ in self.log if text == "OUTP ON"), np.inf)
        return [time_s for time_s, text, _ in self.log if text == "MEAS:ARR?" and time_s > on_s]
