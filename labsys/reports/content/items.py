"""The test items: what each is by the lab's present records, and what it was called before."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from django.utils import timezone

from labsys.reports.models import Report
from labsys.reports.scope import Scope, printed_identities
from labsys.runs.models import Run
from labsys.samples.models import Sample

NAMES = {
    "serial": "Serial number",
    "maker": "Maker",
    "type": "Type",
    "manufactured_on": "Date of manufacture",
    "received_on": "Date of receipt",
    "condition": "Condition on receipt",
}
NOT_RECORDED = "not recorded"


@dataclass(frozen=True)
class Item:
    sample: Sample
    runs: Sequence[Run]  # in the order of their starts
    in_replaced: Mapping[str, Any] | None  # what the report that this one replaces says it is

    @property
    def received_too_late(self) -> bool:
        """Whether the date of receipt on record cannot be true, because a test began before it."""
        return _is_after_start(self.sample.identity["received_on"], self.runs[0])

    def now(self, key: str) -> str:
        if key == "received_on" and self.received_too_late:
            return "not established"
        return self.sample.identity[key] or NOT_RECORDED

    def changed_from(self, key: str) -> str:
        """Return what the replaced report says, if that differs; or else ""."""
        old = (self.in_replaced[key] or NOT_RECORDED) if self.in_replaced else self.now(key)
        return "" if old == self.now(key) else old

    def at_the_tests(self, key: str) -> list[str]:
        """Return the other values that were on record when its tests began. An empty one contradicts nothing."""
        frozen = (run.sample_facts[key] for run in self.runs if key != "received_on")  # which no test depends on
        return list(dict.fromkeys(value for value in frozen if value and value != self.now(key)))

    def former(self, key: str) -> list[str]:
        return list(dict.fromkeys(filter(None, [self.changed_from(key), *self.at_the_tests(key)])))


def items_of(report: Report, scope: Scope) -> list[Item]:
    replaced = _as_printed(report.replaces) if report.replaces else {}
    runs: dict[Sample, list[Run]] = {sample: [] for sample in scope.samples}
    for run in sorted(scope.runs, key=lambda run: run.started_at or run.created_at):
        runs[run.sample].append(run)
    return [Item(sample, own, replaced.get(str(sample.pk))) for sample, own in runs.items()]


def with_former(items: Sequence[Item], key: str) -> list[str]:
    """Return each distinct value, followed by what it was."""
    former: dict[str, list[str]] = {}
    for item in items:
        former.setdefault(item.now(key), []).extend(item.former(key))
    return [now + f" (was {', '.join(dict.fromkeys(old))})" * bool(old) for now, old in former.items()]


def battery_type_of(items: Sequence[Item]) -> str:
    """Return the maker and the type, which all items of a report share, followed by what they were."""
    now = f"{items[0].now('maker')} {items[0].now('type')}"
    earlier = [
        facts for item in items for facts in (item.in_replaced, *(run.sample_facts for run in item.runs)) if facts
    ]
    old = dict.fromkeys(name for facts in earlier if (name := f"{facts['maker']} {facts['type']}") != now)
    return now + f" (was {', '.join(old)})" * bool(old)


def _as_printed(report: Report) -> dict[str, dict[str, Any]]:
    return dict(report.content.get("items") or printed_identities(report))


def _is_after_start(day: str | None, run: Run) -> bool:
    return bool(day and run.started_at and day > timezone.localdate(run.started_at).isoformat())
