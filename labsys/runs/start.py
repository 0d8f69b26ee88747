"""Starting a run: gather, check, freeze, queue. `start_run` and `launch` go through these in order.

The checks are in `readiness`. A run that is typed in (`enter_run`) or imported has no queue; it ends at once.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from django.utils import timezone

from labsys.accounts.models import User
from labsys.core.findings import Weight
from labsys.core.roles import Role, require
from labsys.core.use_cases import Conflict, use_case
from labsys.rigs.models import Instrument, Rig
from labsys.runs.checklists import checklist_for
from labsys.runs.control import dispatch, end_run
from labsys.runs.models import Run, RunEvent, RunSource, RunState, RunStatus
from labsys.runs.parameters import measured_on_sample
from labsys.runs.readiness import Readiness, check_on_rig, gather, readiness_by_hand
from labsys.samples.use_cases import save_sample
from labsys.series.models import Series
from procedures.errors import InputError


@use_case(Role.TECHNICIAN)
def start_run(
    user: User,
    run: Run,
    rig: Rig,
    settings: Mapping[str, Any],
    *,
    confirmed: bool,
    deviation_reason: str = "",
    operator: str = "",
) -> Run:
    """Start a planned run on a rig. `confirmed` says that the tester has seen to its checklist."""
    require_planned(run)
    rig.refresh_from_db()
    # 1. Gather the sample's history and the parameters, and find what the plan will demand of a rig.
    inputs = gather(run, rig, settings)
    # 2. Check the standard's sequence, the rig, its instruments and their calibration.
    readiness = check_on_rig(run, rig, inputs)
    require_ready(user, run, readiness, deviation_reason)
    if not confirmed:
        raise InputError("Confirm the checklist, and that the sample is connected.", field="confirmed")
    run.operator = operator
    return launch(run, rig, readiness, user, checklist_for(run, simulated=rig.simulated))


def launch(run: Run, rig: Rig, readiness: Readiness, tester: User | None, checklist: Sequence[str]) -> Run:
    """Freeze and queue a run that has passed its checks. An automatic start joins here."""
    # 3. Freeze the rig, the plan's version, and all that the verdict and the report depend on.
    run.rig, run.simulated, run.status = rig, rig.simulated, RunStatus.QUEUED
    run.rig_facts = {"name": rig.name, "bench": rig.bench, "speedup": rig.speedup if rig.simulated else 1.0}
    run.rig_facts["simulation"] = rig.simulation if rig.simulated else {}
    run.checklist, run.plan_version = list(checklist), run.procedure.plan_version
    run.expected_duration_s = readiness.demands.duration_s if readiness.demands else None
    run.series = Series.objects.create()
    freeze(run, RunSource.RIG, readiness, tester, list(rig.instruments.all()))
    # 4. Queue it for the worker of the rig's bench computer, which goes on in `labsys.worker.run_pool`.
    RunState.objects.create(run=run)
    dispatch(run)
    return run


@use_case(Role.TECHNICIAN)
def enter_run(
    user: User,
    run: Run,
    values: Mapping[str, Any],
    instruments: Sequence[Instrument],
    *,
    confirmed: bool = True,
    deviation_reason: str = "",
    operator: str = "",
) -> Run:
    """Complete a procedure whose values are typed in. Mass and size go onto the sample, for later runs."""
    require_planned(run)
    if run.procedure.needs_rig:
        raise InputError(f"“{run.procedure.title}” needs a rig or a file.")
    checklist = checklist_for(run, simulated=False)
    if not confirmed and checklist:
        raise InputError(f"Confirm the checklist: {' '.join(checklist)}", field="confirmed")
    readiness = readiness_by_hand(run, instruments, values)
    require_ready(user, run, readiness, deviation_reason)
    save_sample(user, run.sample, measurements=measured_on_sample(readiness.parameters.model_dump(exclude_none=True)))
    run.checklist, run.operator = checklist, operator
    freeze(run, RunSource.ENTRY, readiness, user, instruments)
    end_run(run, RunStatus.FINISHED)
    return run


@use_case(Role.ENGINEER)
def record_deviation(user: User, run: Run, texts: Sequence[str], reason: str) -> None:
    """Let a planned run go ahead despite these findings. The report lists them with the reason."""
    require_planned(run)
    _add_deviations(user, run, texts, reason)
    run.save()


def require_planned(run: Run) -> None:
    run.refresh_from_db()
    if run.status != RunStatus.PLANNED:
        raise Conflict(f"{run} is {run.status}, not planned.")


def require_ready(user: User, run: Run, readiness: Readiness, deviation_reason: str) -> None:
    """Raise `Conflict` if anything stands in the way. If an engineer gives a reason, record deviations instead."""
    waivable = readiness.texts(Weight.NEEDS_DEVIATION)
    if waivable and deviation_reason.strip() and not readiness.texts(Weight.BLOCKS):
        require(user, Role.ENGINEER)
        _add_deviations(user, run, waivable, deviation_reason)
    else:
        readiness.raise_unless_ready()


def freeze(
    run: Run, source: RunSource, readiness: Readiness, tester: User | None, instruments: Sequence[Instrument]
) -> None:
    """Copy onto the run all that its verdict and report depend on, so that later edits do not reach it, and save it."""
    sample, campaign = run.sample, run.campaign
    run.source, run.started_by, run.hold_up = source, tester, ""
    run.started_at = run.started_at or timezone.now()
    run.ratings = sample.battery_type.ratings
    run.parameters = readiness.parameters.model_dump(mode="json", exclude_none=True)
    customer = campaign.customer or sample.customer
    run.sample_facts = {**sample.identity, "customer": customer, "measurements": sample.measurements}
    run.instrument_facts = [instrument.frozen(timezone.localdate(run.started_at)) for instrument in instruments]
    run.customer_limits = campaign.limits_on(run.procedure_id)
    run.decision_rule = campaign.decision_rule
    run.save()
    run.instruments.set(instruments)
    for warning in readiness.texts(Weight.WARNS):
        run.events.create(kind=RunEvent.Kind.NOTE, text=warning)


def _add_deviations(user: User, run: Run, texts: Sequence[str], reason: str) -> None:
    if not reason.strip():
        raise InputError("Say why the deviation is acceptable.", field="deviation_reason")
    at = timezone.now().isoformat(timespec="seconds")
    run.deviations = [
        *run.deviations,
        *({"text": t, "reason": reason.strip(), "by": str(user), "at": at} for t in texts),
    ]
