"""Finds where a plan depends on results: walks it on the ideal battery, then replays it with other results."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from instruments.executor.journal import Cursor
from instruments.preflight.dry_run import Hashes, drive_of
from instruments.preflight.ideal import IdealBattery
from procedures.errors import InputError
from procedures.ratings import Ratings
from procedures.steps import EndedBy, Hold, Outcome, Plan, Profile, Step, Until

_LOOK_AHEAD = 400  # steps in which another result must show


@dataclass
class Walk:
    steps: list[Step] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    is_whole: bool = False


def walk_plan(plan: Plan[Any], ratings: Ratings, most_steps: int) -> Walk:
    battery, cursor, walk = IdealBattery(ratings), Cursor(plan), Walk()
    hashes: Hashes = {}
    while (step := cursor.step) is not None and cursor.index < most_steps:
        walk.steps.append(step)
        walk.outcomes.append(battery.go_through(step, drive_of(step, hashes))[0].outcome)
        cursor.advance(walk.outcomes[-1])
    walk.is_whole = cursor.step is None
    return walk


def values_of(step: Step, hashes: Hashes) -> Hashable:
    """All that is typed in for a step."""
    ends: tuple[Hashable, ...] = ()
    if isinstance(step, Hold):
        ends = step.until, step.min_duration_s
    elif isinstance(step, Profile):
        ends = step.until, step.finish_repeat_after, step.repeats, step.cool_below_c
    return drive_of(step, hashes), ends, step.duration_s, step.sample_period_s


def shape_of(step: Step) -> Hashable:
    """What a step is, whatever its numbers."""
    if isinstance(step, Hold):
        ends = tuple(each.name for each in fields(Until) if getattr(step.until, each.name))
        return step.label.role, step.setpoint.mode, step.setpoint.value > 0, ends
    return step.label.role, type(step).__name__


def _scaled(outcome: Outcome, share: float) -> Outcome:
    amounts = ("duration_s", "charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
    changes: dict[str, Any] = {key: getattr(outcome, key) * share for key in amounts}
    return replace(outcome, **changes, repeats=round(outcome.repeats * share))


def _sagged(outcome: Outcome) -> Outcome:
    voltages = ("end_voltage_v", "min_voltage_v", "max_voltage_v", "mean_voltage_v")
    changes: dict[str, Any] = {key: getattr(outcome, key) * 0.8 for key in voltages}
    return replace(outcome, **changes)


def _warmed(outcome: Outcome) -> Outcome:
    starts_c, ends_c = (tuple(t + 25 for t in ts) for ts in (outcome.start_temperatures_c, outcome.end_temperatures_c))
    return replace(outcome, start_temperatures_c=starts_c, end_temperatures_c=ends_c, max_temperature_c=max(ends_c))


# Each with what it changes, in words.
_OTHER_RESULTS: tuple[tuple[str, Callable[[Outcome], Outcome]], ...] = (
    ("a little less charge or time", lambda outcome: _scaled(outcome, 0.9)),
    ("much less charge or time", lambda outcome: _scaled(outcome, 0.5)),
    ("more charge or time", lambda outcome: _scaled(outcome, 1.3)),
    ("a lower voltage", _sagged),
    ("a higher temperature", _warmed),
    ("an end on its voltage limit", lambda outcome: replace(outcome, ended_by=EndedBy.VOLTAGE)),
)


def dependencies(
    plan: Callable[[], Plan[Any]], walk: Walk, kinds: Sequence[Hashable]
) -> tuple[dict[int, int], dict[int, tuple[str, Step | None]]]:
    """Return the steps whose values are computed, each with the step that they come from; and the steps whose
    result decides what follows, each with the result that was tried and the step that then came instead."""
    computed: dict[int, int] = {}
    decisions: dict[int, tuple[str, Step | None]] = {}
    hashes: Hashes = {}
    for first in _worth_trying(walk, kinds):
        kind = kinds[first]
        if not _is_read(plan(), walk, first):
            continue
        # A life test compares later results with the first, and may want two bad ones in a row.
        later = [index for index in range(first + 1, min(first + _LOOK_AHEAD, len(kinds))) if kinds[index] == kind]
        for changed in filter(None, ([first], later, later and [first, *later])):
            for words, change in _OTHER_RESULTS:
                for index, step in _replay(plan(), walk, set(changed), change):
                    ours = walk.steps[index] if index < len(walk.steps) else None
                    source = max((each for each in changed if each < index), default=first)
                    if step is None or ours is None or shape_of(step) != shape_of(ours):
                        if step is not ours:
                            decisions.setdefault(source, (words, step))
                        break
                    if values_of(step, hashes) != values_of(ours, hashes):
                        computed.setdefault(index, source)
    return computed, decisions


def _worth_trying(walk: Walk, kinds: Sequence[Hashable]) -> list[int]:
    """The first step of each kind. Of a profile that comes with ever new numbers, the first few stand for all."""
    by_shape: dict[Hashable, dict[Hashable, int]] = {}
    for index, step in enumerate(walk.steps):
        by_shape.setdefault(shape_of(step), {}).setdefault(kinds[index], index)
    groups = [list(firsts.values()) for firsts in by_shape.values()]
    return sorted(i for group in groups for i in (group[:2] if isinstance(walk.steps[group[0]], Profile) else group))


def _is_read(plan: Plan[Any], walk: Walk, index: int) -> bool:
    """Whether the plan looks at a step's result at all. Most it does not, which saves replaying it."""
    read: list[str] = []

    class Watched(Outcome):
        def __getattribute__(self, name: str) -> Any:
            read.append(name)
            return super().__getattribute__(name)

    watched = Watched(**vars(walk.outcomes[index]))
    read.clear()
    return any(read for _ in _replay(plan, walk, {index}, lambda _: watched))


def _replay(
    plan: Plan[Any], walk: Walk, changed: set[int], change: Callable[[Outcome], Outcome]
) -> Iterator[tuple[int, Step | None]]:
    """Yield the steps that follow the first changed result. None stands for the end of the plan."""
    cursor, first = Cursor(plan), min(changed)
    for index, outcome in enumerate(walk.outcomes[: first + _LOOK_AHEAD]):
        try:
            cursor.advance(change(outcome) if index in changed else outcome)
        except InputError:  # it refuses to go on
            cursor.step = None
        if index >= first and (walk.is_whole or index + 1 < len(walk.steps)):
            yield index + 1, cursor.step
        if cursor.step is None:
            return
