"""The worker's part: read a recording's file, whole or from where the last reading stopped.

Reading on costs only what was added. The whole file is read again when it has doubled, when the new lines do not
join on, and when it has stopped growing. So in the end the recording is the one that an upload gives.
"""

import hashlib
import logging
import time
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from django.utils import timezone

from instruments.files import ReadOptions, peek_columns, read_file
from instruments.files.growing import COMPARED_ROWS, Bookmark, bookmark_of, finished_bytes, read_on, snapshot
from labsys.core.models import Lab
from labsys.core.use_cases import serialised
from labsys.imports.jobs import Overtaken, Progress, discard_draft
from labsys.recordings import analyses, growth, jobs, rewrites
from labsys.recordings.models import Recording, RecordingFile
from labsys.series.models import Series
from labsys.series.reading import DamagedChunk
from labsys.series.writing import store
from procedures.errors import InputError
from procedures.recording import Samples

logger = logging.getLogger(__name__)
SMALL_BYTES = 256 * 1024  # such a file is read whole as quickly as in part
_SHORTEST_QUIET_S, _LONGEST_QUIET_S = 30.0, 3600.0
_READ = 0.6  # of the progress bar


@dataclass
class _Outcome:
    file: dict[str, Any] = field(default_factory=lambda: {"error": "", "error_field": ""})  # fields to set
    recording: dict[str, Any] = field(default_factory=dict)
    series: Series | None = None  # from a whole reading
    samples: Samples | None = None  # from reading on
    exact: bool = True  # an upload of the file would give the same


def read_if_due(file_id: int) -> None:
    """Safe to call twice, and at any moment."""
    file = jobs.claim(file_id)
    if file is None or file.recording is None:
        return
    recording, outcome = file.recording, _Outcome()
    progress = Progress(RecordingFile.objects.filter(pk=file.pk, revision=file.revision, claimed=True))
    with progress.shown():
        try:
            _read(file, recording, outcome, progress)
        except Overtaken:
            return
        except (InputError, DamagedChunk) as error:
            outcome.file |= {"error": str(error), "error_field": getattr(error, "field", None) or "", "bookmark": {}}
        except Exception as error:  # our own fault: say so, instead of trying for ever
            logger.exception("Reading %s broke", recording)
            outcome.file |= {"error": f"Reading broke ({type(error).__name__}: {error}).", "bookmark": {}}
    with serialised():
        unwanted = _keep(file, outcome) if progress.mine.exists() else outcome.series
    if unwanted:
        discard_draft(unwanted)
    if file.overwrote_id:
        rewrites.merge_if_same_test(file.pk)


def _read(file: RecordingFile, recording: Recording, outcome: _Outcome, progress: Progress) -> None:
    has_grown = bool(file.collector) and file.seen_bytes < file.readable_bytes
    is_being_written = has_grown and timezone.now() < _quiet_at(file)
    stop_bytes = finished_bytes(file.path, file.readable_bytes) if is_being_written else file.readable_bytes
    if has_grown and file.bookmark and recording.series and _read_on(file, recording, stop_bytes, outcome):
        outcome.exact = False
        return
    outcome.exact = stop_bytes == file.readable_bytes
    began_s = time.monotonic()
    try:
        _read_whole(file, recording, stop_bytes, outcome, progress)
    finally:
        # A file that cannot be read on is read whole again and again, which must not take the worker over.
        rest_s = analyses.REST_FACTOR * (time.monotonic() - began_s)
        is_cheap = stop_bytes < SMALL_BYTES or (outcome.file.get("bookmark") and not (has_grown and file.bookmark))
        outcome.file["rest_until"] = None if is_cheap else timezone.now() + timedelta(seconds=rest_s)


