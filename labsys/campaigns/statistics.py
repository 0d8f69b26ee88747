"""Mean and scatter of each result across a campaign's samples."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import fmean, stdev
from typing import Any

from labsys.runs.models import Run
from labsys.runs.sample_history import DECIDED
from procedures.catalogue import standard_of
from procedures.presentation import format_value
from procedures.procedure import Procedure, Result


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
    """Return mean, deviation and range of each result that at least two runs with a decided verdict have."""
    values: dict[tuple[str, str, Result], list[float]] = defaultdict(list)
    for run in runs:
        if run.evaluation and run.verdict in DECIDED:
            for result, value in _single_values(run.procedure, run.evaluation.document["results"]):
                if isinstance(value, int | float):
                    values[run.procedure_id, run.procedure.title, result].append(float(value))
    return [
        Scatter(title, result, len(found), fmean(found), stdev(found), min(found), max(found))
        for (_, title, result), found in values.items()
        if len(found) > 1
    ]


def _single_values(procedure: Procedure[Any], found: Mapping[str, Any]) -> Iterator[tuple[Result, Any]]:
    """Yield each result with its value. A headline measured at several conditions is one result for each."""
    headline, *others = procedure.results
    formats = standard_of(procedure.id).condition_results
    listed = found.get(headline.key)
    conditions = {key: found[key] for key in formats if isinstance(found.get(key), list)}
    if isinstance(listed, list) and {len(each) for each in conditions.values()} == {len(listed)}:
        texts = zip(
            *([formats[key].format(format_value(x)) for x in each] for key, each in conditions.items()), strict=True
        )
        for at, value in dict(zip(texts, listed, strict=True)).items():
            yield replace(headline, name=f"{headline.name} at {', '.join(at)}"), value
    else:
        yield headline, listed
    yield from ((result, found.get(result.key)) for result in others)
