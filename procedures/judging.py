"""Making checks, and folding those of many cycles into one."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from procedures.checks import Check, CheckCase, Kind, Margin, Status

T = TypeVar("T")
SLACK = 1e-9  # relative: limits are inclusive, and binary arithmetic must not decide a value that is on one
METER_CLASS = 0.005  # of a voltmeter or an ammeter: a reading this close to a limit on the conduct of a test is on it

_MOST_CASES = 8
_STATUS = {True: Status.MET, False: Status.VIOLATED, None: Status.UNVERIFIED}


def within(value: float, low: float | None = None, high: float | None = None) -> bool:
    """Inclusive at both ends."""
    return (low is None or value >= low - abs(low) * SLACK) and (high is None or value <= high + abs(high) * SLACK)


def prefer(candidates: Sequence[T], *wishes: Callable[[T], bool]) -> list[T]:
    """Narrow the candidates by each wish in turn, passing over a wish that none of them meets."""
    kept = list(candidates)
    for wish in wishes:
        kept = [candidate for candidate in kept if wish(candidate)] or kept
    return kept


def violations(checks: Iterable[Check]) -> int:
    return sum(check.status is Status.VIOLATED for check in checks)


def condition(
    clause: str, text: str, met: bool | None, *, limit: str = "", measured: str = "", at_s: float | None = None
) -> Check:
    """`met` is None when the recording cannot tell; `measured` then says why."""
    status = _STATUS[None if met is None else bool(met)]
    at_s = None if at_s is None else float(at_s)
    return Check(
        clause=clause, kind=Kind.CONDITION, status=status, text=text, limit=limit, measured=measured, at_s=at_s
    )


def requirement(
    clause: str,
    text: str,
    met: bool | None,
    *,
    limit: str = "",
    measured: str = "",
    at_s: float | None = None,
    margin: Margin | None = None,
) -> Check:
    """`met` is None while the requirement can still be met."""
    check = condition(clause, text, met, limit=limit, measured=measured, at_s=at_s)
    return replace(check, kind=Kind.REQUIREMENT, margin=margin)


def at_least(
    clause: str, text: str, result_key: str, value: float, minimum: float, unit: str, *, at_s: float | None = None
) -> Check:
    """A requirement on a measured result, with its margin."""
    return requirement(
        clause,
        text,
        within(value, minimum),
        limit=f"≥ {minimum:.5g} {unit}",
        measured=f"{value:.5g} {unit}",
        at_s=at_s,
        margin=Margin(result_key, value, minimum=minimum),
    )


def fold(groups: Iterable[Sequence[Check]], noun: str = "cycle", names: Sequence[str] | None = None) -> list[Check]:
    """One check for each clause and text, from one group of checks per cycle: the first with the worst status.

    Groups are called "cycle 1", "cycle 2" and so on, or by `names`.
    """
    alike: dict[tuple[str, str], list[tuple[str, Check]]] = {}
    index = 0
    for index, group in enumerate(groups):
        for check in group:
            name = names[index] if names else f"{noun} {index + 1}"
            alike.setdefault((check.clause, check.text), []).append((name, check))
    folded = [(_worst(checks, noun), checks) for checks in alike.values()]
    return [_with_cases(check, checks, noun) if index else check for check, checks in folded]


def _with_cases(folded: Check, checks: Sequence[tuple[str, Check]], noun: str) -> Check:
    """Keep each group's own evidence where the groups are test conditions, or are few and differ in their limits."""
    limits_differ = len({check.limit for _, check in checks}) > 1
    kept = checks if noun == "condition" or (limits_differ and len(checks) <= _MOST_CASES) else ()
    return replace(folded, cases=tuple(CheckCase(name, c.status, c.limit, c.measured) for name, c in kept))


def _worst(checks: Sequence[tuple[str, Check]], noun: str) -> Check:
    if len(checks) == 1:
        return checks[0][1]
    for status in (Status.VIOLATED, Status.UNVERIFIED):
        if found := [(name, check) for name, check in checks if check.status is status]:
            name, check = found[0]
            return replace(check, measured=f"{name}: {check.measured} ({status} in {len(found)} of {len(checks)})")
    name, check = checks[-1]
    every = f"both {noun}s" if len(checks) == 2 else f"all {len(checks)} {noun}s"
    if all(other.measured == check.measured for _, other in checks):
        return replace(check, measured=f"{check.measured} ({every})")
    return replace(check, measured=f"{name}: {check.measured} (met in {every})")
