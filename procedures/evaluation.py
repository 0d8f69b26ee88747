"""What an evaluation returns: results, checks and all that a report needs to explain them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from procedures.checks import Check, Verdict, verdict_of

# Raised whenever a change can alter a result or a verdict, so that an auditor knows which rules applied.
EVALUATION_VERSION = 2

Value = float | int | str | list[float]


@dataclass(frozen=True)
class Formula:
    clause: str
    symbolic: str  # "Ca = C / (1 + 0.006 (t0 − 30))"
    worked: str  # the same with the numbers put in, and the result


@dataclass(frozen=True)
class Column:
    key: str
    name: str
    unit: str = ""


@dataclass(frozen=True)
class Table:
    """Results by cycle, check or test condition."""

    key: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[float | int | str | None]]


@dataclass(frozen=True)
class Span:
    """A stretch of the recording that a result rests on: a measuring discharge or a pulse."""

    title: str
    start_s: float
    end_s: float
    result_keys: Sequence[str] = ()  # the results that come from exactly this span


@dataclass(frozen=True)
class Line:
    name: str
    x: Sequence[float]
    y: Sequence[float]


@dataclass(frozen=True)
class Chart:
    """A plot of results, such as fade over cycles. Charts with one key can share axes across runs."""

    key: str
    title: str
    x_title: str
    y_title: str
    lines: Sequence[Line]
    limit: float | None = None  # a horizontal line


@dataclass(frozen=True, kw_only=True)
class Life:
    """How far a life test has come. Ages are in `age_unit`."""

    age_unit: str  # "cycles" or "days"
    age: float
    target_age: float | None  # declared cycles, or the test's full length
    next_check_age: float | None  # None once the test has ended
    check_ages: Sequence[float]
    check_values: Sequence[float]
    value_title: str  # "Capacity / Ah"
    end_of_life_value: float | None  # the 80 % line


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    checks: Sequence[Check]
    complete: bool  # False while too little is recorded to decide
    results: Mapping[str, Value] = field(default_factory=dict)
    # For each result that the standard rounds: its value with no rounding on the way, for comparisons with limits.
    unrounded: Mapping[str, float | list[float]] = field(default_factory=dict)
    formulas: Sequence[Formula] = ()
    tables: Sequence[Table] = ()
    spans: Sequence[Span] = ()
    charts: Sequence[Chart] = ()
    life: Life | None = None
    notes: Sequence[str] = ()
    readings: Sequence[str] = ()  # our readings of the standard that these results depend on

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.checks, complete=self.complete)

    def compared(self, key: str) -> Value | None:
        """The value of a result that a limit is compared with."""
        return self.unrounded.get(key, self.results.get(key))

    def as_json(self) -> dict[str, Any]:
        return {"verdict": self.verdict, **asdict(self)}
