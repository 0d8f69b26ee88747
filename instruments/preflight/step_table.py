"""A plan as a numbered table of steps and loops, for typing into a cycler's schedule editor.

The table follows a healthy battery, and says where other results would change it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from instruments.preflight.branching import Walk, dependencies, shape_of, values_of, walk_plan
from instruments.preflight.dry_run import MOST_STEPS, Hashes
from instruments.preflight.outline import Folded, Outline
from instruments.rig import SafetyLimits
from instruments.safety import limits_for
from procedures.errors import InputError
from procedures.procedure import Parameters, Procedure
from procedures.ratings import Ratings
from procedures.steps import Ask, Hold, Mode, Profile, Setpoint, Step, Until

HEADINGS = ("Step", "Action", "Set-point", "Limits", "Ends at", "Time", "Log every", "Air", "Note")
_LIFE_STEPS = 600  # of a test that goes on until the battery is worn out
_ENDS = {
    "voltage_below_v": "V ≤ {} V",
    "voltage_above_v": "V ≥ {} V",
    "voltage_drop_v": "V falls {} V below its peak",
    "current_below_a": "I ≤ {} A",
    "current_above_a": "I ≥ {} A",
    "cell_below_v": "any cell ≤ {} V",
    "cell_above_v": "any cell ≥ {} V",
    "charged_ah": "{} Ah put in",
    "discharged_ah": "{} Ah taken out",
    "charged_wh": "{} Wh put in",
    "discharged_wh": "{} Wh taken out",
    "temperature_above_c": "T ≥ {} °C",
    "temperature_below_c": "T ≤ {} °C",
}
_UNITS = {Mode.CURRENT: "A", Mode.POWER: "W", Mode.VOLTAGE: "V", Mode.RESISTANCE: "Ω"}


@dataclass(frozen=True)
class TableRow:
    action: str
    setpoint: str = ""
    limits: str = ""
    ends: str = ""
    time: str = ""  # h:mm:ss
    log_period: str = ""
    air: str = ""
    note: str = ""
    number: int = 0
    depth: int = 0  # how many loops it lies inside
    depends: bool = False  # on a result, so that it cannot be typed in as it stands

    @property
    def cells(self) -> tuple[str, ...]:
        """In the order of `HEADINGS`."""
        texts = self.action, self.setpoint, self.limits, self.ends, self.time, self.log_period, self.air, self.note
        return f"{self.number}{'*' * self.depends}", *texts


@dataclass(frozen=True)
class StepTable:
    rows: tuple[TableRow, ...]
    branches: tuple[str, ...]  # where the plan depends on results
    safety: tuple[tuple[str, str], ...]  # the limits to enter in the cycler


def step_table(procedure: Procedure[Any], parameters: Parameters, ratings: Ratings | None = None) -> StepTable:
    """`ratings` are those that the safety limits come from; by default, the parameters' own."""
    if not procedure.needs_rig:
        raise InputError(f"{procedure.title} has no steps for a cycler.")
    ratings = ratings or parameters.ratings()
    is_life = "declared_cycles" in type(parameters).model_fields and not procedure.text
    walk = walk_plan(procedure.plan(parameters), ratings, _LIFE_STEPS if is_life else 10 * MOST_STEPS)
    kinds = _kinds(walk.steps)
    computed, decisions = dependencies(lambda: procedure.plan(parameters), walk, kinds)
    # A computed value wavers from cycle to cycle, which must not keep the cycles from folding into a loop.
    shapes = [(shape_of(step), kind[-1]) for step, kind in zip(walk.steps, kinds, strict=True)]
    wavering = {shapes[index] for index in computed}
    kinds = [shape if shape in wavering else kind for shape, kind in zip(shapes, kinds, strict=True)]
    outline, first = Outline(), {kind: index for index, kind in reversed(list(enumerate(kinds)))}
    for kind in kinds:
        outline.add(kind, str(first[kind]))
    rows: list[TableRow] = []
    numbers: list[int] = []  # the row of each step of the walk
    _lay_out(outline.folded(), walk.steps, [kind[-1] for kind in kinds], rows, numbers, 0)
    dependent = {kinds[index] for index in [*computed, *decisions]}
    marked = {number for number, kind in zip(numbers, kinds, strict=True) if kind in dependent}
    branches = _branches(walk, numbers, computed, decisions)
    if marked - {numbers[index] for index in [*computed, *decisions]}:
        branches += ("The other steps with * repeat these, and depend on results in the same way.",)
    return StepTable(
        tuple(replace(row, depends=row.number in marked) for row in rows), branches, _safety(limits_for(ratings))
    )


def _kinds(steps: Sequence[Step]) -> list[tuple[Any, ...]]:
    """Steps of one kind are one row. The last item is the temperature of the air."""
    kinds: list[tuple[Any, ...]] = []
    hashes: Hashes = {}
    air_c = None
    for step in steps:
        air_c = air_c if step.chamber_c is None else step.chamber_c
        kinds.append((step.label.role, values_of(step, hashes), air_c))
    return kinds