def _read_on(file: RecordingFile, recording: Recording, stop_bytes: int, outcome: _Outcome) -> bool:
    marked = dict(file.bookmark)
    whole_bytes, bookmark = marked.pop("whole_bytes"), Bookmark(**marked)
    if not SMALL_BYTES <= stop_bytes < 2 * whole_bytes:
        return False
    if stop_bytes <= bookmark.read_bytes:
        return True
    assert recording.series
    addition = read_on(file.path, bookmark, stop_bytes, growth.last_samples(recording.series, COMPARED_ROWS))
    if addition is None:
        return False
    outcome.samples = addition.samples
    outcome.file |= {"bookmark": {**asdict(addition.bookmark), "whole_bytes": whole_bytes}, "rest_until": None}
    outcome.recording = {
        key: getattr(recording, key) + getattr(addition, key) for key in ("rows", "charge_ah", "discharge_ah")
    }
    return True


def _read_whole(
    file: RecordingFile, recording: Recording, stop_bytes: int, outcome: _Outcome, progress: Progress
) -> None:
    options = ReadOptions.parse(file.options)
    with ExitStack() as stack:
        if not file.path.is_file():
            raise InputError("The stored file is missing; restore it from a backup.")
        path = stack.enter_context(snapshot(file.path, (0, stop_bytes))) if file.collector else file.path
        if file.collector and outcome.exact:
            with path.open("rb") as stream:
                outcome.file["sha256"] = hashlib.file_digest(stream, "sha256").hexdigest()
        try:
            read = read_file(path, options, lambda part: progress.reach(_READ * part))
        except InputError:
            with suppress(InputError):  # for the form that corrects the options
                outcome.file["columns"] = [asdict(column) for column in peek_columns(path, options)]
            raise
        bookmark = bookmark_of(path, read) if file.collector else None
    series = store(read.recording, lambda part: setattr(progress, "fraction", _READ + (1 - _READ) * part))
    analyses.analyse(series, read.recording, recording)
    outcome.series = series
    outcome.file |= {
        "format": read.format,
        "about": read.about.replace("\0", ""),
        "columns": [asdict(column) for column in read.columns],
        "bookmark": {**asdict(bookmark), "whole_bytes": stop_bytes} if bookmark else {},
    }
    started_at = read.started_at
    if started_at and not started_at.tzinfo:
        started_at = started_at.replace(tzinfo=ZoneInfo(Lab.get().time_zone))
    outcome.recording = {key: read.summary()[key] for key in ("rows", "charge_ah", "discharge_ah")}
    outcome.recording |= {"started_at": started_at, "duration_s": read.recording.end_s - read.recording.start_s}


def _keep(claimed: RecordingFile, outcome: _Outcome) -> Series | None:
    """Store the outcome, and plan the next reading. Return the series that is no longer needed."""
    file = RecordingFile.objects.get(pk=claimed.pk)  # it may have grown meanwhile
    recording, unwanted = file.recording, None
    assert recording
    if outcome.series:
        unwanted = recording.series
        growth.replace_series(recording, outcome.series, grown_at=claimed.changed_at, **outcome.recording)
    elif outcome.samples:
        growth.append_samples(recording, outcome.samples, grown_at=claimed.changed_at, **outcome.recording)
    else:
        recording.save(update_fields=["updated_at"])
    if file.size_bytes != claimed.readable_bytes:
        outcome.file.pop("sha256", None)
    vars(file).update(outcome.file, claimed=False, attempts=0, seen_bytes=claimed.readable_bytes)
    if file.seen_bytes < file.readable_bytes:
        jobs.request_reading(file, file.rest_until)
    elif not outcome.exact:
        jobs.request_reading(file, max(_quiet_at(file), timezone.now() + timedelta(seconds=_SHORTEST_QUIET_S)))
    else:
        file.save()
    return unwanted


def _quiet_at(file: RecordingFile) -> datetime:
    """When the file counts as finished, if it does not change again."""
    assert file.changed_at
    return file.changed_at + timedelta(seconds=min(max(3 * file.interval_s, _SHORTEST_QUIET_S), _LONGEST_QUIET_S))
