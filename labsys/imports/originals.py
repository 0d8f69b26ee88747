"""Uploaded files on disk. Each has a folder of its own, so that it keeps its name for the reader's messages."""

import hashlib
import os
import re
import shutil
from pathlib import Path
from secrets import token_hex
from typing import Any, Protocol

from django.conf import settings
from django.core.files import File

from labsys.imports.models import SourceFile
from procedures.errors import InputError

MAX_UPLOAD_BYTES = 4 * 2**30  # all the files of one request
_NAME_BYTES = 200


class Stored(Protocol):
    stored_as: str


def keep(upload: "File[Any]") -> SourceFile:
    """Copy an upload into the lab's folder, and return its unsaved row. Call `discard` if that is never saved."""
    name = re.sub(r"[\x00-\x1f\x7f]", "", re.split(r"[/\\]", upload.name or "")[-1])
    name = name.encode(errors="ignore")[-_NAME_BYTES:].decode(errors="ignore").strip(". ") or "file"
    source = SourceFile(name=name, stored_as=f"imports/{token_hex(16)}/{name}")
    digest = hashlib.sha256()
    try:
        source.path.parent.mkdir(parents=True)
        with source.path.open("wb") as file:
            for block in upload.chunks():
                digest.update(block)
                file.write(block)
            file.flush()
            os.fsync(file.fileno())
            source.size_bytes, source.sha256 = file.tell(), digest.hexdigest()
    except OSError as error:
        discard(source)
        raise InputError(f"{name} could not be stored: {error.strerror}.", field="files") from None
    return source


def discard(source: Stored) -> None:
    shutil.rmtree(Path(settings.MEDIA_ROOT, source.stored_as).parent, ignore_errors=True)


def verify(source: SourceFile) -> None:
    try:
        with source.path.open("rb") as file:
            intact = hashlib.file_digest(file, "sha256").hexdigest() == source.sha256
    except OSError as error:
        raise InputError(f"The stored original cannot be opened: {error.strerror}.") from None
    if not intact:
        raise InputError("The stored original no longer matches its SHA-256; restore it from a backup.")
