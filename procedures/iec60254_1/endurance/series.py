"""Finds the cycles and the capacity checks in a recording."""

from dataclasses import dataclass, field
from itertools import zip_longest
from statistics import median

from procedures.history import History, Stretch
from procedures.history.discharges import Discharge, has_emptied, runs_at
from procedures.history.history import rejoined
from procedures.iec60254_1.endurance.parameters import CHECK, CYCLE, EnduranceParameters
from procedures.iec60254_1.five_hour import REST_S
from procedures.judging import within
from procedures.steps import HOUR_S

TIMING = 0.01  # 4.1.4


@dataclass
class Series:
    cycles: list[Discharge] = field(default_factory=list)  # the last may be under way
    check: Discharge | None = None

    @property
    def count(self) -> int:
        return sum(cycle.finished for cycle in self.cycles)


def find_series(history: History, p: EnduranceParameters) -> tuple[list[Series], list[Stretch]]:
    """The series, of which the last may be unfinished, and the discharges that do not count."""
    cutoff_v = p.cutoff_voltage_v * p.cells
    loads = history.find([CYCLE, CHECK], lambda: rejoined(history.discharges, lambda a, b: _goes_on(a, b, p)))
    found, left_out = [Series()], []
    for stretch, following in zip_longest(loads, loads[1:]):
        series = found[-1]
        role = stretch.role or _role_of(stretch, series, p)
        if role == CYCLE and ((cycle := _cycle(stretch, p)).finished or stretch.is_open):
            series.cycles.append(cycle)
        elif role == CHECK and series.cycles and not (check := Discharge.to_voltage(stretch, cutoff_v)).broken_off:
            if stretch.resumes and following and _role_of(following, series, p) == CHECK:  # paused, and repeated
                left_out.append(stretch)
                continue
            series.check = check
            found.append(Series())
        elif len(found) > 1 or series.cycles or role == CYCLE:  # before the cycling come the tests of 5.5.2
            left_out.append(stretch)
    return [series for series in found if series.cycles], left_out


def _goes_on(earlier: Stretch, later: Stretch, p: EnduranceParameters) -> bool:
    same_current = runs_at(later, abs(earlier.attempts()[0].mean_current_a))
    is_over = has_emptied(earlier, p.cutoff_voltage_v * p.cells) or (
        runs_at(earlier, p.cycle_current_a) and abs(earlier.active_s / p.cycle_s - 1) <= TIMING
    )
    return same_current and not is_over


def _cycle(stretch: Stretch, p: EnduranceParameters) -> Discharge:
    """Another cycler's floor is not known, so any stop at or below the cut-off counts as one at the floor."""
    in_time = within(stretch.active_s, p.cycle_s * (1 if stretch.is_open else 1 - TIMING))
    at_floor = (
        not in_time and not stretch.is_open and has_emptied(stretch, max(p.cutoff_voltage_v, p.floor_v) * p.cells)
    )
    return Discharge(stretch, reached_voltage=at_floor, reached_time=in_time)


def _role_of(stretch: Stretch, series: Series, p: EnduranceParameters) -> str:
    if p.vented:
        return CYCLE if runs_at(stretch, p.cycle_current_a) else CHECK if runs_at(stretch, p.nominal_current_a) else ""
    if not runs_at(stretch, p.cycle_current_a):
        return ""
    # Valve-regulated cells are cycled and checked at one current. A check outlasts a cycle, or has its rest first.
    cutoff_v = p.cutoff_voltage_v * p.cells
    emptied = has_emptied(stretch, cutoff_v) or stretch.is_open
    if stretch.active_s > p.cycle_s * (1 + TIMING):
        return CHECK if emptied else CYCLE
    ended_on_time = stretch.active_s >= p.cycle_s * (1 - TIMING) and abs(stretch.end_voltage_v / cutoff_v - 1) > 0.01
    if not emptied or ended_on_time or not series.cycles:
        return CYCLE
    rest_s, usual_s = stretch.rested_s()[0], median(cycle.stretch.rested_s()[0] for cycle in series.cycles)
    longer, due = rest_s > usual_s + HOUR_S / 4, series.count >= p.series_range[0]
    if rest_s >= REST_S[0] * (1 - TIMING):
        return CHECK if longer or series.count >= p.series_cycles else CYCLE
    return CHECK if longer and due else CYCLE
