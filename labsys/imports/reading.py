"""The worker's part: read the files, store a draft series, and give a provisional verdict."""

import hashlib
import json
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from django.db.models import Q

from instruments.files import CyclerFile, ReadOptions, join_recordings, peek_columns, read_file
from labsys.audit.models import AuditEntry
from labsys.core.models import Lab
from labsys.core.use_cases import serialised
from labsys.imports import jobs, originals
from labsys.imports.corrections import matched_again
from labsys.imports.models import Import, ImportStatus, SourceFile
from labsys.imports.readiness import parameters_of
from labsys.imports.steps import correctable_steps, corrected
from labsys.runs.models import Run
from labsys.series.reading import DamagedChunk, recording_of
from labsys.series.writing import store
from labsys.written.catalogue import written_text_of
from procedures.errors import InputError
from procedures.evaluation import EVALUATION_VERSION
from procedures.history import DISCHARGE, REST, History
from procedures.recording import SIMULATED, Recording
from procedures.terms import Terms, judge

logger = logging.getLogger(__name__)
_READ, _STORED = 0.6, 0.9  # of the progress bar
# The actions in the audit trail that change what an import reads.
_EDITS = ("file uploaded", "file removed", "import options changed", "steps corrected")


class NotReproducible(Exception):
    """The files or options that an imported run was evaluated with are no longer at hand."""


def make_preview(job_id: int) -> None:
    """Read an import's files if need be, and store its preview. Safe to call twice, and at any moment."""
    job = jobs.claim(job_id)
    if job is None:
        return
    earlier, earlier_kept = job.series, job.series_kept
    mine = Import.objects.filter(pk=job.pk, revision=job.revision, status=ImportStatus.READING)
    sources, progress = list(job.files), jobs.Progress(mine)
    with progress.shown():
        try:
            if job.must_read or job.read_by_earlier_version:
                job.series, job.series_kept, job.must_read = None, False, True
                _store(job, _read(job, sources, progress.reach), progress)
            job.preview = provisional(job, recording_of(job.series))
            job.status = ImportStatus.READY
        except jobs.Overtaken:
            return
        except (InputError, DamagedChunk) as error:
            job.status, job.error = ImportStatus.FAILED, str(error)
            job.error_field = getattr(error, "field", None) or ""
        except Exception as error:  # our own fault: say so, instead of trying for ever
            logger.exception("The %s broke", job)
            job.status, job.error = ImportStatus.FAILED, f"The import broke ({type(error).__name__}: {error})."
    with serialised():
        unwanted = job.series if job.series != earlier else None
        if progress.mine.exists():
            unwanted = earlier if job.series != earlier and not earlier_kept else None
            job.progress = 1.0
            job.save()
            SourceFile.objects.bulk_update(sources, ["summary"])
    if unwanted:
        jobs.discard_draft(unwanted)


def recording_read_again(run: Run) -> Recording:
    """Read an imported run's originals with today's importer, and with the run's options and corrections.

    Nothing is stored. Raises `InputError` if the importer refuses the files.
    """
    edits = Q(action__in=_EDITS)
    entries = AuditEntry.objects.filter(object_type=run._meta.label_lower, object_id=run.pk).order_by("pk")
    latest = entries.filter(edits | Q(action="changed", changes_json__contains='"series": ')).last()
    if latest and latest.action in _EDITS:
        raise NotReproducible("Its import has been changed since it was evaluated. Finish that correction.")
    job = Import.objects.get(run=run)
    sources = list(job.files)
    for source in sources:
        try:
            originals.verify(source)
        except InputError as error:
            raise NotReproducible(f"{source}: {error}") from None
    return _read(job, sources, lambda fraction: None)


def _read(job: Import, sources: Sequence[SourceFile], reach: Callable[[float], None]) -> Recording:
    """Return the files as one corrected recording, and note on `job` what was found, without saving it."""
    options = ReadOptions.parse(job.options)
    job.columns, job.header_sha256, job.steps, job.facts, job.preview = [], "", [], {}, {}
    files: list[CyclerFile] = []
    total_bytes, begun, share = sum(source.size_bytes for source in sources), 0.0, 0.0
    for source in sources:
        begun, share = begun + share, _READ * source.size_bytes / total_bytes
        source.summary = {}
        try:
            originals.verify(source)
            if not files:
                _note_columns(job, source, options)
            files.append(read_file(source.path, options, lambda part: reach(begun + share * part)))  # noqa: B023
        except InputError as error:
            named = str(error) if source.name in str(error) else f"{source}: {error}"
            raise InputError(named, field=error.field) from None
        source.summary = files[-1].summary()
    recording = join_recordings(files)
    history = History(recording, _capacity_ah(job, files))
    job.columns = [asdict(column) for column in files[0].columns]
    job.steps, job.facts = correctable_steps(history), _facts(history, files)
    job.file_start, job.file_end = _span(files)
    reach(_READ)
    if job.read_version < EVALUATION_VERSION:
        job.corrections, unmatched = matched_again(job.corrections, job.steps, job.run.procedure)
        recording = Recording(recording.chunks, recording.labels, [*recording.warnings, *unmatched])
    return corrected(recording, job.corrections, job.run.procedure)


