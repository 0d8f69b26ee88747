"""All that a run's verdict depends on besides the recording. The lab and an auditor both judge through here."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from procedures.catalogue import get_procedure
from procedures.checks import Check, Kind, Margin, Status
from procedures.evaluation import EVALUATION_VERSION, Evaluation
from procedures.parameters import About, Declared
from procedures.presentation import format_value
from procedures.procedure import Result
from procedures.recording import Recording

CUSTOMER_CLAUSE = "Customer"


class CustomerLimit(Declared):
    """An inclusive limit on a result. On a list it holds for every value."""

    procedure: Annotated[str, About("Procedure")]
    result: Annotated[str, About("Result")]
    minimum: Annotated[float | None, About("At least")] = None
    maximum: Annotated[float | None, About("At most")] = None

    @model_validator(mode="after")
    def _is_a_limit_on_a_result(self) -> Self:
        keys = [result.key for result in get_procedure(self.procedure).results]
        if self.result not in keys:
            raise ValueError(f"{self.procedure} has no result {self.result!r} (it has: {', '.join(keys)})")
        if self.minimum is None and self.maximum is None:
            raise ValueError(f"the limit on {self.result} needs a minimum or a maximum")
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise ValueError(f"the minimum of {self.result} is above its maximum")
        return self

    @property
    def limited(self) -> Result:
        return next(result for result in get_procedure(self.procedure).results if result.key == self.result)

    @property
    def text(self) -> str:
        unit = self.limited.unit
        bounds = (("≥", self.minimum), ("≤", self.maximum))
        return " and ".join(f"{sign} {bound:.12g} {unit}".strip() for sign, bound in bounds if bound is not None)


class Terms(Declared):
    procedure: str
    parameters: Mapping[str, Any]
    customer_limits: tuple[CustomerLimit, ...] = ()
    decision_rule: Literal["simple", "guard-band"] = "simple"
    instruments: tuple[Mapping[str, Any], ...] = ()


def judge(recording: Recording, terms: Terms) -> dict[str, Any]:
    """The evaluation under these terms, as JSON."""
    procedure = get_procedure(terms.procedure)
    evaluation = procedure.evaluate(recording, procedure.parameters.parse(terms.parameters))
    limits = [_check(limit, evaluation) for limit in terms.customer_limits]
    decided = all(check.status is not Status.UNVERIFIED for check in limits)
    evaluation = replace(evaluation, checks=[*evaluation.checks, *limits], complete=evaluation.complete and decided)
    return {"procedure": procedure.id, "version": EVALUATION_VERSION, **evaluation.as_json()}


def _check(limit: CustomerLimit, evaluation: Evaluation) -> Check:
    result = limit.limited
    check = Check(
        clause=CUSTOMER_CLAUSE, kind=Kind.REQUIREMENT, status=Status.UNVERIFIED, text=result.name, limit=limit.text
    )
    value = evaluation.results.get(limit.result)
    if not evaluation.complete:
        return replace(check, measured="the test is not complete")
    if value is None or isinstance(value, str) or value == []:
        return replace(check, measured="the test gave no such figure")
    low = float("-inf") if limit.minimum is None else limit.minimum
    high = float("inf") if limit.maximum is None else limit.maximum
    worst = min(value if isinstance(value, list) else [value], key=lambda item: min(item - low, high - item))
    return replace(
        check,
        status=Status.MET if low <= worst <= high else Status.VIOLATED,
        measured=f"{format_value(worst)} {result.unit}".strip(),
        margin=Margin(result.key, worst, limit.minimum, limit.maximum),
    )
