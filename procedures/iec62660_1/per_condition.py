"""What was found at one test condition, and how the conditions of a matrix make one evaluation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from procedures.analysis.evaluating import ambiguous
from procedures.checks import Check
from procedures.evaluation import Chart, Column, Evaluation, Formula, Line, Span, Table, Value
from procedures.history import History, Stretch
from procedures.history.temperatures import extremes, start_temperature_c
from procedures.iec62660_1.conditions import ROOM_C, Condition
from procedures.iec62660_1.parameters import CellParameters, Size
from procedures.iec62660_1.rules import TEMPERATURE_READING
from procedures.judging import condition, fold
from procedures.plans.repeating import ATTEMPTS
from procedures.presentation import format_value
from procedures.procedure import Result
from procedures.rounding import significant

_OTHER_CONDITION_K = 7.0  # further off than this, a measurement in a file belongs to another condition

TEMPERATURE = Result("temperature_c", "Test temperature", "°C", is_condition=True)
SOC = Result("soc_pct", "State of charge", "%", is_condition=True)
CURRENT = Result("current_a", "Discharge current", "A", is_condition=True)
ESTIMATED = Result("estimated", "Estimated from the current-voltage line")
PEAK_TEMPERATURE = Result("peak_temperature_c", "Highest cell temperature", "°C")


@dataclass
class ConditionResult:
    """The checks and results at one test condition."""

    at: Condition
    checks: list[Check] = field(default_factory=list)
    complete: bool = False
    results: dict[str, float] = field(default_factory=dict)
    unrounded: float = 0.0  # the headline result, for comparisons
    exact: dict[str, float] = field(default_factory=dict)  # the rounded results, with no rounding on the way
    formulas: list[Formula] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)
    estimated: list[str] = field(default_factory=list)  # the names of the results that are estimates

    def rounded(self, key: str, value: float, clause: str, symbolic: str, numbers: str, unit: str) -> float:
        """Keep a result with three significant figures, and its formula."""
        self.results[key], self.exact[key] = significant(value), value
        worked = f"{symbolic.partition(' = ')[0]} = {numbers} = {three(self.results[key])} {unit}"
        self.formulas.append(Formula(clause, symbolic, worked))
        return self.results[key]

    def densities(self, size: Size, key: str, clause: str, symbol: str) -> None:
        """From the rounded result `key`, such as power_w: power_density_w_kg and power_density_w_l."""
        name, _, unit = key.rpartition("_")
        value, shown_unit = self.results[key], unit.capitalize()
        for measured, letter, per in ((size.mass_kg, "m", "kg"), (size.volume(), "V", "l")):
            if measured:
                divisor = significant(measured) if per == "kg" else measured
                numbers = f"{three(value)} {shown_unit} / {divisor:.6g} {per}"
                symbolic, density_key = f"ρ = {symbol} / {letter}", f"{name}_density_{unit}_{per}"
                self.rounded(density_key, value / divisor, clause, symbolic, numbers, f"{shown_unit}/{per}")
                self.exact[density_key] = self.exact[key] / measured

    def self_heating(self, step: Stretch) -> None:
        if found := extremes(step):
            self.results[PEAK_TEMPERATURE.key] = round(found[1], 1)


def three(value: float) -> str:
    return format_value(value, 3)


def attempts_allowed(
    history: History, clause: str, roles: Sequence[str], at: Condition, during: Stretch | None = None
) -> list[Check]:
    """Nothing, or a check on how often a measurement at this condition was interrupted."""
    steps = history.steps(*roles, void=True) if any(label.void for label in history.recording.labels.values()) else []
    void = [step for step in steps if step.void and may_be_at(step, at) and (during is None or during.holds(step))]
    if not void:
        return []
    text, limit = "An interrupted measurement is repeated from the charge", f"at most {ATTEMPTS} attempts"
    met = len(void) < ATTEMPTS
    return [condition(clause, text, met, limit=limit, measured=f"{len(void)} interrupted", at_s=void[-1].end_s)]


def may_be_at(step: Stretch, at: Condition) -> bool:
    """False if its label names another condition."""
    tags = step.tags
    return "temperature_c" not in tags or all(tags.get(key) == value for key, value in vars(at).items())


def about_at(step: Stretch, temperature_c: float) -> bool:
    """Whether it was meant for this temperature, by its label or else by its readings. Without either, it may be."""
    if "temperature_c" in step.tags:
        return step.tags["temperature_c"] == temperature_c
    found_c = start_temperature_c(step)
    return found_c is None or abs(found_c - temperature_c) <= _OTHER_CONDITION_K


def shown_at(step: Stretch, temperature_c: float) -> bool:
    """Like `about_at`, but a step without a temperature is at room temperature."""
    return about_at(step, temperature_c) and (
        temperature_c == ROOM_C or "temperature_c" in step.tags or start_temperature_c(step) is not None
    )


def told_apart(clause: str, at: Condition, found: Mapping[Stretch, float], spread: float) -> list[Check]:
    """Withholds the verdict if several measurements, each with its figure, may be at different temperatures."""
    if len(found) < 2 or any(step.role or start_temperature_c(step) is not None for step in found):
        return []
    if at.temperature_c == ROOM_C and max(found.values()) <= (1 + spread) * min(found.values()):
        return []
    return [ambiguous(clause, f"No temperature shows which of {len(found)} measurements was at {at}", list(found))]


def conditions_in(
    history: History,
    p: CellParameters,
    matrix: Callable[[bool], list[Condition]],
    locate: Callable[[Condition], Stretch | None],
) -> list[Condition]:
    """The conditions to judge: those that the parameters name, or with conditions=all those that a file holds.

    `locate` gives a measurement that is plainly at a condition. They come in the order of the test.
    """
    if history.driven or p.conditions != "all":
        return matrix(history.driven)
    held = {at: step.first for at in matrix(False) if (step := locate(at))}
    return sorted(held, key=held.__getitem__) or matrix(False)[:1]


def evaluation_of(
    entries: Sequence[ConditionResult], declared: Sequence[Result], *, as_lists: bool = False
) -> Evaluation:
    """One condition gives plain numbers. Several give lists, in the order of the table."""
    single = len(entries) == 1 and not as_lists
    rows = [{**entry.results, **entry.at.tags} for entry in entries]
    measured = [row for row, entry in zip(rows, entries, strict=True) if entry.results and entry.complete]
    results: dict[str, Value] = {}
    for key in (result.key for result in declared):
        if single and entries[0].results and key in rows[0]:
            results[key] = rows[0][key]
        elif not single and measured and all(key in row for row in measured):
            results[key] = [float(row[key]) for row in measured]
    exact = [entry.exact for entry in entries if single or (entry.results and entry.complete)]
    unrounded = {
        key: exact[0][key] if single else [values[key] for values in exact] for key in results if key in exact[0]
    }
    results |= estimated(entries)
    shown = sorted(
        (result for result in declared if any(result.key in row for row in rows)),
        key=lambda result: result not in (SOC, TEMPERATURE, CURRENT),
    )
    columns = [Column(result.key, result.name, result.unit) for result in shown]
    table = Table("conditions", "Results by condition", columns, [[row.get(c.key) for c in columns] for row in rows])
    whole = gathered(entries, [str(entry.at) for entry in entries])
    return replace(whole, results=results, unrounded=unrounded, tables=[] if single else [table])


def estimated(entries: Sequence[ConditionResult]) -> dict[str, Value]:
    names = dict.fromkeys(name for entry in entries for name in entry.estimated)
    return {ESTIMATED.key: " and ".join(names)} if names else {}


def gathered(entries: Sequence[ConditionResult], names: Sequence[str], noun: str = "condition") -> Evaluation:
    """All but the results. With several entries, each formula and span says which one it belongs to."""
    formulas, spans = [], []
    for entry, name in zip(entries, names, strict=True):
        if len(entries) == 1:
            formulas, spans = entry.formulas, entry.spans
        else:
            formulas += [replace(formula, worked=f"{formula.worked} ({name})") for formula in entry.formulas]
            spans += [replace(span, title=f"{span.title} ({name})", result_keys=()) for span in entry.spans]
    notes = [note for entry in entries for note in entry.notes]
    readings = [reading for entry in entries for reading in entry.readings]
    return Evaluation(
        checks=fold([entry.checks for entry in entries], noun, names),
        complete=all(entry.complete for entry in entries),
        formulas=formulas,
        spans=spans,
        notes=list(dict.fromkeys(notes)),
        readings=list(dict.fromkeys([TEMPERATURE_READING, *readings])),
    )


def charts_of(entries: Sequence[ConditionResult], result: Result) -> list[Chart]:
    """The result over temperature and over SOC, wherever the matrix has more than one point along that axis."""
    charts = []
    for axis in (TEMPERATURE, SOC):
        points: dict[str, list[tuple[float, float]]] = {}
        for entry in entries:
            if result.key in entry.results and (x := getattr(entry.at, axis.key)) is not None:
                others = {key: value for key, value in vars(entry.at).items() if key != axis.key}
                points.setdefault(Condition.words(**others) or result.name, []).append((x, entry.results[result.key]))
        lines = [
            Line(name, [x for x, _ in sorted(found)], [y for _, y in sorted(found)])
            for name, found in points.items()
            if len(found) > 1
        ]
        if lines:
            title = f"{result.name} over {axis.name.lower()}"
            x_title, y_title = f"{axis.name} / {axis.unit}", f"{result.name} / {result.unit}"
            charts.append(Chart(f"{result.key}_over_{axis.key}", title, x_title, y_title, lines))
    return charts
