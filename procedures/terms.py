"""All that a run's verdict depends on besides the recording. The lab and an auditor both judge through here."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from procedures.catalogue import get_procedure, is_written
from procedures.checks import Check, Kind, Margin, Status
from procedures.errors import InputError
from procedures.evaluation import EVALUATION_VERSION, Evaluation, Value
from procedures.judging import within
from procedures.parameters import About, Declared
from procedures.presentation import format_value
from procedures.procedure import COUNT_ENDINGS, Procedure, Result
from procedures.recording import Recording
from procedures.uncertainty import Accuracies, Budget, Uncertainty, Unknown
from procedures.written.compiling import compile_procedure
from procedures.written.program import LANGUAGE_VERSION

CUSTOMER_CLAUSE = "Customer"


class CustomerLimit(Declared):
    """An inclusive limit on a result, before any rounding. On a list it holds for every value."""

    procedure: Annotated[str, About("Procedure")]
    result: Annotated[str, About("Result")]
    minimum: Annotated[float | None, About("At least")] = None
    maximum: Annotated[float | None, About("At most")] = None

    @model_validator(mode="after")
    def _is_a_limit_on_a_result(self) -> Self:
        if not is_written(self.procedure):  # only the lab knows its own procedures
            self.limited(get_procedure(self.procedure))
        if self.minimum is None and self.maximum is None:
            raise ValueError(f"the limit on {self.result} needs a minimum or a maximum")
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise ValueError(f"the minimum of {self.result} is above its maximum")
        return self

    def allows(self, value: float) -> bool:
        return within(value, self.minimum, self.maximum)

    def limited(self, procedure: Procedure[Any]) -> Result:
        """The result that it limits."""
        results = {result.key: result for result in procedure.results}
        if self.result not in results:
            raise InputError(f"{self.procedure} has no result {self.result!r} (it has: {', '.join(results)})")
        return results[self.result]

    def text(self, procedure: Procedure[Any]) -> str:
        unit = self.limited(procedure).unit
        bounds = (("≥", self.minimum), ("≤", self.maximum))
        return " and ".join(f"{sign} {bound:.12g} {unit}".strip() for sign, bound in bounds if bound is not None)


class WrittenText(Declared):
    """A procedure of the lab's own, as a run and its evidence carry it."""

    text: str
    revision: int
    language: int = LANGUAGE_VERSION

    def compiled(self, procedure_id: str) -> Procedure[Any]:
        if self.language > LANGUAGE_VERSION:
            raise InputError(f"{procedure_id} is written in language {self.language}, which needs a newer labsys.")
        return compile_procedure(self.text, procedure_id, self.revision)


class Terms(Declared):
    procedure: str
    parameters: Mapping[str, Any]
    customer_limits: tuple[CustomerLimit, ...] = ()
    decision_rule: Literal["simple", "guard-band"] = "simple"
    instruments: tuple[Mapping[str, Any], ...] = ()
    # Left out where there is none, so that the terms of a standard's test read the same in every release.
    written: WrittenText | None = Field(None, exclude_if=lambda written: written is None)

    def resolve(self) -> Procedure[Any]:
        """The procedure, from the catalogue or from the text."""
        return self.written.compiled(self.procedure) if self.written else get_procedure(self.procedure)


def judge(recording: Recording, terms: Terms) -> dict[str, Any]:
    """The evaluation under these terms, with its uncertainty, as JSON."""
    procedure = terms.resolve()
    parameters = procedure.parameters.parse(terms.parameters)
    evaluation = procedure.evaluate(recording, parameters)
    accuracies = Accuracies(terms.instruments)
    budgets, unknown = _budgets(Uncertainty(procedure, parameters, recording, evaluation, accuracies))
    checks = [*evaluation.checks, *(_check(limit, procedure, evaluation) for limit in terms.customer_limits)]
    decided = all(check.status is not Status.UNVERIFIED for check in checks[len(evaluation.checks) :])
    if terms.decision_rule == "guard-band":
        guarded = [_guarded(check, evaluation, budgets, accuracies) for check in checks]
        decided = decided and all(new.status is old.status for new, old in zip(guarded, checks, strict=True))
        checks = guarded
    evaluation = replace(evaluation, checks=checks, complete=evaluation.complete and decided)
    return {
        "procedure": procedure.id,
        "version": EVALUATION_VERSION,
        **evaluation.as_json(),
        "uncertainty": [
            _as_json(key, budget, evaluation.results[key])
            for key, budget in budgets.items()
            if key in evaluation.results
        ],
        "uncertainty_note": " ".join(
            f"No uncertainty is given for {', '.join(names)}: {reason}." for reason, names in unknown.items()
        ),
    }


