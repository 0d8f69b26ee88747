"""Pausing, resuming, stopping and ending a run, and answering its prompts and alarms.

A command is stored in the database, which the worker polls, so it needs no broker.
"""

import math
from collections.abc import Mapping
from typing import Any

from django.db import OperationalError
from django.db.models.functions import Now
from django.utils import timezone

from labsys.accounts.models import User
from labsys.audit.models import record
from labsys.celery import COMPUTE_QUEUE, SIMULATOR_QUEUE, bench_queue
from labsys.core.enqueue import enqueue_on_commit
from labsys.core.models import Lab
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, acting_as, serialised, use_case
from labsys.rigs.models import Rig
from labsys.runs.kept_stops import forget_stops, keep_stops, kept_stops
from labsys.runs.models import ACTIVE, Alarm, Command, Prompt, Run, RunEvent, RunSource, RunState, RunStatus
from labsys.runs.models.live import STALE_AFTER, STILL_CONNECTED_FOR
from labsys.series.writing import compact
from procedures.errors import InputError
from procedures.evaluation import EVALUATION_VERSION


def dispatch(run: Run) -> None:
    """Wake the worker that is to drive the run."""
    queue = SIMULATOR_QUEUE if run.simulated else bench_queue(run.rig_facts["bench"])
    enqueue_on_commit("labsys.worker.tasks.drive", run.pk, queue=queue)


def end_run(run: Run, status: RunStatus, reason: str = "") -> None:
    """Give the run its last status, and ask for its final evaluation.

    Call it inside `serialised()`, once the output is off and the last sample is stored.
    """
    run.status, run.status_reason = status, reason
    run.ended_at = run.ended_at or timezone.now()
    request_evaluation(run)


def request_evaluation(run: Run) -> None:
    """Save the run without a verdict, and queue its final evaluation."""
    run.evaluation_due_at, run.evaluation_error, run.verdict = timezone.now(), "", ""
    run.save()
    enqueue_on_commit("labsys.campaigns.tasks.evaluate", run.pk, queue=COMPUTE_QUEUE)


@use_case(Role.TECHNICIAN)
def pause_run(user: User, run: Run) -> None:
    _command(user, run, Command.PAUSE, (RunStatus.QUEUED, RunStatus.RUNNING))


@use_case(Role.TECHNICIAN)
def resume_run(user: User, run: Run) -> None:
    if blocked := Rig.objects.filter(runs=run).exclude(blocked_reason="").first():
        raise Conflict(f"{blocked} is blocked until someone has made sure that it is safe. {blocked.blocked_reason}")
    _command(user, run, Command.RESUME, (RunStatus.PAUSED, RunStatus.TRIPPED))


def stop_run(user: User, run: Run) -> None:
    """Ask a run to stop, even if the database can store nothing more.

    Once a worker has had the run, it ends only when a worker has switched the output off.
    """
    try:
        _stop_run(user, run)
    except OperationalError as error:
        _keep_stops(user, [run], error)


def stop_all(user: User) -> list[Run]:
    """Ask every run on a rig to stop, even if the database can store nothing more. Return those runs."""
    try:
        return _stop_all(user)
    except OperationalError as error:
        _keep_stops(user, runs := _runs_on_rigs(), error)
        return runs


def store_kept_stops() -> None:
    """Store the stops that had to be kept in a file, in the names of those who asked."""
    kept = kept_stops()
    for run in Run.objects.filter(pk__in=kept).order_by("pk"):
        user = User.objects.get(pk=kept[run.pk])
        with acting_as(user), serialised():
            if run.pk in kept_stops():  # else another process has stored it
                _log(run, f"{user} asked to stop, at a time when the database could store nothing.")
                record(run, "asked to stop")
                run.refresh_from_db()
                if run.is_active or run.status == RunStatus.FINISHED:  # so that no next run follows it
                    RunState.objects.filter(run=run).update(command=Command.STOP)
                _close_if_untouched(run)
        forget_stops([run.pk])
    if kept:  # also of runs that a restored lab does not have, whose ids it will give out again
        forget_stops(kept)


def _keep_stops(user: User, runs: list[Run], error: OperationalError) -> None:
    try:
        keep_stops([run.pk for run in runs], user.pk)
    except OSError:
        raise error from None


def _runs_on_rigs() -> list[Run]:
    return list(Run.objects.filter(status__in=ACTIVE, source=RunSource.RIG).order_by("pk"))


@use_case(Role.TECHNICIAN)
def _stop_run(user: User, run: Run) -> None:
    _command(user, run, Command.STOP, ACTIVE)
    _close_if_untouched(run)


@use_case(Role.TECHNICIAN)
def _stop_all(user: User) -> list[Run]:
    runs = _runs_on_rigs()
    # In a few statements, however many runs there are: no output goes off before this commits.
    states = RunState.objects.filter(run__in=runs).exclude(command=Command.STOP)
    told = list(states.select_for_update().order_by("pk").values_list("pk", "test_time_s"))
    states.update(command=Command.STOP)
    RunEvent.objects.bulk_create(
        RunEvent(run_id=pk, kind=RunEvent.Kind.COMMAND, text=f"{user} asked to stop all runs.", test_time_s=time_s)
        for pk, time_s in told
    )
    if told:
        record(Lab.get(), "asked to stop all runs", {"runs": [None, [pk for pk, _ in told]]})
    just_finished = Run.objects.filter(status=RunStatus.FINISHED, ended_at__gt=timezone.now() - STILL_CONNECTED_FOR)
    RunState.objects.filter(run__in=just_finished).update(command=Command.STOP)  # so that no next run follows them
    for run in runs:
        _close_if_untouched(run)
    return runs