def _branches(
    walk: Walk, numbers: list[int], computed: dict[int, int], decisions: dict[int, tuple[str, Step | None]]
) -> tuple[str, ...]:
    found: dict[tuple[int, str], str] = {}
    for index, (words, instead) in sorted(decisions.items()):
        then = f"the plan turns to “{instead.text.rstrip('.')}”" if instead else "the test ends early"
        text = f"The result of step {numbers[index]} decides what follows. With {words}, {then}."
        found.setdefault((numbers[index], "decides"), text)
    users: dict[int, set[int]] = {}
    for index, source in computed.items():
        users.setdefault(numbers[source], set()).add(numbers[index])
    for source, rows in users.items():
        named = f"step{'s' * (len(rows) > 1)} {', '.join(map(str, sorted(rows)))}"
        found[source, "values"] = (
            f"The values of {named} depend on the result of step {source}. Those in the table are for a model battery."
        )
    texts = [found[key] for key in sorted(found)]
    if not walk.is_whole:
        texts.append(
            f"The table stops after the plan's first {len(walk.steps):,} steps, perhaps inside a loop, "
            "but the test does not: go on in the same pattern until the procedure's own end is reached."
        )
    return tuple(texts)


def _lay_out(
    folded: Folded, steps: Sequence[Step], airs_c: list[Any], rows: list[TableRow], numbers: list[int], depth: int
) -> None:
    def add(row: TableRow, deeper: int = 0) -> None:
        rows.append(replace(row, number=len(rows) + 1, depth=depth + deeper))

    for item in folded:
        start, done = len(rows) + 1, len(numbers)
        if not isinstance(item, str):
            _lay_out(item[1], steps, airs_c, rows, numbers, depth + 1)
            numbers += numbers[done:] * (item[0] - 1)
            add(TableRow("Loop", note=f"Back to step {start}: {item[0]} times in all."))
            continue
        step, air_c = steps[done], airs_c[done]
        log_period, air = f"{step.sample_period_s:g} s", "" if air_c is None else f"{air_c:g} °C"
        if isinstance(step, Profile):
            for pulse in step.pulses:
                add(TableRow(*_drive(pulse.setpoint), "", _clock(pulse.duration_s), log_period, air), 1)
            add(_profile_loop(step, start))
        elif isinstance(step, Hold):
            ends = _ends(step.until, step.min_duration_s)
            time = f"at most {_clock(step.duration_s)}" if ends else _clock(step.duration_s)
            add(TableRow(*_drive(step.setpoint), ends, time, log_period, air, step.text))
        else:
            assert isinstance(step, Ask)
            add(TableRow("Pause", ends="a person goes on", air=air, note=step.text))
        numbers.append(len(rows))


def _profile_loop(step: Profile, start: int) -> TableRow:
    ends = [f"at once: {text}"] if (text := _ends(step.until)) else []
    ends += [f"after the pass: {text}"] if (text := _ends(step.finish_repeat_after)) else []
    count = "again and again" if step.repeats is None else f"{step.repeats} time{'s' * (step.repeats != 1)} in all"
    note = f"Back to step {start}: {count}. {step.text}"
    if step.cool_below_c is not None:
        note += f" Lengthen the last rest until T < {step.cool_below_c:g} °C."
    return TableRow("Loop", ends="; ".join(ends), time=f"at most {_clock(step.duration_s)}", note=note)


def _drive(setpoint: Setpoint) -> tuple[str, str, str]:
    """Return the action, its level and its limits. Levels are sizes, as cyclers' editors take them."""
    if setpoint.mode is Mode.REST or setpoint.value == 0:
        return "Rest", "", ""
    signed = setpoint.current_limit_a if setpoint.mode is Mode.VOLTAGE else setpoint.value
    bounds = (
        ("hold at {} V", setpoint.voltage_ceiling_v if (signed or 0) > 0 else setpoint.voltage_floor_v),
        ("at most {} A", setpoint.current_limit_a),
    )
    limits = ", ".join(text.format(_number(value)) for text, value in bounds if value)
    return "Charge" if (signed or 0) > 0 else "Discharge", f"{_number(setpoint.value)} {_UNITS[setpoint.mode]}", limits


def _ends(until: Until, min_duration_s: float = 0.0) -> str:
    found = [text.format(f"{value:.5g}") for key, text in _ENDS.items() if (value := getattr(until, key)) is not None]
    if until.bms_stop:
        found.append("the management system stops it")
    settled = []
    if steady := until.steady:
        moves = (("V", steady.voltage_v, "V"), ("I", steady.current_a, "A"), ("T", steady.temperature_k, "K"))
        small = " and ".join(f"Δ{name} ≤ {most:.4g} {unit}" for name, most, unit in moves if most is not None)
        settled.append(f"{small} over {_clock(steady.window_s)}")
    if until.temperature_within_c:
        settled.append("T from {:g} to {:g} °C".format(*until.temperature_within_c))
    if settled and min_duration_s:
        settled.append(f"at least {_clock(min_duration_s)}")
    return ", or ".join([*found, *filter(None, [" and ".join(settled)])])


def _safety(limits: SafetyLimits) -> tuple[tuple[str, str], ...]:
    return (
        ("Voltage", f"{_number(limits.min_voltage_v)} to {_number(limits.max_voltage_v)} V"),
        ("Charge current", f"at most {_number(limits.max_charge_current_a)} A"),
        ("Discharge current", f"at most {_number(limits.max_discharge_current_a)} A"),
        ("Temperature", f"{limits.min_temperature_c:g} to {limits.max_temperature_c:g} °C"),
        ("Charge put in", f"at most {_number(limits.max_charge_ah)} Ah"),
    )


def _number(value: float) -> str:
    """Five figures of its size, with no exponent or separator."""
    return f"{float(f'{abs(value):.5g}'):.9f}".rstrip("0").rstrip(".")


def _clock(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s, 2), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:05.2f}".removesuffix(".00")
