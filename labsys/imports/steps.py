"""An import's steps, and a person's corrections of them as labels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from procedures.history import History
from procedures.history.readings import Ints
from procedures.history.segments import NO_STEP
from procedures.presentation import format_duration
from procedures.procedure import Procedure
from procedures.recording import STAGE_TAG, STEP_COUNT, Chunk, Label, Recording, Samples
from procedures.summary.steps import steps_of

NOT_COUNTED = "not-counted"
_KEPT = {"number", "kind", "role", "first_row", "stop_row", "start_s", "duration_s", "mean_current_a", "end_voltage_v"}

Step = dict[str, Any]


def role_choices(procedure: Procedure[Any]) -> dict[str, str]:
    return {**procedure.roles, NOT_COUNTED: "Does not count"}


def correctable_steps(history: History) -> list[Step]:
    """Return the analysis's steps in the form that imports store, in which `charge_ah` is net and signed."""
    steps, _ = steps_of(history)
    return [
        {
            **{key: value for key, value in step.items() if key in _KEPT},
            "charge_ah": step["charge_ah"] - step["discharge_ah"],
        }
        for step in steps
    ]


def corrected(recording: Recording, corrections: Sequence[Step], procedure: Procedure[Any]) -> Recording:
    """Each correction is also a warning, which is how it reaches the report."""
    if not corrections:
        return recording
    warnings = [*recording.warnings, *(_warning(correction, procedure) for correction in corrections)]
    if not any(STAGE_TAG in label.tags for label in recording.labels.values()):  # no plan drove it
        return _labelled_anew(recording, corrections, warnings)
    labels = dict(recording.labels)
    for correction in corrections:
        for block in recording.blocks(correction["first_row"], correction["stop_row"]):
            counts = block.columns.get(STEP_COUNT, np.empty(0))
            for count in np.unique(counts[np.isfinite(counts)]).astype(int).tolist():
                labels[count] = _relabelled(labels.get(count, Label("")), correction["new_role"])
    return Recording(recording.chunks, labels, warnings)


def _warning(correction: Step, procedure: Procedure[Any]) -> str:
    role = correction["new_role"]
    what = "as not counting" if role == NOT_COUNTED else f"as “{procedure.roles[role]}”"
    return (
        f"{correction['by']} marked step {correction['number']} {what}: a {correction['kind']} of "
        f"{format_duration(correction['duration_s'])} and {abs(correction['charge_ah']):.4g} Ah, "
        f"at a test time of {format_duration(max(correction['start_s'], 0))}."
    )


def _relabelled(label: Label, role: str) -> Label:
    return replace(label, role=label.role or role, void=True) if role == NOT_COUNTED else replace(label, role=role)


def _labelled_anew(recording: Recording, corrections: Sequence[Step], warnings: Sequence[str]) -> Recording:
    """Count the steps again, so that each corrected stretch is exactly one. Elsewhere the file's steps stay."""
    file_opens, file_counts = _openings(recording)
    opens = file_opens
    for correction in corrections:
        opens = opens[(opens < correction["first_row"]) | (opens >= correction["stop_row"])]
    opens = np.union1d(opens, [c[edge] for c in corrections for edge in ("first_row", "stop_row")])
    were = file_counts[np.searchsorted(file_opens, opens, side="right") - 1].tolist()
    labels = {count: recording.labels[was] for count, was in enumerate(were, 1) if was in recording.labels}
    for correction in corrections:
        count = int(np.searchsorted(opens, correction["first_row"], side="right"))
        labels[count] = _relabelled(Label(""), correction["new_role"])
    first_rows = np.cumsum([0, *(chunk.rows for chunk in recording.chunks)])
    chunks = [
        replace(chunk, load=partial(_counted, chunk, int(first_row), opens))
        for chunk, first_row in zip(recording.chunks, first_rows, strict=False)
    ]
    return Recording(chunks, labels, warnings)


def _openings(recording: Recording) -> tuple[Ints, Ints]:
    """The first row of each of the file's steps, and its count."""
    rows, counts, first_row, last = [], [], 0, NO_STEP - 1
    for block in recording.blocks():
        column = np.nan_to_num(block.columns.get(STEP_COUNT, np.zeros(len(block))), nan=NO_STEP).astype(np.int64)
        opening = np.flatnonzero(np.diff(column, prepend=last))
        rows.append(first_row + opening)
        counts.append(column[opening])
        first_row, last = first_row + len(block), column[-1]
    return np.concatenate(rows), np.concatenate(counts)


def _counted(chunk: Chunk, first_row: int, opens: Ints) -> Samples:
    counts = np.searchsorted(opens, first_row + np.arange(chunk.rows), side="right")
    return Samples({**chunk.load().columns, STEP_COUNT: counts.astype(np.float64)})
