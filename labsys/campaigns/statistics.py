"""Mean and scatter of each result across a campaign's samples."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import fmean, stdev
from typing import Any

from labsys.runs.models import Run
from labsys.runs.sample_history import DECIDED
from procedures.catalogue import standard_of
from procedures.presentation import format_to_place_of, format_value, is_lower_bound
from procedures.procedure import Procedure, Result

_NO_SCATTER = 1e-5  # relative: below the last figure of any result


@dataclass(frozen=True)
class Scatter:
    procedure_title: str
    result: Result
    count: int
    mean: float
    deviation: float  # the sample standard deviation
    lowest: float
    highest: float
    lower_bounds: frozenset[float] = frozenset()  # the values that are only known to be at least so much

    @property
    def texts(self) -> list[str]:
        """Mean, deviation, lowest and highest as they are shown. Counts have only their range."""
        figures = self.result.significant_figures
        if self.result.is_count:
            low, high = (format_value(value) for value in (self.lowest, self.highest))
            return ["–", "–", "≥ " * (self.lowest in self.lower_bounds) + low, "≥ " * bool(self.lower_bounds) + high]
        values = (self.mean, self.lowest, self.highest)
        if figures or self.deviation < _NO_SCATTER * abs(self.mean) or not self.deviation:
            mean, low, high = (format_value(value, figures) for value in values)
        else:
            rounded = [format_to_place_of(value, self.deviation) for value in values]
            # A single value gets no more figures than it has.
            mean, low, high = rounded[0], *(min(rounded[i], format_value(values[i]), key=len) for i in (1, 2))
        scattered = self.deviation >= _NO_SCATTER * abs(self.mean)
        return [mean, format_to_place_of(self.deviation, self.deviation) if scattered else "0", low, high]


def scatter_of(runs: Iterable[Run]) -> list[Scatter]:
    """Return mean, deviation and range of each result that at least two runs with a decided verdict have."""
    values: dict[tuple[str, str, Result], list[float]] = defaultdict(list)
    bounds: dict[tuple[str, Result], set[float]] = defaultdict(set)
    for run in runs:
        if run.evaluation and run.verdict in DECIDED:
            document = run.evaluation.document
            for result, value in _single_values(run.procedure, document["results"]):
                if isinstance(value, int | float):
                    values[run.procedure_id, run.procedure.title, result].append(float(value))
                    if is_lower_bound(result.key, document["results"], document["notes"]):
                        bounds[run.procedure_id, result].add(float(value))
    return [
        Scatter(
            title,
            result,
            len(found),
            fmean(found),
            stdev(found),
            min(found),
            max(found),
            frozenset(bounds[key, result]),
        )
        for (key, title, result), found in values.items()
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
