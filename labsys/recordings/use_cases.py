"""Upload, correct and remove recordings. A worker reads their files; poll `Recording.status` until it is ready."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from django.core.files import File
from django.db import transaction

from instruments.files import ReadOptions
from labsys.accounts.models import User
from labsys.audit.models import record
from labsys.core.roles import Role, require
from labsys.core.use_cases import Conflict, use_case
from labsys.imports import originals
from labsys.imports.jobs import discard_draft
from labsys.imports.models import SourceFile
from labsys.recordings.jobs import request_reading
from labsys.recordings.models import Recording, RecordingFile
from procedures.errors import InputError


def upload_recording(user: User, upload: "File[Any]", options: Mapping[str, Any] | None = None) -> Recording:
    """Make a recording of a file. If the lab has that file already, return its recording."""
    require(user, Role.TECHNICIAN)
    kept = originals.keep(upload)  # copying gigabytes must not hold the lab's lock
    try:
        recording = _add(user, kept, options)
    except BaseException:
        originals.discard(kept)
        raise
    if recording.file.stored_as != kept.stored_as:
        originals.discard(kept)
    return recording


@use_case(Role.TECHNICIAN)
def _add(user: User, kept: SourceFile, options: Mapping[str, Any] | None) -> Recording:
    if not kept.size_bytes:
        raise InputError(f"{kept} is empty.", field="files")
    if twin := Recording.objects.filter(file__sha256=kept.sha256).first():
        return twin if options is None else set_read_options(user, twin, options)
    recording = Recording.objects.create(name=kept.name, created_by=user)
    record(recording, "file uploaded", {"file": [None, kept.name], "sha256": [None, kept.sha256]})
    sizes = {"size_bytes": kept.size_bytes, "readable_bytes": kept.size_bytes}
    valid = _valid_options(options or {})
    request_reading(
        RecordingFile(recording=recording, stored_as=kept.stored_as, sha256=kept.sha256, options=valid, **sizes)
    )
    return recording


@use_case(Role.TECHNICIAN)
def set_read_options(user: User, recording: Recording, options: Mapping[str, Any]) -> Recording:
    """Replace the `ReadOptions`, and have the file read again."""
    file = RecordingFile.objects.filter(recording=recording).first()
    if file is None:
        raise Conflict(f"{recording} has no file.")
    before, after = file.options, _valid_options(options)
    if changes := {k: [before.get(k), after.get(k)] for k in before | after if before.get(k) != after.get(k)}:
        record(recording, "options changed", changes)
    file.options, file.bookmark, file.seen_bytes, file.attempts = after, {}, 0, 0
    file.claimed, file.revision = False, file.revision + 1  # a reading under way is discarded
    request_reading(file)
    return Recording.objects.get(pk=recording.pk)


@use_case(Role.TECHNICIAN)
def remove_recording(user: User, recording: Recording) -> None:
    """Delete a recording and its file. Another person's needs an engineer. An evaluated run keeps its own copy."""
    if not Recording.objects.filter(pk=recording.pk).exists():
        raise Conflict(f"{recording} has been removed already.")
    recording.refresh_from_db()
    if recording.created_by_id != user.pk:
        require(user, Role.ENGINEER)
    record(recording, "deleted")
    if file := recording.stored_file:
        transaction.on_commit(partial(originals.discard, file))
        if file.collected_as:
            RecordingFile.objects.filter(pk=file.pk).update(due_at=None, claimed=False, sha256="", about="")
        else:
            file.delete()
    if recording.series:
        transaction.on_commit(partial(discard_draft, recording.series))
    recording.delete()


def _valid_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return ReadOptions.parse(options).model_dump(mode="json", exclude_none=True)
