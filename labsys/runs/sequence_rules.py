"""A standard's rules on which test a sample may take when."""

from collections.abc import Iterator
from datetime import date

from django.utils.timezone import localdate

from labsys.core.findings import Finding, Weight
from labsys.runs.models import ACTIVE, Run, RunStatus
from labsys.runs.sample_history import GOOD, last_decided
from labsys.written.catalogue import newer_release
from procedures.catalogue import PROCEDURES, standard_of


def sequence_findings(run: Run, history: list[Run], first_day: date) -> list[Finding]:
    """Check that the sample is free, has passed what it must, takes its tests in order and is not too old."""
    return [
        *(Finding(Weight.WARNS, text) for text in run.sample.warnings),
        *(Finding(Weight.NEEDS_DEVIATION, text) for text in [newer_release(run.procedure_id)] if text),
        *_availability(run, history),
        *_prerequisites(run, history),
        *_order(run, history),
        *_age(run, history, first_day),
    ]


def _availability(run: Run, history: list[Run]) -> Iterator[Finding]:
    if busy := run.sample.runs.filter(status__in=ACTIVE).first():
        yield Finding(Weight.BLOCKS, f"{run.sample} is busy with {busy}.")
    for earlier in history:
        if not (earlier.procedure.destructive and earlier.has_ended):
            continue
        if earlier.status == RunStatus.FINISHED:
            yield Finding(Weight.BLOCKS, f"{run.sample} was used up by {earlier} ({earlier.procedure.title}).")
        elif earlier.series and earlier.series.chunks.exists():
            text = f"{run.sample} has been through part of a destructive test ({earlier})."
            yield Finding(Weight.NEEDS_DEVIATION, text)


def _prerequisites(run: Run, history: list[Run]) -> Iterator[Finding]:
    for procedure_id in run.procedure.needs_passed:
        decided = last_decided(history, procedure_id)
        if decided is None or decided.verdict not in GOOD:
            outcome = f"failed it in {decided}" if decided else "has not passed it"
            text = f"“{PROCEDURES[procedure_id].title}” must be passed first, and {run.sample} {outcome}."
            yield Finding(Weight.NEEDS_DEVIATION, text)


def _order(run: Run, history: list[Run]) -> Iterator[Finding]:
    standard = standard_of(run.procedure_id)
    ids = [procedure.id for procedure in standard.procedures]
    position = ids.index(run.procedure_id) if run.procedure_id in ids else 0
    waiting = run.sample.runs.filter(campaign_id=run.campaign_id, status=RunStatus.PLANNED).exclude(pk=run.pk)
    for other in waiting.exclude(procedure_id__in=run.procedure.needs_passed):
        comes_first = standard.order_is_binding and other.procedure_id in ids[:position]
        if run.procedure.destructive or comes_first:
            yield Finding(Weight.NEEDS_DEVIATION, f"“{other.procedure.title}” comes first: do or cancel {other}.")
    if standard.order_is_binding:
        later_ids = [p.id for p in standard.procedures[position + 1 :] if not p.destructive]
        for earlier in filter(None, (last_decided(history, procedure_id) for procedure_id in later_ids)):
            text = f"{standard.name} puts this test before “{earlier.procedure.title}”, which was done in {earlier}."
            yield Finding(Weight.NEEDS_DEVIATION, text)


def _age(run: Run, history: list[Run], first_day: date) -> Iterator[Finding]:
    """Check the sample's age on the day when its first test began."""
    standard = standard_of(run.procedure_id)
    limit_days, made_on = standard.max_sample_age_days, run.sample.manufactured_on
    if limit_days is None:
        return
    began_on = min([first_day, *(localdate(earlier.started_at) for earlier in history if earlier.started_at)])
    if made_on is None:
        yield Finding(Weight.WARNS, f"{run.sample} has no date of manufacture, so its age cannot be checked.")
    elif (began_on - made_on).days > limit_days:
        text = f"{run.sample} was made on {made_on}; {standard.name} wants testing to begin within {limit_days} days."
        yield Finding(Weight.NEEDS_DEVIATION, text)
