"""From a recording to a run: tie the two, copy the file into the run's import, and have that evaluated."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from django.core.exceptions import PermissionDenied
from django.core.files import File

from instruments.files import write_bdf
from instruments.files.growing import finished_bytes, snapshot
from labsys.accounts.models import User
from labsys.audit.models import record
from labsys.campaigns.use_cases import keep_run, next_run
from labsys.core.roles import Role, require
from labsys.core.use_cases import Conflict, serialised, use_case
from labsys.imports import use_cases as imports
from labsys.imports.models import Import, ImportStatus
from labsys.imports.readiness import parameters_of
from labsys.imports.reading import make_preview
from labsys.recordings import analyses, jobs
from labsys.recordings.models import Recording
from labsys.runs.models import Run
from labsys.runs.start import require_planned
from labsys.samples.models import BatteryType
from labsys.samples.serials import key_of
from labsys.samples.use_cases import register_samples, save_battery_type
from labsys.series.reading import recording_of
from procedures.errors import InputError

_DECIDED = ("pass", "fail", "measured")


@use_case(Role.TECHNICIAN)
def plan_run_for(
    user: User,
    recording: Recording,
    procedure_id: str,
    serial: str,
    battery_type: BatteryType | Mapping[str, Any],
    settings: Mapping[str, Any],
) -> Run:
    """Tie the recording to the sample's planned run of a procedure. Type, sample and run are made if they are new."""
    if not isinstance(battery_type, BatteryType):
        battery_type = save_battery_type(user, BatteryType(), **battery_type)
    sample = battery_type.samples.filter(serial_key=key_of(serial)).first()
    sample = sample or register_samples(user, battery_type, [serial])[0]
    run = keep_run(user, next_run(sample, procedure_id))
    tie(user, recording, run, settings)
    return run


@use_case(Role.TECHNICIAN)
def tie(user: User, recording: Recording, run: Run | None, settings: Mapping[str, Any] | None = None) -> Recording:
    """Have a recording checked as a planned run, now and whenever it grows. None unties it. The run stays planned."""
    recording.refresh_from_db()
    if run:
        imports.require_importable(run)
        require_planned(run)
        if other := run.recordings.exclude(pk=recording.pk).first():
            raise Conflict(f"{run} is tied to {other} already. Untie that first.", field="run")
        parameters_of(Import(run=run, settings=dict(settings or {})))
        record(run, "recording tied", {"recording": [None, recording.name]})
    if recording.run != run:
        record(recording, "changed", {"run": [recording.run_id, run and run.pk]})
    recording.run, recording.settings = run, dict(settings or {})
    recording.preview, recording.verdict_asked_by = {}, None
    recording.save(update_fields=["run", "settings", "preview", "verdict_asked_by", "updated_at"])
    if run and recording.series:
        analyses.request(recording.series, urgent=True)
    return recording


def import_recording(user: User, recording: Recording, **details: Any) -> Import:
    """Copy the recording, as it is now, into its run's import, in place of an earlier copy.

    `details` are those of `describe_test`.
    """
    require(user, Role.TECHNICIAN)
    run, file = recording.run, recording.stored_file
    if run is None or recording.series is None:
        raise Conflict(recording.error or f"{recording} must have been read, and be tied to a planned run.")
    imports.require_importable(run)
    require_planned(run)
    with file_of(recording) as path, path.open("rb") as stream:
        earlier = run.source_files.filter(removed=False)
        if other := earlier.exclude(name=path.name).first():
            raise Conflict(f"{run} has the file {other} already. Remove that from its import, or evaluate it.")
        for source in earlier:
            imports.remove_file(user, source)
        imports.upload_files(user, run, [File(stream, path.name)], file.options if file else {})
    return imports.describe_test(user, run, settings=recording.settings, **details)


def ask_for_verdict(user: User, recording: Recording, **details: Any) -> None:
    """Import the recording, and have its run evaluated as soon as that is read. This confirms the checklist."""
    import_recording(user, recording, **details)
    with serialised():
        Recording.objects.filter(pk=recording.pk).update(verdict_asked_by=user)
        jobs.request_conclusion(recording.pk)


def conclude(recording_id: int) -> None:
    """Evaluate the run for whoever asked. Safe to call twice, and at any moment.

    If a finding stands in the way, or the test is invalid or incomplete, the import is left for a person to look at.
    """
    asked = Recording.objects.filter(pk=recording_id, verdict_asked_by__isnull=False)
    job = Import.objects.filter(run__recordings__in=asked).first()
    if job:
        make_preview(job.pk)
    with serialised():
        recording = asked.first()
        job = Import.objects.filter(run__recordings__in=asked).first()
        if not (recording and recording.verdict_asked_by) or (job and job.is_busy):
            return
        if job and job.status == ImportStatus.READY and job.preview.get("verdict") in _DECIDED:
            with suppress(InputError, PermissionDenied):
                imports.evaluate_import(recording.verdict_asked_by, job.run, confirmed=True)
        asked.update(verdict_asked_by=None)


@contextmanager
def file_of(recording: Recording) -> Iterator[Path]:
    """A file of the recording that no longer changes: its own, or else its samples in Battery Data Format."""
    file = recording.stored_file
    if file is None:
        with tempfile.TemporaryDirectory(prefix="labsys-") as folder:
            write_bdf(recording_of(recording.series), path := Path(folder, f"recording-{recording.pk}.bdf.csv"))
            yield path
    elif not file.path.is_file():
        raise Conflict(f"The stored file of {recording} is missing; restore it from a backup.")
    elif file.collector:
        stop_bytes = file.readable_bytes if file.sha256 else finished_bytes(file.path, file.readable_bytes)
        with snapshot(file.path, (0, stop_bytes)) as path:
            yield path
    else:
        yield file.path
