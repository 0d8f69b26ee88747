"""Finds the cycles and the capacity checks in a recording."""

from dataclasses import dataclass, field

from procedures.analysis.discharges import NEAR_FINAL, Discharge, runs_at, to_final_voltage
from procedures.analysis.judging import within
from procedures.analysis.segments import DISCHARGE
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import Timeline
from procedures.iec60254_1.endurance.parameters import CHECK, CYCLE, EnduranceParameters
from procedures.steps import HOUR_S

TIMING = 0.01  # 4.1.4


@dataclass
class Series:
    cycles: list[Discharge] = field(default_factory=list)  # the last may be under way
    check: Discharge | None = None

    @property
    def count(self) -> int:
        return sum(cycle.finished for cycle in self.cycles)


def find_series(timeline: Timeline, p: EnduranceParameters) -> tuple[list[Series], list[Stretch]]:
    """The series, of which the last may be unfinished, and the discharges that were broken off and do not count."""
    by_label = timeline.driven or timeline.has_role(CYCLE)
    found, broken_off = [Series()], []
    for stretch in timeline.steps(CYCLE, CHECK) if by_label else timeline.phases(DISCHARGE):
        series = found[-1]
        role = stretch.role or _role_of(stretch, series, p)
        if role == CYCLE:
            cycle = _cycle(stretch, p)
            if cycle.finished or stretch.is_open:
                series.cycles.append(cycle)
            else:
                broken_off.append(stretch)
        elif role == CHECK and series.cycles:  # one before any cycle is the capacity test of 5.5.2
            if to_cutoff := to_final_voltage(stretch, p.cutoff_voltage_v * p.cells):
                series.check = Discharge(to_cutoff, reached_voltage=True)
                found.append(Series())
            elif stretch.is_open:
                series.check = Discharge(stretch, reached_voltage=False)
            else:
                broken_off.append(stretch)
    return [series for series in found if series.cycles], broken_off


def _cycle(stretch: Stretch, p: EnduranceParameters) -> Discharge:
    """Another cycler's floor is not known, so any stop at or below the cut-off counts as one at the floor."""
    in_time = within(stretch.active_s, p.cycle_s * (1 if stretch.is_open else 1 - TIMING))
    floor_v = max(p.cutoff_voltage_v, p.floor_v) * p.cells * (1 + NEAR_FINAL)
    at_floor = not in_time and not stretch.is_open and stretch.min_voltage_v <= floor_v
    return Discharge(stretch, reached_voltage=at_floor, reached_time=in_time)


def _role_of(stretch: Stretch, series: Series, p: EnduranceParameters) -> str:
    if p.vented:
        return CYCLE if runs_at(stretch, p.cycle_current_a) else CHECK if runs_at(stretch, p.nominal_current_a) else ""
    if not runs_at(stretch, p.cycle_current_a):
        return ""
    # Valve-regulated cells are cycled and checked at one current. A check outlasts a cycle, or has its rest first.
    cutoff_v = p.cutoff_voltage_v * p.cells
    emptied = stretch.min_voltage_v <= cutoff_v * (1 + NEAR_FINAL)
    if stretch.active_s > p.cycle_s * (1 + TIMING):
        return CHECK if emptied or stretch.is_open else CYCLE
    charge = stretch.timeline.charge_before(stretch)
    rested = charge is not None and stretch.start_s - charge.end_s >= HOUR_S / 2
    ended_on_time = stretch.active_s >= p.cycle_s * (1 - TIMING) and abs(stretch.end_voltage_v / cutoff_v - 1) > 0.01
    return CHECK if series.cycles and rested and (emptied or stretch.is_open) and not ended_on_time else CYCLE
