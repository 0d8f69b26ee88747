"""Everything that goes to the host's storage, each piece with the checkpoint that matches it."""

from dataclasses import replace
from math import inf

from instruments.executor.host import Event, Host, Json, Level, StepStart
from instruments.executor.journal import label_to_json, outcome_to_json
from instruments.executor.progress import Progress
from instruments.executor.rows import Rows
from instruments.rig import Reading
from instruments.safety import Guard
from instruments.safety.resuming import Load
from procedures.recording import Label
from procedures.steps import Outcome, Step

_KEPT = ("time_s", "step_count", "voltage_v", "last_charge", "last_discharge", "attempt")
_KEPT_IF_SET = ("voltage_at_s", "arrived_c")  # version 0.1.0 stored none of these


class Ledger:
    def __init__(self, host: Host, guard: Guard, checkpoint: Json | None) -> None:
        self._host, self._guard = host, guard
        self.rows = Rows()
        self.stored_s = -inf  # the time of the last row
        self.time_s = 0.0  # of the last reading
        self.step_count = 0
        self.voltage_v: float | None = None
        self.voltage_at_s: float | None = None  # when that was read, if the time has since gone on after a trip
        self.arrived_c: float | None = None  # the temperature that the chamber has reached
        self.reported_k: dict[str, float] = {}  # see `WorseningWatch`
        self.last_charge: Load | None = None
        self.last_discharge: Load | None = None
        self.attempt: Json | None = None  # the journal entry so far, of the attempt or pause that is under way
        self.progress: Progress | None = None  # of the plan's unfinished step
        if checkpoint:
            for key in _KEPT:
                setattr(self, key, checkpoint[key])
            self.attempt = self.attempt and dict(self.attempt)
            self.progress = Progress.from_json(checkpoint["step"]) if checkpoint["step"] else None
            for key in _KEPT_IF_SET:
                setattr(self, key, checkpoint.get(key))
            self.reported_k = dict(checkpoint.get("reported_k", {}))
            guard.charged_ah, guard.carried_ah = checkpoint["charged_ah"], checkpoint.get("carried_ah", 0.0)
            self.stored_s = self.time_s

    def checkpoint(self) -> Json:
        return {key: getattr(self, key) for key in _KEPT + _KEPT_IF_SET} | {
            "attempt": self.attempt and dict(self.attempt),
            "step": self.progress.as_json() if self.progress else None,
            "charged_ah": self._guard.charged_ah,
            "carried_ah": self._guard.carried_ah,
            "reported_k": dict(self.reported_k),
        }

    def open(self, text: str, label: Label, step: Step | None, time_s: float, *, resumed: bool = False) -> None:
        self.step_count += 1
        self.time_s = time_s
        progress = self.progress if step else None
        self.attempt = {
            "step_count": self.step_count,
            "index": progress.index if progress else None,
            "fingerprint": progress.fingerprint if progress else None,
            "text": text,
            "label": label_to_json(label),
            "start_s": time_s,
            "late_s": 0.0,
        }
        self._host.step_started(StepStart(self.step_count, time_s, text, label, step, resumed), self.checkpoint())

    def keep(self, time_s: float, reading: Reading) -> None:
        if time_s > self.stored_s:
            self.stored_s = time_s
            self.rows.times_s.append(time_s)
            self.rows.fields += reading

    def flush(self) -> None:
        if self.rows.times_s and self.attempt:
            rows, self.rows = self.rows, Rows()
            self._host.store(rows.to_samples(self.step_count, self.attempt["start_s"]), self.checkpoint())

    def close(self, outcome: Outcome | None = None, *, interrupted: bool = False) -> None:
        """Journal the attempt. An outcome finishes the plan's step."""
        assert self.attempt
        attempt, rows, self.attempt, self.rows = self.attempt, self.rows, None, Rows()
        label = replace(Label(**attempt["label"]), interrupted=interrupted, void=bool(outcome and outcome.void))
        if outcome:
            self.progress = None
            label = replace(label, tags={**label.tags, **outcome.answers})
        entry = attempt | {
            "label": label_to_json(label),
            "start_s": round(attempt["start_s"], 3),
            "end_s": round(max(self.time_s, attempt["start_s"]), 3),
            "outcome": outcome_to_json(outcome) if outcome else None,
        }
        self._host.step_ended(entry, rows.to_samples(self.step_count, attempt["start_s"]), self.checkpoint())

    def tell(self, level: Level, kind: str, text: str) -> None:
        self._host.event(Event(round(self.time_s, 3), level, kind, text))
