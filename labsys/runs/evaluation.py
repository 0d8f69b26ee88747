"""Evaluating a run from its stored recording: now and then while it runs, and for good when it has ended."""

import logging
from typing import Any

from django.utils import timezone

from labsys.core.use_cases import serialised
from labsys.events.models import EventType
from labsys.events.publishing import publish
from labsys.runs.auto_start import continue_campaign
from labsys.runs.models import Evaluation, Run
from labsys.series.reading import DamagedChunk, recording_of
from procedures.errors import InputError
from procedures.terms import judge

logger = logging.getLogger(__name__)


def evaluate_run(run_id: int) -> None:
    """Evaluate the run and store the outcome; a final one becomes its verdict. Safe to call twice, at any moment."""
    run = Run.objects.get(pk=run_id)
    final = run.evaluation_due_at is not None
    if not (final or run.is_active):
        return
    first_verdict = not run.evaluations.filter(final=True).exists()
    recording, terms = recording_of(run.series), run.terms
    if not final and run.evaluations.filter(final=False, rows=len(recording)).exists():
        return
    document: dict[str, Any] | None = None
    error_text = ""
    try:
        document = judge(recording, terms)
    except (InputError, DamagedChunk) as error:
        error_text = str(error)
    except Exception as error:  # our own fault: say so, instead of trying for ever
        logger.exception("The evaluation of %s broke", run)
        error_text = f"The evaluation broke ({type(error).__name__}: {error}). The recording is safe."
    with serialised():
        asked_at = run.evaluation_due_at
        run.refresh_from_db()
        if run.evaluation_due_at != asked_at or not (final or run.is_active):
            return  # meanwhile the run has ended, another task was quicker, or a newer request came
        if document:
            evaluation = run.evaluations.filter(final=False).first() or Evaluation(run=run)
            evaluation.series, evaluation.rows, evaluation.final = run.series, len(recording), final
            evaluation.terms, evaluation.document = terms.model_dump(mode="json"), document
            evaluation.version = document["version"]
            evaluation.save()
            if run.evaluation_id != evaluation.pk:
                run.evaluation = evaluation
                Run.objects.filter(pk=run.pk).update(evaluation=evaluation, updated_at=timezone.now())
        if final:
            _conclude(run, document, error_text)
    if final and first_verdict:  # evaluating a run again must never switch a rig on
        continue_campaign(run)


def _conclude(run: Run, document: dict[str, Any] | None, error_text: str) -> None:
    run.evaluation_due_at, run.evaluation_error = None, error_text
    run.verdict = document["verdict"] if document else ""
    if not document:
        run.evaluation = None
    run.save()
    publish(
        EventType.RUN_FINISHED,
        {
            "run": run.pk,
            "campaign": run.campaign_id,
            "campaign_external_id": run.campaign.external_id,
            "sample": run.sample_id,
            "sample_external_id": run.sample.external_id,
            "serial": run.sample.serial,
            "procedure": run.procedure_id,
            "status": run.status,
            "verdict": run.verdict or None,
            "simulated": run.simulated,
        },
    )
