"""Counts a file's steps. A cycler's step numbers come round again in every loop; a recording's count does not."""

import numpy as np
from numpy.typing import NDArray

from instruments.files.rows import Changes, Rows
from instruments.files.vocabulary import STEP
from procedures.recording import CYCLE_COUNT, STEP_COUNT, STEP_TIME, Floats


class StepCounter:
    def __init__(self) -> None:
        self._changes = Changes()
        self._count: float | None = None

    def count(self, rows: Rows) -> NDArray[np.intp]:
        """Adds the step count if the file numbers its steps. Returns the rows that open a step."""
        opens = np.zeros(len(next(iter(rows.values()))), bool)
        rises: Floats | None = None
        if STEP_COUNT in rows:
            rises = self._changes.of(STEP_COUNT, rows[STEP_COUNT])
            opens = np.abs(rises) > 0
        else:
            for channel in {STEP, CYCLE_COUNT} & rows.keys():
                opens |= np.abs(self._changes.of(channel, rows[channel])) > 0
            if STEP_TIME in rows:
                opens |= self._changes.of(STEP_TIME, rows[STEP_TIME]) < 0
        starts = np.flatnonzero(opens)
        if rises is not None or STEP in rows:
            if self._count is None:
                self._count = float(np.nan_to_num(rows[STEP_COUNT][0], nan=1)) if rises is not None else 1.0
            added = np.ones(len(starts)) if rises is None else np.maximum(rises[starts], 1)
            counts = self._count + np.concatenate([[0], np.cumsum(added)])
            rows[STEP_COUNT] = np.repeat(counts, np.diff([0, *starts.tolist(), len(opens)]))
            self._count = counts[-1]
        return starts
