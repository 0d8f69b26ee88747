"""Finds the temperature inputs that have no probe: they read exactly 0 °C, or one impossible value, throughout."""

import numpy as np

from instruments.files.layout import Layout
from instruments.files.notes import Notes, quoted
from instruments.files.options import ReadOptions
from instruments.files.rows import Rows
from procedures.recording import AMBIENT, probe_channels

_LIKELY_C = (-60, 200)
_NEAR_C = 3


class UnusedProbes:
    def __init__(self) -> None:
        self._ranges_c: dict[str, tuple[float, float]] = {}

    def observe(self, rows: Rows) -> None:
        for name in [*probe_channels(rows), *({AMBIENT} & rows.keys())]:
            low_c, high_c = self._ranges_c.get(name, (np.inf, -np.inf))
            self._ranges_c[name] = np.fmin.reduce(rows[name], initial=low_c), np.fmax.reduce(rows[name], initial=high_c)

    def channels(self, layout: Layout, options: ReadOptions, notes: Notes) -> set[str]:
        stuck = {
            name: low_c
            for name, (low_c, high_c) in self._ranges_c.items()
            if low_c == high_c and not (low_c and _LIKELY_C[0] < low_c < _LIKELY_C[1])
        }
        if AMBIENT in stuck and len(stuck) == len(self._ranges_c) > 1 and not any(stuck.values()):
            notes.add(
                "The air and the battery read exactly 0 °C throughout. If no probes were connected, set "
                "temperature_columns=none and ambient_column=none."
            )
            return set()
        live = [range_c for name, range_c in self._ranges_c.items() if name not in stuck]
        unused = [
            name
            for name, stuck_c in stuck.items()
            if not (options.ambient_column if name == AMBIENT else options.temperature_columns)
            and not any(low_c - _NEAR_C <= stuck_c <= high_c + _NEAR_C for low_c, high_c in live)
        ]
        for name in unused:
            column = f"Column {quoted(layout.fields[name].heading)}" if name in layout.fields else "A temperature"
            notes.add(
                f"{column} reads {stuck[name]:g} °C throughout, and was left out as an input without a probe. "
                f"To read it, set {'ambient_column' if name == AMBIENT else 'temperature_columns'}."
            )
        return set(unused)