@use_case(Role.ENGINEER)
def abandon_run(user: User, run: Run) -> None:
    """Close a run whose worker is gone for good. Nobody has confirmed its output off, so a real rig is blocked."""
    run.refresh_from_db()
    if not (run.is_active and run.rig) or run.status == RunStatus.QUEUED:
        raise Conflict(f"{run} is {run.status}, so it cannot be abandoned.")
    state = RunState.objects.filter(run=run)
    if state.filter(seen_at__gt=Now() - STALE_AFTER).exists():
        raise Conflict(f"The worker of {run} is alive. Stop the run instead.")
    if run.status == RunStatus.TRIPPED and not state.filter(command=Command.STOP).exists():
        raise Conflict(f"{run} is tripped. Try to stop it first.")
    reason = f"{user} closed the run because its worker was gone."
    _log(run, reason, RunEvent.Kind.INTERRUPTION)
    assert run.series
    if last := run.series.steps.order_by("count").last():  # its end was never seen
        run.series.steps.filter(pk=last.pk).update(interrupted=True, void=True)
    _close(run, RunStatus.FAILED, reason)
    if not run.simulated:
        run.rig.blocked_reason = (
            f"{run} was closed without a worker, so the output may still be on, and a chamber still running."
        )
        run.rig.save()


@use_case(Role.ENGINEER)
def evaluate_again(user: User, run: Run) -> None:
    """Have an ended run evaluated by today's rules. Its earlier evaluation is kept, and so are issued reports."""
    run.refresh_from_db()
    if run.source == RunSource.FILE:
        raise Conflict(f"{run} was imported: have its files read again, and then evaluate the import.")
    if not run.may_be_evaluated_again:
        raise Conflict(f"{run} has no verdict by earlier rules, so there is nothing to evaluate again.")
    if run.evaluation_error and run.ended_at and timezone.now() - run.ended_at <= STILL_CONNECTED_FOR:
        raise Conflict(f"{run} has only just ended, so a verdict could start the sample's next run. Try again later.")
    reason = f"version {EVALUATION_VERSION} of the rules"
    record(run, "evaluation superseded", {"evaluation": [run.evaluation_id, None], "reason": [None, reason]})
    run.events.create(kind=RunEvent.Kind.NOTE, text=f"{user} had the run evaluated again, by {reason}.")
    run.evaluation = None
    request_evaluation(run)


@use_case(Role.TECHNICIAN)
def answer_prompt(user: User, prompt: Prompt, answers: Mapping[str, Any]) -> None:
    prompt.refresh_from_db()
    if prompt.answered_at or not prompt.run.is_active:
        raise Conflict("This prompt is no longer waiting.")
    for key in set(answers) - {entry["key"] for entry in prompt.entries}:
        raise InputError(f"{key}: this prompt does not ask for it", field=key)
    prompt.answers = {entry["key"]: _valid_answer(entry, answers.get(entry["key"])) for entry in prompt.entries}
    prompt.answered_by, prompt.answered_at = user, timezone.now()
    prompt.save()
    given = "".join(f" {e['name']}: {prompt.answers[e['key']]:g} {e['unit']}." for e in prompt.entries)
    _log(prompt.run, f"{user} confirmed: {prompt.text}{given}")
    record(prompt.run, "answered a prompt", {key: [None, value] for key, value in prompt.answers.items()})


@use_case(Role.TECHNICIAN)
def acknowledge_alarm(user: User, alarm: Alarm) -> None:
    if Alarm.objects.filter(pk=alarm.pk, acknowledged_at=None).update(
        acknowledged_by=user, acknowledged_at=timezone.now()
    ):
        _log(alarm.run, f"{user} acknowledged the alarm: {alarm.text}")
    alarm.refresh_from_db()


def _command(user: User, run: Run, command: Command, statuses: tuple[RunStatus, ...]) -> None:
    run.refresh_from_db()
    if run.status not in statuses:
        raise Conflict(f"{run} is {run.status}, so it cannot {command}.")
    if not RunState.objects.filter(run=run).exclude(command=Command.STOP).update(command=command):
        if command is Command.STOP:
            return
        raise Conflict(f"{run} is already stopping.")
    _log(run, f"{user} asked to {command}.")
    record(run, f"asked to {command}")


def _close_if_untouched(run: Run) -> None:
    if run.status == RunStatus.QUEUED:
        _close(run, RunStatus.STOPPED, "Stopped before it began.")


def _close(run: Run, status: RunStatus, reason: str) -> None:
    assert run.series_id
    compact(run.series_id, final=True)
    RunState.objects.filter(run=run).update(command="")
    end_run(run, status, reason)


def _log(run: Run, text: str, kind: RunEvent.Kind = RunEvent.Kind.COMMAND) -> None:
    test_time_s = RunState.objects.filter(run=run).values_list("test_time_s", flat=True).first()
    run.events.create(kind=kind, text=text, test_time_s=test_time_s)


def _valid_answer(entry: Mapping[str, Any], value: Any) -> float:
    key, low, high = entry["key"], entry.get("minimum"), entry.get("maximum")
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f"{key}: a number is required ({entry['name']})", field=key)
    if low is not None and value < low:
        raise InputError(f"{key}: must be at least {low:g} {entry['unit']}, not {value:g}", field=key)
    if high is not None and value > high:
        raise InputError(f"{key}: must be at most {high:g} {entry['unit']}, not {value:g}", field=key)
    return float(value)
