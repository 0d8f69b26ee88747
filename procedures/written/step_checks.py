"""The conditions on one recorded step: its level, its end, its pauses, its log and its temperature."""

from dataclasses import replace

import numpy as np

from procedures.analysis.conditions import fully_charged
from procedures.analysis.temperatures import readings_within, surroundings_in
from procedures.analysis.tolerances import no_holes, voltage_follows
from procedures.checks import Check, Status
from procedures.history.holes import holes_in
from procedures.history.readings import Flags
from procedures.judging import condition, within
from procedures.plans.presets import capacity_of
from procedures.presentation import format_duration
from procedures.ratings import Ratings
from procedures.recording import AMBIENT, Samples
from procedures.steps import MINUTE_S, Mode
from procedures.written.adherence import Rules, ending_of, level_errors, throughput_error, watched
from procedures.written.program import Action, Quantity, Sentence
from procedures.written.recorded_step import RecordedStep
from procedures.written.sequence import End, Instruction

_SETTLING_S = 1.0 + 1e-6
_REGULATING_S = 5.0  # a resistance or a held voltage is found by trial on some rigs
_SLOW_LOG_S = 301.0  # in a short step, such an interval may be the period of a cycler that also logs on change
_NOISE = 0.0005  # of a voltage
_THROUGHPUT = 0.1  # what the timing of a profile's changes can add to or take from all that it moves
UNITS = {
    Quantity.CURRENT: "A",
    Quantity.POWER: "W",
    Quantity.RESISTANCE: "Ω",
    Quantity.VOLTAGE: "V",
    Quantity.CELL_VOLTAGE: "V in a cell",
    Quantity.VOLTAGE_DROP: "V below the peak",
    Quantity.CHARGE: "Ah",
    Quantity.ENERGY: "Wh",
    Quantity.TEMPERATURE: "°C",
}


def clause_of(line: int) -> str:
    return f"Line {line}"


def about(sentence: Sentence, aspect: str) -> tuple[str, str]:
    """The clause and the text of a check on this step."""
    return clause_of(
        sentence.line
    ), f"{aspect} “{sentence.subject if sentence.action is Action.ASK else sentence.text}”"


def step_checks(
    step: RecordedStep,
    instruction: Instruction,
    rules: Rules,
    ratings: Ratings,
    *,
    labelled: bool,
    settled_from_s: float,
) -> list[Check]:
    """By `settled_from_s` the chamber has had time to reach its temperature."""
    sentence, checks = instruction.sentence, []
    if sentence.action is Action.ASK:
        met = None if not labelled or step.is_open else True
        measured = "confirmed" if met else "not yet answered" if labelled else "a file does not show it"
        return [condition(*about(sentence, "Answer to"), met, measured=measured, at_s=step.start_s)]
    if sentence.action is Action.WAIT:
        return [] if step.is_open else [_arrived(step, instruction, rules)]
    if not (len(step.samples) or step.duration_s):
        measured = "it left no row, and its end was at hand when it began"
        if not instruction.sentence.rests:
            return [condition(*about(sentence, "End of"), None, measured=measured, at_s=step.start_s)]
    if sentence.action is Action.METHOD:
        if not step.is_open:
            checks.append(
                replace(
                    fully_charged(clause_of(sentence.line), step.stretch, ratings), text=about(sentence, "End of")[1]
                )
            )
    else:
        checks += _ended(step, instruction, rules, labelled)
        checks += [] if instruction.sentence.rests else [_level(step, instruction, rules, ratings)]
    if not instruction.sentence.rests:
        checks += _unbroken(step, instruction, rules, labelled)
    if instruction.chamber_c is not None and len(step.samples):
        checks += _chamber(step, instruction, rules, settled_from_s)
    return checks


def _chamber(step: RecordedStep, instruction: Instruction, rules: Rules, settled_from_s: float) -> list[Check]:
    names, range_c = about(instruction.sentence, "Chamber during"), _range_c(instruction, rules)
    first = int(np.searchsorted(step.samples.time_s, settled_from_s))
    if first < len(step.samples):
        return [surroundings_in(*names, step.samples[first:], range_c)]
    check = surroundings_in(*names, step.samples, range_c)
    if instruction.sentence.name and not step.is_open and check.status is Status.VIOLATED:
        measured = f"{check.measured}; the text does not wait for the temperature, and less than 2 h had passed"
        return [replace(check, status=Status.UNVERIFIED, measured=measured)]
    return []


