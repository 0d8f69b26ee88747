"""Makes a cycler's ampere-hour counters cumulative, however often they start again."""

import numpy as np
from numpy.typing import NDArray

from instruments.files.rows import Rows, changes, filled_forward
from instruments.files.times import HOUR_S
from instruments.files.vocabulary import COUNTER
from procedures.recording import CHARGE_COUNTER, CURRENT, DISCHARGE_COUNTER, Floats

COUNTERS = (CHARGE_COUNTER, DISCHARGE_COUNTER)
_DIP = 0.05  # of its reading; a counter that falls by less has not started again


class Counters:
    """Of one counter for both directions, "charge" is what goes with the file's positive current."""

    def __init__(self) -> None:
        self._last: dict[str, float] = {}
        self._last_move_ah = 0.0
        self._direction = 1.0
        self.totals_ah = dict.fromkeys(COUNTERS, 0.0)

    def add(self, rows: Rows, step_starts: NDArray[np.intp], own_s: Floats, before_a: Floats) -> None:
        """Replaces the file's counters in `rows`. `own_s` is how long each row's current has flowed before it."""
        current_a = rows[CURRENT]
        may_restart = current_a * before_a <= 0
        may_restart[step_starts] = True
        for channel in [COUNTER] if COUNTER in rows else COUNTERS:
            values = filled_forward(rows[channel], self._last.get(channel, np.nan))
            values = values if channel == COUNTER else np.abs(values)
            moved_ah = np.nan_to_num(changes(values, self._last.get(channel)), copy=False)
            self._last[channel] = values[-1]
            at = np.flatnonzero((may_restart | (moved_ah * values <= 0)) & (moved_ah != 0))
            if len(wild := _wild_rows(at, moved_ah, current_a, own_s)):
                moved_ah[wild + 1] += moved_ah[wild]
                moved_ah[wild] = 0
                at = np.setdiff1d(at, [wild, wild + 1])
            expected_ah = np.abs(current_a[at]) * own_s[at] / HOUR_S * np.where(np.isin(at, step_starts), 1, 2)
            # After a long interval the current says little, since it need not have flowed all the time.
            slack = np.where(own_s[at] > 8 * own_s[np.minimum(at + 1, len(own_s) - 1)], 0.02, 0.5)
            restarted, both_fit = _restarted(values[at], moved_ah[at], expected_ah, slack)
            if channel == COUNTER:
                # One interval from zero, only the way that it runs beside this row tells.
                earlier_ah = np.where(at > 0, moved_ah[at - 1], self._last_move_ah)
                later = np.minimum(at + 1, len(moved_ah) - 1)
                way = np.where(may_restart[at], moved_ah[later] * ~may_restart[later], earlier_ah)
                told = both_fit & (moved_ah[at] * values[at] < 0) & (way != 0)
                restarted[told] = (way * values[at] > 0)[told]
                restarted &= may_restart[at] | (np.abs(moved_ah[at]) > _DIP * np.abs(values[at]))
            else:
                restarted = np.where(moved_ah[at] < 0, -moved_ah[at] > _DIP * values[at], restarted)
            moved_ah[at[restarted]] = values[at[restarted]]
            if channel == COUNTER:
                self._last_move_ah = moved_ah[-1]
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
        rows[channel] = self.totals_ah[channel] + np.cumsum(np.maximum(moved_ah, 0))
        self.totals_ah[channel] = float(rows[channel][-1])


def _wild_rows(doubtful: NDArray[np.intp], moved_ah: Floats, current_a: Floats, own_s: Floats) -> NDArray[np.intp]:
    """The lone readings from which the counter comes straight back, and which no current accounts for."""
    at = np.union1d(doubtful, doubtful - 1)
    at = at[(at > 0) & (at < len(moved_ah) - 1)]
    most_ah = sum(np.abs(current_a[at + row]) * 2 * (own_s[at] + own_s[at + 1]) for row in (-1, 0, 1)) / 3 / HOUR_S
    away_ah, back_ah = moved_ah[at], moved_ah[at + 1]
    lesser_ah = np.minimum(np.abs(away_ah), np.abs(back_ah))
    return at[(away_ah * back_ah < 0) & (lesser_ah > 2 * most_ah) & (np.abs(away_ah + back_ah) <= 2 * most_ah)]


def _restarted(
    reading_ah: Floats, moved_ah: Floats, expected_ah: Floats, slack: Floats
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Whether a counter started again rather than ran on, and whether the current would bear out either."""
    anew_miss, onward_miss = (np.abs(np.abs(ah) - expected_ah) for ah in (reading_ah, moved_ah))
    borne_out = np.minimum(anew_miss, onward_miss) <= slack * expected_ah
    restarted = np.where(borne_out, anew_miss < onward_miss, np.abs(reading_ah) < np.abs(moved_ah))
    return restarted, np.maximum(anew_miss, onward_miss) <= 0.5 * expected_ah
