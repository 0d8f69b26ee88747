"""Compares the terminal voltage with a second opinion: the sum of the cells, or another instrument's meter."""

from math import inf

from instruments.safety.frozen import last_digit

SCANS = 3  # in a row, so that one bad value trips nothing
_APART = 0.02  # of the voltage
_APART_BY_LEADS = 0.10  # in the direction in which the current's drop across leads and connectors explains it
_MOVED_V = 0.005  # per cell
_MOVED_STEPS = 3.0  # of the meter that stands still
_STEADY_CURRENT = 0.05
_CELLS_STILL_S = 100.0  # three of the slowest scans


class MeterComparison:
    """The second opinion may be a scan old. A new scan is known by its new value."""

    def __init__(self, name: str, cells: int, *, whole_battery: bool = True) -> None:
        """Without `whole_battery` the second opinion is scaled up from some cells, and only its changes count."""
        self._name, self._whole_battery = name, whole_battery
        self._least_move_v = _MOVED_V * cells
        self._terminal_v = self._other_v = self._current_a = inf
        self._step_v = inf  # the smallest change that the terminals' meter has shown
        # Where the second opinion may lie, by the terminals since the last scan, and between the two before.
        self._span_v = self._earlier_span_v = (inf, -inf)
        self._scans_apart = self._scans_still = self._scans_moved = 0
        self._other_from_v = 0.0
        self._other_still_s, self._terminal_from_v = 0.0, inf

    def doubt(self, terminal_v: float, other_v: float, current_a: float, interval_s: float) -> str:
        """Why the voltage cannot be believed, or nothing."""
        self._follow_terminals(terminal_v, current_a)
        if other_v == self._other_v:
            left_behind = abs(terminal_v - self._terminal_from_v) > _APART * terminal_v
            self._other_still_s = self._other_still_s + interval_s if left_behind else 0.0
            return ""
        self._other_v, self._other_still_s, self._terminal_from_v = other_v, 0.0, terminal_v
        return self._apart() or self._terminals_frozen()

    def other_is_frozen(self) -> bool:
        """Whether the second opinion stands still, to its last digit, while the terminals move well away."""
        return self._other_still_s > _CELLS_STILL_S

    def _follow_terminals(self, terminal_v: float, current_a: float) -> None:
        # At a regulated voltage the terminals do stand still while the cells move, but then the current moves too.
        if terminal_v != self._terminal_v or abs(current_a - self._current_a) > _STEADY_CURRENT * abs(current_a):
            self._step_v = min(self._step_v, abs(terminal_v - self._terminal_v) or inf)
            self._terminal_v, self._current_a = terminal_v, current_a
            self._scans_still = self._scans_moved = 0
        low_v = terminal_v * (1 - (_APART_BY_LEADS if current_a > 0 else _APART))
        high_v = terminal_v * (1 + (_APART_BY_LEADS if current_a < 0 else _APART))
        self._span_v = min(self._span_v[0], low_v), max(self._span_v[1], high_v)

    def _apart(self) -> str:
        (low_v, high_v), (earlier_low_v, earlier_high_v) = self._span_v, self._earlier_span_v
        self._earlier_span_v, self._span_v = self._span_v, (inf, -inf)
        if not self._whole_battery or min(low_v, earlier_low_v) <= self._other_v <= max(high_v, earlier_high_v):
            self._scans_apart = 0
            return ""
        self._scans_apart += 1
        if self._scans_apart < SCANS:
            return ""
        return (
            f"The terminals read {self._terminal_v:.3f} V, but {self._name} {self._other_v:.3f} V. "
            "A meter is frozen or wrong, or a sense lead is off."
        )

    def _terminals_frozen(self) -> str:
        self._scans_still += 1
        if self._scans_still <= 2:  # the first may have begun before the terminals stood still
            self._other_from_v = self._other_v
            return ""
        moved_v = abs(self._other_v - self._other_from_v)
        if moved_v <= self._least_move_v or moved_v <= _MOVED_STEPS * self._resolution_v():
            self._scans_moved = 0
            return ""
        self._scans_moved += 1
        if self._scans_moved < SCANS:
            return ""
        return (
            f"The voltage reading is frozen: it has stayed at {self._terminal_v:g} V, "
            f"while {self._name} first {self._other_from_v:.3f} V and now {self._other_v:.3f} V."
        )

    def _resolution_v(self) -> float:
        return min(self._step_v, 10 * last_digit(self._terminal_v))