def _budgets(uncertainty: Uncertainty) -> tuple[dict[str, Budget], dict[str, list[str]]]:
    """By result key; and by each reason for having none, the results' names."""
    budgets: dict[str, Budget] = {}
    unknown: dict[str, list[str]] = {}
    try:
        budgets |= uncertainty.worked_out_budgets()
    except Unknown as reason:
        unknown[str(reason)] = ["the results"]
    for result in uncertainty.results:
        try:
            budgets[result.key] = uncertainty.budget(result)
        except Unknown as reason:
            unknown.setdefault(str(reason), []).append(f"“{result.name}”")
    return budgets, unknown


def _as_json(key: str, budget: Budget, value: Value) -> dict[str, Any]:
    return {
        "result": key,
        "expanded_pct": budget.expanded_pct,
        "expanded": abs(value) * budget.expanded_pct / 100 if isinstance(value, float | int) else None,
        "parts": [{**asdict(part), "standard_pct": part.standard_pct} for part in budget.parts],
    }


def _guarded(check: Check, evaluation: Evaluation, budgets: Mapping[str, Budget], accuracies: Accuracies) -> Check:
    """A met requirement stays met only if it holds by one expanded uncertainty.

    Inside the band it is unverified, not violated: the battery may be good, and another cycle may yet prove it.
    """
    if check.kind is not Kind.REQUIREMENT or check.status is not Status.MET:
        return check

    def unproven(why: str) -> Check:
        return replace(check, status=Status.UNVERIFIED, measured=f"{check.measured}; {why}")

    margin = check.margin
    if margin is None or margin.result_key.endswith(COUNT_ENDINGS):
        return check if accuracies.usable else unproven("the guard band needs the instruments' accuracy")
    if margin.result_key not in budgets:
        return unproven("the guard band needs its uncertainty, which is not known")
    listed = evaluation.compared(margin.result_key)
    share = budgets[margin.result_key].expanded_pct / 100
    band = f"U = {format_value(share * 100, 2)} %"
    for value in listed if isinstance(listed, list) and check.clause == CUSTOMER_CLAUSE else [margin.value]:
        if not all(within(value * (1 + sign * share), margin.minimum, margin.maximum) for sign in (-1, 1)):
            return unproven(f"inside the limit, but by less than {band}")
    return replace(check, measured=f"{check.measured}; inside the limit by more than {band}")


def _check(limit: CustomerLimit, procedure: Procedure[Any], evaluation: Evaluation) -> Check:
    result = limit.limited(procedure)
    check = Check(
        clause=CUSTOMER_CLAUSE,
        kind=Kind.REQUIREMENT,
        status=Status.UNVERIFIED,
        text=result.name,
        limit=limit.text(procedure),
    )
    value = evaluation.compared(limit.result)
    if not evaluation.complete:
        return replace(check, measured="the test is not complete")
    if value is None or isinstance(value, str) or value == []:
        return replace(check, measured="the test gave no such figure")
    low = float("-inf") if limit.minimum is None else limit.minimum
    high = float("inf") if limit.maximum is None else limit.maximum
    worst = min(value if isinstance(value, list) else [value], key=lambda item: min(item - low, high - item))
    shown = f"{_on_its_side(worst, limit)} {result.unit}".strip()
    return replace(
        check,
        status=Status.MET if limit.allows(worst) else Status.VIOLATED,
        measured=f"{shown} before rounding" if limit.result in evaluation.unrounded else shown,
        margin=Margin(result.key, worst, limit.minimum, limit.maximum),
    )


def _on_its_side(value: float, limit: CustomerLimit) -> str:
    """With enough figures that 59.9999 does not read as 60 beside a missed limit of 60."""
    texts = (format_value(value, figures) for figures in (None, *range(6, 13)))
    return next((text for text in texts if limit.allows(float(text)) == limit.allows(value)), repr(value))
