"""Decides whether a reading ends a step."""

from collections import deque
from collections.abc import Callable
from math import inf

from instruments.executor.progress import Progress
from instruments.rig import Reading
from procedures.steps import HOUR_S, EndedBy, Steady, Until

_NEARLY = 1 - 1e-9
_WINDOW_POINTS = 60
_RAMP_S = 2.0  # a supply that is still ramping up has not tapered


class Conditions:
    """One `Until`, for one attempt: steadiness and the voltage peak start again after an interruption."""

    def __init__(
        self, until: Until, collapsed: Callable[[Reading], bool], *, min_duration_s: float = 0.0, must_end: bool = False
    ) -> None:
        self._until, self._is_collapsed, self._min_duration_s = until, collapsed, min_duration_s
        self.floor_v = -inf if until.voltage_below_v is None else until.voltage_below_v
        self._ceiling_v = inf if until.voltage_above_v is None else until.voltage_above_v
        self.counts = {until.charged_ah, until.discharged_ah, until.charged_wh, until.discharged_wh} != {None}
        self._seldom = {until.current_above_a, until.cell_below_v, until.cell_above_v, until.temperature_below_c} != {
            None
        }
        self._window = _Window(until.steady, must_end) if until.steady else None
        self._settles = bool(until.steady or until.temperature_within_c)
        self._collapsed = False
        self._peak_v = -inf

    def met(self, reading: Reading, progress: Progress, pulse_s: float) -> EndedBy | None:
        """`pulse_s` has passed since the set-point changed."""
        until, voltage_v = self._until, reading.voltage_v
        if voltage_v <= self.floor_v:
            return EndedBy.VOLTAGE
        if until.bms_stop and self._management_stops(reading):
            return EndedBy.BMS
        if voltage_v >= self._ceiling_v:
            return EndedBy.VOLTAGE
        if until.voltage_drop_v is not None and self._has_dropped(voltage_v, until.voltage_drop_v):
            return EndedBy.VOLTAGE
        if until.current_below_a is not None and abs(reading.current_a) <= until.current_below_a and pulse_s > _RAMP_S:
            return EndedBy.CURRENT
        if self.counts and (counted := self._counted(progress)):
            return counted
        if (
            until.temperature_above_c is not None
            and max(progress.end_temperatures_c, default=-inf) >= until.temperature_above_c
        ):
            return EndedBy.TEMPERATURE
        if self._seldom and (ended_by := self._seldom_met(reading, progress)):
            return ended_by
        return self._settled(reading, progress) if self._settles else None

    def seconds_to_count(self, progress: Progress) -> float:
        """When the present current reaches a charge or an energy, so that a reading can be taken right then."""
        until, current_a, hours = self._until, progress.end_current_a, inf
        net_ah = progress.charge_ah - progress.discharge_ah
        if current_a > 0 and until.charged_ah is not None:
            hours = (until.charged_ah - net_ah) / current_a
        if current_a > 0 and until.charged_wh is not None:
            left_wh = until.charged_wh - progress.charge_wh + progress.discharge_wh
            hours = min(hours, left_wh / (current_a * progress.end_voltage_v))
        if current_a < 0 and until.discharged_ah is not None:
            hours = (until.discharged_ah + net_ah) / -current_a
        if current_a < 0 and until.discharged_wh is not None:
            left_wh = until.discharged_wh - progress.discharge_wh + progress.charge_wh
            hours = min(hours, left_wh / (-current_a * progress.end_voltage_v))
        return hours * HOUR_S

    def _seldom_met(self, reading: Reading, progress: Progress) -> EndedBy | None:
        """The conditions that no standard uses, kept apart so that they cost other steps nothing."""
        until, low_v, high_v = self._until, self._until.cell_below_v or -inf, self._until.cell_above_v or inf
        if any(cell_v <= low_v or cell_v >= high_v for cell_v in reading.cells_v):
            return EndedBy.VOLTAGE
        if until.current_above_a is not None and abs(reading.current_a) >= until.current_above_a:
            return EndedBy.CURRENT
        hottest_c = max(progress.end_temperatures_c, default=inf)
        cooled = until.temperature_below_c is not None and hottest_c <= until.temperature_below_c
        return EndedBy.TEMPERATURE if cooled else None

    def _has_dropped(self, voltage_v: float, drop_v: float) -> bool:
        self._peak_v = max(self._peak_v, voltage_v)
        return self._peak_v - voltage_v >= drop_v

    def _management_stops(self, reading: Reading) -> bool:
        if reading.monitor:  # its contactors also open when the bus fails, so only its word counts
            return bool(reading.bms_stop)
        # Twice in a row, because an instrument may still report the rest before.
        was_collapsed, self._collapsed = self._collapsed, self._is_collapsed(reading)
        return bool(reading.bms_stop) or (was_collapsed and self._collapsed)

    def _counted(self, progress: Progress) -> EndedBy | None:
        until, net_ah = self._until, progress.charge_ah - progress.discharge_ah
        if until.charged_ah is not None and net_ah >= until.charged_ah * _NEARLY:
            return EndedBy.CHARGE
        if until.discharged_ah is not None and -net_ah >= until.discharged_ah * _NEARLY:
            return EndedBy.CHARGE
        if until.discharged_wh is not None and progress.discharge_wh - progress.charge_wh >= until.discharged_wh:
            return EndedBy.ENERGY
        if until.charged_wh is not None and progress.charge_wh - progress.discharge_wh >= until.charged_wh:
            return EndedBy.ENERGY
        return None

    def _settled(self, reading: Reading, progress: Progress) -> EndedBy | None:
        if self._window and not self._window.steady(reading, progress):
            return None
        if progress.elapsed_s < self._min_duration_s - 1e-6:
            return None
        if self._until.temperature_within_c:
            low_c, high_c = self._until.temperature_within_c
            # Without probes the air has to do; without any sensor, the evaluation will say that it cannot tell.
            known_c = reading.probes_c or (() if reading.ambient_c is None else (reading.ambient_c,))
            if not all(low_c <= value <= high_c for value in known_c):
                return None
        return EndedBy.STEADY if self._window else EndedBy.TEMPERATURE


class _Window:
    def __init__(self, steady: Steady, must_end: bool) -> None:
        self._steady, self._must_end = steady, must_end
        self._points: deque[tuple[float, ...]] = deque()
        self._next_s = -inf

    def steady(self, reading: Reading, progress: Progress) -> bool:
        steady, points, now_s = self._steady, self._points, progress.elapsed_s
        if now_s < self._next_s:
            return False
        self._next_s = now_s + steady.window_s / _WINDOW_POINTS - 1e-6
        probes_c = progress.end_temperatures_c
        points.append((now_s, reading.voltage_v, reading.current_a, *probes_c))
        while len(points) > 1 and points[1][0] <= now_s - steady.window_s + 1e-6:
            points.popleft()
        if points[0][0] > now_s - steady.window_s + 1e-6:
            return False
        if steady.temperature_k is not None and not probes_c and not self._must_end:
            return False  # nothing shows that the battery has settled, so it gets the full time
        allowed = (None, steady.voltage_v, steady.current_a, *[steady.temperature_k] * len(probes_c))
        columns = zip(allowed, zip(*points, strict=False), strict=False)
        return all(limit is None or max(values) - min(values) <= limit for limit, values in columns)
