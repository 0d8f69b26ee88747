"""The lab's side of collection. It alone knows what has been sent, so a collector needs no memory of its own."""

import os
import zlib
from dataclasses import dataclass
from datetime import timedelta

from django.core.files.base import ContentFile
from django.utils import timezone

from instruments.files import limits
from labsys.accounts.models import User
from labsys.audit.models import record
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, use_case
from labsys.imports import originals
from labsys.recordings.jobs import request_reading
from labsys.recordings.models import Recording, RecordingFile
from procedures.errors import InputError

MAX_PIECE_BYTES = 8 * 2**20


@dataclass(frozen=True, kw_only=True)
class Piece:
    """Bytes of a watched file. `known_bytes` and `known_crc32` describe what the collector thinks that the lab has."""

    collector: str
    path: str
    data: bytes
    known_bytes: int = 0
    known_crc32: int = 0
    rewritten: bool = False  # the data is the start of new content, and does not follow what is known
    moved_from: str = ""  # the path under which the lab knows the file
    more: bool = False  # further pieces follow at once, so the file is not read yet
    age_s: float = 0.0  # since the file last changed


@use_case(Role.TECHNICIAN)
def receive(user: User, piece: Piece) -> RecordingFile:
    """Store a piece, or raise `Conflict` if the lab has something else than the collector thinks.

    So a piece that is sent twice, because its answer was lost, is stored once.
    """
    files = RecordingFile.objects.filter(collector=piece.collector)
    file = files.filter(collected_as=piece.moved_from or piece.path).first()
    has = (file.size_bytes, file.crc32) if file else (0, 0)
    is_taken = piece.moved_from and (not file or files.filter(collected_as=piece.path).exists())
    if has != (piece.known_bytes, piece.known_crc32) or is_taken:
        raise Conflict(f"The lab has {has[0]:,} bytes of {piece.path}, which is not what the collector expects.")
    if file is None or piece.rewritten:
        file = _begin(user, piece, file)
    elif piece.moved_from and file.recording:
        record(file.recording, "file moved", {"path": [piece.moved_from, piece.path]})
        file.recording.name = piece.path.rpartition("/")[2][-255:] or file.recording.name
        file.recording.save(update_fields=["name", "updated_at"])
    limits.refuse_beyond(file.size_bytes + len(piece.data), limits.FILE_BYTES, "The file", "bytes")
    if file.recording and piece.data:
        _append(file, piece.data)
    file.collected_as = piece.path
    file.size_bytes, file.crc32 = file.size_bytes + len(piece.data), zlib.crc32(piece.data, file.crc32)
    if piece.more or not file.recording or file.readable_bytes == file.size_bytes:
        file.save()
        return file
    changed_at = timezone.now() - timedelta(seconds=piece.age_s)
    file.interval_s = max((changed_at - (file.changed_at or changed_at)).total_seconds(), 0)
    file.readable_bytes, file.changed_at = file.size_bytes, changed_at
    request_reading(file, file.rest_until)
    return file


def _begin(user: User, piece: Piece, earlier: RecordingFile | None) -> RecordingFile:
    if not piece.data:
        raise InputError(f"{piece.path} is empty.", field="data")
    kept = originals.keep(ContentFile(b"", piece.path))
    recording = Recording.objects.create(name=kept.name, source=piece.collector, created_by=user)
    record(recording, "file collected", {"collector": [None, piece.collector], "path": [None, piece.path]})
    file = RecordingFile(recording=recording, stored_as=kept.stored_as, collector=piece.collector)
    if earlier and earlier.recording:
        earlier.collected_as = ""
        if earlier.readable_bytes < earlier.size_bytes:  # its last pieces will never come
            earlier.readable_bytes, earlier.changed_at = earlier.size_bytes, earlier.changed_at or timezone.now()
            request_reading(earlier)
        earlier.save()
        file.overwrote, file.options, file.changed_at = earlier, earlier.options, earlier.changed_at
    elif earlier:
        earlier.delete()
    return file


def _append(file: RecordingFile, data: bytes) -> None:
    try:
        with file.path.open("r+b") as stream:
            if stream.seek(0, os.SEEK_END) < file.size_bytes:
                raise InputError(f"The lab's copy of {file} has lost bytes; restore it from a backup.")
            stream.seek(file.size_bytes)
            stream.truncate()  # a piece whose row was never committed
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        raise InputError(f"{file} could not be stored: {error.strerror}.", field="data") from None
    file.sha256 = ""
