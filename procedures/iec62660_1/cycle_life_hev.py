"""7.8.3: cycle life of an HEV cell. The plan is in `hev_cycling`, and `hev_days` finds the days."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, zip_longest

from procedures.analysis.evaluating import from_history
from procedures.analysis.following import profile_followed
from procedures.analysis.temperatures import temperature_at_start
from procedures.checks import Check
from procedures.evaluation import Evaluation
from procedures.history import History, Stretch
from procedures.iec62660_1 import checklists, examples, hev_cycling, life, per_condition, rules
from procedures.iec62660_1.capacity import CAPACITY
from procedures.iec62660_1.conditions import ROOM, band
from procedures.iec62660_1.current_voltage import POWER
from procedures.iec62660_1.hev_cycling import (
    CYCLING_S,
    DOWN,
    HELD,
    REST_ROLE,
    REST_S,
    TRIAL_ROLES,
    UP,
    HevLifeParameters,
)
from procedures.iec62660_1.hev_days import Day, find_days, find_trial, profile_of
from procedures.iec62660_1.life import Measurement
from procedures.iec62660_1.per_condition import ConditionResult, attempts_allowed
from procedures.judging import condition, fold
from procedures.presentation import format_duration
from procedures.procedure import Procedure, Result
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


@from_history
def evaluate(history: History, p: HevLifeParameters) -> Evaluation:
    blocks = life.in_blocks(history, find_days(history, p), lambda day: day.whole)
    windows = life.windows_between(history, [block[0].whole.through(block[-1].whole) for block in blocks])
    measurements, ending, why = [_measurement(history, p, 0, 0, windows[0])], "", ""
    judge = _Judge(history, p, blocks[0][0].whole if blocks else None)
    for number, days in enumerate(blocks[: p.checks] if measurements[0].complete and judge.ready else [], 1):
        now = _measurement(history, p, number, p.days_before(number)[-1], windows[number])
        judge.block(p.days_before(number), days, measured=any(entry.checks for entry in now.found.values()))
        measurements.append(now)
        if not now.complete:
            break
        if faded := now.faded_from(measurements[0]):
            ending, why = "B", f"{' and '.join(faded)} fell below 80 % of the first value"
            break
        if number == p.checks:
            ending, why = "A", f"all {p.cycling_days} days of cycling are done"
    ageing = judge.entry()
    if blocks and not judge.ready:
        ageing.notes.append("The single profiles that find the switching voltages (7.8.3.2) are not both there.")
    done = sum(measurement.complete for measurement in measurements)
    evaluation = life.life_evaluation(
        history,
        measurements,
        {CAPACITY: life.CHECK_CAPACITIES, POWER: life.CHECK_POWERS},
        ageing=ageing,
        age_days=judge.age_days,
        target_days=p.cycling_days,
        next_days=None if ending else min(done * p.check_days, p.cycling_days),
    )
    return life.ended(evaluation, ending, why)


def _measurement(
    history: History, p: HevLifeParameters, number: int, age_days: float, during: Stretch | None
) -> Measurement:
    capacity = life.find_capacity(history, p, number, during) if p.capacity_is_due(number) else {}
    return Measurement(number, age_days, {**capacity, **life.find_power(history, p, number, during)})


class _Judge:
    """Goes through the days in order, keeping their checks and counts."""

    def __init__(self, history: History, p: HevLifeParameters, cycling: Stretch | None) -> None:
        self._p, self._profiles = p, {name: p.profile(name) for name in _COUNTS}
        self._totals: dict[str, float] = dict.fromkeys([*_COUNTS.values(), "switch_count"], 0)
        self._totals[life.COOLING.key] = 0.0
        self._switch_v: dict[str, float] = {}
        self._trials = {f"{name} trial": self._trial(history, name, cycling) for name in _COUNTS}
        self._days: dict[str, list[Check]] = {}
        self.ready, self.age_days = len(self._switch_v) == len(_COUNTS), 0.0

    def block(self, due: range, days: Sequence[Day], *, measured: bool) -> None:
        """The days between two measurements. `measured` once the second of those has begun."""
        runs = [run for day in days for run in day.runs]
        following = dict(pairwise(runs))
        for number, (day, next_day) in enumerate(zip_longest(days, days[1:]), due[0]):
            checks = self._start(runs[0]) if day is days[0] else []
            checks += life.worst_of([self._run(run, following.get(run)) for run in day.runs])
            self._days[f"day {number}"] = [*checks, *self._day(day, next_day, over=measured or next_day is not None)]
        if measured or len(days) > len(due):
            text, met = "Days of cycling between measurements", len(days) == len(due)
            check = condition(CLAUSE, text, met, limit=str(len(due)), measured=str(len(days)), at_s=runs[-1].end_s)
            self._days[f"day {number}"].append(check)

    def entry(self) -> ConditionResult:
        trials = fold(self._trials.values(), "trial", list(self._trials))
        checks = [
            *(replace(check, text=f"{check.text} (switching voltages)") for check in trials),
            *fold(self._days.values(), "day", list(self._days)),
        ]
        results = {**self._totals, **{_VOLTAGES[name]: v / self._p.cells for name, v in self._switch_v.items()}}
        return ConditionResult(ROOM, checks, results=results, readings=list(READINGS))

    def _trial(self, history: History, name: str, cycling: Stretch | None) -> list[Check]:
        """7.8.3.2."""
        p, at = self._p, self._p.trial_at(name)
        checks = attempts_allowed(history, "7.8.3.2", [TRIAL_ROLES[name]], at)
        if (step := find_trial(history, p, name, cycling)) is None or not life.has_ended(step):
            return checks
        lowest_v, highest_v = max(step.min_voltage_v, p.floor_v), min(step.max_voltage_v, p.ceiling_v)
        self._switch_v[name] = lowest_v if name == DOWN else highest_v
        return [
            *checks,
            *rules.soc_was_set(p, step, at.soc_pct or 100),
            *rules.at_temperature(step, at.temperature_c, "the profile"),
            *profile_followed("7.8.3.2", step, self._profiles[name], rules.CURRENT_PCT, meter_pct=0),
        ]

    def _start(self, first: Stretch) -> list[Check]:
        p, (least_h, most_h) = self._p, hev_cycling.SOAK_H
        return [
            *(replace(check, text=f"{check.text} (cycling)") for check in rules.soc_was_set(p, first, p.soc_pct)),
            rules.soaked(
                CLAUSE,
                "Time at temperature before cycling",
                first,
                p.test_temperature_c,
                least_h * HOUR_S,
                most_h * HOUR_S,
            ),
            temperature_at_start("4.3", first, band(p.test_temperature_c), of="the cycling"),
        ]

    def _run(self, step: Stretch, following: Stretch | None) -> list[Check]:
        """One profile, repeated until its switching voltage or the end of the day."""
        p, name = self._p, profile_of(step)
        pulses, segments, switch_v = self._profiles[name], step.segments, self._switch_v[name]
        starts_s, cooling_s = life.repeats_of(step, pulses)
        # How far each segment got past the switching voltage, as a share of it.
        past = (switch_v - segments.min_voltage_v if name == DOWN else segments.max_voltage_v - switch_v) / switch_v
        switched = profile_of(following) != name if following else bool(past.max() >= 0)
        self._totals[_COUNTS[name]] += len(starts_s)
        self._totals["switch_count"] += switched
        self._totals[life.COOLING.key] += cooling_s
        late = (past[segments.end_s <= starts_s[-1]] > HELD).any() or (not switched and past.max() > HELD)
        early = switched and past.max() < -2 * HELD
        measured = "changed too late" if late else "changed too soon" if early else "in step with the voltage"
        lowest_v, highest_v = step.min_voltage_v, step.max_voltage_v
        inside = lowest_v >= p.floor_v * (1 - rules.REGULATION) and highest_v <= p.ceiling_v * (1 + rules.REGULATION)
        return [
            *profile_followed(CLAUSE, step, pulses, rules.CURRENT_PCT, meter_pct=0, last_rest_may_grow=True),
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

    def _day(self, day: Day, next_day: Day | None, *, over: bool) -> list[Check]:
        cycling_s, rest = sum(run.running_s for run in day.runs), day.whole.rest_after()
        if rest and rest.role == REST_ROLE:  # without its label it runs on into the wait for a measurement
            rest = rest.first_step()
        rest_s = (next_day.whole.start_s if next_day else (rest or day.whole).end_s) - day.whole.end_s
        self.age_days += 1 if over else min(1.0, (cycling_s + rest_s) / DAY_S)
        warm = day.whole.through(rest) if rest and (next_day or rest.role == REST_ROLE) else day.whole
        checks = [rules.ambient_throughout(warm, self._p.test_temperature_c, "the cycling")]
        if over:
            # Without labels, a profile's last rest cannot be told from the pause or the rest that follows it.
            hidden_s = 0 if day.runs[0].role else 42 * (1 + sum(len(run.resumes) for run in day.runs))
            stopped = next_day is None or day.whole.stopped_until(next_day.whole)
            for text, found_s, limit, window_s in (
                ("Cycling each day", cycling_s, "22 h", (CYCLING_S - hidden_s, CYCLING_S)),
                ("Rest each day", rest_s, "2 to 26 h", (REST_S, None if stopped else REST_S + DAY_S)),
            ):
                met, at_s = rules.lasts(found_s, *window_s), day.whole.start_s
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
        per_condition.ESTIMATED,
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
