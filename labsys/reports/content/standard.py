"""All that a report says about what its tests follow: a standard, or the lab's own written procedures."""

from collections.abc import Sequence
from typing import Any

from django.utils import timezone

from labsys.reports import printed
from labsys.reports.content import blocks
from labsys.reports.scope import Scope
from labsys.runs.models import Run
from labsys.written.catalogue import revision_of
from labsys.written.models import Release
from procedures.catalogue import LAB_METHOD
from procedures.checks import Status, Verdict
from procedures.procedure import Standard

_OWN_METHOD = "The laboratory's own method, which is not a standard's"
_DEFAULT_TOLERANCES = (
    "Unless the text states others, the tolerances are 1 % of a current, power or time, 0.5 % of a voltage, and 2 K."
)
_STATEMENTS = {
    Verdict.PASS: "The items tested conform to the requirements listed in this report.",
    Verdict.FAIL: "At least one item tested missed a requirement, and does not conform.",
    Verdict.MEASURED: "The values were measured as the standard describes. There is no pass mark for them.",
    Verdict.INCOMPLETE: "No statement of conformity is made: the data does not allow a decision.",
    Verdict.INVALID: "No statement of conformity is made: a test condition was violated. "
    "Results are for information only.",
}


def title(scope: Scope) -> str:
    standards = _standards(scope.runs)
    named = [f"{standard.name}, {standard.title}" for standard in standards if standard is not LAB_METHOD]
    if LAB_METHOD not in standards:
        return named[0]
    return f"{named[0]}; and the laboratory's own method" if named else _OWN_METHOD


def method(scope: Scope, runs: Sequence[Run]) -> str:
    own = dict.fromkeys(f"“{run.procedure.title}”, {run.procedure.clause}" for run in runs if run.procedure.text)
    lines = [f"The laboratory's own: {'; '.join(own)}"] if own else []
    if clauses := ", ".join(dict.fromkeys(run.procedure.clause for run in runs if not run.procedure.text)):
        word = "" if not clauses[0].isdigit() else "clauses " if "," in clauses else "clause "
        lines.insert(0, f"{scope.campaign.standard.name}, {word}{clauses}")
    return "\n".join(lines)


def particulars(scope: Scope) -> list[tuple[str, str]]:
    edition = "".join(standard.edition_note for standard in _standards(scope.runs))
    return [("Method", method(scope, scope.runs)), ("Edition", edition)]


def written_sections(scope: Scope) -> list[dict[str, Any]]:
    """The text of each written procedure, once for all its runs."""
    sections = []
    for procedure_id in dict.fromkeys(run.procedure_id for run in scope.runs if run.procedure.text):
        revision, runs = revision_of(procedure_id), [run.pk for run in scope.runs if run.procedure_id == procedure_id]
        release = Release.objects.filter(revision=revision).select_related("by").first()
        released = f", and released by {release.by} on {timezone.localdate(release.at)}" if release else ""
        lines = blocks.table([("Line", "short"), ("Text", "text")], printed.text_rows(revision.text))
        sections += blocks.section(
            f"Method: {revision.procedure.title}",
            blocks.text(f"{_OWN_METHOD}. It was written by {revision.author}{released}. {_DEFAULT_TOLERANCES}"),
            [{**block, "text_of_runs": runs} for block in lines],
            subtitle=f"{procedure_id}, {revision}",
        )
    return sections


def _standards(runs: Sequence[Run]) -> list[Standard]:
    return list({run.standard.id: run.standard for run in runs}.values())


def statement(scope: Scope) -> str:
    if scope.simulated:
        return "This verdict rests on simulated data. No statement of conformity is made about any real battery."
    text = _STATEMENTS[Verdict(scope.verdict)]
    if LAB_METHOD not in (standards := _standards(scope.runs)):
        return text
    which = "The tests by the laboratory's own method follow" if len(standards) > 1 else "The method follows"
    return f"{text.replace('the standard describes', 'the method describes')} {which} no standard."


def too_few_samples(scope: Scope) -> list[str]:
    if scope.campaign_verdict:
        unmet = [check for check in scope.campaign_verdict.checks if check.status is not Status.MET]
        return [f"{check.text} is {check.measured}; {check.limit} required." for check in unmet]
    procedure = scope.runs[0].procedure
    if procedure.min_samples > 1 or procedure.min_cells > scope.runs[0].ratings.get("cells", 1):
        least = f"{procedure.min_samples} samples" if procedure.min_samples > 1 else f"{procedure.min_cells} cells"
        return [f"This report covers one sample; the standard asks for at least {least}."]
    return []


def meaning_of_checks(scope: Scope) -> list[blocks.Block]:
    source = "method" if LAB_METHOD in _standards(scope.runs) else "standard"
    return blocks.text(
        f"Conditions are the {source}'s demands on the conduct of the test, and requirements its demands on the "
        "battery. A violated condition makes the test invalid. A check is unverified when the recording cannot "
        "tell; the approver acknowledges each of these before the report is issued."
    )


def readings(scope: Scope) -> list[blocks.Block]:
    found = [reading for evaluation in scope.evaluations for reading in evaluation.document["readings"]]
    return blocks.heading("Our readings of the standard", blocks.bullets(found))