def _range_c(instruction: Instruction, rules: Rules) -> tuple[float, float]:
    set_c, tolerance_k = instruction.chamber_c or 0.0, rules.program.tolerances["temperature"]
    return set_c - tolerance_k, set_c + tolerance_k


def _arrived(step: RecordedStep, instruction: Instruction, rules: Rules) -> Check:
    ambient_c = step.samples.get(AMBIENT)
    channels = step.samples.probes_c or ([] if ambient_c is None else [ambient_c])
    last_c = [float(read[-1]) for values in channels if len(read := values[np.isfinite(values)])]
    return readings_within(*about(instruction.sentence, "End of"), last_c, _range_c(instruction, rules), step.end_s)


def _level(step: RecordedStep, instruction: Instruction, rules: Rules, ratings: Ratings) -> Check:
    sentence = instruction.sentence
    is_profile = sentence.action is Action.PROFILE
    mode = rules.program.profiles[sentence.subject].mode if is_profile else sentence.mode
    names, tolerance = about(sentence, f"{mode.capitalize()} in"), rules.share(mode)
    level = "the profile" if is_profile else f"{abs(instruction.level):.5g} {UNITS[Quantity(mode)]}"
    limit = f"{level} ± {100 * tolerance:g} %"
    error, allowed = level_errors(step, instruction, rules)
    settling_s = _REGULATING_S if mode in (Mode.RESISTANCE, Mode.VOLTAGE) else _SETTLING_S
    judged = step.elapsed_s > settling_s
    for at_s in step.resumed_at_s:
        judged &= ~((step.elapsed_s > at_s) & (step.elapsed_s <= at_s + settling_s))
    if is_profile:  # a lone row may have caught a change on its way
        judged &= ~(step.opens & (np.diff(step.elapsed_s, prepend=0) < 0.5))
    if mode is Mode.VOLTAGE:  # until it gets there, the cycler's limit on current holds the voltage back
        arrived = np.logical_or.accumulate(np.abs(error) <= allowed)
        if (arrived.any() or step.is_open) and not _held_back_without_cause(step, arrived, ratings):
            judged &= arrived
    elif any(end.quantity is Quantity.VOLTAGE for end in instruction.ends) and judged[:-1].any():
        judged[-1] = False  # the current may give way as the voltage arrives
    if not judged.any():
        return condition(*names, None, limit=limit, measured="no row after it had settled", at_s=step.start_s)
    worst = int(np.argmax(np.where(judged, np.abs(error) - allowed, -np.inf)))
    met = within(abs(error[worst]), high=allowed[worst])
    met &= is_profile or within(abs(float(error[judged].mean())), high=tolerance)
    if met and is_profile and abs(missed := throughput_error(step, instruction, rules)) > _THROUGHPUT:
        shortest_s = min(seconds for seconds, _ in rules.program.profiles[sentence.subject].rows)
        measured = f"its total is off by {100 * missed:+.0f} %, in samples {step.interval_s:.3g} s apart"
        shown = step.interval_s <= 1.05 * shortest_s
        return condition(*names, False if shown else None, limit=limit, measured=measured, at_s=step.start_s)
    off = f"{100 * error[worst]:+.2f} %" + (" of its highest level" if is_profile else "")
    return condition(*names, met, limit=limit, measured=f"furthest off: {off}", at_s=step.samples.time_s[worst])


def _held_back_without_cause(step: RecordedStep, arrived: Flags, ratings: Ratings) -> bool:
    """Whether a held voltage took long to arrive, at a current far below any limit that the text implies."""
    on_its_way = ~arrived & (step.elapsed_s > _REGULATING_S)
    if not (step.stretch and on_its_way.any()) or step.elapsed_s[on_its_way][-1] < 0.1 * step.duration_s:
        return False
    recording, current_a = step.stretch.recording, float(np.median(step.samples.current_a[on_its_way]))
    row = recording.row_after(step.samples.time_s[0] - 1e-6)
    rated_a = ratings.max_charge_current_a if current_a > 0 else ratings.max_discharge_current_a
    limits_a = [capacity_of(ratings), *(abs(a) for a in recording.rows(row - 1, row).current_a if a * current_a > 0)]
    if rated_a is not None:
        limits_a += [rated_a] if isinstance(rated_a, float | int) else [each.current_a for each in rated_a]
    return abs(current_a) < min(limits_a) / 2


