"""Which way the current flows. A battery's voltage rises with a charging current and falls with a discharge."""

import numpy as np

from instruments.files.layout import Layout
from instruments.files.notes import Notes, quoted
from instruments.files.options import ReadOptions
from instruments.files.rows import Rows, changes
from instruments.files.vocabulary import STATE
from procedures.errors import InputError
from procedures.recording import CURRENT, TIME, VOLTAGE, Floats

_JUMP = 0.1  # of the largest current
_AT_REST = 0.02
_CLEAR_RESPONSE = 0.001  # of the voltage
_FAR = 0.08
_SWEEP_S = 300


class SignWitness:
    """Each sum is positive if the file's positive current charges."""

    def __init__(self) -> None:
        self._last: tuple[float | None, float | None] = (None, None)
        self.lowest_v, self.highest_v = np.inf, -np.inf
        self._lowest_a = self._highest_a = 0.0
        self._response = self._gross_response = self._trend = self._stated = 0.0
        self._sweeps: list[tuple[float, bool]] = []  # the current, and whether the voltage rose
        self._switchings: list[tuple[float, int, int]] = []  # a batch's largest current, and its votes each way

    def observe(self, rows: Rows) -> None:
        voltage_v, current_a = rows[VOLTAGE], rows[CURRENT]
        rises_v, rises_a = changes(voltage_v, self._last[0]), changes(current_a, self._last[1])
        self._last = voltage_v[-1], current_a[-1]
        self.lowest_v, self.highest_v = min(self.lowest_v, voltage_v.min()), max(self.highest_v, voltage_v.max())
        self._lowest_a, self._highest_a = min(self._lowest_a, current_a.min()), max(self._highest_a, current_a.max())
        self._trend += float(np.einsum("i,i", current_a, rises_v))
        if STATE in rows:
            self._stated += np.nansum(rows[STATE] * current_a)
        jumps = np.flatnonzero(np.abs(rises_a) > _JUMP * self._peak_a)
        responses = rises_a[jumps] * rises_v[jumps]
        self._response += responses.sum()
        self._gross_response += np.abs(responses).sum()
        lesser_a = np.minimum(np.abs(current_a[jumps]), np.abs(current_a[jumps] - rises_a[jumps]))
        clear = (lesser_a < _AT_REST * self._peak_a) & (np.abs(rises_v[jumps]) > 2 * _CLEAR_RESPONSE * self._level_v)
        if self._one_way:
            self._observe_sweeps(rows, rises_v, rises_a)
        self._switchings.append((self._peak_a, int((responses[clear] > 0).sum()), int((responses[clear] < 0).sum())))

    def _observe_sweeps(self, rows: Rows, rises_v: Floats, rises_a: Floats) -> None:
        """Notes which ways the voltage travels far under a steady current."""
        size_a = np.abs(rows[CURRENT])
        steady = (size_a > 0.01 * self._peak_a) & (np.abs(rises_a) < 0.05 * size_a)
        edges = np.flatnonzero(np.diff(steady, prepend=False, append=False))
        firsts, lasts = edges[::2], edges[1::2] - 1
        swept_v = rows[VOLTAGE][lasts] - rows[VOLTAGE][firsts] + rises_v[firsts]
        far = (np.abs(swept_v) > _FAR * self._level_v) & (rows[TIME][lasts] - rows[TIME][firsts] > _SWEEP_S)
        self._sweeps += [(size_a[row], swept > 0) for row, swept in zip(lasts[far], swept_v[far], strict=True)]

    @property
    def _one_way(self) -> bool:
        return min(self._highest_a, -self._lowest_a) < _AT_REST / 2 * self._peak_a

    @property
    def _peak_a(self) -> float:
        return max(self._highest_a, -self._lowest_a)

    @property
    def _level_v(self) -> float:
        return max(self.highest_v, -self.lowest_v)

    def _by_voltage(self, least_trend: float) -> int:
        scale = self._peak_a * self._level_v
        if abs(self._response) > max(0.5 * self._gross_response, _CLEAR_RESPONSE * scale):
            return int(np.sign(self._response))
        return int(np.sign(self._trend)) if abs(self._trend) > least_trend * scale else 0

    def must_flip(self, layout: Layout, options: ReadOptions, notes: Notes, trusted: bool) -> bool:
        """Whether the file's discharge is positive. `trusted` is a file of our own."""
        if not self._peak_a:
            return False
        is_cycler = layout.header.profile.is_cycler
        by_voltage = self._by_voltage(0.03 if is_cycler else 0.003)
        if layout.unsigned:
            heading = quoted(layout.fields[STATE].heading)
            despite = ", not from discharge_sign (for that, set state_column=none)" if options.discharge_sign else ""
            notes.add(f"The current has no sign. Its direction was taken from column {heading}{despite}.")
            sign = 1
        elif options.discharge_sign:
            sign = 1 if options.discharge_sign == "negative" else -1
        elif trusted or CURRENT not in layout.fields:
            sign = 1
        else:
            sign = self._detect(layout, by_voltage, notes)
        if by_voltage == -sign:
            notes.add("The voltage rises with discharge and falls with charge. Check discharge_sign and the leads.")
        return sign < 0

    def _detect(self, layout: Layout, by_voltage: int, notes: Notes) -> int:
        heading = quoted(layout.fields[CURRENT].heading)
        votes = [counts for peak_a, *counts in self._switchings if peak_a > _JUMP * self._peak_a]
        agree, disagree = np.sum(votes, axis=0)
        sweeps = {rose for size_a, rose in self._sweeps if size_a > 0.01 * self._peak_a}
        if self._one_way and (
            len(sweeps) > 1 or (not self._stated and min(agree, disagree) > 0.2 * (agree + disagree))
        ):
            raise InputError(
                f"The current in column {heading} keeps one sign, but the voltage shows both charges and discharges. "
                "Set state_column to the column that tells them apart, or discharge_sign if all flows one way.",
                field="state_column",
            )
        sign = int(np.sign(self._stated)) or by_voltage
        if sign < 0:
            witness = f"column {quoted(layout.fields[STATE].heading)}" if self._stated else "the voltage's response"
            notes.add(
                f"Going by {witness}, a discharge is positive in this file, so the sign was reversed. "
                "If that is wrong, set discharge_sign=negative."
            )
        elif not sign and not layout.header.profile.is_cycler:
            notes.add(
                "The voltage does not show which way the current flows. Negative was taken for a discharge; "
                "if that is wrong, set discharge_sign=positive."
            )
        return sign or 1
