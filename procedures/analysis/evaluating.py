"""What every evaluation does first and last: it reads the history, and it accounts for all that was left out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from procedures.checks import Check, Kind, Status
from procedures.evaluation import Evaluation
from procedures.history import CHARGE, DISCHARGE, REST, History, Stretch
from procedures.history.profiles import pulsed_runs
from procedures.judging import condition
from procedures.presentation import format_duration
from procedures.procedure import RecordedParameters
from procedures.recording import Floats, Recording

P = TypeVar("P", bound=RecordedParameters)
_LISTED = 5  # of each kind; the others are counted
_WORTH_LISTING = 0.01  # of the capacity
_KINDS = {CHARGE: "charge", REST: "rest", DISCHARGE: "discharge"}
_AMBIGUOUS = "The recording shows which measurement is meant"


def from_history(evaluate: Callable[[History, P], Evaluation]) -> Callable[[Recording, P], Evaluation]:
    """Make a procedure's `evaluate` from a function that judges a history."""

    def evaluate_recording(recording: Recording, p: P) -> Evaluation:
        history = History(recording, p.scale_ah, p.ratings(), from_s=p.from_s, to_s=p.to_s)
        evaluation = evaluate(history, p)
        used_s = [(span.start_s, span.end_s) for span in evaluation.spans]
        notes = [
            *confinement_notes(recording, p),
            *evaluation.notes,
            # A life test lists its own.
            *([] if evaluation.life else [*_unused_loads(history, used_s), *_unused_pulses(history, used_s)]),
            *reading_notes(history),
        ]
        return replace(_withheld_if_ambiguous(evaluation), notes=notes)

    return evaluate_recording


def reading_notes(history: History) -> list[str]:
    """The recording's interruptions and pauses, and the readings that were left out."""
    return [*_interruptions(history), *_pauses(history), *_readings_left_out(history)]


def ambiguous(clause: str, why: str, candidates: Sequence[Stretch]) -> Check:
    """A check that withholds the verdict until a person has chosen among these stretches."""
    where = "; ".join(_where(stretch) for stretch in candidates[:_LISTED])
    measured = f"{why} ({where}). Set from_s and to_s around the test that you mean, with its charge."
    return condition(clause, _AMBIGUOUS, None, measured=measured, at_s=candidates[0].start_s)


def listed(what: str, stretches: Sequence[Stretch]) -> list[str]:
    """One note that lists these discharges, or none if there are none."""
    described = [
        f"{stretch.net_discharge_ah:.4g} Ah down to {stretch.min_voltage_v:.4g} V, {_where(stretch)}"
        for stretch in stretches[:_LISTED]
    ]
    return _sentence(what, described, len(stretches))


def uncounted(history: History, counted: Sequence[Stretch | None]) -> list[str]:
    """For a life test: a note on the discharges that are not among those that it counted."""
    return _unused_loads(history, [(each.start_s, each.end_s) for each in counted if each])


def _sentence(what: str, described: Sequence[str], count: int) -> list[str]:
    more = f"; and {count - len(described)} more" if count > len(described) else ""
    return [f"{what}: {'; '.join(described)}{more}."] if count else []


def _where(stretch: Stretch) -> str:
    return f"from {max(stretch.start_s, 0):.0f} s to {stretch.end_s:.0f} s"


def _withheld_if_ambiguous(evaluation: Evaluation) -> Evaluation:
    if not any(check.text == _AMBIGUOUS for check in evaluation.checks):
        return evaluation
    checks = [
        replace(check, status=Status.UNVERIFIED) if check.kind is Kind.REQUIREMENT else check
        for check in evaluation.checks
    ]
    return replace(evaluation, checks=checks, complete=False)


def confinement_notes(recording: Recording, p: RecordedParameters) -> list[str]:
    if p.from_s is None and p.to_s is None:
        return []
    from_s = recording.start_s if p.from_s is None else p.from_s
    to_s = recording.end_s if p.to_s is None else p.to_s
    return [
        f"Only the stretch from {from_s:.0f} s to {to_s:.0f} s was evaluated, of a recording from "
        f"{recording.start_s:.0f} s to {recording.end_s:.0f} s."
    ]


def _unused_loads(history: History, used_s: Sequence[tuple[float, float]]) -> list[str]:
    """The discharges that no result rests on. A label says already what its step was for."""
    if history.driven:
        return []
    runs = pulsed_runs(history)
    runs_s, spans_s = (np.reshape(found, (-1, 2)) for found in ([(run.start_s, run.end_s) for run in runs], used_s))
    steady = [each for each in history.discharges if not _overlaps(each, runs_s)]
    unused = [
        load
        for load in sorted([*runs, *steady], key=lambda load: load.first)
        if load.net_discharge_ah > _WORTH_LISTING * history.phases.capacity_ah
        and not (load.role or load.is_open)
        and not _overlaps(load, spans_s)
    ]
    return listed("Discharges that give no result here", unused)


def _unused_pulses(history: History, used_s: Sequence[tuple[float, float]]) -> list[str]:
    spans_s = np.reshape(used_s, (-1, 2))
    unused = [] if history.driven else [each for each in history.pulses if not (each.role or each.is_open)]
    unused = [pulse for pulse in unused if not _overlaps(pulse, spans_s)]
    described = [f"{pulse.mean_current_a:+.4g} A {_where(pulse)}" for pulse in unused[:_LISTED]]
    return _sentence("Pulses that give no result here", described, len(unused))


def _overlaps(stretch: Stretch, spans_s: Floats) -> bool:
    return bool(((spans_s[:, 0] < stretch.end_s) & (stretch.start_s < spans_s[:, 1])).any())


def _interruptions(history: History) -> list[str]:
    if not any(label.interrupted or label.void for label in history.recording.labels.values()):
        return []
    return [
        f"The {step.role} step that began {format_duration(step.start_s - history.recording.start_s)} into the test "
        + ("was interrupted and does not count." if step.void else "was interrupted.")
        for step in history.steps(void=True)
        if (step.interrupted or step.void) and step.role != "pause"
    ]


def _pauses(history: History) -> list[str]:
    segments = history.segments
    places = np.flatnonzero(segments.after_pause[1:])
    described = [
        f"{format_duration(segments.start_s[last + 1] - segments.end_s[last])} from {segments.end_s[last]:.0f} s, "
        f"in a {_KINDS[int(segments.direction[last])]}"
        for last in places[:_LISTED].tolist()
    ]
    return _sentence("The cycler stood still", described, len(places))


def _readings_left_out(history: History) -> list[str]:
    logged = history.phases.logged
    return [
        f"Readings of {name} that those on both sides contradict were left out: {len(rows):,}, "
        f"the first at {logged.rows(rows[0], rows[0] + 1).time_s[0]:.0f} s."
        for name, rows in history.phases.spikes.items()
    ] + [
        f"Rows {doubt} were left out: {found.count:,}, the first at {found.first_s:.0f} s."
        for doubt, found in history.phases.left_out.items()
    ]
