"""The verdicts at a glance."""

from collections import defaultdict

from labsys.campaigns.verdict import CampaignVerdict
from labsys.reports.content import blocks
from labsys.reports.content.results import headline, summary
from labsys.reports.scope import Scope
from labsys.runs.models import Run
from procedures.checks import Verdict

_COLUMNS = [("Sample", "name"), ("Clause", "short"), ("Test", "text"), ("Result", "text"), ("Verdict", "status")]
_ROWS_ON_FIRST_PAGE = 12
_OPEN = "open"
_WORST_FIRST = (Verdict.FAIL, Verdict.INVALID, Verdict.INCOMPLETE, _OPEN, Verdict.PASS, Verdict.MEASURED)


def glance(scope: Scope) -> list[blocks.Block]:
    """Make the first page's table of verdicts: a row for each run or, if they do not fit, for each test."""
    if scope.campaign_verdict is None:
        return blocks.heading("Verdict", blocks.table(_COLUMNS, [_row(scope.runs[0])])) + summary(scope.evaluations[0])
    rows = _rows(scope.campaign_verdict)
    return blocks.heading(
        "Verdicts", _by_test(rows) if len(rows) > _ROWS_ON_FIRST_PAGE else blocks.table(_COLUMNS, rows)
    )


def beyond_the_first_page(campaign_verdict: CampaignVerdict) -> list[blocks.Block]:
    rows = _rows(campaign_verdict)
    return blocks.heading("Verdicts by sample", blocks.table(_COLUMNS, rows if len(rows) > _ROWS_ON_FIRST_PAGE else []))


def _row(run: Run) -> list[str]:
    named = [run.sample.serial, run.procedure.clause, run.procedure.title]
    if run.verdict and run.evaluation:
        return [*named, headline(run.evaluation), run.verdict]
    return [*named, "The run could not be evaluated.", Verdict.INCOMPLETE]


def _rows(campaign_verdict: CampaignVerdict) -> list[list[str]]:
    rows = []
    for sample, cells in campaign_verdict.rows:
        for cell in cells:
            if cell.counted:
                rows.append(_row(cell.counted))
            if cell.pending or not cell.counted:
                why = "Still to be done" if cell.pending else "Not tested"
                rows.append([sample.serial, cell.procedure.clause, cell.procedure.title, why, _OPEN])
    return rows


def _by_test(rows: list[list[str]]) -> list[blocks.Block]:
    verdicts: dict[tuple[str, str], list[str]] = defaultdict(list)
    for _, clause, title, _, verdict in rows:
        verdicts[clause, title].append(verdict)
    summed = []
    for test, found in verdicts.items():
        present = [verdict for verdict in _WORST_FIRST if verdict in found]
        summed.append([*test, ", ".join(f"{found.count(verdict)} {verdict}" for verdict in present), present[0]])
    return blocks.table([("Clause", "short"), ("Test", "text"), ("Samples", "text"), ("Worst", "status")], summed)
