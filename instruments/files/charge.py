"""Ampere-hours twice over: integrated from the current, and from the cycler's counters made cumulative."""

import numpy as np
from numpy.typing import NDArray

from instruments.files.layout import Layout
from instruments.files.notes import Notes, quoted
from instruments.files.rows import PLACE, Rows, changes, filled_forward
from instruments.files.times import HOUR_S
from instruments.files.vocabulary import COUNTER
from procedures.errors import InputError
from procedures.recording import CHARGE_COUNTER, CURRENT, DISCHARGE_COUNTER, PAUSED, STEP_TIME, TIME, Floats

COUNTERS = (CHARGE_COUNTER, DISCHARGE_COUNTER)
_AGREEMENT = 0.02
_UNRELATED = 8  # a counter that is off by this factor measures something else
_LONG_GAP_S = 600


class ChargeTally:
    """Until `totals`, "charge" means the direction that the file calls positive."""

    def __init__(self, layout: Layout, notes: Notes) -> None:
        self._layout, self._notes = layout, notes
        self._last: dict[str, float] = {}
        self._integrated_as = dict.fromkeys(COUNTERS, 0.0)
        self._counted_ah = dict.fromkeys(COUNTERS, 0.0)
        self._direction = 1.0
        self.counters_usable = COUNTER in layout.fields or CHARGE_COUNTER in layout.fields

    def add(self, rows: Rows, step_starts: NDArray[np.intp]) -> None:
        """Replaces the file's counters in `rows` by cumulative ones."""
        current_a = rows[CURRENT]
        passed_s = changes(rows[TIME], self._last.get(TIME))
        if PAUSED in rows:
            passed_s = np.maximum(passed_s - np.nan_to_num(rows[PAUSED]), 0)
        before_a = np.concatenate([[self._last.get(CURRENT, current_a[0])], current_a[:-1]])
        # Within a step, each end of an interval counts for half. A new step's current flows from the step's start.
        own_s = passed_s / 2
        own_s[step_starts] = passed_s[step_starts]
        if STEP_TIME in rows:
            own_s[step_starts] = np.fmin(np.abs(rows[STEP_TIME][step_starts]), passed_s[step_starts])
        weights_s = own_s.copy()
        weights_s[:-1] += passed_s[1:] - own_s[1:]
        for moved_as in (current_a * weights_s, before_a[:1] * (passed_s[0] - own_s[0])):
            net_as, gross_as = moved_as.sum(), np.abs(moved_as).sum()
            self._integrated_as[CHARGE_COUNTER] += (gross_as + net_as) / 2
            self._integrated_as[DISCHARGE_COUNTER] += (gross_as - net_as) / 2
        self._note_gaps(rows, passed_s, before_a)
        if self.counters_usable:
            self._count(rows, step_starts, own_s, before_a)
        self._last |= {TIME: rows[TIME][-1], CURRENT: current_a[-1]}

    def _note_gaps(self, rows: Rows, passed_s: Floats, before_a: Floats) -> None:
        if passed_s.max() > _LONG_GAP_S:
            gaps = np.flatnonzero(passed_s > _LONG_GAP_S)
            around_s = np.concatenate([[0], passed_s, [0]])
            gaps = gaps[passed_s[gaps] > 30 * np.maximum(around_s[gaps], around_s[gaps + 2])]
            lesser_a = np.minimum(np.abs(before_a[gaps]), np.abs(rows[CURRENT][gaps]))
            loaded = lesser_a > 0.1 * np.abs(rows[CURRENT]).max()
            self._notes.add_at("Readings stop for a long time while current flows", rows[PLACE][gaps[loaded]])

    def _count(self, rows: Rows, step_starts: NDArray[np.intp], own_s: Floats, before_a: Floats) -> None:
        current_a = rows[CURRENT]
        may_restart = current_a * before_a <= 0
        may_restart[step_starts] = True
        for channel in [COUNTER] if COUNTER in rows else COUNTERS:
            values = filled_forward(rows[channel], self._last.get(channel, np.nan))
            values = values if channel == COUNTER else np.abs(values)
            moved_ah = np.nan_to_num(changes(values, self._last.get(channel)), copy=False)
            self._last[channel] = values[-1]
            # A counter has either run on or started again. The current tells which, even if it did not fall.
            doubtful = np.flatnonzero((may_restart | (moved_ah * values <= 0)) & (moved_ah != 0))
            expected_ah = np.abs(current_a[doubtful]) * own_s[doubtful] / HOUR_S
            expected_ah[~np.isin(doubtful, step_starts)] *= 2
            restarted_miss, ran_on_miss = (np.abs(np.abs(ah[doubtful]) - expected_ah) for ah in (values, moved_ah))
            restarted = restarted_miss < ran_on_miss
            if channel != COUNTER:
                restarted |= -moved_ah[doubtful] > 0.05 * values[doubtful]  # it cannot run backwards
            moved_ah[doubtful[restarted]] = values[doubtful[restarted]]
            if channel == COUNTER:
                moved_ah = self._directed(moved_ah, current_a)
                self._accumulate(rows, CHARGE_COUNTER, moved_ah)
                self._accumulate(rows, DISCHARGE_COUNTER, -moved_ah)
            else:
                self._accumulate(rows, channel, moved_ah)

    def _directed(self, moved_ah: Floats, current_a: Floats) -> Floats:
        """A counter that moves one way for each direction knows best. One that does not follows the current."""
        with_positive, with_negative = moved_ah[current_a > 0], moved_ah[current_a < 0]
        directions = filled_forward(np.where(current_a == 0, np.nan, np.sign(current_a)), self._direction)
        self._direction = directions[-1]
        if with_positive.sum() * with_negative.sum() < 0:
            return moved_ah * np.sign(with_positive.sum())
        return np.abs(moved_ah) * directions

    def _accumulate(self, rows: Rows, channel: str, moved_ah: Floats) -> None:
        rows[channel] = self._counted_ah[channel] + np.cumsum(np.maximum(moved_ah, 0))
        self._counted_ah[channel] = float(rows[channel][-1])

    def totals(self, flipped: bool) -> tuple[float, float]:
        """Charge and discharge in Ah: by the counters, unless they have nothing to do with the current."""
        integrated = [float(self._integrated_as[name]) / HOUR_S for name in COUNTERS[:: -1 if flipped else 1]]
        counted = [self._counted_ah[name] for name in COUNTERS[:: -1 if self.swaps_counters(flipped) else 1]]
        if self.counters_usable and sum(integrated) > 0:
            self._check_relation(sum(counted) / sum(integrated))
        if not self.counters_usable:
            return integrated[0], integrated[1]
        for word, by_counter, by_current in zip(("charge", "discharge"), counted, integrated, strict=True):
            if abs(by_counter - by_current) > _AGREEMENT * max(by_counter, by_current, 0.1 * sum(integrated)):
                self._notes.add(
                    f"The cycler counted {by_counter:.5g} Ah of {word}, but its current adds up to {by_current:.5g} "
                    "Ah. The file's totals are the counters'."
                )
        return counted[0], counted[1]

    def swaps_counters(self, flipped: bool) -> bool:
        return flipped and COUNTER in self._layout.fields

    def _check_relation(self, ratio: float) -> None:
        fields = self._layout.fields
        counter = fields.get(COUNTER) or fields[CHARGE_COUNTER]
        if 0.8 < ratio * 1000 < 1.25 and CURRENT in fields and fields[CURRENT].assumed:
            raise InputError(
                f"Column {quoted(fields[CURRENT].heading)} names no unit, and in A it would be a thousand times what "
                f"column {quoted(counter.heading)} counts. Set current_unit.",
                field="current_unit",
            )
        limit = _UNRELATED if self._layout.header.profile.is_cycler else 1.5
        if not 1 / limit < ratio < limit:
            self.counters_usable = False
            self._notes.add(
                f"Column {quoted(counter.heading)} counts {ratio:.3g} times what the current adds up to, and was not "
                "used. Check counter_unit, current_unit and time_unit."
            )
