"""What needs a person, the most urgent first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta

from django.db.models import Max, Q
from django.utils import timezone

from labsys.board.rest_window import closing_rest_window_s
from labsys.operations import health
from labsys.reports.models import Report, ReportStatus
from labsys.rigs.models import Instrument, Rig
from labsys.runs.models import ACTIVE, Alarm, Prompt, Run, RunStatus
from procedures.presentation import format_duration

CALIBRATION_NOTICE = timedelta(days=30)
MOST_OF_A_KIND = 20
ANSWER = "Answer"


@dataclass(frozen=True)
class Need:
    tone: str
    title: str
    text: str
    url: str
    action: str
    rig_id: int | None = None


def needs(rigs: Sequence[Rig], active: Sequence[Run]) -> list[Need]:
    return [*_dangers(rigs, active), *_waits(active), *_paperwork()]


def counts() -> dict[str, int]:
    """Count what needs a person, for the head of each page. A trip counts until it is resumed or stopped."""
    alarmed = set(Alarm.objects.filter(acknowledged_at=None).values_list("run", flat=True))
    tripped = set(Run.objects.filter(status=RunStatus.TRIPPED).values_list("pk", flat=True))
    waiting = Prompt.objects.filter(answered_at=None, run__status__in=ACTIVE).count()
    return {"alarms": len(alarmed | tripped), "waiting": waiting}


def _about(run: Run, tone: str, title: str, text: str, action: str = "Open") -> Need:
    return Need(tone, f"{title}: {run.rig or run}, {run.sample}", text, run.get_absolute_url(), action, run.rig_id)


def _dangers(rigs: Sequence[Rig], active: Sequence[Run]) -> Iterator[Need]:
    for warning in health.warnings():
        yield Need("bad", "The lab's computers", warning, "/status/", "Open")
    for rig in rigs:
        if rig.blocked_reason:
            yield Need("bad", f"Blocked: {rig}", rig.blocked_reason, rig.get_absolute_url(), "Open", rig.pk)
    alarms = Alarm.objects.filter(acknowledged_at=None).select_related("run__rig", "run__sample").order_by("pk")
    latest = {alarm.run_id: alarm for alarm in alarms}
    for alarm in latest.values():
        yield _about(alarm.run, "bad", "Alarm", alarm.text)
    for run in active:
        if run.status == RunStatus.TRIPPED and run.pk not in latest:
            yield _about(run, "bad", "Tripped", run.status_reason)


def _waits(active: Sequence[Run]) -> Iterator[Need]:
    runs = {run.pk: run for run in active}
    prompts = list(Prompt.objects.filter(answered_at=None, run__in=runs).order_by("pk"))
    for run in active:
        held = run.status != RunStatus.RUNNING or any(prompt.run_id == run.pk for prompt in prompts)
        if (left_s := closing_rest_window_s(run, held=held)) is not None:
            text = f"The discharge must begin within {format_duration(left_s)}." if left_s > 0 else "It has closed."
            yield _about(run, "warn", "Rest window", text)
    for prompt in prompts:
        yield _about(runs[prompt.run_id], "warn", "Waiting", prompt.text, ANSWER)
    for run in active:
        if run.status == RunStatus.PAUSED:
            yield _about(run, "warn", "Paused", "The output is off until someone resumes it.")
    held_up = Run.objects.filter(status=RunStatus.PLANNED).exclude(hold_up="").select_related("rig", "sample")
    for run in held_up.order_by("-pk")[:MOST_OF_A_KIND]:
        yield _about(run, "plain", "Not started", run.hold_up)


def _paperwork() -> Iterator[Need]:
    if waiting := Report.objects.filter(status=ReportStatus.IN_REVIEW).count():
        text = f"{waiting} {'report waits' if waiting == 1 else 'reports wait'} for an engineer."
        yield Need("plain", "To review", text, "/reports/", "Open")
    today = timezone.localdate()
    dated = Instrument.objects.annotate(due_on=Max("calibrations__due_on")).filter(
        due_on__lte=today + CALIBRATION_NOTICE
    )
    # One that has long been overdue and is in no rig has been put aside.
    wanted = dated.filter(Q(due_on__gte=today - CALIBRATION_NOTICE) | Q(rigs__in_service=True))
    for pk, name, due_on in wanted.order_by("due_on").values_list("pk", "name", "due_on")[:MOST_OF_A_KIND]:
        title = f"Calibration {'overdue' if due_on < today else 'due'}: {name}"
        yield Need("plain", title, f"Valid until {due_on}.", Instrument(pk=pk).get_absolute_url(), "Open")
