"""Decides which sign a discharge has in a file: by the state column, the counters, the maker's habit or the voltage."""

from dataclasses import replace

import numpy as np

from instruments.files.counter_direction import CounterDirection
from instruments.files.layout import Layout, Misread
from instruments.files.notes import Notes, quoted
from instruments.files.options import ReadOptions
from instruments.files.rows import Rows
from instruments.files.vocabulary import COUNTER, DISCHARGE_CURRENT, STATE
from instruments.files.voltage_response import VoltageResponse
from procedures.errors import InputError
from procedures.recording import CHARGE_COUNTER, CURRENT, VOLTAGE

_PLENTY = 10_000  # rows under load


class SignWitness:
    def __init__(self, layout: Layout, options: ReadOptions, notes: Notes) -> None:
        self._layout, self._options, self._notes = layout, options, notes
        self._voltage, self._counters = VoltageResponse(), CounterDirection()
        self.lowest_v, self.highest_v = np.inf, -np.inf
        self._flows = False
        self._stated = 0.0

    def observe(self, rows: Rows) -> None:
        """`rows` has the counters as the file wrote them."""
        voltage_v, current_a = rows[VOLTAGE], rows[CURRENT]
        self.lowest_v, self.highest_v = min(self.lowest_v, voltage_v.min()), max(self.highest_v, voltage_v.max())
        self._flows = self._flows or bool(current_a.any())
        self._voltage.observe(rows)
        self._counters.observe(rows, self._voltage.one_way, self._voltage.peak_a)
        if STATE in rows and abs(self._stated) < _PLENTY * np.sqrt(self._voltage.peak_a) + 1:
            # By its root, neither one wild reading nor the noise of many idle rows outweighs the load.
            self._stated += np.einsum(
                "i,i", np.nan_to_num(rows[STATE]), np.copysign(np.sqrt(np.abs(current_a)), current_a)
            )

    def must_flip(self, trusted: bool) -> bool:
        """Whether the file's discharge is positive. `trusted` is a file of our own."""
        layout, told = self._layout, self._options.discharge_sign
        if not self._flows:
            return False
        self._voltage.finish()
        by_voltage = self._voltage.sign(beyond_doubt=layout.header.profile.is_cycler)
        if layout.unsigned:
            heading = quoted(layout.fields[STATE].heading)
            despite = ", not from discharge_sign (for that, set state_column=none)" if told else ""
            self._notes.add(f"The current has no sign. Its direction was taken from column {heading}{despite}.")
            sign = 1
        elif DISCHARGE_CURRENT in layout.fields:
            sign = 1
        elif told:
            sign = 1 if told == "negative" else -1
        elif trusted or CURRENT not in layout.fields:
            sign = 1
        else:
            sign = self._detect(by_voltage)
        if by_voltage == -sign:
            self._notes.add(
                "The voltage rises with discharge and falls with charge. Check discharge_sign and the leads."
            )
        return sign < 0

    def _detect(self, by_voltage: int) -> int:
        layout = self._layout
        heading = quoted(layout.fields[CURRENT].heading)
        if self._voltage.one_way and not layout.turns and (turns := self._counters.turns()):
            counter = layout.fields.get(COUNTER) or layout.fields[CHARGE_COUNTER]
            counters = f"column {quoted(counter.heading)}" if COUNTER in layout.fields else "the two counters"
            raise Misread(
                replace(layout, turns=turns), f"The current has no sign. Its direction was taken from {counters}."
            )
        if not self._counters.sign and self._voltage.shows_both_ways(by_loads=not self._stated):
            raise InputError(
                f"The current in column {heading} keeps one sign, but the voltage shows both charges and discharges. "
                "Set state_column to the column that tells them apart, or discharge_sign if all flows one way.",
                field="state_column",
            )
        sign, witness = by_voltage, "the voltage's response"
        if self._stated:
            sign, witness = int(np.sign(self._stated)), f"column {quoted(layout.fields[STATE].heading)}"
        elif self._counters.sign:
            sign, witness = self._counters.sign, "the two counters"
        if sign < 0 and not layout.turns:
            self._notes.add(
                f"Going by {witness}, a discharge is positive in this file, so the sign was reversed. "
                "If that is wrong, set discharge_sign=negative."
            )
        elif not sign and not layout.header.profile.is_cycler:
            self._notes.add(
                "The voltage does not show which way the current flows. Negative was taken for a discharge; "
                "if that is wrong, set discharge_sign=positive."
            )
        return sign or 1
