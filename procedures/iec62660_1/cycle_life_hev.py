"""7.8.3: cycle life of an HEV cell. The plan is in `hev_cycling`."""

from collections.abc import Sequence
from dataclasses import replace

from procedures.analysis.following import profile_followed
from procedures.analysis.judging import condition, fold
from procedures.analysis.stretch import Stretch
from procedures.analysis.temperatures import temperature_at_start, temperature_throughout
from procedures.analysis.timeline import Timeline
from procedures.checks import Check
from procedures.evaluation import Evaluation
from procedures.iec62660_1 import checklists, examples, findings, hev_cycling, life, rules
from procedures.iec62660_1.capacity import CAPACITY
from procedures.iec62660_1.conditions import ROOM, band
from procedures.iec62660_1.current_voltage import POWER
from procedures.iec62660_1.findings import Finding, last_attempt
from procedures.iec62660_1.hev_cycling import DOWN, HELD, REST_ROLE, TRIAL_ROLES, UP, HevLifeParameters
from procedures.iec62660_1.life import Measurement
from procedures.presentation import format_duration
from procedures.procedure import Procedure, Result
from procedures.recording import Recording
from procedures.steps import DAY_S, HOUR_S

CLAUSE = "7.8.3.3"
READINGS = (
    "The profile changes at the end of the one in which the switching voltage was reached. Inside a profile, the rig "
    "holds a maker's voltage limit instead of passing it.",
    "Six months are 182 days of cycling.",
    "After each measurement the SOC is set again, and the cell spends the 16 to 24 h at the cycling temperature.",
    life.COUNT_READING,
)
_COUNTS = {DOWN: "discharge_rich_count", UP: "charge_rich_count"}
_VOLTAGES = {DOWN: "low_switch_voltage_v", UP: "high_switch_voltage_v"}


def evaluate(recording: Recording, p: HevLifeParameters) -> Evaluation:
    timeline = Timeline(recording, p.rated_capacity_ah)
    if not timeline.driven:
        return Evaluation(checks=[], complete=False, notes=[life.UNLABELLED])
    measurements, judge, ending, why = [_measurement(timeline, p, 0, 0)], _Judge(timeline, p), "", ""
    for number in range(1, p.checks + 1 if measurements[0].complete and judge.ready else 0):
        days = p.days_before(number)
        now = _measurement(timeline, p, number, days[-1])
        judge.days(days, all_due=any(finding.checks for finding in now.found.values()))
        measurements.append(now)
        if not now.complete:
            break
        if faded := now.faded_from(measurements[0]):
            ending, why = "B", f"{' and '.join(faded)} fell below 80 % of the first value"
            break
        if number == p.checks:
            ending, why = "A", f"all {p.cycling_days} days of cycling are done"
    done = sum(measurement.complete for measurement in measurements)
    evaluation = life.life_evaluation(
        timeline,
        measurements,
        {CAPACITY: life.CHECK_CAPACITIES, POWER: life.CHECK_POWERS},
        ageing=judge.finding(),
        age_days=judge.age_days,
        target_days=p.cycling_days,
        next_days=None if ending else min(done * p.check_days, p.cycling_days),
    )
    return life.ended(evaluation, ending, why)


def _measurement(timeline: Timeline, p: HevLifeParameters, number: int, age_days: float) -> Measurement:
    capacity = life.find_capacity(timeline, p, number) if p.capacity_is_due(number) else {}
    return Measurement(number, age_days, {**capacity, **life.find_power(timeline, p, number)})


