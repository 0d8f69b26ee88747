"""Checks, and the verdict that follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum


class Kind(StrEnum):
    CONDITION = "condition"  # was the test done properly?
    REQUIREMENT = "requirement"  # is the battery good enough?


class Status(StrEnum):
    MET = "met"
    VIOLATED = "violated"
    UNVERIFIED = "unverified"  # the recording cannot tell


class Verdict(StrEnum):
    INVALID = "invalid"
    FAIL = "fail"
    INCOMPLETE = "incomplete"
    PASS = "pass"
    MEASURED = "measured"


@dataclass(frozen=True)
class Margin:
    """The unrounded figures behind a requirement on a measured quantity, for a guard band."""

    result_key: str  # the result whose relative uncertainty applies
    value: float
    minimum: float | None = None
    maximum: float | None = None


@dataclass(frozen=True)
class CheckCase:
    """How a check came out at one of several test conditions."""

    name: str
    status: Status
    limit: str
    measured: str


@dataclass(frozen=True, kw_only=True)
class Check:
    clause: str
    kind: Kind
    status: Status
    text: str  # what is checked
    limit: str = ""
    measured: str = ""  # for an unverified check, why the recording cannot tell
    at_s: float | None = None  # where on the curve to look
    margin: Margin | None = None
    cases: Sequence[CheckCase] = field(default=(), compare=False)  # of a check that stands for several conditions


def verdict_of(checks: Sequence[Check], *, complete: bool) -> Verdict:
    """A requirement that can still be met is `unverified`, never `violated`, and leaves the test incomplete."""
    violated = {check.kind for check in checks if check.status is Status.VIOLATED}
    if Kind.CONDITION in violated:
        return Verdict.INVALID
    if Kind.REQUIREMENT in violated:
        return Verdict.FAIL
    if not complete:
        return Verdict.INCOMPLETE
    met = any(check.kind is Kind.REQUIREMENT and check.status is Status.MET for check in checks)
    return Verdict.PASS if met else Verdict.MEASURED
