"""What was found at one test condition, and how the conditions of a matrix make one evaluation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from procedures.analysis.conditions import interruption_notes
from procedures.analysis.judging import condition, fold
from procedures.analysis.stretch import Stretch
from procedures.analysis.temperatures import extremes, just_before
from procedures.analysis.timeline import Timeline
from procedures.checks import Check
from procedures.evaluation import Chart, Column, Evaluation, Formula, Line, Span, Table, Value
from procedures.iec62660_1.conditions import Condition
from procedures.iec62660_1.parameters import Size
from procedures.iec62660_1.rules import TEMPERATURE_READING
from procedures.plans.basic import Tags
from procedures.plans.repeating import ATTEMPTS
from procedures.presentation import format_value
from procedures.procedure import Result
from procedures.rounding import significant

T = TypeVar("T")
_OTHER_CONDITION_K = 7.0  # further off than this, a measurement in a file belongs to another condition

TEMPERATURE = Result("temperature_c", "Test temperature", "°C")
SOC = Result("soc_pct", "State of charge", "%")
CURRENT = Result("current_a", "Discharge current", "A")
ESTIMATED = Result("estimated", "Estimated from the current-voltage line")
PEAK_TEMPERATURE = Result("peak_temperature_c", "Highest cell temperature", "°C")


@dataclass
class Finding:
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


def last_attempt(
    timeline: Timeline, clause: str, roles: Sequence[str], at: Condition, tags: Tags | None = None
) -> tuple[list[Stretch], list[Check]]:
    """A driven run's steps at one condition since the last void one, and a check if there was a void one."""
    wanted = {**vars(at), **(tags or {})}
    steps = [step for step in timeline.steps(*roles, void=True) if _tagged(step, wanted)]
    void = [index for index, step in enumerate(steps) if step.void]
    if not void:
        return steps, []
    check = condition(
        clause,
        "An interrupted measurement is repeated from the charge",
        len(void) < ATTEMPTS,
        limit=f"at most {ATTEMPTS} attempts",
        measured=f"{len(void)} interrupted",
        at_s=steps[void[-1]].end_s,
    )
    return steps[void[-1] + 1 :], [check]


def prefer(candidates: Sequence[T], *wishes: Callable[[T], bool]) -> list[T]:
    """Narrow the candidates by each wish in turn, passing over a wish that none of them meets."""
    kept = list(candidates)
    for wish in wishes:
        kept = [candidate for candidate in kept if wish(candidate)] or kept
    return kept


def start_temperature_c(step: Stretch) -> float | None:
    return next(iter(just_before(step, "ambient") or just_before(step)), None)


def about_at(step: Stretch, temperature_c: float) -> bool:
    found_c = start_temperature_c(step)
    return found_c is None or abs(found_c - temperature_c) <= _OTHER_CONDITION_K


def evaluation_of(timeline: Timeline, findings: Sequence[Finding], declared: Sequence[Result]) -> Evaluation:
    """One condition gives plain numbers. Several give lists, in the order of the table."""
    single = len(findings) == 1
    rows = [{**finding.results, **finding.at.tags} for finding in findings]
    measured = [row for row, finding in zip(rows, findings, strict=True) if finding.results and finding.complete]
    results: dict[str, Value] = {}
    for key in (result.key for result in declared):
        if single and findings[0].results and key in rows[0]:
            results[key] = rows[0][key]
        elif not single and measured and all(key in row for row in measured):
            results[key] = [float(row[key]) for row in measured]
    exact = [finding.exact for finding in findings if single or (finding.results and finding.complete)]
    unrounded = {
        key: exact[0][key] if single else [values[key] for values in exact] for key in results if key in exact[0]
    }
    results |= estimated(findings)
    shown = sorted(
        (result for result in declared if any(result.key in row for row in rows)),
        key=lambda result: result not in (SOC, TEMPERATURE, CURRENT),
    )
    columns = [Column(result.key, result.name, result.unit) for result in shown]
    table = Table("conditions", "Results by condition", columns, [[row.get(c.key) for c in columns] for row in rows])
    whole = gathered(timeline, findings, [str(finding.at) for finding in findings])
    return replace(whole, results=results, unrounded=unrounded, tables=[] if single else [table])


def estimated(findings: Sequence[Finding]) -> dict[str, Value]:
    names = dict.fromkeys(name for finding in findings for name in finding.estimated)
    return {ESTIMATED.key: " and ".join(names)} if names else {}


def gathered(
    timeline: Timeline, findings: Sequence[Finding], names: Sequence[str], noun: str = "condition"
) -> Evaluation:
    """All but the results. With several findings, each formula and span says which one it belongs to."""
    formulas, spans = [], []
    for finding, name in zip(findings, names, strict=True):
        if len(findings) == 1:
            formulas, spans = finding.formulas, finding.spans
        else:
            formulas += [replace(formula, worked=f"{formula.worked} ({name})") for formula in finding.formulas]
            spans += [replace(span, title=f"{span.title} ({name})", result_keys=()) for span in finding.spans]
    notes = [note for finding in findings for note in finding.notes]
    readings = [reading for finding in findings for reading in finding.readings]
    return Evaluation(
        checks=fold([finding.checks for finding in findings], noun, names),
        complete=all(finding.complete for finding in findings),
        formulas=formulas,
        spans=spans,
        notes=[*dict.fromkeys(notes), *interruption_notes(timeline)],
        readings=list(dict.fromkeys([TEMPERATURE_READING, *readings])),
    )


def charts_of(findings: Sequence[Finding], result: Result) -> list[Chart]:
    """The result over temperature and over SOC, wherever the matrix has more than one point along that axis."""
    charts = []
    for axis in (TEMPERATURE, SOC):
        points: dict[str, list[tuple[float, float]]] = {}
        for finding in findings:
            if result.key in finding.results and (x := getattr(finding.at, axis.key)) is not None:
                others = {key: value for key, value in vars(finding.at).items() if key != axis.key}
                points.setdefault(Condition.words(**others) or result.name, []).append((x, finding.results[result.key]))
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


def _tagged(step: Stretch, wanted: dict[str, object]) -> bool:
    tags = step.tags
    return all(tags.get(key) == value for key, value in wanted.items())
