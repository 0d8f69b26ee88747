"""A recording's steps as a person sees them, and that person's corrections as labels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from procedures.history import CHARGE, DISCHARGE, REST, History, Stretch
from procedures.history.phases import LONGEST_PAUSE_S, LONGEST_PULSE_S
from procedures.history.profiles import load_runs
from procedures.history.readings import Ints
from procedures.history.segments import NO_STEP
from procedures.presentation import format_duration
from procedures.procedure import Procedure
from procedures.recording import STAGE_TAG, STEP_COUNT, Chunk, Label, Recording, Samples

NOT_COUNTED = "not-counted"
MAX_STEPS = 10_000
_PULSES_OF_A_PROFILE = 4

Step = dict[str, Any]


def role_choices(procedure: Procedure[Any]) -> dict[str, str]:
    return {**procedure.roles, NOT_COUNTED: "Does not count"}


def recognise(history: History, procedure: Procedure[Any]) -> list[Step]:
    """A plan's own steps; or else the charges, discharges, rests and runs of a profile that the current shows."""
    if history.driven:
        stretches = history.steps(void=True)
    else:
        opens = np.append(np.diff(history.segments.direction, prepend=np.inf) != 0, True)
        counts_pulses = any(role.endswith("pulse") for role in procedure.roles)
        for whole in (*history.charges, *([] if counts_pulses else filter(_is_profile, load_runs(history)))):
            opens[whole.first + 1 : whole.stop] = False
        for rest in history.spells(REST, min_s=LONGEST_PAUSE_S):  # a charge may have a long pause in it
            opens[[rest.first, rest.stop]] = True
        edges = np.flatnonzero(opens)[: MAX_STEPS + 1].tolist()
        stretches = [Stretch(history.phases, first, stop) for first, stop in pairwise(edges)]
    return [_described(number, stretch) for number, stretch in enumerate(stretches[:MAX_STEPS], 1)]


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


def _is_profile(run: Stretch) -> bool:
    segments = run.segments
    edges = np.flatnonzero(np.diff(segments.direction == DISCHARGE, prepend=False, append=False))
    firsts, stops = edges[::2], edges[1::2]
    longest_s = (segments.end_s[stops - 1] - segments.start_s[firsts]).max()
    return bool(len(firsts) >= _PULSES_OF_A_PROFILE and longest_s <= 3 * LONGEST_PULSE_S)


def _described(number: int, stretch: Stretch) -> Step:
    directions = stretch.segments.direction
    kind = "charge" if (directions == CHARGE).any() else "rest"
    if (directions == DISCHARGE).any():
        kind = "discharge" if (directions == DISCHARGE).all() else "profile"
    return {
        "number": number,
        "kind": kind,
        "role": stretch.role,
        "first_row": stretch.phases.logged_row(stretch.first_row),
        "stop_row": stretch.phases.logged_row(stretch.stop_row),
        "start_s": stretch.start_s,
        "duration_s": stretch.duration_s,
        "mean_current_a": stretch.mean_current_a,
        "end_voltage_v": stretch.end_voltage_v,
        "charge_ah": -stretch.net_discharge_ah,
    }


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
