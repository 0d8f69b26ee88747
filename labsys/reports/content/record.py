"""The record of a run's course: deviations, interruptions, files and corrections."""

from typing import Any

from labsys.audit.models import AuditEntry
from labsys.core.templatetags.ui import when
from labsys.reports.content import blocks, general
from labsys.reports.content.results import headline
from labsys.reports.scope import Scope
from labsys.runs.models import Evaluation, RunEvent, RunSource
from labsys.runs.testers import Correction, corrections_before
from labsys.samples.display import shown_values
from procedures.parameters import Source
from procedures.presentation import format_duration, format_value


def record_of(evaluation: Evaluation, scope: Scope) -> list[blocks.Block]:
    """Deviations, interruptions and corrections are always stated, if only as none."""
    run = evaluation.run
    departures, originals = general.departures_of(run), run.source_files.filter(current=True)
    deviations = [each["text"] for each in departures if each["kind"] == Source.DEVIATION]
    deviations += [f"{d['text']} Accepted by {d['by']} on {d['at'][:10]}: {d['reason']}" for d in run.deviations]
    agreed = [each["text"] for each in departures if each["kind"] == Source.AGREED]
    interruptions = [
        when(event.at)
        + ("" if event.test_time_s is None else f", {format_duration(event.test_time_s)} into the test")
        + f": {event.text}"
        for event in run.events.filter(kind__in=[RunEvent.Kind.INTERRUPTION, RunEvent.Kind.ALARM])
    ]
    # The other sample may be another customer's, so only its run is named.
    shared = [
        f"{name} is also the recording of run {other}, on another sample."
        for name, other in scope.shared_files.get(run.pk, ())
    ]
    rows = [
        ("Deviations", "\n".join(deviations) or "None"),
        ("Agreed conditions", "\n".join(agreed) or "None"),
        ("Interruptions", "\n".join(interruptions) or "None recorded" * (run.source != RunSource.ENTRY)),
        *([("Correction", text) for text in _corrections(evaluation)] or [("Corrections", "None")]),
        ("Original files", "\n".join(f"{file.name}, SHA-256 {file.sha256}" for file in originals)),
        ("Shared files", "\n".join(shared)),
        ("Import warnings", "\n".join(evaluation.series.warnings) if evaluation.series else ""),
    ]
    return blocks.heading("Record of the test", blocks.facts(rows))


def _corrections(evaluation: Evaluation) -> list[str]:
    texts, following = [], evaluation
    for correction in reversed(corrections_before(evaluation)):
        texts.append(_told(correction, following))
        following = correction.superseded or following
    return texts[::-1]


def _told(correction: Correction, following: Evaluation) -> str:
    old = correction.superseded
    earlier = f"{old.document['verdict'].upper()} ({headline(old)})" if old else "none"
    lines = [f"{when(correction.at)}, by {correction.by}. Reason: {correction.reason}", f"Earlier verdict: {earlier}."]
    lines += [_change(entry) for entry in correction.changes if entry.action != "import settings changed"]
    return "\n".join([*lines, *(_changed_parameters(old, following) if old else ())])


def _changed_parameters(old: Evaluation, new: Evaluation) -> list[str]:
    """Name each setting that differs, and each rating: evaluating again takes the type's ratings afresh."""
    model = new.run.procedure.parameters
    before, after = (dict(shown_values(model, each.terms["parameters"])) for each in (old, new))
    defaults = dict(
        shown_values(model, {k: spec.default for k, spec in model.model_fields.items() if not spec.is_required()})
    )
    return [
        f"{name} changed from {before.get(name, 'none')} to {after.get(name, 'none')}."
        for name in {**before, **after}
        if before.get(name, defaults.get(name)) != after.get(name, defaults.get(name))
    ]


def _change(entry: AuditEntry) -> str:
    if "file" in entry.changes:
        name, sha256 = (next(filter(None, entry.changes[key])) for key in ("file", "sha256"))
        return f"{entry.action.capitalize()}: {name}, SHA-256 {sha256[:16]}…"
    changed = [f"{key} from {_value(old)} to {_value(new)}" for key, (old, new) in entry.changes.items()]
    return f"{entry.action.capitalize()}: {'; '.join(changed)}."


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value in (None, "", []) else format_value(value)
