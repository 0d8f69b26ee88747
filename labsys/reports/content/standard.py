"""All that a report says about the standard that its tests follow."""

from collections.abc import Sequence

from labsys.reports.content import blocks
from labsys.reports.scope import Scope
from labsys.runs.models import Run
from procedures.checks import Status, Verdict

_STATEMENTS = {
    Verdict.PASS: "The items tested conform to the requirements listed in this report.",
    Verdict.FAIL: "At least one item tested missed a requirement, and does not conform.",
    Verdict.MEASURED: "The values were measured as the standard describes. There is no pass mark for them.",
    Verdict.INCOMPLETE: "No statement of conformity is made: the data does not allow a decision.",
    Verdict.INVALID: "No statement of conformity is made: a test condition was violated. "
    "Results are for information only.",
}


def title(scope: Scope) -> str:
    return f"{scope.campaign.standard.name}, {scope.campaign.standard.title}"


def method(scope: Scope, runs: Sequence[Run]) -> str:
    clauses = ", ".join(dict.fromkeys(run.procedure.clause for run in runs))
    word = "" if not clauses[0].isdigit() else "clauses " if "," in clauses else "clause "
    return f"{scope.campaign.standard.name}, {word}{clauses}"


def particulars(scope: Scope) -> list[tuple[str, str]]:
    return [("Method", method(scope, scope.runs)), ("Edition", scope.campaign.standard.edition_note)]


def statement(scope: Scope) -> str:
    if scope.simulated:
        return "This verdict rests on simulated data. No statement of conformity is made about any real battery."
    return _STATEMENTS[Verdict(scope.verdict)]


def too_few_samples(scope: Scope) -> list[str]:
    if scope.campaign_verdict:
        unmet = [check for check in scope.campaign_verdict.checks if check.status is not Status.MET]
        return [f"{check.text} is {check.measured}; {check.limit} required." for check in unmet]
    procedure = scope.runs[0].procedure
    if procedure.min_samples > 1 or procedure.min_cells > scope.runs[0].ratings.get("cells", 1):
        least = f"{procedure.min_samples} samples" if procedure.min_samples > 1 else f"{procedure.min_cells} cells"
        return [f"This report covers one sample; the standard asks for at least {least}."]
    return []


def meaning_of_checks() -> list[blocks.Block]:
    return blocks.text(
        "Conditions are the standard's demands on the conduct of the test, and requirements its demands on the "
        "battery. A violated condition makes the test invalid. A check is unverified when the recording cannot "
        "tell; the approver acknowledges each of these before the report is issued."
    )


def readings(scope: Scope) -> list[blocks.Block]:
    found = [reading for evaluation in scope.evaluations for reading in evaluation.document["readings"]]
    return blocks.heading("Our readings of the standard", blocks.bullets(found))
