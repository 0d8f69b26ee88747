"""Starting a sample's next run automatically, while the sample is still on its rig."""

from django.utils import timezone

from labsys.core.use_cases import serialised
from labsys.runs.checklists import in_general_words, own_checklist
from labsys.runs.models import Command, Run, RunEvent, RunState, RunStatus
from labsys.runs.models.live import STILL_CONNECTED_FOR
from labsys.runs.readiness import readiness_on_rig
from labsys.runs.sample_history import GOOD
from labsys.runs.start import launch
from procedures.errors import InputError


def continue_campaign(ended: Run) -> None:
    """Start the next planned run of the sample whose run has ended, or note on that run why it has to wait."""
    if not (ended.rig and ended.campaign.auto_continue and ended.status == RunStatus.FINISHED):
        return
    with serialised():
        planned = ended.campaign.runs.filter(sample=ended.sample, status=RunStatus.PLANNED)
        waiting = sorted(planned, key=lambda run: ended.campaign.procedure_ids.index(run.procedure_id))
        following = next((run for run in waiting if run.procedure.needs_rig), None)
        if following is None:
            return
        try:
            _require_unbroken_sequence(ended, following)
            readiness = readiness_on_rig(following, ended.rig, {})
            readiness.raise_unless_ready()
        except InputError as error:
            following.hold_up = str(error)
            following.save()
            return
        following.operator = ended.operator
        launch(following, ended.rig, readiness, ended.started_by, ended.checklist)
        following.events.create(kind=RunEvent.Kind.NOTE, text=f"Started automatically after {ended}.")


def _require_unbroken_sequence(ended: Run, following: Run) -> None:
    assert ended.rig and ended.ended_at
    if ended.verdict not in GOOD:
        raise InputError(f"{ended} ended with {f'the verdict {ended.verdict}' if ended.verdict else 'no verdict'}.")
    if RunState.objects.filter(run=ended, command=Command.STOP).exists():
        raise InputError(f"Someone asked to stop just as {ended} finished.")
    used_since = ended.rig.runs.filter(started_at__gt=ended.started_at).exists()
    if used_since or timezone.now() - ended.ended_at > STILL_CONNECTED_FOR:
        raise InputError(f"The sample may no longer be connected to {ended.rig}.")
    if not in_general_words(own_checklist(following, simulated=ended.simulated)) <= in_general_words(ended.checklist):
        raise InputError("Its checklist has not been confirmed.")
