"""Adds up ampere-hours from the current, and holds them against the cycler's counters."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from instruments.files.cleaning import time_channel
from instruments.files.counters import COUNTERS, Counters
from instruments.files.holes import INTERVAL, OPENS_STEP, OWN_PART, HoleFinder
from instruments.files.layout import Layout, Misread
from instruments.files.notes import Notes, quoted
from instruments.files.options import ReadOptions
from instruments.files.rows import PLACE, Rows, changes
from instruments.files.times import HOUR_S
from instruments.files.units import FACTORS
from instruments.files.vocabulary import COUNTER, TIMESTAMP
from procedures.errors import InputError
from procedures.recording import CHARGE_COUNTER, CURRENT, PAUSED, STEP_TIME, TIME, VOLTAGE, Floats

_AGREEMENT = 0.02
_UNRELATED = 8  # a counter that is off by this factor measures something else
_OFFSET = 0.015  # of the largest current; a cycler reads as much at rest, and does not count it
_LIKELY_UNITS = {
    "counter": ("Ah", "mAh", "uAh", "As"),
    "current": ("A", "mA", "uA"),
    "time": ("ms", "s", "min", "h", "d"),
}


class ChargeTally:
    """Until `totals`, the sums are of the file's positive current and of its negative one."""

    def __init__(self, layout: Layout, options: ReadOptions, notes: Notes) -> None:
        self._layout, self._options, self._notes = layout, options, notes
        self._last: dict[str, float] = {}
        self._integrated_as = np.zeros(2)
        self._offset_as = self._peak_a = 0.0
        self._counters, self._holes = Counters(), HoleFinder()
        self.counters_usable = COUNTER in layout.fields or CHARGE_COUNTER in layout.fields

    def add(self, rows: Rows, step_starts: NDArray[np.intp]) -> None:
        """Replaces the file's counters in `rows` by cumulative ones."""
        current_a = rows[CURRENT]
        passed_s = changes(rows[TIME], self._last.get(TIME))
        if PAUSED in rows:
            passed_s = np.maximum(passed_s - np.nan_to_num(rows[PAUSED]), 0)
        last_a = self._last.get(CURRENT, current_a[0])
        # Within a step, each end of an interval counts for half. A new step's current flows from the step's start.
        own_s = passed_s / 2
        own_s[step_starts] = passed_s[step_starts]
        if STEP_TIME in rows:
            own_s[step_starts] = np.fmin(np.abs(rows[STEP_TIME][step_starts]), passed_s[step_starts])
        weights_s = own_s.copy()
        weights_s[:-1] += passed_s[1:] - own_s[1:]
        size_a, carried_as = np.abs(current_a), last_a * (passed_s[0] - own_s[0])
        net_as = np.einsum("i,i", current_a, weights_s) + carried_as
        gross_as = np.einsum("i,i", size_a, weights_s) + abs(carried_as)
        self._integrated_as += (gross_as + net_as) / 2, (gross_as - net_as) / 2
        self._peak_a = max(self._peak_a, size_a.max())
        opens = np.zeros(len(own_s), bool)
        opens[step_starts] = True
        if self.counters_usable:
            small = np.flatnonzero((size_a <= _OFFSET * self._peak_a) & (size_a > 0))
            self._offset_as += np.einsum("i,i", size_a[small], weights_s[small])
            self._counters.add(rows, step_starts, own_s, np.concatenate([[last_a], current_a[:-1]]))
        seen = {name: rows[name] for name in (PLACE, VOLTAGE, CURRENT, STEP_TIME, *COUNTERS) if name in rows}
        self._holes.observe(seen | {INTERVAL: passed_s, OWN_PART: own_s, OPENS_STEP: opens.astype(float)})
        self._last |= {TIME: rows[TIME][-1], CURRENT: current_a[-1]}

    def finish(self) -> None:
        """Raises Misread or InputError if the counters show that a unit is wrong."""
        self._holes.finish()
        self._integrated_as = np.maximum(self._integrated_as - self._holes.unproven_as, 0)
        integrated_ah = (self._integrated_as + self._holes.counted_as).sum() / HOUR_S
        if self.counters_usable and integrated_ah > 0:
            self._check_relation(sum(self._counters.totals_ah.values()), integrated_ah)
        self._holes.report(self._notes, self._peak_a, self.counters_usable)

    def totals(self, flipped: bool) -> tuple[float, float]:
        """Charge and discharge in Ah: by the counters, unless they have nothing to do with the current."""
        order = slice(None, None, -1 if flipped else 1)
        totals_ah = self._integrated_as[order] / HOUR_S
        if self.counters_usable:
            integrated_ah = totals_ah + self._holes.counted_as[order] / HOUR_S
            names = COUNTERS[:: -1 if self.swaps_counters(flipped) else 1]
            totals_ah = np.array([self._counters.totals_ah[name] for name in names])
            self._note_disagreement(totals_ah, integrated_ah)
        return float(totals_ah[0]), float(totals_ah[1])

    def swaps_counters(self, flipped: bool) -> bool:
        return flipped and COUNTER in self._layout.fields

    def _note_disagreement(self, counted_ah: Floats, integrated_ah: Floats) -> None:
        for word, by_counter, by_current in zip(("charge", "discharge"), counted_ah, integrated_ah, strict=True):
            allowed_ah = _AGREEMENT * max(by_counter, by_current, 0.1 * integrated_ah.sum())
            if not -allowed_ah <= by_current - by_counter <= allowed_ah + self._offset_as / HOUR_S:
                self._notes.add(
                    f"The cycler counted {by_counter:.5g} Ah of {word}, but its current adds up to {by_current:.5g} "
                    "Ah. The file's totals are the counters'."
                )

    def _check_relation(self, counted_ah: float, integrated_ah: float) -> None:
        limit = _UNRELATED if self._layout.header.profile.is_cycler else 1.5
        ratio, without_offset_ah = counted_ah / integrated_ah, integrated_ah - self._offset_as / HOUR_S
        if counted_ah and without_offset_ah / limit < counted_ah < integrated_ah * limit:
            return
        fields = self._layout.fields
        counter = fields.get(COUNTER) or fields[CHARGE_COUNTER]
        finding = f"Column {quoted(counter.heading)} counts {ratio:.3g} times what the current adds up to"
        units = self._units_that_explain(ratio)
        if units.keys() == {"counter"}:
            corrected = {
                name: replace(fields[name], unit=units["counter"], assumed=False)
                for name in fields.keys() & {COUNTER, *COUNTERS}
            }
            raise Misread(
                replace(self._layout, fields=fields | corrected, counter_is_confirmed=True),
                f"Going by the current, column {quoted(counter.heading)} counts in {units['counter']}.",
            )
        if units.keys() == {"time"}:
            time = fields[time_channel(self._layout)]
            corrected = {
                name: replace(field, unit=units["time"], assumed=False)
                for name, field in fields.items()
                if name in (TIME, STEP_TIME) and (field.form, field.unit) == (time.form, time.unit)
            }
            raise Misread(
                replace(self._layout, fields=fields | corrected, time_is_confirmed=True),
                f"Going by column {quoted(counter.heading)}, column {quoted(time.heading)} counts in {units['time']}.",
            )
        if units:
            settings = " or ".join(f"{dimension}_unit={unit}" for dimension, unit in units.items())
            raise InputError(
                f"{finding}, so a unit is wrong. Set {settings}, or confirm the file's unit with counter_unit.",
                field=f"{next(name for name in ('current', 'time') if name in units)}_unit",
            )
        self.counters_usable = False
        self._notes.add(f"{finding}, and was not used. Check counter_unit, current_unit and time_unit.")

    def _units_that_explain(self, ratio: float) -> dict[str, str]:
        """For each quantity whose unit may be wrong, the unit in which counter and current would agree."""
        fields, source = self._layout.fields, time_channel(self._layout)
        suspects = {"counter": fields.get(COUNTER) or fields[CHARGE_COUNTER]}
        if self._options.counter_unit or self._layout.counter_is_confirmed or self._layout.is_ours:
            return {}
        if CURRENT in fields and not self._options.current_unit:
            suspects["current"] = fields[CURRENT]
        is_settled = source == TIMESTAMP or self._layout.time_is_confirmed or self._options.time_unit
        if not is_settled and fields[source].form == "number":
            suspects["time"] = fields[source]
        found = {
            dimension: unit
            for dimension, field in suspects.items()
            for unit in _LIKELY_UNITS[dimension]
            if 0.85 < ratio * (FACTORS[unit] / FACTORS[field.unit]) ** (1 if dimension == "counter" else -1) < 1.18
        }
        # A unit that nobody stated is the first suspect, but few counters count in ampere-seconds.
        return {name: unit for name, unit in found.items() if suspects[name].assumed and unit != "As"} or found
