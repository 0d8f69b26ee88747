"""The journal's JSON, and the replay of a plan against it."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from instruments.executor.host import Json
from procedures.recording import Label
from procedures.steps import EndedBy, Outcome, Plan, Step


class PlanChanged(Exception):
    """The plan no longer yields the steps that were run."""


def fingerprint(step: Step) -> str:
    return hashlib.sha256(f"{type(step).__name__}{_canonical(step)}".encode()).hexdigest()[:16]


def _canonical(value: Any) -> str:
    """Leaves out wording, defaults and last digits, so that a harmless upgrade does not end a run."""
    if isinstance(value, float | int):
        return f"{value + 0.0:.9g}"
    if isinstance(value, tuple | list):
        return f"({','.join(map(_canonical, value))})"
    if isinstance(value, Mapping):
        return _canonical(sorted(value.items()))
    if is_dataclass(value):
        kept = (f.name for f in fields(value) if f.name not in ("text", "name") and getattr(value, f.name) != f.default)
        return _canonical({name: getattr(value, name) for name in kept})
    return str(value)


def label_to_json(label: Label) -> Json:
    return {"role": label.role, "tags": dict(label.tags), "interrupted": label.interrupted, "void": label.void}


def label_from_json(stored: Json) -> Label:
    return Label(**stored)


def outcome_to_json(outcome: Outcome) -> Json:
    plain = {key: list(value) if isinstance(value, tuple) else value for key, value in vars(outcome).items()}
    return plain | {"ended_by": outcome.ended_by.value, "answers": dict(outcome.answers)}


def outcome_from_json(stored: Json) -> Outcome:
    values: Json = {key: tuple(value) if isinstance(value, list) else value for key, value in stored.items()}
    values["ended_by"] = EndedBy(stored["ended_by"])
    return Outcome(**values)


class Cursor:
    """Where a plan stands. `step` is None once it is over."""

    def __init__(self, plan: Plan[Any]) -> None:
        self._plan = plan
        self.index = 0
        self.step: Step | None = next(plan, None)
        self.chamber_c: float | None = None  # as the steps before this one left it

    def advance(self, outcome: Outcome) -> None:
        if self.step is not None and self.step.chamber_c is not None:
            self.chamber_c = self.step.chamber_c
        self.index += 1
        try:
            self.step = self._plan.send(outcome)
        except StopIteration:
            self.step = None

    def replay(self, journal: Iterable[Json]) -> None:
        for entry in journal:
            if entry["outcome"] is not None:
                self.confirm(entry["index"], entry["fingerprint"], entry["text"])
                self.advance(outcome_from_json(entry["outcome"]))

    def confirm(self, index: int, recorded: str, text: str) -> None:
        if index != self.index:
            raise PlanChanged(f"The journal is damaged: step {index + 1} stands where step {self.index + 1} should.")
        if self.step is None or fingerprint(self.step) != recorded:
            now = f"is now “{self.step.text}”" if self.step else "is no longer there"
            raise PlanChanged(f"The plan differs from the journal: step {index + 1} was “{text}” and {now}.")
