"""7.8.2: cycle life of a BEV cell. The plan is in `bev_cycling`, and `bev_cycles` finds the cycles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from procedures.analysis.evaluating import from_history
from procedures.analysis.following import profile_followed
from procedures.analysis.temperatures import temperature_at_start
from procedures.checks import Check
from procedures.evaluation import Evaluation
from procedures.history import History, Stretch
from procedures.history.discharges import has_emptied, to_final_voltage
from procedures.history.temperatures import extremes
from procedures.iec62660_1 import bev_cycling, checklists, dynamic_capacity, examples, life, per_condition, rules
from procedures.iec62660_1.bev_cycles import Cycle, find_cycles
from procedures.iec62660_1.bev_cycling import A_ROLE, B_ROLE, EMPTYING_ROLE, BevLifeParameters
from procedures.iec62660_1.capacity import CAPACITY
from procedures.iec62660_1.conditions import ROOM, Condition, band
from procedures.iec62660_1.current_voltage import POWER
from procedures.iec62660_1.dynamic_capacity import DYNAMIC_CAPACITY, TEST_POWER, WARM_CAPACITY, find_dynamic_capacity
from procedures.iec62660_1.life import Measurement
from procedures.iec62660_1.per_condition import ConditionResult, shown_at
from procedures.judging import condition, fold, within
from procedures.presentation import format_duration
from procedures.procedure import Carry, Procedure, Result
from procedures.steps import DAY_S, HOUR_S, Pulse

CLAUSE = "7.8.2.2"
READINGS = (
    "Phase 3 runs whole profiles until at least 50 % of the first CD at 45 °C is out, and is cut short at 55 %.",
    "A block may end with the cycle in which its 28 days run out, or the one before, and may be 10 % longer. Time "
    "lost to interruptions does not count.",
    life.COUNT_READING,
)
_CHECK_DYNAMIC = Result("check_dynamic_capacities_ah", "Dynamic capacity at each measurement", "Ah", "capacity")
_COUNTS = {A_ROLE: "profile_a_count", B_ROLE: "profile_b_count"}


@from_history
def evaluate(history: History, p: BevLifeParameters) -> Evaluation:
    cycles = find_cycles(history, p)
    blocks = life.in_blocks(history, cycles, lambda cycle: cycle.whole)
    windows = life.windows_between(history, [block[0].whole.through(block[-1].whole) for block in blocks])
    measurements = [_measurement(history, p, 0, 0.0, windows[0])]
    warm = _warm_capacity(history, p, windows[0])
    warm_ah = p.warm_dynamic_capacity_ah or warm.unrounded
    judge, age_s, ending, why = _Judge(p, warm_ah), 0.0, "", ""
    for block, own in enumerate(blocks if warm_ah and measurements[0].complete else [], 1):
        block_s, stop = judge.block(block, own)
        age_s += block_s
        if stop == "C" or _too_hot(p, windows[block]):
            ending, why = "C", f"the cell reached the agreed {p.end_temperature_c:g} °C"
            break
        measurements.append(now := _measurement(history, p, block, round(age_s / DAY_S, 2), windows[block]))
        if not stop and any(entry.checks for entry in now.found.values()):
            judge.block_length(block, block_s, len(own))
        if not now.complete:
            break
        if stop:
            ending, why = stop, f"the voltage fell to {p.min_voltage_v:g} V in a profile"
        elif faded := now.faded_from(measurements[0]):
            ending, why = "B", f"{' and '.join(faded)} fell below 80 % of the first value"
        elif block >= p.blocks:
            ending, why = "A", f"all {p.blocks} blocks are done"
        if ending:
            break
    if not blocks and _too_hot(p, windows[0]) and warm_ah and measurements[0].complete:
        ending, why = "C", f"the cell reached the agreed {p.end_temperature_c:g} °C"
    ageing, (power_w, formula) = judge.entry(), p.test_power()
    ageing.checks[:0] = [replace(check, text=f"{check.text} (CD at 45 °C)") for check in warm.checks]
    ageing.formulas += [formula, *(replace(f, worked=f"{f.worked} (45 °C)") for f in warm.formulas)]
    ageing.results |= {TEST_POWER.key: power_w, **({WARM_CAPACITY.key: warm_ah} if warm_ah else {})}
    if not warm_ah and cycles:
        ageing.notes.append("There is no dynamic capacity at 45 °C before the cycling; set warm_dynamic_capacity_ah.")
    done = [measurement for measurement in measurements if measurement.complete]
    evaluation = life.life_evaluation(
        history,
        measurements,
        {CAPACITY: life.CHECK_CAPACITIES, DYNAMIC_CAPACITY: _CHECK_DYNAMIC, POWER: life.CHECK_POWERS},
        ageing=ageing,
        age_days=age_s / DAY_S,
        target_days=p.blocks * p.block_days,
        next_days=None if ending else done[-1].age_days + p.block_days if done else 0.0,
    )
    return life.ended(evaluation, ending, why)


def _measurement(
    history: History, p: BevLifeParameters, number: int, age_days: float, during: Stretch | None
) -> Measurement:
    dynamic = find_dynamic_capacity(history, p, ROOM, during, first=number > 0) if during else ConditionResult(ROOM)
    found = {
        **life.find_capacity(history, p, number, during),
        DYNAMIC_CAPACITY: dynamic,
        **life.find_power(history, p, number, during),
    }
    return Measurement(number, age_days, found)


def _warm_capacity(history: History, p: BevLifeParameters, during: Stretch | None) -> ConditionResult:
    at = Condition(dynamic_capacity.WARM_C)
    runs = dynamic_capacity.fitting_runs(history, p, at, during) if during else []
    is_there = during and (history.driven or any(shown_at(run, at.temperature_c) for run in runs))
    return find_dynamic_capacity(history, p, at, during) if is_there else ConditionResult(at)


def _too_hot(p: BevLifeParameters, stretch: Stretch | None) -> bool:
    """Ending C."""
    found_c = extremes(stretch) if stretch else None
    return p.end_temperature_c is not None and found_c is not None and found_c[1] >= p.end_temperature_c


class _Judge:
    """Goes through the cycles in order, keeping their checks and counts."""

    def __init__(self, p: BevLifeParameters, warm_ah: float) -> None:
        self._p, self._warm_ah = p, warm_ah
        self._profiles: Mapping[str, Sequence[Pulse]] = p.profiles()
        self._cycles: dict[str, list[Check]] = {}
        self._blocks: dict[str, list[Check]] = {}
        self._totals: dict[str, float] = dict.fromkeys(["cycle_count", *_COUNTS.values()], 0)
        self._totals |= {"phases_1_to_4_h": 0.0, life.COOLING.key: 0.0}

    def block(self, number: int, cycles: Sequence[Cycle]) -> tuple[float, str]:
        """The time spent cycling, and "C" or "voltage" if that is what stopped it."""
        p, before, stop = self._p, list[Stretch](), ""
        start = temperature_at_start("4.3", cycles[0].whole, band(p.test_temperature_c), of="a block")
        self._blocks[f"block {number}"] = [start]
        for cycle in cycles:
            if _too_hot(p, cycle.whole):
                stop = "C"
            elif any(to_final_voltage(run, p.floor_v) for run in cycle.of(3, 4, 5)):
                stop = "voltage"
            self._cycles[f"cycle {len(self._cycles) + 1}"] = [
                rules.ambient_throughout(cycle.whole, p.test_temperature_c, "the cycling"),
                _pauses([*before, *cycle.steps]),
                *self._phases(cycle, bool(stop), ends_block=cycle is cycles[-1]),
            ]
            self._totals["phases_1_to_4_h"] += _own_s(cycle.whole.through(cycle.of(1, 2, 3, 4)[-1])) / HOUR_S
            before = cycle.steps[-1:]
            if stop:
                break
        return _own_s(cycles[0].whole.through(cycle.whole)), stop

    def block_length(self, block: int, block_s: float, cycles: int) -> None:
        set_s, cycle_s = self._p.block_days * DAY_S, block_s / cycles
        met = rules.lasts(block_s, set_s - cycle_s, max(rules.LONGER_SHARE * set_s, set_s + 1.5 * cycle_s))
        limit = f"{self._p.block_days:g} d, to within a cycle or 10 % more"
        check = condition(CLAUSE, "Length of a block", met, limit=limit, measured=format_duration(block_s))
        self._blocks[f"block {block}"].append(check)

    def entry(self) -> ConditionResult:
        checks = [
            *fold(self._blocks.values(), "block", list(self._blocks)),
            *fold(self._cycles.values(), "cycle", list(self._cycles)),
        ]
        return ConditionResult(ROOM, checks, results=dict(self._totals), readings=list(READINGS))

    def _phases(self, cycle: Cycle, stopped: bool, *, ends_block: bool) -> list[Check]:
        p, checks = self._p, self._emptied_and_charged(cycle)
        repeats = dict.fromkeys(_COUNTS, 0)
        followed = []
        for step in cycle.of(3, 4, 5):
            role = B_ROLE if step in cycle.of(4) else A_ROLE
            pulses = self._profiles[role]
            level, times = profile_followed(
                CLAUSE, step, pulses, dynamic_capacity.POWER_PCT, meter_pct=0, last_rest_may_grow=True
            )
            followed.append([level, times, rules.below_ceiling(p, CLAUSE, step)])
            starts_s, cooling_s = life.repeats_of(step, pulses)
            repeats[role] += len(starts_s)
            self._totals[_COUNTS[role]] += len(starts_s)
            self._totals[life.COOLING.key] += cooling_s
        checks += life.worst_of(followed)
        if cycle.of(4):
            checks.append(self._depth(cycle, "Discharge in phase 3", 50, 5, 3))
        last = cycle.steps[-1]
        # Another cycler may cut the last cycle short when the block's time is up.
        over = (
            not ends_block
            or bool(last.role and cycle.of(5))
            or cycle.taken_pct(self._warm_ah, 3, 4, 5) >= 80 - rules.SOC_POINTS
        )
        if over and not stopped and life.has_ended(last):
            self._totals["cycle_count"] += 1
            once, measured = repeats[B_ROLE] == 1, f"{repeats[B_ROLE]} ×"
            checks += [
                condition(CLAUSE, "Profile B in phase 4", once, limit="once", measured=measured, at_s=last.start_s),
                self._depth(cycle, "Discharge in phases 3 to 5", 80, rules.SOC_POINTS, 3, 4, 5),
            ]
        return checks

    def _emptied_and_charged(self, cycle: Cycle) -> list[Check]:
        p, charges = self._p, cycle.of(2)
        lowest_v = min((step.min_voltage_v for step in cycle.of(1)), default=p.ceiling_v)
        limit, measured, at_s = f"to {p.min_voltage_v:g} V", f"{lowest_v / p.cells:.3f} V", cycle.steps[0].end_s
        empty, charge_s = (
            has_emptied(charges[0].since_charge() if charges else None, p.floor_v),
            sum(step.active_s for step in charges),
        )
        full = rules.charged_fully(p, CLAUSE, charges[-1] if charges else None, p.test_temperature_c)
        return [
            condition(CLAUSE, "Full discharge in phase 1", empty, limit=limit, measured=measured, at_s=at_s),
            replace(full, text="Full charge in phase 2"),
            condition(
                CLAUSE,
                "Time of the charge in phase 2",
                charge_s < 12 * HOUR_S,
                limit="< 12 h",
                measured=format_duration(charge_s),
                at_s=at_s,
            ),
        ]

    def _depth(self, cycle: Cycle, text: str, target_pct: float, points: float, *phases: int) -> Check:
        found_pct, limit = cycle.taken_pct(self._warm_ah, *phases), f"{target_pct:g} % ± {points:g} of the first CD"
        met, at_s = within(abs(found_pct - target_pct), high=points), cycle.of(*phases)[-1].end_s
        return condition(CLAUSE, text, met, limit=limit, measured=f"{found_pct:.1f} %", at_s=at_s)


def _own_s(stretch: Stretch) -> float:
    """Its time with the rests between the phases, but without interruptions."""
    return stretch.running_s if stretch.phases.driven else stretch.duration_s - stretch.stood_still_s


def _pauses(steps: Sequence[Stretch]) -> Check:
    pause_s, at_s = max(((b.start_s - a.end_s, a.end_s) for a, b in pairwise(steps)), default=(0.0, steps[0].start_s))
    met, measured = pause_s < 4 * HOUR_S, f"at most {format_duration(pause_s)}"
    return condition(CLAUSE, "Rest between phases", met, limit="< 4 h", measured=measured, at_s=at_s)


PROCEDURE: Procedure[BevLifeParameters] = Procedure(
    id="iec62660-1-cycle-life-bev",
    title="Cycle life (BEV)",
    clause="7.8.2",
    summary="Up to six blocks of 28 days at 45 °C. Each cycle empties and charges the cell, then takes 80 % of its "
    "first dynamic capacity with profiles A and B. Capacity, dynamic capacity and power are measured between blocks.",
    parameters=BevLifeParameters,
    results=(
        Result("cycle_count", "Cycles"),
        life.TERMINATION,
        Result(_COUNTS[A_ROLE], "Runs of profile A"),
        Result(_COUNTS[B_ROLE], "Runs of profile B"),
        life.CHECK_CAPACITIES,
        _CHECK_DYNAMIC,
        life.CHECK_POWERS,
        per_condition.ESTIMATED,
        WARM_CAPACITY,
        TEST_POWER,
        Result("phases_1_to_4_h", "Time in phases 1 to 4", "h"),
        life.COOLING,
    ),
    plan=bev_cycling.plan,
    evaluate=evaluate,
    example=lambda settings: {**examples.pulse_cell(settings), **examples.energy(settings)},
    roles={
        EMPTYING_ROLE: "Phase 1, the full discharge",
        A_ROLE: "Profile A in phase 3 or 5",
        B_ROLE: "Profile B in phase 4",
        **life.ROLES,
        **dynamic_capacity.PROCEDURE.roles,
    },
    checklist=checklists.SET_UP,
    carries=(dynamic_capacity.ENERGY_CARRY, Carry(WARM_CAPACITY.key, dynamic_capacity.PROCEDURE.id, WARM_CAPACITY.key)),
    destructive=True,
)
