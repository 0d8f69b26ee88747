"""Mean and scatter of each result across a campaign's samples."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean, stdev

from labsys.campaigns.history import GOOD
from labsys.campaigns.models import Run
from procedures.checks import Verdict
from procedures.procedure import Result


@dataclass(frozen=True)
class Scatter:
    procedure_title: str
    result: Result
    count: int
    mean: float
    deviation: float  # the sample standard deviation
    lowest: float
    highest: float


def scatter_of(runs: Iterable[Run]) -> list[Scatter]:
    """Over the runs that say something about the battery, for results that at least two of them have."""
    values: dict[tuple[str, str, Result], list[float]] = defaultdict(list)
    for run in runs:
        if run.evaluation and run.verdict in (*GOOD, Verdict.FAIL):
            for result in run.procedure.results:
                if isinstance(value := run.evaluation.document["results"].get(result.key), int | float):
                    values[run.procedure_id, run.procedure.title, result].append(float(value))
    return [
        Scatter(title, result, len(found), fmean(found), stdev(found), min(found), max(found))
        for (_, title, result), found in values.items()
        if len(found) > 1
    ]
