"""What a revision changes from the report that it replaces."""

from collections.abc import Iterator, Sequence
from typing import Any

from labsys.reports.content import blocks
from labsys.reports.content.items import NAMES, Item
from labsys.reports.content.results import headline
from labsys.reports.models import Report
from labsys.reports.numbering import lost_revisions_after
from labsys.reports.scope import Scope

CHANGE_COLUMNS = [("Sample", "name"), ("What", "name"), ("Was", "text"), ("Is now", "text")]
_COMPARED_PARTICULARS = ("Customer", "Order number", "Place of testing", "Tested", "Decision rule")


def replaces(report: Report) -> str:
    old = report.replaces
    if old is None:
        return ""
    named = f"report {old.reference} of {old.content['issue']['date']}"
    named += "".join(f", and {lost}" for lost in lost_revisions_after(old))
    return f"This is revision {report.revision}. It replaces {named}. Reason: {report.revision_reason}"


def changes_section(
    report: Report, scope: Scope, items: Sequence[Item], particulars: Sequence[tuple[str, str]]
) -> list[dict[str, Any]]:
    old = report.replaces
    if old is None:
        return []
    before, now = dict(old.content["particulars"][0]["rows"]), dict(particulars)
    compared = [(name, before.get(name, ""), now.get(name, "")) for name in _COMPARED_PARTICULARS]
    compared += [("Verdict", old.verdict, str(scope.verdict)), ("Remarks", old.remarks, report.remarks)]
    rows = [["", name, was or "not stated", new or "not stated"] for name, was, new in compared if was != new]
    rows += [
        [item.now("serial"), name, item.changed_from(key), item.now(key)]
        for item in items
        for key, name in NAMES.items()
        if item.changed_from(key)
    ]
    rows += _changed_runs(old, scope)
    unchanged = "The particulars of the test items, the results and the verdicts are unchanged."
    return blocks.section(
        f"Changes from report {old.reference}", blocks.table(CHANGE_COLUMNS, rows) or blocks.text(unchanged)
    )


def _changed_runs(old: Report, scope: Scope) -> Iterator[list[str]]:
    before, now = (
        {(each.run.sample, each.run.procedure.title): each for each in evaluations}
        for evaluations in (old.evaluations.select_related("run__sample").order_by("run"), scope.evaluations)
    )
    for sample, title in {**before, **now}:
        pair = before.get((sample, title)), now.get((sample, title))
        if pair[0] != pair[1]:
            texts = [
                f"{each.document['verdict']}; {headline(each)} (run {each.run_id})" if each else "not reported"
                for each in pair
            ]
            yield [sample.serial, title, texts[0], texts[1] + ", evaluated again" * (texts[0] == texts[1])]