def _store(job: Import, recording: Recording, progress: jobs.Progress) -> None:
    job.series = store(recording, lambda part: setattr(progress, "fraction", _READ + (_STORED - _READ) * part))
    job.must_read, job.read_version = False, EVALUATION_VERSION


def _note_columns(job: Import, source: SourceFile, options: ReadOptions) -> None:
    """Note the file's columns, and a hash of its header for offering saved mappings.

    The hash is of the header as it reads without options, since that is how the next such file arrives.
    """
    for attempt in (options, ReadOptions()):
        with suppress(InputError):
            columns = peek_columns(source.path, attempt)
            job.columns = job.columns or [asdict(column) for column in columns]
            job.header_sha256 = hashlib.sha256(json.dumps([c.heading for c in columns]).encode()).hexdigest()


def _capacity_ah(job: Import, files: Sequence[CyclerFile]) -> float:
    """Return a rough capacity, which only sets the scale of what counts as no current."""
    ratings = job.run.sample.battery_type.ratings
    declared_ah = ratings.get("rated_capacity_ah") or ratings.get("nominal_capacity_ah")
    return float(declared_ah or max(file.discharge_ah for file in files) or 1.0)


def _facts(history: History, files: Sequence[CyclerFile]) -> dict[str, Any]:
    recording, segments = history.recording, history.segments
    loads = segments[segments.direction == DISCHARGE]
    loads = loads if len(loads) else segments[segments.direction != REST]
    return {
        "rows": len(recording),
        "start_s": recording.start_s,
        "duration_s": recording.end_s - recording.start_s,
        "discharge_ah": sum(file.discharge_ah for file in files),
        "charge_ah": sum(file.charge_ah for file in files),
        "min_v": float(segments.min_voltage_v.min()),
        "max_v": float(segments.max_voltage_v.max()),
        "loaded_min_v": float((loads if len(loads) else segments).min_voltage_v.min()),
        "current_a": float(np.abs(loads.mean_current_a).max(initial=0)),
        "has_temperature": bool(np.isfinite(segments.max_probe_c).any() or np.isfinite(segments.max_ambient_c).any()),
        "driven": history.driven,
        "simulated": any(SIMULATED in file.recording.warnings for file in files),
    }


def _span(files: Sequence[CyclerFile]) -> tuple[datetime | None, datetime | None]:
    """Return when the files begin and end, if all have time stamps. Stamps without a zone are in the lab's."""
    zone = ZoneInfo(Lab.get().time_zone)
    stamps = [stamp for file in files for stamp in (file.started_at, file.ended_at)]
    moments = [stamp if stamp.tzinfo else stamp.replace(tzinfo=zone) for stamp in stamps if stamp]
    return (min(moments), max(moments)) if len(moments) == len(stamps) else (None, None)


def provisional(job: Import, recording: Recording) -> dict[str, Any]:
    """Return what evaluating would give, or why it would give nothing. The import need not have been saved."""
    run, dumped = job.run, None
    try:
        parameters = parameters_of(job)
        dumped = parameters.model_dump(mode="json")
        terms = Terms(
            procedure=run.procedure_id,
            written=written_text_of(run.procedure_id),
            parameters=parameters.model_dump(mode="json", exclude_none=True),
            customer_limits=run.campaign.limits_on(run.procedure_id),
            decision_rule=run.campaign.decision_rule,
            instruments=[instrument.frozen() for instrument in job.instruments.all()] if job.pk else [],
        )
        document = judge(recording, terms)
    except InputError as error:
        return {"error": str(error), "field": error.field, "parameters": dumped}
    return {key: document[key] for key in ("procedure", "verdict", "results", "checks", "spans", "notes", "life")}