def _ended(step: RecordedStep, instruction: Instruction, rules: Rules, labelled: bool) -> list[Check]:
    set_s, ending = instruction.duration_s, ending_of(step, instruction, rules)
    limits = [*([format_duration(set_s)] if set_s else []), *(_limit_text(end) for end in instruction.ends)]
    shown = [format_duration(step.duration_s)]
    for end in instruction.ends:
        if end not in ending.unseen and (values := watched(step, end)) is not None and len(values):
            shown.append(f"{values[-1]:.5g} {UNITS[end.quantity]}")
    measured = f"after {' at '.join([shown[0], ', '.join(shown[1:])][: len(shown)])}"
    slack_s = rules.time_tolerance_s(set_s or 0, step) + step.spare_s
    on_time = set_s is not None and abs(step.duration_s - set_s) <= slack_s
    late = bool(ending.late[-1:].any()) and not (on_time and not instruction.ends)
    met: bool | None = not late and (on_time or bool(ending.near[-1:].any()))
    if step.is_open and not late:
        return []
    if not (met or late) and ending.unseen:
        met, measured = None, f"{measured}; the recording has no {ending.unseen[0].quantity.replace('_', ' ')}"
    elif (
        late and labelled and instruction.sentence.rests and step.paused_s
    ):  # an outage should not cost months by itself
        met, measured = None, f"{measured}, because it was interrupted"
    names = about(instruction.sentence, "End of")
    return [condition(*names, met, limit=" or ".join(limits), measured=measured, at_s=step.end_s)]


def _limit_text(end: End) -> str:
    return f"{'≥' if end.rising else '≤'} {end.value:.5g} {UNITS[end.quantity]}"


def _unbroken(step: RecordedStep, instruction: Instruction, rules: Rules, labelled: bool) -> list[Check]:
    """A battery recovers in a pause, which spoils the figures of a named step."""
    sentence, end = instruction.sentence, rules.program.end_of_life
    if step.resumed_at_s:
        short = step.is_open or step.paused_s <= rules.time_tolerance_s(step.duration_s, step)
        spoils = (
            bool(sentence.name) and not short and not (end and labelled and sentence.name in rules.program.in_loops)
        )
        limit, measured = "no pause", f"paused for {format_duration(step.paused_s)}"
        return [
            condition(
                *about(sentence, "Pause in"),
                False if spoils else None,
                limit=limit,
                measured=measured,
                at_s=step.start_s,
            )
        ]
    if not (step.stretch and len(step.samples)):
        return []
    clause, of = clause_of(sentence.line), f"“{sentence.text}”"
    if not sentence.name and not holes_in(step.samples, step.start_s):
        return []
    logged = step.stretch.phases.logged.between(step.start_s, step.end_s)  # a row that is not believed is no hole
    checks = [no_holes(clause, step.stretch, logged, of, start_s=step.start_s)]
    if checks[0].status is Status.VIOLATED and (not sentence.name or _may_be_a_slow_log(step, logged)):
        checks[0] = replace(checks[0], status=Status.UNVERIFIED)
    if not sentence.name:
        return checks
    if sentence.direction < 0 and sentence.mode is not Mode.VOLTAGE:
        checks += voltage_follows(clause, step.stretch, step.samples, of)
    return checks


def _may_be_a_slow_log(step: RecordedStep, logged: Samples) -> bool:
    """A cycler that logs on change writes no row while the voltage stands. After a pause, it would have moved back."""
    intervals_s = np.diff(logged.time_s, prepend=step.start_s)
    gained = np.diff(logged.voltage_v, prepend=logged.voltage_v[0]) / logged.voltage_v * np.sign(logged.current_a)
    moved_back = gained[intervals_s > MINUTE_S] < -_NOISE
    return bool(step.duration_s < 10 * _SLOW_LOG_S and intervals_s.max() <= _SLOW_LOG_S and not moved_back.any())
