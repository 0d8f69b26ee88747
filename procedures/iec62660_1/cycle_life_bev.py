"""7.8.2: cycle life of a BEV cell. The plan is in `bev_cycling`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from procedures.analysis.conditions import fully_charged
from procedures.analysis.discharges import NEAR_FINAL
from procedures.analysis.following import profile_followed
from procedures.analysis.judging import condition, fold, within
from procedures.analysis.stretch import Stretch
from procedures.analysis.temperatures import extremes, temperature_at_start, temperature_throughout
from procedures.analysis.timeline import Timeline
from procedures.checks import Check
from procedures.evaluation import Evaluation
from procedures.iec62660_1 import bev_cycling, checklists, dynamic_capacity, examples, findings, life, rules
from procedures.iec62660_1.bev_cycling import A_ROLE, B_ROLE, EMPTYING_ROLE, BevLifeParameters
from procedures.iec62660_1.capacity import CAPACITY
from procedures.iec62660_1.conditions import ROOM, Condition, band
from procedures.iec62660_1.current_voltage import POWER
from procedures.iec62660_1.dynamic_capacity import DYNAMIC_CAPACITY, TEST_POWER, WARM_CAPACITY, find_dynamic_capacity
from procedures.iec62660_1.findings import Finding
from procedures.iec62660_1.life import Measurement
from procedures.iec62660_1.preparation import charge_ratings
from procedures.presentation import format_duration
from procedures.procedure import Carry, Procedure, Result
from procedures.ratings import Ratings
from procedures.recording import Recording
from procedures.steps import DAY_S, HOUR_S, Pulse

CLAUSE = "7.8.2.2"
READINGS = (
    "Phase 3 runs whole profiles until at least 50 % of the first CD at 45 °C is out, and is cut short at 55 %.",
    "The cycle in which a block's 28 days run out is finished. Time lost to interruptions does not count.",
    life.COUNT_READING,
)
_CHECK_DYNAMIC = Result("check_dynamic_capacities_ah", "Dynamic capacity at each measurement", "Ah", "capacity")
_COUNTS = {A_ROLE: "profile_a_count", B_ROLE: "profile_b_count"}


@dataclass
class _Cycle:
    number: int
    block: int
    phases: dict[int, list[Stretch]] = field(default_factory=dict)

    @property
    def steps(self) -> list[Stretch]:
        return [step for phase in sorted(self.phases) for step in self.phases[phase]]

    def of(self, *phases: int) -> list[Stretch]:
        return [step for phase in phases for step in self.phases.get(phase, [])]

    def taken_pct(self, warm_ah: float, *phases: int) -> float:
        return sum(step.net_discharge_ah for step in self.of(*phases)) / warm_ah * 100


def evaluate(recording: Recording, p: BevLifeParameters) -> Evaluation:
    timeline = Timeline(recording, p.rated_capacity_ah)
    if not timeline.driven:
        return Evaluation(checks=[], complete=False, notes=[life.UNLABELLED])
    measurements = [_measurement(timeline, p, 0, 0.0)]
    warm = find_dynamic_capacity(timeline, p, Condition(dynamic_capacity.WARM_C), life.numbered(0))
    warm_ah = p.warm_dynamic_capacity_ah or warm.unrounded
    cycles = _cycles(timeline) if warm_ah and measurements[0].complete else []
    judge, age_s, ending, why = _Judge(p, warm_ah), 0.0, "", ""
    for block in sorted({cycle.block for cycle in cycles}):
        block_s, stop = judge.block([cycle for cycle in cycles if cycle.block == block])
        age_s += block_s
        if stop == "C":
            ending, why = "C", f"the cell reached the agreed {p.end_temperature_c:g} °C"
            break
        measurements.append(now := _measurement(timeline, p, block, round(age_s / DAY_S, 2)))
        if not stop and any(finding.checks for finding in now.found.values()):
            judge.block_length(block, block_s)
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
    ageing, (power_w, formula) = judge.finding(), p.test_power()
    ageing.checks[:0] = [replace(check, text=f"{check.text} (CD at 45 °C)") for check in warm.checks]
    ageing.formulas += [formula, *(replace(f, worked=f"{f.worked} (45 °C)") for f in warm.formulas)]
    ageing.results |= {TEST_POWER.key: power_w, **({WARM_CAPACITY.key: warm_ah} if warm_ah else {})}
    done = [measurement for measurement in measurements if measurement.complete]
    evaluation = life.life_evaluation(
        timeline,
        measurements,
        {CAPACITY: life.CHECK_CAPACITIES, DYNAMIC_CAPACITY: _CHECK_DYNAMIC, POWER: life.CHECK_POWERS},
        ageing=ageing,
        age_days=age_s / DAY_S,
        target_days=p.blocks * p.block_days,
        next_days=None if ending else done[-1].age_days + p.block_days if done else 0.0,
    )
    return life.ended(evaluation, ending, why)


def _measurement(timeline: Timeline, p: BevLifeParameters, number: int, age_days: float) -> Measurement:
    dynamic = {DYNAMIC_CAPACITY: find_dynamic_capacity(timeline, p, ROOM, life.numbered(number))}
    found = {**life.find_capacity(timeline, p, number), **dynamic, **life.find_power(timeline, p, number)}
    return Measurement(number, age_days, found)


def _cycles(timeline: Timeline) -> list[_Cycle]:
    cycles: dict[int, _Cycle] = {}
    for step in sorted([*timeline.steps(EMPTYING_ROLE, A_ROLE, B_ROLE), *timeline.charges], key=lambda s: s.first):
        tags = step.tags
        if "cycle" in tags:
            number, phase = int(tags["cycle"]), int(tags.get("phase", 1 if step.role == EMPTYING_ROLE else 2))
            cycle = cycles.setdefault(number, _Cycle(number, int(tags["block"])))
            cycle.phases.setdefault(phase, []).append(step)
    return list(cycles.values())


class _Judge:
    """Goes through the cycles in order, keeping their checks and counts."""

    def __init__(self, p: BevLifeParameters, warm_ah: float) -> None:
        self._p, self._warm_ah = p, warm_ah
        self._profiles: Mapping[str, Sequence[Pulse]] = p.profiles()
        self._ratings: Ratings = charge_ratings(p, p.test_temperature_c)
        self._cycles: dict[str, list[Check]] = {}
        self._blocks: dict[str, list[Check]] = {}
        self._totals: dict[str, float] = dict.fromkeys(["cycle_count", *_COUNTS.values()], 0)
        self._totals |= {"phases_1_to_4_h": 0.0, life.COOLING.key: 0.0}

    def block(self, cycles: Sequence[_Cycle]) -> tuple[float, str]:
        """The time spent cycling, and "C" or "voltage" if that is what stopped it."""
        p, block_s, before = self._p, 0.0, list[Stretch]()
        start = temperature_at_start("4.3", cycles[0].steps[0], band(p.test_temperature_c), of="a block")
        self._blocks[f"block {cycles[0].block}"] = [start]
        for cycle in cycles:
            steps = cycle.steps
            whole, stop = steps[0].through(steps[-1]), ""
            if p.end_temperature_c is not None and (found := extremes(whole)) and found[1] >= p.end_temperature_c:
                stop = "C"
            elif any(step.min_voltage_v <= p.floor_v for step in cycle.of(3, 4, 5)):
                stop = "voltage"
            self._cycles[f"cycle {cycle.number}"] = [
                temperature_throughout("4.3", whole, band(p.test_temperature_c), "ambient", of="the cycling"),
                _pauses([*before, *steps]),
                *self._phases(cycle, bool(stop)),
            ]
            early_s, late_s = (sum(map(life.running_s, cycle.of(*phases))) for phases in ((1, 2, 3, 4), (5,)))
            self._totals["phases_1_to_4_h"] += early_s / HOUR_S
            block_s, before = block_s + early_s + late_s, steps[-1:]
            if stop:
                return block_s, stop
        return block_s, ""

    def block_length(self, block: int, block_s: float) -> None:
        met, limit = rules.lasts(block_s, self._p.block_days * DAY_S), f"≥ {self._p.block_days:g} d"
        check = condition(CLAUSE, "Length of a block", met, limit=limit, measured=format_duration(block_s))
        self._blocks[f"block {block}"].append(check)

    def finding(self) -> Finding:
        checks = [
            *fold(self._blocks.values(), "block", list(self._blocks)),
            *fold(self._cycles.values(), "cycle", list(self._cycles)),
        ]
        return Finding(ROOM, checks, results=dict(self._totals), readings=list(READINGS))

    def _phases(self, cycle: _Cycle, stopped: bool) -> list[Check]:
        p, checks = self._p, []
        if cycle.of(3):
            checks += self._emptied_and_charged(cycle)
        repeats = dict.fromkeys(_COUNTS, 0)
        followed = []
        for step in cycle.of(3, 4, 5):
            role = step.role
            pulses = self._profiles[role]
            level, times = profile_followed(CLAUSE, step, pulses, dynamic_capacity.POWER_PCT, last_rest_may_grow=True)
            followed.append([level, times, rules.below_ceiling(p, CLAUSE, step)])
            starts_s, cooling_s = life.repeats_of(step, pulses)
            repeats[role] += len(starts_s)
            self._totals[_COUNTS[role]] += len(starts_s)
            self._totals[life.COOLING.key] += cooling_s
        checks += life.worst_of(followed)
        if cycle.of(4):
            checks.append(self._depth(cycle, "Discharge in phase 3", 50, 5, 3))
        last = cycle.steps[-1]
        over = bool(cycle.of(5)) or cycle.taken_pct(self._warm_ah, 3, 4) >= 80 - rules.SOC_POINTS
        if over and not stopped and life.has_ended(last):
            self._totals["cycle_count"] += 1
            once, measured = repeats[B_ROLE] == 1, f"{repeats[B_ROLE]} ×"
            checks += [
                condition(CLAUSE, "Profile B in phase 4", once, limit="once", measured=measured, at_s=last.start_s),
                self._depth(cycle, "Discharge in phases 3 to 5", 80, rules.SOC_POINTS, 3, 4, 5),
            ]
        return checks

    def _emptied_and_charged(self, cycle: _Cycle) -> list[Check]:
        p, charges = self._p, cycle.of(2)
        lowest_v = min((step.min_voltage_v for step in cycle.of(1)), default=p.ceiling_v)
        limit, measured, at_s = f"to {p.min_voltage_v:g} V", f"{lowest_v / p.cells:.3f} V", cycle.steps[0].end_s
        empty, charge_s = lowest_v <= p.floor_v * (1 + NEAR_FINAL), sum(step.active_s for step in charges)
        full = fully_charged(CLAUSE, charges[-1] if charges else None, self._ratings)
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

    def _depth(self, cycle: _Cycle, text: str, target_pct: float, points: float, *phases: int) -> Check:
        found_pct, limit = cycle.taken_pct(self._warm_ah, *phases), f"{target_pct:g} % ± {points:g} of the first CD"
        met, at_s = within(abs(found_pct - target_pct), high=points), cycle.of(*phases)[-1].end_s
        return condition(CLAUSE, text, met, limit=limit, measured=f"{found_pct:.1f} %", at_s=at_s)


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
        findings.ESTIMATED,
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