class _Judge:
    """Goes through the days in order, keeping their checks and counts."""

    def __init__(self, timeline: Timeline, p: HevLifeParameters) -> None:
        self._p, self._profiles = p, {name: p.profile(name) for name in _COUNTS}
        self._totals: dict[str, float] = dict.fromkeys([*_COUNTS.values(), "switch_count"], 0)
        self._totals[life.COOLING.key] = 0.0
        self._switch_v: dict[str, float] = {}
        self._trials = {f"{name} trial": self._trial(timeline, name) for name in _COUNTS}
        self._days: dict[str, list[Check]] = {}
        self._steps: dict[int, list[Stretch]] = {}
        for step in timeline.steps(DOWN, UP, REST_ROLE):
            self._steps.setdefault(int(step.tags.get("day", 0)), []).append(step)
        self.ready, self.age_days = len(self._switch_v) == len(_COUNTS), 0.0

    def days(self, days: range, *, all_due: bool) -> None:
        """The days between two measurements. `all_due` once the second of those has begun."""
        runs = [step for day in days for step in self._steps.get(day, []) if step.role != REST_ROLE]
        following = dict(zip(runs, runs[1:], strict=False))
        for day in days:
            steps = self._steps.get(day, [])
            if not steps and not all_due:
                return
            checks = self._start(runs[0]) if day == days[0] and runs else []
            checks += life.worst_of([self._run(step, following.get(step)) for step in steps if step.role != REST_ROLE])
            self._days[f"day {day}"] = [*checks, *self._day(steps, over=all_due or day + 1 in self._steps)]

    def finding(self) -> Finding:
        trials = fold(self._trials.values(), "trial", list(self._trials))
        checks = [
            *(replace(check, text=f"{check.text} (switching voltages)") for check in trials),
            *fold(self._days.values(), "day", list(self._days)),
        ]
        results = {**self._totals, **{_VOLTAGES[name]: v / self._p.cells for name, v in self._switch_v.items()}}
        return Finding(ROOM, checks, results=results, readings=list(READINGS))

    def _trial(self, timeline: Timeline, name: str) -> list[Check]:
        """7.8.3.2."""
        p, at = self._p, self._p.trial_at(name)
        steps, checks = last_attempt(timeline, "7.8.3.2", [TRIAL_ROLES[name]], at)
        if not steps or not life.has_ended(step := steps[-1]):
            return checks
        lowest_v, highest_v = max(step.min_voltage_v, p.floor_v), min(step.max_voltage_v, p.ceiling_v)
        self._switch_v[name] = lowest_v if name == DOWN else highest_v
        return [
            *checks,
            *rules.soc_was_set(p, step, at.soc_pct or 100),
            *rules.at_temperature(step, at.temperature_c, "the profile"),
            *profile_followed("7.8.3.2", step, self._profiles[name], rules.CURRENT_PCT),
        ]

    def _start(self, first: Stretch) -> list[Check]:
        p, soak_s = self._p, (hours * HOUR_S for hours in hev_cycling.SOAK_H)
        return [
            *(replace(check, text=f"{check.text} (cycling)") for check in rules.soc_was_set(p, first, p.soc_pct)),
            rules.rested(CLAUSE, "Time at temperature before cycling", first, *soak_s),
            temperature_at_start("4.3", first, band(p.test_temperature_c), of="the cycling"),
        ]

    def _run(self, step: Stretch, following: Stretch | None) -> list[Check]:
        """One profile, repeated until its switching voltage or the end of the day."""
        p, name = self._p, step.role
        pulses, segments, switch_v = self._profiles[name], step.segments, self._switch_v[name]
        starts_s, cooling_s = life.repeats_of(step, pulses)
        # How far each segment got past the switching voltage, as a share of it.
        past = (switch_v - segments.min_voltage_v if name == DOWN else segments.max_voltage_v - switch_v) / switch_v
        switched = following.role != name if following else bool(past.max() >= 0)
        self._totals[_COUNTS[name]] += len(starts_s)
        self._totals["switch_count"] += switched
        self._totals[life.COOLING.key] += cooling_s
        late = (past[segments.end_s <= starts_s[-1]] > HELD).any() or (not switched and past.max() > HELD)
        early = switched and past.max() < -2 * HELD
        measured = "changed too late" if late else "changed too soon" if early else "in step with the voltage"
        lowest_v, highest_v = step.min_voltage_v, step.max_voltage_v
        inside = lowest_v >= p.floor_v * (1 - rules.REGULATION) and highest_v <= p.ceiling_v * (1 + rules.REGULATION)
        return [
            *profile_followed(CLAUSE, step, pulses, rules.CURRENT_PCT, last_rest_may_grow=True),
            condition(CLAUSE, "Change of profile", not (late or early), measured=measured, at_s=step.end_s),
            condition(
                CLAUSE,
                "The profiles keep to the voltage limits",
                inside,
                limit=f"{p.min_voltage_v:g} to {p.max_voltage_v:g} V",
                measured=f"{lowest_v / p.cells:.3f} to {highest_v / p.cells:.3f} V",
                at_s=step.start_s,
            ),
        ]

    def _day(self, steps: Sequence[Stretch], *, over: bool) -> list[Check]:
        cycling_s = sum(life.running_s(step) for step in steps if step.role != REST_ROLE)
        rest_s = sum(step.duration_s for step in steps if step.role == REST_ROLE)
        self.age_days += 1 if over else min(1.0, (cycling_s + rest_s) / DAY_S)
        checks, at_s = [], steps[0].start_s if steps else None
        if steps:
            whole, band_c = steps[0].through(steps[-1]), band(self._p.test_temperature_c)
            checks.append(temperature_throughout("4.3", whole, band_c, "ambient", of="the cycling"))
        if over:
            for text, found_s, limit, window_s in (
                ("Cycling each day", cycling_s, "22 h", (hev_cycling.CYCLING_S, hev_cycling.CYCLING_S)),
                ("Rest each day", rest_s, "≥ 2 h", (hev_cycling.REST_S,)),
            ):
                met = rules.lasts(found_s, *window_s)
                checks.append(condition(CLAUSE, text, met, limit=limit, measured=format_duration(found_s), at_s=at_s))
        return checks


PROCEDURE: Procedure[HevLifeParameters] = Procedure(
    id="iec62660-1-cycle-life-hev",
    title="Cycle life (HEV)",
    clause="7.8.3",
    summary="For up to 182 days at 45 °C, 22 h a day: swing between about 80 % and 30 % SOC with a discharge-rich and "
    "a charge-rich profile. Power is measured every 7 days, and capacity every 14.",
    parameters=HevLifeParameters,
    results=(
        Result("switch_count", "Changes of profile"),
        life.TERMINATION,
        Result(_COUNTS[DOWN], "Runs of the discharge-rich profile"),
        Result(_COUNTS[UP], "Runs of the charge-rich profile"),
        Result(_VOLTAGES[DOWN], "Low switching voltage", "V"),
        Result(_VOLTAGES[UP], "High switching voltage", "V"),
        life.CHECK_CAPACITIES,
        life.CHECK_POWERS,
        findings.ESTIMATED,
        life.COOLING,
    ),
    plan=hev_cycling.plan,
    evaluate=evaluate,
    example=lambda settings: examples.pulse_cell(settings, "hev"),
    roles={
        TRIAL_ROLES[DOWN]: "The profile that finds the low switching voltage",
        TRIAL_ROLES[UP]: "The profile that finds the high switching voltage",
        DOWN: "Discharge-rich profiles",
        UP: "Charge-rich profiles",
        REST_ROLE: "The rest that ends a day",
        **life.ROLES,
    },
    checklist=checklists.SET_UP,
    destructive=True,
)
