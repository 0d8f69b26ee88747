"""Neware BTS: flat tables, and the layered export in which cycle, step and record lines alternate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from instruments.files.profiles.profile import Profile
from instruments.files.units import name_key
from instruments.files.vocabulary import COUNTER, PROBE, STEP
from procedures.recording import CHARGE_COUNTER, CYCLE_COUNT, DISCHARGE_COUNTER, STEP_TIME, TIME, VOLTAGE


@dataclass(frozen=True)
class _Layers:
    """A cycle line starts in the first column, a step line in the second and a record in the third."""

    headings: list[str]
    separator: str
    cycle_width: int
    state_index: int

    def flattener(self) -> Callable[[str], str]:
        cycle, step, state = "", 0, ""

        def flatten(line: str) -> str:
            nonlocal cycle, step, state
            first, second, record = (line + self.separator * 2).split(self.separator, 2)
            if not (first + second).strip('" \t'):
                record = record[:-2]
                known = self.separator.join([cycle, str(step), state, record])
                return known if record.strip(self.separator) else ""
            cells = line.split(self.separator)
            index = self.state_index
            if first.strip('" \t'):
                # A cycle's first step may be written on the cycle's own line.
                cycle, index = first, index + self.cycle_width - 1
            step += 1
            state = cells[index] if self.state_index and index < len(cells) else ""
            return ""

        return flatten


def _layers(above: Sequence[list[str]], headings: list[str], separator: str) -> _Layers | None:
    if len(above) < 2 or any(headings[:2]):
        return None
    cycle, step = ([name_key(cell) for cell in cells] for cells in above[-2:])
    if not (cycle[0].startswith(("cycle", "循环")) and step[0] == ""):
        return None
    states = [i for i, name in enumerate(step) if name in ("steptype", "stepname", "status", "工步类型")]
    cycle_width = max(i for i, name in enumerate(cycle) if name) + 1
    return _Layers(["Cycle", "Step", "Step Type", *headings[2:]], separator, cycle_width, states[0] if states else 0)


PROFILE = Profile(
    format="neware",
    signatures=[
        ["datapoint", "time|totaltime|cumulativetime"],
        ["record(id|index|number|serialnumber)|数据序号|记录序号"],
    ],
    names=[
        (TIME, "totaltime|cumulativetime|testtime|总时间"),
        (STEP_TIME, "time|relativetime|时间|相对时间"),
        (VOLTAGE, "vol"),
        (STEP, "stepnumber|步次"),
        (CYCLE_COUNT, "循环"),
        (PROBE, r"auxiliarychannel(tu)?\d*t|辅助通道(tu)?\d*(温度|t)"),
        (CHARGE_COUNTER, "capacitancechg|capchg"),
        (DISCHARGE_COUNTER, "capacitancedchg|capdchg"),
        (COUNTER, "capacitance"),
    ],
    layers=_layers,
)
