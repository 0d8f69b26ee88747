"""Upload, correct, evaluate. Each change has a worker make a new preview; poll `Import.status` until it is ready."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from django.core.files import File
from django.db import transaction
from django.utils import timezone

from instruments.files import ReadOptions
from labsys.accounts.models import User
from labsys.audit.models import record
from labsys.core.roles import Role, require
from labsys.core.use_cases import Conflict, save_valid, use_case
from labsys.imports import originals
from labsys.imports.jobs import request_preview
from labsys.imports.models import Import, ImportStatus, SavedMapping, SourceFile
from labsys.imports.readiness import readiness_of
from labsys.imports.steps import role_choices
from labsys.rigs.models import Instrument
from labsys.runs.control import end_run
from labsys.runs.models import Run, RunEvent, RunSource, RunStatus
from labsys.runs.parameters import refuse_ratings
from labsys.runs.start import freeze, require_planned, require_ready
from procedures.errors import InputError

MAX_FILES = 100


def upload_files(
    user: User, run: Run, uploads: Sequence["File[Any]"], options: Mapping[str, Any] | None = None
) -> Import:
    """Add files to a planned run, or to an imported one that is to be corrected. `options` are `ReadOptions`."""
    require(user, Role.TECHNICIAN)
    require_importable(run)
    sources: list[SourceFile] = []
    try:  # copying gigabytes must not hold the lab's lock
        for upload in uploads:
            sources.append(originals.keep(upload))
        return _add_files(user, run, sources, options)
    except BaseException:
        for source in sources:
            originals.discard(source)
        raise


@use_case(Role.TECHNICIAN)
def _add_files(user: User, run: Run, sources: Sequence[SourceFile], options: Mapping[str, Any] | None) -> Import:
    require_importable(run)
    if not sources:
        raise InputError("Choose at least one file.", field="files")
    job, _ = Import.objects.get_or_create(run=run)
    if job.files.count() + len(sources) > MAX_FILES:
        raise InputError(f"A run can have at most {MAX_FILES} files.", field="files")
    for source in sources:
        if not source.size_bytes:
            raise InputError(f"{source} is empty.", field="files")
        if twin := job.files.filter(sha256=source.sha256).first():
            raise Conflict(f"{source} is the same file as {twin}, which this run has already.", field="files")
        source.run, source.uploaded_by = run, user
        source.save()
        record(run, "file uploaded", {"file": [None, source.name], "sha256": [None, source.sha256]})
    if options is not None:
        _set(job, "options", _valid_options(options))
    return _read_afresh(job)


@use_case(Role.TECHNICIAN)
def remove_file(user: User, source: SourceFile) -> Import:
    job = _job_of(source.run)
    if not job.files.filter(pk=source.pk).exists():
        raise Conflict(f"{source} has been removed already.")
    source.refresh_from_db()
    record(job.run, "file removed", {"file": [source.name, None], "sha256": [source.sha256, None]})
    if source.evaluated:
        source.removed = True
        source.save()
    else:
        source.delete()
        transaction.on_commit(partial(originals.discard, source))
    return _read_afresh(job)


@use_case(Role.TECHNICIAN)
def set_read_options(user: User, run: Run, options: Mapping[str, Any]) -> Import:
    """Replace the `ReadOptions`: columns, units, sign and so on."""
    job = _job_of(run)
    _set(job, "options", _valid_options(options))
    return _read_afresh(job)


@use_case(Role.TECHNICIAN)
def read_again(user: User, run: Run) -> Import:
    """Have today's importer read the files for a new preview, keeping the options and the corrections of steps."""
    job = _job_of(run)
    job.must_read = True
    return request_preview(job)


@use_case(Role.TECHNICIAN)
def correct_steps(user: User, run: Run, roles: Mapping[int, str]) -> Import:
    """Give steps another role, by their numbers: one of the procedure's roles, "not-counted", or "" to undo."""
    job = _ready_job_of(run)
    corrections = {correction["number"]: correction for correction in job.corrections}
    changes = {}
    for number, role in roles.items():
        if not 1 <= number <= len(job.steps):
            raise InputError(f"There is no step {number}; the recording has {len(job.steps)}.", field="roles")
        if role not in (allowed := role_choices(run.procedure)) and role:
            raise InputError(f"Step {number}: {role!r} is not one of {', '.join(allowed)}.", field="roles")
        before = corrections.get(number, {}).get("new_role", "")
        if role != before:
            changes[f"step {number}"] = [before, role]
            corrections[number] = {**job.steps[number - 1], "new_role": role, "by": str(user)}
    if not changes:
        return job
    record(run, "steps corrected", changes)
    job.corrections = [correction for _, correction in sorted(corrections.items()) if correction["new_role"]]
    job.must_read = True
    return request_preview(job)


@use_case(Role.TECHNICIAN)
def describe_test(user: User, run: Run, place: str | None = None, **details: Any) -> Import:
    """Store what the files cannot say: settings, instruments, stated_start, stated_end or stated_simulated."""
    job = _job_of(run)
    _describe(job, **details)
    if place is not None and not run.has_ended:  # after that, only a correction changes it
        save_valid(run, place=place.strip())
    return request_preview(job)


