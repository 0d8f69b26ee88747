"""Turning records into database rows. Use it in a transaction that has locked the leases and checked their fences."""

from collections.abc import Iterable
from datetime import UTC, datetime

from instruments.executor import Json
from labsys.runs.control import end_run
from labsys.runs.models import ENDED, Command, Prompt, Run, RunEvent, RunState, RunStatus
from labsys.series.models import Chunk, Step
from labsys.series.writing import compact, tail_chunk
from labsys.worker.alarms import queue_mail, raise_alarm
from labsys.worker.chambers import close_chamber, reopen_chamber
from labsys.worker.models import JournalEntry, Lease
from labsys.worker.records import Kind, Record
from procedures.recording import Samples

_LEASE_FIELDS = [field.name for field in Lease._meta.concrete_fields if not field.primary_key]
_SETTLED_BY = {RunStatus.PAUSED: [Command.PAUSE], RunStatus.RUNNING: [Command.RESUME]}


class Batch:
    """The rows of many runs, written with one statement for each table."""

    def __init__(self) -> None:
        self._leases: list[Lease] = []
        self._chunks: list[Chunk] = []
        self._steps: dict[tuple[int, int], Step] = {}
        self._journal: list[JournalEntry] = []
        self._events: list[RunEvent] = []
        self._later: list[tuple[Lease, Record]] = []

    def add(self, lease: Lease, series_id: int, records: Iterable[Record]) -> int:
        """Add a run's records, skipping those that are stored already. Return how many samples were new."""
        blocks = []
        for record in records:
            if record.sequence <= lease.sequence:
                continue  # its commit went through, though the answer got lost
            lease.sequence = record.sequence
            if record.checkpoint:
                lease.checkpoint, lease.checkpoint_at = record.checkpoint, _moment(record)
                lease.simulation = record.simulation
            if record.samples:
                blocks.append(record.samples)
            self._sort(lease, series_id, record)
        self._leases.append(lease)
        if not blocks:
            return 0
        chunk = tail_chunk(series_id, lease.rows, Samples.join(blocks))
        self._chunks.append(chunk)
        lease.rows += chunk.rows
        return chunk.rows

    def save(self) -> None:
        Chunk.objects.bulk_create(self._chunks)
        Step.objects.bulk_create(
            self._steps.values(),
            update_conflicts=True,
            unique_fields=["series", "count"],
            update_fields=["tags", "interrupted", "void", "start_s"],
        )
        JournalEntry.objects.bulk_create(self._journal)
        RunEvent.objects.bulk_create(self._events)
        # Far quicker than bulk_update.
        Lease.objects.bulk_create(
            self._leases, update_conflicts=True, unique_fields=["run"], update_fields=_LEASE_FIELDS
        )
        for lease, record in self._later:
            _act(Run.objects.get(pk=lease.pk), lease, record)

    def _sort(self, lease: Lease, series_id: int, record: Record) -> None:
        data = record.data
        if record.kind in (Kind.STEP_STARTED, Kind.STEP_ENDED):
            count = data["step_count"]
            step = Step(series_id=series_id, count=count, text=data["text"], start_s=data["start_s"], **data["label"])
            self._steps[series_id, count] = step
            if record.kind is Kind.STEP_ENDED:
                self._journal.append(JournalEntry(run_id=lease.pk, step_count=count, late_s=data["late_s"], entry=data))
        elif record.kind is Kind.EVENT:
            self._events.append(RunEvent(run_id=lease.pk, at=_moment(record), **data))
        elif record.kind is Kind.LEASE:
            for name, value in data.items():
                setattr(lease, name, value)
        elif record.kind is not Kind.SAMPLES:
            self._later.append((lease, record))


def _act(run: Run, lease: Lease, record: Record) -> None:
    data = record.data
    if record.kind is Kind.PROMPT:
        _ask(run, data, _moment(record))
    elif record.kind is Kind.STATUS:
        _change_status(run, lease, RunStatus(data["status"]), data.get("reason", ""), _moment(record))
    elif record.kind is Kind.HAZARD:
        close_chamber(run, data["chamber"])
    else:
        raise_alarm(run, data["text"], data["test_time_s"])
        if record.kind is Kind.UNCONFIRMED and run.rig:
            run.rig.blocked_reason = f"{run}: {data['text']}"
            run.rig.save()


def _ask(run: Run, data: Json, at: datetime) -> None:
    asked = {"text": data["text"], "entries": data["entries"], "asked_at": at}
    if Prompt.objects.get_or_create(run=run, step_number=data["number"], defaults=asked)[1]:
        queue_mail(run, "Waiting for you", data["text"])


def _change_status(run: Run, lease: Lease, status: RunStatus, reason: str, at: datetime) -> None:
    state = RunState.objects.filter(run=run)
    if status in ENDED:
        assert run.series_id
        if attempt := lease.checkpoint and lease.checkpoint["attempt"]:  # an unfinished step gives no result
            Step.objects.filter(series=run.series_id, count=attempt["step_count"]).update(interrupted=True, void=True)
        compact(run.series_id, final=True)
        if status is not RunStatus.FINISHED:  # a stop that came too late still keeps the next run from starting
            state.update(command="")
        run.ended_at = at
        end_run(run, status, reason)
        return
    # A trip also cancels a resume that was asked for before it.
    state.filter(command__in=_SETTLED_BY.get(status, [Command.PAUSE, Command.RESUME])).update(command="")
    if status is RunStatus.TRIPPED:
        Lease.objects.filter(run=run).update(trip_order="")
    elif run.status == RunStatus.TRIPPED:
        reopen_chamber(run)
    run.status, run.status_reason = status, reason
    run.save()


def _moment(record: Record) -> datetime:
    return datetime.fromtimestamp(record.at_s, UTC)