@use_case(Role.TECHNICIAN)
def evaluate_import(
    user: User,
    run: Run,
    *,
    confirmed: bool,
    deviation_reason: str = "",
    correction_reason: str = "",
    operator: str = "",
    place: str | None = None,
    **details: Any,
) -> Run:
    """End the run with the previewed recording. `details` are those of `describe_test`.

    `confirmed` speaks for the procedure's checklist. A run that has ended needs a `correction_reason`; its earlier
    recording and evaluation are kept. A program names the person whom it acts for as `operator`.
    """
    job = _ready_job_of(run)
    if job.read_by_earlier_version:
        raise Conflict("An earlier version of labsys read these files. Have them read again, and check the preview.")
    previewed = job.settings
    _describe(job, **details)
    instruments = list(job.instruments.all())
    readiness = readiness_of(job, instruments)
    if job.preview.get("error") and job.preview["parameters"] == readiness.parameters.model_dump(mode="json"):
        raise InputError(job.preview["error"], field=job.preview["field"])
    require_ready(user, run, readiness, deviation_reason)
    if job.checklist and not confirmed:
        raise InputError("Confirm the checklist.", field="confirmed")
    if run.has_ended:
        _note_correction(user, run, correction_reason, operator)
    else:
        run.operator = operator
    run.place = run.place if place is None else place.strip()
    run.series, run.simulated, run.checklist = job.series, job.simulated, job.checklist
    run.started_at, run.ended_at = job.span or (timezone.now(), timezone.now())
    freeze(run, RunSource.FILE, readiness, run.started_by or user, instruments)
    end_run(run, RunStatus.FINISHED)
    run.source_files.update(current=False)
    job.files.update(current=True, evaluated=True)
    job.series_kept = True
    job.save()
    if job.settings != previewed:
        request_preview(job)
    return run


@use_case(Role.TECHNICIAN)
def save_mapping(user: User, run: Run, name: str) -> SavedMapping:
    """Keep the run's reading options for files with the same header. The same name again replaces them."""
    job = _ready_job_of(run)
    if not job.options:
        raise InputError("Nothing has been corrected, so such a file needs no mapping.")
    mapping = SavedMapping.objects.filter(name=name.strip(), header_sha256=job.header_sha256).first() or SavedMapping()
    return save_valid(mapping, name=name.strip(), header_sha256=job.header_sha256, options=job.options)


@use_case(Role.TECHNICIAN)
def forget_mapping(user: User, mapping: SavedMapping) -> None:
    record(mapping, "deleted")
    mapping.delete()


def require_importable(run: Run) -> None:
    run.refresh_from_db()
    if not run.procedure.needs_rig:
        raise Conflict(f"“{run.procedure.title}” is entered by hand and takes no file.")
    if run.source != RunSource.FILE:
        require_planned(run)


def _job_of(run: Run) -> Import:
    require_importable(run)
    job = Import.objects.filter(run=run).first()
    if job is None:
        raise Conflict(f"{run} has no file yet.")
    job.run = run
    return job


def _ready_job_of(run: Run) -> Import:
    job = _job_of(run)
    if job.status != ImportStatus.READY:
        waiting = "The files are still being read." if job.is_busy else f"{run} has no file yet."
        raise Conflict(job.error or waiting)
    return job


def _valid_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return ReadOptions.parse(options).model_dump(mode="json", exclude_none=True)


def _set(job: Import, name: str, values: dict[str, Any]) -> None:
    before = getattr(job, name)
    if changes := {k: [before.get(k), values.get(k)] for k in before | values if before.get(k) != values.get(k)}:
        record(job.run, f"import {name} changed", changes)
    setattr(job, name, values)


def _read_afresh(job: Import) -> Import:
    if job.corrections:  # they name rows, which may now be others
        record(job.run, "steps corrected", {f"step {c['number']}": [c["new_role"], ""] for c in job.corrections})
    job.corrections, job.must_read = [], True
    return request_preview(job)


def _describe(
    job: Import,
    settings: Mapping[str, Any] | None = None,
    instruments: Sequence[Instrument] | None = None,
    **stated: Any,
) -> None:
    if settings is not None:
        refuse_ratings(job.run.procedure, settings)
        if unknown := sorted(settings.keys() - job.run.procedure.parameters.model_fields.keys()):
            raise InputError(f"{unknown[0]}: unknown parameter", field=unknown[0])
        _set(job, "settings", dict(settings))
    before = _stated_details(job)
    if instruments is not None:
        job.instruments.set(instruments)
    for key in ("stated_start", "stated_end", "stated_simulated"):
        setattr(job, key, stated.pop(key, getattr(job, key)))
    if changes := {key: [before[key], value] for key, value in _stated_details(job).items() if value != before[key]}:
        record(job.run, "import details changed", changes)
    if stated:
        raise TypeError(f"Unknown details: {', '.join(stated)}")
    if job.stated_start and not 1970 < job.stated_start.year < 3000:
        raise InputError("This is not the date of a test.", field="stated_start")
    if job.stated_end and job.stated_start:
        spare_s = (job.stated_end - job.stated_start).total_seconds() - job.facts.get("duration_s", 0)
        if spare_s < -60 or job.stated_end.year >= 3000:
            raise InputError("The recording does not fit between these dates.", field="stated_end")


def _stated_details(job: Import) -> dict[str, Any]:
    instruments = sorted(map(str, job.instruments.all()))
    return {"instruments": instruments, "start": job.stated_start, "end": job.stated_end, "simulated": job.simulated}


def _note_correction(user: User, run: Run, reason: str, operator: str) -> None:
    if not reason.strip():
        raise InputError("Say why the run is evaluated again.", field="correction_reason")
    superseded = {"evaluation": [run.evaluation_id, None], "reason": [None, reason.strip()]}
    record(run, "evaluation superseded", superseded | ({"operator": [None, operator]} if operator else {}))
    run.events.create(kind=RunEvent.Kind.NOTE, text=f"Corrected and evaluated again by {user}: {reason.strip()}")
    run.evaluation = None
